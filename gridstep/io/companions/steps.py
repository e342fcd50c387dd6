"""Steps for devices that a case does not declare adjustable: from a shorthand, a CSV table or a list."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io import as_path, read
from gridstep.io.companions.spreadsheet import Row, parse_sheet
from gridstep.io.text import read_text
from gridstep.model.case import Case, Control, ShuntMode, Shunts, SwitchedShunts
from gridstep.model.check.validation import MOST_STEPS
from gridstep.model.errors import FileError, OptionError
from gridstep.model.locks import branches_between, shunts_at

_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+))"
_SHORTHAND = re.compile(
    rf"\s*(?:(?:every transformer|all transformers)[,:]?\s*)?{_NUMBER}\s*(?::|to)\s*{_NUMBER}\s*(?::|in)\s*"
    r"(\d{1,9})(?:\s*positions)?\s*",
    re.IGNORECASE,
)
_REQUIRED = ("kind", "bus", "min", "max", "positions")
_COLUMNS = (*_REQUIRED, "to_bus", "id", "present", "name", "note")
_ALIASES = {"from_bus": "bus", "circuit": "id", "ckt": "id", "type": "kind"}
_CONTROLS = {"tap": Control.RATIO, "shifter": Control.SHIFT}

Steps = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


def with_steps(case: Any, steps: Steps) -> Case:
    """A new case in which more devices are adjustable. `case` is anything that `read` takes.

    `steps` is "0.9:1.1:21", for the ratio of every transformer from 0.9 to 1.1 in 21 positions; or a CSV
    file, or a list of dicts, with a row for each device:

    kind               "tap", "shifter" or "shunt"
    bus, to_bus, id    which one; a transformer without an id stands for all of its circuits
    min, max           of the ratio, of the shift in degrees, or of the MVAr
    positions          how many, evenly spaced; 0: continuous
    present            for a new shunt, the MVAr of the bus's fixed shunt that are its steps now closed
    """
    case = read(case)
    if isinstance(steps, str) and (found := _SHORTHAND.fullmatch(steps)):
        return _every_transformer(case, float(found[1]), float(found[2]), int(found[3]))
    if isinstance(steps, str) and ":" in steps[2:] and not as_path(steps, "steps").exists():
        raise OptionError(f"steps must be a file, or MIN:MAX:POSITIONS as in 0.9:1.1:21; got {steps[:60]!r}")
    rows = _listed(steps) if isinstance(steps, list | tuple) else _filed(as_path(steps, "steps, if no list,"))
    try:
        if unknown := [row for row in rows if row.text("kind").lower() not in (*_CONTROLS, "shunt")]:
            raise unknown[0].error(
                f"kind must be tap, shifter or shunt, not {unknown[0].text('kind')[:40]!r}"
            )
        case = _with_transformers(case, [row for row in rows if row.text("kind").lower() in _CONTROLS])
        return _with_shunts(case, [row for row in rows if row.text("kind").lower() == "shunt"])
    except FileError as error:
        if isinstance(steps, list | tuple):
            raise OptionError(f"steps[{error.line}]: {error.cause}") from None
        raise


def _filed(path: Path) -> list[Row]:
    sheet = parse_sheet(path, read_text(path)[0], _REQUIRED, _ALIASES)
    if unknown := [name for name in sheet.columns if name not in _COLUMNS]:
        cause = f"there is no column {unknown[0][:40]!r}; the columns are {', '.join(_COLUMNS)}"
        raise FileError(path, cause, sheet.header_line)
    if not sheet.rows:
        raise FileError(path, "the table declares no device")
    return sheet.rows


def _listed(steps: Sequence[Any]) -> list[Row]:
    rows = []
    for k, each in enumerate(steps):
        if not isinstance(each, Mapping) or {_ALIASES.get(name, name) for name in each} - set(_COLUMNS):
            raise OptionError(f"steps[{k}] must be a dict with keys among {', '.join(_COLUMNS)}")
        cells = {str(_ALIASES.get(name, name)): str(cell) for name, cell in each.items() if cell is not None}
        rows.append(Row("steps", k, cells, "."))
    return rows


def _fault(low: float, high: float, positions: int, is_ratio: bool) -> str | None:
    if low > high or (is_ratio and low <= 0):
        return f"{low:g} to {high:g} is no range{' of ratios' * is_ratio}"
    if not 0 <= positions <= MOST_STEPS or (positions == 1 and low < high):
        return f"positions must be 0 (continuous), or from 2 to {MOST_STEPS}; got {positions}"
    return None


def _range(row: Row, is_ratio: bool) -> tuple[float, float, int]:
    grid = row.number("min"), row.number("max"), row.whole("positions")
    if fault := _fault(*grid, is_ratio):
        raise row.error(fault)
    return grid


def _every_transformer(case: Case, low: float, high: float, positions: int) -> Case:
    """Those that are adjustable phase shifters stay so."""
    if fault := _fault(low, high, positions, is_ratio=True):
        raise OptionError(f"steps: {fault}")
    branch, taps = case.branch, np.zeros(len(case.branch), bool)
    taps[branch.transformers] = branch.control[branch.transformers] != Control.SHIFT
    if not taps.any():
        raise OptionError("steps: the case has no transformer whose ratio could move")
    declared = zip(_DECLARED, (Control.RATIO, low, high, positions, 1), strict=True)
    return case.replace(
        branch=branch.replace(**{name: np.where(taps, new, getattr(branch, name)) for name, new in declared})
    )


_DECLARED = "control", "setting_min", "setting_max", "positions", "first_position"


def _with_transformers(case: Case, rows: list[Row]) -> Case:
    columns = {name: getattr(case.branch, name).copy() for name in _DECLARED}
    seen = np.zeros(len(case.branch), bool)
    for row in rows:
        control, start = _CONTROLS[row.text("kind").lower()], row.whole("bus")
        named = np.flatnonzero(branches_between(case, start, row.whole("to_bus"), row.text("id")))
        if not len(named):
            circuit = f" circuit {row.text('id')[:40]}" * bool(row.text("id"))
            raise row.error(f"the case has no branch {start}-{row.whole('to_bus')}{circuit}")
        if len(turned := named[case.branch.from_bus[named] != start]):
            label = case.label("branch", turned[0])
            raise row.error(
                f"the case has this as {label}; a setting is at the from end, so name it that way"
            )
        if seen[named].any():
            raise row.error(f"{case.label('branch', named[seen[named]][0])} is declared twice")
        if row.text("present"):
            raise row.error("present is for shunts; a transformer's setting is the case's")
        seen[named] = True
        for name, value in zip(_DECLARED, (control, *_range(row, control == Control.RATIO), 1), strict=True):
            columns[name][named] = value
    return case.replace(branch=case.branch.replace(**columns))


def _with_shunts(case: Case, rows: list[Row]) -> Case:
    """A switched shunt that the case has gets new blocks and keeps its row. Any other is added."""
    if not rows:
        return case
    old, order, taken = case.switched_shunt, list(range(len(case.switched_shunt))), []
    banks: dict[tuple[int, str], tuple[Any, ...]] = {}
    for row in rows:
        bus, own_id, present = row.whole("bus"), row.text("id") or "1", row.number("present", 0.0)
        if case.bus_rows(bus) < 0:
            raise row.error(f"the case has no bus {bus}")
        if (bus, own_id) in banks:
            raise row.error(f"switched shunt {own_id[:40]} at bus {bus} is declared twice")
        place, on = len(old) + len(banks), True
        if len(known := np.flatnonzero(shunts_at(case, bus, own_id))):
            if row.text("present"):
                raise row.error("present is for new shunts; this one's setting is the case's")
            order[known[0]], present, on = place, old.b_mvar[known[0]], old.in_service[known[0]]
        else:
            order.append(place)
            taken += [(row, bus, present)] * bool(present)
        banks[bus, own_id] = bus, own_id, on, present, *_blocks(row)
    names = "bus", "id", "in_service", "b_mvar", "mode", "block_steps", "block_mvar"
    new = SwitchedShunts(**dict(zip(names, zip(*banks.values(), strict=True), strict=True)))
    return case.replace(switched_shunt=old.extend(new).take(order), shunt=_less(case.shunt, taken))


def _blocks(row: Row) -> tuple[ShuntMode, list[int], list[float]]:
    """Equal steps as a block of reactors and a block of capacitors."""
    low, high, positions = _range(row, is_ratio=False)
    if not low <= 0 <= high or low == high:
        raise row.error(f"a shunt's range must reach from or through 0 MVAr, unlike {low:g} to {high:g}")
    if not positions:
        return ShuntMode.CONTINUOUS, [1, 1], [low, high]
    step = (high - low) / (positions - 1)
    if abs(low / step - round(low / step)) > 1e-6:
        raise row.error(f"0 MVAr, with all steps open, is not among {positions} from {low:g} to {high:g}")
    blocks = [(round(abs(end) / step), step * np.sign(end)) for end in (low, high) if end]
    return ShuntMode.ORDERED, [steps for steps, _ in blocks], [mvar for _, mvar in blocks]


def _less(shunt: Shunts, taken: list[tuple[Row, int, float]]) -> Shunts:
    """The fixed shunts without the MVAr that have become steps, so that the grid's state is as it was."""
    b_mvar = shunt.b_mvar.copy()
    for row, bus, mvar in taken:
        if not len(fixed := np.flatnonzero((shunt.bus == bus) & shunt.in_service)):
            raise row.error(f"bus {bus} has no fixed shunt of which {mvar:g} MVAr could be steps")
        b_mvar[fixed[0]] -= mvar
    return shunt.replace(b_mvar=b_mvar)
