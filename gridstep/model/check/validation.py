"""Refuse a case that contradicts itself, listing every fault by the user's ids.

Validation runs before every solve. So each rule is one pass over a column, and nothing
is named or formatted until a rule finds something.
"""

import dataclasses
import math
from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np

from gridstep.model.case import BusKind, Case, Control, ShuntMode
from gridstep.model.check.physics import curve_per_h, slopes
from gridstep.model.errors import CaseError

MOST_STEPS = 10_000  # in one block of a switched shunt; real banks have under 100
CONVEXITY_TOLERANCE = 5e-4  # of a curve's largest cost: what rounding to four digits can do

_ENDS = {
    "gen": ("bus",),
    "branch": ("from_bus", "to_bus"),
    "load": ("bus",),
    "shunt": ("bus",),
    "switched_shunt": ("bus",),
    "dc_line": ("from_bus", "to_bus"),
}
_FINITE = {
    "bus": ("vm_pu", "va_deg"),
    "gen": (
        *("p_mw", "q_mvar", "vm_set_pu", "cost", "q_cost", "pc1_mw", "pc2_mw"),
        *("qc1_min_mvar", "qc1_max_mvar", "qc2_min_mvar", "qc2_max_mvar"),
    ),
    "branch": ("r_pu", "x_pu", "b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu", "ratio", "shift_deg"),
    "load": ("p_mw", "q_mvar", "p_current_mw", "q_current_mvar", "p_admittance_mw", "q_admittance_mvar"),
    "shunt": ("g_mw", "b_mvar"),
    "switched_shunt": ("b_mvar", "block_mvar"),
    "dc_line": (
        *("p_mw", "q_from_mvar", "q_to_mvar", "vm_from_pu", "vm_to_pu"),
        *("loss_mw", "loss_fraction", "cost"),
    ),
}
_RANGES = {
    "bus": [("vm_min_pu", "vm_max_pu")],
    "gen": [("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")],
    "branch": [("angle_min_deg", "angle_max_deg")],
    "dc_line": [
        ("p_min_mw", "p_max_mw"),
        ("q_from_min_mvar", "q_from_max_mvar"),
        ("q_to_min_mvar", "q_to_max_mvar"),
    ],
}


def validate(case: Case) -> None:
    """Raise a `CaseError` that lists every fault. The values of elements out of service do not matter."""
    if faults := _wrong_types(case):
        raise CaseError(faults)
    if not (math.isfinite(case.base_mva) and case.base_mva > 0):
        faults.append(f"base_mva must be a number above 0, not {case.base_mva:g}")
    if not np.count_nonzero(case.bus.in_service):
        faults.append("no bus is in service" if len(case.bus) else "the case has no buses")
    with np.errstate(all="ignore"):
        for table, rules in _RULES.items():
            if len(getattr(case, table)):
                rows = _Rows(case, table, faults)
                _common(rows)
                for rule in rules:
                    rule(rows)
    if faults:
        raise CaseError(dict.fromkeys(faults))


def _wrong_types(case: Case) -> list[str]:
    """The parts of a case built in Python that no other rule could read."""
    wanted: dict[str, Any] = {field.name: field.type for field in dataclasses.fields(case)}
    wanted = {name: wanted[name] for name in _RULES} | {"base_mva": Real}
    return [
        f"{name} must be of the type {kind.__name__}, not {type(part).__name__}"
        for name, kind in wanted.items()
        if not isinstance(part := getattr(case, name), kind)
    ]


