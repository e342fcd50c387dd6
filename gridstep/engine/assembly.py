"""Put a case's network and a study's variables together as a `Problem`."""

from typing import NamedTuple

import numpy as np

from gridstep.engine.problem import Group, Problem, Structure
from gridstep.engine.readings import Readings
from gridstep.engine.sources import Sources
from gridstep.engine.topology import Index, islands
from gridstep.engine.two_ports import TwoPorts
from gridstep.engine.workspace import Workspace
from gridstep.model.case import Case, Control
from gridstep.model.options import Options

NARROW = 1e-9  # pu; bounds closer than this fix their variable


class Network:
    """What of a case is connected to what, by its own rows."""

    def __init__(self, case: Case) -> None:
        self.case = case
        on = np.flatnonzero(case.energised("branch"))
        ends = np.empty((len(on), 2), Index)
        ends[:, 0], ends[:, 1] = (
            case.bus_rows(case.branch.from_bus[on]),
            case.bus_rows(case.branch.to_bus[on]),
        )
        self.island = islands(len(case.bus), ends)  #: by bus, the last row of its island
        fed = np.zeros(len(case.bus), bool)
        for table, end in ("gen", "bus"), ("dc_line", "from_bus"), ("dc_line", "to_bus"):
            fed[self.island[self.place(table, end)[1]]] = True
        self.live = fed[self.island]  #: by bus: its island has a generator or a DC line
        self.branches, self.ends = (on, ends) if self.live.all() else _kept(self.live[ends[:, 0]], on, ends)

    def place(self, table: str, end: str = "bus") -> tuple[np.ndarray, np.ndarray]:
        """The energised rows of a table, and the rows of their buses."""
        elements = getattr(self.case, table)
        if not len(elements):
            return np.zeros(0, int), np.zeros(0, int)
        rows = np.flatnonzero(self.case.energised(table))
        return rows, self.case.bus_rows(getattr(elements, end)[rows])

    def at_buses(
        self, table: str, real: str, imaginary: str = "", only: np.ndarray | None = None
    ) -> np.ndarray:
        """Two columns of a table as complex per-unit values, summed over the energised rows at each bus."""
        total, elements = np.zeros(len(self.live), complex), getattr(self.case, table)
        columns = [
            (part, getattr(elements, name))
            for part, name in [(total.real, real), (total.imag, imaginary)]
            if name
        ]
        if any(column.any() for _, column in columns):
            rows, buses = (
                self.place(table) if only is None else _kept(only[self.place(table)[0]], *self.place(table))
            )
            for part, column in columns:
                part += np.bincount(buses, column[rows], len(total)) / self.case.base_mva
        return total


class Settings(NamedTuple):
    """The devices whose settings are variables, by their rows in the case."""

    branches: np.ndarray = np.zeros(0, int)
    shunts: np.ndarray = np.zeros(0, int)  # left out of the fixed shunts; the study gives them sources


class SoftPrices(NamedTuple):
    """$/h for each pu or radian by which a kind of limit is passed; inf keeps it hard."""

    voltage: float = np.inf
    angle: float = np.inf
    flow: float = np.inf


