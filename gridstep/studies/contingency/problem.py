"""The contingency OPF on the engine. It is assembled once; an outage changes only its numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridstep.engine.assembly import NARROW, assemble
from gridstep.engine.kkt import KKT
from gridstep.engine.network import Network, Settings, demand
from gridstep.engine.problem import Problem
from gridstep.engine.sources import Sources
from gridstep.engine.workspace import Workspace
from gridstep.kernels.circuit import Point
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.base import BaseCase

#: The share of an opened branch's conductance, and of its susceptance, that is left at nu.
SCHEMES = {
    "uniform": lambda nu: (nu, nu),
    "conductance-first": lambda nu: (max(2 * nu - 1, 0), min(2 * nu, 1)),
    "susceptance-first": lambda nu: (min(2 * nu, 1), max(2 * nu - 1, 0)),
}


class State(NamedTuple):
    """A post-outage point, by the case's rows."""

    vm_pu: np.ndarray
    va_rad: np.ndarray
    q_mvar: np.ndarray  # by unit
    violation_mva: np.ndarray  # complex, by bus; positive: power missing


class Model:
    """The problem with nothing out: P is fixed, Q is bounded, and each bus has two violations at a price."""

    def __init__(self, base: BaseCase, weights: np.ndarray, workspace: Workspace) -> None:
        self.base, case, units, mva = base, base.case, base.units, base.case.base_mva
        rows, buses, finite = np.arange(len(units.bus)), np.arange(len(case.bus)), np.isfinite(weights)
        sources = {"p": Sources(rows, units.bus, 1.0), "q": Sources(rows, units.bus, 1j)}
        for name, power, weight, allowed in zip("pq", (1.0, 1j), weights, finite, strict=True):
            cost, reach = np.outer(np.where(allowed, weight, 0), [0, 0, mva**2]), np.where(allowed, np.inf, 0)
            sources[f"{name}_violation"] = Sources(buses, buses, power, -reach, reach, cost)
        options = (
            base.result.options if base.emergency_limits else replace(base.result.options, flow_limit="none")
        )
        network = Network(case.replace(branch=case.branch.replace(rate_mva=base.rate_mva)))
        # In pu^2. A larger objective would outweigh the voltage limits at buses of high admittance.
        price = mva**2 * float(np.median(weights[finite]) if finite.any() else 1)
        problem = assemble(network, options, workspace, sources, price=price)
        self.weights = np.where(finite, weights, 0.0)
        self.structure = s = problem.structure
        self.number = s.topology.place[buses]
        regulated, first = np.unique(units.bus[base.regulating], return_index=True)
        self._regulators = regulated, rows[base.regulating][first]  # one unit for each held bus
        problem = problem.replace(anchor=self._anchors(base.island))
        self.intact = self._bounded(problem, units.on, units.p_mw, base.network.live)

    def _anchors(self, island: np.ndarray) -> np.ndarray:
        return (island == np.arange(len(island)))[self.structure.topology.node]

    def _bounded(self, problem: Problem, on: np.ndarray, p_mw: np.ndarray, live: np.ndarray) -> Problem:
        """The problem with these units at this power, and with the voltages that they hold."""
        base, s, mva = self.base, self.structure, self.base.case.base_mva
        held, vm = base.held(on), base.result.bus.vm_pu
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for bound, vm_limit, q_limit in zip((lower, upper), base.vm_limits, base.q_limits(p_mw), strict=True):
            with np.errstate(divide="ignore"):
                bound[self.number] = np.log(np.where(live, np.where(held, vm, np.maximum(vm_limit, 0)), 1))
            bound[s.limits_of("p")] = np.where(on, p_mw, 0) / mva
            bound[s.limits_of("q")] = np.where(on, q_limit, 0) / mva
        variables = slice(0, s.privates.stop)
        np.copyto(upper[variables], lower[variables], where=upper[variables] - lower[variables] < NARROW)
        return problem.replace(lower=lower, upper=upper)

    def base_point(self) -> Point:
        """The base solution, with no violation and every row still off."""
        base, point = self.base, self.structure.new_point()
        point.bus[self.number, 0] = np.radians(base.result.bus.va_deg)
        point.bus[self.number, 1] = np.log(np.where(base.network.live, base.result.bus.vm_pu, 1))
        for name, power in ("p", base.units.p_mw), ("q", base.units.q_mvar):
            point.private[self.structure.groups[name].variables] = power / base.case.base_mva
        return point

    def after(self, aftermath: Aftermath) -> Problem:
        """The contingency OPF itself."""
        s, problem = self.structure, self.intact
        if not aftermath.only_reroutes:
            problem = self._bounded(problem, aftermath.unit_on, aftermath.p_mw, aftermath.live)
            problem = problem.replace(anchor=self._anchors(aftermath.island))
        load, shunt = self._demand(aftermath)
        opened = self._opened(aftermath)
        lower, upper, rate = problem.lower.copy(), problem.upper.copy(), problem.rate.copy()
        angle_limits = s.links[opened, 1][s.links[opened, 1] >= 0]
        lower[angle_limits], upper[angle_limits], rate[opened] = -np.inf, np.inf, np.inf
        problem = problem.replace(lower=lower, upper=upper, rate=rate, load=load, shunt=shunt)
        return self._scaled(problem, opened, 0.0, 0.0)

    def between(self, aftermath: Aftermath, final: Problem, scheme: str, nu: float) -> Problem:
        """A stop between the base case, at nu = 1, and the `final` problem. Injections move on a ramp."""
        if nu == 0:
            return final
        s, first = self.structure, self.intact
        lower, upper = final.lower.copy(), final.upper.copy()
        if not aftermath.only_reroutes:
            dying = self.number[self.base.network.live != aftermath.live]
            for bound, start in (lower, first.lower), (upper, first.upper):
                moving = s.privates.start + np.flatnonzero(start[s.privates] != bound[s.privates])
                bound[moving] = start[moving] + (1 - nu) * np.nan_to_num(
                    bound[moving] - start[moving], posinf=0, neginf=0
                )
                bound[dying] = start[dying]
        load, shunt = nu * first.load + (1 - nu) * final.load, nu * first.shunt + (1 - nu) * final.shunt
        problem = first.replace(lower=lower, upper=upper, rate=final.rate, load=load, shunt=shunt)
        return self._scaled(problem, self._opened(aftermath), *SCHEMES[scheme](nu))

    def state(self, aftermath: Aftermath, kkt: KKT, point: Point) -> State:
        """A point of the posed problem, put within its bounds, with any mismatch added to the violations."""
        s, problem, mva, live = self.structure, kkt.problem, self.base.case.base_mva, aftermath.live
        point = point._replace(
            bus=point.bus.copy(),
            private=np.clip(point.private, problem.lower[s.privates], problem.upper[s.privates]),
        )
        point.bus[:, 1] = np.clip(point.bus[:, 1], problem.lower[s.magnitudes], problem.upper[s.magnitudes])
        kkt.evaluate_circuit(point)
        vm, current = kkt.values.phasor[self.number, 0], kkt.values.residual[self.number]
        q, p_lack, q_lack = (
            point.private[s.groups[name].variables] for name in ("q", "p_violation", "q_violation")
        )
        p_lack, q_lack = p_lack + vm * current[:, 2], q_lack - vm * current[:, 3]
        (buses, units), limits = self._regulators, s.limits_of("q")
        room = problem.lower[limits][units] - q[units], problem.upper[limits][units] - q[units]
        taken = np.clip(q_lack[buses], *room)  # a unit with room takes up what its bus lacks
        q[units] += taken
        q_lack[buses] -= taken
        lack = p_lack * (self.weights[0] > 0) + 1j * q_lack * (self.weights[1] > 0)
        violation = np.where(live, lack * mva, aftermath.lost_mva)
        return State(vm * live, point.bus[self.number, 0] * live, q * mva, violation)

    def cost(self, violation_mva: np.ndarray) -> float:
        return float(self.weights[0] @ violation_mva.real**2 + self.weights[1] @ violation_mva.imag**2)

    def _opened(self, aftermath: Aftermath) -> np.ndarray:
        return np.flatnonzero(~aftermath.branch_on[self.structure.branch_row])

    def _scaled(
        self, problem: Problem, opened: np.ndarray, conductance: float, susceptance: float
    ) -> Problem:
        if not len(opened):
            return problem
        own = problem.branches.take(opened)
        columns = {name: getattr(own, name) for name in ("series", "charging", "shunt_from", "shunt_to")}
        scaled = {name: conductance * y.real + 1j * susceptance * y.imag for name, y in columns.items()}
        return problem.with_branches(opened, own._replace(**scaled))

    def _demand(self, aftermath: Aftermath) -> tuple[np.ndarray, np.ndarray]:
        """The loads and shunts that are left, as the engine holds them."""
        base, problem = self.base, self.intact
        load, shunt, node, outage = (
            problem.load,
            problem.shunt,
            self.structure.topology.node,
            aftermath.outage,
        )
        if outage.load or outage.shunt or outage.switched_shunt:
            left = {
                name: getattr(base.case, name).replace(in_service=on) for name, on in aftermath.on.items()
            }
            load, shunt = (values[node] for values in demand(Network(base.case.replace(**left)), Settings()))
        if aftermath.only_reroutes:
            return load, shunt
        return load * aftermath.live[node, None], shunt * aftermath.live[node]
