"""A solved RAW file: the user's own, with only the values that differ replaced."""

import logging
from pathlib import Path

import numpy as np

from gridstep.io.companions.go2 import served_share
from gridstep.io.files import replacing
from gridstep.io.raw.document import Document
from gridstep.io.raw.equipment import ISOLATED
from gridstep.io.raw.read import Reading
from gridstep.io.raw.records import Records, with_field
from gridstep.io.raw.transformers import STATUS_WITH_WINDING_OUT
from gridstep.model.case import Case
from gridstep.model.errors import FileError
from gridstep.model.result import Result

_log = logging.getLogger(__name__)

_DECIMALS = 13  # an error in a voltage unbalances the shortest branch by a million times as much
_NO_LIMIT = 999_999.0
_KEYS = {
    "bus": ("id",),
    "load": ("bus", "id"),
    "shunt": ("bus", "id"),
    "gen": ("bus", "id"),
    "branch": ("from_bus", "to_bus", "circuit"),
    "switched_shunt": ("bus", "id"),
    "dc_line": ("from_bus", "to_bus"),
}
_LINE_FIELDS = {
    "r_pu": "R",
    "x_pu": "X",
    "b_pu": "B",
    "g_from_pu": "GI",
    "b_from_pu": "BI",
    "g_to_pu": "GJ",
    "b_to_pu": "BJ",
}
_LOAD_COLUMNS = ("p_mw", "q_mvar", "p_current_mw", "q_current_mvar", "p_admittance_mw", "q_admittance_mvar")


def write_raw(result: Result, path: Path) -> None:
    """Write the file that the case came from, at the result's operating point and with the case's edits."""
    case = result.case
    assert case is not None  # see `io.check_fits`
    line_end = "\r\n" if "\r\n" in case.source.text else "\n"
    document = Document(Path(case.source.path), case.source.text.replace(line_end, "\n"))
    editor = _Editor(path, Reading(document, go2=case.source.format == "go2"), case)
    editor.write(_at_solution(case, result))
    if not result.status.solved:
        _log.warning("%s holds a point that is %s, not a solved state", path, result.status)
    with replacing(path) as scratch:
        scratch.write_bytes(line_end.join(document.lines).encode(case.source.encoding, "replace"))


def _at_solution(case: Case, result: Result) -> Case:
    """The case with the solved values in place of its own, wherever there is a voltage."""
    bus, gen, load, branch = case.bus, case.gen, case.load, case.branch
    live, vm = result.bus.vm_pu > 0, result.bus.vm_pu
    running = case.energised("gen") & live[case.bus_rows(gen.bus)]
    regulated = case.bus_rows(np.where(gen.regulated_bus != 0, gen.regulated_bus, gen.bus))
    new_set_point = running & live[regulated] & (result.study != "power_flow")
    served = np.where(live[case.bus_rows(load.bus)], served_share(case, result), 1.0)
    ratio, shift_deg, rows = branch.ratio.copy(), branch.shift_deg.copy(), branch.transformers
    on = (case.energised("branch") & live[case.bus_rows(branch.from_bus)])[rows]
    ratio[rows[on]], shift_deg[rows[on]] = result.transformer.ratio[on], result.transformer.shift_deg[on]
    shunt = case.switched_shunt
    switched_on = case.energised("switched_shunt") & live[case.bus_rows(shunt.bus)]
    return case.replace(
        bus=bus.replace(
            vm_pu=np.where(live, vm, bus.vm_pu), va_deg=np.where(live, result.bus.va_deg, bus.va_deg)
        ),
        gen=gen.replace(
            p_mw=np.where(running, result.gen.p_mw, gen.p_mw),
            q_mvar=np.where(running, result.gen.q_mvar, gen.q_mvar),
            vm_set_pu=np.where(new_set_point, vm[regulated], gen.vm_set_pu),
        ),
        load=load.replace(p_mw=served * load.p_mw, q_mvar=served * load.q_mvar),
        branch=branch.replace(ratio=ratio, shift_deg=shift_deg),
        switched_shunt=shunt.replace(
            b_mvar=np.where(switched_on, result.switched_shunt.b_mvar, shunt.b_mvar)
        ),
    )


