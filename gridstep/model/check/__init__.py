"""The independent check: does a result solve the user's case, on the terms that the result states?

It is plain NumPy on the user's own tables, and shares no code with the engine or the kernels.
"""

import math

import numpy as np

from gridstep.model.case import Case, Control
from gridstep.model.check.audit import Audit, mismatched_rows, outside
from gridstep.model.check.limits import check_limits
from gridstep.model.check.physics import cost_per_h
from gridstep.model.check.validation import validate
from gridstep.model.check.verification import Verification, Violation
from gridstep.model.errors import OptionError
from gridstep.model.options import Options
from gridstep.model.result import Result

__all__ = ["Verification", "Violation", "check_point", "verify"]


def verify(case: Case, result: Result, tol: float | None = None) -> Verification:
    """Check a result against a case: the balance, every limit and setting, and the figures it reports.

    The problem is the one that `result.options` states; of a power flow, no limit is asked.
    `tol` is in pu, and defaults to the result's own tolerance. A faulty case raises `CaseError`.
    """
    if not isinstance(case, Case):
        raise OptionError(f"verify takes a Case, as gridstep.read returns; got {type(case).__name__}")
    if not isinstance(result, Result):
        raise OptionError(f"verify takes the Result of an OPF or a power flow; got {type(result).__name__}")
    validate(case)
    return _check(case, result, result.options.tol if tol is None else Options(tol=tol).tol, reported=True)


def check_point(case: Case, result: Result) -> Verification:
    """`verify` for a valid case, leaving out the flows, losses and objective that the result reports."""
    return _check(case, result, result.options.tol, reported=False)


def _check(case: Case, result: Result, tol: float, reported: bool) -> Verification:
    transformers = case.branch.transformers
    if wrong := mismatched_rows(case, result, transformers):
        return Verification(math.inf, math.nan, math.nan, tol, tuple(wrong))
    with np.errstate(all="ignore"):
        audit = Audit(case, result, transformers, tol)
        _energisation(audit)
        missing_mw, missing_mvar = _missing_power(audit)
        penalty = _balance(audit, missing_mw, missing_mvar)
        if result.study != "power_flow":
            penalty += check_limits(audit)
        losses_mw = float(result.gen.p_mw.sum() - audit.load_mw.sum() + result.bus.shortfall_mw.sum())
        objective = penalty + (losses_mw if result.options.objective == "losses" else _cost(audit))
        largest = max((violation.size_pu for violation in audit.violations), default=0.0)
        if reported:
            _reported_numbers(audit)
            _reported_flows(audit)
            _reported_positions(audit)
            _reported_totals(audit, objective, losses_mw, missing_mw, missing_mvar)
    ranked = sorted(audit.violations, key=lambda violation: -violation.size_pu)
    return Verification(largest, objective, losses_mw, tol, tuple(ranked))


def _energisation(audit: Audit) -> None:
    """What is out of service does nothing, and only an island without a source may be dead."""
    case, result = audit.case, audit.result
    audit.note("negative voltage", "bus", -audit.vm, "pu")
    audit.note("voltage not a number", "bus", np.abs(0 * audit.vm * result.bus.va_deg), "")
    for table, unit, columns in (
        ("bus", "pu", ("vm_pu", "shortfall_mw", "shortfall_mvar")),
        ("gen", "MVA", ("p_mw", "q_mvar")),
        ("switched_shunt", "MVAr", ("b_mvar",)),
        ("dc_line", "MVA", ("p_from_mw", "p_to_mw", "q_from_mvar", "q_to_mvar")),
    ):
        solved = getattr(result, table)
        if len(solved) and np.count_nonzero(off := ~case.energised(table)):
            size = np.max([np.abs(getattr(solved, name)) for name in columns], axis=0)
            audit.note("out of service but not zero", table, size, unit, off)
    if np.count_nonzero(audit.dead):
        fed, dc_on = np.zeros(len(case.bus), bool), case.energised("dc_line")
        for ids in case.gen.bus[audit.gen_on], case.dc_line.from_bus[dc_on], case.dc_line.to_bus[dc_on]:
            fed[case.bus_rows(ids)] = True
        for near, far in (audit.from_row, audit.to_row), (audit.to_row, audit.from_row):
            fed[near[audit.branch_on & audit.live[far]]] = True
        audit.note("no voltage beside a source", "bus", fed & audit.dead, "")


def _missing_power(audit: Audit) -> tuple[np.ndarray, np.ndarray]:
    """The MW and MVAr that each bus gives out beyond what it takes in."""
    case, result, at_buses = audit.case, audit.result, audit.at_buses
    rows = case.bus_rows(case.gen.bus)
    p = audit.load_mw - at_buses(rows, result.gen.p_mw, audit.gen_on)
    q = audit.load_mvar - at_buses(rows, result.gen.q_mvar, audit.gen_on)
    for rows, power in (audit.from_row, audit.s_from), (audit.to_row, audit.s_to):
        p += at_buses(rows, power.real)
        q += at_buses(rows, power.imag)
    if len(case.shunt):
        rows, on = case.bus_rows(case.shunt.bus), case.energised("shunt")
        p += at_buses(rows, case.shunt.g_mw * audit.vm[rows] ** 2, on)
        q -= at_buses(rows, case.shunt.b_mvar * audit.vm[rows] ** 2, on)
    if len(case.switched_shunt):
        rows, on = case.bus_rows(case.switched_shunt.bus), case.energised("switched_shunt")
        q -= at_buses(rows, result.switched_shunt.b_mvar * audit.vm[rows] ** 2, on)
    if len(line := case.dc_line):
        solved, on = result.dc_line, case.energised("dc_line")
        sending, receiving = case.bus_rows(line.from_bus), case.bus_rows(line.to_bus)
        p += at_buses(sending, solved.p_from_mw, on) - at_buses(receiving, solved.p_to_mw, on)
        q -= at_buses(sending, solved.q_from_mvar, on) + at_buses(receiving, solved.q_to_mvar, on)
        delivered = solved.p_from_mw * (1 - line.loss_fraction) - line.loss_mw
        audit.note("DC line loss", "dc_line", np.abs(solved.p_to_mw - delivered), "MW", on)
    return p, q


