"""The numbering of the buses, and with it the patterns of the KKT matrix and its factor."""

import heapq

import numpy as np

from gridstep.kernels import symbolic
from gridstep.kernels.ordering import minimum_fill_order

Index = np.int32


class Topology:
    """A graph in elimination order, split into parts that threads can work on apart, and a small top.

    The split follows from the graph alone, so results are the same for any number of threads.
    """

    def __init__(self, nodes: int, edges: np.ndarray) -> None:
        edges = edges.astype(Index)
        place = inverse(minimum_fill_order(nodes, edges[:, 0].copy(), edges[:, 1].copy()))
        parent, below, scratch = (np.empty(nodes, Index) for _ in range(3))
        symbolic.elimination_tree(*_earlier_neighbours(nodes, place[edges]), parent, below, scratch)
        renumber, self.part_start = _split(parent, below)

        self.place = renumber[place]  #: the number of each node
        self.node = inverse(self.place)
        self.parts = len(self.part_start) - 2
        old = inverse(renumber)
        self.parent = renumber[parent[old]]  #: in the elimination tree
        self.below = below[old]  #: how many blocks lie under L's diagonal
        self.part_of = np.repeat(np.arange(self.parts + 1, dtype=Index), np.diff(self.part_start))

        self.earlier = _earlier_neighbours(nodes, self.place[edges])
        self.start, self.rows = _transposed(*self.earlier)  #: the KKT matrix below its diagonal

    def __len__(self) -> int:
        return len(self.place)

    def blocks_of(self, ends: np.ndarray) -> np.ndarray:
        """The index in `rows` of each pair of numbered buses; -1 for a pair that is no edge."""
        found = np.empty(len(ends), Index)
        symbolic.find_blocks(self.start, self.rows, ends, found)
        return found

    def share_out(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Group elements by the part that holds all their buses, else the top: (part starts, order)."""
        return grouped(self.part_of[np.maximum(ends[:, 0], ends[:, 1])], self.parts + 1)


def grouped(key: np.ndarray, keys: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable sort by small keys, as (start of each key, order)."""
    start, order = np.zeros(keys + 1, Index), np.empty(len(key), Index)
    symbolic.group(np.ascontiguousarray(key, Index), start, order)
    return start, order


def inverse(permutation: np.ndarray) -> np.ndarray:
    undone = np.empty(len(permutation), Index)
    undone[permutation] = np.arange(len(permutation), dtype=Index)
    return undone


def islands(buses: int, ends: np.ndarray) -> np.ndarray:
    """For each bus, the last bus that these edges connect it to."""
    leader = np.arange(buses, dtype=Index)
    symbolic.connect(np.ascontiguousarray(ends, Index), leader)
    return leader


def _earlier_neighbours(nodes: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    early, late = np.minimum(edges[:, 0], edges[:, 1]), np.maximum(edges[:, 0], edges[:, 1])
    _, order = grouped(early, nodes)  # ascending, so that supernodes are met at their first column
    start, by_late = grouped(late[order], nodes)
    return start, early[order[by_late]]


def _transposed(start: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The later neighbours of each node, once each."""
    late = np.repeat(np.arange(len(start) - 1, dtype=Index), np.diff(start))
    new = np.ones(len(late), bool)
    new[1:] = (late[1:] != late[:-1]) | (earlier[1:] != earlier[:-1])
    column_start, order = grouped(earlier[new], len(start) - 1)
    return column_start, late[new][order]


def _split(parent: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Deal whole subtrees out to parts of equal work. Returns the new numbers and the parts' starts."""
    nodes = len(parent)
    work = 300 + below * (40.0 + below)  # a bus's share of an iteration: its stamps, solves and updates
    total, size, place = work.sum(), np.ones(nodes, Index), np.empty(nodes, Index)
    symbolic.postorder(parent, work, size, place)
    parts = 1 if total < 1.5e6 else 2 if total < 3e7 else 4 if total < 2e8 else 8
    if parts == 1:
        return place, np.array([0, nodes, nodes], Index)
    in_top = work > 0.7 * total / parts
    roots = np.flatnonzero(~in_top & (in_top[parent] | (parent == np.arange(nodes))))
    part, loads = np.full(nodes, parts, Index), [(0.0, k) for k in range(parts)]
    for root in roots[np.argsort(-work[roots], kind="stable")]:
        load, lightest = loads[0]
        part[place[root] - size[root] + 1 : place[root] + 1] = lightest
        heapq.heapreplace(loads, (load + work[root], lightest))
    part_start, order = grouped(part, parts + 1)
    return inverse(order)[place], part_start
