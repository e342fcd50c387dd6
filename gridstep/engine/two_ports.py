"""The branch model: from a branch's data and setting to its four admittances, with exact derivatives."""

from typing import NamedTuple, Self

import numpy as np

from gridstep.model.case import Case, Corrections


class TwoPorts(NamedTuple):
    """Branches in per unit, a row each."""

    series: np.ndarray  # 1 / (r + jx), before impedance correction
    charging: np.ndarray  # complex, at each end and inside the ratio
    shunt_from: np.ndarray  # complex, outside the ratio
    shunt_to: np.ndarray
    log_ratio: np.ndarray
    shift: np.ndarray  # radians
    correction: np.ndarray  # row of the case's corrections, or -1

    @classmethod
    def of(cls, case: Case, rows: np.ndarray) -> Self:
        branch = case.branch
        return cls(
            series=1 / _complex(branch.r_pu, branch.x_pu, rows),
            charging=0.5j * branch.b_pu[rows],
            shunt_from=_complex(branch.g_from_pu, branch.b_from_pu, rows),
            shunt_to=_complex(branch.g_to_pu, branch.b_to_pu, rows),
            log_ratio=np.log(branch.ratio[rows]),
            shift=np.radians(branch.shift_deg[rows]),
            correction=branch.correction[rows],
        )

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self))

    def admittance(self, corrections: Corrections) -> np.ndarray:
        """(branches, 4): ff, ft, tt, tf."""
        y = self._through_ratio(self._corrected(corrections)[0], self.charging)
        y[:, 0] += self.shunt_from
        y[:, 2] += self.shunt_to
        return y

    def derivatives(self, corrections: Corrections, by_shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second derivatives of `admittance` in each branch's shift, or else its log ratio."""
        # Each entry varies as exp(power * setting).
        power = np.where(by_shift[:, None], [0, 1j, 0, -1j], [-2, -1, 0, -1])
        series, rows, slope = self._corrected(corrections)
        first = power * self._through_ratio(series, self.charging)
        second = power * first
        if len(rows):
            own, shifts = self.take(rows), by_shift[rows]
            slope = slope * (corrections.by_shift[own.correction] == shifts)  # F' / F
            rate = -series[rows] * slope
            bend = series[rows] * (2 * slope**2 - np.where(shifts, 0, slope))
            by_series = own._through_ratio(rate, 0 * rate)
            first[rows] += by_series
            second[rows] += 2 * power[rows] * by_series + own._through_ratio(bend, 0 * rate)
        return first, second

    def _through_ratio(self, series: np.ndarray, charging: np.ndarray) -> np.ndarray:
        y, per_ratio = np.empty((len(series), 4), complex), np.exp(-self.log_ratio)
        y[:, 2] = own = series + charging
        y[:, 0] = own * per_ratio**2
        y[:, 1] = y[:, 3] = series * -per_ratio
        if len(shifted := np.flatnonzero(self.shift)):
            turn = np.exp(1j * self.shift[shifted])
            y[shifted, 1] *= turn
            y[shifted, 3] /= turn
        return y

    def _corrected(self, tables: Corrections) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series admittances; the rows with a factor F; and F' / F there, in the table's own setting."""
        rows = np.flatnonzero(self.correction >= 0)
        if not len(rows):
            return self.series, rows, np.zeros(0)
        table, each, ratio = self.correction[rows], np.arange(len(rows)), np.exp(self.log_ratio[rows])
        by_shift, at = tables.by_shift[table], tables.at[table]
        factor = tables.factor_real[table] + 1j * np.nan_to_num(
            _widened(tables.factor_imag, at.shape[1])[table]
        )
        setting = np.where(by_shift, np.degrees(self.shift[rows]), ratio)
        passed, points = (at <= setting[:, None]).sum(axis=1), np.isfinite(at).sum(axis=1)
        left, right = np.maximum(passed - 1, 0), np.minimum(passed, points - 1)
        run = np.where(left == right, 1.0, at[each, right] - at[each, left])
        slope = (factor[each, right] - factor[each, left]) / run
        value = factor[each, left] + slope * (setting - at[each, left])
        series = self.series.copy()
        series[rows] /= value
        return series, rows, slope / value * np.where(by_shift, np.degrees(1), ratio)


def _complex(real: np.ndarray, imaginary: np.ndarray, rows: np.ndarray) -> np.ndarray:
    values = np.empty(len(rows), complex)
    values.real, values.imag = real[rows], imaginary[rows]
    return values


def _widened(columns: np.ndarray, width: int) -> np.ndarray:
    return np.pad(columns, ((0, 0), (0, width - columns.shape[1])))
