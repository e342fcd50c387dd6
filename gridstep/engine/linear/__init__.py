"""Linear solvers for the condensed KKT matrix. They know only a symmetric matrix of 4x4 blocks."""

from typing import Protocol

import numpy as np

from gridstep.engine.linear.block import BlockSolver
from gridstep.engine.linear.scalar import CholmodSolver, SuperLuSolver
from gridstep.engine.team import Team
from gridstep.engine.topology import Topology
from gridstep.kernels.ldl import Matrix


class LinearSolver(Protocol):
    def __init__(self, topology: Topology, matrix: Matrix) -> None: ...

    def factor(self, team: Team) -> np.ndarray:
        """Factor the matrix as it now stands. Returns the number of negative pivots at each bus."""

    def solve(self, team: Team, b: np.ndarray, x: np.ndarray) -> None:
        """Fill x with an unrefined solution of A x = b. Both have a row of four per bus."""


SOLVERS: dict[str, type[LinearSolver]] = {
    "block": BlockSolver,
    "cholmod": CholmodSolver,
    "superlu": SuperLuSolver,
}
