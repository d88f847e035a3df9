"""An eager task does what an `asyncio.Task` does, only sooner."""

import asyncio

import pytest

from corenet.runtime import eager_task
from corenet.runtime.eager_task import EagerTask


def as_task(work):
    return asyncio.ensure_future(work), None


def as_eager_task(work):
    outcome = asyncio.get_running_loop().create_future()

    def finish(result):
        if isinstance(result, asyncio.CancelledError):
            outcome.cancel()
        else:
            (outcome.set_exception if isinstance(result, BaseException) else outcome.set_result)(result)

    try:
        started = eager_task.start(work)
    except ValueError as error:
        started = error
    if not isinstance(started, EagerTask):
        finish(started)
        return outcome, None
    started.finish = finish
    return outcome, started


async def returns(log, event):
    return 1


async def raises(log, event):
    raise ValueError("at once")


async def yields(log, event):
    for step in range(3):
        log.append(step)
        await asyncio.sleep(0)
    return 2


async def waits(log, event):
    try:
        return await event
    finally:
        log.append("tidied up")


async def gathers(log, event):
    return await asyncio.gather(waits(log, event), yields([], event))


async def waits_while_tidying_up(log, event):
    try:
        return await event
    except ValueError:
        await asyncio.sleep(0)
        log.append("caught")
        return 3


ENDS = {
    "result": lambda event, tasks: event.set_result(4),
    "exception": lambda event, tasks: event.set_exception(ValueError("later")) or event.exception(),
    "cancelled future": lambda event, tasks: event.cancel(),
    "cancelled task": lambda event, tasks: [task.cancel() for task in tasks],
}


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("work", [returns, raises, yields, waits, gathers, waits_while_tidying_up])
async def test_it_ends_as_a_task_does_also_when_two_await_one_future(work, end):
    async def run(start):
        logs, event = ([], []), asyncio.get_running_loop().create_future()
        started = [start(work(log, event)) for log in logs]
        for _ in range(10):
            await asyncio.sleep(0)
        ENDS[end](event, [task or outcome for outcome, task in started])
        outcomes = await asyncio.gather(*(outcome for outcome, _ in started), return_exceptions=True)
        for _ in range(10):
            await asyncio.sleep(0)
        return logs, [type(one) if isinstance(one, BaseException) else one for one in outcomes]

    assert await run(as_eager_task) == await run(as_task)


async def test_any_awaitable_can_be_started():
    future = asyncio.get_running_loop().create_future()
    outcome, _ = as_eager_task(future)
    future.set_result(5)
    assert (await outcome, eager_task.start(future)) == (5, 5)
