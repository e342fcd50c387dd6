"""What is kept of a solved outage: a row of the ranked table or, on request, its whole state."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridstep.model import result as tables
from gridstep.model.case import BusKind, Case
from gridstep.model.check import check_point
from gridstep.model.contingency import WORST_BUSES, Contingencies, Outage
from gridstep.model.result import Result, Status
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.paths import Found, Search

Row = dict[str, Any]  # by column of `Contingencies`; one that is left out takes its default


def row_of(search: Search, threshold_mva: float) -> Row:
    aftermath, best, base = search.aftermath, search.best, search.aftermath.base
    row: Row = {
        "status": str(Status.FAILED),
        "iterations": search.iterations,
        "lost_load_mw": aftermath.lost_load_mw,
        "lost_generation_mw": aftermath.lost_generation_mw,
        "islands": aftermath.parts,
    }
    if best is None:
        return row
    violation, size = best.state.violation_mva, np.abs(best.state.violation_mva)
    worst = np.argpartition(-size, min(WORST_BUSES, len(size)) - 1)[:WORST_BUSES]
    worst = worst[np.argsort(-size[worst], kind="stable")][: np.count_nonzero(size[worst])]
    if (loading := 100 * best.checked.use_mva / base.rate_mva).any():
        row |= {
            "loading_percent": float(loading.max()),
            "loaded_branch": base.case.label("branch", int(loading.argmax())),
        }
    secure = size.max() <= threshold_mva and aftermath.lost_load_mw == 0
    return row | {
        "status": str(Status.OPTIMAL if secure else Status.INFEASIBLE),
        "violation_cost": best.cost,
        "path": best.path,
        "one_shot_cost": search.one_shot.cost if search.one_shot else math.nan,
        "worst_bus": base.case.bus.id[worst].tolist(),
        "worst_mw": violation.real[worst].tolist(),
        "worst_mvar": violation.imag[worst].tolist(),
        "overload_mva": float(np.maximum(best.checked.use_mva - base.rate_mva, 0).sum()),
        "max_violation_pu": best.checked.max_violation_pu,
    }


def ranked(outages: Sequence[Outage], rows: Sequence[Row]) -> Contingencies:
    columns: dict[str, Any] = {"label": [outage.label for outage in outages], "entry": np.arange(len(rows))}
    for field in dataclasses.fields(Contingencies):  # type: ignore[arg-type]
        blank = [] if field.metadata["ndim"] == 2 else field.metadata["default"]
        columns.setdefault(field.name, [row.get(field.name, blank) for row in rows])
    table = Contingencies(**columns)
    cost = np.where(table.status == Status.FAILED, np.inf, np.nan_to_num(table.violation_cost, nan=-1.0))
    return table.take(np.argsort(-cost, kind="stable"))


def state_of(aftermath: Aftermath, found: Found, iterations: int) -> Result:
    """The state as a power flow of the post-outage case. The violations are its shortfalls."""
    base, state, checked, own = aftermath.base, found.state, found.checked, aftermath.base.generators
    before, case = base.result, _case_after(aftermath)
    (p_from, p_to), (q_from, q_to) = (x[own.stop :].reshape(2, -1) for x in (aftermath.p_mw, state.q_mvar))
    draft = Result(
        status=Status.INFEASIBLE,
        study="power_flow",
        objective=math.nan,
        losses_mw=math.nan,
        iterations=iterations,
        max_violation_pu=math.nan,
        options=dataclasses.replace(before.options, shed_price=None),
        case=case,
        bus=tables.BusResults(
            id=case.bus.id,
            vm_pu=state.vm_pu,
            va_deg=_angles_deg(aftermath, state.va_rad),
            shortfall_mw=state.violation_mva.real * case.bus.in_service,
            shortfall_mvar=state.violation_mva.imag * case.bus.in_service,
        ),
        gen=tables.GenResults(
            bus=case.gen.bus, id=case.gen.id, p_mw=aftermath.p_mw[own], q_mvar=state.q_mvar[own]
        ),
        branch=tables.BranchResults(
            **{name: getattr(case.branch, name) for name in ("from_bus", "to_bus", "circuit")},
            p_from_mw=checked.from_mva.real,
            q_from_mvar=checked.from_mva.imag,
            p_to_mw=checked.to_mva.real,
            q_to_mvar=checked.to_mva.imag,
            loading_percent=100 * checked.use_mva / base.rate_mva,
        ),
        transformer=before.transformer,
        switched_shunt=before.switched_shunt.replace(
            b_mvar=case.switched_shunt.b_mvar * case.energised("switched_shunt")
        ),
        dc_line=before.dc_line.replace(p_from_mw=-p_from, p_to_mw=p_to, q_from_mvar=q_from, q_to_mvar=q_to),
    )
    check = check_point(case, draft)
    return dataclasses.replace(
        draft,
        status=Status.CONVERGED if check.ok else Status.INFEASIBLE,
        message=f"The least violation found after {aftermath.outage.label}, at a cost of {found.cost:,.6g}.",
        objective=check.objective,
        losses_mw=check.losses_mw,
        max_violation_pu=check.max_violation_pu,
    )


def _case_after(aftermath: Aftermath) -> Case:
    """The base case with the outage in it, and with the emergency ratings in force."""
    base, outage, case = aftermath.base, aftermath.outage, aftermath.base.case
    own, changed = base.generators, {}
    for name in "bus", "branch", "load", "shunt", "switched_shunt":
        in_service = getattr(case, name).in_service.copy()
        in_service[list(getattr(outage, name))] = False
        changed[name] = getattr(case, name).replace(in_service=in_service)
    changed["branch"] = changed["branch"].replace(rate_mva=np.where(base.rate_mva < np.inf, base.rate_mva, 0))
    return case.replace(
        gen=case.gen.replace(in_service=aftermath.unit_on[own], p_mw=aftermath.p_mw[own]),
        dc_line=case.dc_line.replace(in_service=aftermath.unit_on[own.stop :][: len(case.dc_line)]),
        **changed,
    )


def _angles_deg(aftermath: Aftermath, va_rad: np.ndarray) -> np.ndarray:
    """Each part is turned so that its reference bus, or else its first bus, keeps its base angle."""
    base, va_deg = aftermath.base, np.degrees(va_rad)
    order = np.argsort(base.case.bus.kind != BusKind.REFERENCE, kind="stable")
    parts, first = np.unique(aftermath.island[order], return_index=True)
    reference = order[first][np.searchsorted(parts, aftermath.island)]
    return np.where(aftermath.live, va_deg + (base.result.bus.va_deg - va_deg)[reference], 0.0)
