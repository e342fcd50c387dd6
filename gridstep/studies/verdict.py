"""Turn a point into a `Result`. The independent check, not the solver, decides what may be called optimal."""

import dataclasses
import math
from typing import Any

import numpy as np

from gridstep.engine.network import Network
from gridstep.engine.problem import Problem
from gridstep.engine.readout import Readout
from gridstep.engine.run import Run
from gridstep.kernels.circuit import Point
from gridstep.model import result as rows
from gridstep.model.case import Case
from gridstep.model.check import check_point
from gridstep.model.display.layout import counted
from gridstep.model.options import Options
from gridstep.model.result import History, Result, Status
from gridstep.studies.binding import binding_limits
from gridstep.studies.causes import capacity_gaps, dead_islands


def result_of(run: Run, network: Network, problem: Problem, point: Point, *, converged: bool) -> Result:
    """The result at a point of an OPF problem, hard or elastic. `finished` adds the run's totals."""
    case, options = network.case, run.options
    readout = Readout(network, run.kkt(problem), point)
    slack = readout.injection("slack")
    for part in slack.real, slack.imag:
        part[np.abs(part) < options.tol / 4 * case.base_mva] = 0
    tables: dict[str, Any] = readout.tables(readout.injection("shed") + slack)
    totals: dict[str, Any] = dict.fromkeys(["objective", "losses_mw", "max_violation_pu"], math.nan)
    draft = Result(
        status=Status.FAILED,
        iterations=0,
        options=options,
        case=case,
        warnings=case.warnings,
        **totals,
        **tables,
    )
    check = check_point(case, draft)
    totals = {name: getattr(check, name) for name in totals}
    if not converged:
        return dataclasses.replace(
            draft, message="The solver reached neither an optimum nor a point of least violation.", **totals
        )

    slack_price = _slack_price(problem)
    limits = binding_limits(case, options, tables, 1e-4 * problem.price, 1.0)
    if check.ok:
        draft = dataclasses.replace(draft, status=Status.OPTIMAL, limits=limits, **totals)
        return dataclasses.replace(
            draft, message=_optimal(draft), warnings=case.warnings + _concessions(draft)
        )
    leaning = slack_price and (slack.any() or limits.excess.any())
    causes = dead_islands(network, options.tol) if options.shed_price is None else []
    if not leaning and not causes:
        return dataclasses.replace(
            draft, message=f"The solver's point did not pass the check: {check.failures[0]}.", **totals
        )
    if leaning:
        limits = binding_limits(case, options, tables, 0.01 * slack_price, slack_price / case.base_mva)
    draft = dataclasses.replace(
        draft, status=Status.INFEASIBLE, limits=limits if leaning else limits.take([]), **totals
    )
    return dataclasses.replace(draft, message=_infeasible(draft, causes + capacity_gaps(network, options)))


def finished(run: Run, result: Result, **fields: Any) -> Result:
    """The result with the run's iterations, history and time."""
    history = History(**{name: [getattr(row, name) for row in run.history] for name in History().columns()})
    return dataclasses.replace(
        result, iterations=run.iterations, history=history, solve_s=run.elapsed_s, **fields
    )


def blank(case: Case, options: Options) -> Result:
    """The case's rows, with no values."""
    branch = {name: getattr(case.branch, name) for name in ("from_bus", "to_bus", "circuit")}
    settings = branch | {"ratio": case.branch.ratio, "shift_deg": case.branch.shift_deg}
    line = case.dc_line
    return Result(
        status=Status.STOPPED,
        objective=math.nan,
        losses_mw=math.nan,
        iterations=0,
        max_violation_pu=math.inf,
        options=options,
        case=case,
        warnings=case.warnings,
        bus=rows.BusResults(id=case.bus.id),
        gen=rows.GenResults(bus=case.gen.bus, id=case.gen.id),
        branch=rows.BranchResults(**branch),
        transformer=rows.TransformerResults(**settings).take(case.branch.transformers),
        switched_shunt=rows.SwitchedShuntResults(bus=case.switched_shunt.bus, id=case.switched_shunt.id),
        dc_line=rows.DcLineResults(from_bus=line.from_bus, to_bus=line.to_bus, id=line.id),
    )


def _slack_price(problem: Problem) -> float:
    """$/h for each pu of slack; 0 in a problem that has none."""
    slack = problem.structure.groups.get("slack")
    return 0.0 if slack is None else float(problem.cost[slack.variables, 1].max(initial=0)) * problem.price


def _optimal(result: Result) -> str:
    what = (
        f"{result.objective:,.2f} $/h"
        if result.options.objective == "cost"
        else f"{result.losses_mw:,.3f} MW of losses"
    )
    return " ".join(
        [f"A local optimum at {what}, which passed the independent check.", *_concessions(result)]
    )


def _concessions(result: Result) -> tuple[str, ...]:
    """What an optimum gave up because the options priced it."""
    said, shed = [], result.bus.shortfall_mw
    least_mw = 10 * result.options.tol * (result.case.base_mva if result.case else 100)
    if buses := int(np.count_nonzero(shed > least_mw)):
        said.append(f"{shed.sum():,.6g} MW of load is shed, at {counted(buses, 'bus', 'buses')}.")
    if passed := int(np.count_nonzero(result.limits.excess)):
        said.append(f"It passes {counted(passed, 'soft limit')}.")
    return tuple(said)


def _infeasible(result: Result, causes: list[str]) -> str:
    bus, limits, said = result.bus, result.limits, list(causes)
    size = np.abs(bus.shortfall_mw) + np.abs(bus.shortfall_mvar)
    if size.any():
        amounts = [
            f"{total:,.6g} {unit} {word}"
            for column, unit in ((bus.shortfall_mw, "MW"), (bus.shortfall_mvar, "MVAr"))
            for sign, word in ((1, "short"), (-1, "in surplus"))
            if (total := np.maximum(sign * column, 0).sum())
        ]
        worst, buses = bus.id[size.argmax()], np.count_nonzero(size)
        where = f"bus {worst}" if buses == 1 else f"{buses:,} buses, most of all bus {worst}"
        said.append(f"The least violation found is {' and '.join(amounts)}, at {where}.")
    if len(limits) and limits.excess[0]:
        said.append(
            f"The {limits.limit[0]} of {limits.element[0]}, {limits.value[0]:g}, "
            f"is passed by {limits.excess[0]:.6g}."
        )
    elif len(limits) and not causes:
        said.append(
            f"The limit that holds it most is {limits.limit[0]} = {limits.value[0]:g} of {limits.element[0]}."
        )
    if not causes:
        said.append("The verdict is local: no point nearby does better, but one far away is not ruled out.")
    return " ".join(said)
