"""What is costly to set up and outlives a problem: the ordering, the matrix and its factor."""

import numpy as np

from gridstep.engine.linear import SOLVERS, LinearSolver
from gridstep.engine.linear.block import new_matrix
from gridstep.engine.topology import Topology
from gridstep.kernels.ldl import Matrix


class Workspace:
    """Serves one thread, and any number of problems in turn."""

    def __init__(self) -> None:
        self._topology: Topology | None = None
        self._algebra: dict[tuple[Topology, str], tuple[Matrix, LinearSolver]] = {}

    def topology_for(self, nodes: int, edges: np.ndarray) -> Topology:
        """The last topology if it holds these edges, else a new one."""
        known = self._topology
        if known is None or len(known) != nodes or (known.blocks_of(known.place.take(edges)) < 0).any():
            known = self._topology = Topology(nodes, edges)
        return known

    def algebra(self, topology: Topology, linear_solver: str) -> tuple[Matrix, LinearSolver]:
        key = topology, linear_solver
        if key not in self._algebra:
            self._algebra.clear()
            matrix = new_matrix(topology)
            self._algebra[key] = matrix, SOLVERS[linear_solver](topology, matrix)
        return self._algebra[key]
