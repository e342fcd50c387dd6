"""The bus table of a net, with the voltage limits that pandapower's own OPF would apply."""

from typing import Any

import numpy as np

from gridstep.io.pandapower.circuit import Circuit
from gridstep.io.pandapower.frames import Notes, flags, labels, numbers
from gridstep.model.case import Buses, BusKind

NO_LIMITS_PU = 0.0, 2.0  # what pandapower takes for a voltage limit that is not given


def read_buses(net: Any, circuit: Circuit, notes: Notes) -> Buses:
    """The net's buses in its order, each fused group once, then the inner nodes and open ends."""
    nodes, size = circuit.nodes(net.bus.index), len(circuit.ids)
    leads = circuit.ids[nodes] == net.bus.index.to_numpy()
    order = np.concatenate([nodes[leads], circuit.added])
    name = np.full(size, "", object)
    for ends in circuit.ends:
        name[ends] = np.char.add("open end of ", circuit.branch_ids)
    for table, inner in circuit.inner_nodes.items():
        name[inner] = labels(net, table)
    name[nodes[leads]] = (
        net.bus.name.astype(object).where(net.bus.name.notna(), "").astype(str).to_numpy()[leads]
    )

    cut_off = flags(net.bus, "in_service") & ~circuit.supplied[nodes]
    notes.warn(labels(net, "bus")[cut_off], "As in pandapower, what no slack reaches is left out of service")
    columns = {
        "id": circuit.ids,
        "name": name,
        "in_service": circuit.supplied,
        "base_kv": circuit.base_kv,
        "is_star": np.isin(np.arange(size), circuit.inner_nodes.get("trafo3w", [])),
        **_kinds(net, circuit),
        **_limits(net, circuit, notes),
    }
    return Buses(**{key: values[order] for key, values in columns.items()})


def _in_service(net: Any, table: str) -> Any:
    return net[table][flags(net[table], "in_service")]


def _kinds(net: Any, circuit: Circuit) -> dict[str, np.ndarray]:
    size = len(circuit.ids)
    kind, vm_pu, va_deg = np.full(size, BusKind.LOAD), np.ones(size), np.zeros(size)
    gen, grid, link = (_in_service(net, table) for table in ("gen", "ext_grid", "dcline"))
    for nodes, set_point in (
        (circuit.inner_nodes.get("xward", []), net.xward.vm_pu),
        (circuit.nodes(link.from_bus), link.vm_from_pu),
        (circuit.nodes(link.to_bus), link.vm_to_pu),
        (circuit.nodes(gen.bus), gen.vm_pu),
        (circuit.nodes(grid.bus), grid.vm_pu),
    ):
        kind[nodes], vm_pu[nodes] = BusKind.GENERATOR, set_point
    kind[circuit.nodes([*grid.bus, *gen.bus[flags(gen, "slack")]])] = BusKind.REFERENCE
    va_deg[circuit.nodes(grid.bus)] = grid.va_degree
    return {"kind": kind, "vm_pu": vm_pu, "va_deg": va_deg}


def _limits(net: Any, circuit: Circuit, notes: Notes) -> dict[str, np.ndarray]:
    """The tightest of the fused buses' and their generators' limits, or a set point that is held."""
    low, high = (np.full(len(circuit.ids), limit) for limit in NO_LIMITS_PU)
    gen, grid = _in_service(net, "gen"), _in_service(net, "ext_grid")
    for frame, buses in (net.bus, net.bus.index), (gen, gen.bus):
        np.fmax.at(low, circuit.nodes(buses), numbers(frame, "min_vm_pu"))
        np.fmin.at(high, circuit.nodes(buses), numbers(frame, "max_vm_pu"))
    for held in grid[~flags(grid, "controllable")], gen[~flags(gen, "controllable", True)]:
        low[circuit.nodes(held.bus)] = high[circuit.nodes(held.bus)] = held.vm_pu
    inner = circuit.inner_nodes.get("xward", [])
    low[inner] = high[inner] = net.xward.vm_pu

    nodes = circuit.nodes(net.bus.index)
    unlimited = circuit.supplied[nodes] & (high[nodes] == NO_LIMITS_PU[1])
    notes.warn(labels(net, "bus")[unlimited], "Without max_vm_pu, an OPF may raise the voltage to 2 pu at")
    return {"vm_min_pu": low, "vm_max_pu": high}
