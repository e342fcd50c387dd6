"""A fill-reducing order of the buses: approximate minimum mean fill on the quotient graph.

The bookkeeping follows Amestoy, Davis and Duff, "An Approximate Minimum Degree Ordering Algorithm";
the score, Rothberg and Eisenstat, "Node Selection Strategies for Bottom-Up Sparse Matrix Ordering".
An eliminated node stays in the graph as a clique: the list of the nodes that it has joined together.
"""

import math
from typing import NamedTuple

import numpy as np

from gridstep.kernels.jit import in_place, inline

_SCORES = 1 << 15


class Quotient(NamedTuple):
    """The graph during elimination. Its arrays have a row per node, unless they say otherwise."""

    links: np.ndarray  # per node, its cliques and then its plain neighbours; then the cliques' members
    start: np.ndarray  # of a node's list in `links`
    length: np.ndarray
    cliques: np.ndarray  # how many of the list are cliques
    weight: np.ndarray  # buses that a node stands for; 0 once it is merged or eliminated
    degree: np.ndarray  # of a node, the buses that it touches; of a clique, its buses (0 once absorbed)
    outside: np.ndarray  # of a clique, its buses that the newest clique does not hold
    seen: np.ndarray  # of a clique, the pivot for which `outside` holds; of a node, the last that touched it
    digest: np.ndarray  # sum of a node's list, to find twins
    follower: np.ndarray  # ring of the buses that a node stands for
    bucket: np.ndarray  # first node of each score; longer than the others
    after: np.ndarray  # doubly linked list of a bucket
    before: np.ndarray
    score: np.ndarray


def minimum_fill_order(buses: int, from_bus: np.ndarray, to_bus: np.ndarray) -> np.ndarray:
    """The buses in the order of their elimination."""
    room = 4 * len(from_bus) + 4 * buses
    while True:
        rows = (np.zeros(buses, np.int32) for _ in range(9))
        lists = (np.full(size, -1, np.int32) for size in (_SCORES, buses, buses, buses))
        graph, order = Quotient(np.empty(room, np.int32), *rows, *lists), np.empty(buses, np.int32)
        if _eliminate(graph, _connect(graph, from_bus, to_bus), order):
            return order
        room *= 4


@in_place
def _connect(g: Quotient, from_bus: np.ndarray, to_bus: np.ndarray) -> int:
    """List each node's distinct neighbours. Returns how much of `links` that takes."""
    for k in range(len(from_bus)):
        g.degree[from_bus[k]] += 1
        g.degree[to_bus[k]] += 1
    used = 0
    for i in range(len(g.start)):
        g.start[i], g.seen[i], g.weight[i], g.follower[i] = used, -1, 1, i
        used += g.degree[i]
    for k in range(len(from_bus)):
        for i, j in ((from_bus[k], to_bus[k]), (to_bus[k], from_bus[k])):
            g.links[g.start[i] + g.length[i]] = j
            g.length[i] += 1
    for i in range(len(g.start)):
        end = g.start[i]
        g.seen[i] = -2 - i
        for p in range(g.start[i], g.start[i] + g.length[i]):
            j = g.links[p]
            if g.seen[j] != -2 - i:
                g.seen[j], g.links[end] = -2 - i, j
                end += 1
        g.length[i] = g.degree[i] = end - g.start[i]
    return used