class _Rows:
    """One table of a case, and the list that its faults go to."""

    def __init__(self, case: Case, name: str, faults: list[str]) -> None:
        self.case, self.name, self.faults = case, name, faults
        self.table = getattr(case, name)

    def refuse(self, bad: np.ndarray, problem: str, *, even_off: bool = False) -> None:
        """Note a fault for each bad row. `problem` may quote the row's columns, as "{ratio:g}"."""
        if not np.count_nonzero(bad):
            return
        if bad.ndim == 2:
            bad = np.logical_or.reduce(bad, axis=1)
        if not even_off:
            bad = bad & self.case.energised(self.name)
        columns = self.table.columns()
        for row in np.flatnonzero(bad).tolist():
            cells = {name: values[row] for name, values in columns.items() if "{" + name in problem}
            self.faults.append(f"{self.case.label(self.name, row)}: {problem.format_map(cells)}")

    def one_of(self, name: str, codes: type[IntEnum]) -> None:
        values = getattr(self.table, name)
        first, last = int(min(codes)), int(max(codes))
        self.refuse((values < first) | (values > last), f"{name} must be {first} to {last}, not {{{name}}}")

    def same_shape(self, first: str, second: str) -> bool:
        widths = getattr(self.table, first).shape[1], getattr(self.table, second).shape[1]
        if widths[0] != widths[1]:
            self.faults.append(f"{self.name}: {first} has {widths[0]} columns but {second} has {widths[1]}")
        return bool(widths[0] == widths[1])


def _common(rows: _Rows) -> None:
    for end in _ENDS.get(rows.name, ()):
        unknown = rows.case.bus_rows(getattr(rows.table, end)) < 0
        rows.refuse(unknown, f"there is no bus {{{end}}}", even_off=True)
    for name in _FINITE[rows.name]:
        finite = np.isfinite(getattr(rows.table, name))
        if np.count_nonzero(finite) < finite.size:
            rows.refuse(~finite, f"{name} must be finite, not {{{name}}}")
    for low_name, high_name in _RANGES.get(rows.name, ()):
        low, high = getattr(rows.table, low_name), getattr(rows.table, high_name)
        if np.count_nonzero(high - low >= 0) < len(low):  # NaN too, where both are infinite on one side
            rows.refuse(low > high, f"{low_name} {{{low_name}:g}} is above {high_name} {{{high_name}:g}}")
            rows.refuse(~(low < np.inf), f"{low_name} cannot be {{{low_name}}}")
            rows.refuse(~(high > -np.inf), f"{high_name} cannot be {{{high_name}}}")


def _buses(rows: _Rows) -> None:
    bus = rows.case.bus
    repeated = rows.case.bus_rows(bus.id) != np.arange(len(bus))
    rows.refuse(repeated, "more than one bus has this id", even_off=True)
    rows.refuse(bus.vm_max_pu <= 0, "vm_max_pu must be above 0, not {vm_max_pu:g}")
    rows.one_of("kind", BusKind)


def _generators(rows: _Rows) -> None:
    gen = rows.case.gen
    rows.refuse(np.isinf(gen.q_per_p), "q_per_p cannot be {q_per_p}")
    if np.count_nonzero(gen.regulated_bus):
        unknown = (gen.regulated_bus != 0) & (rows.case.bus_rows(gen.regulated_bus) < 0)
        rows.refuse(unknown, "it regulates bus {regulated_bus}, and there is no such bus")
    _curve(rows, "q_cost_points_mvar", "q_cost_points_per_h", "reactive cost curve")


def _active_cost(rows: _Rows) -> None:
    _curve(rows, "cost_points_mw", "cost_points_per_h", "cost curve")


def _curve(rows: _Rows, points_name: str, costs_name: str, curve: str) -> None:
    points, costs = getattr(rows.table, points_name), getattr(rows.table, costs_name)
    if not rows.same_shape(points_name, costs_name) or not points.shape[1]:
        return
    given = np.isfinite(points)
    broken = (np.isnan(points) == given) | (np.isnan(costs) != ~given) | np.isinf(costs)
    broken[:, 1:] |= given[:, 1:] & ~given[:, :-1]
    rows.refuse(broken, f"its {curve} has a point that is not a pair of finite numbers")

    width = np.diff(points)
    backwards = (width < 0) | ((width == 0) & (np.diff(costs) != 0))
    rows.refuse(backwards, f"the points of its {curve} must come in order of rising output")
    sound = ~(broken.any(axis=1) | backwards.any(axis=1))
    rows.refuse(sound & given[:, 0] & ~(width > 0).any(axis=1), f"its {curve} needs two distinct points")

    slope = slopes(points, costs)
    dented = sound & (slope < np.fmax.accumulate(slope, axis=1)).any(axis=1)
    if dented.any():
        dented[dented] = _dent(points[dented], costs[dented]) > CONVEXITY_TOLERANCE
        rows.refuse(dented, f"its {curve} is not convex: a segment is less steep than one before it")


