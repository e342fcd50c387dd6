"""DC and FACTS terminals as fixed loads and reactive sources.

The schedule in the records gives a converter's MVAr only roughly. Where the file holds a solved
state, the power that closes each terminal's bus is exact, and is used instead.
"""

import numpy as np

from gridstep.io.raw.converters import Terminal
from gridstep.model.case import Case, Generators, Loads
from gridstep.model.check.physics import branch_power, load_power
from gridstep.model.connectivity import island_labels

_MERGED_X_PU = 1e-4  # PSS/E solves the ends of a lossless line this short as one bus
_SOLVED_TO_PU = 5e-3
_ROUNDING_PU = 3e-5  # of stored voltages and ratios; it unbalances a bus by this times its admittance
_ISLAND_MARGIN = 0.05  # of an infeed, for the losses of an island that has no other source
_SOLVED_SHARE = 0.9  # of the buses; a few edits elsewhere do not spoil the state at the terminals


def with_terminals(case: Case, terminals: list[Terminal], notes: list[str]) -> Case:
    """The case with a load for each terminal, and a generator for each that holds its voltage."""
    if not terminals:
        return case
    bus, ids = np.array([t.bus for t in terminals]), np.array([t.id for t in terminals])
    sourced = np.array([t.source is not None for t in terminals])
    q_min, q_max, vm_set = np.array([t.source for t in terminals if t.source]).reshape(-1, 3).T
    scheduled = np.array([t.drawn_mva or 0j for t in terminals])
    unscheduled = np.array([t.drawn_mva is None for t in terminals])
    rows = case.bus_rows(bus)

    excess = _excess_in_stored_state(case, rows, scheduled, unscheduled | sourced)
    if excess is None:
        drawn, supplied = scheduled, np.clip(0.0, q_min, q_max)
        notes += _scheduled_notes(ids, unscheduled)
    else:
        drawn, supplied = scheduled + excess, np.clip(-excess.imag[sourced], q_min, q_max)
        drawn[sourced] += 1j * supplied
        vm_set = case.bus.vm_pu[rows[sourced]]
        notes += _stored_notes(ids, scheduled, drawn, unscheduled)
    loads = Loads(bus=bus, id=ids, p_mw=drawn.real, q_mvar=drawn.imag, is_converter=True)
    sources = Generators(
        bus=bus[sourced],
        id=ids[sourced],
        q_mvar=supplied,
        vm_set_pu=vm_set,
        p_max_mw=0.0,
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        is_converter=True,
    )
    sources = _forming_islands(case, loads, sources, notes)
    return case.replace(load=case.load.extend(loads), gen=case.gen.extend(sources))


def _forming_islands(case: Case, loads: Loads, sources: Generators, notes: list[str]) -> Generators:
    """In an island with no generator, the largest infeed holds the voltage and takes up the losses."""
    island = island_labels(case, case.energised("branch"))
    own = island[case.bus_rows(loads.bus)]
    unfed = ~np.isin(own, island[case.bus_rows(case.gen.bus[case.energised("gen")])])
    infeeds = np.flatnonzero(unfed & (loads.p_mw < 0))
    infeeds = infeeds[np.argsort(loads.p_mw[infeeds], kind="stable")]
    forming = loads.take(infeeds[np.unique(own[infeeds], return_index=True)[1]])
    if not len(forming):
        return sources
    notes.append(
        f"these terminals feed an island with no generator, so they hold its voltage "
        f"and their power may vary by {_ISLAND_MARGIN:.0%}: {', '.join(forming.id)}"
    )
    added = forming.take(~np.isin(forming.id, sources.id))
    vm, mvar = case.bus.vm_pu[case.bus_rows(added.bus)], -added.p_mw
    sources = sources.extend(
        Generators(
            bus=added.bus, id=added.id, vm_set_pu=vm, q_min_mvar=-mvar, q_max_mvar=mvar, is_converter=True
        )
    )
    margin_mw = dict(zip(forming.id, -_ISLAND_MARGIN * forming.p_mw, strict=True))
    p_max_mw = np.array([margin_mw.get(name, 0.0) for name in sources.id])
    return sources.replace(p_min_mw=0.0 - p_max_mw, p_max_mw=p_max_mw)


