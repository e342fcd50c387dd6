"""Who holds what in a power flow: the slack of each island, and the voltage that each plant regulates."""

import numpy as np

from gridstep.engine.network import Network
from gridstep.engine.problem import Problem
from gridstep.engine.sources import Sources
from gridstep.kernels.circuit import Point
from gridstep.model.case import BusKind
from gridstep.model.errors import CaseError

_RELEASES = 3  # a plant that has left its limit this often stays there, so the switching ends
_STORED_MVAR, _STORED_PU = 0.01, 1e-4  # the rounding of a RAW file
_NAMED = 5
_REACTIVE_GROUPS = ("q", "dc_q_from", "dc_q_to")


class Regulation:
    """A unit is a generator or one end of a DC line. A plant is the regulating units of one bus.

    `at_limit` is 0 for a plant that holds its voltage, 1 at its upper Q limit, and -1 at its lower.
    """

    def __init__(self, network: Network) -> None:
        self._network, case = network, network.case
        self.notes: list[str] = []
        (self._gens, gen_bus), (self._lines, sending) = (
            network.place("gen"),
            network.place("dc_line", "from_bus"),
        )
        gen, line = case.gen.take(self._gens), case.dc_line.take(self._lines)
        self._bus = bus = np.concatenate([gen_bus, sending, network.place("dc_line", "to_bus")[1]])
        self._q = np.concatenate([gen.q_mvar, line.q_from_mvar, line.q_to_mvar]) / case.base_mva
        self._q_min = (
            np.concatenate([gen.q_min_mvar, line.q_from_min_mvar, line.q_to_min_mvar]) / case.base_mva
        )
        self._q_max = (
            np.concatenate([gen.q_max_mvar, line.q_from_max_mvar, line.q_to_max_mvar]) / case.base_mva
        )

        is_converter = np.concatenate([gen.is_converter, np.ones(2 * len(line), bool)])
        scheduled = ~is_converter & (case.bus.kind[bus] != BusKind.LOAD)
        self._slack_units = self._choose_slacks(is_converter, scheduled)
        self.slack_buses = bus[self._slack_units]
        at_slack = np.isin(bus, self.slack_buses)
        self._units = np.flatnonzero(scheduled | at_slack | (is_converter & (self._q_max > self._q_min)))
        plant_bus, self._plant = np.unique(bus[self._units], return_inverse=True)
        self._plant_bus, self._is_slack = plant_bus, np.isin(plant_bus, self.slack_buses)

        remote = np.concatenate([case.bus_rows(gen.regulated_bus), np.full(2 * len(line), -1)])
        remote[: len(gen)][gen.regulated_bus == 0] = -1
        reached = (remote >= 0) & (network.island[remote] == network.island[bus]) & ~at_slack
        vm_set = np.concatenate([gen.vm_set_pu, line.vm_from_pu, line.vm_to_pu])
        self._set_points(np.where(reached, remote, bus), vm_set)
        self.at_limit, self._releases = np.zeros((2, len(plant_bus)), int)

    def _choose_slacks(self, is_converter: np.ndarray, scheduled: np.ndarray) -> np.ndarray:
        """The first unit of each reference bus. An island without one takes its first generator bus."""
        case, bus = self._network.case, self._bus
        at_reference = scheduled & (case.bus.kind[bus] == BusKind.REFERENCE)
        references = np.flatnonzero(at_reference)[np.unique(bus[at_reference], return_index=True)[1]]
        is_gen = np.arange(len(bus)) < len(self._gens)
        powerless = is_converter & np.isin(
            np.arange(len(bus)), np.flatnonzero(case.gen.p_max_mw[self._gens] == 0)
        )
        # Generators first, then DC lines, then the converters that stand for one.
        order = np.lexsort((bus, ~scheduled, is_converter, is_converter & is_gen, powerless))
        order = order[~np.isin(self._network.island[bus[order]], self._network.island[bus[references]])]
        chosen = order[np.unique(self._network.island[bus[order]], return_index=True)[1]]
        if len(chosen):
            self.notes.append(
                f"islands with no unit at a reference bus are balanced at {self._name(bus[chosen])}"
            )
        return np.concatenate([references, chosen])

    def _set_points(self, regulated: np.ndarray, vm_set: np.ndarray) -> None:
        """The last unit decides, as in MATPOWER, where units disagree about a bus."""
        last = np.zeros(len(self._plant_bus), int)
        np.maximum.at(last, self._plant, self._units)
        self._held = regulated[last]
        deciding = np.zeros(len(self._network.live), int)
        np.maximum.at(deciding, self._held, last)
        self._vm_set = vm_set[deciding[self._held]]
        overruled = np.abs(vm_set[self._units] - self._vm_set[self._plant]) > _STORED_PU
        if overruled.any():
            buses = self._name(self._held[self._plant[overruled]])
            self.notes.append(
                f"units have different voltage set points for {buses}; the last one listed holds"
            )
        if (self._vm_set <= 0).any():
            raise CaseError(
                f"the voltage set point at {self._name(self._plant_bus[self._vm_set <= 0])} must be above 0"
            )

    def sources(self) -> dict[str, Sources]:
        """Every output is fixed, but for the active power of the slacks. `pose` frees the reactive powers."""
        case, count, lines = self._network.case, len(self._gens), self._lines
        gen_bus, sending, receiving = np.split(self._bus, [count, count + len(lines)])
        gen_q, sending_q, receiving_q = np.split(self._q, [count, count + len(lines)])
        slack = np.where(np.isin(np.arange(len(self._bus)), self._slack_units), np.inf, 0.0)
        gen_room, *line_room = np.split(slack, [count, count + len(lines)])
        p, line_p = case.gen.p_mw[self._gens] / case.base_mva, case.dc_line.p_mw[lines] / case.base_mva
        room, loss = np.maximum(*line_room), case.dc_line.loss_mw[lines] / case.base_mva
        delivered = 1 - case.dc_line.loss_fraction[lines]
        return {
            "p": Sources(self._gens, gen_bus, 1.0, p - gen_room, p + gen_room),
            "q": Sources(self._gens, gen_bus, 1j, gen_q, gen_q),
            "dc": Sources(
                lines, sending, -1.0, line_p - room, line_p + room, other_bus=receiving, other_power=delivered
            ),
            "dc_loss": Sources(lines, receiving, -1.0, loss, loss),
            "dc_q_from": Sources(lines, sending, 1j, sending_q, sending_q),
            "dc_q_to": Sources(lines, receiving, 1j, receiving_q, receiving_q),
        }

    def pose(self, problem: Problem) -> Problem:
        """A plant that regulates fixes a magnitude and has free Q. One at a limit has fixed Q instead."""
        s, side, units = problem.structure, self.at_limit[self._plant], self._units
        limit = np.where(side > 0, self._q_max[units], self._q_min[units])
        holding = self.at_limit == 0
        held, log_vm = s.topology.place[self._held[holding]], np.log(self._vm_set[holding])
        reactive = s.privates.start + self._variables(problem)[units]
        anchor = problem.anchor & ~s.live
        anchor[s.topology.place[self.slack_buses]] = True
        problem = problem.with_bounds(reactive, np.where(side, limit, -np.inf), np.where(side, limit, np.inf))
        return problem.with_bounds(held, log_vm, log_vm).replace(anchor=anchor)

    def stored_outputs(self, problem: Problem, point: Point) -> None:
        """Set a point's sources to the case's values."""
        case, groups = self._network.case, problem.structure.groups
        point.private[groups["p"].variables] = case.gen.p_mw[self._gens] / case.base_mva
        point.private[groups["dc"].variables] = case.dc_line.p_mw[self._lines] / case.base_mva
        point.private[self._variables(problem)] = self._q

    def keep_stored_limits(self) -> None:
        """Leave at its limit a plant that is stored there, with its voltage on the side that explains it."""
        case = self._network.case
        error, near = case.bus.vm_pu[self._held] - self._vm_set, _STORED_MVAR / case.base_mva
        q, q_min, q_max = map(self._by_plant, (self._q, self._q_min, self._q_max))
        high, low = (
            (np.abs(q - q_max) < near) & (error < -_STORED_PU),
            (np.abs(q - q_min) < near) & (error > _STORED_PU),
        )
        self.at_limit = (high.astype(int) - low) * ~self._is_slack

    def switch(self, problem: Problem, point: Point, tol: float) -> bool:
        """Fix plants that pass a Q limit, and release those that could hold their voltage. True if any."""
        beyond = self._beyond_limits(problem, point, tol) * ~self._is_slack
        vm = np.exp(point.bus[problem.structure.topology.place[self._held], 1])
        released = (self.at_limit * (vm - self._vm_set) > tol) & (self._releases < _RELEASES)
        released &= self._by_plant(self._q_max) > self._by_plant(self._q_min)
        self._releases += released
        self.at_limit = np.where(released, 0, self.at_limit + beyond)
        return bool(released.any() or beyond.any())

    def share(self, problem: Problem, point: Point) -> None:
        """Put the units of each plant at the same fraction of their Q ranges, as MATPOWER does."""
        variables, units, plant = self._variables(problem), self._units, self._plant
        total = self._by_plant(point.private[variables])
        limits = np.abs([self._q_min, self._q_max])
        endless = (np.abs(total) + self._by_plant(np.where(limits < np.inf, limits, 0).sum(axis=0)))[plant]
        low, high = np.maximum(self._q_min[units], -endless), np.minimum(self._q_max[units], endless)
        weight = np.where(np.bincount(plant, high - low)[plant] > 0, high - low, 1.0)
        above = total - np.bincount(plant, low, len(total))
        shared = low + above[plant] * weight / np.bincount(plant, weight)[plant]
        several = (np.bincount(plant)[plant] > 1) & (self.at_limit[plant] == 0)
        point.private[variables[units[several]]] = shared[several]

    def findings(self, problem: Problem, point: Point, tol: float) -> list[str]:
        """What a reader of the result should know about the Q limits."""
        notes = []
        if self.at_limit.any():
            buses = self._name(self._plant_bus[self.at_limit != 0])
            notes.append(f"the units at {buses} are at a Q limit, and do not hold their set point")
        if (beyond := self._beyond_limits(problem, point, tol)).any():
            notes.append(f"the units at {self._name(self._plant_bus[beyond != 0])} are beyond a Q limit")
        return notes

    def _beyond_limits(self, problem: Problem, point: Point, tol: float) -> np.ndarray:
        q, q_min, q_max = map(
            self._by_plant, (point.private[self._variables(problem)], self._q_min, self._q_max)
        )
        return (q > q_max + tol).astype(int) - (q < q_min - tol)

    def _by_plant(self, by_unit: np.ndarray) -> np.ndarray:
        return np.bincount(self._plant, by_unit[self._units], len(self._plant_bus))

    def _variables(self, problem: Problem) -> np.ndarray:
        """The private variable that is each unit's Q."""
        return np.r_[tuple(problem.structure.groups[name].variables for name in _REACTIVE_GROUPS)].astype(int)

    def _name(self, rows: np.ndarray) -> str:
        ids = self._network.case.bus.id[np.unique(rows)]
        more = f" and {len(ids) - _NAMED} more" if len(ids) > _NAMED else ""
        return f"bus{'es' if len(ids) > 1 else ''} {', '.join(map(str, ids[:_NAMED]))}{more}"
