"""Carry a right-hand side down to the buses, and their step back up to the private variables and the rows.

A row's multiplier changes by pull + weight * dh, so the weight is in the matrix and the pull is here.
"""

import numpy as np

from gridstep.kernels.blocks import add, total
from gridstep.kernels.circuit import BRANCHES, BUSES, PRIVATES, Circuit, Point, Values, span
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.simd import lane, load, splat, store, vector


@inline
def _net(pull: np.ndarray, limit: int) -> float:
    return pull[2 * limit + 1] - pull[2 * limit]


@inline
def _move(change: np.ndarray, limit: int, step: float) -> None:
    change[2 * limit], change[2 * limit + 1] = -step, step


@in_place
def condense(
    c: Circuit, v: Values, setting_limit: np.ndarray, pull: np.ndarray, b: np.ndarray, step: Point, part: int
) -> None:
    """Fill one part of b; the top once the parts are done. Private steps assume the buses stand still.

    `setting_limit` is the flow limit of each setting's branch, or -1.
    """
    buses, flows, sources = len(b), len(c.lower), len(c.exponent)
    for i in span(c, part, BUSES):
        store(b, i, vector(0.0, -_net(pull, i), 0.0, 0.0) - load(v.residual, i))
    for k in span(c, part, BRANCHES):
        angle_limit, limit, force = c.links[k, 1], c.links[k, 2], splat(0.0)
        if angle_limit >= 0:
            force = vector(_net(pull, angle_limit), 0.0, 0.0, 0.0)
        for side in range(2 if limit >= 0 else 0):
            force = force + splat(pull[2 * limit + side]) * load(v.slope, 2 * (limit - flows) + side)
        add(b, c.ends[k, 0], vector(-lane(force, 0), -lane(force, 1), 0.0, 0.0))
        add(b, c.ends[k, 1], vector(lane(force, 0), -lane(force, 2), 0.0, 0.0))
    for j in span(c, part, PRIVATES):
        k = c.by_part[j]
        gradient = v.gradient[k] + _net(pull, buses + k)
        limit = setting_limit[k - sources] if k >= sources else -1
        for side in range(2 if limit >= 0 else 0):
            gradient += pull[2 * limit + side] * v.slope[limit - flows, side, 3]
        step.private[k] = -gradient * v.inverse[k]
        for terminal in range(2 if c.terminals[k, 1] >= 0 else 1):
            add(b, c.terminals[k, terminal], splat(-step.private[k]) * load(v.coupling, 2 * k + terminal))


@in_place
def expand(
    c: Circuit, v: Values, setting_limit: np.ndarray, step: Point, change: np.ndarray, part: int
) -> tuple[float, float, float]:
    """From the buses' step, finish the private variables' and fill in each row's dh.

    Returns the largest step of a magnitude, of an angle across a branch, and of a setting.
    """
    buses, flows, sources = len(step.bus), len(c.lower), len(c.exponent)
    magnitude, angle, setting = 0.0, 0.0, 0.0
    for i in span(c, part, BUSES):
        if c.lower[i] == c.upper[i]:
            step.bus[i, 1] = 0.0
        _move(change, i, step.bus[i, 1])
        magnitude = max(magnitude, abs(step.bus[i, 1]))
    for k in span(c, part, BRANCHES):
        f, t, limit = c.ends[k, 0], c.ends[k, 1], c.links[k, 2]
        across = step.bus[f, 0] - step.bus[t, 0]
        angle = max(angle, abs(across))
        if c.links[k, 1] >= 0:
            _move(change, c.links[k, 1], across)
        moved = vector(across, step.bus[f, 1], step.bus[t, 1], 0.0)
        for side in range(2 if limit >= 0 else 0):
            change[2 * limit + side] = total(moved * load(v.slope, 2 * (limit - flows) + side))
    for j in span(c, part, PRIVATES):
        k = c.by_part[j]
        for terminal in range(2 if c.terminals[k, 1] >= 0 else 1):
            coupled = load(v.coupling, 2 * k + terminal) * load(step.bus, c.terminals[k, terminal])
            step.private[k] -= total(coupled) * v.inverse[k]
        _move(change, buses + k, step.private[k])
        if k >= sources:
            setting, limit = max(setting, abs(step.private[k])), setting_limit[k - sources]
            for side in range(2 if limit >= 0 else 0):
                change[2 * limit + side] += step.private[k] * v.slope[limit - flows, side, 3]
    return magnitude, angle, setting
