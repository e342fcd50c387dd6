"""The settings that exist: the positions of a tap or a shifter, and the values of a switched shunt."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from gridstep.model.case import Branches, ShuntMode, SwitchedShunts
from gridstep.model.check.validation import MOST_STEPS

MOST_VALUES = 32_768  # a bank with more distinct values keeps about this many, evenly spread over its range
SAME_MVAR = 1e-9  # values closer than this are one value

_Bank = tuple[bool, tuple[int, ...], tuple[float, ...]]  # ordered or not, steps per block, MVAr per step


def nearest_position(branch: Branches, rows: Any, setting: Any) -> np.ndarray:
    """The index, from 0, of the position nearest to each setting; 0 where the branch has no steps."""
    last = np.maximum(branch.positions[rows] - 1, 0)
    with np.errstate(all="ignore"):
        share = (setting - branch.setting_min[rows]) / (branch.setting_max[rows] - branch.setting_min[rows])
    return np.rint(np.fmin(np.fmax(share, 0), 1) * last).astype(int)


def position_value(branch: Branches, rows: Any, index: Any) -> np.ndarray:
    """The ratio, or the shift in degrees, at each index from 0."""
    low, high = branch.setting_min[rows], branch.setting_max[rows]
    return np.minimum(low + (high - low) * index / np.maximum(branch.positions[rows] - 1, 1), high)


def shunt_range(switched_shunt: SwitchedShunts) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest MVAr of each shunt: all its reactors, and all its capacitors."""
    blocks = switched_shunt.block_steps * switched_shunt.block_mvar
    locked = switched_shunt.mode == ShuntMode.LOCKED
    least = np.where(locked, switched_shunt.b_mvar, np.minimum(blocks, 0).sum(axis=1))
    greatest = np.where(locked, switched_shunt.b_mvar, np.maximum(blocks, 0).sum(axis=1))
    return least, greatest


def shunt_values(switched_shunt: SwitchedShunts, row: int) -> tuple[np.ndarray, np.ndarray]:
    """One shunt's distinct MVAr values in rising order, and for each the fewest steps that give it.

    The step counts have a column per block, with -1 past the shunt's last block. A locked shunt has the
    one value b_mvar; a continuous one gets the values of its blocks. The arrays are read-only.
    """
    values, counts = _settings(*_banks(switched_shunt, slice(row, row + 1))[0])
    if switched_shunt.mode[row] == ShuntMode.LOCKED:
        present = switched_shunt.b_mvar[row : row + 1]
        return present, counts[_nearest(values, present)]
    return values, counts


def nearest_steps(switched_shunt: SwitchedShunts, b_mvar: np.ndarray) -> np.ndarray:
    """For each shunt, the steps closed in each block that come nearest to its b_mvar, padded with -1."""
    rows_of: dict[_Bank, list[int]] = defaultdict(list)
    for row, bank in enumerate(_banks(switched_shunt, slice(None))):
        rows_of[bank].append(row)
    steps, wanted = np.empty(switched_shunt.block_steps.shape, int), np.asarray(b_mvar, float)
    for bank, rows in rows_of.items():
        values, counts = _settings(*bank)
        steps[rows] = counts[_nearest(values, wanted[rows])]
    return steps


def _nearest(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((values[:-1] + values[1:]) / 2, wanted)


def _banks(shunt: SwitchedShunts, rows: slice) -> list[_Bank]:
    """Hashable descriptions. A shunt out of service is not validated, so its data is made harmless."""
    ordered = (shunt.mode[rows] == int(ShuntMode.ORDERED)).tolist()
    steps = np.minimum(np.maximum(shunt.block_steps[rows], 0), MOST_STEPS).tolist()
    mvar = np.where(np.isfinite(shunt.block_mvar[rows]), shunt.block_mvar[rows], 0.0).tolist()
    return list(zip(ordered, map(tuple, steps), map(tuple, mvar), strict=True))


@lru_cache(maxsize=2048)
def _settings(
    ordered: bool, steps: tuple[int, ...], mvar: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    step_mvar = np.array(mvar)
    counts = _in_order(steps, step_mvar) if ordered else _in_any_order(steps, step_mvar)
    values, counts = _distinct(counts, step_mvar, SAME_MVAR)
    blocks = max((block + 1 for block, count in enumerate(steps) if count), default=0)
    counts[:, blocks:] = -1
    values.flags.writeable = counts.flags.writeable = False
    return values, counts


def _in_order(steps: tuple[int, ...], step_mvar: np.ndarray) -> np.ndarray:
    """Nothing closed, then the running totals of the reactors' steps and of the capacitors' steps."""
    one_step = np.repeat(np.eye(len(steps), dtype=int), steps, axis=0)
    sign = np.repeat(step_mvar, steps)
    totals = [one_step[side].cumsum(axis=0) for side in (sign < 0, sign > 0)]
    return np.concatenate([np.zeros((1, len(steps)), int), *totals])


def _in_any_order(steps: tuple[int, ...], step_mvar: np.ndarray) -> np.ndarray:
    """Every combination. Groups of 1, 2, 4, ... steps, each closed or not, reach every count of a block."""
    counts = np.zeros((1, len(steps)), int)
    for block, left in enumerate(steps):
        group = 1
        while left:
            group = min(group, left)
            counts = np.concatenate([counts, counts])
            counts[len(counts) // 2 :, block] += group
            left, group = left - group, 2 * group
            if len(counts) > MOST_VALUES:
                counts = _distinct(counts, step_mvar, SAME_MVAR)[1]
            if len(counts) > MOST_VALUES:
                counts = _distinct(counts, step_mvar, np.abs(step_mvar * steps).sum() / MOST_VALUES)[1]
    return counts


def _distinct(counts: np.ndarray, step_mvar: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The values and counts of one combination, that of fewest steps, per multiple of `spacing`."""
    values = np.einsum("ij,j->i", counts, step_mvar)
    slot = np.rint(values / spacing)
    order = np.lexsort((counts.sum(axis=1), slot))
    slot = slot[order]
    kept = order[np.concatenate([[True], slot[1:] != slot[:-1]])]
    return values[kept], counts[kept]
