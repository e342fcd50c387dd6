"""MATPOWER change tables as lists of outages. A label with one change that is no outage is refused whole."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from gridstep.io.matpower.changes import change_matrix
from gridstep.io.matpower.columns import CONSTANTS, NONE
from gridstep.model.case import Case
from gridstep.model.contingency import Outage, Refusal

_TARGETS = {  # table code: our table, its status column, the value there that means out, rows are areas
    CONSTANTS[f"CT_T{area}{code}"]: (table, CONSTANTS[column], off, bool(area))
    for area in ("", "AREA")
    for code, table, column, off in [
        ("BUS", "bus", "BUS_TYPE", NONE),
        ("GEN", "gen", "GEN_STATUS", 0),
        ("BRCH", "branch", "BR_STATUS", 0),
    ]
}


class _UnusableError(Exception):
    pass


def read_outage_table(path: Path, text: str, case: Case) -> list[Outage | Refusal]:
    """One entry for each label, in the order in which they first appear."""
    table, line = change_matrix(path, text)
    changes: dict[str, list[int]] = defaultdict(list)
    for row, label in enumerate(table[:, 0].tolist()):
        changes[f"{label:.15g}"].append(row)

    entries: list[Outage | Refusal] = []
    for label, rows in changes.items():
        out: dict[str, list[int]] = defaultdict(list)
        try:
            for row in rows:
                kind, elements = _elements(case, *table[row, 2:].tolist())
                out[kind] += elements
            entries.append(Outage(label, **out))
        except _UnusableError as error:
            entries.append(Refusal(label, str(error), line(row=row) or 0))
    return entries


def _elements(
    case: Case, code: float, row: float, column: float, how: float, value: float
) -> tuple[str, list[int]]:
    """The table, and the rows of it, that one change takes out of service."""
    table, status, off, by_area = _TARGETS.get(code, ("", None, None, False))  # type: ignore[call-overload]
    sets_value = how == CONSTANTS["CT_REP"] or (how == CONSTANTS["CT_REL"] and value == 0)
    if not (column == status and sets_value and value == off):
        raise _UnusableError(
            "only a change that takes a branch, generator or bus out of service is understood"
        )
    count = len(getattr(case, table))
    if by_area:
        if not len(rows := np.flatnonzero(_in_area(case, table, row))):
            raise _UnusableError(f"the case has no {table} in area {row:g}")
        return table, rows.tolist()
    if not (row.is_integer() and 0 <= row <= count):
        raise _UnusableError(f"the case has no {table} row {row:g}; it has {count}")
    return table, [int(row) - 1] if row else list(range(count))


def _in_area(case: Case, table: str, area: float) -> np.ndarray:
    """A branch belongs to the areas of both its ends."""
    ends = {"bus": ["id"], "gen": ["bus"], "branch": ["from_bus", "to_bus"]}[table]
    buses = [case.bus_rows(getattr(getattr(case, table), end)) for end in ends]
    return (case.bus.area[np.array(buses)] == area).any(axis=0)
