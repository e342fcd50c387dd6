"""The cliques of a chordal graph. A matrix known on them has a semidefinite completion if each block is."""

import heapq
from collections.abc import Callable, Iterable

import numpy as np

from gridstep.model.errors import CaseError

MAX_WORK = 1e11  # floating-point operations per iteration of the conic solver
_OPERATIONS_PER_S, _ITERATIONS = 5e9, 30  # for the estimate of time in a refusal


def block_work(order: int) -> float:
    """The operations that factor the dense block of a real semidefinite cone of this order."""
    return (order * (order + 1) / 2) ** 3


def maximal_cliques(
    size: int, groups: Iterable[Iterable[int]], work: Callable[[int], float], name: str, instead: str
) -> list[np.ndarray]:
    """The maximal cliques, by least-degree elimination, of a chordal graph in which each group is a clique.

    `work` prices a clique by its size; the relaxation `name` is refused as soon as the sum is too much.
    """
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for group in map(set, groups):
        for node in group:
            neighbours[node] |= group - {node}
    queue = [(len(others), node) for node, others in enumerate(neighbours)]
    heapq.heapify(queue)
    cliques, covered, done, total = [], set(), set(), 0.0
    while queue:
        degree, node = heapq.heappop(queue)
        others = neighbours[node]
        if node in done or degree != len(others):
            continue
        done.add(node)
        if frozenset(others | {node}) not in covered:
            cliques.append(np.array(sorted(others | {node})))
            total += work(degree + 1)
        if total > MAX_WORK:
            total += (size - len(done)) / (degree + 1) * work(degree + 1)
            minutes = total * _ITERATIONS / _OPERATIONS_PER_S / 60
            raise CaseError(
                f"the grid is too large for the {name} relaxation: with cliques of {degree + 1} buses or "
                f"more, it takes some {total:.0e} operations an iteration ({minutes:,.0f} minutes in all). "
                f"Use {instead}"
            )
        covered.add(frozenset(others))
        for other in others:
            neighbours[other] = (neighbours[other] | others) - {node, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return cliques
