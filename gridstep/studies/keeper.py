"""Keep a run in a checkpoint file, and put a run back where one says."""

import functools
import hashlib
import importlib
import logging
import pkgutil
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gridstep
from gridstep.engine.run import Progress, Run
from gridstep.io.files import check_replaceable
from gridstep.io.store.checkpoint import Checkpoint, Request, State, claim, read_checkpoint, write_checkpoint
from gridstep.model.case import Case
from gridstep.model.errors import FileError
from gridstep.model.result import Result
from gridstep.studies import discrete

EVERY_S = 30.0
LARGEST_SHARE = 0.02  # of the run's time that checkpoints take by default, however slow the disk
SMALL_BYTES = 4e6  # a file that takes a few hundredths of a second

Frames = list[tuple[str, SimpleNamespace]]

_MODULES_IN_FRAMES = (
    *("kernels.circuit", "engine.inertia", "engine.kkt", "engine.newton", "engine.stepping"),
    *("studies.continuous", "studies.opf"),
    *(f"studies.discrete.{module.name}" for module in pkgutil.iter_modules(discrete.__path__)),
)
_log = logging.getLogger(__name__)


class Keeper:
    """Writes one run's checkpoints. `so_far` gives the run's point as a result."""

    def __init__(
        self, path: Path, case: Case, request: Request, run: Run, so_far: Callable[[], Result]
    ) -> None:
        claim(path)
        self.path, self.case, self.request, self.run, self.so_far = path, case, request, run, so_far
        self.failure: str | None = None  #: of the latest write
        self.kept_at = run.iterations  #: the iteration that the file holds
        self._written, self._took_s, self._size = time.perf_counter(), 0.0, 0
        self._first: Future[None] | None = None

    def begin(self) -> None:
        """Write the first checkpoint while the buses are being ordered, which leaves a core idle."""
        check_replaceable(self.path)
        if self.request.options.threads == 1:
            self.write(None, [])
            return
        writer = ThreadPoolExecutor(1, thread_name_prefix="gridstep")
        self._first = writer.submit(self._store, None, [], self._summary())
        writer.shutdown(wait=False)

    def settle(self) -> None:
        """Wait for the first checkpoint. No work is at stake yet, so its failure is an error."""
        if (first := self._first) is not None:
            self._first = None
            first.result()

    def observe(self, stopping: bool) -> None:
        """After an iteration, while the frames are whole."""
        every = self.request.checkpoint_every
        every = max(EVERY_S, self._took_s / LARGEST_SHARE) if every is None else every
        if stopping or time.perf_counter() - self._written >= every:
            with self.run.aside():
                self._try(self.so_far(), self.run.frames)

    def end(self, result: Result) -> None:
        """Store the final result, unless by default that would be a large part of a short run."""
        self.settle()
        affordable = self._took_s < LARGEST_SHARE * self.run.elapsed_s or self._size < SMALL_BYTES
        if affordable or self.request.checkpoint_every is not None:
            self._try(result, None)

    def write(self, result: Result | None, frames: Frames | None) -> None:
        self._store(result, frames, self._summary())

    def _try(self, result: Result, frames: Frames | None) -> None:
        try:
            self.write(result, frames)
            self.failure = None
        except FileError as error:
            failure = f"{error}. The file still holds the checkpoint of iteration {self.kept_at}."
            if failure != self.failure:
                _log.warning("%s", failure)
            self.failure, self._written = failure, time.perf_counter()

    def _summary(self) -> dict[str, Any]:
        run = self.run
        summary = {"release": gridstep.__version__, "iteration": run.iterations, "elapsed_s": run.elapsed_s}
        if run.history:
            summary |= {name: getattr(run.history[-1], name) for name in ("stage", "nu", "barrier")}
        return summary

    def _store(self, result: Result | None, frames: Frames | None, summary: dict[str, Any]) -> None:
        started = time.perf_counter()
        state = None if frames is None else State(engine(), [(name, vars(frame)) for name, frame in frames])
        checkpoint = Checkpoint(self.case, self.request, result, frames is None, state, summary)
        self._size = write_checkpoint(checkpoint, self.path)
        self.kept_at, self._written = summary["iteration"], time.perf_counter()
        self._took_s = self._written - started
        _log.debug("Kept iteration %d in %s, in %.3f s.", self.kept_at, self.path, self._took_s)


def load(path: Path) -> Checkpoint:
    modules = [importlib.import_module(f"gridstep.{name}") for name in _MODULES_IN_FRAMES]
    members = [member for module in modules for member in vars(module).values() if isinstance(member, type)]
    return read_checkpoint(path, engine(), [kind for kind in members if issubclass(kind, tuple)])


def restore(run: Run, checkpoint: Checkpoint) -> None:
    """Give a new run the history, the time and, where they are this engine's, the frames of a checkpoint."""
    if (result := checkpoint.result) is not None:
        columns = {name: values.tolist() for name, values in result.history.columns().items()}
        run.earlier_s = result.solve_s
        run.history = [
            Progress(iteration=number, elapsed_s=result.solve_s, **dict(zip(columns, row, strict=True)))
            for number, row in enumerate(zip(*columns.values(), strict=True), 1)
        ]
    if checkpoint.state is not None and checkpoint.state.frames:
        run.saved = [(name, SimpleNamespace(**variables)) for name, variables in checkpoint.state.frames]
        run.stage, run.nu = (
            (run.history[-1].stage, run.history[-1].nu) if run.history else (run.stage, run.nu)
        )


@functools.cache
def engine() -> str:
    """Names the code that the frames belong to. A digest, so that no one must remember to raise a number."""
    root, digest = Path(gridstep.__file__).parent, hashlib.sha256()
    for pattern in (
        "kernels/*.py",
        "engine/**/*.py",
        "studies/continuous.py",
        "studies/opf.py",
        "studies/discrete/*.py",
    ):
        for source in sorted(root.glob(pattern)):
            digest.update(source.read_bytes())
    return f"{gridstep.__version__}+{digest.hexdigest()[:16]}"
