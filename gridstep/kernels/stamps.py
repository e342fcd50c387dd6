"""Stamp the Hessian and the Jacobian into the bus blocks, and eliminate the private variables."""

import numpy as np

from gridstep.kernels.blocks import Block, add_block, plus_outer, store_block, zero_block
from gridstep.kernels.circuit import (
    BRANCHES,
    BUSES,
    PRIVATES,
    Circuit,
    Point,
    Values,
    dual,
    end_terms,
    flow_terms,
    inner,
    lagging,
    load_terms,
    scaled,
    span,
    spring,
)
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.ldl import Matrix
from gridstep.kernels.simd import load, splat, vector

ANCHOR = 1e20  # holds one angle per island; a light weight is lost to rounding beside a binding rating
HELD = 1e20  # the weight on a fixed magnitude
SOFTNESS = 1e-12  # keeps the matrix regular when balances depend on each other
ANGLE_DAMPING = 1e-3  # a bus's angle is damped by this share of its magnitude's weight
LEAST_PIVOT = 1e-8  # a smaller one would swamp its bus's block when eliminated


@in_place
def stamp(
    c: Circuit,
    p: Point,
    v: Values,
    weight: np.ndarray,
    damping: np.ndarray,
    springs: bool,
    a: Matrix,
    part: int,
) -> int:
    """Stamp one part; the top once the parts are done. Returns its negative private pivots.

    `weight` is each row's barrier weight, and `damping` is added for each magnitude and private variable.
    """
    buses, negatives = len(p.bus), 0
    for i in span(c, part, BUSES):
        store_block(a.blocks, i, _bus(c, p, v, weight[2 * i] + weight[2 * i + 1], damping[i], i))
        for edge in range(a.start[i], a.start[i + 1]):
            store_block(a.blocks, buses + edge, zero_block())
    for k in span(c, part, BRANCHES):
        _branch(c, p, v, weight, spring(c, p, v.phasor, k) if springs else 0.0, a.blocks, k)
    for j in span(c, part, PRIVATES):
        k = c.by_part[j]
        limit = buses + k
        pivot = v.curvature[k] + weight[2 * limit] + weight[2 * limit + 1] + damping[limit] + LEAST_PIVOT
        v.inverse[k] = 0.0 if c.lower[limit] == c.upper[limit] else 1 / pivot
        negatives += v.inverse[k] < 0
        _private(c, p, v, a.blocks, k)
    return negatives


@inline
def _block(
    tt: float, tv: float, vt: float, vv: float, row: tuple[complex, complex], column: tuple[complex, complex]
) -> Block:
    """The block between two buses: the Hessian by (angle, v), the Jacobian of the row bus's balance by
    the column bus's (angle, v), and the Jacobian of the column bus's balance by the row bus's."""
    return (
        vector(tt, vt, row[0].real, row[0].imag),
        vector(tv, vv, row[1].real, row[1].imag),
        vector(column[0].real, column[1].real, 0.0, 0.0),
        vector(column[0].imag, column[1].imag, 0.0, 0.0),
    )


@inline
def _bus(c: Circuit, p: Point, v: Values, weight: float, damping: float, i: int) -> Block:
    _, by_v, twice = load_terms(c, v.phasor, i)
    u = v.phasor[i, 0]
    vv = inner(dual(p.bus, i), twice) + (c.bus_cost[i, 0] + 4 * c.bus_cost[i, 1] * u) * u + weight + damping
    return (
        vector(ANCHOR * c.anchor[i] + ANGLE_DAMPING * damping, 0.0, 0.0, 0.0),
        vector(0.0, HELD if c.lower[i] == c.upper[i] else vv, by_v.real, by_v.imag),
        vector(0.0, by_v.real, -SOFTNESS, 0.0),
        vector(0.0, by_v.imag, 0.0, -SOFTNESS),
    )


