"""Put a case's network and a study's variables together as a `Problem`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridstep.engine.network import Network, Settings, demand
from gridstep.engine.problem import Group, Problem, Structure
from gridstep.engine.readings import Readings
from gridstep.engine.sources import Sources
from gridstep.engine.topology import Index, Topology
from gridstep.engine.two_ports import TwoPorts
from gridstep.engine.workspace import Workspace
from gridstep.model.case import Case, Control
from gridstep.model.options import Options

NARROW = 1e-9  # pu; bounds closer than this fix their variable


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
    """The problem of least cost, in units of `price`; within the network's limits, if `limits`."""
    case, groups = network.case, _groups(sources, settings)
    terminals = _terminals(network, sources, groups)
    nodes = max(len(case.bus), int(terminals.max(initial=0)) + 1)
    edges = [network.ends, terminals[terminals[:, 1] >= 0], *([readings.pairs] if readings else [])]
    topology = workspace.topology_for(nodes, np.concatenate(edges))

    rate, is_current = options.ratings(case)
    angled = (case.branch.angle_min_deg > -np.inf) | (case.branch.angle_max_deg < np.inf)
    s = _structure(network, topology, groups, terminals, angled & limits, (rate < np.inf) & limits)
    soft_rows, soft_price = _soft_rows(s, sources, soft)
    s = replace(s, soft_rows=soft_rows)

    lower, upper = _bounds(case, s, sources, limits)
    cost, injection, exponent = _stacked(s, sources)
    load, shunt = demand(network, settings)
    return Problem(
        structure=s,
        lower=lower,
        upper=upper,
        load=_by_bus(topology, load),
        shunt=_by_bus(topology, shunt),
        bus_cost=np.zeros((nodes, 2)),
        anchor=s.island == np.arange(nodes),
        branches=TwoPorts.of(case, s.branch_row),
        rate=np.where(limits, rate[s.branch_row] / case.base_mva, np.inf),
        rate_is_power=~is_current[s.branch_row],
        cost=cost / price,
        injection=injection,
        exponent=exponent,
        soft_price=soft_price / price,
        constant_cost=0.0,
        price=price,
        overload_in_mva=options.soft_flow_price is not None,
        readings=readings and readings.numbered(topology),
    )


def setting_variable(setting: np.ndarray, is_shift: np.ndarray) -> np.ndarray:
    """The variable that stands for a shift in degrees, or for a ratio."""
    return np.where(is_shift, np.radians(setting), np.log(np.where(is_shift, 1.0, setting)))


def _by_bus(topology: Topology, values: np.ndarray) -> np.ndarray:
    """From the case's rows to elimination order, with zeros at the internal buses."""
    if internal := len(topology) - len(values):
        values = np.concatenate([values, np.zeros((internal, *values.shape[1:]), values.dtype)])
    return values.take(topology.node, axis=0)


def _groups(sources: dict[str, Sources], settings: Settings) -> dict[str, Group]:
    groups, start = {}, 0
    for name, row in (
        {name: each.row for name, each in sources.items()} | {"setting": settings.branches}
    ).items():
        groups[name] = Group(slice(start, start := start + len(row)), row)
    return groups


def _terminals(network: Network, sources: dict[str, Sources], groups: dict[str, Group]) -> np.ndarray:
    """The two buses of each private variable, by the case's rows; -1 where it has only one."""
    terminals = np.empty((groups["setting"].variables.stop, 2), Index)
    for name, each in sources.items():
        terminals[groups[name].variables, 0], terminals[groups[name].variables, 1] = each.bus, each.other_bus
    variables, rows = groups["setting"]
    terminals[variables] = network.ends[np.searchsorted(network.branches, rows)]
    return terminals


