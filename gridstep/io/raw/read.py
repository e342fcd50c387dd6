"""A RAW file as a case."""

import re
from pathlib import Path

import numpy as np

from gridstep.io.companions.costs import is_go2, priced
from gridstep.io.raw import equipment
from gridstep.io.raw.converters import terminals
from gridstep.io.raw.document import Document
from gridstep.io.raw.injections import with_terminals
from gridstep.io.raw.keys import on_lines
from gridstep.io.raw.transformers import Transformers
from gridstep.io.text import read_bytes, read_text, stem_of
from gridstep.model.case import Branches, Case, Source

SMALLEST_IMPEDANCE_PU = 1e-6
_GO2_TITLE = re.compile(r"GRID\s+OPTIMIZATION\s+COMPETITION\s+CHALLENGE\s+2\b", re.IGNORECASE)


def read_raw(path: Path, text: str, encoding: str, costs: Path | None = None) -> Case:
    """The case in a RAW file's text. A GO Challenge 2 title or case.json brings that format's conventions."""
    document = Document(path, text)
    cost_text = "" if costs is None else read_text(costs)[0]
    go2 = bool(_GO2_TITLE.search(document.title)) or (costs is not None and is_go2(costs, cost_text))
    case = Reading(document, go2).case
    name = path.absolute().parent.name if stem_of(path).lower() == "case" else ""
    source = Source("go2" if go2 else "raw", str(path), _with_own_line_ends(path, text), encoding)
    case = case.replace(name=name or stem_of(path), source=source)
    return case if costs is None else priced(case, costs, cost_text)


def _with_own_line_ends(path: Path, text: str) -> str:
    """Decoding made every line end "\\n"; a solved copy of a Windows file should keep its "\\r\\n"."""
    windows = path.is_file() and b"\r" in read_bytes(path)[:4096]  # a pipe can be read only once
    return text.replace("\n", "\r\n") if windows else text


class Reading:
    """A document's case, with the records that its rows came from."""

    @np.errstate(
        all="ignore"
    )  # np.where works out the branch not taken too; validation refuses what overflows
    def __init__(self, document: Document, go2: bool) -> None:
        self.document, notes = document, document.notes
        self.buses = document.records("bus")
        grid = Case(bus=equipment.buses(self.buses), base_mva=document.base_mva)
        self.loads = document.records("load")
        self.shunts = self.buses if document.version <= 30 else document.records("fixed shunt")
        self.generators = document.records("generator")
        self.lines = [document.records("branch"), document.records("switching device")]
        lines, switches = (equipment.lines(grid, document, records, go2) for records in self.lines)
        self.transformers = Transformers(grid, document, go2)
        windings, corrections = self.transformers.branches()
        self.switched_shunts = document.records("switched shunt")
        case = grid.replace(
            bus=grid.bus.extend(self.transformers.stars),
            load=equipment.loads(grid, self.loads),
            shunt=equipment.fixed_shunts(grid, self.shunts),
            gen=equipment.generators(grid, self.generators, notes),
            branch=self._solvable(lines.extend(switches).extend(windings)),
            switched_shunt=equipment.switched_shunts(grid, self.switched_shunts, go2, notes),
            correction=corrections,
        )
        self.case = with_terminals(case, terminals(grid, document), notes).replace(warnings=tuple(notes))

    def _solvable(self, branch: Branches) -> Branches:
        """A branch without impedance has no admittance; give it the least that double precision can solve."""
        tiny = np.hypot(branch.r_pu, branch.x_pu) < SMALLEST_IMPEDANCE_PU
        if (in_use := tiny & branch.in_service).any():
            at = np.concatenate([records.at for records in (*self.lines, self.transformers.windings)])
            self.document.notes.append(
                f"branches with an impedance below {SMALLEST_IMPEDANCE_PU:g} pu are given that reactance "
                f"({on_lines(at[in_use])})"
            )
        return branch.replace(x_pu=np.where(tiny, SMALLEST_IMPEDANCE_PU, branch.x_pu))
