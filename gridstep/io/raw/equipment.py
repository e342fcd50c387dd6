"""Buses, what hangs on one bus, and lines, from their RAW records."""

import numpy as np

from gridstep.io.raw.document import Document
from gridstep.io.raw.keys import bus_ids, on_lines, refuse_repeats
from gridstep.io.raw.layouts import SHUNT_BLOCKS
from gridstep.io.raw.records import Records
from gridstep.model.case import (
    Branches,
    Buses,
    BusKind,
    Case,
    Generators,
    Loads,
    ShuntMode,
    Shunts,
    SwitchedShunts,
)

ISOLATED = 4  # IDE
_SWITCH_X_PU = 1e-4


def buses(records: Records) -> Buses:
    records.refuse(records["I"] < 0, "a bus number must be above 0")
    refuse_repeats(records, records["I"])
    return Buses(
        id=records["I"],
        name=records["NAME"],
        in_service=records["IDE"] != ISOLATED,
        kind=np.where(records["IDE"] == ISOLATED, BusKind.LOAD, records["IDE"]),
        base_kv=records["BASKV"],
        vm_pu=records["VM"],
        va_deg=records["VA"],
        vm_min_pu=records["NVLO"],
        vm_max_pu=records["NVHI"],
        vm_min_emergency_pu=records["EVLO"],
        vm_max_emergency_pu=records["EVHI"],
        area=records["AREA"],
        zone=records["ZONE"],
    )


def _keys(grid: Case, records: Records) -> dict[str, np.ndarray]:
    refuse_repeats(records, np.abs(records["I"]), records["ID"])
    return {"bus": bus_ids(grid, records), "id": records["ID"], "in_service": records["STAT"] == 1}


def loads(grid: Case, records: Records) -> Loads:
    return Loads(
        **_keys(grid, records),
        p_mw=records["PL"] - records["DGENF"] * records["DGENP"],
        q_mvar=records["QL"] - records["DGENF"] * records["DGENQ"],
        p_current_mw=records["IP"],
        q_current_mvar=records["IQ"],
        p_admittance_mw=records["YP"],
        q_admittance_mvar=0.0 - records["YQ"],  # YQ is a susceptance: negative for an inductive load
    )


def fixed_shunts(grid: Case, records: Records) -> Shunts:
    """From the fixed shunt records, or up to version 30 from the bus records."""
    if records.kind == "bus":
        shunts = Shunts(bus=records["I"], g_mw=records["GL"], b_mvar=records["BL"])
        return shunts.take((shunts.g_mw != 0) | (shunts.b_mvar != 0))
    return Shunts(**_keys(grid, records), g_mw=records["GL"], b_mvar=records["BL"])


def generators(grid: Case, records: Records, notes: list[str]) -> Generators:
    keys, regulated = _keys(grid, records), np.abs(records["IREG"])
    if (unknown := (regulated != 0) & (grid.bus_rows(regulated) < 0)).any():
        where = on_lines(records.at[unknown])
        notes.append(f"generators that regulate a bus which the file lacks hold their own instead ({where})")
    # PSS/E honours IREG only between two buses in service, of which neither is a swing bus.
    eligible = grid.bus.in_service & (grid.bus.kind != BusKind.REFERENCE)
    at_swing = grid.bus.kind[grid.bus_rows(keys["bus"])] == BusKind.REFERENCE
    remote = ~unknown & ~at_swing & eligible[grid.bus_rows(regulated)] & (regulated != keys["bus"])
    q_min, q_max = _reactive_limits(records)
    return Generators(
        **keys,
        p_mw=records["PG"],
        q_mvar=records["QG"],
        vm_set_pu=records["VS"],
        regulated_bus=regulated * remote,
        p_min_mw=records["PB"],
        p_max_mw=records["PT"],
        q_min_mvar=q_min,
        q_max_mvar=q_max,
    )


