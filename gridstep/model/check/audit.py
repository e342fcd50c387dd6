"""A result laid beside its case, and the record of what is wrong with it."""

import math

import numpy as np

from gridstep.model.case import Case
from gridstep.model.check.physics import branch_power, load_power
from gridstep.model.check.verification import Violation
from gridstep.model.result import Result

_IDS = {
    "bus": ("id",),
    "gen": ("bus", "id"),
    "branch": ("from_bus", "to_bus", "circuit"),
    "transformer": ("from_bus", "to_bus", "circuit"),
    "switched_shunt": ("bus", "id"),
    "dc_line": ("from_bus", "to_bus", "id"),
}


def mismatched_rows(case: Case, result: Result, transformers: np.ndarray) -> list[Violation]:
    """One violation for each table of the result whose rows are not the case's."""
    found = []
    for name, columns in _IDS.items():
        own, rows = ("branch", transformers) if name == "transformer" else (name, None)
        stated, reported = getattr(case, own), getattr(result, name)
        count = len(stated if rows is None else rows)
        if count != len(reported):
            found.append(f"the result has {len(reported)} {name} rows and the case has {count}")
            continue
        for column in columns if count else ():
            ids, given = getattr(stated, column), getattr(reported, column)
            if ids is not given and (differs := (ids if rows is None else ids[rows]) != given).any():
                row = int(differs.argmax())
                label = case.label(own, row if rows is None else rows[row])
                found.append(f"{name} row {row + 1} of the result is not {label}")
                break
    return [Violation("wrong case", text, math.inf, "", ok=False) for text in found]


class Audit:
    """The point of a result, with its flows and loads worked out from the case. Powers are in MW and MVAr."""

    def __init__(self, case: Case, result: Result, transformers: np.ndarray, tol: float) -> None:
        self.case, self.result, self.transformers, self.tol = case, result, transformers, tol
        self.violations: list[Violation] = []
        self.vm = result.bus.vm_pu
        self.live = case.bus.in_service & (self.vm != 0)
        self.dead = case.bus.in_service & ~self.live
        self.gen_on, self.branch_on = case.energised("gen"), case.energised("branch")
        self.from_row = case.bus_rows(case.branch.from_bus)
        self.to_row = case.bus_rows(case.branch.to_bus)
        self.branch_live = self.branch_on & self.live[self.from_row] if self.dead.any() else self.branch_on
        self.s_from, self.s_to = self._flows()
        self.load_mw, self.load_mvar = self._loads()

    def _flows(self) -> tuple[np.ndarray, np.ndarray]:
        case, settings = self.case, self.result.transformer
        ratio, shift_deg = np.ones(len(case.branch)), np.zeros(len(case.branch))
        ratio[self.transformers], shift_deg[self.transformers] = settings.ratio, settings.shift_deg
        angle, voltage = np.radians(self.result.bus.va_deg), np.empty(len(case.bus), complex)
        voltage.real, voltage.imag = self.vm * np.cos(angle), self.vm * np.sin(angle)
        ends = branch_power(case, voltage[self.from_row], voltage[self.to_row], ratio, shift_deg)
        off = np.flatnonzero(~self.branch_live)
        for power in ends:
            power *= case.base_mva
            power[off] = 0
        return ends

    def _loads(self) -> tuple[np.ndarray, np.ndarray]:
        """The load at each bus. A dead bus counts it at 1 pu, so that none vanishes with the voltage."""
        rows, on = self.case.bus_rows(self.case.load.bus), self.case.energised("load")
        p_mw, q_mvar = load_power(self.case, np.where(self.dead, 1.0, self.vm)[rows])
        return self.at_buses(rows, p_mw, on), self.at_buses(rows, q_mvar, on)

    def at_buses(self, rows: np.ndarray, values: np.ndarray, on: np.ndarray | None = None) -> np.ndarray:
        """The sum at each bus of the values of the elements that are on."""
        weights = values if on is None else np.where(on, values, 0.0)
        return np.bincount(rows, weights, len(self.vm)).astype(float, copy=False)

    def branch_use(self, is_current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a rating limits at each end: MVA, or current as MVA at 1 pu."""
        at_from, at_to = np.abs(self.s_from), np.abs(self.s_to)
        if np.count_nonzero(is_current):
            np.divide(at_from, self.vm[self.from_row], out=at_from, where=is_current & self.branch_live)
            np.divide(at_to, self.vm[self.to_row], out=at_to, where=is_current & self.branch_live)
        return at_from, at_to

    def note(
        self,
        kind: str,
        table: str,
        excess: np.ndarray,
        unit: str,
        where: np.ndarray | None = None,
        tol: float | None = None,
    ) -> None:
        """Record the largest excess among the rows that `where` selects. A NaN is the largest of all."""
        if where is not None and np.count_nonzero(where) < len(where):
            excess = np.where(where, excess, 0.0)
        if not len(excess) or (worst := float(excess[row := int(excess.argmax())])) <= 0:
            return
        if table == "transformer":
            table, row = "branch", int(self.transformers[row])
        per_unit = {"": 1.0, "pu": 1.0, "%": 100.0, "deg": math.degrees(1)}.get(unit, self.case.base_mva)
        amount = f"{worst:.3g} {unit}" if unit else ""
        self.record(kind, self.case.label(table, row), worst / per_unit, amount, tol)

    def record(self, kind: str, element: str, size: float, amount: str, tol: float | None = None) -> None:
        size = math.inf if math.isnan(size) else size
        ok = size <= (self.tol if tol is None else tol)
        self.violations.append(Violation(kind, element, size, amount, ok))


def outside(value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """How far each value lies beyond its range; negative inside it."""
    return np.maximum(low - value, value - high)
