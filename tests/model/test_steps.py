import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridstep import Branches, Control, ShuntMode, SwitchedShunts
from gridstep.model import steps

TAPS = Branches(
    from_bus=[1, 1, 1, 1],
    to_bus=2,
    x_pu=0.1,
    control=[Control.RATIO, Control.SHIFT, Control.RATIO, Control.NONE],
    setting_min=[0.9, -30, 1.0, np.nan],
    setting_max=[1.1, 30, 1.0, np.nan],
    positions=[5, 4, 1, 0],
)


def bank(counts, mvar, mode=ShuntMode.ANY, b_mvar=0.0):
    return SwitchedShunts(bus=[1], block_steps=[counts], block_mvar=[mvar], mode=mode, b_mvar=b_mvar)


def test_positions_round_and_clip():
    rows = np.array([0, 0, 0, 1, 2, 3])
    index = steps.nearest_position(TAPS, rows, np.array([0.5, 0.98, 2.0, 1.0, 1.0, 1.0]))
    assert index.tolist() == [0, 2, 4, 2, 0, 0]
    assert steps.position_value(TAPS, rows[:5], index[:5]) == pytest.approx([0.9, 1.0, 1.1, 10.0, 1.0])


def test_an_ordered_bank_never_mixes_reactors_and_capacitors():
    values, counts = steps.shunt_values(bank([1, 2, 1, 0], [-20, 5, 12, 0], ShuntMode.ORDERED), 0)
    assert values.tolist() == [-20, 0, 5, 10, 22]
    assert counts.tolist() == [[1, 0, 0, -1], [0, 0, 0, -1], [0, 1, 0, -1], [0, 2, 0, -1], [0, 2, 1, -1]]


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(-9, 9)), min_size=1, max_size=4))
def test_a_free_bank_has_every_enumerated_value_by_its_fewest_steps(blocks):
    sizes, mvar = zip(*blocks, strict=True)
    fewest = {}
    for combination in itertools.product(*(range(size + 1) for size in sizes)):
        value = int(np.dot(combination, mvar))
        fewest[value] = min(fewest.get(value, 99), sum(combination))
    shunt = bank(sizes, [value / 10 for value in mvar])
    values, counts = steps.shunt_values(shunt, 0)
    assert values * 10 == pytest.approx(sorted(fewest))
    assert (counts @ mvar).tolist() == sorted(fewest)
    assert counts.sum(axis=1).tolist() == [fewest[value] for value in sorted(fewest)]
    assert np.concatenate(steps.shunt_range(shunt)) == pytest.approx(values[[0, -1]])


def test_a_bank_of_a_hundred_million_values_is_thinned_to_real_ones():
    mvar = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
    values, counts = steps.shunt_values(bank([9] * 8, list(mvar)), 0)
    assert 10_000 < len(values) <= steps.MOST_VALUES + 1
    assert values == pytest.approx(counts @ mvar)
    assert (counts.min(), counts.max(), values[0]) == (0, 9, 0)


def test_a_locked_shunt_has_its_present_value_only():
    shunt = bank([3], [5], ShuntMode.LOCKED, b_mvar=11.0)
    values, counts = steps.shunt_values(shunt, 0)
    assert (values.tolist(), counts.tolist()) == ([11.0], [[2]])
    assert np.concatenate(steps.shunt_range(shunt)).tolist() == [11.0, 11.0]


def test_nearest_steps_pads_rows_and_takes_shunts_without_blocks():
    shunts = SwitchedShunts(
        bus=[1, 2, 3, 4], block_steps=[[3], [1, 2], [3], []], block_mvar=[[5], [-10, 4], [5], []]
    )
    found = steps.nearest_steps(shunts, np.array([9.0, -2.2, 99.0, 1.0]))
    assert found.tolist() == [[2, -1], [1, 2], [3, -1], [-1, -1]]
    assert steps.nearest_steps(SwitchedShunts(bus=[1]), np.zeros(1)).shape == (1, 0)
    assert steps.nearest_steps(SwitchedShunts(), np.zeros(0)).shape == (0, 0)