def _reactive_limits(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """A wind machine's power factor sets its Q range (WMOD 2) or its Q (WMOD 3), at the stored P."""
    ranged, fixed = records["WMOD"] == 2, records["WMOD"] == 3
    factor = np.where(ranged | fixed, records["WPF"], 1.0)
    records.refuse(
        (factor == 0) | (np.abs(factor) > 1), "the power factor WPF must be within -1 to 1, and not 0"
    )
    q = records["PG"] * mvar_per_mw(factor)
    q_min = np.select([ranged, fixed], [-np.abs(q), q], records["QB"])
    return q_min, np.select([ranged, fixed], [np.abs(q), q], records["QT"])


def mvar_per_mw(power_factor: np.ndarray) -> np.ndarray:
    """Q / P, with the sign of the power factor."""
    return np.sqrt(1 - power_factor**2) / power_factor


def switched_shunts(grid: Case, records: Records, go2: bool, notes: list[str]) -> SwitchedShunts:
    steps, mvar = records.numbered("N", SHUNT_BLOCKS), records.numbered("B", SHUNT_BLOCKS)
    listed = np.logical_and.accumulate((steps != 0) & (mvar != 0), axis=1)  # the first zero ends the list
    width = listed.sum(axis=1).max(initial=0)
    steps, mvar = (
        (steps * records.numbered("S", SHUNT_BLOCKS) * listed)[:, :width],
        (mvar * listed)[:, :width],
    )
    mode = np.select(
        [~steps.any(axis=1), np.full(len(records), go2), records["MODSW"] == 0, records["MODSW"] == 2],
        [ShuntMode.LOCKED, ShuntMode.ANY, ShuntMode.LOCKED, ShuntMode.CONTINUOUS],
        np.where(records["ADJM"] == 1, ShuntMode.ANY, ShuntMode.ORDERED),
    )
    bus = bus_ids(grid, records)
    if "ID" in records.names:
        refuse_repeats(records, bus, ids := records["ID"])
    elif (repeated := (ids := _count_within(bus)) != "1").any():
        where = on_lines(records.at[repeated])
        notes.append(f"a bus has several switched shunts; all are kept, where PSS/E keeps the last ({where})")
    return SwitchedShunts(
        bus=bus,
        id=ids,
        in_service=records["STAT"] == 1,
        b_mvar=records["BINIT"],
        mode=mode,
        block_steps=steps,
        block_mvar=mvar + 0.0,
    )


def _count_within(bus: np.ndarray) -> np.ndarray:
    """ "1" for the first record at each bus, "2" for the second, and so on."""
    order, count = np.argsort(bus, kind="stable"), np.empty(len(bus), int)
    count[order] = np.arange(len(bus)) - np.searchsorted(bus[order], bus[order]) + 1
    return np.array(count.astype(str).tolist(), str)


def lines(grid: Case, document: Document, records: Records, go2: bool) -> Branches:
    """From branch records, or from switching devices: lines that have only a reactance."""
    ends = bus_ids(grid, records), bus_ids(grid, records, "J")
    refuse_repeats(records, np.minimum(*ends), np.maximum(*ends), records["CKT"])
    return Branches(
        from_bus=ends[0],
        to_bus=ends[1],
        circuit=records["CKT"],
        in_service=records["STAT"] == 1,
        r_pu=records["R"],
        x_pu=records["X"] if records.kind == "branch" else np.nan_to_num(records["XSW"], nan=_SWITCH_X_PU),
        b_pu=records["B"],
        g_from_pu=records["GI"],
        b_from_pu=records["BI"],
        g_to_pu=records["GJ"],
        b_to_pu=records["BJ"],
        rate_is_current=np.full(len(records), go2 or document.line_rate_is_current),
        **ratings(records, go2),
    )


def ratings(records: Records, go2: bool) -> dict[str, np.ndarray]:
    """Rating A, and after an outage B (C in GO Challenge 2). Where only A is given it holds for both."""
    emergency = records["RATEC" if go2 else "RATEB"]
    return {"rate_mva": records["RATEA"], "rate_emergency_mva": np.where(emergency > 0, emergency, np.nan)}