@in_place
def _eliminate(g: Quotient, used: int, order: np.ndarray) -> bool:
    """Fill `order`; False if `links` is too short for that."""
    (
        links,
        start,
        length,
        cliques,
        weight,
        degree,
        outside,
        seen,
        digest,
        follower,
        bucket,
        after,
        before,
        score,
    ) = g
    buses, done, best = len(order), 0, 0
    first, last = used, used + buses  # the nodes whose score is due
    for i in range(buses):
        links[last - 1 - i] = i
    joined = 0
    while True:
        for p in range(first, last):
            i = links[p]
            if weight[i] > 0:
                others = max(joined - weight[i], 0)  # these are a clique already, and cause no fill
                d = degree[i] = min(degree[i] + others, buses - done - weight[i])
                fill = (d * (d - 1.0) - others * (others - 1.0)) / math.sqrt(weight[i])
                s = score[i] = min(int(4 * math.sqrt(max(fill, 0.0))), _SCORES - 1)
                before[i], after[i] = -1, bucket[s]
                if bucket[s] >= 0:
                    before[bucket[s]] = i
                bucket[s], best = i, min(best, s)
        if done == buses:
            return True
        while bucket[best] < 0:
            best += 1
        pivot = bucket[best]
        _unlist(bucket, after, before, score, pivot)
        if used + buses - done > len(links):
            return False

        # The new clique: the pivot's neighbours, and the members of its cliques, which it absorbs.
        first, joined, weight[pivot] = used, 0, 0
        for c in range(cliques[pivot] + 1):
            begin, end = start[pivot] + cliques[pivot], start[pivot] + length[pivot]
            if c < cliques[pivot]:
                clique = links[start[pivot] + c]
                begin, end, degree[clique] = start[clique], start[clique] + length[clique], 0
            for p in range(begin, end):
                i = links[p]
                if weight[i] > 0 and seen[i] != pivot:
                    _unlist(bucket, after, before, score, i)
                    seen[i], links[used] = pivot, i
                    joined += weight[i]
                    used += 1
        last = used
        for p in range(first, last):
            i = links[p]
            for q in range(start[i], start[i] + cliques[i]):
                clique = links[q]
                if seen[clique] != pivot:
                    seen[clique], outside[clique] = pivot, degree[clique]
                outside[clique] -= weight[i]

        # Each member keeps the links that lead out of the new clique, and gains that clique.
        for p in range(first, last):
            i = links[p]
            end, reach, total, kept = np.int64(start[i]), 0, 0, 0
            for q in range(start[i], start[i] + length[i]):
                j = links[q]
                is_clique = q < start[i] + cliques[i]
                gain = (outside[j] if degree[j] else 0) if is_clique else weight[j] * (seen[j] != pivot)
                if gain > 0:
                    links[end] = j
                    end, reach, total, kept = end + 1, reach + gain, total + j, kept + is_clique
                elif is_clique:
                    degree[j] = 0
            if reach == 0:  # it touches nothing else, so it goes with the pivot
                joined -= weight[i]
                weight[i] = 0
                follower[i], follower[pivot] = follower[pivot], follower[i]
                continue
            links[end] = links[start[i] + kept]
            links[start[i] + kept] = pivot
            length[i], cliques[i] = end + 1 - start[i], kept + 1
            degree[i], digest[i] = min(degree[i], reach), total & 0x7FFFFFFF

        # Nodes with the same links are merged.
        for p in range(first, last):
            i = links[p]
            for q in range(p + 1, last if weight[i] else 0):
                j = links[q]
                if digest[j] == digest[i] and weight[j] and _same(links, start, length, i, j):
                    weight[i], weight[j] = weight[i] + weight[j], 0
                    follower[i], follower[j] = follower[j], follower[i]
        start[pivot], length[pivot], degree[pivot] = first, last - first, joined
        i = pivot
        while True:
            order[done] = i
            done += 1
            i = follower[i]
            if i == pivot:
                break


@inline
def _unlist(bucket: np.ndarray, after: np.ndarray, before: np.ndarray, score: np.ndarray, i: int) -> None:
    if before[i] >= 0:
        after[before[i]] = after[i]
    else:
        bucket[score[i]] = after[i]
    if after[i] >= 0:
        before[after[i]] = before[i]


@inline
def _same(links: np.ndarray, start: np.ndarray, length: np.ndarray, i: int, j: int) -> bool:
    if length[i] != length[j]:
        return False
    for p in range(start[i], start[i] + length[i]):
        q = start[j]
        while q < start[j] + length[j] and links[q] != links[p]:
            q += 1
        if q == start[j] + length[j]:
            return False
    return True
