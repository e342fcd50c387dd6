"""Costs that a file lists by bus and id, matched to the generators of a case."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridstep.model.case import Case
from gridstep.model.errors import FileError

_NAMED = 5  # units that an error names
_SPREADSHEET_NUMBER = re.compile(r"0*(\d+?)(?:[.,]0+)?")


class UnitCost(NamedTuple):
    """A polynomial, lowest power first, plus a curve. With neither, the unit is listed but has no cost."""

    bus: int
    id: str  # empty: the only unit at the bus
    polynomial: Sequence[float]
    points_mw: Sequence[float] = ()
    points_per_h: Sequence[float] = ()
    line: int | None = None


def with_unit_costs(case: Case, path: Path, costs: list[UnitCost]) -> Case:
    """Every cost must have its unit, and every running unit its cost."""
    by_row: dict[int, UnitCost] = {}
    for row, cost in zip(unit_rows(case, path, costs), costs, strict=True):
        if row in by_row:
            earlier = f", on line {by_row[row].line}" if cost.line else ""
            raise FileError(path, f"{case.label('gen', row)} already has a cost{earlier}", cost.line)
        by_row[row] = cost
    listed = [by_row.get(row, UnitCost(0, "", ())) for row in range(len(case.gen))]
    has_cost = np.array([bool(cost.polynomial or cost.points_mw) for cost in listed], bool)
    missing = np.flatnonzero(case.energised("gen") & ~case.gen.is_converter & ~has_cost)
    if len(missing):
        names = ", ".join(case.label("gen", row) for row in missing[:_NAMED])
        more = f" and {len(missing) - _NAMED} more" if len(missing) > _NAMED else ""
        raise FileError(path, f"there is no cost for {names}{more}, in service", listed[missing[0]].line)
    gen = case.gen.replace(
        cost=[cost.polynomial for cost in listed],
        cost_points_mw=[cost.points_mw for cost in listed],
        cost_points_per_h=[cost.points_per_h for cost in listed],
    )
    return case.replace(gen=gen)


def unit_rows(case: Case, path: Path, costs: list[UnitCost]) -> list[int]:
    """The row of the generator that each cost names."""
    at_bus: dict[int, dict[str, int]] = defaultdict(dict)
    for row in np.flatnonzero(~case.gen.is_converter).tolist():
        at_bus[int(case.gen.bus[row])][str(case.gen.id[row])] = row
    return [_unit_row(at_bus[cost.bus], path, cost) for cost in costs]


def _unit_row(units: dict[str, int], path: Path, cost: UnitCost) -> int:
    if cost.id in units:
        return units[cost.id]
    alike = [row for name, row in units.items() if not cost.id or _plain(name) == _plain(cost.id)]
    if len(alike) == 1:
        return alike[0]
    if not units:
        cause = f"there is a cost for gen {cost.id or '1'} at bus {cost.bus}, where the case has no generator"
    elif cost.id:
        cause = f"the case has no gen {cost.id[:40]} at bus {cost.bus}; the ids there are {', '.join(units)}"
    else:
        cause = f"bus {cost.bus} has several generators, so the id is needed: {', '.join(units)}"
    raise FileError(path, cause, cost.line)


def _plain(unit: str) -> str:
    """An id apart from what a spreadsheet does to it: 01 and 1.0 become 1."""
    number = _SPREADSHEET_NUMBER.fullmatch(unit[:40])
    return number[1] if number else unit.upper()
