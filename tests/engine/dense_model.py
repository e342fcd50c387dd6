"""The engine's problem once more, in plain complex arithmetic, with derivatives by finite differences.

The network comes from the case's columns. Only the numbering, bounds and sources are the problem's.
"""

import numpy as np

STEP = 1e-3


def differences(function, size):
    """The derivative of a function of x[..., size], with one more last axis. Its error is O(STEP^4)."""

    def derivative(x):
        at = {k: function(x[..., None, :] + k * STEP * np.eye(size)) for k in (-2, -1, 1, 2)}
        return np.moveaxis((8 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12 * STEP), x.ndim - 1, -1)

    return derivative


class DenseModel:
    """x is the angles, ln|V|, the private variables, and each soft row's excess."""

    def __init__(self, case, options, problem):
        self.case, self.options, self.problem, self.s = case, options, problem, problem.structure
        self.buses, self.on = len(self.s.topology), np.flatnonzero(problem.active_rows)
        self.splits = np.cumsum([self.buses, self.buses, len(self.s.terminals)])
        self.size = self.splits[-1] + len(self.s.soft_rows)

    def x_of(self, point):
        return np.concatenate([*point.bus.T[:2], point.private, point.slack[self.s.excess_rows]])

    def _at(self, ids):
        return self.s.topology.place[self.case.bus_rows(ids)]

    def _branches(self, x):
        """The ends of each branch, and the power that enters each."""
        angle, v, private, _ = np.split(x, self.splits, axis=-1)
        branch, tables, own = self.case.branch, self.case.correction, self.s.groups["setting"]
        ones = np.ones((*x.shape[:-1], 1))
        ratio, shift = ones * branch.ratio, ones * np.radians(branch.shift_deg)
        for row, is_shift, k in zip(own.row, self.s.setting_is_shift, np.r_[own.variables], strict=True):
            (shift if is_shift else ratio)[..., row] = (
                private[..., k] if is_shift else np.exp(private[..., k])
            )
        z = ones * (branch.r_pu + 1j * branch.x_pu)
        for row in np.flatnonzero(branch.correction >= 0):
            known = np.isfinite(tables.at[table := branch.correction[row]])
            factor = (tables.factor_real + 1j * tables.factor_imag)[table, known]
            setting = np.degrees(shift) if tables.by_shift[table] else ratio
            z[..., row] *= np.interp(setting[..., row], tables.at[table, known], factor)
        ends, voltage = (self._at(branch.from_bus), self._at(branch.to_bus)), np.exp(v + 1j * angle)
        at_from, at_to = voltage[..., ends[0]], voltage[..., ends[1]]
        inside = at_from / (ratio * np.exp(1j * shift))
        power_from = inside * np.conj((inside - at_to) / z + 0.5j * branch.b_pu * inside)
        power_to = at_to * np.conj((at_to - inside) / z + 0.5j * branch.b_pu * at_to)
        power_from += abs(at_from) ** 2 * (branch.g_from_pu - 1j * branch.b_from_pu)
        power_to += abs(at_to) ** 2 * (branch.g_to_pu - 1j * branch.b_to_pu)
        return ends, (power_from, power_to)

    def _loads(self, u):
        load, u = self.case.load, u[..., self._at(self.case.load.bus)]
        p = load.p_mw + load.p_current_mw * u + load.p_admittance_mw * u**2
        return p + 1j * (load.q_mvar + load.q_current_mvar * u + load.q_admittance_mvar * u**2)

    def balance(self, x):
        """The current that leaves each bus, in its own frame: the real parts, then the imaginary."""
        _, v, private, _ = np.split(x, self.splits, axis=-1)
        case, problem, u, onto = self.case, self.problem, np.exp(v), np.eye(self.buses)
        drawn = self._loads(u) @ onto[self._at(case.load.bus)]
        drawn += u**2 * ((case.shunt.g_mw - 1j * case.shunt.b_mvar) @ onto[self._at(case.shunt.bus)])
        still = case.switched_shunt.b_mvar * ~self.options.movable(case)[1]
        drawn = (drawn - 1j * u**2 * (still @ onto[self._at(case.switched_shunt.bus)])) / case.base_mva
        for end, power in zip(*self._branches(x), strict=True):
            drawn += power @ onto[end]
        current = np.conj(drawn) / u
        for k, terminal in np.argwhere(self.s.terminals[: len(problem.exponent), :2] >= 0):
            bus = self.s.terminals[k, terminal]
            current[..., bus] -= (
                problem.injection[k, terminal] * private[..., k] * u[..., bus] ** problem.exponent[k]
            )
        return np.concatenate([current.real, current.imag], axis=-1)

    def rows(self, x):
        """h of the rows that are switched on."""
        angle, v, private, excess = np.split(x, self.splits, axis=-1)
        s, problem, (ends, powers) = self.s, self.problem, self._branches(x)
        across = (angle[..., ends[0]] - angle[..., ends[1]])[..., s.branch_row[s.angled]]
        linear, rated = np.concatenate([v, private, across], axis=-1), s.branch_row[s.rated]
        rate, is_current = self.options.ratings(self.case)
        rate = rate[rated] / self.case.base_mva
        h = np.empty((*x.shape[:-1], s.flows.stop, 2))
        h[..., : s.angles.stop, 0], h[..., : s.angles.stop, 1] = (
            problem.lower - linear,
            linear - problem.upper,
        )
        for side in range(2):
            flow = (abs(powers[side]) / np.exp(v[..., ends[side]] * is_current))[..., rated]
            h[..., s.flows, side] = (flow**2 / rate - rate) / 2
        h = h.reshape(*x.shape[:-1], -1)
        h[..., s.soft_rows] -= excess
        return np.concatenate([h, -excess], axis=-1)[..., self.on]

    def objective(self, x):
        _, v, private, excess = np.split(x, self.splits, axis=-1)
        problem, priced = self.problem, self.problem.active_rows[self.s.excess_rows]
        cost = sum(private**k @ column for k, column in enumerate(problem.cost.T))
        if self.options.objective == "losses":
            cost -= self._loads(np.exp(v)).real.sum(axis=-1) / problem.price
        h, met = self.expanded_at
        slope = self._in_priced_units(h + 1e-30j).imag * 1e30  # a complex step, exact to rounding
        passed = np.where(met, self._in_priced_units(excess), self._in_priced_units(h) + slope * (excess - h))
        return cost + passed[..., priced] @ problem.soft_price[priced]

    def _in_priced_units(self, h):
        problem, passed = self.problem, h.copy()
        for j in np.flatnonzero(problem.active_rows[self.s.excess_rows]):
            limit, is_upper = divmod(self.s.soft_rows[j], 2)
            if limit < self.buses:
                bound, sign = (problem.upper[limit], 1) if is_upper else (problem.lower[limit], -1)
                passed[..., j] = sign * (np.exp(bound + sign * h[..., j]) - np.exp(bound))
            elif limit >= self.s.flows.start and self.options.soft_flow_price:
                rate = problem.rate[self.s.rated[limit - self.s.flows.start]]
                passed[..., j] = np.sqrt(rate**2 + 2 * rate * h[..., j]) - rate
        return passed

    def meet_excess(self, point):
        """Give every other passed row an excess equal to its h. The rest are priced by a tangent."""
        excess, h = point.slack[self.s.excess_rows], np.zeros(len(point.slack))
        h[self.on] = self.rows(self.x_of(point))
        h = np.maximum(h[self.s.soft_rows] + excess, 0) * self.problem.active_rows[self.s.soft_rows]
        met = (h > 0) & (np.cumsum(h > 0) % 2 == 1)
        excess[met] = h[met]
        self.expanded_at = h, met

    def lagrangian(self, point):
        prices, z = point.bus[:, 2:].T.ravel(), point.multiplier[self.on]
        return lambda x: self.objective(x) + self.balance(x) @ prices + self.rows(x) @ z

    def free(self):
        """Which entries of x are not fixed."""
        free = np.ones(self.size, bool)
        free[self.buses + self.problem.fixed] = False
        free[self.splits[-1] :] = self.problem.active_rows[self.s.excess_rows]
        return free
