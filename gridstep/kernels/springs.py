"""The linear problem behind the starting point: every branch a spring between its buses."""

import numpy as np

from gridstep.kernels.blocks import Block, add, add_block, store_block, zero_block
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.ldl import Matrix
from gridstep.kernels.simd import Vector, load, splat, vector


@inline
def _diagonal(d: Vector) -> Block:
    return (
        d * vector(1.0, 0.0, 0.0, 0.0),
        d * vector(0.0, 1.0, 0.0, 0.0),
        d * vector(0.0, 0.0, 1.0, 0.0),
        d * vector(0.0, 0.0, 0.0, 1.0),
    )


@in_place
def stamp_springs(
    ends: np.ndarray,
    links: np.ndarray,
    stiffness: np.ndarray,
    rest: np.ndarray,
    pull: np.ndarray,
    a: Matrix,
    force: np.ndarray,
) -> None:
    """Stamp sum(stiffness (x_from - x_to - rest)^2 + pull x^2) / 2, for x the angle and x the magnitude."""
    for i in range(len(pull)):
        store_block(a.blocks, i, _diagonal(load(pull, i)))
    for edge in range(len(pull), len(a.blocks)):
        store_block(a.blocks, edge, zero_block())
    for k in range(len(ends)):
        spring = vector(stiffness[k], stiffness[k], 0.0, 0.0)
        stretch = spring * vector(rest[k, 0], rest[k, 1], 0.0, 0.0)
        add_block(a.blocks, len(pull) + links[k, 0], _diagonal(splat(0.0) - spring))
        for side in range(2):
            add_block(a.blocks, ends[k, side], _diagonal(spring))
            add(force, ends[k, side], stretch * splat(1.0 - 2 * side))
