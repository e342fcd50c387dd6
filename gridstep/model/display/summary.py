"""One screen of text on a result, a case or a verification."""

import numpy as np

from gridstep.model.case import Case, Control, ShuntMode
from gridstep.model.check.physics import load_power
from gridstep.model.check.validation import validate
from gridstep.model.check.verification import Verification
from gridstep.model.connectivity import island_labels
from gridstep.model.display.layout import MOST_ROWS, counted, facts, figure, headline, listing, sections
from gridstep.model.result import Result, Status

_UNITS = {"mva": "MVA", "mw": "MW", "mvar": "MVAr", "pu": "pu", "deg": "deg"}


def summarise(subject: Result | Case) -> str:
    """Of a result: the verdict, cost, shortfalls, binding limits and moves. Of a case: what it holds.

    A case is validated first, and a faulty one raises `CaseError`.
    """
    if isinstance(subject, Case):
        validate(subject)
        return _case(subject)
    return sections(_verdict(subject), _shortfalls(subject), _limits(subject), _moves(subject))


def summarise_verification(verification: Verification, result: Result) -> str:
    """The verdict of the check, with each kind of violation that is beyond the tolerance."""
    pairs = [("Status given", str(result.status))]
    if np.isfinite(verification.objective):
        pairs += [
            ("Violation", f"{verification.max_violation_pu:.1e} pu at most (tolerance {verification.tol:g})"),
            _objective(result, verification.objective),
            ("Losses", f"{figure(verification.losses_mw)} MW"),
        ]
    title = "The result passed the check" if verification else "The result FAILED the check"
    failures = [(failure.kind, failure.element, failure.amount) for failure in verification.failures]
    return sections(facts(title, pairs), listing("Worst of each kind", failures))


def _verdict(result: Result) -> str:
    generation = result.gen.p_mw[result.gen.p_mw > 0].sum()
    share = f" ({result.losses_mw / generation:z.2%})" if generation > 0 else ""
    resumed = "" if result.resumed_at is None else f", resumed at {result.resumed_at}"
    passed = "passed: " if result.status.solved else ""
    pairs = [
        _objective(result, result.objective),
        ("Relaxation", _gap(result.relaxed_objective, result.relaxation_gap)),
        ("Lower bound", _gap(result.lower_bound, result.certified_gap)),
        ("Generation", f"{figure(generation)} MW, with {figure(result.losses_mw)} MW of losses{share}"),
        ("Voltages", _spread(result, result.bus.vm_pu, ".4f", "pu")),
        ("Prices", _spread(result, result.bus.lmp_p, "z,.2f", "$/MWh") if _has_prices(result) else ""),
        ("Check", f"{passed}largest violation {result.max_violation_pu:.1e} pu"),
        ("Solve", f"{counted(result.iterations, 'iteration')} in {figure(result.solve_s)} s{resumed}"),
    ]
    return facts(headline(result.case, result.status), pairs, result.message)


def _has_prices(result: Result) -> bool:
    return result.status == Status.OPTIMAL and result.options.objective == "cost"


def _objective(result: Result, value: float) -> tuple[str, str]:
    if result.study == "power_flow":
        return "Cost", ""
    if result.options.objective == "losses":
        return "Objective", f"{figure(value, 4)} MW of losses"
    return "Cost", f"{figure(value)} $/h"


def _gap(bound: float | None, gap: float | None) -> str:
    if bound is None:
        return ""
    return figure(bound) + ("" if gap is None else f" (gap {gap:z.3%})")


def _spread(result: Result, values: np.ndarray, style: str, unit: str) -> str:
    """The least and the greatest value over the live buses, star points aside."""
    shown = result.bus.vm_pu != 0
    if result.case is not None:
        shown &= ~result.case.bus.is_star
    if not shown.any():
        return ""
    values, ids = values[shown], result.bus.id[shown]
    low, high = values.argmin(), values.argmax()
    return f"{values[low]:{style}} (bus {ids[low]}) to {values[high]:{style}} {unit} (bus {ids[high]})"


