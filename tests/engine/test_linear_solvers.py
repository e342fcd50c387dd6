"""The contract of the linear solvers: solve, multiply back, count the inertia, and do it all again."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from seeded_grids import lattice_edges

from gridstep.engine.linear import SOLVERS
from gridstep.engine.linear.block import aligned
from gridstep.engine.team import Team
from gridstep.engine.topology import Topology
from gridstep.engine.workspace import Workspace
from gridstep.kernels import ldl

GRAPHS = {
    "one bus": (1, np.zeros((0, 2), int)),
    "islands": (9, np.array([[0, 1], [1, 0], [2, 3], [3, 4], [4, 2], [7, 8]])),
    "complete": (11, np.column_stack(np.triu_indices(11, 1))),
    "lattice": (49, lattice_edges(7)),
    "parts and a top": (1600, lattice_edges(40)),
}


@pytest.fixture(params=SOLVERS)
def name(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse")
    return request.param


@cache
def topology_of(graph):
    return Topology(*GRAPHS[graph])


def fill(matrix, diagonal, random, coupling=0.1):
    """Put these blocks on the diagonal and random ones below it. Returns the whole matrix."""
    buses, blocks = len(diagonal), matrix.blocks.reshape(-1, 4, 4)
    blocks[:buses], blocks[buses:] = diagonal, random.normal(0, coupling, (len(matrix.rows), 4, 4))
    shape = 4 * buses, 4 * buses
    upper = sparse.bsr_matrix((blocks[buses:], matrix.rows, matrix.start), shape=shape)
    return (
        upper + upper.T + sparse.bsr_matrix((diagonal, np.arange(buses), np.arange(buses + 1)), shape=shape)
    )


def saddles(buses, random, curvature=1.0):
    """Blocks [[H, J'], [J, 0]], as a bus has. With no curvature the whole diagonal is zero."""
    blocks, hessian = np.zeros((buses, 4, 4)), random.normal(0, curvature, (buses, 2, 2))
    blocks[:, :2, :2] = hessian / 2
    blocks[:, 2:, :2] = random.normal(0, 0.3, (buses, 2, 2)) + np.array([[5, 1], [1, -5]])
    return blocks + blocks.transpose(0, 2, 1)


def solved(solver, team, b):
    x = aligned(*b.shape)
    x[:] = np.nan
    solver.solve(team, b, x)
    return x


@pytest.mark.parametrize("graph", GRAPHS)
def test_solve_and_multiply_back_after_each_refactoring(name, graph):
    random, topology = np.random.default_rng(0), topology_of(graph)
    matrix, solver = Workspace().algebra(topology, name)
    assert graph != "parts and a top" or (topology.parts > 1 and topology.part_start[-2] < len(topology))
    with Team(2) as team:
        for curvature in 1.0, 0.0, 3.0:
            whole = fill(matrix, saddles(len(topology), random, curvature), random)
            stamped, negatives = matrix.blocks.copy(), solver.factor(team)
            assert (negatives == 2).all()
            for b in random.normal(size=(2, len(topology), 4)):
                assert_allclose(whole @ solved(solver, team, b).ravel(), b.ravel(), atol=1e-9)
            assert np.array_equal(matrix.blocks, stamped)


@pytest.mark.parametrize("graph", list(GRAPHS)[:-1])
def test_the_inertia_is_that_of_the_eigenvalues(name, graph):
    random, topology, counts = np.random.default_rng(1), topology_of(graph), set()
    matrix, solver = Workspace().algebra(topology, name)
    for shift in -6, -1, 0, 1, 6:
        half = random.normal(size=(len(topology), 4, 4))
        whole = fill(matrix, half + half.transpose(0, 2, 1) + shift * np.eye(4), random, 1.0).toarray()
        counts.add(count := solver.factor(Team(1)).sum())
        assert count == (np.linalg.eigvalsh(whole) < 0).sum()
        b = random.normal(size=(len(topology), 4))
        assert_allclose(whole @ solved(solver, Team(1), b).ravel(), b.ravel(), atol=1e-5)
    assert len(counts) > 2


@pytest.mark.parametrize("broken", [0.0, np.nan])
def test_a_singular_or_broken_matrix_raises_nothing_and_leaves_no_trace(name, broken):
    random, topology = np.random.default_rng(2), topology_of("lattice")
    matrix, solver = Workspace().algebra(topology, name)
    b = random.normal(size=(len(topology), 4))
    matrix.blocks[:] = broken
    assert solver.factor(Team(1)).sum() != 2 * len(topology)
    solved(solver, Team(1), b)
    whole = fill(matrix, saddles(len(topology), random), random)
    solver.factor(Team(1))
    assert_allclose(whole @ solved(solver, Team(1), b).ravel(), b.ravel(), atol=1e-9)


def test_the_remainder_is_b_less_a_x():
    random, topology = np.random.default_rng(3), topology_of("lattice")
    matrix, _ = Workspace().algebra(topology, "block")
    whole, (b, x, r) = fill(matrix, saddles(49, random), random), random.normal(size=(3, 49, 4))
    largest = ldl.remainder(matrix, b, x, np.full(49, 3.0), r)
    assert_allclose(r.ravel(), b.ravel() - whole @ x.ravel(), atol=1e-12)
    assert largest == np.abs(r * [3, 3, 1, 1]).max()
