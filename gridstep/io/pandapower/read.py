"""A pandapower net as a `Case`."""

from typing import Any, NamedTuple

import numpy as np

from gridstep.io.pandapower.branches import read_branches
from gridstep.io.pandapower.buses import read_buses
from gridstep.io.pandapower.circuit import Circuit
from gridstep.io.pandapower.costs import check_costs
from gridstep.io.pandapower.frames import Notes, check_is_net
from gridstep.io.pandapower.loads import read_loads, read_shunts
from gridstep.io.pandapower.refusals import refuse_foreign, refuse_loose_ends
from gridstep.io.pandapower.taps import Tap, find_taps
from gridstep.io.pandapower.units import read_dc_lines, read_generators
from gridstep.model.case import BusKind, Case, Source
from gridstep.model.connectivity import island_labels
from gridstep.model.errors import CaseError


class Conversion(NamedTuple):
    """A case, and what it takes to find the way back to its net."""

    case: Case
    circuit: Circuit
    taps: list[Tap]


def from_pandapower(net: Any) -> Case:
    """The case of a pandapower net, with its limits, costs, tap changers and shunt steps.

    The net is not changed. A `CaseError` names each element or option that would not be carried over.
    """
    return convert(net).case


def convert(net: Any) -> Conversion:
    check_is_net(net)
    notes = Notes()
    if not len(net.bus):
        raise CaseError("the net has no buses")
    for check in refuse_foreign, refuse_loose_ends, check_costs:
        check(net, notes)
    if notes.faults:
        raise CaseError(notes.faults)

    circuit, base_mva = Circuit(net), float(net.sn_mva)
    taps = find_taps(net, circuit, notes)
    tables = read_branches(circuit, taps, base_mva, notes)
    shunt, switched_shunt = read_shunts(net, circuit, notes)
    tables |= {
        "bus": read_buses(net, circuit, notes),
        "gen": read_generators(net, circuit),
        "load": read_loads(net, circuit, notes),
        "shunt": shunt.extend(tables["shunt"]),
        "switched_shunt": switched_shunt,
        "dc_line": read_dc_lines(net, circuit),
    }
    if notes.faults:
        raise CaseError(notes.faults)
    case = Case(**tables, base_mva=base_mva, name=str(net.name or ""), source=Source(format="pandapower"))
    notes.warn(_second_slacks(case), "An OPF holds one angle in each island, so not that of the slack at")
    return Conversion(case.replace(warnings=tuple(notes.warnings)), circuit, taps)


def _second_slacks(case: Case) -> list[str]:
    island = island_labels(case, case.energised("branch"))
    slacks = np.flatnonzero((case.bus.kind == BusKind.REFERENCE) & case.bus.in_service)
    later = np.delete(slacks, np.unique(island[slacks], return_index=True)[1])
    return [case.label("bus", row) for row in later.tolist()]