@inline
def _end(
    c: Circuit, p: Point, v: Values, weight: np.ndarray, k: int, side: int
) -> tuple[complex, complex, float, float, float, float, float, float]:
    """An end's terms A and B, and its share of the Hessian in (d, v_a, v_b): dd, da, db, aa, ab, bb."""
    a, b, limit = c.ends[k, side], c.ends[k, 1 - side], c.links[k, 2]
    near, far = end_terms(c.admittance[k, 2 * side], c.admittance[k, 2 * side + 1], v.phasor, a, b)
    price = dual(p.bus, a)
    aa, bb, db, da, ab = inner(price, near), inner(price, far), inner(price, lagging(far)), 0.0, 0.0
    dd = -bb
    if limit >= 0:  # z Re(conj(T) T'' + conj(T') T') / rate + weight h' h'
        flow, td, ta, tb = flow_terms(near, far, v.phasor[a, 0], c.rate_is_power[k])
        row, per_rate, power = 2 * limit + side, 1 / c.rate[k], 1.0 * c.rate_is_power[k]
        z, w = p.multiplier[row] * per_rate, weight[row] * per_rate * per_rate
        hd, ha, hb = inner(flow, td), inner(flow, ta), inner(flow, tb)
        dd += z * (inner(td, td) - hb) + w * hd * hd
        da += z * (inner(td, ta) + power * hd) + w * hd * ha
        db += z * hd + w * hd * hb
        aa += z * (inner(ta, ta) + ha + power * (ha - hb)) + w * ha * ha
        ab += z * (inner(ta, tb) + power * hb) + w * ha * hb
        bb += z * (inner(tb, tb) + hb) + w * hb * hb
    return near, far, dd, da, db, aa, ab, bb


@inline
def _branch(
    c: Circuit, p: Point, v: Values, weight: np.ndarray, stiffness: float, blocks: np.ndarray, k: int
) -> None:
    side = int(c.ends[k, 0] > c.ends[k, 1])  # the end whose bus is the block's column: l, and the other r
    near_l, far_l, dd_l, da_l, db_l, aa_l, ab_l, bb_l = _end(c, p, v, weight, k, side)
    near_r, far_r, dd_r, da_r, db_r, aa_r, ab_r, bb_r = _end(c, p, v, weight, k, 1 - side)
    dd, dl, dr, angle_limit = dd_l + dd_r + stiffness, da_l - db_r, db_l - da_r, c.links[k, 1]
    if angle_limit >= 0:
        dd += weight[2 * angle_limit] + weight[2 * angle_limit + 1]
    own_l, own_r = (lagging(far_l), near_l), (lagging(far_r), near_r)
    add_block(blocks, c.ends[k, side], _block(dd, dl, dl, aa_l + bb_r + stiffness, own_l, own_l))
    add_block(blocks, c.ends[k, 1 - side], _block(dd, -dr, -dr, bb_l + aa_r + stiffness, own_r, own_r))
    across_l, across_r = (-own_l[0], far_l), (-own_r[0], far_r)
    add_block(
        blocks, len(p.bus) + c.links[k, 0], _block(-dd, -dl, dr, ab_l + ab_r - stiffness, across_r, across_l)
    )


@inline
def _private(c: Circuit, p: Point, v: Values, blocks: np.ndarray, k: int) -> None:
    """Add a source's derivatives in v; then subtract coupling coupling' / pivot."""
    minus = splat(-v.inverse[k])
    for terminal in range(2):
        i = c.terminals[k, terminal]
        if i >= 0:
            own = zero_block()
            if k < len(c.exponent):
                factor = c.exponent[k] * p.private[k]
                by_v = 0j, scaled(complex(v.coupling[k, terminal, 2], v.coupling[k, terminal, 3]), factor)
                own = _block(0.0, 0.0, 0.0, factor * v.coupling[k, terminal, 1], by_v, by_v)
            coupling = load(v.coupling, 2 * k + terminal)
            add_block(blocks, i, plus_outer(own, minus * coupling, coupling))
    if c.terminals[k, 1] >= 0:
        later = int(c.terminals[k, 1] > c.terminals[k, 0])
        row, column = load(v.coupling, 2 * k + later), load(v.coupling, 2 * k + 1 - later)
        add_block(blocks, len(p.bus) + c.terminals[k, 2], plus_outer(zero_block(), minus * row, column))
