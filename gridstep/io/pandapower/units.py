"""What a solve may dispatch: external grids, generators, DC lines, and whatever else is controllable."""

from functools import reduce
from typing import Any

import numpy as np

from gridstep.io.pandapower.circuit import Circuit
from gridstep.io.pandapower.costs import CONSUMERS, cost_columns
from gridstep.io.pandapower.frames import flags, labels, numbers
from gridstep.model.case import DcLines, Generators

FLEXIBLE = ("sgen", *CONSUMERS)  # units if they are controllable, and fixed loads if not


def read_generators(net: Any, circuit: Circuit) -> Generators:
    parts = [_units(net, circuit, table) for table in ("ext_grid", "gen", *FLEXIBLE)]
    gen = reduce(Generators.extend, [*parts, _ward_sources(net, circuit)])
    signs = np.array([-1 if name.startswith(CONSUMERS) else 1 for name in gen.id])

    holds = gen.in_service & ~np.isnan(gen.vm_set_pu)  # the others take the set point that their bus has
    set_point = dict(zip(gen.bus[holds], gen.vm_set_pu[holds], strict=True))
    return gen.replace(
        vm_set_pu=np.where(holds, gen.vm_set_pu, [set_point.get(bus, 1.0) for bus in gen.bus]),
        **cost_columns(net, gen.id, signs, "p"),
        **cost_columns(net, gen.id, signs, "q"),
    )


def _units(net: Any, circuit: Circuit, table: str) -> Generators:
    frame, sign = net[table], -1 if table in CONSUMERS else 1
    scale = sign * numbers(frame, "scaling", 1.0)
    columns = {}
    for power, unit in ("p", "mw"), ("q", "mvar"):
        low, high = (
            numbers(frame, f"min_{power}_{unit}", -np.inf),
            numbers(frame, f"max_{power}_{unit}", np.inf),
        )
        columns[f"{power}_{unit}"] = scale * numbers(frame, f"{power}_{unit}", 0.0)
        columns[f"{power}_min_{unit}"], columns[f"{power}_max_{unit}"] = (
            (low, high) if sign > 0 else (-high, -low)
        )
    if table == "gen":
        for limit in "p_min_mw", "p_max_mw":
            columns[limit] = np.where(flags(frame, "controllable", True), columns[limit], columns["p_mw"])
    units = Generators(
        bus=circuit.bus_ids(frame.bus),
        id=labels(net, table),
        in_service=flags(frame, "in_service"),
        vm_set_pu=numbers(frame, "vm_pu"),
        **columns,
    )
    return units.take(flags(frame, "controllable")) if table in FLEXIBLE else units


def _ward_sources(net: Any, circuit: Circuit) -> Generators:
    """The voltage source behind each extended ward's impedance gives reactive power only."""
    if not len(net.xward):
        return Generators()
    return Generators(
        bus=circuit.ids[circuit.inner_nodes["xward"]],
        id=labels(net, "xward"),
        in_service=flags(net.xward, "in_service"),
        vm_set_pu=numbers(net.xward, "vm_pu"),
        p_max_mw=0.0,
    )


def runs_backward(net: Any) -> np.ndarray:
    """Which DC lines send from their to_bus. The case lists such a line with its ends exchanged."""
    return numbers(net.dcline, "p_mw") < 0


def read_dc_lines(net: Any, circuit: Circuit) -> DcLines:
    frame, backward, ids = net.dcline, runs_backward(net), labels(net, "dcline")

    def at(end: str, column: str, default: float = np.nan) -> np.ndarray:
        other = "to" if end == "from" else "from"
        return np.where(backward, *(numbers(frame, column.format(side), default) for side in (other, end)))

    columns = {}
    for end in "from", "to":
        columns[f"{end}_bus"] = circuit.bus_ids(at(end, "{}_bus"))
        columns[f"vm_{end}_pu"] = at(end, "vm_{}_pu")
        columns[f"q_{end}_min_mvar"] = at(end, "min_q_{}_mvar", -np.inf)
        columns[f"q_{end}_max_mvar"] = at(end, "max_q_{}_mvar", np.inf)
    return DcLines(
        id=ids,
        in_service=flags(frame, "in_service"),
        p_mw=np.abs(numbers(frame, "p_mw")),
        p_min_mw=0.0,
        p_max_mw=numbers(frame, "max_p_mw", np.inf),
        loss_mw=numbers(frame, "loss_mw", 0.0),
        loss_fraction=numbers(frame, "loss_percent", 0.0) / 100,
        **columns,
        **cost_columns(net, ids, np.where(backward, -1, 1), "p"),
    )
