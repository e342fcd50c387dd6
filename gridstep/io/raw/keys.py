"""The keys of RAW records: buses that must exist, and elements that must be listed once."""

import numpy as np

from gridstep.io.raw.records import Records
from gridstep.model.case import Case

_NAMED = 3  # elements that a warning names


def bus_ids(grid: Case, records: Records, field: str = "I", used: np.ndarray | bool = True) -> np.ndarray:
    """The buses that a field names. Its sign marks a metered end, which changes nothing."""
    ids = np.abs(records[field])
    records.refuse((grid.bus_rows(ids) < 0) & used, lambda row: f"there is no bus {ids[row]} in the bus data")
    return ids


def refuse_repeats(records: Records, *key: np.ndarray) -> None:
    """PSS/E would let a second record with the same key overwrite the first, which is seldom meant."""
    order = np.lexsort(key)
    same = np.logical_and.reduce([column[order[1:]] == column[order[:-1]] for column in key])
    earlier = np.full(len(records), -1)
    earlier[order[1:][same]] = records.at[order[:-1][same]]
    records.refuse(earlier >= 0, lambda row: f"the same {records.kind} is already on line {earlier[row] + 1}")


def on_lines(at: np.ndarray) -> str:
    """Where some records are, for a warning: "line 7", or "lines 7, 9, 12 and 40 more"."""
    lines = np.unique(at) + 1
    more = f" and {len(lines) - _NAMED} more" if len(lines) > _NAMED else ""
    return f"line{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:_NAMED]))}{more}"
