"""The optimal power flow of a case, as sources on its network."""

from dataclasses import replace

import numpy as np

from gridstep.engine.assembly import SoftPrices, assemble
from gridstep.engine.network import Network, Settings
from gridstep.engine.problem import Problem
from gridstep.engine.readings import LinearLimits, Readings
from gridstep.engine.sources import ADMITTANCE, Sources, widened
from gridstep.engine.workspace import Workspace
from gridstep.model.case import BusKind, Case
from gridstep.model.errors import CaseError
from gridstep.model.options import Options
from gridstep.model.steps import shunt_range

SLACK_PRICE = 1e3  # of a slack source, in typical prices
OVERLOAD_PRICE = 30.0  # of passing a rating, in slack prices: only where no shortfall can relieve it


def opf_problem(
    network: Network,
    options: Options,
    workspace: Workspace,
    *,
    elastic: bool = False,
    linear: LinearLimits | None = None,
) -> Problem:
    """The OPF, with every adjustable device continuous.

    An elastic one is always feasible: at a price, each bus has slack and flow and angle limits give way.
    """
    case, settings = network.case, adjustable(network, options)
    sources = _generators(network, options) | _dc_lines(network, options)
    if len(settings.shunts):
        least, most = (bound[settings.shunts] / case.base_mva for bound in shunt_range(case.switched_shunt))
        buses = case.bus_rows(case.switched_shunt.bus[settings.shunts])
        sources["shunt"] = Sources(settings.shunts, buses, 1j, least, most, exponent=ADMITTANCE)
    if options.shed_price is not None:
        sources["shed"] = _shedding(network, options.shed_price + (options.objective == "losses"))
    price = _typical_price(
        sources["p"], case.load.p_mw[case.load.in_service].sum() / case.base_mva, case.base_mva
    )
    soft = SoftPrices(
        voltage=options.soft_voltage_price or np.inf, flow=(options.soft_flow_price or np.inf) * case.base_mva
    )
    if elastic:
        sources["slack"] = slack_sources(network, SLACK_PRICE * price)
        overload = OVERLOAD_PRICE * SLACK_PRICE * price
        soft = soft._replace(angle=100 * overload, flow=soft.flow if options.soft_flow_price else overload)
    readings = None
    if linear:  # each limit bounds a source, which an internal bus ties to the limit's terms
        rows = np.arange(len(linear.lower))
        readers = len(case.bus) + (len(sources["q_floor"].row) if "q_floor" in sources else 0) + rows
        sources["linear"] = Sources(rows, readers, 1.0, linear.lower, linear.upper, soft_price=linear.price)
        readings = Readings(np.column_stack([readers[linear.limit], linear.bus]), linear.weight)
    problem = assemble(
        network, options, workspace, sources, settings=settings, soft=soft, price=price, readings=readings
    )
    if options.objective == "losses":  # generation less load
        served = problem.load.real * (case.base_mva / price)
        problem = problem.replace(constant_cost=-served[:, 0].sum(), bus_cost=-served[:, 1:])
    return problem


def adjustable(network: Network, options: Options) -> Settings:
    """The live devices that the options let move."""
    (taps, banks), (shunts, buses) = options.movable(network.case), network.place("switched_shunt")
    return Settings(
        branches=network.branches[taps[network.branches]], shunts=shunts[network.live[buses] & banks[shunts]]
    )


def slack_sources(network: Network, price: float) -> Sources:
    """Four at each live bus, for a lack or a surplus of P or Q. They cost the shortfall's L1 norm."""
    buses = np.flatnonzero(network.live)
    rows, power = np.repeat(buses, 4), np.tile([1, -1, 1j, -1j], len(buses))
    return Sources(rows, rows, power, lower=0.0, cost=np.array([[0.0, price]]))


def _per_unit(cost: np.ndarray, base_mva: float) -> np.ndarray:
    return widened(cost * base_mva ** np.arange(cost.shape[1]), 1)


def _generators(network: Network, options: Options) -> dict[str, Sources]:
    case, (rows, buses) = network.case, network.place("gen")
    gen, base = case.gen, case.base_mva
    p = Sources(rows, buses, 1.0, gen.p_min_mw[rows] / base, gen.p_max_mw[rows] / base)
    q = Sources(rows, buses, 1j, gen.q_min_mvar[rows] / base, gen.q_max_mvar[rows] / base)
    if options.fixed_dispatch:
        held, at = case.bus.kind[buses] != BusKind.REFERENCE, gen.p_mw[rows] / base
        p = replace(p, lower=np.where(held, at, p.lower), upper=np.where(held, at, p.upper))
    p, q, coupled = _couple(case, p, q)
    if options.objective == "losses":
        return {"p": replace(p, cost=np.array([[0.0, base]])), "q": q} | coupled
    p = replace(p, cost=_per_unit(gen.cost[rows], base))
    q = replace(q, cost=_per_unit(gen.q_cost[rows], base))
    p = p.on_curve(gen.cost_points_mw[rows] / base, gen.cost_points_per_h[rows])
    q = q.on_curve(gen.q_cost_points_mvar[rows] / base, gen.q_cost_points_per_h[rows])
    return {"p": p, "q": q} | coupled