class _Editor:
    """Changes a document's lines until they describe another case with the same elements."""

    def __init__(self, path: Path, reading: Reading, case: Case) -> None:
        self._path, self._reading, self._old, self._new = path, reading, reading.case, case
        for table, keys in _KEYS.items():
            old, new = getattr(self._old, table), getattr(case, table)
            if not all(np.array_equal(getattr(old, key), getattr(new, key)) for key in keys):
                raise self._error(f"rows of its {table} table were added, removed or renamed")
        if case.base_mva != self._old.base_mva:
            raise self._error("its base_mva was changed")
        for name, values in self._old.correction.columns().items():
            if not np.array_equal(values, getattr(case.correction, name), equal_nan=True):
                raise self._error("its impedance correction tables were changed")

    def write(self, solved: Case) -> None:
        self._new = solved
        self._buses()
        self._loads()
        self._generators()
        self._shunts()
        self._lines()
        self._transformers()

    def _buses(self) -> None:
        records, bus = self._reading.buses, self._new.bus
        listed, stars = slice(len(records)), slice(len(records), None)
        self._copy("bus", listed, records, vm_pu="VM", va_deg="VA", area="AREA", zone="ZONE")
        self._copy("bus", listed, records, vm_max_pu="NVHI", vm_min_pu="NVLO")
        self._copy("bus", listed, records, vm_max_emergency_pu="EVHI", vm_min_emergency_pu="EVLO")
        self._put(records, "IDE", np.where(bus.in_service, bus.kind, ISOLATED)[listed], records["IDE"])
        self._copy("bus", stars, self._reading.transformers.triples, vm_pu="VMSTAR", va_deg="ANSTAR")

    def _loads(self) -> None:
        records, load, old = self._reading.loads, self._new.load, self._old.load
        listed = slice(len(records))
        self._require_same("load", old.is_converter, "in_service", *_LOAD_COLUMNS)
        self._copy("load", listed, records, in_service="STAT", p_current_mw="IP", q_current_mvar="IQ")
        self._copy("load", listed, records, p_admittance_mw="YP")
        self._put(records, "YQ", -load.q_admittance_mvar[listed], records["YQ"])
        self._put(records, "PL", records["PL"] + (load.p_mw - old.p_mw)[listed], records["PL"])
        self._put(records, "QL", records["QL"] + (load.q_mvar - old.q_mvar)[listed], records["QL"])

    def _generators(self) -> None:
        records = self._reading.generators
        listed = slice(len(records))
        self._copy("gen", listed, records, p_mw="PG", q_mvar="QG", vm_set_pu="VS", in_service="STAT")
        self._copy("gen", listed, records, q_max_mvar="QT", q_min_mvar="QB", p_max_mw="PT", p_min_mw="PB")
        self._copy("gen", listed, records, regulated_bus="IREG")

    def _shunts(self) -> None:
        records, switched, shunt = self._reading.shunts, self._reading.switched_shunts, self._new.shunt
        if records.kind == "bus":
            rows = self._new.bus_rows(shunt.bus)
            for name, values in ("GL", shunt.g_mw), ("BL", shunt.b_mvar):
                self._put(
                    records, name, np.bincount(rows, values * shunt.in_service, len(records)), records[name]
                )
        else:
            self._copy("shunt", slice(None), records, in_service="STAT", g_mw="GL", b_mvar="BL")
        if "STAT" not in switched.names:
            self._require_same("switched_shunt", True, "in_service")
        self._copy("switched_shunt", slice(None), switched, in_service="STAT", b_mvar="BINIT")

    def _lines(self) -> None:
        lines, switches = self._reading.lines
        windings = self._reading.transformers.windings
        row, first_winding = np.arange(len(self._old.branch)), len(lines) + len(switches)
        self._require_same("branch", True, "correction")
        self._require_same("branch", row < first_winding, "ratio", "shift_deg")
        self._require_same("branch", row >= len(lines), *_LINE_FIELDS)
        self._copy("branch", slice(len(lines)), lines, **_LINE_FIELDS)
        emergency = "RATEC" if self._new.source.format == "go2" else "RATEB"
        bounds = [0, len(lines), first_winding, len(row)]
        for records, start, end in zip((lines, switches, windings), bounds, bounds[1:], strict=False):
            self._copy("branch", slice(start, end), records, in_service="STAT")
            self._copy("branch", slice(start, end), records, rate_mva="RATEA", rate_emergency_mva=emergency)

    def _transformers(self) -> None:
        units, new, old = self._reading.transformers, self._new.branch, self._old.branch
        rows = slice(len(old) - len(units.windings), None)
        scale = units.windv_per_ratio
        self._put(units.windings, "WINDV", new.ratio[rows] * scale, old.ratio[rows] * scale)
        self._copy("branch", rows, units.windings, shift_deg="ANG")
        self._put(units.heads, "STATUS", self._status(self._new, rows), self._status(self._old, rows))

    def _status(self, case: Case, rows: slice) -> np.ndarray:
        """Each transformer's STAT. A star bus that is out takes its windings along."""
        units = self._reading.transformers
        far_end_on = case.bus.in_service[case.bus_rows(case.branch.to_bus[rows])]
        on = case.branch.in_service[rows] & (far_end_on | ~units.to_star)
        status, triples = np.empty(len(units.heads), int), on[units.to_star].reshape(-1, 3)
        status[~units.is_triple] = on[~units.to_star]
        if (triples.sum(axis=1) == 1).any():
            raise self._error("a three-winding transformer has two windings out, which its STAT cannot say")
        one_out = STATUS_WITH_WINDING_OUT[triples.argmin(axis=1)]
        status[units.is_triple] = np.select([triples.all(axis=1), triples.any(axis=1)], [1, one_out], 0)
        return status

    def _copy(self, table: str, rows: slice, records: Records, **fields: str) -> None:
        """Carry columns to the fields that hold them as they are, where the records have such a field."""
        for column, name in fields.items():
            if name in records.names:
                new, old = (getattr(getattr(case, table), column)[rows] for case in (self._new, self._old))
                self._put(records, name, new, old)

    def _put(self, records: Records, name: str, new: np.ndarray, old: np.ndarray) -> None:
        lines, index = self._reading.document.lines, records.names.index(name)
        changed, whole = _differ(new, old) & ~np.isnan(new), records[name].dtype.kind == "i"
        for line, value in zip(
            records.at[changed].tolist(), new[changed].astype(float).tolist(), strict=True
        ):
            lines[line] = with_field(lines[line], index, _number(value, whole))

    def _require_same(self, table: str, rows: np.ndarray | bool, *columns: str) -> None:
        for column in columns:
            new, old = (getattr(getattr(case, table), column) for case in (self._new, self._old))
            if (edited := _differ(new, old) & rows).any():
                raise self._error(f"{column} of {self._old.label(table, int(np.argmax(edited)))} was changed")

    def _error(self, edit: str) -> FileError:
        name = Path(self._new.source.path).name
        return FileError(
            self._path, f"{name} no longer describes this case: {edit}. Write .m or .json instead"
        )


def _differ(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return ~np.isclose(new, old, rtol=0, atol=10.0**-_DECIMALS, equal_nan=True)


def _number(value: float, whole: bool) -> str:
    if np.isinf(value):
        value = np.sign(value) * _NO_LIMIT
    return str(int(value)) if whole else repr(float(f"{round(value, _DECIMALS) + 0.0:.15g}"))