def assemble(
    network: Network,
    options: Options,
    workspace: Workspace,
    sources: dict[str, Sources],
    *,
    settings: Settings = Settings(),  # noqa: B008
    soft: SoftPrices = SoftPrices(),  # noqa: B008
    price: float = 1.0,
    limits: bool = True,
    readings: Readings | None = None,
) -> Problem:
    """The problem of minimising the sources' costs, divided by `price`, within the network's limits if any."""
    case, terminals = network.case, _terminals(network, sources, settings)
    nodes = max(len(case.bus), int(terminals.max(initial=0)) + 1)
    edges = [network.ends, terminals[terminals[:, 1] >= 0], *([readings.pairs] if readings else [])]
    topology = workspace.topology_for(nodes, np.concatenate(edges))

    def by_bus(values: np.ndarray, internal: float = 0) -> np.ndarray:
        if nodes > len(values):
            values = np.concatenate(
                [values, np.full((nodes - len(values), *values.shape[1:]), internal, values.dtype)]
            )
        return values.take(topology.node, axis=0)

    ends = topology.place.take(network.ends)
    branch_start, order = topology.share_out(ends)
    ends, rows = ends.take(order, axis=0), network.branches[order]
    terminals = np.where(terminals < 0, -1, topology.place[terminals]).astype(Index)
    private_start, by_part = topology.share_out(terminals)
    live, branches = by_bus(network.live), TwoPorts.of(case, rows)

    vm_min, vm_max = by_bus(case.bus.vm_min_pu, 1), by_bus(case.bus.vm_max_pu, 1)
    rate, is_current = (column[rows] for column in options.ratings(case))
    angle_min, angle_max = (
        np.radians(case.branch.angle_min_deg[rows]),
        np.radians(case.branch.angle_max_deg[rows]),
    )
    if not limits:
        vm_min, vm_max, rate = np.zeros(nodes), np.full(nodes, np.inf), np.full(len(rows), np.inf)
    angled = np.flatnonzero(((angle_min > -np.inf) | (angle_max < np.inf)) & limits)
    rated = np.flatnonzero(rate < np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        v_min, v_max = np.where(live, np.log(np.maximum(vm_min, 0)), 0.0), np.where(live, np.log(vm_max), 0.0)

    is_shift = case.branch.control[settings.branches] == Control.SHIFT
    groups, x_min, x_max, cost, injection, exponent = _stack(case, sources, settings, is_shift)
    lower, upper = (
        np.concatenate([v_min, x_min, angle_min[angled]]),
        np.concatenate([v_max, x_max, angle_max[angled]]),
    )
    variables = nodes + len(terminals)
    narrow = np.flatnonzero(upper - lower < NARROW)
    held = (narrow < variables) & (
        (narrow >= nodes) | (soft.voltage == np.inf) | ~live[np.minimum(narrow, nodes - 1)]
    )
    lower[narrow], upper[narrow] = (
        lower[narrow] - NARROW * ~held,
        np.where(held, lower[narrow], upper[narrow] + NARROW),
    )

    links = np.full((len(rows), 3), -1, Index)
    links[:, 0] = topology.blocks_of(ends)
    links[angled, 1], links[rated, 2] = variables + np.arange(len(angled)), len(lower) + np.arange(len(rated))
    kinds = [
        (0, nodes, soft.voltage),
        *(
            (nodes + groups[name].variables.start, nodes + groups[name].variables.stop, each.soft_price)
            for name, each in sources.items()
            if each.soft_price < np.inf
        ),
        (variables, len(lower), soft.angle),
        (len(lower), len(lower) + len(rated), soft.flow),
    ]
    soft_rows = [
        np.arange(2 * first, 2 * (last if value < np.inf else first)) for first, last, value in kinds
    ]
    island = np.arange(nodes, dtype=Index)
    island[: len(case.bus)] = network.island
    branch_of = np.zeros(len(case.branch), int)
    branch_of[rows] = np.arange(len(rows))
    stiffness, size = np.ones(variables), np.abs(branches.series)
    stiffness[:nodes] = np.bincount(ends[:, 0], size, nodes) + np.bincount(ends[:, 1], size, nodes)
    stiffness[variables - len(is_shift) :] = size[branch_of[settings.branches]]
    structure = Structure(
        compliance=1 / np.maximum(stiffness, 1),
        topology=topology,
        live=live,
        island=topology.place[island[topology.node]],
        branch_row=rows,
        groups=groups,
        setting_branch=branch_of[settings.branches],
        setting_is_shift=is_shift,
        angled=angled,
        rated=rated,
        soft_rows=np.concatenate(soft_rows),
        corrections=case.correction,
        spans=np.column_stack([topology.part_start, branch_start, private_start]),
        ends=ends,
        links=links,
        by_part=by_part,
        terminals=np.column_stack([terminals, topology.blocks_of(terminals)]),
    )
    load, shunt = demand(network, settings)
    return Problem(
        structure=structure,
        lower=lower,
        upper=upper,
        load=by_bus(load),
        shunt=by_bus(shunt),
        bus_cost=np.zeros((nodes, 2)),
        anchor=structure.island == np.arange(nodes),
        branches=branches,
        rate=rate / case.base_mva,
        rate_is_power=~is_current,
        cost=cost / price,
        injection=injection,
        exponent=exponent,
        soft_price=np.repeat([value / price for *_, value in kinds], [len(each) for each in soft_rows]),
        constant_cost=0.0,
        price=price,
        readings=readings and readings.numbered(topology),
    )


def _kept(mask: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return first[mask], second[mask]


def _terminals(network: Network, sources: dict[str, Sources], settings: Settings) -> np.ndarray:
    """The two buses of each private variable, by the case's rows; -1 where it has only one."""
    terminals = np.empty((sum(len(each.row) for each in sources.values()) + len(settings.branches), 2), Index)
    start = 0
    for each in sources.values():
        own = terminals[start : (start := start + len(each.row))]
        own[:, 0], own[:, 1] = each.bus, each.other_bus
    terminals[start:] = network.ends[np.searchsorted(network.branches, settings.branches)]
    return terminals


def _stack(
    case: Case, sources: dict[str, Sources], settings: Settings, is_shift: np.ndarray
) -> tuple[dict[str, Group], np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The groups, and the lower bounds, upper bounds, costs, injections and exponents of their variables."""
    count = sum(len(each.row) for each in sources.values())
    total, width = (
        count + len(settings.branches),
        max([3, *(each.cost.shape[1] for each in sources.values())]),
    )
    lower, upper, cost = np.empty(total), np.empty(total), np.zeros((total, width))
    injection, exponent = np.empty((count, 2), complex), np.empty(count)
    groups, start = {}, 0
    for name, each in sources.items():
        own = slice(start, start := start + len(each.row))
        groups[name], lower[own], upper[own] = Group(own, each.row), each.lower, each.upper
        cost[own, : each.cost.shape[1]], exponent[own] = each.cost, each.exponent
        injection[own, 0], injection[own, 1] = np.conj(each.power), np.conj(each.other_power)
    groups["setting"] = Group(slice(count, total), settings.branches)
    for bound, column in (lower, case.branch.setting_min), (upper, case.branch.setting_max):
        bound[count:] = setting_variable(column[settings.branches], is_shift)
    return groups, lower, upper, cost, injection, exponent


def setting_variable(setting: np.ndarray, is_shift: np.ndarray) -> np.ndarray:
    """The variable that stands for a shift in degrees, or for a ratio."""
    return np.where(is_shift, np.radians(setting), np.log(np.where(is_shift, 1.0, setting)))


def demand(network: Network, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """By the case's bus: the three terms of the load, and the admittance of the shunts that stay put."""
    load = np.empty((len(network.live), 3), complex)
    for k, kind in enumerate(["", "_current", "_admittance"]):
        load[:, k] = network.at_buses("load", f"p{kind}_mw", f"q{kind}_mvar").conj()
    still = np.ones(len(network.case.switched_shunt), bool)
    still[settings.shunts] = False
    shunt = network.at_buses("shunt", "g_mw", "b_mvar") + network.at_buses(
        "switched_shunt", "", "b_mvar", still
    )
    load[~network.live], shunt[~network.live] = 0, 0
    return load, shunt
