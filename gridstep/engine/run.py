"""One run of the engine: its threads, its count of iterations, and the state from which it can be resumed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar

from gridstep.engine.kkt import KKT, Measures
from gridstep.engine.problem import Problem
from gridstep.engine.team import Team
from gridstep.engine.workspace import Workspace
from gridstep.kernels.circuit import Point
from gridstep.kernels.jit import loading_s
from gridstep.model.options import Options
from gridstep.model.result import Result

Value = TypeVar("Value")


@dataclass(frozen=True)
class Progress:
    """The state after a Newton iteration."""

    iteration: int
    elapsed_s: float
    stage: str
    nu: float  # the homotopy factor: 1 at the start of a path, 0 at the real problem
    objective: float  # $/h or MW, with the stage's penalties
    violation_pu: float
    stationarity: float
    barrier: float
    step: float


class Stop(Exception):
    """Ends a run between two iterations, and carries the iterate out."""

    def __init__(self, reason: str, problem: Problem, point: Point) -> None:
        super().__init__(reason)
        self.reason, self.problem, self.point = reason, problem, point


class Run:
    """An algorithm keeps all that it must remember in a `frame`, and changes that only between nested calls.

    The stack of frames is then the whole state after any iteration: run the same code with `saved`
    frames, and it goes straight back to that place.
    """

    def __init__(self, options: Options, team: Team, workspace: Workspace | None = None) -> None:
        self.options, self.team, self.workspace = options, team, workspace or Workspace()
        self._started = _clock()
        self.earlier_s = 0.0  #: spent before a resume; the time limit does not count it
        self.stage, self.nu = "direct", 0.0
        self.history: list[Progress] = []
        self.frames: list[tuple[str, SimpleNamespace]] = []
        self.saved: list[tuple[str, SimpleNamespace]] = []
        self.observers: list[Callable[[Progress], str | None]] = []  #: each may return a reason to stop
        self.incumbent: Callable[[], Result | None] | None = None  #: the best verified result so far
        self.latest: tuple[Problem, Point] | None = None  #: the last iterate
        self._kkt: KKT | None = None

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def elapsed_s(self) -> float:
        return self.earlier_s + _clock() - self._started

    def kkt(self, problem: Problem) -> KKT:
        """The work arrays, posed for this problem."""
        structure = problem.structure
        if self._kkt is None or self._kkt.structure is not structure:
            self._kkt = None  # free the old arrays first
            algebra = self.workspace.algebra(structure.topology, self.options.linear_solver)
            self._kkt = KKT(structure, *algebra, self.team)
        if getattr(self._kkt, "problem", None) is not problem:
            self._kkt.pose(problem)
        return self._kkt

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Lets an observer read points out, on work arrays other than those of the iteration under way."""
        busy, self._kkt = self._kkt, None
        try:
            yield
        finally:
            self._kkt = busy

    @contextmanager
    def frame(self, name: str, **initial: Any) -> Iterator[SimpleNamespace]:
        """An algorithm's variables: numbers, text, arrays, and lists or named tuples of those."""
        saved_name, frame = self.saved.pop(0) if self.saved else (name, SimpleNamespace(**initial))
        assert saved_name == name, f"resumed in {name}, but saved in {saved_name}"
        self.frames.append((name, frame))
        try:
            yield frame
        finally:
            self.frames.pop()

    def once(self, name: str, compute: Callable[[], Value]) -> Value:
        """A step whose result the innermost frame keeps, so that a resumed run does not repeat it."""
        memory = vars(self.frames[-1][1])
        if name not in memory:
            memory[name] = compute()
        return memory[name]

    def tick(self, problem: Problem, point: Point, measures: Measures, step: float) -> None:
        """Count an iteration and tell the observers. Raises `Stop` if they or the options' limits say so."""
        progress = Progress(
            *(self.iterations + 1, self.elapsed_s, self.stage, self.nu, measures.objective * problem.price),
            *(measures.violation, measures.stationarity, measures.barrier, step),
        )
        self.history.append(progress)
        self.latest = problem, point
        reasons = [observer(progress) for observer in self.observers]
        if reason := next(filter(None, reasons), None) or self.exhausted():
            raise Stop(reason, problem, point)

    def exhausted(self) -> str | None:
        """The limit of the options that the run has reached, if any."""
        iterations, seconds = self.options.max_iterations, self.options.time_limit
        if iterations is not None and self.iterations >= iterations:
            return f"the limit of {iterations} iterations"
        if seconds is not None and self.elapsed_s - self.earlier_s >= seconds:
            return f"the time limit of {seconds:g} s"
        return None


def _clock() -> float:
    """Wall time, less that of compiling or loading kernels, which a process pays once for all cases."""
    return time.perf_counter() - loading_s()
