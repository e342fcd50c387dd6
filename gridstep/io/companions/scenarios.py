"""Scenarios as users give them, brought to one form: for each label, a list of edits or a whole case."""

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io import as_path
from gridstep.io.companions.spreadsheet import Row, parse_sheet
from gridstep.io.matpower.changes import read_change_table
from gridstep.io.text import read_text, suffix_of
from gridstep.model.case import Case
from gridstep.model.edits import ALIASES, LOAD_KEYS, SELECTORS, TABLES, settable
from gridstep.model.errors import FileError, OptionError

Scenario = list[dict[str, Any]] | Case  # an edit is what `model.edits.applied` takes

_LABELS = ("scenario", "label", "hour")
_REMARKS = ("note", "notes", "comment", "comments")
_TEXTS = ("table", "id", "circuit", "name")
_TRUTHS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


def read_scenarios(case: Case, source: Any) -> dict[str, Scenario]:
    """From a CSV file, a MATPOWER change table, a DataFrame, a list, or a dict by label."""
    if isinstance(source, str | os.PathLike):
        path = as_path(source, "scenarios")
        text, _ = read_text(path)
        return dict((read_change_table if suffix_of(path) == ".m" else _from_sheet)(case, path, text))
    if hasattr(source, "iterrows"):
        source = _from_frame(source)
    if not isinstance(source, Iterable):
        raise OptionError(f"scenarios must be a file, a table, a list or a dict; got {type(source).__name__}")
    pairs = list(source.items() if hasattr(source, "items") else enumerate(source, 1))
    if isinstance(source, Mapping) and (keys := source.keys() & {"table", *LOAD_KEYS}):
        raise OptionError(f"a dict of scenarios is keyed by their labels, but this has the key {min(keys)!r}")
    scenarios = {str(label): _scenario(label, given) for label, given in pairs}
    if len(scenarios) < len(pairs):
        raise OptionError("two scenarios have the same label")
    if not scenarios:
        raise OptionError("there are no scenarios")
    return scenarios


def _scenario(label: object, given: Any) -> Scenario:
    if isinstance(given, Case):
        return given
    if isinstance(given, Real | np.ndarray):
        return [{"load_scale": given}]
    edits = [given] if isinstance(given, Mapping) else given
    if not isinstance(edits, list | tuple) or not all(isinstance(edit, Mapping) for edit in edits):
        kinds = "a load factor, a dict of changes, a list of those, or a Case"
        raise OptionError(f"scenario {label} must be {kinds}; got {type(given).__name__}")
    return [{str(key): _plain(value) for key, value in edit.items()} for edit in edits]


def _plain(value: Any) -> Any:
    """A pandas column as an array, which a journal can take the fingerprint of."""
    if hasattr(value, "to_numpy"):
        return np.array(value.tolist())
    return value


def _from_frame(frame: Any) -> dict[str, list[dict[str, Any]]]:
    """A DataFrame with the columns of the CSV form. Without a column of labels, its index gives them."""
    named = next((name for name in _LABELS if name in frame.columns), None)
    labels = frame.index if named is None else frame[named]
    frame = frame.drop(columns=[named, *_REMARKS], errors="ignore")
    scenarios: dict[str, list[dict[str, Any]]] = {}
    for label, cells, given in zip(labels, frame.to_numpy(object), frame.notna().to_numpy(), strict=True):
        scenarios.setdefault(str(label), []).append(
            dict(zip(frame.columns[given], cells[given], strict=True))
        )
    return scenarios


def _from_sheet(case: Case, path: Path, text: str) -> dict[str, list[dict[str, Any]]]:
    sheet = parse_sheet(path, text, ["scenario"], dict.fromkeys(_LABELS, "scenario"))
    known = {"table", *SELECTORS, *ALIASES, *LOAD_KEYS, *(name for t in TABLES for name in settable(case, t))}
    columns = [name for name in sheet.columns if name not in ("scenario", *_REMARKS)]
    if unknown := [name for name in columns if name not in known]:
        cause = (
            f"the column {unknown[0]} is not {', '.join(LOAD_KEYS)}, table, a selector or a column of a case"
        )
        raise FileError(path, cause, sheet.header_line)
    scenarios: dict[str, list[dict[str, Any]]] = {}
    for row in sheet:
        if not (label := row.text("scenario")):
            raise row.error("the column scenario is empty")
        scenarios.setdefault(label, []).append({name: _cell(row, name) for name in columns if row.text(name)})
    if not scenarios:
        raise FileError(path, "there are no scenarios below the header", sheet.header_line)
    return scenarios


def _cell(row: Row, name: str) -> str | float:
    text = row.text(name)
    if name in _TEXTS:
        return text.lower() if name == "table" else text
    if ALIASES.get(name, name) in SELECTORS:
        return row.whole(name)
    words = _TRUTHS if name == "in_service" or "is_" in name else {"inf": math.inf, "-inf": -math.inf}
    return words[text.lower()] if text.lower() in words else row.number(name)
