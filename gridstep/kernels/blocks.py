"""Small operations on vectors of four and on 4x4 blocks. A block is stored as its four columns."""

import numpy as np

from gridstep.kernels.jit import inline
from gridstep.kernels.simd import Vector, if_above, lane, load, splat, store, vector

Block = tuple[Vector, Vector, Vector, Vector]


@inline
def maximum(a: Vector, b: Vector) -> Vector:
    return if_above(a, b, a, b)


@inline
def minimum(a: Vector, b: Vector) -> Vector:
    return if_above(a, b, b, a)


@inline
def total(a: Vector) -> float:
    return (lane(a, 0) + lane(a, 2)) + (lane(a, 1) + lane(a, 3))


@inline
def largest(a: Vector) -> float:
    return max(max(lane(a, 0), lane(a, 2)), max(lane(a, 1), lane(a, 3)))


@inline
def add(array: np.ndarray, i: int, a: Vector) -> None:
    store(array, i, load(array, i) + a)


@inline
def load_block(array: np.ndarray, p: int) -> Block:
    return load(array, 4 * p), load(array, 4 * p + 1), load(array, 4 * p + 2), load(array, 4 * p + 3)


@inline
def store_block(array: np.ndarray, p: int, a: Block) -> None:
    store(array, 4 * p, a[0])
    store(array, 4 * p + 1, a[1])
    store(array, 4 * p + 2, a[2])
    store(array, 4 * p + 3, a[3])


@inline
def add_block(array: np.ndarray, p: int, a: Block) -> None:
    c = load_block(array, p)
    store_block(array, p, (c[0] + a[0], c[1] + a[1], c[2] + a[2], c[3] + a[3]))


@inline
def zero_block() -> Block:
    zero = splat(0.0)
    return zero, zero, zero, zero


@inline
def spread(a: Vector) -> Block:
    """Each lane, repeated."""
    return splat(lane(a, 0)), splat(lane(a, 1)), splat(lane(a, 2)), splat(lane(a, 3))


@inline
def times(a: Block, x: Vector) -> Vector:
    """A x."""
    s = spread(x)
    return (a[0] * s[0] + a[1] * s[1]) + (a[2] * s[2] + a[3] * s[3])


@inline
def plus_scaled(c: Block, a: Block, x: Vector) -> Block:
    """C + diag(x) A. The `totals` of a sum of these is a sum of products A' x."""
    return c[0] + a[0] * x, c[1] + a[1] * x, c[2] + a[2] * x, c[3] + a[3] * x


@inline
def totals(a: Block) -> Vector:
    """The sum of each column."""
    return vector(total(a[0]), total(a[1]), total(a[2]), total(a[3]))


@inline
def plus_outer(c: Block, a: Vector, b: Vector) -> Block:
    """C + a b'."""
    return plus_scaled(c, spread(b), a)


@inline
def plus_product(c: Block, a: Block, array: np.ndarray, p: int) -> Block:
    """C + A B', where B is block p of the array: 16 fused multiply-adds."""
    for m in range(4):
        b = load(array, 4 * p + m)
        c = plus_scaled(c, spread(b), a[m])
    return c
