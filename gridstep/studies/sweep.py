"""The verb `sweep`: other values of `k_adj` are other homotopy paths, which may end at other optima."""

import time
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from gridstep.io import read
from gridstep.model.display.layout import counted
from gridstep.model.errors import OptionError
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.model.sweep import Sweep, SweepOptima, SweepRuns
from gridstep.studies.running.interrupts import stop_rule
from gridstep.studies.solve import Solver

K_ADJ = 0.0, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0


def sweep(
    case: Any,
    k_adj: Iterable[float] = K_ADJ,
    *,
    progress: Callable[[int, int], bool | None] | None = None,
    **options: Any,
) -> Sweep:
    """Solve by the two-stage homotopy for each penalty, and return the distinct local optima.

    `options` are those of `solve`, and their limits hold for each run. `progress(done, total)` is called
    after each iteration, and stops the sweep by returning True.
    """
    started, case, options = time.perf_counter(), read(case), {"strategy": "two_stage"} | options
    if not isinstance(k_adj, Iterable) or not (values := list(k_adj)) or not isinstance(values[0], Real):
        raise OptionError(f"k_adj must be a list of numbers; got {k_adj!r}")
    chosen, *_ = [Options.from_keywords(options | {"k_adj": value}) for value in values]
    if chosen.strategy != "two_stage" or chosen.controls != "discrete":
        raise OptionError("k_adj acts only with the strategy two_stage and discrete controls")
    if not any(each.any() for each in chosen.movable(case)):
        raise OptionError("the case has no adjustable device for k_adj to act on; declare steps first")

    wants_stop = stop_rule(progress)
    solver, results, cancelled = Solver(**options), list[Result](), False
    wants_stop = stop_rule(progress)

    def report(_: object) -> bool:
        nonlocal cancelled
        return (cancelled := wants_stop(len(results), len(values)))

    for value in values:
        results.append(solver.solve(case, k_adj=value, progress=report))
        if cancelled or _interrupted(results[-1]):
            break
    return _collected(results, len(values), time.perf_counter() - started)


def _interrupted(result: Result) -> bool:
    """Whether a run was stopped by something other than its own limits."""
    options = result.options
    limited = result.iterations >= (options.max_iterations or np.inf) or result.solve_s >= (
        options.time_limit or np.inf
    )
    return result.status == Status.STOPPED and not limited


def _collected(results: list[Result], wanted: int, solve_s: float) -> Sweep:
    optima: list[Result] = []
    for result in results:
        if result.status.solved and _place(result, optima) < 0:
            optima.append(result)
    optima.sort(key=lambda result: result.objective)
    solved = sum(result.status.solved for result in results)
    stopped = len(results) < wanted or _interrupted(results[-1])
    return Sweep(
        status=Status.STOPPED if stopped else Status.OPTIMAL if optima else results[0].status,
        message=f"{solved} of {counted(wanted, 'path')} ended at "
        f"{counted(len(optima), 'verified local optimum', 'distinct verified local optima')}.",
        solve_s=solve_s,
        warnings=tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
        case=results[0].case,
        run=SweepRuns(
            k_adj=[result.options.k_adj for result in results],
            status=[str(result.status) for result in results],
            objective=[result.objective for result in results],
            optimum=[_place(result, optima) if result.status.solved else -1 for result in results],
        ),
        optimum=SweepOptima(
            objective=[result.objective for result in optima],
            k_adj=[result.options.k_adj for result in optima],
            share_moved=[result.share_moved or 0.0 for result in optima],
        ),
        results=tuple(optima),
    )


def _place(result: Result, optima: list[Result]) -> int:
    """The optimum with the same objective and the same steps; -1 if there is none."""
    for row, other in enumerate(optima):
        if (
            abs(result.objective - other.objective) <= 10 * result.options.tol * abs(other.objective)
            and np.array_equal(result.transformer.position, other.transformer.position)
            and np.array_equal(result.switched_shunt.steps, other.switched_shunt.steps)
        ):
            return row
    return -1