def _scheduled_notes(ids: np.ndarray, unscheduled: np.ndarray) -> list[str]:
    notes = [
        f"DC lines and FACTS devices are fixed injections at their scheduled power ({len(ids)} terminals)"
    ]
    if unscheduled.any():
        names = ", ".join(ids[unscheduled])
        notes.append(f"the file holds no solved state to take their power from, so these carry none: {names}")
    return notes


def _stored_notes(
    ids: np.ndarray, scheduled: np.ndarray, drawn: np.ndarray, unscheduled: np.ndarray
) -> list[str]:
    notes = [f"DC lines and FACTS devices are fixed injections at their stored power ({len(ids)} terminals)"]
    gap = np.abs(drawn.real - scheduled.real)
    if (off := ~unscheduled & (gap > 1 + 0.03 * np.abs(scheduled.real))).any():
        k = np.argmax(gap * off)
        notes.append(
            f"the stored solution, which is used, departs from the schedule at {off.sum()} of them: "
            f"{ids[k]} draws {round(drawn[k].real, 1) + 0.0} MW, not {scheduled[k].real:.1f} MW"
        )
    return notes


def _excess_in_stored_state(
    case: Case, rows: np.ndarray, scheduled: np.ndarray, flexible: np.ndarray
) -> np.ndarray | None:
    """The MVA beyond its schedule with which each terminal closes its bus; None for an unsolved state."""
    on = case.energised("branch")
    short = (
        on
        & (case.branch.r_pu == 0)
        & (np.abs(case.branch.x_pu) <= _MERGED_X_PU)
        & ~case.branch.is_transformer
    )
    node = island_labels(case, short)
    ends = node[case.bus_rows(np.stack([case.branch.from_bus, case.branch.to_bus])[:, on & ~short])]
    admittance = 1 / np.hypot(case.branch.r_pu, case.branch.x_pu)[on & ~short]
    count = len(case.bus)
    tolerance = case.base_mva * (
        _SOLVED_TO_PU + _ROUNDING_PU * _sums(ends.ravel(), np.tile(admittance, 2), count).real
    )
    surplus = _sums(node, _surplus_mva(case), count)
    balanced = np.abs(surplus) <= tolerance

    is_terminal = np.isin(np.arange(count), node[rows])
    witnesses = np.isin(np.arange(count), ends) & ~is_terminal
    neighbours = np.isin(np.arange(count), ends[:, is_terminal[ends].any(axis=0)]) & witnesses
    flat = np.ptp(case.bus.va_deg[case.bus.in_service]) == 0
    if (
        flat
        or not witnesses.any()
        or balanced[witnesses].mean() < _SOLVED_SHARE
        or not balanced[neighbours].all()
    ):
        return None
    # Terminals that share a bus share its excess; those that follow the network take it, if there are any.
    at = node[rows]
    takes = flexible | (np.bincount(at, flexible, count)[at] == 0)
    return (surplus - _sums(at, scheduled, count))[at] * takes / np.bincount(at, takes, count)[at]


def _surplus_mva(case: Case) -> np.ndarray:
    """What each bus has left over at the stored voltages, outputs and settings."""
    vm, branch, rows = case.bus.vm_pu, case.branch, case.bus_rows
    v = vm * np.exp(1j * np.radians(case.bus.va_deg))
    s_from, s_to = branch_power(
        case, v[rows(branch.from_bus)], v[rows(branch.to_bus)], branch.ratio, branch.shift_deg
    )
    load_mw, load_mvar = load_power(case, vm[rows(case.load.bus)])
    shunt, switched = case.shunt, case.switched_shunt
    injections = [
        ("gen", case.gen.bus, case.gen.p_mw + 1j * case.gen.q_mvar),
        ("load", case.load.bus, -(load_mw + 1j * load_mvar)),
        ("shunt", shunt.bus, (1j * shunt.b_mvar - shunt.g_mw) * vm[rows(shunt.bus)] ** 2),
        ("switched_shunt", switched.bus, 1j * switched.b_mvar * vm[rows(switched.bus)] ** 2),
        ("branch", branch.from_bus, -case.base_mva * s_from),
        ("branch", branch.to_bus, -case.base_mva * s_to),
    ]
    parts = [
        _sums(rows(bus), np.where(case.energised(table), mva, 0), len(v)) for table, bus, mva in injections
    ]
    return np.sum(parts, axis=0)


def _sums(rows: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(rows, values.real, count) + 1j * np.bincount(rows, values.imag, count)
