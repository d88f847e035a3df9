import os
from contextlib import AsyncExitStack

import pytest
from hypothesis import settings

from tests.support.clock import FakeClock
from tests.support.command import serving
from tests.support.lab import Lab
from tests.support.redis_server import RedisServer
from tests.support.tasks import end_all, tasks_of_the_test

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("FAIL_ON_SKIP"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure here: {report.longrepr[-1]}"
    return report


@pytest.fixture
async def start(caplog):
    """Starts a core with a reference ePDG. An internal error in it fails the test, and so does a task left behind."""
    with tasks_of_the_test() as tasks:
        async with AsyncExitStack() as stack:

            async def start(profile="default", **options):
                return await Lab.start(stack, profile, **options)

            yield start
            left = await end_all(tasks)
    assert not left, "await or cancel what a test starts"
    logged = [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
    assert not logged


@pytest.fixture
async def lab(start):
    return await start()


@pytest.fixture(params=["memory", "tcp"])
def links(request):
    return request.param


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("core")) as core:
        yield core


@pytest.fixture
def core(running):
    running.api.call("POST", "/v1/reset")
    return running
