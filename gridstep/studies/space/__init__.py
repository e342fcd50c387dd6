"""The feasible space of a small OPF.

Lay a grid over generator P and |V|, drop the points that convex relaxations prove infeasible, find every
power-flow solution at the rest, and keep those that meet the limits. The method is Molzahn's,
"Computing the Feasible Spaces of Optimal Power Flow Problems".
"""

import dataclasses
import functools
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from gridstep.io import read
from gridstep.model.display.layout import counted
from gridstep.model.errors import OptionError
from gridstep.model.landscape import Axes, FeasibleSpace, Regions
from gridstep.model.options import Options
from gridstep.model.result import Status
from gridstep.studies.polynomial.continuation import Paths
from gridstep.studies.polynomial.polish import OPTIONS
from gridstep.studies.polynomial.quadratic import QuadraticNetwork
from gridstep.studies.running.interrupts import stop_rule
from gridstep.studies.running.runner import Failure, Journal, Outcomes, run_items
from gridstep.studies.space.components import label_components
from gridstep.studies.space.controls import Controls
from gridstep.studies.space.grid import feasible_solutions, prepare_flows
from gridstep.studies.space.optima import descents, distinct
from gridstep.studies.space.plan import Plan, Resolution, asked_ranges, check_mappable, make_plan
from gridstep.studies.space.points import tabulate
from gridstep.studies.space.screening import OutOfTime

_CHUNK = 50  # points of the grid in one item of the batch
_PLAN = -1  # the journal keeps the plan as the handover of a chain that no item belongs to


def feasible_space(
    case: Any,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], bool | None] | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> FeasibleSpace:
    """The feasible points of a small case, their connected components, and the local optima among them.

    `options` are the fields of `Resolution`, and those of `solve` that state the problem or limit time and
    threads. `progress(done, total)` counts points of the grid, and stops the run by returning True. A run
    that is given the same `checkpoint` file again goes on where it stopped.
    """
    started, case, wants_stop = time.perf_counter(), read(case), stop_rule(progress)
    asked, chosen = _split_options(options)
    controls = Controls(QuadraticNetwork.of(case, chosen))
    check_mappable(controls, asked)
    deadline = time.monotonic() + (chosen.time_limit or np.inf)
    problem = dataclasses.replace(chosen, time_limit=None, threads=None)
    journal = (
        None
        if checkpoint is None
        else Journal(checkpoint, ("space", case, problem, asked), [Plan, Axes, Regions, Paths])
    )

    def report(done: int, _: int) -> bool:
        stop = wants_stop(min(done * _CHUNK, len(plan.settings)), len(plan.settings))
        return stop or time.monotonic() > deadline

    try:
        plan = _planned(journal, lambda: make_plan(controls, asked, deadline))
    except OutOfTime:
        found = FeasibleSpace(status=Status.STOPPED, message="Stopped by the time limit, while screening.")
    else:
        if len(plan.settings):
            flows = prepare_flows(controls, np.array([plan.settings.min(axis=0), plan.settings.max(axis=0)]))
            chunks = np.split(plan.settings, np.arange(_CHUNK, len(plan.settings), _CHUNK))
            where: dict[str, Any] = {"threads": chosen.threads, "scheduler": scheduler, "executor": executor}
            done = run_items(
                feasible_solutions, (controls, flows), chunks, progress=report, journal=journal, **where
            )
            found = _mapped(controls, asked, plan, done, flows.homotopy.paths)
        else:
            found = _empty(asked, plan)
    return dataclasses.replace(
        found,
        case=case,
        objective_unit=controls.network.objective_unit,
        warnings=controls.network.case.warnings + found.warnings,
        solve_s=time.perf_counter() - started,
    )


def _split_options(options: dict[str, Any]) -> tuple[Resolution, Options]:
    own = [field.name for field in dataclasses.fields(Resolution)]
    if unknown := sorted(options.keys() - {*own, *OPTIONS}):
        raise OptionError(
            f"feasible_space has no option {', '.join(unknown)}; it takes {', '.join([*own, *OPTIONS])}"
        )
    given = {name: value for name, value in options.items() if value is not None}
    asked = Resolution(**{name: given.pop(name) for name in own if name in given})
    return asked, Options(**given)


def _planned(journal: Journal | None, make: Callable[[], Plan]) -> Plan:
    if journal is None:
        return make()
    with journal:
        if (plan := journal.read("handover").get(_PLAN)) is None:
            journal.record({}, _PLAN, plan := make())
    return plan


def _empty(asked: Resolution, plan: Plan) -> FeasibleSpace:
    """The answer when no point of the grid is feasible. Only a relaxation proves that none is."""
    if len(plan.region):
        message = "No point of the grid is feasible, but there may be some between them: try smaller steps."
        return FeasibleSpace(status=Status.FAILED, message=message, axis=plan.axis, region=plan.region)
    place = "sub-region" if asked.within_mw or asked.within_pu else "case"
    message = f"A convex relaxation has no feasible point, which proves that the {place} has none."
    return FeasibleSpace(status=Status.INFEASIBLE, message=message, share_removed=1.0)


def _mapped(controls: Controls, asked: Resolution, plan: Plan, done: Outcomes, first: Paths) -> FeasibleSpace:
    solved = [value for value in done.values if value is not None and not isinstance(value, Failure)]
    voltages = np.vstack([np.empty((0, controls.network.size), complex), *(value[0] for value in solved)])
    paths = functools.reduce(Paths.plus, (value[1] for value in solved), first)
    failures = {
        f"part of the grid was not solved: {v.message}" for v in done.values if isinstance(v, Failure)
    }
    if done.stopped:
        message = f"Stopped with {len(solved) / len(done.values):.0%} of the grid solved."
        found = FeasibleSpace(status=Status.STOPPED, message=message, point=tabulate(controls, voltages))
    else:
        found = _analysed(controls, asked, plan, voltages) if len(voltages) else _empty(asked, plan)
    return dataclasses.replace(
        found,
        status=Status.FAILED if failures else found.status,
        warnings=(*found.warnings, *paths.warnings(), *sorted(failures), *done.warnings),
        axis=plan.axis,
        region=plan.region,
        share_removed=float(1 - np.sum(plan.region.after_pruning / plan.region.grid_points.clip(1))),
        **paths._asdict(),
    )


def _analysed(controls: Controls, asked: Resolution, plan: Plan, voltages: np.ndarray) -> FeasibleSpace:
    """The components of the feasible points, numbered by their best objective, and the optima in them."""
    point, labels = tabulate(controls, voltages), label_components(controls, voltages)
    first_seen = np.unique(labels[np.argsort(point.objective)], return_index=True)[1]
    point = point.replace(component=1 + np.argsort(np.argsort(first_seen))[labels])
    steps = plan.axis.step.reshape(len(plan.region), -1).min(axis=0)
    reached = [result for result in descents(controls, point, voltages, steps) if result is not None]
    optimum = distinct(controls, asked_ranges(controls, asked), reached, point)
    components, warnings = len(first_seen), []
    if bare := sorted(set(point.component.tolist()) - set(optimum.component.tolist())):
        warnings.append(
            f"no local optimum of the case was reached within component {', '.join(map(str, bare))}"
        )
    return FeasibleSpace(
        status=Status.OPTIMAL if len(optimum) else Status.CONVERGED,
        message=f"{counted(len(point), 'feasible point')} in {counted(components, 'component')}, "
        f"with {counted(len(optimum), 'local optimum', 'local optima')}.",
        warnings=tuple(warnings),
        components=components,
        optimum=optimum,
        point=point,
    )
