"""Threads that run the parts of one kernel side by side."""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Self


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """The caller and its helpers. Helpers start when first needed and end with the `with` block.

    So none outlives a solve, and a host may fork or solve on threads of its own. A handover through
    these queues costs a third of one through `ThreadPoolExecutor`, and an iteration makes about twenty.
    """

    def __init__(self, threads: int | None = 1) -> None:
        self._threads = threads or usable_cores()
        self._helpers: list[tuple[threading.Thread, SimpleQueue[Any], SimpleQueue[Any]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._helpers:
            thread, jobs, _answers = self._helpers.pop()
            jobs.put(None)
            thread.join()

    def map(self, kernel: Callable[..., Any], parts: int, *arguments: Any) -> list[Any]:
        """`kernel(*arguments, part)` for each part, in the order of the parts."""
        if parts == 1:
            return [kernel(*arguments, 0)]
        hands = min(parts, self._threads)
        while len(self._helpers) < hands - 1:
            self._hire()
        results: list[Any] = [None] * parts

        def work(hand: int) -> None:
            for part in range(hand, parts, hands):
                results[part] = kernel(*arguments, part)

        busy = self._helpers[: hands - 1]
        for hand, (_, jobs, _) in enumerate(busy, 1):
            jobs.put((work, hand))
        try:
            work(0)
        finally:
            errors = [answers.get() for _, _, answers in busy]
        for error in filter(None, errors):
            raise error
        return results

    def _hire(self) -> None:
        jobs: SimpleQueue[Any] = SimpleQueue()
        answers: SimpleQueue[Any] = SimpleQueue()
        thread = threading.Thread(target=_serve, args=(jobs, answers), name="gridstep", daemon=True)
        thread.start()
        self._helpers.append((thread, jobs, answers))


def _serve(jobs: SimpleQueue[Any], answers: SimpleQueue[Any]) -> None:
    for work, hand in iter(jobs.get, None):
        try:
            answers.put(work(hand))
        except BaseException as error:
            answers.put(error)
