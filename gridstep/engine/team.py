"""Threads that run the parts of one kernel side by side."""

import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """The caller and its helpers. Helpers start when first needed and end with the `with` block.

    So none outlives a solve, and a host may fork or solve on threads of its own. An iteration hands
    work over about twenty times, which is why this is leaner than a `ThreadPoolExecutor`.
    """

    def __init__(self, threads: int | None = 1) -> None:
        self._threads = threads or usable_cores()
        self._helpers: list[threading.Thread] = []
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _helper in self._helpers:
            self._jobs.put(None)
        while self._helpers:
            self._helpers.pop().join()

    def map(self, kernel: Callable[..., Any], parts: int, *arguments: Any) -> list[Any]:
        """`kernel(*arguments, part)` for each part, in the order of the parts.

        Whoever is free takes the next part, so on a busy machine the caller never waits for a helper to wake.
        """
        if parts == 1 or self._threads == 1:
            return [kernel(*arguments, part) for part in range(parts)]
        results: list[Any] = [None] * parts
        waiting, done = deque(range(parts)), SimpleQueue[BaseException | None]()

        def work() -> None:
            with suppress(IndexError):  # no part is left
                while True:
                    part = waiting.popleft()
                    try:
                        results[part] = kernel(*arguments, part)
                    except BaseException as error:  # raised again below, once no part is running
                        done.put(error)
                    else:
                        done.put(None)

        for helper in range(min(parts, self._threads) - 1):
            if helper == len(self._helpers):
                self._helpers.append(threading.Thread(target=self._serve, name="gridstep", daemon=True))
                self._helpers[-1].start()
            self._jobs.put(work)
        work()
        for error in filter(None, [done.get() for _ in range(parts)]):
            raise error
        return results

    def _serve(self) -> None:
        for work in iter(self._jobs.get, None):
            work()
