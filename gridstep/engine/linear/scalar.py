"""CHOLMOD and SuperLU: library solvers that see the matrix entry by entry, in the same order of buses."""

from typing import Any

import numpy as np

from gridstep.engine.team import Team
from gridstep.engine.topology import Topology
from gridstep.kernels.ldl import Matrix
from gridstep.model.errors import require


class _ScalarSolver:
    """Keeps a scalar CSC copy of S' A S, refilled through an index map.

    Without pivoting these libraries would meet zeros on the diagonal. The shear S adds to each of a
    bus's multipliers a multiple of its angle and magnitude. That makes those pivots sound, and keeps the
    inertia.
    """

    def __init__(self, topology: Topology, matrix: Matrix) -> None:
        from scipy.sparse import csc_matrix

        buses = np.arange(len(topology))
        self._matrix = matrix
        self._row = np.concatenate([buses, matrix.rows])
        self._column = np.concatenate([buses, np.repeat(buses, np.diff(matrix.start))])
        entry = np.arange(matrix.blocks.size)
        rows, columns = 4 * self._row[entry // 16] + entry % 4, 4 * self._column[entry // 16] + entry // 4 % 4
        off = entry[16 * len(buses) :]
        mirrored = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
        numbered = csc_matrix((np.concatenate([entry, off]) + 1.0, mirrored), shape=(4 * len(buses),) * 2)
        self._csc, self._entry = numbered, numbered.data.astype(np.int64) - 1
        self._shear = np.tile(np.eye(4), (len(buses), 1, 1))
        self._solve: Any = None

    def factor(self, team: Team) -> np.ndarray:
        transposed = self._matrix.blocks.reshape(-1, 4, 4)
        diagonal = transposed[: len(self._shear)]
        jacobian, softness = diagonal[:, 2:, :2], np.abs(diagonal[:, [2, 3], [2, 3]])
        size = np.linalg.norm(jacobian, axis=2)
        self._shear[:, 2:, :2] = jacobian / (size + softness + 1e-30)[:, :, None]
        sheared = self._shear[self._column].transpose(0, 2, 1) @ transposed @ self._shear[self._row]
        np.take(sheared, self._entry, out=self._csc.data)
        pivots = self._factor()
        if pivots is None:  # singular: report an inertia that asks for regularisation everywhere
            self._solve = lambda b: np.full_like(b, np.nan)
            return np.full(len(self._shear), 4)
        return (pivots.reshape(-1, 4) < 0).sum(axis=1)

    def solve(self, team: Team, b: np.ndarray, x: np.ndarray) -> None:
        y = self._solve(np.einsum("nij,ni->nj", self._shear, b).ravel())
        np.einsum("nij,nj->ni", self._shear, y.reshape(-1, 4), out=x)

    def _factor(self) -> np.ndarray | None:
        """Factor `_csc`, set `_solve`, and return the pivots."""
        raise NotImplementedError


class CholmodSolver(_ScalarSolver):
    """CHOLMOD's simplicial LDL'. Its supernodal mode needs a definite matrix."""

    def __init__(self, topology: Topology, matrix: Matrix) -> None:
        self._cholmod = require("sksparse.cholmod", "cholmod", "linear_solver='cholmod'")
        super().__init__(topology, matrix)
        self._ldl = self._cholmod.analyze(self._csc, mode="simplicial", ordering_method="natural")

    def _factor(self) -> np.ndarray | None:
        try:
            self._ldl.cholesky_inplace(self._csc)
        except self._cholmod.CholmodNotPositiveDefiniteError:
            return None
        self._solve, pivots = self._ldl, np.empty(self._csc.shape[0])
        pivots[self._ldl.P()] = self._ldl.D()
        return pivots


class SuperLuSolver(_ScalarSolver):
    """SuperLU on the diagonal, where U gives the inertia."""

    def _factor(self) -> np.ndarray | None:
        from scipy.sparse.linalg import splu

        try:
            lu = splu(self._csc, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        self._solve = lu.solve
        return lu.U.diagonal()[lu.perm_c] if np.array_equal(lu.perm_r, lu.perm_c) else None
