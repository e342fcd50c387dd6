"""The OPF with products of voltages replaced by variables of their own: a convex problem that contains it."""

import numpy as np
from scipy import sparse

from gridstep.model.case import Control
from gridstep.studies.bounds.conic import Affine, Program
from gridstep.studies.bounds.devices import Devices, quadratic_part, require_convex_costs
from gridstep.studies.bounds.first_order import lift_sdp, lift_soc
from gridstep.studies.bounds.second_order import Moments
from gridstep.studies.polynomial.quadratic import QuadraticNetwork, Ranges, refuse


class Relaxation:
    """Of the kind "soc", "sdp" or "moment2".

    Screening gives the `known` ranges of each bus's |V|^2, P and Q, and gets the light form of order 2.
    """

    def __init__(self, network: QuadraticNetwork, kind: str, known: Ranges | None = None) -> None:
        self.network, self.program = network, Program()
        self.devices = Devices(self.program, network)
        self.moments: Moments | None = None
        of_buses = known or self._bus_ranges()
        buses = len(network.buses)
        of_branches = Ranges.join([_within_sector(network, *_sectors(network)), *_setting_ranges(network)])
        everything = Ranges.join([of_buses, of_branches])
        if kind == "moment2":
            idle = ((of_buses.low == 0) & (of_buses.high == 0)).reshape(3, buses)[1:].all(axis=0)
            idle &= (network.voltage_limits[0] > 0) & ~np.isin(
                np.arange(buses), network.terminals[:, network.ends[0] >= buses]
            )
            idle = np.pad(idle, (0, network.size - buses))
            self.moments = Moments(self.program, network, everything, idle, light=known is not None)
            self.w = self.moments.w
        else:
            self.w = (lift_soc if kind == "soc" else lift_sdp)(self.program, network)
        self.squares = self.w[:buses]

        # The devices' own limits already hold P and Q within the ranges that they give.
        imposed = everything if known else Ranges.join([of_buses.take(np.arange(buses)), of_branches])
        self.program.between(self.value(imposed.forms), imposed.low, imposed.high)
        balance = self.value(network.injections) - self.devices.supply
        self.program.zero(Affine.stack([balance.real, balance.imag]))
        self.devices.couple(self.squares)
        self._limit_flows()
        self._cut_corners()

    def value(self, forms: sparse.csr_array) -> Affine:
        return self.w.mapped(forms)

    def squared(self, forms: sparse.csr_array, less: np.ndarray | float = 0.0) -> Affine:
        """The stand-in for (form - less)^2, which order 2 alone has."""
        assert self.moments
        return self.moments.expected_squares(forms) - self.value(forms) * (2 * less) + less**2

    def _bus_ranges(self) -> Ranges:
        network, supply = self.network, self.devices.supply
        low, high = network.voltage_limits
        return Ranges.join(
            [
                Ranges(network.squares(np.arange(len(low))), low**2, high**2),
                Ranges(network.injections.real, *self.program.span(supply.real)),
                Ranges(network.injections.imag, *self.program.span(supply.imag)),
            ]
        )

    def _limit_flows(self) -> None:
        network, program = self.network, self.program
        rate, is_current = network.ratings
        for rows, by_voltage in ((~is_current, False), (is_current, True)):
            rows = np.flatnonzero(rows & np.isfinite(rate))
            forms = sparse.diags_array(1 / rate[rows]) @ network.flows[rows]
            flow, one = self.value(forms), Affine.constant(np.ones(len(rows)))
            limit = self.squares[network.terminals.ravel()[rows]] if by_voltage else one
            if by_voltage:
                program.square_at_most(limit, one, flow.real, flow.imag)
            else:
                program.norm_at_most(one, flow.real, flow.imag)
            if self.moments:
                program.nonnegative(limit - self.squared(forms.real) - self.squared(forms.imag))

    def _cut_corners(self) -> None:
        """The lifted nonlinear cuts (Coffrin, Hijazi and Van Hentenryck): angles with voltages."""
        (f, t), low, high = _sectors(self.network)
        v_low, v_high = self.network.voltage_limits
        total, slack = v_low + v_high, v_low[f] * v_low[t] - v_high[f] * v_high[t]
        along = self.value(self.network.product(f, t, np.exp(-0.5j * (low + high)))).real * (
            total[f] * total[t]
        )
        for v, sign in ((v_high, 1), (v_low, -1)):
            floor = self.squares[f] * (v[t] * total[t]) + self.squares[t] * (v[f] * total[f])
            cut = along - (floor + sign * v[f] * v[t] * slack) * np.cos((high - low) / 2)
            self.program.nonnegative(cut[np.isfinite(slack)])

    def objective(self) -> tuple[Affine, Affine | None]:
        """The linear part of the OPF's objective, and the roots of its sum of squares."""
        network, devices = self.network, self.devices
        if network.options.objective == "losses":
            return devices.losses(self.squares), None
        require_convex_costs(network)
        linear, roots = devices.cost()
        if not self.moments:
            return linear, roots
        # Where one unit is all that varies at its bus, P^2 is a quartic in the voltages.
        nodes = network.node(devices.gen.bus)
        low, high = self.program.span(devices.supply.real[nodes] - devices.p)
        alone = np.flatnonzero(low == high)
        squared = self.squared(network.injections.real[nodes[alone]], low[alone])
        weight = quadratic_part(devices.gen.cost)[2, alone] * network.case.base_mva**2
        return linear + (squared * weight).sum(), roots[np.setdiff1d(np.arange(len(roots)), alone)]


