"""Sparse LDL' with 4x4 blocks in a fixed order, pivoting only inside a block.

Column k holds T, with T A_kk T' = diag(d), and below it the blocks L_ik = A_ik T'. The factorisation
looks left, a supernode at a time, so subtrees share nothing and no sum depends on the threads.
The buses are numbered part by part, each part a set of subtrees; the top of the tree comes last.
"""

import math
from typing import NamedTuple

import numpy as np

from gridstep.kernels.blocks import (
    add,
    add_block,
    largest,
    load_block,
    maximum,
    plus_product,
    plus_scaled,
    spread,
    store_block,
    times,
    totals,
    zero_block,
)
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.simd import absolute, load, splat, store, vector

TINY = 1e-30  # stands in for a pivot of zero


class Matrix(NamedTuple):
    """A symmetric matrix: the n diagonal blocks, then those below the diagonal in CSC order."""

    blocks: np.ndarray  # (n + edges, 16)
    start: np.ndarray  # (n + 1,) of a column in `rows`
    rows: np.ndarray  # (edges,)
    part_start: np.ndarray  # (parts + 2,) first bus of each part, of the top, and n


class Factor(NamedTuple):
    blocks: np.ndarray  # (nonzero blocks, 16)
    start: np.ndarray  # (n + 1,)
    rows: np.ndarray
    update_start: np.ndarray  # (n + 1,)
    updates: np.ndarray  # (.., 3), see `factor_pattern`
    inverse: np.ndarray  # (n, 4): 1 / d
    negatives: np.ndarray  # (n,) negative pivots in each block
    place: np.ndarray  # (parts + 1, n) scratch: where a row lies in the column at hand
    scaled: np.ndarray  # (parts + 1, widest supernode, 16) scratch
    spill: np.ndarray  # (parts, buses in the top, 4): what each part adds to the top in a solve


@in_place
def factor_part(a: Matrix, f: Factor, part: int) -> None:
    """Factor the columns of one part, or the top's once every part has done `update_top`."""
    parts = len(a.part_start) - 2
    first = a.part_start[part]
    for j in range(first, a.part_start[part + 1]):
        _gather(a, f, j, first, j, part < parts, part)
        diagonal = f.start[j]
        f.negatives[j] = _pivot(f.blocks[diagonal], f.inverse[j])
        for p in range(diagonal + 1, f.start[j + 1]):
            store_block(f.blocks, p, plus_product(zero_block(), load_block(f.blocks, p), f.blocks, diagonal))


@in_place
def update_top(a: Matrix, f: Factor, share: int) -> None:
    """Give one share of the top's columns their updates from the parts."""
    parts = len(a.part_start) - 2
    top = a.part_start[parts]
    for j in range(top + share, a.part_start[parts + 1], parts):
        _gather(a, f, j, 0, top, True, share)


@inline
def _gather(a: Matrix, f: Factor, j: int, first: int, last: int, fresh: bool, worker: int) -> None:
    """Subtract L_ik diag(1/d_k) L_jk' from column j, for first <= k < last. A fresh one is A's first."""
    blocks, place, scaled = f.blocks, f.place[worker], f.scaled[worker]
    for p in range(f.start[j], f.start[j + 1]):
        place[np.uint32(f.rows[p])] = p
        if fresh:
            store_block(blocks, p, zero_block())
    if fresh:
        store_block(blocks, f.start[j], load_block(a.blocks, j))
        for p in range(a.start[j], a.start[j + 1]):
            store_block(blocks, place[a.rows[p]], load_block(a.blocks, len(place) + p))
    for u in range(f.update_start[j], f.update_start[j + 1]):
        k, width, below = f.updates[u, 0], f.updates[u, 1], np.int64(f.updates[u, 2])
        if k < first or k >= last:
            continue
        ends = f.start[k + 1 : k + 1 + width]
        for c in range(width):
            b, d = load_block(blocks, ends[c] - below), spread(splat(0.0) - load(f.inverse, k + c))
            store_block(scaled, c, (b[0] * d[0], b[1] * d[1], b[2] * d[2], b[3] * d[3]))
        while below > 1:  # two rows at a time, which hides the latency of the multiply-adds
            p, q = place[np.uint32(f.rows[ends[0] - below])], place[np.uint32(f.rows[ends[0] - below + 1])]
            upper, lower = load_block(blocks, p), load_block(blocks, q)
            for c in range(width):
                source = 4 * (ends[c] - below)
                for m in range(4):
                    w = spread(load(scaled, 4 * c + m))
                    upper = plus_scaled(upper, w, load(blocks, source + m))
                    lower = plus_scaled(lower, w, load(blocks, source + 4 + m))
            store_block(blocks, p, upper)
            store_block(blocks, q, lower)
            below -= 2
        if below:
            rest = zero_block()
            for c in range(width):
                rest = plus_product(rest, load_block(blocks, ends[c] - 1), scaled, c)
            add_block(blocks, place[np.uint32(f.rows[ends[0] - 1])], rest)


