import pytest

from tests.support.command import serving


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("core")) as core:
        yield core


@pytest.fixture
def core(running):
    running.api.call("POST", "/v1/reset")
    return running
