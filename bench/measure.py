"""Solves, each in a process of its own, so that none inherits another's memory or warm caches."""

import dataclasses
import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

import gridstep

if TYPE_CHECKING:
    from bench.peer import Solution

Recipe = Callable[[], gridstep.Case]  # builds a case inside the process that solves it
Value = TypeVar("Value")
WARM_UP = "example:demo"


@dataclass(frozen=True)
class Run:
    """What is kept of one gridstep solve. An exception is the status "exception", and never ends a set."""

    status: str
    message: str = ""
    buses: int = 0
    objective: float = np.nan
    violation_pu: float = np.nan
    iterations: int = 0
    solve_s: float = np.nan
    peak_mb: float = np.nan

    @property
    def optimal(self) -> bool:
        return self.status == "optimal"


def isolated(job: Callable[..., Value], *args: Any, timed: bool = True, **keywords: Any) -> Value:
    """Call `job` in a new process. An untimed one is a fork, which keeps the code loaded here."""
    context = multiprocessing.get_context("spawn" if timed else "fork")
    with ProcessPoolExecutor(1, mp_context=context) as pool:
        return pool.submit(job, *args, **keywords).result()


def ours(recipe: Recipe, *, timed: bool = True, **options: Any) -> Run:
    """Solve with gridstep."""
    try:
        return isolated(_timed_run if timed else _run, recipe, options, timed=timed)
    except Exception as error:
        return Run("exception", f"{type(error).__name__}: {error}")


def ipopt(recipe: Recipe, **options: Any) -> "Solution":
    """Solve with IPOPT, in the faster of its two forms."""
    from bench import peer

    def attempt(lifted: bool, **limits: Any) -> "Solution":
        try:
            return isolated(_peer_run, recipe, lifted, options | limits)
        except BrokenProcessPool:
            return peer.Solution("Crashed", lifted=lifted)

    return peer.race(attempt, max(peer.TRIAL_S_PER_BUS * len(recipe().bus), 10.0))


def solve_loaded(recipe: Recipe, **options: Any) -> gridstep.Result:
    """Solve in this process. A solve that had to load compiled code or a module is done again, afresh."""
    gridstep.solve(WARM_UP, **options)
    case, loaded = recipe(), _code_loaded()
    result = gridstep.solve(case, **options)
    if _code_loaded() == loaded:
        return result
    del case, result
    return gridstep.solve(recipe(), **options)


def _code_loaded() -> tuple[int, int]:
    from numba.core.dispatcher import Dispatcher

    own = [module for name, module in list(sys.modules.items()) if name.startswith("gridstep.")]
    kernels = [value for module in own for value in vars(module).values() if isinstance(value, Dispatcher)]
    return len(sys.modules), sum(len(kernel.signatures) for kernel in kernels)


def _timed_run(recipe: Recipe, options: dict[str, Any]) -> Run:
    return run_of(solve_loaded(recipe, **options))


def _run(recipe: Recipe, options: dict[str, Any]) -> Run:
    return run_of(gridstep.solve(recipe(), **options))


def run_of(result: gridstep.Result) -> Run:
    figures = result.objective, result.max_violation_pu, result.iterations, result.solve_s, peak_mb()
    return Run(str(result.status), result.message, len(result.bus), *figures)


def _peer_run(recipe: Recipe, lifted: bool, options: dict[str, Any]) -> "Solution":
    from bench import peer

    peer.solve_form(gridstep.read(WARM_UP), lifted)  # IPOPT's libraries load outside its time too
    return dataclasses.replace(peer.solve_form(recipe(), lifted, **options), columns={}, peak_mb=peak_mb())


def peak_mb() -> float:
    """The most memory that this process has held, imports and reading included."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
