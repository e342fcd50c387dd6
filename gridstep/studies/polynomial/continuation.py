"""Every solution of the power-flow equations, by polynomial homotopy continuation.

Take U = conj(V) as unknowns of their own. Each equation, sum C[a, c] V_a U_c = p, is then bilinear, and the
physical solutions are those where U really is conj(V). The last voltage is the slack's; dividing by it
leaves 1 there, so that between power flows only the right-hand sides p change.

One solve, from a start system whose equations are products of two linear factors, gives every solution at
generic complex p. Any other power flow is a short parameter homotopy from there.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gridstep.kernels.tracking import DIVERGED, FAILED, REGULAR, track
from gridstep.model.errors import CaseError

MAX_PATHS = 200_000
_ERRORS = 2e-3, 1e-4, 1e-6  # the predictor's error per step, at the first try and at each retry
_DETOURS = 3
_BATCH = 500  # paths per call of the kernel, which Ctrl-C cannot stop


class Paths(NamedTuple):
    """Counts of paths, named as in a result."""

    paths: int = 0
    retried_paths: int = 0
    failed_paths: int = 0
    crossed_paths: int = 0

    def plus(self, other: "Paths") -> "Paths":
        return Paths(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def lost(self) -> int:
        return self.failed_paths + self.crossed_paths

    def warnings(self) -> tuple[str, ...]:
        text = f"{self.failed_paths} paths failed and {self.crossed_paths} crossed: solutions may be missing"
        return (text,) if self.lost else ()


def check_size(unknowns: int, max_paths: int, instead: str) -> None:
    """Refuse a grid whose first solve may take too many paths. `unknowns` counts complex voltages."""
    digits = (math.lgamma(2 * unknowns + 1) - 2 * math.lgamma(unknowns + 1)) / math.log(10)
    if digits > math.log10(max_paths) + 1e-9:
        paths = f"{math.comb(2 * unknowns, unknowns):,}" if digits < 12 else f"10^{digits:.0f}"
        work = f"{10**digits * 5e-3 / 3600:,.1f} hours" if digits < 9 else "years"
        raise CaseError(
            f"the grid is too large to find every power-flow solution: its {unknowns} unknown voltages "
            f"take up to {paths} paths ({work} of work), and max_paths is {max_paths:,}. Use {instead}"
        )


@dataclass(frozen=True)
class Homotopy:
    """A family of power flows, with every solution of one generic member."""

    terms: np.ndarray  # as the kernel takes them; the last ones carry the right-hand sides
    coefficients: np.ndarray  # of the generic member
    scale: np.ndarray  # what each equation was divided by
    starts: np.ndarray  # its solutions, as rows (V, U, 1)
    paths: Paths  # what finding them took

    @classmethod
    def prepare(cls, matrices: np.ndarray, typical: np.ndarray) -> "Homotopy":
        """Solve the family with these 2n matrices, each n + 1 square, near the right-hand sides `typical`."""
        random = np.random.default_rng(0)
        scale = abs(matrices).max(axis=(1, 2), initial=0)
        matrices = np.where(abs(matrices) > 1e-14 * scale[:, None, None], matrices / scale[:, None, None], 0)
        # Right-hand sides as large as the coefficients keep the finite solutions well clear of infinity.
        generic = _phases(random, len(scale))
        terms, coefficients = _terms(matrices, matrices != 0, generic)
        starts, paths = _solve_from_products(matrices, generic, random)
        far = cls(terms, coefficients, scale, starts, paths)
        for distance in (0.03, 0.2):
            near = far._member(typical + distance * scale * _phases(random, len(scale)))
            points, ends, more = _track_all(terms, [coefficients, near], starts)
            if not more.lost and (ends == REGULAR).all():
                return cls(terms, near, scale, points, paths.plus(more))
        return far

    def _member(self, right: np.ndarray) -> np.ndarray:
        return np.concatenate([self.coefficients[: len(self.terms) - len(right)], -right / self.scale])

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, Paths]:
        """Every finite complex solution for these right-hand sides, as rows (V, U, 1)."""
        target = self._member(right)

        def attempt(number: int) -> tuple[np.ndarray, np.ndarray, Paths]:
            route = [self.coefficients, target]
            if number:
                aside = 0.1 * self.scale * _phases(np.random.default_rng(number), len(right))
                route.insert(1, self._member(right + aside))
            return _track_all(self.terms, route, self.starts)

        return _until_complete(attempt, singular=True)

    def physical(self, points: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The voltages, the slack's last, of those solutions that are real."""
        n = points.shape[1] // 2
        v, u = points[:, :n], points[:, n:-1]
        v = (v + u.conj())[(abs(v - u.conj()) < 1e-4 * (1 + abs(v))).all(axis=1)] / 2
        x = np.hstack([v, v.conj(), np.ones((len(v), 1))])
        values = self._member(right) * x[:, self.terms[:, 1]] * x[:, self.terms[:, 2]]
        residuals = values @ (self.terms[:, :1] == np.arange(2 * n))
        x = x[(abs(residuals) < 1e-10 * (abs(x) ** 2).max(axis=1, keepdims=True)).all(axis=1)]
        return np.delete(x, _twins(x, 1e-6)[:, 1], axis=0)[:, [*range(n), -1]]


