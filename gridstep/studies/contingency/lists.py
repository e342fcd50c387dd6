"""The list of outages: from a file, from the caller, or every single one."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridstep.io import matpower
from gridstep.io.companions.con import read_con
from gridstep.io.matpower.outages import read_outage_table
from gridstep.io.text import read_text, suffix_of
from gridstep.model.case import Case
from gridstep.model.contingency import TABLES, Outage, Refusal, Skipped
from gridstep.model.display.layout import MOST_ROWS, counted
from gridstep.model.errors import OptionError


class OutageList(NamedTuple):
    outages: list[Outage]  # with labels that differ
    skipped: Skipped
    warnings: tuple[str, ...]


def outage_list(case: Case, source: Any) -> OutageList:
    entries = [_within(case, entry) for entry in _entries(case, source)]
    listed = [entry for entry in entries if isinstance(entry, Outage)]
    refused = [entry for entry in entries if isinstance(entry, Refusal)]
    on = {table: case.energised(table) for table in TABLES}
    idle = [each.label for each in listed if not any(on[t][row] for t in TABLES for row in getattr(each, t))]
    outages = _told_apart(listed)
    renamed = [new.label for old, new in zip(listed, outages, strict=True) if new is not old]

    warnings = [
        f"Skipped {entry.label}{f' (line {entry.line})' if entry.line else ''}: {entry.reason}."
        for entry in refused[:MOST_ROWS]
    ]
    if len(refused) > MOST_ROWS:
        warnings.append(f"{len(refused):,} entries were skipped in all; the table `skipped` lists them.")
    if idle:
        warnings.append(f"Nothing that is in service goes out in {_some(idle, 'outage')}.")
    if renamed and source is not None:
        warnings.append(f"Repeated labels were numbered, in {_some(renamed, 'outage')}.")
    skipped = Skipped(**{name: [getattr(entry, name) for entry in refused] for name in Refusal._fields})
    return OutageList(outages, skipped, tuple(warnings))


def single_outages(case: Case) -> list[Outage]:
    """Each branch and each generator in service. The windings of one transformer go out together."""
    outages, windings = [], dict[int, list[int]]()
    for row in np.flatnonzero(case.energised("branch")).tolist():
        if case.bus.is_star[star := int(case.bus_rows(case.branch.to_bus[row]))]:
            windings.setdefault(star, []).append(row)
        else:
            outages.append(Outage(case.label("branch", row), branch=[row]))
    for rows in windings.values():
        buses = "-".join(map(str, case.branch.from_bus[rows]))
        outages.append(Outage(f"transformer {buses} circuit {case.branch.circuit[rows[0]]}", branch=rows))
    units = np.flatnonzero(case.energised("gen") & ~case.gen.is_converter).tolist()
    return outages + [Outage(case.label("gen", row), gen=[row]) for row in units]


def _entries(case: Case, source: Any) -> Iterable[Outage | Refusal]:
    if source is None:
        return single_outages(case)
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises)
        text, suffix = read_text(path)[0], suffix_of(path)
        is_table = suffix != ".con" and matpower.is_script(text, suffix)
        return (read_outage_table if is_table else read_con)(path, text, case)
    entries = list(source) if isinstance(source, Iterable) else [source]
    if strays := [entry for entry in entries if not isinstance(entry, Outage)]:
        raise OptionError(f"outages must be a file name or a list of Outage; got {type(strays[0]).__name__}")
    return entries


def _within(case: Case, entry: Outage | Refusal) -> Outage | Refusal:
    if isinstance(entry, Outage):
        for table in TABLES:
            for row in getattr(entry, table):
                if not 0 <= row < len(getattr(case, table)):
                    return Refusal(entry.label, f"the case's {table} table has no row {row}")
    return entry


def _told_apart(outages: list[Outage]) -> list[Outage]:
    taken, last, distinct = {outage.label for outage in outages}, dict[str, int](), []
    for outage in outages:
        label, number = outage.label, last.get(outage.label, 0) + 1
        if number > 1:
            while (label := f"{outage.label} ({number})") in taken:
                number += 1
            taken.add(label)
        last[outage.label] = number
        distinct.append(outage if number == 1 else dataclasses.replace(outage, label=label))
    return distinct


def _some(labels: list[str], noun: str) -> str:
    return (
        f"{counted(len(labels), noun)}: {', '.join(labels[:MOST_ROWS])}{', ...' * (len(labels) > MOST_ROWS)}"
    )
