"""Patterns of the KKT matrix and of its factor, by bus.

A pattern is compressed by columns: `rows[start[j]:start[j + 1]]`, ascending.
"""

import numpy as np

from gridstep.kernels.jit import in_place


@in_place
def group(key: np.ndarray, start: np.ndarray, order: np.ndarray) -> None:
    """Counting sort: `order[start[k]:start[k + 1]]` become the places of key k. `start` arrives zeroed."""
    for k in key:
        start[k] += 1
    for k in range(1, len(start)):
        start[k] += start[k - 1]
    for i in range(len(key) - 1, -1, -1):
        start[key[i]] -= 1
        order[start[key[i]]] = i


@in_place
def elimination_tree(
    start: np.ndarray, earlier: np.ndarray, parent: np.ndarray, count: np.ndarray, seen: np.ndarray
) -> None:
    """Each column's parent (itself at a root) and its blocks below the diagonal of L.

    `earlier[start[j]:start[j + 1]]` are the neighbours of j that come before it.
    """
    for j in range(len(parent)):
        parent[j], seen[j], count[j] = j, j, 0
        for p in range(start[j], start[j + 1]):
            k = earlier[p]
            while seen[k] != j:
                if parent[k] == k:
                    parent[k] = j
                count[k] += 1
                seen[k] = j
                k = parent[k]


@in_place
def postorder(parent: np.ndarray, work: np.ndarray, size: np.ndarray, place: np.ndarray) -> None:
    """Number the tree so that every subtree is a range. Turns `work` and `size` into sums over subtrees."""
    for j in range(len(parent)):
        if parent[j] != j:
            work[parent[j]] += work[j]
            size[parent[j]] += size[j]
    end = len(parent)
    for j in range(
        len(parent) - 1, -1, -1
    ):  # until the last loop, `place` is the first that a node has dealt
        if parent[j] == j:
            place[j] = end - 1
            end -= size[j]
        else:
            place[j] = place[parent[j]] - 1
            place[parent[j]] -= size[j]
    for j in range(len(parent)):
        place[j] += size[j] - 1


@in_place
def factor_pattern(
    start: np.ndarray,
    earlier: np.ndarray,
    parent: np.ndarray,
    top: int,
    column_start: np.ndarray,
    rows: np.ndarray,
    update_start: np.ndarray,
    updates: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The rows of L, each column beginning with its diagonal, and the updates that each column receives.

    An update (k, width, below) says that columns k to k + width - 1 all end in the same `below` rows,
    of which this column's is the first: a supernode. None straddles column `top`.
    """
    seen, filled = scratch[0], scratch[1]
    used = 0
    for j in range(len(parent)):
        seen[j], rows[column_start[j]], filled[j] = j, j, column_start[j] + 1
        for p in range(start[j], start[j + 1]):
            k, last, last_below = int(earlier[p]), -2, 0
            while seen[k] != j:
                below = column_start[k + 1] - filled[k]
                if k == last + 1 and below == last_below and k != top:
                    updates[used - 1, 1] += 1
                else:
                    updates[used, 0], updates[used, 1], updates[used, 2] = k, 1, below
                    used += 1
                rows[filled[k]], seen[k] = j, j
                filled[k] += 1
                k, last, last_below = int(parent[k]), k, below
        update_start[j + 1] = used


@in_place
def find_blocks(start: np.ndarray, rows: np.ndarray, ends: np.ndarray, found: np.ndarray) -> None:
    """Where each pair of buses lies in a pattern; -1 if it does not."""
    for k in range(len(ends)):
        column, row = min(ends[k, 0], ends[k, 1]), max(ends[k, 0], ends[k, 1])
        found[k] = -1
        if column >= 0:
            for p in range(start[column], start[column + 1]):
                if rows[p] == row:
                    found[k] = p


@in_place
def connect(ends: np.ndarray, leader: np.ndarray) -> None:
    """Union-find: `leader` arrives as 0, 1, 2, ... and becomes the last bus of each bus's island."""
    for k in range(len(ends)):
        a, b = ends[k, 0], ends[k, 1]
        while leader[a] != leader[b]:
            if leader[a] > leader[b]:
                a, b = b, a
            above = leader[a]
            leader[a] = leader[b]
            a = above
    for i in range(len(leader) - 1, -1, -1):
        leader[i] = leader[leader[i]]
