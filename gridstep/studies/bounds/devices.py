"""What injects power at the buses, and what it costs, as variables of a conic program."""

import numpy as np

from gridstep.model.case import BusKind
from gridstep.model.check.physics import slopes
from gridstep.model.steps import shunt_range
from gridstep.studies.bounds.conic import Affine, Program
from gridstep.studies.polynomial.quadratic import QuadraticNetwork, incidence, refuse


class Devices:
    """Generators, DC lines, switched shunts and loads. `supply` is their net injection at each bus."""

    def __init__(self, program: Program, network: QuadraticNetwork) -> None:
        self.program, self.network = program, network
        case, base = network.case, network.case.base_mva
        self.gen = gen = case.gen.take(network.rows("gen"))
        self.dc_line = dc = case.dc_line.take(network.rows("dc_line"))
        self.p = program.variables(len(gen), *(limit / base for limit in active_limits(network)))
        self.q = program.variables(len(gen), gen.q_min_mvar / base, gen.q_max_mvar / base)
        self._limit_capability()

        least, most = (dc.p_mw, dc.p_mw) if network.options.fixed_dispatch else (dc.p_min_mw, dc.p_max_mw)
        self.sent = program.variables(len(dc), least / base, most / base)
        self.q_from = program.variables(len(dc), dc.q_from_min_mvar / base, dc.q_from_max_mvar / base)
        self.q_to = program.variables(len(dc), dc.q_to_min_mvar / base, dc.q_to_max_mvar / base)
        self.delivered = self.sent * (1 - dc.loss_fraction) - dc.loss_mw / base

        low, high = network.voltage_limits
        self.shunt = shunt = case.switched_shunt.take(network.free_shunts & case.energised("switched_shunt"))
        self._b_range = np.array(shunt_range(shunt)) / base
        top = high[network.node(shunt.bus)] ** 2
        self.shunt_q = program.variables(len(shunt), *(b * top for b in self._b_range))

        by_current = network.loads["current"]
        self._vm_at = np.flatnonzero(by_current)
        self._vm = program.variables(len(self._vm_at), low[self._vm_at], high[self._vm_at])
        self._current_load = (self._vm * by_current[self._vm_at]).mapped(incidence(self._vm_at, len(low)))

        self.supply = (
            self._at(gen.bus, self.p + self.q * 1j)
            + self._at(dc.from_bus, self.q_from * 1j - self.sent)
            + self._at(dc.to_bus, self.q_to * 1j + self.delivered)
            + self._at(shunt.bus, self.shunt_q * 1j)
            - self._current_load
            - network.demand
        )

    def _at(self, bus_ids: np.ndarray, values: Affine) -> Affine:
        return values.mapped(incidence(self.network.node(bus_ids), len(self.network.buses)))

    def _limit_capability(self) -> None:
        gen, base = self.gen, self.network.case.base_mva
        tied = np.isfinite(gen.q_per_p)
        self.program.zero(self.q[tied] - self.p[tied] * gen.q_per_p[tied])
        sloped = gen.pc1_mw != gen.pc2_mw
        gen = gen.take(sloped)
        along = (self.p[sloped] * base - gen.pc1_mw) * (1 / (gen.pc2_mw - gen.pc1_mw))
        for first, second, sign in (
            (gen.qc1_min_mvar, gen.qc2_min_mvar, 1),
            (gen.qc1_max_mvar, gen.qc2_max_mvar, -1),
        ):
            self.program.nonnegative(
                (self.q[sloped] - (along * (second - first) + first) * (1 / base)) * sign
            )

    def couple(self, squares: Affine) -> None:
        """Tie the devices that follow the voltage to `squares`, each bus's |V|^2."""
        at_shunt = squares[self.network.node(self.shunt.bus)]
        self.program.nonnegative(self.shunt_q - at_shunt * self._b_range[0])
        self.program.nonnegative(at_shunt * self._b_range[1] - self.shunt_q)
        # |V| lies between the square root of |V|^2 and that root's chord.
        low, high = (limit[self._vm_at] for limit in self.network.voltage_limits)
        self.program.square_at_most(squares[self._vm_at], Affine.constant(np.ones(len(low))), self._vm)
        self.program.nonnegative(self._vm * (low + high) - squares[self._vm_at] - low * high)

    def losses(self, squares: Affine) -> Affine:
        """Generation less the load served, in MW."""
        network = self.network
        by_admittance = squares * network.loads["admittance"].real
        served = by_admittance + self._current_load.real + network.demand.real
        return (self.p.sum() - served.sum()) * network.case.base_mva

    def cost(self) -> tuple[Affine, Affine]:
        """The cost in $/h as a linear part and the roots of a sum of squares, generators' P first."""
        gen, dc, base = self.gen, self.dc_line, self.network.case.base_mva
        priced = (
            (self.p, gen.cost, gen.cost_points_mw, gen.cost_points_per_h),
            (self.q, gen.q_cost, gen.q_cost_points_mvar, gen.q_cost_points_per_h),
            (self.sent, dc.cost, dc.cost_points_mw, dc.cost_points_per_h),
        )
        linear, roots = [], []
        for power, polynomial, at, per_h in priced:
            c0, c1, c2 = quadratic_part(polynomial)
            linear += [power * (c1 * base) + c0, self._curves(power, at / base, per_h)]
            roots.append(power * (np.sqrt(c2) * base))
        return Affine.stack(linear).sum(), Affine.stack(roots)

    def _curves(self, power: Affine, at: np.ndarray, per_h: np.ndarray) -> Affine:
        """The value of each convex piecewise-linear curve: a variable that lies above all its segments."""
        row, k = np.nonzero(np.isfinite(slope := slopes(at, per_h)))
        slope = slope[row, k]
        curved, owner = np.unique(row, return_inverse=True)
        scale = abs(slope).max(initial=0) or 1.0
        value = self.program.variables(len(curved))
        self.program.nonnegative(
            value[owner] - ((power[row] - at[row, k]) * slope + per_h[row, k]) * (1 / scale)
        )
        return value * scale


def active_limits(network: QuadraticNetwork) -> tuple[np.ndarray, np.ndarray]:
    """The limits in MW on the P of each generator that takes part."""
    case = network.case
    gen = case.gen.take(network.rows("gen"))
    fixed = network.options.fixed_dispatch & (case.bus.kind[case.bus_rows(gen.bus)] != BusKind.REFERENCE)
    return np.where(fixed, gen.p_mw, gen.p_min_mw), np.where(fixed, gen.p_mw, gen.p_max_mw)


def quadratic_part(polynomial: np.ndarray) -> np.ndarray:
    """The coefficients of 1, x and x^2 of each row, (3, rows)."""
    return np.pad(polynomial, ((0, 0), (0, 3)))[:, :3].T


def require_convex_costs(network: QuadraticNetwork) -> None:
    case = network.case
    for table, costs in (("gen", case.gen.cost), ("gen", case.gen.q_cost), ("dc_line", case.dc_line.cost)):
        beyond = costs[:, 3:].any(axis=1) | (quadratic_part(costs)[2] < 0)
        refuse(case, table, beyond, "a relaxation cannot take a cost that is concave or of degree above 2")