def _sectors(network: QuadraticNetwork) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terminals and limits of the branches whose angle limits are convex: at most a half turn apart."""
    low, high = network.angle_limits
    convex = high - low <= np.pi
    return network.terminals[:, convex], low[convex], high[convex]


def _within_sector(network: QuadraticNetwork, nodes: np.ndarray, low: np.ndarray, high: np.ndarray) -> Ranges:
    """The angle of V_i conj(V_j) lies between low and high."""
    sides = [
        network.product(nodes[0], nodes[1], sign * np.exp(-1j * edge)).imag
        for edge, sign in ((low, 1), (high, -1))
    ]
    return Ranges.of(sparse.vstack(sides, format="csr"), 0, np.inf)


def _setting_ranges(network: QuadraticNetwork) -> list[Ranges]:
    """What an adjustable ideal transformer allows between its bus f and its inner node k, steps ignored."""
    case, free = network.case, network.free_branches
    corrected = free & (case.branch.correction >= 0)
    feature = "a relaxation cannot take an adjustable setting with an impedance correction"
    refuse(case, "branch", corrected, feature, 'Use controls="fixed"')
    rows = network.rows("branch")
    branch, nodes = case.branch.take(rows), np.array([network.terminals[0], network.ends[0]])

    taps = free[rows] & (branch.control == Control.RATIO)
    (f, k), low, high = nodes[:, taps], branch.setting_min[taps], branch.setting_max[taps]
    # V_f = t V_k with t real, and (t - low) (high - t) >= 0.
    between = network.product(f, k, low + high) - network.product(f, f) - network.product(k, k, low * high)
    ranges = [Ranges.of(network.product(f, k).imag, 0, 0), Ranges.of(between.real, 0, np.inf)]

    shifters = free[rows] & (branch.control == Control.SHIFT)
    (f, k), (low, high) = (
        nodes[:, shifters],
        np.radians([branch.setting_min, branch.setting_max])[:, shifters],
    )
    convex = high - low <= np.pi
    sector = _within_sector(network, np.array([f, k])[:, convex], low[convex], high[convex])
    # With |V_f| = |V_k| the sector's chord holds too.
    chord = network.product(f, k, np.exp(-0.5j * (low + high))) - network.product(
        f, f, np.cos(np.minimum((high - low) / 2, np.pi))
    )
    same = Ranges.of(network.squares(f) - network.squares(k), 0, 0)
    return [*ranges, same, sector, Ranges.of(chord.real, 0, np.inf)]
