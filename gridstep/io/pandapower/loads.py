"""Fixed injections, and shunts both fixed and switched."""

from functools import reduce
from typing import Any

import numpy as np

from gridstep.io.pandapower.circuit import Circuit
from gridstep.io.pandapower.frames import Notes, flags, labels, numbers
from gridstep.io.pandapower.units import FLEXIBLE
from gridstep.model.case import Loads, Shunts, SwitchedShunts

_ZIP_SHARES = {
    "p_current_mw": "const_i_p_percent",
    "p_admittance_mw": "const_z_p_percent",
    "q_current_mvar": "const_i_q_percent",
    "q_admittance_mvar": "const_z_q_percent",
}


def read_loads(net: Any, circuit: Circuit, notes: Notes) -> Loads:
    """Loads, motors, wards, and the sgens and storage that are not controllable."""
    tables = "load", "sgen", "storage", "motor", "ward", "xward"
    load = reduce(Loads.extend, [_constant_power(net, circuit, table) for table in tables])
    own = np.column_stack([numbers(net.load, name, 0.0) / 100 for name in _ZIP_SHARES.values()])
    if not own.any() or not net.user_pf_options.get("voltage_depend_loads", True):
        return load

    shares_at = _bus_shares(net, circuit, own, notes)
    for table in FLEXIBLE:
        frame = net[table]
        varying = np.array([bus in shares_at for bus in circuit.bus_ids(frame.bus)], bool)
        varying &= flags(frame, "controllable") & flags(frame, "in_service")
        cause = "it is controllable, and pandapower makes all power at its bus depend on the voltage"
        notes.refuse(labels(net, table)[varying], cause)

    none, own_of = np.zeros(len(_ZIP_SHARES)), dict(zip(labels(net, "load"), own, strict=True))
    shares = np.reshape([shares_at.get(bus, none) for bus in load.bus], (len(load), len(none)))
    unlike = ~np.isclose(shares, np.reshape([own_of.get(name, none) for name in load.id], shares.shape))
    remark = "As in runpp, the mean ZIP shares of a bus's loads hold for all its power, and so for"
    notes.warn(load.id[load.in_service & unlike.any(axis=1)], remark)
    parts = shares * np.column_stack([load.p_mw, load.p_mw, load.q_mvar, load.q_mvar])
    return load.replace(
        p_mw=load.p_mw - parts[:, :2].sum(axis=1),
        q_mvar=load.q_mvar - parts[:, 2:].sum(axis=1),
        **dict(zip(_ZIP_SHARES, parts.T, strict=True)),
    )


def _constant_power(net: Any, circuit: Circuit, table: str) -> Loads:
    frame = net[table]
    if table == "motor":
        p_mw = numbers(frame, "pn_mech_mw") * numbers(frame, "loading_percent")
        p_mw /= numbers(frame, "efficiency_percent")
        q_mvar = p_mw * np.tan(np.arccos(numbers(frame, "cos_phi")))
    else:
        names = ("ps_mw", "qs_mvar") if table.endswith("ward") else ("p_mw", "q_mvar")
        p_mw, q_mvar = (numbers(frame, name) for name in names)
    scale = numbers(frame, "scaling", 1.0) * (-1 if table == "sgen" else 1)
    load = Loads(**_placed(net, circuit, table), p_mw=scale * p_mw, q_mvar=scale * q_mvar)
    return load.take(~flags(frame, "controllable")) if table in FLEXIBLE else load


def _bus_shares(net: Any, circuit: Circuit, own: np.ndarray, notes: Notes) -> dict[int, np.ndarray]:
    """The shares that `runpp` gives each bus that has any: the plain mean over the loads in service."""
    on = flags(net.load, "in_service")
    buses, group = np.unique(net.load.bus.to_numpy(int)[on], return_inverse=True)
    means = np.column_stack([np.bincount(group, share[on]) / np.bincount(group) for share in own.T])
    shares_at: dict[int, np.ndarray] = {}
    for bus, fused, mean in zip(buses, circuit.bus_ids(buses), means, strict=True):
        if not np.allclose(shares_at.setdefault(fused, mean), mean):
            cause = "closed switches join it to loads of other ZIP shares, and pandapower keeps only one set"
            notes.refuse([f"bus {bus}"], cause)
    return {bus: mean for bus, mean in shares_at.items() if mean.any()}


def step_power(net: Any) -> tuple[np.ndarray, np.ndarray]:
    """What one step of each shunt consumes in MW, and injects in MVAr, at its bus's nominal voltage."""
    bus_kv = net.bus.vn_kv.loc[net.shunt.bus].to_numpy(float)
    scale = (bus_kv / numbers(net.shunt, "vn_kv", bus_kv)) ** 2
    return scale * numbers(net.shunt, "p_mw"), -scale * numbers(net.shunt, "q_mvar")


def read_shunts(net: Any, circuit: Circuit, notes: Notes) -> tuple[Shunts, SwitchedShunts]:
    """A shunt is switched if it is declared controllable, or else if it has more than one step."""
    frame, placed = net.shunt, _placed(net, circuit, "shunt")
    (g_mw, b_mvar), closed, steps = step_power(net), numbers(frame, "step"), numbers(frame, "max_step", 1.0)
    switched = flags(frame, "controllable", steps > 1) & (b_mvar != 0)
    cause = "a switched shunt cannot have losses; set its p_mw to 0, or its `controllable` to False"
    notes.refuse(placed["id"][switched & placed["in_service"] & (g_mw != 0)], cause)

    fixed = Shunts(**placed, g_mw=closed * g_mw, b_mvar=closed * b_mvar).take(~switched)
    for table in "ward", "xward":
        g_ward, b_ward = numbers(net[table], "pz_mw"), -numbers(net[table], "qz_mvar")
        fixed = fixed.extend(Shunts(**_placed(net, circuit, table), g_mw=g_ward, b_mvar=b_ward))
    banks = SwitchedShunts(
        **placed, b_mvar=closed * b_mvar, block_steps=steps[:, None], block_mvar=b_mvar[:, None]
    )
    return fixed, banks.take(switched)


def _placed(net: Any, circuit: Circuit, table: str) -> dict[str, np.ndarray]:
    frame = net[table]
    return {
        "bus": circuit.bus_ids(frame.bus),
        "id": labels(net, table),
        "in_service": flags(frame, "in_service"),
    }
