"""Many independent items, each through one pure function. Batches, outages and sampling all run here."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from gridstep.io.store.journal import Journal
from gridstep.studies.running.interrupts import INTERRUPT, Interrupts
from gridstep.studies.running.workers import Failure, Job, Parcel, Pool, Receipt, Worker, pool_for

__all__ = ["Failure", "Journal", "Outcomes", "Worker", "run_items"]

HEARTBEAT_S = 0.25
PARCELS_PER_THREAD = 2  # one at work and one waiting, so that no thread idles and memory stays flat


class Outcomes(NamedTuple):
    values: list[Any]  # in the items' order: the task's value, a `Failure`, or None if it was not reached
    stopped: str | None  # what ended the batch early, to follow "Stopped by"
    resumed: int  # how many values came from the journal
    warnings: tuple[str, ...]


def run_items(
    task: Callable[[Any, Any, Worker], Any],
    shared: Any,
    items: Sequence[Any],
    *,
    chunk: int = 1,
    chain: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], bool | None] | None = None,
    time_limit: float | None = None,
    journal: Journal | None = None,
) -> Outcomes:
    """`task(shared, item, worker)` for each item. The task is a module-level function that never gives None.

    A worker is sent `chunk` items at a time. Each `chain` consecutive items run in turn, and pass
    `worker.handover` along. `progress(done, total)` is called in the caller's thread, at the start, as items
    finish and a few times a second between; it stops the batch by returning True. A `Failure` is not
    journalled, so a resumed batch tries that item again.
    """
    with journal or contextlib.nullcontext(), Interrupts(progress) as interrupts:
        batch = _Batch(items, chunk, max(chain, chunk), journal)
        resumed, deadline = batch.done, None if time_limit is None else time.monotonic() + time_limit

        def reason_to_stop() -> str | None:
            if reason := interrupts.reason(batch.done, len(items)):
                return reason
            if deadline is not None and time.monotonic() >= deadline:
                return f"the time limit of {time_limit:g} s"
            return None

        try:
            if not (stopped := reason_to_stop()) and batch.done < len(items):
                with pool_for(Job(task, shared), threads, scheduler, executor) as pool:
                    stopped = batch.run(pool, reason_to_stop)
        except KeyboardInterrupt:
            if not interrupts.graceful:
                raise
            stopped = INTERRUPT
        batch.salvage()
    warnings = (journal.failure,) if journal and journal.failure else ()
    return Outcomes(batch.values, stopped if batch.done < len(items) else None, resumed, warnings)


@dataclass
class _Chain:
    number: int
    left: list[int]  # the items still to do
    handover: Any
    send_job: bool = False


class _Batch:
    def __init__(self, items: Sequence[Any], chunk: int, length: int, journal: Journal | None) -> None:
        self.items, self.chunk, self.journal = items, chunk, journal
        known = journal.read("item") if journal else {}
        self.values = [known.get(number) for number in range(len(items))]
        self.done = len(items) - self.values.count(None)
        self._fresh = deque(self._chains(length, journal.read("handover") if journal else {}))
        self._begun: deque[_Chain] = deque()
        self._flying: dict[Future[Any], _Chain] = {}
        self._landed: SimpleQueue[Future[Any]] = SimpleQueue()

    def run(self, pool: Pool, reason_to_stop: Callable[[], str | None]) -> str | None:
        try:
            while self._launch(pool):
                with contextlib.suppress(Empty):
                    self._collect(self._landed.get(timeout=HEARTBEAT_S))
                if reason := reason_to_stop():
                    return reason
            return None
        except (BrokenExecutor, CancelledError) as error:
            return f"the loss of the workers ({Failure.of(error).message.rstrip(': .')})"
        finally:
            for future in self._flying:
                future.cancel()

    def salvage(self) -> None:
        """Keep what was finished while the batch was stopping."""
        for future in list(self._flying):
            if future.done() and not future.cancelled() and future.exception() is None:
                self._collect(future)

    def _chains(self, length: int, handovers: dict[int, Any]) -> Iterator[_Chain]:
        for first in range(0, len(self.items), length):
            numbers = range(first, min(first + length, len(self.items)))
            if left := [number for number in numbers if self.values[number] is None]:
                yield _Chain(first, left, handovers.pop(first, None))

    def _launch(self, pool: Pool) -> bool:
        """Fill the pool. False once nothing is left to wait for."""
        room = PARCELS_PER_THREAD * pool.size()
        while len(self._flying) < room and (self._begun or self._fresh):
            # Begun chains go first, so that few hold a handover; but the last must not be left to run alone.
            fresh = self._fresh and (not self._begun or len(self._fresh) < room)
            chain = (self._fresh if fresh else self._begun).popleft()
            parcel = Parcel([self.items[number] for number in chain.left[: self.chunk]], chain.handover)
            try:
                future = pool.submit(parcel, chain.send_job)
            except Exception as error:  # each kind of executor has its own way to say that it has ended
                raise BrokenExecutor(error) from error
            self._flying[future] = chain
            future.add_done_callback(self._landed.put)
        return bool(self._flying)

    def _collect(self, future: Future[Any]) -> None:
        chain = self._flying.pop(future)
        try:
            receipt = future.result()
        except (BrokenExecutor, CancelledError):
            raise
        except Exception as error:  # the parcel killed its workers, or could not be sent
            receipt = Receipt([Failure.of(error)] * len(chain.left[: self.chunk]), chain.handover)
        chain.send_job = receipt is None
        if receipt is not None:
            self._keep(chain, receipt)
        if chain.left:
            self._begun.append(chain)

    def _keep(self, chain: _Chain, receipt: Receipt) -> None:
        values = dict(zip(chain.left, receipt.values, strict=False))
        chain.left = chain.left[len(values) :]
        chain.handover = receipt.handover if chain.left else None
        if self.journal:
            finished = {number: value for number, value in values.items() if not isinstance(value, Failure)}
            self.journal.record(finished, chain.number, chain.handover)
        for number, value in values.items():
            self.values[number] = value
        self.done += len(values)
