"""The inequalities of the independent check: operating limits, and the settings that devices may take."""

import numpy as np

from gridstep.model.case import BusKind, Control, ShuntMode
from gridstep.model.check.audit import Audit, outside

EXACT = 1e-9  # a setting that must be on a step, or unmoved, may differ by rounding only


def check_limits(audit: Audit) -> float:
    """Note every limit that is passed, and return what passing the soft ones costs."""
    _generators(audit)
    _angles(audit)
    if len(audit.case.dc_line):
        _dc_lines(audit)
    if len(audit.transformers):
        _transformers(audit)
    if len(audit.case.switched_shunt):
        _switched_shunts(audit)
    return _voltages(audit) + _ratings(audit)


def _voltages(audit: Audit) -> float:
    excess = outside(audit.vm, audit.case.bus.vm_min_pu, audit.case.bus.vm_max_pu)
    if (price := audit.result.options.soft_voltage_price) is not None:
        return price * float(np.maximum(excess[audit.live], 0).sum())
    audit.note("voltage limit", "bus", excess, "pu", audit.live)
    return 0.0


def _ratings(audit: Audit) -> float:
    rate, is_current = audit.result.options.ratings(audit.case)
    at_from, at_to = audit.branch_use(is_current)
    if (price := audit.result.options.soft_flow_price) is not None:
        return price * sum(float(np.maximum(use - rate, 0).sum()) for use in (at_from, at_to))
    audit.note("rating", "branch", np.maximum(at_from, at_to) - rate, "MVA")
    return 0.0


def _angles(audit: Audit) -> None:
    branch, va_deg = audit.case.branch, audit.result.bus.va_deg
    excess = outside(
        va_deg[audit.from_row] - va_deg[audit.to_row], branch.angle_min_deg, branch.angle_max_deg
    )
    audit.note("angle limit", "branch", excess, "deg", audit.branch_live)


def _generators(audit: Audit) -> None:
    case, gen, on = audit.case, audit.case.gen, audit.gen_on
    p, q = audit.result.gen.p_mw, audit.result.gen.q_mvar
    free = on
    if audit.result.options.fixed_dispatch:
        free = on & (case.bus.kind[case.bus_rows(gen.bus)] == BusKind.REFERENCE)
        audit.note("fixed dispatch", "gen", np.abs(p - gen.p_mw), "MW", on & ~free)
    audit.note("active limit", "gen", outside(p, gen.p_min_mw, gen.p_max_mw), "MW", free)
    audit.note("reactive limit", "gen", outside(q, gen.q_min_mvar, gen.q_max_mvar), "MVAr", on)
    if np.count_nonzero(tied := np.isfinite(gen.q_per_p)):
        audit.note("power factor", "gen", np.abs(q - gen.q_per_p * p), "MVAr", on & tied)
    if np.count_nonzero(curved := gen.pc1_mw != gen.pc2_mw):
        share = (p - gen.pc1_mw) / (gen.pc2_mw - gen.pc1_mw)
        low = gen.qc1_min_mvar + share * (gen.qc2_min_mvar - gen.qc1_min_mvar)
        high = gen.qc1_max_mvar + share * (gen.qc2_max_mvar - gen.qc1_max_mvar)
        audit.note("capability curve", "gen", outside(q, low, high), "MVAr", on & curved)


def _dc_lines(audit: Audit) -> None:
    line, solved, on = audit.case.dc_line, audit.result.dc_line, audit.case.energised("dc_line")
    if audit.result.options.fixed_dispatch:
        audit.note("fixed transfer", "dc_line", np.abs(solved.p_from_mw - line.p_mw), "MW", on)
    else:
        audit.note(
            "transfer limit", "dc_line", outside(solved.p_from_mw, line.p_min_mw, line.p_max_mw), "MW", on
        )
    at_from = outside(solved.q_from_mvar, line.q_from_min_mvar, line.q_from_max_mvar)
    at_to = outside(solved.q_to_mvar, line.q_to_min_mvar, line.q_to_max_mvar)
    audit.note("converter limit", "dc_line", np.maximum(at_from, at_to), "MVAr", on)


def _transformers(audit: Audit) -> None:
    branch, rows, controls = audit.case.branch, audit.transformers, audit.result.options.controls
    on, movable = audit.branch_live[rows], audit.result.options.movable(audit.case)[0][rows]
    for name, noun, unit, control in (
        ("ratio", "ratio", "pu", Control.RATIO),
        ("shift_deg", "shift", "deg", Control.SHIFT),
    ):
        setting = getattr(audit.result.transformer, name)
        free = on & (branch.control[rows] == int(control)) & movable
        moved = np.abs(setting - getattr(branch, name)[rows])
        audit.note(f"fixed {noun} moved", "transformer", moved, unit, on & ~free, EXACT)
        if not np.count_nonzero(free):
            continue
        low, high, positions = branch.setting_min[rows], branch.setting_max[rows], branch.positions[rows]
        audit.note(f"{noun} range", "transformer", outside(setting, low, high), unit, free)
        if controls == "discrete":
            step = (high - low) / np.maximum(positions - 1, 1)
            nearest = low + step * np.where(step > 0, np.rint((setting - low) / step), 0)
            stepped = free & (positions > 0)
            audit.note(
                f"{noun} off its steps", "transformer", np.abs(setting - nearest), unit, stepped, EXACT
            )


def _switched_shunts(audit: Audit) -> None:
    case, table, controls = audit.case, "switched_shunt", audit.result.options.controls
    shunt, b_mvar = case.switched_shunt, audit.result.switched_shunt.b_mvar
    on = case.energised(table) & audit.live[case.bus_rows(shunt.bus)]
    free = on & audit.result.options.movable(case)[1]
    audit.note("fixed shunt moved", table, np.abs(b_mvar - shunt.b_mvar), "MVAr", on & ~free, EXACT)
    blocks = shunt.block_steps * shunt.block_mvar
    excess = outside(b_mvar, np.minimum(blocks, 0).sum(axis=1), np.maximum(blocks, 0).sum(axis=1))
    audit.note("shunt range", table, excess, "MVAr", free)
    if controls == "discrete":
        _shunt_steps(audit, free & (shunt.mode != ShuntMode.CONTINUOUS))


def _shunt_steps(audit: Audit, stepped: np.ndarray) -> None:
    """The result's step counts are the proof that its b_mvar exists."""
    shunt, solved = audit.case.switched_shunt, audit.result.switched_shunt
    blocks = shunt.block_steps.shape[1]
    closed = np.zeros((len(shunt), max(blocks, solved.steps.shape[1])), int)
    closed[:, : solved.steps.shape[1]] = np.maximum(solved.steps, 0)
    impossible, closed = closed[:, blocks:].any(axis=1), closed[:, :blocks]
    impossible |= (closed > shunt.block_steps).any(axis=1)

    sides = shunt.block_mvar < 0, shunt.block_mvar > 0
    used = [side & (closed > 0) for side in sides]
    disordered = used[0].any(axis=1) & used[1].any(axis=1)
    for side, in_use in zip(sides, used, strict=True):
        has_room = np.logical_or.accumulate(side & (closed < shunt.block_steps), axis=1)
        disordered |= (in_use[:, 1:] & has_room[:, :-1]).any(axis=1)
    impossible |= disordered & (shunt.mode == ShuntMode.ORDERED)

    audit.note("impossible shunt steps", "switched_shunt", impossible, "", stepped, EXACT)
    gap = np.abs(solved.b_mvar - (closed * shunt.block_mvar).sum(axis=1))
    audit.note("shunt off its steps", "switched_shunt", gap, "MVAr", stepped, EXACT)
