"""The rows h + s = 0 with s z = mu, four at a time. These kernels know nothing of grids.

Each works on one of `parts` equal shares of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from gridstep.kernels.blocks import largest, maximum, minimum, total
from gridstep.kernels.circuit import Point
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.simd import Vector, absolute, if_above, lane, load, splat, store

BINS = 64
YIELD = 1e-7  # a row that gives moves by this for each unit of dz, which keeps its weight under 1 / YIELD


class Rows(NamedTuple):
    slack: np.ndarray
    multiplier: np.ndarray
    value: np.ndarray  # h
    gives: np.ndarray  # 1 where a row may be widened, else 0
    weight: np.ndarray  # z / s
    pull: np.ndarray  # the multiplier's step if h stood still
    change: np.ndarray  # dh
    slack_step: np.ndarray
    multiplier_step: np.ndarray
    blocked: (
        np.ndarray
    )  # (parts, 2, BINS): the slacks and multipliers that reach zero at length (bin / BINS)^2


@inline
def _share(size: int, parts: int, part: int) -> range:
    return range(size * part // parts, size * (part + 1) // parts)


@inline
def _quads(r: Rows, part: int) -> range:
    return _share(len(r.slack) // 4, len(r.blocked), part)


@inline
def _yielding(r: Rows, i: int, z: Vector) -> Vector:
    return splat(YIELD) * load(r.gives, i) * z


@in_place
def weigh(r: Rows, part: int) -> tuple[float, float, float]:
    """Set the weights. Returns the sum of s z, and the largest and the summed |h + s|.

    A slack becomes its row's true margin, unless that would shrink it a hundredfold.
    """
    zero = gap = worst = summed = splat(0.0)
    for i in _quads(r, part):
        s, z = load(r.slack, i), load(r.multiplier, i)
        margin = if_above(z, zero, zero - load(r.value, i), s)
        s = if_above(margin, splat(0.01) * s, margin, s)
        store(r.slack, i, s)
        store(r.value, i, zero - margin)
        store(r.weight, i, z / (s + _yielding(r, i, z)))
        gap, worst, summed = gap + s * z, maximum(s - margin, worst), summed + absolute(s - margin)
    return total(gap), largest(worst), total(summed)


@in_place
def aim(r: Rows, mu: float, present: float, second_order: float, room: float, part: int) -> None:
    """Set the pulls that aim at s z = mu + present * s z - second_order * ds dz, with rows widened by `room`.

    The second-order term is bounded, as a wild predictor would otherwise take over the step.
    """
    zero = splat(0.0)
    for i in _quads(r, part):
        s, z = load(r.slack, i), load(r.multiplier, i)
        h, target = load(r.value, i) - splat(room) * load(r.gives, i), splat(mu) + splat(present) * s * z
        if second_order:
            term, size = (
                splat(-second_order) * load(r.slack_step, i) * load(r.multiplier_step, i),
                maximum(s * z, target),
            )
            target = target + minimum(maximum(term, zero - size), splat(8.0) * size)
        store(r.pull, i, if_above(z, zero, (target + z * h) / (s + _yielding(r, i, z)), zero))
        store(r.slack_step, i, zero - (h + s))


@in_place
def follow(r: Rows, part: int) -> tuple[float, float]:
    """Finish the steps that go with dh. Returns the fastest relative fall of a slack, and of a multiplier."""
    zero = slack_fall = multiplier_fall = splat(0.0)
    for b in range(BINS):
        r.blocked[part, 0, b] = r.blocked[part, 1, b] = 0
    for i in _quads(r, part):
        s, z, dh = load(r.slack, i), load(r.multiplier, i), load(r.change, i)
        dz = load(r.pull, i) + load(r.weight, i) * dh
        ds = if_above(z, zero, load(r.slack_step, i) - dh + _yielding(r, i, dz), zero)
        store(r.slack_step, i, ds)
        store(r.multiplier_step, i, dz)
        per_product = if_above(z, zero, splat(-1.0) / (s * z), zero)
        falls = ds * z * per_product, dz * s * per_product
        slack_fall, multiplier_fall = maximum(falls[0], slack_fall), maximum(falls[1], multiplier_fall)
        if largest(maximum(falls[0], falls[1])) > 1.01:
            for kind in range(2):
                for j in range(4):
                    fall = lane(falls[kind], j)
                    if fall > 1.01:
                        r.blocked[part, kind, int(BINS / math.sqrt(fall))] += 1
    return largest(slack_fall), largest(multiplier_fall)


@in_place
def lengths_past(r: Rows, rows: float) -> tuple[float, float]:
    """The primal and the dual step length at which this many rows have reached zero."""
    return _length_past(r, 0, rows), _length_past(r, 1, rows)


@inline
def _length_past(r: Rows, kind: int, rows: float) -> float:
    for b in range(BINS):
        for part in range(len(r.blocked)):
            rows -= r.blocked[part, kind, b]
        if rows < 0:
            return (b / BINS) * (b / BINS)
    return 1.0


@in_place
def gap_after(r: Rows, primal: float, dual: float, part: int) -> float:
    """The sum of s z after these step lengths."""
    gap = splat(0.0)
    for i in _quads(r, part):
        s = load(r.slack, i) + splat(primal) * load(r.slack_step, i)
        gap = gap + s * (load(r.multiplier, i) + splat(dual) * load(r.multiplier_step, i))
    return total(gap)


@in_place
def advance(
    p: Point,
    step: Point,
    out: Point,
    lengths: tuple[float, float],
    kept: tuple[float, float],
    least: float,
    parts: int,
    part: int,
) -> None:
    """Take the step. Each slack and multiplier on its own keeps a share of its value, and s z >= least."""
    primal, dual, zero = splat(lengths[0]), splat(lengths[1]), splat(0.0)
    for i in _share(len(p.bus), parts, part):
        store(out.bus, i, load(p.bus, i) + primal * load(step.bus, i))
    for i in _share(len(p.private), parts, part):
        out.private[i] = p.private[i] + lengths[0] * step.private[i]
    for i in _share(len(p.slack) // 4, parts, part):
        s, z = load(p.slack, i), load(p.multiplier, i)
        s = maximum(s + primal * load(step.slack, i), splat(kept[0]) * s)
        floor = if_above(z, zero, maximum(splat(kept[1]) * z, splat(least) / s), zero)
        store(out.slack, i, s)
        store(out.multiplier, i, maximum(z + dual * load(step.multiplier, i), floor))
