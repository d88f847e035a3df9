"""One procedure at a time for each user."""

import asyncio

from corenet.nodes.pgw.user_lock import UserLock
from corenet.runtime.eager_task import EagerTask


async def test_the_lock_is_taken_in_order_also_when_one_is_cancelled():
    queues, log, go = {}, [], asyncio.get_running_loop().create_future()

    async def work(name):
        async with UserLock(queues, "user"):
            log.append(name)
            await asyncio.shield(go)

    tasks = [EagerTask(work(name)) for name in "abcde"]
    for task in tasks:
        task.step()
    tasks[2].cancel()  # while it waits
    tasks[0].cancel()  # in its turn
    tasks[1].cancel()  # when its turn has just come
    go.set_result(None)
    while queues:
        await asyncio.sleep(0)
    assert (log, [task.is_done for task in tasks]) == (["a", "d", "e"], [True] * 5)