def _structure(
    network: Network,
    topology: Topology,
    groups: dict[str, Group],
    terminals: np.ndarray,
    has_angle_limit: np.ndarray,
    has_rating: np.ndarray,
) -> Structure:
    """Renumber everything, sort the branches by part, and link each element to its block and its limits."""
    case, nodes, adjusted = network.case, len(topology), groups["setting"].row
    ends = topology.place.take(network.ends)
    branch_start, order = topology.share_out(ends)
    ends, rows = ends.take(order, axis=0), network.branches[order]
    terminals = np.where(terminals < 0, -1, topology.place[terminals]).astype(Index)
    private_start, by_part = topology.share_out(terminals)

    angled, rated = np.flatnonzero(has_angle_limit[rows]), np.flatnonzero(has_rating[rows])
    variables, links = nodes + len(terminals), np.full((len(rows), 3), -1, Index)
    links[:, 0] = topology.blocks_of(ends)
    links[angled, 1] = variables + np.arange(len(angled))
    links[rated, 2] = variables + len(angled) + np.arange(len(rated))

    branch_of = np.zeros(len(case.branch), int)
    branch_of[rows] = np.arange(len(rows))
    stiffness, size = np.ones(variables), (case.branch.r_pu[rows] ** 2 + case.branch.x_pu[rows] ** 2) ** -0.5
    stiffness[:nodes] = np.bincount(ends[:, 0], size, nodes) + np.bincount(ends[:, 1], size, nodes)
    stiffness[variables - len(adjusted) :] = size[branch_of[adjusted]]
    island = np.concatenate([network.island, np.arange(len(case.bus), nodes)])
    return Structure(
        topology=topology,
        live=_by_bus(topology, network.live),
        island=topology.place[island[topology.node]],
        branch_row=rows,
        groups=groups,
        setting_branch=branch_of[adjusted],
        setting_is_shift=case.branch.control[adjusted] == int(Control.SHIFT),
        angled=angled,
        rated=rated,
        soft_rows=np.zeros(0, int),
        corrections=case.correction,
        compliance=1 / np.maximum(stiffness, 1),
        spans=np.column_stack([topology.part_start, branch_start, private_start]),
        ends=ends,
        links=links,
        by_part=by_part,
        terminals=np.column_stack([terminals, topology.blocks_of(terminals)]),
    )


def _soft_rows(s: Structure, sources: dict[str, Sources], soft: SoftPrices) -> tuple[np.ndarray, np.ndarray]:
    """The rows that may be passed, ascending, and the price of each."""
    own = [(s.limits_of(name), each.soft_price) for name, each in sources.items()]
    kinds = [(s.magnitudes, soft.voltage), *own, (s.angles, soft.angle), (s.flows, soft.flow)]
    rows = [np.arange(2 * limits.start, 2 * limits.stop if price < np.inf else 0) for limits, price in kinds]
    return np.concatenate(rows), np.repeat([price for _, price in kinds], [len(each) for each in rows])


def _bounds(
    case: Case, s: Structure, sources: dict[str, Sources], limits: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of the linear limits. A dead or internal bus is held at 1 pu."""
    lower, upper = bounds = np.empty((2, s.angles.stop))
    for bound, end, free in (lower, "min", 0.0), (upper, "max", np.inf):
        vm_pu = _by_bus(s.topology, getattr(case.bus, f"vm_{end}_pu")) if limits else free
        with np.errstate(divide="ignore"):
            bound[s.magnitudes] = np.log(np.where(s.live, np.maximum(vm_pu, 0), 1.0))
        setting = getattr(case.branch, f"setting_{end}")[s.groups["setting"].row]
        bound[s.limits_of("setting")] = setting_variable(setting, s.setting_is_shift)
        bound[s.angles] = np.radians(getattr(case.branch, f"angle_{end}_deg")[s.branch_row[s.angled]])
    for name, each in sources.items():
        lower[s.limits_of(name)], upper[s.limits_of(name)] = each.lower, each.upper

    # An angle or a soft magnitude cannot be fixed, so it gets room.
    narrow = np.flatnonzero(upper - lower < NARROW)
    is_soft = np.isin(2 * narrow, s.soft_rows) if len(narrow) and len(s.soft_rows) else False
    is_live = s.live[np.minimum(narrow, len(s.live) - 1)] & (narrow < len(s.live))
    bounds[:, narrow] = lower[narrow] + np.outer(
        [-NARROW, NARROW], (narrow >= s.angles.start) | (is_soft & is_live)
    )
    return lower, upper


def _stacked(s: Structure, sources: dict[str, Sources]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The costs of all private variables, and the injections and exponents of the sources."""
    count = s.groups["setting"].variables.start
    width = max([3, *(each.cost.shape[1] for each in sources.values())])
    cost = np.zeros((len(s.terminals), width))
    injection = np.empty((count, 2), complex)
    exponent = np.empty(count)
    for name, each in sources.items():
        own = s.groups[name].variables
        cost[own, : each.cost.shape[1]], exponent[own] = each.cost, each.exponent
        injection[own, 0], injection[own, 1] = np.conj(each.power), np.conj(each.other_power)
    return cost, injection, exponent
