"""Starting points, made from the problem alone."""

import numpy as np

from gridstep.engine.kkt import KKT
from gridstep.engine.problem import Problem, copy_of
from gridstep.engine.run import Run
from gridstep.kernels.circuit import Point
from gridstep.kernels.springs import stamp_springs

DC_SHARE = 0.6  # of the DC flow's angles: the first dispatch ignores the network, and would overload it


def flat_start(problem: Problem) -> Point:
    """Voltages of 1 pu, typical prices, and the units of an island all at one share of their range."""
    s, point = problem.structure, problem.structure.new_point()
    lower, upper = problem.lower[s.privates], problem.upper[s.privates]
    reach = max(np.abs(problem.load[:, 0].real).sum(), 1e-6)
    low = np.maximum(lower, np.minimum(upper, 0) - reach)
    high = np.minimum(upper, np.maximum(lower, 0) + reach)
    point.private[:] = (low + high) / 2
    for name in {"slack", "shed"} & s.groups.keys():
        point.private[s.groups[name].variables] = 0.0
    if "p" in s.groups:
        units = s.groups["p"].variables
        island, room = s.island[s.terminals[units, 0]], (high - low)[units]
        load = np.bincount(s.island, problem.load.real.sum(axis=1))
        wanted = 1.02 * load - np.bincount(island, low[units], len(load))
        share = wanted[island] / np.maximum(np.bincount(island, room)[island], 1e-30)
        point.private[units] = low[units] + np.clip(share, 0.1, 0.9) * room
    if len(s.setting_branch):  # slightly uneven, or equal units in parallel would sit on a saddle
        settings = s.groups["setting"].variables
        uneven = 0.03 * (s.groups["setting"].row * 0.618033988749895 % 1 - 0.5)
        least, most = lower[settings], upper[settings]
        point.private[settings] = np.clip(0.0, *_inside(least, most, 0.2)) + uneven * (most - least)
    point.bus[:, 1] = np.clip(0.0, *_inside(problem.lower[s.magnitudes], problem.upper[s.magnitudes], 0.2))
    point.bus[:, 2] = s.live
    return point


def quiet_start(run: Run, problem: Problem) -> Point:
    """The flat start, with the angles of a DC power flow and the magnitudes that drive the least current.

    Both honour taps and shifts. They are the rest positions of a net of springs, which the KKT solver finds.
    """
    s, point, kkt = problem.structure, flat_start(problem), run.kkt(problem)
    lower, upper = problem.lower[s.magnitudes], problem.upper[s.magnitudes]
    branches, adjusted = problem.branches, problem.adjusted(point.private)
    rest = np.column_stack([branches.shift, branches.log_ratio])
    rest[s.setting_branch] = np.column_stack([adjusted.shift, adjusted.log_ratio])
    stiffness, sources = np.abs(branches.series), len(problem.exponent)
    power = problem.injection[:, 0].real * point.private[:sources] * s.live[s.terminals[:sources, 0]]
    power = np.bincount(s.terminals[:sources, 0], power, len(lower)) - problem.load.real.sum(axis=1)
    power -= np.bincount(s.island, power)[s.island] / np.bincount(s.island)[s.island]

    pull, force = np.ones((len(lower), 4)), np.zeros((len(lower), 4))
    pull[:, 0] = problem.anchor
    aim = (np.maximum(lower, np.minimum(upper, 0) - 0.1) + np.minimum(upper, np.maximum(lower, 0) + 0.1)) / 2
    lower, upper = _inside(lower, upper, 0.05)
    position = np.empty_like(force)
    for _ in range(2):  # each pass holds the magnitudes that have left their limits
        force[:, 0], force[:, 1] = power * DC_SHARE, pull[:, 1] * aim
        stamp_springs(s.ends, s.links, stiffness, rest, pull, kkt.matrix, force)
        kkt.solver.factor(kkt.team)
        kkt.solver.solve(kkt.team, force, position)
        magnitude = np.clip(position[:, 1], lower, upper)
        if not (outside := magnitude != position[:, 1]).any():
            break
        pull[outside, 1], aim[outside] = 1e7, magnitude[outside]
    if np.isfinite(position).all():
        point.bus[:, 0], point.bus[:, 1] = position[:, 0], magnitude
    return point


def fitted(kkt: KKT, point: Point, mu: float) -> Point:
    """A copy with the posed problem's fixed values and rows. Rows that were off start at s z = mu."""
    problem, s, point = kkt.problem, kkt.structure, copy_of(point)
    buses, fixed, active = len(point.bus), problem.fixed, problem.active_rows
    magnitudes, privates = fixed[fixed < buses], fixed[fixed >= buses]
    point.bus[magnitudes, 1] = problem.lower[magnitudes]
    point.private[privates - buses] = problem.lower[privates]
    slack, multiplier = point.slack, point.multiplier
    np.copyto(slack, 1.0, where=~active)
    multiplier *= active
    if not (new := active & (multiplier == 0)).any():
        return point
    kkt.evaluate_circuit(point)
    kkt.values.row[s.excess_rows] = 0
    least = np.ones(len(slack))
    sides, width = least[: 2 * s.flows.stop].reshape(-1, 2), problem.upper - problem.lower
    sides[: s.privates.stop, 0] = 0.05 * np.minimum(width[: s.privates.stop], 1.0)
    sides[s.angles, 0], sides[s.flows, 0] = np.minimum(width[s.angles] / 2, 0.5), problem.rate[s.rated]
    sides[:, 1] = sides[:, 0]
    if "slack" in s.groups:
        sides[s.limits_of("slack"), 0] = mu / problem.cost[s.groups["slack"].variables, 1]
    np.copyto(slack, np.maximum(np.abs(kkt.values.row), least), where=new)
    np.copyto(multiplier, mu / slack, where=new)
    if (softened := new[s.excess_rows]).any():  # a soft row's two multipliers add up to its price
        rows, price = s.soft_rows[softened], problem.soft_price[softened]
        multiplier[rows] = np.minimum(multiplier[rows], price / 2)
        multiplier[s.excess_rows][softened] = price - multiplier[rows]
        passed = np.where(new[rows], 0, kkt.values.row[rows] + slack[rows])
        slack[s.excess_rows][softened] = np.maximum(mu / (price - multiplier[rows]), passed)
    return point


def _inside(lower: np.ndarray, upper: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    margin = share * np.minimum(upper - lower, 0.4)
    return lower + margin, upper - margin
