"""The verb `contingencies`."""

import dataclasses
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from gridstep.io import read, read_result
from gridstep.model.case import Case
from gridstep.model.check import verify
from gridstep.model.check.validation import validate
from gridstep.model.contingency import (
    Contingencies,
    ContingencyResult,
    Outage,
    Participation,
    PathName,
    Prevention,
)
from gridstep.model.display.layout import counted
from gridstep.model.errors import OptionError
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.studies.contingency.base import BaseCase
from gridstep.studies.contingency.findings import Row, ranked, row_of, state_of
from gridstep.studies.contingency.lists import outage_list
from gridstep.studies.contingency.paths import OutageSolver
from gridstep.studies.contingency.preventive import PreventiveDispatch
from gridstep.studies.contingency.rules import Rules, is_positive
from gridstep.studies.running.interrupts import stop_rule
from gridstep.studies.running.runner import Failure, Journal, Worker, run_items
from gridstep.studies.solve import FileName, solve

OUTAGES_PER_PARCEL = 8


class _Job(NamedTuple):
    """What every worker is given."""

    case: Case
    dispatches: list[Result]  # the base case; after a preventive one, also the plain OPF's
    rules: Rules
    options: Options

    def solver(self, dispatch: int, *observers: Callable[..., None]) -> OutageSolver:
        base = BaseCase(self.case, self.dispatches[dispatch], self.rules.emergency_limits)
        return OutageSolver(base, self.rules, self.options, *observers)


def contingencies(
    case: Any,
    outages: Any = None,
    *,
    base: Result | FileName | None = None,
    preventive: bool = False,
    overload_price: float | None = None,
    path: PathName = "best",
    path_steps: int | None = None,
    participation: Participation = "headroom",
    emergency_limits: bool = False,
    p_weight: Any = 1.0,
    q_weight: Any = 1.0,
    threshold_mva: float = 1.0,
    state: str | None = None,
    checkpoint: FileName | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], bool | None] | None = None,
    **options: Any,
) -> ContingencyResult:
    """Solve the base case, then find and rank the least violation that each outage leaves.

    outages           a .con file, a MATPOWER change table or a list of `Outage`; None: every single outage
    base              a solved OPF or power flow of this case, or its file, in place of the base OPF
    preventive        redispatch the base case within linearised post-outage flow limits
    overload_price    what passing one of those costs per MW; None: 20 times the mean price of power
    path              "best", "one-shot", "uniform", "conductance-first" or "susceptance-first"
    path_steps        this many equal steps along a path; None: adaptive steps
    participation     who makes up for a lost unit: all by their "headroom", or those in its "commons"
    emergency_limits  keep flows within emergency ratings, and let voltages go to their emergency limits
    p_weight          the cost of a squared MW of violation, for all buses or for each; inf forbids it
    q_weight          likewise for MVAr
    threshold_mva     an outage shows a violation if a bus is left with more than this
    state             the label of one outage whose whole state the result is to hold
    checkpoint        a file that keeps finished outages; the same call goes on from it
    scheduler         the address of a Dask scheduler; or `executor`, a Dask client or any `Executor`
    progress          called with (done, total); it stops the study by returning True
    options           the fields of `Options`, for the base OPF. The time limit is on the whole study
    """
    started, chosen, wants_stop = time.perf_counter(), Options.from_keywords(options), stop_rule(progress)
    rules = Rules(
        path=path,
        path_steps=path_steps,
        participation=participation,
        emergency_limits=emergency_limits,
        p_weight=p_weight,
        q_weight=q_weight,
        threshold_mva=threshold_mva,
    )
    if overload_price is not None and not (preventive and is_positive(overload_price)):
        raise OptionError(f"overload_price must be above 0, and needs preventive; got {overload_price!r}")
    validate(case := read(case))
    weights, listed = rules.weights(len(case.bus)), outage_list(case, outages)
    asked, total = _labelled(listed.outages, state), len(listed.outages) * (2 if preventive else 1)

    def waiting(*_: object) -> bool:
        return wants_stop(0, total)

    def time_left() -> float | None:
        return chosen.time_limit and max(chosen.time_limit - (time.perf_counter() - started), 1e-9)

    def answer(point: Result, rows: list[Row], *warnings: str, **fields: Any) -> ContingencyResult:
        own = {field.name: getattr(point, field.name) for field in dataclasses.fields(Result)} | fields
        own["iterations"] += sum(row.get("iterations", 0) for row in rows)
        own["warnings"] = tuple(dict.fromkeys([*point.warnings, *listed.warnings, *warnings]))
        own["solve_s"] = time.perf_counter() - started
        table = ranked(listed.outages, rows[: len(listed.outages)])
        return ContingencyResult(
            **own, contingency=table, skipped=listed.skipped, threshold_mva=threshold_mva
        )

    dispatches = [solve(case, progress=waiting, **options) if base is None else _given(case, base)]
    prevention = None
    if preventive and dispatches[0].status.solved:
        dispatch = PreventiveDispatch(case, dispatches[0], listed.outages, rules, overload_price)
        secured, prevention = dispatch.solve(dataclasses.replace(chosen, time_limit=time_left()), waiting)
        dispatches.insert(0, secured)
    if not (point := dispatches[0]).status.solved:
        message = f"No outage was studied, as the base case is not solved. {point.message}"
        return answer(point, [_UNREACHED] * len(listed.outages), message=message, prevention=prevention)

    job = _Job(case, dispatches, rules, chosen)
    items = [(number, outage) for number in range(len(dispatches)) for outage in listed.outages]
    done = run_items(
        _study,
        job,
        items,
        chunk=OUTAGES_PER_PARCEL,
        threads=chosen.threads,
        scheduler=scheduler,
        executor=executor,
        progress=progress,
        time_limit=time_left(),
        journal=None if checkpoint is None else Journal(checkpoint, _identity(job, listed.outages, weights)),
    )
    rows = [_FAILED if isinstance(value, Failure) else value or _UNREACHED for value in done.values]
    errors = [f"An outage failed: {value.message}" for value in done.values if isinstance(value, Failure)]
    whole = _whole_state(job, asked) if asked and not done.stopped else None
    if asked and whole is None:
        errors.append(f"There is no state after {asked.label}: it failed, or the study was stopped.")
    prevention = prevention and _with_overloads(prevention, rows)
    if (
        prevention
        and (prevention.overload_after_mva or 0) > (prevention.overload_before_mva or 0) + threshold_mva
    ):
        errors.append("In the AC check, the preventive dispatch leaves more overload than the plain OPF.")
    result = answer(point, rows, *done.warnings, *errors, prevention=prevention, state=whole)
    return _concluded(result, done.stopped)


