"""Which feasible points are connected.

Neighbours on a grid may lie on either side of a gap, and a thin part of one piece may have no neighbours at
all. So two points are joined only by a chain of feasible points, found by bisection.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from gridstep.studies.space.controls import Controls

_LINK_PU = 2e-3  # the longest link of a chain, as a distance between vectors of complex voltages
_DETOUR = 2  # how much longer than the straight line a chain may be, which also bounds the work
_MOST_TRIES = 8  # edges between two pieces; across a true gap all fail
_TOLERANCE = 1e-6
_BATCH = 2000


def coordinates(voltages: np.ndarray) -> np.ndarray:
    return np.hstack([voltages.real, voltages.imag])


def neighbours(voltages: np.ndarray, count: int) -> np.ndarray:
    """For each point, the rows of the `count` nearest, itself among them."""
    points = coordinates(voltages)
    return KDTree(points).query(points, np.arange(min(count, len(points))) + 1)[1]


def label_components(controls: Controls, voltages: np.ndarray) -> np.ndarray:
    """A label from 0 for each row of voltages."""
    near = neighbours(voltages, 8)
    edges = np.column_stack([np.repeat(near[:, 0], near.shape[1] - 1), near[:, 1:].ravel()])
    joined = _spanning_chains(controls, voltages, np.empty((0, 2), int), edges)
    for _ in range(2):  # the second round tries the pairs that are closest after the first one's merges
        joined = _spanning_chains(
            controls, voltages, joined, _bridges(voltages, _labels(joined, len(voltages)))
        )
    return _labels(joined, len(voltages))


def _graph(edges: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((weights, tuple(edges.T)), (size, size))


def _labels(edges: np.ndarray, size: int) -> np.ndarray:
    return csgraph.connected_components(_graph(edges, np.ones(len(edges)), size), directed=False)[1]


def _spanning_chains(
    controls: Controls, voltages: np.ndarray, joined: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """`joined` and those `edges` that carry a chain. Each round tries the shortest that leaves each piece."""
    edges = np.unique(np.sort(edges, axis=1), axis=0)
    edges = edges[np.argsort(np.linalg.norm(voltages[edges[:, 0]] - voltages[edges[:, 1]], axis=1))]
    while True:
        pieces = np.sort(_labels(joined, len(voltages))[edges], axis=1).astype(int)
        wanted = (pieces[:, 0] != pieces[:, 1]) & (_repeats(pieces @ [len(voltages), 1]) < _MOST_TRIES)
        if not wanted.any():
            return joined
        edges, tried = edges[wanted], np.unique(np.unique(pieces[wanted], return_index=True)[1] // 2)
        for batch in np.array_split(edges[tried], 1 + len(tried) // _BATCH):
            joined = np.vstack([joined, batch[chained(controls, *voltages[batch.T])]])
        edges = np.delete(edges, tried, axis=0)


def _repeats(keys: np.ndarray) -> np.ndarray:
    """For each key, how often it has come before."""
    order = np.argsort(keys, kind="stable")
    return (np.arange(len(keys)) - np.searchsorted(keys[order], keys[order]))[np.argsort(order)]


def _bridges(voltages: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each piece and each of the largest ones, some pairs of close points, the closest among them."""
    points, edges = coordinates(voltages), [np.empty((0, 2), int)]
    pieces = sorted((np.flatnonzero(labels == label) for label in np.unique(labels)), key=len, reverse=True)
    for number, large in enumerate(pieces[:30]):
        tree = KDTree(points[large])
        for small in pieces[number + 1 :]:
            distance, nearest = tree.query(points[small])
            some = np.argsort(distance)[np.unique(np.geomspace(1, len(small), 5).astype(int)) - 1]
            edges.append(np.column_stack([small[some], large[nearest[some]]]))
    return np.vstack(edges)


def chained(controls: Controls, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether each pair of rows is joined by feasible points. A link's middle is moved into the set."""
    holds, owner, direct = np.ones(len(a), bool), np.arange(len(a)), np.linalg.norm(a - b, axis=1)
    while len(owner):
        middle, feasible = _project(controls, (a + b) / 2)
        halves = np.linalg.norm([middle - a, middle - b], axis=2)
        # Across a gap the middle falls back to one side, and the other half gets no shorter.
        holds[owner[~feasible | (halves.max(axis=0) > 0.9 * np.linalg.norm(a - b, axis=1) + _TOLERANCE)]] = (
            False
        )
        holds &= np.bincount(owner, halves.sum(axis=0), len(holds)) <= _DETOUR * direct + _TOLERANCE
        go_on = ((halves > _LINK_PU) & holds[owner]).ravel()
        a, b, owner = np.vstack([a, middle])[go_on], np.vstack([middle, b])[go_on], np.tile(owner, 2)[go_on]
    return holds


def _project(controls: Controls, voltages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Feasible points near these, by Gauss-Newton steps of least length; and for which that worked."""
    n, (low, high), moving = voltages.shape[1], controls.limits, np.arange(len(voltages))
    nudges = 1e-7 * np.vstack([np.eye(n), 1j * np.eye(n)])
    for _ in range(25):
        moving = moving[abs(controls.excess(voltages[moving])).max(axis=1) > _TOLERANCE]
        if not len(moving):
            break
        values = controls.quantities(voltages[moving])
        nudged = controls.quantities((voltages[moving, None] + nudges).reshape(-1, n))
        active = (values < low + _TOLERANCE / 10) | (values > high - _TOLERANCE / 10)
        slopes = (nudged.reshape(len(moving), 2 * n, -1) - values[:, None]) / 1e-7 * active[:, None]
        normal = slopes @ slopes.swapaxes(1, 2) + 1e-6 * np.eye(2 * n)
        step = np.linalg.solve(normal, slopes @ (np.clip(values, low, high) - values)[:, :, None])[:, :, 0]
        step *= np.minimum(1, 0.2 / np.linalg.norm(step, axis=1, keepdims=True).clip(1e-30))
        voltages[moving] += step[:, :n] + 1j * step[:, n:]
    return voltages, ~np.isin(np.arange(len(voltages)), moving)
