"""The OPF as a choice of generator P and |V|: its axes, its limits, and the cost of a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridstep.model.errors import CaseError
from gridstep.model.landscape import Axes
from gridstep.studies.bounds.devices import active_limits
from gridstep.studies.polynomial.all_solutions import require_polynomial
from gridstep.studies.polynomial.quadratic import QuadraticNetwork, Ranges, evaluate, incidence, refuse


@dataclass(frozen=True, eq=False)
class Controls:
    """The axes are the net P of each generator bus but the slack, then |V| of each, the slack's last."""

    network: QuadraticNetwork

    @cached_property
    def sources(self) -> np.ndarray:
        """The nodes with a generator. The slack is the one with most room, which saves the longest axis."""
        n = self.network.size
        nodes = np.unique(self.unit_nodes)
        slack = nodes[np.argmax((self.ranges.high - self.ranges.low)[n + nodes])]
        return np.append(nodes[nodes != slack], slack)

    @cached_property
    def unit_nodes(self) -> np.ndarray:
        return self.network.node(self.network.case.gen.bus[self.network.rows("gen")])

    @cached_property
    def ranges(self) -> Ranges:
        """|V|^2, P and Q of each bus."""
        network, case = self.network, self.network.case
        at = incidence(self.unit_nodes, network.size) / case.base_mva
        gen, (low, high) = case.gen.take(network.rows("gen")), network.voltage_limits
        p = [at @ limit - network.demand.real for limit in active_limits(network)]
        q = [at @ limit - network.demand.imag for limit in (gen.q_min_mvar, gen.q_max_mvar)]
        squares = Ranges(network.squares(np.arange(network.size)), low**2, high**2)
        return Ranges.join(
            [squares, Ranges(network.injections.real, *p), Ranges(network.injections.imag, *q)]
        )

    @cached_property
    def axes(self) -> np.ndarray:
        """The row of `ranges` for each axis."""
        return np.concatenate([self.network.size + self.sources[:-1], self.sources])

    @cached_property
    def is_voltage(self) -> np.ndarray:
        return self.axes < self.network.size

    @cached_property
    def passive(self) -> np.ndarray:
        """The nodes that never take current."""
        return (self.network.demand == 0) & ~np.isin(np.arange(len(self.network.buses)), self.unit_nodes)

    @property
    def unknowns(self) -> int:
        """How many complex voltages the path tracker has to find."""
        return max(int(np.sum(~self.passive)) - 1, 0)

    def to_forms(self, settings: np.ndarray) -> np.ndarray:
        """The values of the axes' forms at these settings: |V| is squared."""
        return np.where(self.is_voltage, settings**2, settings)

    def from_forms(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.is_voltage, np.sqrt(abs(values)), values)

    def settings(self, voltages: np.ndarray) -> np.ndarray:
        """Where each row of voltages lies on the axes."""
        return self.from_forms(self.quantities(voltages)[:, self.axes])

    def box(self, ranges: Ranges) -> np.ndarray:
        """The lowest and the highest setting of each axis, (2, axes)."""
        return self.from_forms(np.array([ranges.low[self.axes], ranges.high[self.axes]]))

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The scale and the offset that turn settings into generated MW and pu."""
        scale = np.where(self.is_voltage, 1, self.network.case.base_mva)
        return scale, np.where(
            self.is_voltage, 0, self.network.demand.real[self.axes % self.network.size] * scale
        )

    def axis_table(self, region: int, step: np.ndarray, low: np.ndarray, high: np.ndarray) -> Axes:
        bus = self.network.case.bus.id[self.network.buses[self.axes % self.network.size]]
        quantity = np.where(self.is_voltage, "vm_pu", "p_mw")
        return Axes(region=region, quantity=quantity, bus=bus, step=step, low=low, high=high)

    def power_flow(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arguments of `PowerFlows.solve` at one point of the grid."""
        power = -self.network.demand
        power[self.sources[:-1]] = settings[~self.is_voltage]
        return power, settings[self.is_voltage]

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        network = self.network
        rated, limited = np.isfinite(network.ratings[0]), np.isfinite(network.angle_limits).any(axis=0)
        return [network.matrices(self.ranges.forms), network.matrices(network.flows[rated]), rated, limited]

    def quantities(self, voltages: np.ndarray) -> np.ndarray:
        """Whatever has a limit, for each row of voltages: `ranges`, then flows, then angles."""
        network, (of_buses, of_flows, rated, limited) = self.network, self._matrices
        per = np.where(network.ratings[1][rated], abs(voltages[:, network.terminals.ravel()[rated]]), 1)
        f, t = network.terminals[:, limited]
        angles = np.angle(voltages[:, f] * voltages[:, t].conj())
        return np.hstack([evaluate(of_buses, voltages).real, abs(evaluate(of_flows, voltages)) / per, angles])

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of `quantities`."""
        *_, rated, limited = self._matrices
        rate, (low, high) = self.network.ratings[0][rated], self.network.angle_limits[:, limited]
        return np.concatenate([self.ranges.low, -rate, low]), np.concatenate([self.ranges.high, rate, high])

    def excess(self, voltages: np.ndarray) -> np.ndarray:
        """By how much each quantity passes its upper limit or, if negative, its lower one."""
        values = self.quantities(voltages)
        return values - np.clip(values, *self.limits)


def require_mappable(network: QuadraticNetwork) -> None:
    """Refuse, by name, what P and |V| at the generator buses would not determine."""
    case, gen, study = network.case, network.case.gen, "the feasible space"
    advice = 'Use controls="fixed"'
    refuse(case, "branch", network.free_branches, f"{study} has no axis for an adjustable setting", advice)
    refuse(case, "switched_shunt", network.free_shunts, f"{study} has no axis for a switched shunt", advice)
    refuse(case, "gen", gen.pc1_mw != gen.pc2_mw, f"{study} cannot take a capability curve")
    refuse(case, "gen", np.isfinite(gen.q_per_p), f"{study} cannot take a fixed power factor")
    if network.options.objective == "cost":
        priced = gen.q_cost.any(axis=1) | np.isfinite(gen.q_cost_points_mvar).any(axis=1)
        refuse(case, "gen", priced, f"{study} cannot take a cost on reactive power")
    if not len(network.rows("gen")):
        raise CaseError(f"{study} needs a generator in service")
    require_polynomial(network, study)