def _phases(random: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    return np.exp(2j * np.pi * random.random(shape))


def _terms(matrices: np.ndarray, pattern: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's terms and coefficients, over x = (V, U, 1), for the entries of `pattern`."""
    n = matrices.shape[1] - 1
    equation, a, c = np.nonzero(pattern)
    products = np.column_stack([equation, np.where(a == n, 2 * n, a), n + c])
    constants = np.column_stack([np.arange(2 * n), np.full((2 * n, 2), 2 * n)])
    return np.vstack([products, constants]), np.concatenate([matrices[pattern], -right])


def _solve_from_products(
    matrices: np.ndarray, right: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, Paths]:
    """Every regular solution, from a start system (a_e . V) (b_e . U) = 0 of the same sparsity."""

    def attempt(number: int) -> tuple[np.ndarray, np.ndarray, Paths]:
        used = np.array([matrices.any(axis=2), matrices.any(axis=1)])
        used[:, :, -1] = True
        a, b = used * _phases(random, used.shape)
        products = a[:, :, None] * b[:, None, :]
        terms, start = _terms(products, products != 0, 0 * right)
        _, target = _terms(matrices, products != 0, right)
        return _track_all(terms, [start, target], np.vstack(list(_product_roots(a, b))))

    return _until_complete(attempt, singular=False)


def _product_roots(a: np.ndarray, b: np.ndarray) -> Iterator[np.ndarray]:
    """A root makes the V factor vanish in half of the equations, and the U factor in the other half."""
    n = a.shape[1] - 1
    halves = itertools.combinations(range(2 * n), n)
    while batch := list(itertools.islice(halves, 10_000)):
        first = np.array(batch, int).reshape(len(batch), n)
        other = np.ones((len(first), 2 * n), bool)
        np.put_along_axis(other, first, False, axis=1)
        factors = np.stack([a[first], b[np.nonzero(other)[1].reshape(first.shape)]], axis=1)
        factors = factors[(abs(np.linalg.det(factors[..., :n])) > 1e-9).all(axis=1)]
        roots = np.linalg.solve(factors[..., :n], -factors[..., n:]).reshape(len(factors), 2 * n)
        yield np.hstack([roots, np.ones((len(roots), 1))])


def _twins(points: np.ndarray, within: float = 1e-7) -> np.ndarray:
    """The pairs of rows that hold the same point."""
    if len(points) < 2:
        return np.empty((0, 2), int)
    squeezed = points / np.sqrt(1 + abs(points))
    return KDTree(np.ascontiguousarray(squeezed).view(float)).query_pairs(within, output_type="ndarray")


def _track_all(
    terms: np.ndarray, route: list[np.ndarray], starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Paths]:
    """Track along straight legs between coefficients; redo failed and crossed paths in finer steps."""
    points, ends = starts.copy(), np.full(len(starts), REGULAR)
    todo, retried = np.arange(len(starts)), 0
    for error in _ERRORS:
        for first in range(0, len(todo), _BATCH):
            rows = todo[first : first + _BATCH]
            moving, broken = starts[rows], np.zeros(len(rows), bool)
            for start, target in itertools.pairwise(route):
                broken |= target is not route[1] and ends[rows] != REGULAR
                ends[rows] = track(terms, start, target, moving, error) if len(terms) else REGULAR
            points[rows], ends[rows[broken]] = moving, FAILED
        regular = np.flatnonzero(ends == REGULAR)
        twins = regular[_twins(points[regular])]
        todo = np.union1d(np.flatnonzero(ends == FAILED), twins)
        retried = max(retried, len(todo))
        if not len(todo):
            break
    return points, ends, Paths(len(starts), retried, int((ends == FAILED).sum()), len(set(twins[:, 1])))


def _until_complete(
    attempt: Callable[[int], tuple[np.ndarray, np.ndarray, Paths]], singular: bool
) -> tuple[np.ndarray, Paths]:
    """Try other routes until one loses no path, and pool the end points of all."""
    found, tries = [], []
    for number in range(1 + _DETOURS):
        points, ends, paths = attempt(number)
        found.append(points[~np.isin(ends, (DIVERGED, FAILED)) if singular else ends == REGULAR])
        tries.append(paths)
        if not paths.lost:
            break
    if len(tries) == 1:
        return found[0], paths
    pooled, best = np.vstack(found), min(tries, key=lambda paths: paths.lost)
    return np.delete(pooled, _twins(pooled)[:, 1], axis=0), best._replace(retried_paths=best.paths)