def _shortfalls(result: Result) -> str:
    bus, base_mva = result.bus, 100.0 if result.case is None else result.case.base_mva
    size, least = np.hypot(bus.shortfall_mw, bus.shortfall_mvar), result.options.tol * base_mva
    short = np.flatnonzero(size > least)

    def amount(value: float, unit: str) -> str:
        return f"{figure(abs(value))} {unit} {'short' if value > 0 else 'in surplus'}" * bool(
            abs(value) > least
        )

    rows = [
        (f"bus {bus.id[row]}", amount(bus.shortfall_mw[row], "MW"), amount(bus.shortfall_mvar[row], "MVAr"))
        for row in short[np.argsort(-size[short], kind="stable")[:MOST_ROWS]]
    ]
    total = np.maximum(bus.shortfall_mw[short], 0).sum()
    title = "Load shed" if result.status.solved else "Shortfall"
    return listing(f"{title}, {figure(total)} MW in all" if total > least else title, rows, len(short))


def _limits(result: Result) -> str:
    limits, rows = result.limits, []
    in_money = result.options.objective == "cost" and result.status != Status.INFEASIBLE
    for row in range(min(len(limits), MOST_ROWS)):
        unit = _UNITS.get(limits.limit[row].rpartition("_")[2], "unit")
        price = f"{figure(abs(limits.price[row]))} {'$/h' if in_money else 'MW'} per {unit}"
        excess = f"passed by {figure(limits.excess[row])}" if limits.excess[row] > result.options.tol else ""
        rows.append((limits.element[row], f"{limits.limit[row]} = {limits.value[row]:zg}", price, excess))
    return listing("Binding limits", rows, len(limits))


def _moves(result: Result) -> str:
    moves = result.moves
    rows = [
        (moves.device[row], moves.setting[row], f"{moves.before[row]:z.5g} -> {moves.after[row]:z.5g}")
        for row in range(min(len(moves), MOST_ROWS))
    ]
    share = "" if result.share_moved is None else f", {result.share_moved:.0%} of the adjustable devices"
    return listing(f"Moves{share}", rows, len(moves))


def _case(case: Case) -> str:
    gen_on, load_on, branch_on = (case.energised(table) for table in ("gen", "load", "branch"))
    is_transformer = np.zeros(len(case.branch), bool)
    is_transformer[case.branch.transformers] = True
    p_mw, q_mvar = (values[load_on].sum() for values in load_power(case, np.ones(len(case.load))))
    kv = case.bus.base_kv[case.bus.in_service & (case.bus.base_kv > 0) & ~case.bus.is_star]
    levels = " to ".join(f"{level:g}" for level in np.unique([kv.min(), kv.max()])) if len(kv) else ""
    least, most = case.gen.p_min_mw[gen_on].sum(), case.gen.p_max_mw[gen_on].sum()
    rated = branch_on & (case.branch.rate_mva > 0) & np.isfinite(case.branch.rate_mva)
    pairs = [
        ("Buses", _census(case.bus.in_service, levels and f"{levels} kV")),
        ("Islands", f"{len(np.unique(island_labels(case, branch_on)[case.bus.in_service])):,}"),
        ("Lines", _census(branch_on[~is_transformer], f"{rated[~is_transformer].sum():,} rated")),
        ("Transformers", _census(branch_on[is_transformer], f"{rated[is_transformer].sum():,} rated")),
        ("Generators", _census(gen_on, f"{figure(least)} to {figure(most)} MW") or "none"),
        ("Loads", _census(load_on, f"{figure(p_mw)} MW and {figure(q_mvar)} MVAr")),
        ("Fixed shunts", _census(case.energised("shunt"))),
        ("Switched shunts", _census(case.energised("switched_shunt"))),
        ("DC lines", _census(case.energised("dc_line"))),
        ("Adjustable", _adjustable(case, branch_on)),
        ("Costs", "given" if case.has_costs else "none, so a solve minimises losses"),
        ("Base", f"{case.base_mva:g} MVA"),
    ]
    return facts(f"{case.name or 'case'}: valid", pairs)


def _census(on: np.ndarray, detail: str = "") -> str:
    if not len(on):
        return ""
    off = "" if on.all() else f" (and {np.count_nonzero(~on):,} out of service)"
    return f"{np.count_nonzero(on):,}{off}" + (f"; {detail}" if detail else "")


def _adjustable(case: Case, branch_on: np.ndarray) -> str:
    control, modes = (
        case.branch.control[branch_on],
        case.switched_shunt.mode[case.energised("switched_shunt")],
    )
    devices = {
        "tap changer": control == Control.RATIO,
        "phase shifter": control == Control.SHIFT,
        "switched shunt": modes != ShuntMode.LOCKED,
    }
    return (
        ", ".join(counted(int(rows.sum()), noun) for noun, rows in devices.items() if rows.any()) or "nothing"
    )