def _balance(audit: Audit, missing_mw: np.ndarray, missing_mvar: np.ndarray) -> float:
    """Note the mismatches, and return the cost of the load shed. A shortfall counts only if it is priced."""
    bus, price, cost = audit.result.bus, audit.result.options.shed_price, 0.0
    if price is not None:
        _shedding(audit)
        missing_mw, missing_mvar = missing_mw - bus.shortfall_mw, missing_mvar - bus.shortfall_mvar
        cost = price * float(np.maximum(bus.shortfall_mw, 0).sum())
    audit.note("active balance", "bus", np.abs(missing_mw), "MW", audit.case.bus.in_service)
    audit.note("reactive balance", "bus", np.abs(missing_mvar), "MVAr", audit.case.bus.in_service)
    return cost


def _shedding(audit: Audit) -> None:
    """A live bus sheds a share of its constant-power load. A dead one can only shed all its load."""
    load, bus = audit.case.load, audit.result.bus
    rows, on = audit.case.bus_rows(load.bus), audit.case.energised("load") & ~load.is_converter
    p_mw, q_mvar = audit.at_buses(rows, load.p_mw, on), audit.at_buses(rows, load.q_mvar, on)
    audit.note("shed range", "bus", outside(bus.shortfall_mw, 0.0, np.maximum(p_mw, 0)), "MW", audit.live)
    expected = np.where(p_mw > 0, bus.shortfall_mw * q_mvar / p_mw, 0.0)
    audit.note("shed power factor", "bus", np.abs(bus.shortfall_mvar - expected), "MVAr", audit.live)


def _cost(audit: Audit) -> float:
    gen, line, result = audit.case.gen, audit.case.dc_line, audit.result
    cost = cost_per_h(result.gen.p_mw, gen.cost, gen.cost_points_mw, gen.cost_points_per_h)
    cost += cost_per_h(result.gen.q_mvar, gen.q_cost, gen.q_cost_points_mvar, gen.q_cost_points_per_h)
    total = cost[audit.gen_on].sum()
    if len(line):
        cost = cost_per_h(result.dc_line.p_from_mw, line.cost, line.cost_points_mw, line.cost_points_per_h)
        total += cost[audit.case.energised("dc_line")].sum()
    return float(total)


def _reported_numbers(audit: Audit) -> None:
    """Prices cannot be recomputed from a point, but they must be numbers."""
    for table in "bus", "gen", "branch":
        for name, values in getattr(audit.result, table).columns().items():
            if name.startswith("lmp_") or name.endswith("_price"):
                audit.note(f"{name} not a number", table, np.abs(values * 0), "")


def _reported_flows(audit: Audit) -> None:
    solved = audit.result.branch
    at_from = np.abs(solved.p_from_mw + 1j * solved.q_from_mvar - audit.s_from)
    at_to = np.abs(solved.p_to_mw + 1j * solved.q_to_mvar - audit.s_to)
    audit.note("reported flow", "branch", np.maximum(at_from, at_to), "MVA")
    rate, is_current = audit.result.options.ratings(audit.case)
    loading = 100 * np.maximum(*audit.branch_use(is_current)) / rate
    error = np.abs(solved.loading_percent - loading)
    audit.note("reported loading", "branch", error * np.minimum(rate / audit.case.base_mva, 1), "%")


def _reported_positions(audit: Audit) -> None:
    """A reported position lies within half a step of the reported setting, or at the end nearest to it."""
    branch, solved = audit.case.branch.take(audit.transformers), audit.result.transformer
    setting = np.where(branch.control == Control.SHIFT, solved.shift_deg, solved.ratio)
    span = branch.setting_max - branch.setting_min
    index = np.clip((setting - branch.setting_min) / span, 0, 1) * (branch.positions - 1)
    wrong = np.abs(solved.position - branch.first_position - index) > 0.5 + 1e-6
    stepped = (branch.control != Control.NONE) & (branch.positions > 1) & (span > 0)
    audit.note("reported position", "transformer", wrong, "", stepped & audit.branch_live[audit.transformers])


def _reported_totals(
    audit: Audit, objective: float, losses_mw: float, missing_mw: np.ndarray, missing_mvar: np.ndarray
) -> None:
    result = audit.result
    shortfall = result.bus.shortfall_mw + 1j * result.bus.shortfall_mvar
    error = np.abs(shortfall - (missing_mw + 1j * missing_mvar))
    audit.note("reported shortfall", "bus", error, "MVA", shortfall != 0, 2 * audit.tol)
    totals = [("losses", result.losses_mw, losses_mw, audit.case.base_mva)]
    if result.study != "power_flow":
        scale = audit.case.base_mva if result.options.objective == "losses" else 1.0
        totals.append(("objective", result.objective, objective, scale))
    for name, stated, found, scale in totals:
        if stated != found:
            size = abs(stated - found) / max(scale, abs(found))
            audit.record(f"reported {name}", f"{stated:.9g}, where the point gives {found:.9g}", size, "")
