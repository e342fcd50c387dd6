"""Impedance correction tables, restated against the ratio of the branches that use them."""

import numpy as np

from gridstep.io.raw.document import Document
from gridstep.io.raw.keys import on_lines, refuse_repeats
from gridstep.io.raw.layouts import TABLE_POINTS, TABLE_POINTS_PER_LINE
from gridstep.io.raw.records import Records
from gridstep.model.case import Corrections


def corrections(
    document: Document, windings: Records, table: np.ndarray, by_shift: np.ndarray, far_ratio: np.ndarray
) -> tuple[Corrections, np.ndarray]:
    """The tables in use, and each winding's row among them (-1: none).

    A table is written against the winding's own ratio, which is the branch's ratio times `far_ratio`.
    """
    heads = document.records("impedance correction")
    refuse_repeats(heads, heads["I"])
    place = {number: row for row, number in enumerate(heads["I"].tolist())}
    points = {
        n: _points(document, heads, place[n]) for n in np.unique(table[table > 0]).tolist() if n in place
    }
    known = np.isin(table, [number for number, (at, _) in points.items() if len(at)])
    if (missing := (table > 0) & ~known).any():
        where = on_lines(windings.at[missing])
        document.notes.append(f"windings whose impedance correction table the file lacks have none ({where})")
    keys = np.column_stack([table, by_shift, np.where(by_shift, 1.0, far_ratio)])[known]
    distinct, rows = np.unique(keys, axis=0), np.full(len(table), -1)
    rows[known] = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    used = [points[int(number)] for number in distinct[:, 0]]
    tables = Corrections(
        by_shift=distinct[:, 1] != 0,
        at=[at / scale for (at, _), scale in zip(used, distinct[:, 2], strict=True)],
        factor_real=[factor.real for _, factor in used],
        factor_imag=[factor.imag for _, factor in used],
    )
    return tables, rows


def factor_at(tables: Corrections, row: int, setting: float) -> complex:
    given = np.isfinite(tables.at[row])
    factors = tables.factor_real[row] + 1j * tables.factor_imag[row]
    return complex(np.interp(setting, tables.at[row, given], factors[given]))


def _points(document: Document, heads: Records, row: int) -> tuple[np.ndarray, np.ndarray]:
    first, *others = document.section("impedance correction")[row]
    parts = [document.records("impedance correction", [first])]
    parts.append(document.records("impedance correction points", others))
    count = TABLE_POINTS_PER_LINE if document.version >= 34 else TABLE_POINTS
    at, real, imag = (
        np.concatenate([p.numbered(name, count) for p in parts]).ravel() for name in ("T", "F", "IMF")
    )
    listed = np.logical_and.accumulate((real != 0) | (imag != 0))
    if (np.diff(at[listed]) <= 0).any():
        raise heads.error(row, "the ratios or angles of a table must increase from point to point")
    return at[listed], (real + 1j * imag)[listed]
