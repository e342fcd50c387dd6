"""Generator costs from a file of their own: a CSV table, or the case.json of GO Challenge 2."""

import re
from pathlib import Path

import numpy as np

from gridstep.io.companions.go2 import with_go2_costs
from gridstep.io.companions.spreadsheet import Row, Sheet, parse_sheet
from gridstep.io.companions.unit_costs import UnitCost, with_unit_costs
from gridstep.io.text import read_text, suffix_of
from gridstep.model.case import Case
from gridstep.model.errors import FileError

MAX_DEGREE = 20

_ALIASES = {
    **dict.fromkeys(("bus_number", "bus_id", "bus_no", "bus_num", "gen_bus"), "bus"),
    **dict.fromkeys(("gen_id", "unit", "unit_id", "machine_id", "generator_id"), "id"),
    "constant": "c0",
    "linear": "c1",
    "quadratic": "c2",
    "cubic": "c3",
}
_COST_COLUMN = re.compile(r"(c|p|f|cost|mw)_?(\d{1,4})(?:_mw|_per_h)?")
_KINDS = {"c": "c", "p": "p", "mw": "p", "f": "f", "cost": "f"}
_LABELS = re.compile(r"(?:.*_)?(?:name|note|notes|comment|comments|fuel|type|area|zone|owner|index)")
_FOREIGN_UNIT = re.compile(r"\b(?:[kg]w|p\.?u|k\$|m?mbtu|gj)", re.IGNORECASE)


def with_costs(case: Case, path: Path) -> Case:
    """The case with its generators' active-power costs replaced by those in a file."""
    return priced(case, path, read_text(path)[0])


def is_go2(path: Path, text: str) -> bool:
    return suffix_of(path) == ".json" or text[:1000].lstrip().startswith("{")


def priced(case: Case, path: Path, text: str) -> Case:
    """`with_costs`, for a file already read."""
    if is_go2(path, text):
        return with_go2_costs(case, path, text)
    sheet = parse_sheet(path, text, ["bus"], _ALIASES)
    columns, ignored = _cost_columns(path, sheet)
    case = with_unit_costs(case, path, [_unit_cost(row, columns) for row in sheet])
    notes = [f"{path.name}: these columns are not used: {', '.join(ignored)}"] if ignored else []
    if gaps := [
        row.line for row in sheet if len({bool(row.text(name)) for name in columns["c"].values()}) > 1
    ]:
        more = f" and {len(gaps) - 1} more" if len(gaps) > 1 else ""
        notes.append(f"{path.name}: empty coefficients count as 0 (line {gaps[0]}{more})")
    return case.replace(warnings=(*case.warnings, *notes))


def _cost_columns(path: Path, sheet: Sheet) -> tuple[dict[str, dict[int, str]], list[str]]:
    """The coefficients (c), points in MW (p) and their costs (f) by number, and the unknown columns."""
    columns: dict[str, dict[int, str]] = {"c": {}, "p": {}, "f": {}}
    ignored = []
    for name in sheet.columns:
        if found := _COST_COLUMN.fullmatch(name):
            if columns[_KINDS[found[1]]].setdefault(int(found[2]), name) != name:
                raise FileError(path, f"the column {name} repeats another", sheet.header_line)
            if _FOREIGN_UNIT.search(unit := sheet.units.get(name, "")):
                raise FileError(path, f"the column {name} is in {unit}; give MW and $/h", sheet.header_line)
        elif name not in ("bus", "id") and not _LABELS.fullmatch(name):
            ignored.append(name)
    if not any(columns.values()):
        wanted = "c0, c1, c2, ... (c1 in $/MWh), or p1, f1, p2, f2, ... (MW and $/h)"
        raise FileError(path, f"there are no cost columns; name them {wanted}", sheet.header_line)
    if odd := columns["p"].keys() ^ columns["f"].keys():
        raise FileError(
            path, f"the columns p{min(odd)} and f{min(odd)} must come as a pair", sheet.header_line
        )
    if max(columns["c"], default=0) > MAX_DEGREE:
        raise FileError(path, f"a polynomial's degree may be {MAX_DEGREE} at most", sheet.header_line)
    return columns, ignored


def _unit_cost(row: Row, columns: dict[str, dict[int, str]]) -> UnitCost:
    bus, unit = row.whole("bus"), row.text("id")
    given = {power: row.number(name) for power, name in columns["c"].items() if row.text(name)}
    pairs = [(columns["p"][k], columns["f"][k]) for k in sorted(columns["p"])]
    points = [(row.number(p), row.number(f)) for p, f in pairs if row.text(p) or row.text(f)]
    if len(points) == 1:
        raise row.error("a cost curve needs at least two points")
    mw, per_h = np.reshape(points, (-1, 2)).T
    if (np.diff(mw) <= 0).any():
        raise row.error("the MW of the points must increase from left to right")
    if len(row.cells) < len({*row.cells, *columns["c"].values()}) and not points:
        raise row.error("the row ends before its last coefficient: it seems to be cut short")
    polynomial = [given.get(power, 0.0) for power in range(max(given, default=-1) + 1)]
    return UnitCost(bus, unit, polynomial, mw.tolist(), per_h.tolist(), row.line)