def _couple(case: Case, p: Sources, q: Sources) -> tuple[Sources, Sources, dict[str, Sources]]:
    """Tie Q to P where a unit has a capability curve or a fixed power factor, through an internal bus.

    Its two balances say that Q - slope * P equals a bounded variable, for the upper line and the lower.
    """
    gen, rows, base = case.gen, p.row, case.base_mva
    curved, tied = gen.pc1_mw[rows] != gen.pc2_mw[rows], np.isfinite(gen.q_per_p[rows])
    if not len(own := np.flatnonzero(curved | tied)):
        return p, q, {}
    if (both := rows[curved & tied]).size:
        raise CaseError(f"{case.label('gen', row)} has both a capability curve and q_per_p" for row in both)
    gen, tied = gen.take(rows[own]), tied[own]
    run = np.where(tied, 1.0, gen.pc2_mw - gen.pc1_mw)
    top, bottom = (gen.qc2_max_mvar - gen.qc1_max_mvar) / run, (gen.qc2_min_mvar - gen.qc1_min_mvar) / run
    ceiling = np.where(tied, 0.0, gen.qc1_max_mvar - top * gen.pc1_mw) / base
    floor = np.where(tied, -np.inf, gen.qc1_min_mvar - bottom * gen.pc1_mw) / base
    internal, slopes = np.full(len(rows), -1), np.zeros(len(rows), complex)
    internal[own] = len(case.bus) + np.arange(len(own))
    slopes[own] = np.where(tied, gen.q_per_p, top + 1j * bottom)
    lines = {
        "q_ceiling": Sources(rows[own], internal[own], -1.0, np.where(tied, 0.0, -np.inf), ceiling),
        "q_floor": Sources(rows[own], internal[own], -1j, lower=floor),
    }
    return (
        replace(p, other_bus=internal, other_power=-slopes),
        replace(q, other_bus=internal, other_power=1 + 1j),
        lines,
    )


def _dc_lines(network: Network, options: Options) -> dict[str, Sources]:
    (rows, sending), (_, receiving) = network.place("dc_line", "from_bus"), network.place("dc_line", "to_bus")
    if not len(rows):
        return {}
    line, base = network.case.dc_line.take(rows), network.case.base_mva
    least, most = (line.p_mw, line.p_mw) if options.fixed_dispatch else (line.p_min_mw, line.p_max_mw)
    p = Sources(
        rows,
        sending,
        -1.0,
        least / base,
        most / base,
        other_bus=receiving,
        other_power=1 - line.loss_fraction,
    )
    if options.objective == "cost":
        p = replace(p, cost=_per_unit(line.cost, base)).on_curve(
            line.cost_points_mw / base, line.cost_points_per_h
        )
    return {
        "dc": p,
        "dc_loss": Sources(rows, receiving, -1.0, line.loss_mw / base, line.loss_mw / base),
        "dc_q_from": Sources(rows, sending, 1j, line.q_from_min_mvar / base, line.q_from_max_mvar / base),
        "dc_q_to": Sources(rows, receiving, 1j, line.q_to_min_mvar / base, line.q_to_max_mvar / base),
    }


def _shedding(network: Network, price_per_mwh: float) -> Sources:
    """A share of each bus's constant-power load, at its own power factor."""
    load = network.at_buses("load", "p_mw", "q_mvar", ~network.case.load.is_converter)
    buses = np.flatnonzero((load.real > 0) & network.live)
    cost = np.array([[0.0, price_per_mwh * network.case.base_mva]])
    return Sources(buses, buses, load[buses] / load.real[buses], 0.0, load.real[buses], cost)


def _typical_price(p: Sources, load: float, fallback: float) -> float:
    """The marginal cost in $/h per pu, averaged over the capacity when all units run at the same share."""
    reach = max(abs(load), 1e-6)
    lower = np.where(p.lower > -np.inf, p.lower, np.minimum(p.upper, 0) - reach)
    room = np.minimum(p.upper - lower, 2 * reach)
    if not room.any():
        return fallback
    x = lower + room * np.clip((load - lower.sum()) / room.sum(), 0.1, 0.9)
    marginal = sum(k * p.cost[:, k] * x ** (k - 1) for k in range(1, p.cost.shape[1]))
    return float((np.abs(marginal) * room).sum() / room.sum()) or fallback
