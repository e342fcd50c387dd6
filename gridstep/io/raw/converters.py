"""What DC lines and FACTS devices are scheduled to draw at their AC buses."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridstep.io.raw.document import Document
from gridstep.io.raw.equipment import mvar_per_mw
from gridstep.io.raw.keys import bus_ids
from gridstep.io.raw.records import Records
from gridstep.model.case import Case

_BRIDGE_KV_PER_KV = 3 * math.sqrt(2) / math.pi  # no-load DC voltage of a six-pulse bridge
_USUAL_MVAR_PER_MW = 0.4


class Source(NamedTuple):
    """The reactive range of a terminal that holds its voltage."""

    q_min_mvar: float
    q_max_mvar: float
    vm_set_pu: float


class Terminal(NamedTuple):
    """One end of a device. Its id is longer than a RAW id may be, so it never collides with one."""

    bus: int
    id: str
    drawn_mva: complex | None  # None: there is no schedule that gridstep can evaluate
    source: Source | None = None


def terminals(grid: Case, document: Document) -> list[Terminal]:
    """The ends of every device that is in service."""
    devices = [*_dc_lines(grid, document), *_vsc_lines(grid, document), *_facts(grid, document)]
    devices += _multi_terminal(grid, document)
    return [
        end
        for ends in devices
        if grid.bus.in_service[grid.bus_rows([e.bus for e in ends])].all()
        for end in ends
    ]


def _with_ends(
    document: Document, section: str, switch: str, end: str
) -> Iterator[tuple[int, Records, Records]]:
    """Each device that is on, with its number, its first line and its two ends."""
    records = document.section(section)
    for number, (head, *ends) in enumerate(records, 1):
        if _is_on(document, section, head, switch):
            yield number, document.records(section, [head]), document.records(end, ends)


def _is_on(document: Document, section: str, head: int, switch: str) -> bool:
    """Reads the name and the switch alone: a device that is off may lack its other data."""
    return bool(Records(document.path, document.lines, [head], section, ["NAME", switch])[switch][0])


def _dc_lines(grid: Case, document: Document) -> Iterator[list[Terminal]]:
    for number, head, ends in _with_ends(document, "two-terminal DC", "MDC", "DC converter"):
        buses, ka = bus_ids(grid, ends), _dc_current_ka(head)
        inverter_kv = head["VSCHD"][0] - ka * head["RCOMP"][0]
        kv = np.array([inverter_kv + ka * head["RDC"][0], inverter_kv])
        vm = grid.bus.vm_pu[grid.bus_rows(buses)]
        no_load_kv = _BRIDGE_KV_PER_KV * ends["NB"] * ends["EBAS"] * vm * ends["TR"] / ends["TAP"]
        # A power factor below 0.7 or above 1 means that the stored converter taps are stale.
        plausible = (kv < no_load_kv) & (kv > 0.7 * no_load_kv)
        mvar = ka * np.where(plausible, np.sqrt(no_load_kv**2 - kv**2), _USUAL_MVAR_PER_MW * kv)
        drawn = ka * kv * [1, -1] + 1j * mvar
        yield [Terminal(int(buses[k]), f"DC{number}{side}", drawn[k]) for k, side in enumerate("RI")]


def _dc_current_ka(head: Records) -> float:
    setting, kv, compounding, ohm = (head[name][0] for name in ("SETVL", "VSCHD", "RCOMP", "RDC"))
    if head["MDC"][0] == 2:
        return abs(setting) / 1000
    # The power is set at the rectifier if it is positive, else at the inverter.
    ka = _current_ka(abs(setting), kv, (ohm if setting > 0 else 0) - compounding)
    if not ka >= 0:
        raise head.error(0, f"the line cannot carry {abs(setting):g} MW at {kv:g} kV")
    return ka


def _current_ka(mw: float, kv: float, ohm: float) -> float:
    """The smaller root I of (kv + ohm * I) * I = mw; NaN if there is none."""
    if mw == 0:
        return 0.0
    return 2 * mw / (kv + np.sqrt(kv**2 + 4 * ohm * mw)) if kv > 0 else math.nan


def _vsc_lines(grid: Case, document: Document) -> Iterator[list[Terminal]]:
    for number, head, ends in _with_ends(document, "VSC", "STAT", "VSC converter"):
        if not ends["TYPE"].all():
            continue
        head.refuse(
            np.array([ends["TYPE"].sum() != 3]), "one converter must have TYPE 1, and the other TYPE 2"
        )
        buses, holds_voltage = bus_ids(grid, ends), ends["MODE"] == 1
        factor = np.where(holds_voltage, 1.0, ends["ACSET"])
        ends.refuse(
            (factor == 0) | (np.abs(factor) > 1), "the power factor ACSET must be within -1 to 1, and not 0"
        )
        drawn = _vsc_mw(head, ends) * (1 + 1j * mvar_per_mw(factor))
        sources = [Source(*(ends[name][k] for name in ("MINQ", "MAXQ", "ACSET"))) for k in range(2)]
        yield [
            Terminal(int(buses[k]), f"VSC{number}{side}", drawn[k], sources[k] if holds_voltage[k] else None)
            for k, side in enumerate("AB")
        ]


def _vsc_mw(head: Records, ends: Records) -> np.ndarray:
    """What each end draws. One injects its DCSET; the one that holds the DC voltage makes up the losses."""
    scheduled = int(ends["TYPE"][1] == 2)
    mw, kv, ohm = ends["DCSET"][scheduled], ends["DCSET"][1 - scheduled], head["RDC"][0]
    ka = abs(mw) / kv  # near enough for the losses
    if not kv > 0:
        raise head.error(0, f"the line cannot carry {abs(mw):g} MW at {kv:g} kV")
    converters_kw = np.maximum(ends["ALOSS"] + ends["BLOSS"] * 1000 * ka, ends["MINLOSS"]).sum()
    return np.where(np.arange(2) == scheduled, -mw, mw + converters_kw / 1000 + ohm * ka**2)


def _facts(grid: Case, document: Document) -> Iterator[list[Terminal]]:
    records = document.records("FACTS")
    on, series = records["FMODE"] != 0, records["TERMINAL"] != 0
    near, far = bus_ids(grid, records, "I", on), bus_ids(grid, records, "TERMINAL", on & series)
    for k in np.flatnonzero(on):
        name, mvar = f"FACTS{k + 1}", abs(records["SHMX"][k])
        source = Source(-mvar, mvar, records["VSET"][k]) if mvar else None
        if not series[k]:
            yield [Terminal(int(near[k]), name, 0j, source)]
            continue
        moved = records["PDES"][k] + 1j * records["QDES"][k] if records["FMODE"][k] == 1 else None
        delivered = None if moved is None else -moved
        yield [
            Terminal(int(near[k]), f"{name}A", moved, source),
            Terminal(int(far[k]), f"{name}B", delivered),
        ]


def _multi_terminal(grid: Case, document: Document) -> Iterator[list[Terminal]]:
    heads = document.records("multi-terminal DC")
    for k, (_, *lines) in enumerate(document.section("multi-terminal DC")):
        if heads["MDC"][k] and heads["NCONV"][k]:
            buses = np.abs(document.records("multi-terminal converter", lines[: heads["NCONV"][k]])["I"])
            if (grid.bus_rows(buses) >= 0).all():
                yield [Terminal(int(bus), f"MTDC{k + 1}.{n}", None) for n, bus in enumerate(buses, 1)]
            else:
                line = heads.at[k] + 1
                document.notes.append(
                    f"the multi-terminal DC line on line {line} names unknown buses; it is left out"
                )