@inline
def _pivot(a: np.ndarray, inverse: np.ndarray) -> int:
    """Replace a diagonal block by T and fill in 1/d. Returns the number of negative pivots.

    It takes two 2x2 pivots, each of an unknown and a multiplier, the pair of largest determinant first.
    """
    p, q, best = 0, 2, -1.0
    for i in range(2):
        for j in range(2, 4):
            size = abs(a[5 * i] * a[5 * j] - a[4 * i + j] ** 2)
            if size > best:
                p, q, best = i, j, size
    r, s = 1 - p, 5 - q
    pr, qr, ps, qs = a[4 * p + r], a[4 * r + q], a[4 * p + s], a[4 * q + s]
    t0p, t0q, t1p, t1q, d0, d1 = _diagonalise(a[5 * p], a[4 * p + q], a[5 * q])
    l0r, l1r, l0s, l1s = t0p * pr + t0q * qr, t1p * pr + t1q * qr, t0p * ps + t0q * qs, t1p * ps + t1q * qs
    m0r, m1r, m0s, m1s = l0r * d0, l1r * d1, l0s * d0, l1s * d1
    rr, rs = a[5 * r] - m0r * l0r - m1r * l1r, a[4 * r + s] - m0r * l0s - m1r * l1s
    t2r, t2s, t3r, t3s, d2, d3 = _diagonalise(rr, rs, a[5 * s] - m0s * l0s - m1s * l1s)
    by_r, by_s = vector(0.0, 0.0, t2r, t3r), vector(0.0, 0.0, t2s, t3s)
    for i, t0, t1 in ((p, t0p, t1p), (q, t0q, t1q)):
        later = by_r * splat(m0r * t0 + m1r * t1) + by_s * splat(m0s * t0 + m1s * t1)
        store(a, i, vector(t0, t1, 0.0, 0.0) - later)
    store(a, r, by_r)
    store(a, s, by_s)
    store(inverse, 0, vector(d0, d1, d2, d3))
    return int(d0 < 0) + int(d1 < 0) + int(d2 < 0) + int(d3 < 0)


@inline
def _diagonalise(a: float, b: float, c: float) -> tuple[float, float, float, float, float, float]:
    """The rows of a T that makes [[a, b], [b, c]] diagonal, and the inverses of that diagonal.

    The first row picks the larger of a and c or, if b outweighs both, the sum or difference of the two.
    """
    mixed, first = max(abs(a), abs(c)) < 0.64 * abs(b), abs(a) >= abs(c)
    x = 1.0 if mixed | first else 0.0
    y = math.copysign(1.0, b * (a + c)) if mixed else 1.0 - x
    left, right = x * a + y * b, x * b + y * c
    pivot = x * left + y * right
    inverse = 1 / (pivot if pivot else TINY)
    shared = x * right + (1 - x) * left  # the second row starts as (1 - x, x)
    pivot = x * c + (1 - x) * a - shared * shared * inverse
    return (
        x,
        y,
        1 - x - shared * inverse * x,
        x - shared * inverse * y,
        inverse,
        1 / (pivot if pivot else TINY),
    )


@in_place
def forward(a: Matrix, f: Factor, b: np.ndarray, x: np.ndarray, part: int) -> None:
    """x = diag(1/d) L^-1 b on one part; on the top, once the parts are done."""
    parts = len(a.part_start) - 2
    first, last, top = a.part_start[part], a.part_start[part + 1], a.part_start[parts]
    spilled = part * f.spill.shape[1] - top
    for k in range(first, last):
        store(x, k, load(b, k))
    for k in range(top, len(x)):
        if part < parts:
            store(f.spill, spilled + k, splat(0.0))
        else:
            for other in range(parts):
                add(x, k, load(f.spill, other * f.spill.shape[1] + k - top))
    for k in range(first, last):
        y = times(load_block(f.blocks, f.start[k]), load(x, k)) * load(f.inverse, k)
        store(x, k, y)
        for p in range(f.start[k] + 1, f.start[k + 1]):
            change = times(load_block(f.blocks, p), splat(0.0) - y)
            if f.rows[p] < last:
                add(x, f.rows[p], change)
            else:
                add(f.spill, spilled + f.rows[p], change)


@in_place
def backward(a: Matrix, f: Factor, x: np.ndarray, part: int) -> None:
    """Finish the solve on the top; then on each part."""
    for k in range(a.part_start[part + 1] - 1, a.part_start[part] - 1, -1):
        below = zero_block()
        for p in range(f.start[k + 1] - 1, f.start[k], -1):
            below = plus_scaled(below, load_block(f.blocks, p), load(x, f.rows[p]))
        y = load(x, k) - load(f.inverse, k) * totals(below)
        store(x, k, totals(plus_scaled(zero_block(), load_block(f.blocks, f.start[k]), y)))


@in_place
def remainder(a: Matrix, b: np.ndarray, x: np.ndarray, scale: np.ndarray, r: np.ndarray) -> float:
    """r = b - A x. Returns its largest entry, a bus's first two times the bus's `scale`."""
    worst = splat(0.0)
    for j in range(len(x)):
        store(r, j, load(b, j))
    for j in range(len(x)):
        minus = splat(0.0) - load(x, j)
        above = plus_scaled(zero_block(), load_block(a.blocks, j), load(x, j))
        for p in range(a.start[j], a.start[j + 1]):
            block = load_block(a.blocks, len(x) + p)
            add(r, a.rows[p], times(block, minus))
            above = plus_scaled(above, block, load(x, a.rows[p]))
        store(r, j, load(r, j) - totals(above))
        worst = maximum(absolute(load(r, j)) * vector(scale[j], scale[j], 1.0, 1.0), worst)
    return largest(worst)
