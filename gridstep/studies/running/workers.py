"""Where the items of a batch run: on threads, on a caller's executor or on a Dask cluster."""

import contextlib
import functools
import logging
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from gridstep.engine.team import usable_cores
from gridstep.engine.workspace import Workspace
from gridstep.model.errors import GridstepError, OptionError, require

Value = TypeVar("Value")

CONNECT_S = 10
_log = logging.getLogger(__name__)


class Failure(NamedTuple):
    """Stands for the value of an item whose task raised, or whose worker died."""

    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(str(error) if isinstance(error, GridstepError) else f"{type(error).__name__}: {error}")


class _Abandoned(BaseException):
    """Leaves an item unfinished. No `except Exception` in a task can take it for a failure."""


class Worker:
    """What one thread keeps from item to item. A task's value must not depend on which items came before."""

    def __init__(self, stopping: threading.Event) -> None:
        self.workspace = Workspace()
        self.handover: Any = None  #: from the item before in the chain; a task sets it for the next
        self._stopping = stopping
        self._memory: dict[str, Any] = {}

    def once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Something derived from the shared data, computed once for this thread."""
        if name not in self._memory:
            self._memory[name] = compute()
        return self._memory[name]

    def poll(self, *_: object) -> None:
        """Abandon the item if the batch is stopping. It serves as an observer of a `Run`."""
        if self._stopping.is_set():
            raise _Abandoned


class Job:
    """A task and its shared data. The threads' state lives and ends with each process's copy."""

    def __init__(self, task: Callable[[Any, Any, Worker], Any], shared: Any) -> None:
        self.task, self.shared = task, shared
        self.stopping, self._local = threading.Event(), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.task, self.shared)


class Parcel:
    """Items that one worker does in turn. Being no list, it is safe from Dask's search for task graphs."""

    def __init__(self, items: Sequence[Any], handover: Any) -> None:
        self.items, self.handover = items, handover


class Receipt(NamedTuple):
    """The values of a parcel's items: of its first ones only, if the batch is stopping."""

    values: list[Any]
    handover: Any


def work(job: Job, parcel: Parcel) -> Receipt:
    if not hasattr(job._local, "worker"):
        job._local.worker = Worker(job.stopping)
    worker, values, handover = job._local.worker, [], parcel.handover
    for item in parcel.items:
        worker.handover = handover
        try:
            worker.poll()
            values.append(job.task(job.shared, item, worker))
            handover = worker.handover
        except _Abandoned:
            break
        except Exception as error:
            _log.debug("An item failed.", exc_info=True)
            values.append(Failure.of(error))
    return Receipt(values, handover)


_received: dict[str, Job] = {}  # in a process of a caller's pool: the latest jobs
_JOBS_KEPT = 2


def _work_elsewhere(token: str, job: Job | None, parcel: Parcel) -> Receipt | None:
    """None asks for the job, which an `Executor` has no other way to send to each process."""
    if job is None and (job := _received.get(token)) is None:
        return None
    job = _received.setdefault(token, job)
    for old in list(_received)[:-_JOBS_KEPT]:
        _received.pop(old, None)
    return work(job, parcel)


class Pool(NamedTuple):
    """`submit(parcel, with_job)` returns a future of a `Receipt`, or of None if its worker lacks the job."""

    submit: Callable[[Parcel, bool], Future[Any]]
    size: Callable[[], int]


@contextlib.contextmanager
def pool_for(job: Job, threads: int | None, scheduler: str | None, executor: Any) -> Iterator[Pool]:
    if scheduler is not None and executor is not None:
        raise OptionError("give a scheduler or an executor, not both")
    size = threads or getattr(executor, "_max_workers", None) or usable_cores()
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            executor = stack.enter_context(_connect(scheduler))
        elif executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(size, thread_name_prefix="gridstep"))
        stack.callback(job.stopping.set)
        if isinstance(executor, ThreadPoolExecutor):
            yield Pool(lambda parcel, _: executor.submit(work, job, parcel), lambda: size)
        elif isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
            yield _dask_pool(job, executor)
        elif isinstance(executor, Executor):
            token = uuid.uuid4().hex
            yield Pool(
                lambda parcel, send: executor.submit(_work_elsewhere, token, job if send else None, parcel),
                lambda: size,
            )
        else:
            kinds = "a concurrent.futures.Executor or a Dask client"
            raise OptionError(f"executor must be {kinds}; got {type(executor).__name__}")


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask", "A batch on a cluster")
    if not isinstance(address, str) or not address:
        raise OptionError(f"scheduler must be an address such as tcp://127.0.0.1:8786; got {address!r}")
    try:
        return distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"no Dask scheduler answers at {address}: {error}") from None


def _dask_pool(job: Job, client: Any) -> Pool:
    # The value of a task, unlike scattered data, survives the death of every worker that holds it.
    remote = client.submit(_same, job, pure=False)
    executor = client.get_executor(pure=False)
    if not client.nthreads():
        _log.warning("The cluster has no workers yet. The batch waits for them.")

    @functools.lru_cache(1)
    def size(_second: int) -> int:
        """A cluster may grow, so it is asked again, but not for every item."""
        try:
            return max(1, sum(client.nthreads().values()))
        except (OSError, RuntimeError) as error:
            raise BrokenExecutor(error) from error

    return Pool(lambda parcel, _: executor.submit(work, remote, parcel), lambda: size(int(time.monotonic())))


def _same(job: Job) -> Job:
    return job