_FAILED: Row = {"status": str(Status.FAILED)}
_UNREACHED: Row = {"status": str(Status.STOPPED)}


def _study(job: _Job, item: tuple[int, Outage], worker: Worker) -> Row:
    dispatch, outage = item
    solver = worker.once(f"solver {dispatch}", lambda: job.solver(dispatch, worker.poll))
    return row_of(solver.solve(outage), job.rules.threshold_mva)


def _whole_state(job: _Job, outage: Outage) -> Result | None:
    search = job.solver(0).solve(outage)
    return search.best and state_of(search.aftermath, search.best, search.iterations)


def _labelled(outages: list[Outage], label: str | None) -> Outage | None:
    found = next((outage for outage in outages if outage.label == str(label)), None)
    if label is not None and found is None:
        example = f"; the first is {outages[0].label!r}" if outages else ""
        raise OptionError(f"state: no outage has the label {label!r}{example}")
    return None if label is None else found


def _given(case: Case, base: Result | FileName) -> Result:
    """A caller's base case, which must pass the check. What an earlier study added to it is left behind."""
    point = base if isinstance(base, Result) else read_result(base)
    if not (check := verify(case, point)):
        raise OptionError(f"base is not a solution of this case. {check}")
    own = {field.name: getattr(point, field.name) for field in dataclasses.fields(Result)}
    status = point.status if point.status.solved else Status.CONVERGED
    return dataclasses.replace(Result(**own), status=status, case=case, iterations=0, warnings=case.warnings)


def _identity(job: _Job, outages: list[Outage], weights: np.ndarray) -> tuple[Any, ...]:
    """All that decides the rows."""
    points = [(each.bus, each.gen, each.transformer, each.switched_shunt) for each in job.dispatches]
    terms = vars(job.rules) | {"p_weight": weights[0], "q_weight": weights[1]}
    options = job.options.tol, job.options.linear_solver, job.dispatches[0].options.flow_limit
    return "contingencies", job.case, points, terms, options, [vars(outage) for outage in outages]


def _with_overloads(prevention: Prevention, rows: list[Row]) -> Prevention:
    overload = np.reshape([row.get("overload_mva", np.nan) for row in rows], (2, -1))
    if not (both := np.isfinite(overload).all(axis=0)).any():
        return prevention
    after, before = overload[:, both].sum(axis=1).tolist()
    return dataclasses.replace(prevention, overload_before_mva=before, overload_after_mva=after)


def _concluded(result: ContingencyResult, stopped: str | None) -> ContingencyResult:
    status, table = result.status, result.contingency
    said = [_census(table, result.threshold_mva)]
    if len(result.skipped):
        said.append(f"{counted(len(result.skipped), 'entry', 'entries')} of the list could not be used.")
    if stopped:
        status, said = Status.STOPPED, [f"Stopped by {stopped}.", *said]
    elif (table.status == Status.FAILED).any() or (len(result.skipped) and not len(table)):
        status = Status.FAILED
    return dataclasses.replace(result, status=status, message=" ".join(said))


def _census(table: Contingencies, threshold_mva: float) -> str:
    counts = {
        f"within {threshold_mva:g} MVA at every bus": table.status == Status.OPTIMAL,
        "with a violation": table.status == Status.INFEASIBLE,
        "failed": table.status == Status.FAILED,
        "not reached": table.status == Status.STOPPED,
    }
    parts = [f"{which.sum():,} {what}" for what, which in counts.items() if which.any()]
    return f"{counted(len(table), 'outage')}{': ' * bool(parts)}{', '.join(parts)}."