def _dent(points: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The relative error made by solving each curve as the maximum of its segments' lines."""
    solved = np.column_stack([curve_per_h(output, points, costs) for output in points.T])
    return np.nanmax(solved - costs, axis=1) / np.nanmax(np.abs(costs), axis=1)


def _two_ends(rows: _Rows) -> None:
    rows.refuse(rows.table.from_bus == rows.table.to_bus, "it joins a bus to itself")


def _branches(rows: _Rows) -> None:
    branch = rows.case.branch
    rows.refuse((branch.x_pu == 0) & (branch.r_pu == 0), "its impedance is zero")
    rows.refuse(branch.ratio <= 0, "ratio must be above 0, not {ratio:g}")
    rows.refuse(~(branch.rate_mva >= 0), "rate_mva must be 0 (unlimited) or more, not {rate_mva:g}")


def _tap_steps(rows: _Rows) -> None:
    branch = rows.case.branch
    if not np.count_nonzero(moves := branch.control != int(Control.NONE)):
        return
    low, high = branch.setting_min, branch.setting_max
    rows.one_of("control", Control)
    span = "{setting_min:g} to {setting_max:g}"
    rows.refuse(moves & ~np.isfinite(high - low), f"an adjustable setting needs a finite range, not {span}")
    rows.refuse(moves & (low > high), "setting_min {setting_min:g} is above setting_max {setting_max:g}")
    rows.refuse((branch.control == Control.RATIO) & (low <= 0), f"its ratios must be above 0, not {span}")
    rows.refuse(moves & (branch.positions < 0), "positions must be 0 (continuous) or more, not {positions}")
    rows.refuse(moves & (branch.positions == 1) & (low < high), f"one position cannot span {span}")


def _corrections(rows: _Rows) -> None:
    index, tables = rows.case.branch.correction, rows.case.correction
    if not np.count_nonzero(index != -1):
        return
    missing = (index < -1) | (index >= len(tables))
    rows.refuse(missing, "there is no impedance correction table in row {correction}")
    own = _Rows(rows.case, "correction", rows.faults)
    has_imag = tables.factor_imag.shape[1] > 0
    if not own.same_shape("at", "factor_real") or (has_imag and not own.same_shape("at", "factor_imag")):
        return
    given = ~np.isnan(tables.at)
    factor = np.hypot(tables.factor_real, np.nan_to_num(tables.factor_imag, posinf=np.inf) if has_imag else 0)
    usable = np.isfinite(tables.at) & np.isfinite(factor) & (factor > 0)
    bad = ~given.any(axis=1) | (given & ~usable).any(axis=1)
    bad |= (given[:, 1:] & ~(np.diff(tables.at) >= 0)).any(axis=1)
    problem = "its impedance correction needs points in rising order, with finite factors other than 0"
    rows.refuse(np.isin(index, np.flatnonzero(bad)), problem)


def _shunt_steps(rows: _Rows) -> None:
    steps = rows.case.switched_shunt.block_steps
    rows.one_of("mode", ShuntMode)
    rows.same_shape("block_steps", "block_mvar")
    rows.refuse(
        (steps < 0) | (steps > MOST_STEPS), f"a block has 0 to {MOST_STEPS} steps, not {{block_steps}}"
    )


_RULES = {
    "bus": [_buses],
    "gen": [_generators, _active_cost],
    "branch": [_two_ends, _branches, _tap_steps, _corrections],
    "load": [],
    "shunt": [],
    "switched_shunt": [_shunt_steps],
    "dc_line": [_two_ends, _active_cost],
}
