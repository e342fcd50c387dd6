"""The ordering, the elimination tree and the split into parts, against elimination on sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from seeded_grids import lattice_edges

from gridstep.engine.topology import Topology, islands

GRAPHS = {  # nodes, edges, and the blocks under the factor's diagonal in a best order
    "one node": (1, [], 0),
    "no edges": (5, [], 0),
    "star": (300, [(150, k) for k in range(300) if k != 150], 299),
    "tree": (200, [(k, (k - 1) // 3) for k in range(1, 200)], 199),
    "ring": (50, [(k, (k + 1) % 50) for k in range(50)], 2 * 50 - 3),
    "complete": (30, np.column_stack(np.triu_indices(30, 1)), 30 * 29 // 2),
    "disconnected": (8, [(0, 1), (2, 3), (3, 4), (4, 2), (6, 7)], 5),
    "parallel edges": (3, [(0, 1), (1, 0), (0, 1), (2, 1), (2, 1)], 2),
}


def pairs(edges):
    return np.array(edges, int).reshape(-1, 2)


def columns_of_the_factor(nodes, edges):
    later = [set() for _ in range(nodes)]
    for a, b in np.sort(edges).tolist():
        later[a].add(b)
    for rows in later:
        if rows:
            later[min(rows)] |= rows - {min(rows)}
    return later


def checked(nodes, edges):
    topology = Topology(nodes, edges)
    assert sorted(topology.place) == list(range(nodes))
    assert np.array_equal(topology.node[topology.place], np.arange(nodes))
    ends = topology.place[edges]
    columns = columns_of_the_factor(nodes, ends)
    assert topology.below.tolist() == [len(rows) for rows in columns]
    assert topology.parent.tolist() == [min(rows, default=k) for k, rows in enumerate(columns)]
    assert np.array_equal(topology.rows[topology.blocks_of(ends)], ends.max(axis=1))
    assert len(topology.rows) == len(np.unique(np.sort(ends), axis=0))
    part = topology.part_of
    assert all(part[row] in (part[k], topology.parts) for k, rows in enumerate(columns) for row in rows)
    return topology


@pytest.mark.parametrize("graph", GRAPHS)
def test_odd_graphs_get_a_best_order(graph):
    nodes, edges, blocks = GRAPHS[graph]
    assert checked(nodes, pairs(edges)).below.sum() == blocks


@given(st.integers(2, 80), st.floats(0, 6), st.integers(0, 1000))
def test_random_graphs(nodes, density, seed):
    edges = np.random.default_rng(seed).integers(nodes, size=(int(density * nodes), 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    checked(nodes, edges)
    _, label = connected_components(coo_matrix((np.ones(len(edges)), edges.T), (nodes, nodes)))
    assert islands(nodes, edges).tolist() == [np.flatnonzero(label == own)[-1] for own in label]


def test_a_lattice_is_split_and_fills_far_less_than_its_band():
    topology = checked(1600, lattice_edges(40))
    sizes = np.diff(topology.part_start)
    assert topology.parts > 1 and 0 < sizes[-1] < sizes[:-1].min()
    assert topology.below.sum() < 0.35 * 1600 * 40


def test_many_islands_are_split_with_no_top():
    topology = checked(6000, np.arange(6000).reshape(-1, 2))
    assert topology.parts > 1 and topology.part_start[-2] == 6000
