"""Whether the machine itself kept its speed. A shared one may not, and a guest cannot see that in its CPU times."""

import os
import statistics
import threading
import time
from typing import Self

_PAUSE, _SAMPLES_A_SECOND = 0.04, 25


class Steadiness:
    """Times the same small loop on each CPU, in threads."""

    def __init__(self) -> None:
        self._done = threading.Event()
        self._times: dict[int, list[float]] = {cpu: [] for cpu in os.sched_getaffinity(0)}
        self._threads = [threading.Thread(target=self._sample, args=[cpu]) for cpu in self._times]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join()

    @property
    def slowdown(self) -> float:
        """The loop's time in the worst second of any CPU, over that in the median second."""
        seconds = [
            sum(times[start : start + _SAMPLES_A_SECOND])
            for times in self._times.values()
            for start in range(len(times) - _SAMPLES_A_SECOND)
        ]
        return max(seconds) / statistics.median(seconds)

    def _sample(self, cpu: int) -> None:
        os.sched_setaffinity(threading.get_native_id(), {cpu})
        while not self._done.wait(_PAUSE):
            before = time.thread_time()
            _ = {number: str(number) for number in range(500)}
            self._times[cpu].append(time.thread_time() - before)
