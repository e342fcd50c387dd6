"""The default solver: the vectorised block LDL' of `kernels.ldl`, threaded over subtrees."""

import math

import numpy as np

from gridstep.engine.team import Team
from gridstep.engine.topology import Index, Topology
from gridstep.kernels import ldl, symbolic


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def new_matrix(topology: Topology) -> ldl.Matrix:
    blocks = aligned(len(topology) + len(topology.rows), 16)
    return ldl.Matrix(blocks, topology.start, topology.rows, topology.part_start)


class BlockSolver:
    def __init__(self, topology: Topology, matrix: ldl.Matrix) -> None:
        buses, parts, top = len(topology), topology.parts, topology.part_start[-2]
        start, update_start = np.zeros(buses + 1, Index), np.zeros(buses + 1, Index)
        np.cumsum(topology.below + 1, out=start[1:])
        rows, updates = np.empty(start[-1], Index), np.empty((start[-1] - buses, 3), Index)
        place = np.empty((parts + 1, buses), Index)
        symbolic.factor_pattern(
            *topology.earlier, topology.parent, top, start, rows, update_start, updates, place
        )
        updates = updates[: update_start[-1]]
        self._matrix, self._parts, self._has_top = matrix, parts, top < buses
        self._factor = ldl.Factor(
            blocks=aligned(len(rows), 16),
            start=start,
            rows=rows,
            update_start=update_start,
            updates=updates,
            inverse=aligned(buses, 4),
            negatives=np.zeros(buses, np.int8),
            place=place,
            scaled=aligned(parts + 1, int(updates[:, 1].max(initial=1)), 16),
            spill=aligned(parts, buses - top, 4),
        )

    def factor(self, team: Team) -> np.ndarray:
        both = self._matrix, self._factor
        team.map(ldl.factor_part, self._parts, *both)
        if self._has_top:
            team.map(ldl.update_top, self._parts, *both)
            ldl.factor_part(*both, self._parts)
        return self._factor.negatives

    def solve(self, team: Team, b: np.ndarray, x: np.ndarray) -> None:
        both = self._matrix, self._factor
        team.map(ldl.forward, self._parts, *both, b, x)
        if self._has_top:
            ldl.forward(*both, b, x, self._parts)
            ldl.backward(*both, x, self._parts)
        team.map(ldl.backward, self._parts, *both, x)
