"""MATPOWER's cost tables to cost columns, and back."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from gridstep.io.matpower.columns import POLYNOMIAL, PW_LINEAR, Cost
from gridstep.io.matpower.fields import FieldError, refuse_rows


class Curves(NamedTuple):
    """Costs as a case holds them: coefficients from the constant up, and points padded with NaN."""

    polynomial: np.ndarray
    at: np.ndarray
    per_h: np.ndarray

    @property
    def given(self) -> bool:
        return bool(self.polynomial.size or np.isfinite(self.at).any())

    @property
    def mixed(self) -> np.ndarray:
        """The rows with both a curve and a polynomial of degree 2 or more."""
        return np.isfinite(self.at).any(axis=1) & self.polynomial[:, 2:].any(axis=1)


def read_costs(name: str, table: np.ndarray, units: int, *, reactive: bool) -> tuple[Curves, Curves]:
    """The costs of P and of Q. With `reactive`, a table twice as long prices Q in its second half."""
    rows = len(table)
    if rows not in (0, units, 2 * units if reactive else 0):
        also = f" (or {2 * units}, with reactive costs)" if reactive else ""
        raise FieldError(name, f"{name} has {rows} rows, where {units} are needed{also}")
    model, count = table[:, Cost.MODEL], table[:, Cost.NCOST]
    refuse_rows(name, (model != PW_LINEAR) & (model != POLYNOMIAL), "MODEL must be 1 or 2", model)
    refuse_rows(name, (count != np.round(count)) | (count < 0), "NCOST must be a whole number", count)
    refuse_rows(name, (model == PW_LINEAR) & (count < 2), "a curve needs an NCOST of at least 2", count)
    cells = np.where(model == PW_LINEAR, 2, 1) * np.minimum(count, table.shape[1])
    values = table[:, Cost.COST :]
    refuse_rows(name, cells > values.shape[1], "the row is too short for its NCOST", count)
    used = np.arange(values.shape[1]) < cells[:, None]
    refuse_rows(name, (used & ~np.isfinite(values)).any(axis=1), "a cost is not a finite number")
    return _curves(table[:units], units), _curves(table[units:], units)


def _curves(table: np.ndarray, units: int) -> Curves:
    if not len(table):
        return Curves(*np.empty((3, units, 0)))
    count, values = table[:, Cost.NCOST, None].astype(int), table[:, Cost.COST :]
    terms = np.where(table[:, Cost.MODEL, None] == POLYNOMIAL, count, 0)
    points = count - terms
    power, point = np.arange(terms.max()), np.arange(points.max())
    polynomial = np.take_along_axis(values, np.maximum(terms - 1 - power, 0), axis=1)
    return Curves(
        np.where(power < terms, polynomial, 0.0),
        np.where(point < points, values[:, 2 * point], np.nan),
        np.where(point < points, values[:, 2 * point + 1], np.nan),
    )


def cost_table(parts: list[tuple[Curves, np.ndarray]]) -> np.ndarray:
    """One table of these costs, each given with its solved outputs."""
    blocks = [_cost_rows(*part) for part in parts]
    width = max(block.shape[1] for block in blocks)
    return np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])


def _cost_rows(curves: Curves, output: np.ndarray) -> np.ndarray:
    """A row has one model, so a curve takes in the tangent of any polynomial beside it."""
    polynomial = curves.polynomial if curves.polynomial.shape[1] else np.zeros((len(output), 1))
    terms, is_point = polynomial.shape[1], np.isfinite(curves.at)
    is_curve = is_point.sum(axis=1) > 1
    value = polyval(output, polynomial.T, tensor=False)
    slope = polyval(output, polyder(polynomial.T), tensor=False)
    per_h = curves.per_h + (value - slope * output)[:, None] + slope[:, None] * curves.at
    points = np.where(is_point[..., None], np.stack([curves.at, per_h], axis=2), 0.0)
    points = points.reshape(len(output), 2 * is_point.shape[1])

    table = np.zeros((len(output), Cost.COST + max(terms, points.shape[1])))
    table[:, Cost.MODEL] = np.where(is_curve, PW_LINEAR, POLYNOMIAL)
    table[:, Cost.NCOST] = np.where(is_curve, is_point.sum(axis=1), terms)
    table[is_curve, Cost.COST : Cost.COST + points.shape[1]] = points[is_curve]
    table[~is_curve, Cost.COST : Cost.COST + terms] = polynomial[~is_curve, ::-1]
    return table
