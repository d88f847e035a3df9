"""The tasks that a test starts by itself. One that is left behind logs its failure during some later test."""

import asyncio
import sys
from contextlib import contextmanager
from pathlib import Path

_TESTS = str(Path(__file__).parents[1])


@contextmanager
def tasks_of_the_test():
    loop, tasks = asyncio.get_running_loop(), []

    def factory(loop, coroutine, **options):
        task, frame = asyncio.Task(coroutine, loop=loop, **options), sys._getframe(1)
        while frame.f_code.co_name in ("create_task", "ensure_future", "_ensure_future"):
            frame = frame.f_back
        if frame.f_code.co_filename.startswith(_TESTS):
            tasks.append(task)
        return task

    loop.set_task_factory(factory)
    try:
        yield tasks
    finally:
        loop.set_task_factory(None)


async def end_all(tasks):
    """Returns those that were still running, or whose failure nobody has looked at."""
    left = [task for task in tasks if task._log_traceback or not (task.done() or task.cancelling())]
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    return left
