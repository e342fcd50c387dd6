"""Path tracking for square systems of complex quadratics.

With x[-1] = 1, equation e is the sum of c[k] * x[i[k]] * x[j[k]] over the rows k of `terms` = (e, i, j).
The coefficients move along c = target + s * (start - target) as s falls from 1 to 0. Floating point is
densest near 0, which is where paths turn singular or diverge.
"""

import numpy as np

from gridstep.kernels.jit import inline, kernel

REGULAR, SINGULAR, DIVERGED, FAILED = range(4)  # how a path ends

_INFINITY = 1e9  # a path this far out has diverged
_END_ZONE = 1e-4  # below this s, a path that stalls is taken to head for a singular or infinite point
_SMALLEST_S = 1e-16
_MAX_STEPS = 5000


@inline
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@inline
def _factor(a: np.ndarray, pivots: np.ndarray) -> bool:
    """LU with row pivoting, in place, of all columns of `a` but the last. The diagonal holds reciprocals."""
    n = pivots.size
    for k in range(n):
        best, largest = k, _size(a[k, k])
        for row in range(k + 1, n):
            if _size(a[row, k]) > largest:
                best, largest = row, _size(a[row, k])
        if not 1e-150 < largest < 1e150:
            return False
        pivots[k] = best
        for col in range(n):
            a[k, col], a[best, col] = a[best, col], a[k, col]
        a[k, k] = a[k, k].conjugate() * (1.0 / (a[k, k].real ** 2 + a[k, k].imag ** 2))
        for row in range(k + 1, n):
            if a[row, k] != 0:
                factor = a[row, k] = a[row, k] * a[k, k]
                for col in range(k + 1, n):
                    a[row, col] -= factor * a[k, col]
    return True


@inline
def _solve_negated(terms: np.ndarray, c: np.ndarray, x: np.ndarray, lu: tuple, out: np.ndarray) -> None:
    """out = -J^-1 f(x), where f has the coefficients c and `lu` holds the factors of J."""
    a, pivots = lu
    n = pivots.size
    for k in range(n):
        out[k] = 0
    for k in range(c.size):
        if c[k] != 0:
            out[terms[k, 0]] -= c[k] * x[terms[k, 1]] * x[terms[k, 2]]
    for k in range(n):
        out[k], out[pivots[k]] = out[pivots[k]], out[k]
        total = out[k]
        for col in range(k):
            total -= a[k, col] * out[col]
        out[k] = total
    for k in range(n - 1, -1, -1):
        total = out[k]
        for col in range(k + 1, n):
            total -= a[k, col] * out[col]
        out[k] = total * a[k, k]


@inline
def _linearise(terms: np.ndarray, c: np.ndarray, x: np.ndarray, lu: tuple) -> bool:
    """Factor the Jacobian at x. False if it is singular."""
    a, pivots = lu
    a.fill(0)
    for k in range(c.size):
        a[terms[k, 0], terms[k, 1]] += c[k] * x[terms[k, 2]]
        a[terms[k, 0], terms[k, 2]] += c[k] * x[terms[k, 1]]
    return _factor(a, pivots)


@inline
def _shift(x: np.ndarray, by: float, direction: np.ndarray, out: np.ndarray) -> None:
    for k in range(direction.size):
        out[k] = x[k] + by * direction[k]


@inline
def _relative(change: np.ndarray, x: np.ndarray) -> float:
    """The root mean square of a change, each entry measured against its own variable."""
    total = 0.0
    for k in range(change.size):
        total += (_size(change[k]) / (_size(x[k]) + 0.1)) ** 2
    return np.sqrt(total / change.size)


@inline
def _predict(path: tuple, s: float, h: float, x: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> bool:
    """A Runge-Kutta step of J dx/ds = -df/ds from s to s - h. slopes[0] is the tangent at x."""
    terms, target, change, c, lu = path
    for stage in range(1, 4):
        reach = h if stage == 3 else h / 2
        _shift(target, s - reach, change, c)
        _shift(x, -reach, slopes[stage - 1], out)
        if not _linearise(terms, c, out, lu):
            return False
        _solve_negated(terms, change, out, lu, slopes[stage])
    for k in range(slopes.shape[1]):
        out[k] = x[k] - h / 6 * (slopes[0, k] + 2 * (slopes[1, k] + slopes[2, k]) + slopes[3, k])
    return True


@inline
def _correct(path: tuple, x: np.ndarray, step: np.ndarray, allowed: float, goal: float) -> float:
    """Newton's method on x. Returns the size of its first step, or inf if it was long or did not contract."""
    terms, _, _, c, lu = path
    first = np.inf
    for iteration in range(5):
        if not _linearise(terms, c, x, lu):
            break
        _solve_negated(terms, c, x, lu, step)
        size = _relative(step, x)
        if not size <= max(allowed, goal):
            break
        _shift(x, 1.0, step, x)
        first = size if iteration == 0 else first
        if size <= goal:
            return first
        allowed = size / 8
    return np.inf


@inline
def _follow(path: tuple, x: np.ndarray, trial: np.ndarray, slopes: np.ndarray, error: float) -> int:
    """Move x from s = 1 to s = 0, in steps that the predictor misses by about `error`."""
    terms, target, change, c, lu = path
    s, h = 1.0, 0.2
    _shift(target, s, change, c)
    if not _linearise(terms, c, x, lu):
        return FAILED
    _solve_negated(terms, change, x, lu, slopes[0])
    largest_before_end = largest = 0.0
    for _ in range(_MAX_STEPS):
        h = min(h, s)
        missed = np.inf
        if _predict(path, s, h, x, slopes, trial):
            missed = _correct(path, trial, slopes[1], 8 * error, 1e-8 if h == s else 1e-2 * error)
        if missed == np.inf:
            h /= 2
            if h < s * (1e-4 if s < _END_ZONE else 1e-10):
                break
            continue
        s -= h
        h *= min(3.0, 0.9 * (error / (missed + 1e-30)) ** 0.2)
        largest = 0.0
        for k in range(x.size):
            x[k] = trial[k]
            largest = max(largest, _size(x[k]))
        if s == 0:
            return REGULAR
        if s >= _END_ZONE:
            largest_before_end = largest
        elif largest > _INFINITY or s < _SMALLEST_S:
            break
        _solve_negated(terms, change, x, lu, slopes[0])
    if s >= _END_ZONE:
        return FAILED
    return DIVERGED if largest > min(2 * largest_before_end, _INFINITY) else SINGULAR


@kernel
def track(
    terms: np.ndarray, start: np.ndarray, target: np.ndarray, points: np.ndarray, error: float
) -> np.ndarray:
    """Move each row of `points` from a root of the start system to one of the target; say how each ended."""
    n = points.shape[1] - 1
    lu = np.empty((n, n + 1), np.complex128), np.empty(n, np.int64)
    change = np.empty(target.size, np.complex128)
    _shift(start, -1.0, target, change)
    path = terms, target, change, np.empty(target.size, np.complex128), lu
    trial, slopes = np.empty(n + 1, np.complex128), np.empty((4, n), np.complex128)
    trial[n] = 1
    ends = np.empty(points.shape[0], np.int64)
    for row in range(points.shape[0]):
        ends[row] = _follow(path, points[row], trial, slopes, error)
    return ends
