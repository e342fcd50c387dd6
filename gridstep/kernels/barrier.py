"""The rows h + s = 0 with s z = mu, four at a time. These kernels know nothing of grids.

Each works on one of `parts` equal shares of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from gridstep.kernels.blocks import largest, maximum, total
from gridstep.kernels.circuit import Point
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.simd import absolute, if_above, lane, load, splat, store

BINS = 64


class Rows(NamedTuple):
    slack: np.ndarray
    multiplier: np.ndarray
    value: np.ndarray  # h
    give: np.ndarray
    weight: np.ndarray  # z / s
    pull: np.ndarray  # the multiplier's step if h stood still
    change: np.ndarray  # dh
    slack_step: np.ndarray
    multiplier_step: np.ndarray
    blocked: np.ndarray  # (parts, 2, BINS): how many slacks and multipliers reach zero at step (bin / BINS)^2


@inline
def _share(size: int, parts: int, part: int) -> range:
    return range(size * part // parts, size * (part + 1) // parts)


@in_place
def weigh(r: Rows, reset: float, reset2: float, delta: float, part: int) -> tuple[float, float, float]:
    """Set the weights. Returns the sum of s z, and the largest and the summed |h + s|."""
    zero = gap = worst = summed = splat(0.0)
    for i in _share(len(r.slack) // 4, len(r.blocked), part):
        s, z = load(r.slack, i), load(r.multiplier, i)
        h = if_above(z, zero, load(r.value, i), zero - s)
        s = if_above(splat(reset) * s, absolute(h + s), zero - h, s)
        if reset2:
            s = if_above(zero - h, splat(reset2) * s, zero - h, s)
        store(r.slack, i, s)
        store(r.value, i, h)
        store(r.weight, i, z / (s + splat(delta) * load(r.give, i) * z))
        gap, worst, summed = gap + s * z, maximum(absolute(h + s), worst), summed + absolute(h + s)
    return total(gap), largest(worst), total(summed)


@in_place
def aim(r: Rows, mu: float, second_order: float, delta: float, lo: float, hi: float, relax: float, pen: float, hold: float, part: int) -> None:
    """Set the pulls that aim at s z = mu, less a share of the product of the last steps."""
    zero = splat(0.0)
    for i in _share(len(r.slack) // 4, len(r.blocked), part):
        s, z, target = load(r.slack, i), load(r.multiplier, i), splat(mu)
        target = target + splat(hold) * (s * z - target)
        h = load(r.value, i) - load(r.give, i) * (splat(relax) + splat(pen) * z)
        if second_order:
            term = splat(-second_order) * load(r.slack_step, i) * load(r.multiplier_step, i)
            size = maximum(s * z, target)
            term = maximum(term, splat(-lo) * size)
            target = target + if_above(term, splat(hi) * size, splat(hi) * size, term)
        store(r.pull, i, if_above(z, zero, (target + z * h) / (s + splat(delta) * load(r.give, i) * z), zero))
        store(r.slack_step, i, h + s)


@in_place
def follow(r: Rows, delta: float, part: int) -> tuple[float, float]:
    """Set the steps that go with dh. Returns the fastest relative fall of a slack, and of a multiplier."""
    zero = slack_fall = multiplier_fall = splat(0.0)
    blocked = r.blocked[part]
    for b in range(BINS):
        blocked[0, b] = blocked[1, b] = 0
    for i in _share(len(r.slack) // 4, len(r.blocked), part):
        s, z, dh = load(r.slack, i), load(r.multiplier, i), load(r.change, i)
        dz = load(r.pull, i) + load(r.weight, i) * dh
        ds = if_above(z, zero, splat(delta) * load(r.give, i) * dz - load(r.slack_step, i) - dh, zero)
        store(r.slack_step, i, ds)
        store(r.multiplier_step, i, dz)
        per_product = if_above(z, zero, splat(-1.0) / (s * z), zero)
        falls = ds * z * per_product, dz * s * per_product
        slack_fall, multiplier_fall = maximum(falls[0], slack_fall), maximum(falls[1], multiplier_fall)
        for kind in range(2):
            if largest(falls[kind]) > 1.01:
                for j in range(4):
                    fall = lane(falls[kind], j)
                    if fall > 1.01:
                        blocked[kind, int(BINS / math.sqrt(fall))] += 1
    return largest(slack_fall), largest(multiplier_fall)


@in_place
def gap_after(r: Rows, primal: float, dual: float, part: int) -> float:
    """The sum of s z after these step lengths, where neither goes below zero."""
    zero = gap = splat(0.0)
    for i in _share(len(r.slack) // 4, len(r.blocked), part):
        s = maximum(load(r.slack, i) + splat(primal) * load(r.slack_step, i), zero)
        gap = gap + s * maximum(load(r.multiplier, i) + splat(dual) * load(r.multiplier_step, i), zero)
    return total(gap)


@in_place
def advance(
    p: Point, step: Point, out: Point, primal: float, dual: float, keep: float, keepz: float, least: float, parts: int, part: int
) -> None:
    """Take the step. Each slack and multiplier is limited on its own, to keep a share of its value."""
    for i in _share(len(p.bus), parts, part):
        store(out.bus, i, load(p.bus, i) + splat(primal) * load(step.bus, i))
    for i in _share(len(p.private), parts, part):
        out.private[i] = p.private[i] + primal * step.private[i]
    for i in _share(len(p.slack) // 4, parts, part):
        s, z = load(p.slack, i), load(p.multiplier, i)
        s = maximum(s + splat(primal) * load(step.slack, i), splat(keep) * s)
        z = maximum(z + splat(dual) * load(step.multiplier, i), splat(keepz) * z)
        store(out.slack, i, s)
        store(out.multiplier, i, if_above(z, splat(0.0), maximum(z, splat(least) / s), z))
