"""A conic program built from affine expressions, solved by Clarabel, and read for what its dual proves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridstep.model.errors import require

_DUAL_TOLERANCE = 1e-3  # the most that a bound may be lowered for its dual's residual, relative to its size
# Semidefinite programs here are degenerate at the optimum. With Clarabel's own settings they stall early.
_SEMIDEFINITE = {"static_regularization_constant": 1e-6, "equilibrate_enable": False}


class Affine:
    """A vector of affine expressions: `matrix @ (1, x)`. They may be complex; the variables x are real."""

    __array_ufunc__ = None  # `array * expression` is ours to compute

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix)

    @classmethod
    def constant(cls, values: Any) -> "Affine":
        return cls(np.reshape(values, (-1, 1)) * 1.0)

    @classmethod
    def stack(cls, parts: list["Affine"]) -> "Affine":
        width = max(part.matrix.shape[1] for part in parts)
        return cls(sparse.vstack([part.widened(width) for part in parts], format="csr"))

    def widened(self, width: int) -> sparse.csr_array:
        return sparse.csr_array(
            (self.matrix.data, self.matrix.indices, self.matrix.indptr), (len(self), width)
        )

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __getitem__(self, rows: Any) -> "Affine":
        return Affine(self.matrix[rows])

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            other = Affine.constant(np.broadcast_to(other, len(self)))
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.widened(width) + other.widened(width))

    def __sub__(self, other: Any) -> "Affine":
        return self + other * -1.0

    def __mul__(self, factors: Any) -> "Affine":
        m = self.matrix
        by_entry = np.repeat(np.broadcast_to(factors, len(self)), np.diff(m.indptr))
        return Affine(sparse.csr_array((m.data * by_entry, m.indices, m.indptr), m.shape))

    def mapped(self, matrix: Any) -> "Affine":
        """matrix @ self."""
        return Affine(sparse.csr_array(matrix) @ self.matrix)

    def sum(self) -> "Affine":
        return self.mapped(np.ones((1, len(self))))

    @property
    def real(self) -> "Affine":
        return Affine(self.matrix.real.copy())

    @property
    def imag(self) -> "Affine":
        return Affine(self.matrix.imag.copy())

    def at(self, x: np.ndarray) -> np.ndarray:
        """The values where the variables, led by the constant 1, are x."""
        return self.widened(len(x)) @ x


@dataclass(frozen=True)
class Proof:
    """What a solve supports: `bound` is inf if the program is infeasible, and -inf if nothing is proved."""

    bound: float
    x: np.ndarray  # the primal point, led by the constant 1
    iterations: int
    solver_status: str


class Program:
    """Variables and constraints. They cannot change after the first `minimise`."""

    def __init__(self) -> None:
        self._clarabel = require("clarabel", "bounds", "A convex relaxation")
        self._low, self._high = [np.ones(1)], [np.ones(1)]
        self._width = 1
        self._rows: list[Affine] = []
        self._cones: list[Any] = []

    def variables(self, count: int, low: Any = -np.inf, high: Any = np.inf) -> Affine:
        rows = np.arange(count)
        new = Affine(
            sparse.csr_array((np.ones(count), (rows, self._width + rows)), (count, self._width + count))
        )
        self._width += count
        self._low.append(np.broadcast_to(low, count))
        self._high.append(np.broadcast_to(high, count))
        self.between(new, low, high)
        return new

    def span(self, values: Affine) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest values that the variables' own limits allow."""
        matrix, low, high = values.widened(self._width), np.concatenate(self._low), np.concatenate(self._high)
        plus, minus = matrix.maximum(0), matrix.minimum(0)
        plus.eliminate_zeros()
        minus.eliminate_zeros()
        return plus @ low + minus @ high, plus @ high + minus @ low

    def _add(self, rows: Affine, cones: list[Any]) -> None:
        if len(rows):
            self._rows.append(rows)
            self._cones += cones

    def zero(self, values: Affine) -> None:
        self._add(values, [self._clarabel.ZeroConeT(len(values))])

    def nonnegative(self, values: Affine) -> None:
        self._add(values, [self._clarabel.NonnegativeConeT(len(values))])

    def between(self, values: Affine, low: Any, high: Any) -> None:
        low, high = np.broadcast_to(low, len(values)), np.broadcast_to(high, len(values))
        fixed, above, below = low == high, np.isfinite(low) & (low != high), np.isfinite(high) & (low != high)
        self.zero(values[fixed] - low[fixed])
        self.nonnegative(values[above] - low[above])
        self.nonnegative(values[below] * -1 + high[below])

    def norm_at_most(self, limit: Affine, *parts: Affine) -> None:
        """Row by row, the Euclidean norm of `parts` is at most `limit`."""
        size, count = 1 + len(parts), len(limit)
        order = np.arange(size * count).reshape(size, count).T.ravel()
        self._add(Affine.stack([limit, *parts])[order], [self._clarabel.SecondOrderConeT(size)] * count)

    def square_at_most(self, a: Affine, b: Affine, *parts: Affine) -> None:
        """Row by row, the sum of the squares of `parts` is at most a * b."""
        self.norm_at_most(a + b, a - b, *(part * 2 for part in parts))

    def semidefinite(self, entries: Affine) -> None:
        """The symmetric or Hermitian matrix with these entries, row by row, is positive semidefinite."""
        n = math.isqrt(len(entries))
        place = np.arange(n * n).reshape(n, n)
        if np.iscomplexobj(entries.matrix):  # A + jB >= 0 just if [[A, B'], [B, A]] >= 0
            place = np.block([[place, place.T + n * n], [place + n * n, place]])
            entries = Affine.stack([entries.real, entries.imag])
        row, col = np.tril_indices(len(place))
        triangle = entries[place[row, col]] * np.where(row == col, 1, math.sqrt(2))
        self._add(triangle, [self._clarabel.PSDTriangleConeT(len(place))])

    @cached_property
    def _constraints(self) -> tuple[sparse.csc_array, np.ndarray]:
        """A and b of Clarabel's form: b - A x lies in the cones."""
        rows = Affine.stack(self._rows).widened(self._width).tocsc()
        rows.eliminate_zeros()
        return -rows[:, 1:], rows[:, [0]].toarray().ravel()

    def _solve(
        self, p: Any, q: np.ndarray, stop: Callable[[int], bool] | None, settings: dict[str, Any]
    ) -> Any:
        options = self._clarabel.DefaultSettings()
        defaults: dict[str, Any] = {"verbose": False, "max_threads": 1, "chordal_decomposition_enable": False}
        if any(isinstance(cone, self._clarabel.PSDTriangleConeT) for cone in self._cones):
            defaults |= _SEMIDEFINITE
        for name, value in (defaults | settings).items():
            setattr(options, name, value)
        solver = self._clarabel.DefaultSolver(
            sparse.triu(p, format="csc"), q, *self._constraints, self._cones, options
        )
        raised: list[BaseException] = []

        def ask(info: Any) -> bool:
            try:
                return stop is not None and stop(info.iterations)
            except BaseException as error:  # Clarabel would print it and go on
                raised.append(error)
                return True

        if stop:
            solver.set_termination_callback(ask)
        found = solver.solve()
        if raised:
            raise raised[0]
        return found

    def minimise(
        self,
        linear: Affine,
        squares: Affine | None = None,
        stop: Callable[[int], bool] | None = None,
        **settings: Any,
    ) -> Proof:
        """Minimise `linear` plus the sum of the squares of `squares`, with these settings of Clarabel's.

        `stop` is asked at each iteration.
        """
        a, b = self._constraints
        roots = (squares or Affine.constant(0)).widened(self._width)
        gram, line = (roots.T @ roots).tocsc(), linear.widened(self._width).toarray().ravel()
        p, q = 2 * gram[1:, 1:], line[1:] + 2 * gram[1:, [0]].toarray().ravel()
        scale = max(abs(q).max(initial=0), abs(p.data).max(initial=0)) or 1.0
        p, q = p / scale, q / scale
        found = self._solve(p, q, stop, settings)
        x, z, status = np.array(found.x), np.array(found.z), str(found.status)

        # z is inside the dual cones, so z'(b - A y) >= 0 at every feasible y. By convexity the objective at y
        # is then at least the dual objective plus r'y, where r is the dual residual. The bound is lowered by
        # the most that r'y can take off, for any y of about the size of x.
        if status.endswith("PrimalInfeasible"):
            bound = np.inf if -b @ z > 10 * abs(a.T @ z).sum() else -np.inf
        else:
            dual, charge = -b @ z - x @ (p @ x) / 2, abs(p @ x + q + a.T @ z) @ (1 + abs(x))
            supported = status.endswith("Solved") and charge <= _DUAL_TOLERANCE * max(1, abs(dual))
            bound = scale * (dual - charge) + line[0] + gram[0, 0] if supported else -np.inf
        return Proof(float(bound), np.concatenate([[1.0], x]), found.iterations, status)
