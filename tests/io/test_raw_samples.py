"""The public RAW samples against the figures published with them."""

import numpy as np
import pytest
from pytest import approx
from raw_grids import mismatch_mva

import gridstep

# file: buses, loads, fixed shunts, generators, lines, two- and three-winding, switched shunts; MW; mismatch
SAMPLES = {
    "t_psse_case2.raw": ("10/4/0/3/7/3/0/0", 315, 0.03),
    "t_psse_case3.raw": ("42/20/10/15/30/14/4/6", 5863.1, 0.67),  # its shunts are in the bus records
    "TVC_System_motor.raw": ("4/1/1/2/2/2/0/0", 500, 0.06),
    "240busWECC_2018_PSS32_fixed_shunts.raw": ("243/139/0/146/329/122/0/7", 0, 3.9),
    "IEEE_14_bus_whitespaceAsDelimiter.raw": ("14/11/1/5/17/3/0/0", 259, 0.013),
    "IEEE_14_isolated_buses.raw": ("16/11/1/6/17/4/0/1", 259, 0.013),
    "twoTerminalDc.raw": ("9/7/1/4/8/2/0/1", 288.85, 0.004),
    "ThreeMIB_T3W_modified.raw": ("7/5/0/4/2/2/1/0", 13401, None),
    "pm_case3.raw": ("3/3/0/5/3/0/0/0", 315, 0.003),
    "parser_test_defaults.raw": ("3/1/1/1/1/0/1/1", 0, None),
    "t_case9_save2psse.raw": ("9/3/0/3/10/2/0/0", 315, None),
    "ieee9_v34.raw": ("9/3/0/3/6/3/0/0", 315, 0.044),
    "IEEE_14_bus_completed_rev35.raw": ("14/11/1/5/17/3/0/0", 259, 0.01),
    "case25_v35_savnwb.raw": ("25/17/1/42/35/6/1/9", 3528, None),  # 33 lines and 2 switching devices
    "go2_ieee14": ("15/12/2/6/18/4/0/3", 273.9, None),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_counts_load_and_stored_mismatch(shared, name):
    counts, load_mw, mismatch = SAMPLES[name]
    case = gridstep.read(shared / "cases/public" / name)
    stars, load, branch = case.bus.is_star.sum(), case.load.take(~case.load.is_converter), case.branch
    found = [len(case.bus) - stars, len(load), len(case.shunt), (~case.gen.is_converter).sum()]
    found += [(~branch.is_transformer).sum(), branch.is_transformer.sum() - 3 * stars, stars]
    assert "/".join(map(str, [*found, len(case.switched_shunt)])) == counts
    assert load.p_mw[load.in_service].sum() == approx(load_mw)
    if mismatch:
        short = (branch.r_pu == 0) & (np.abs(branch.x_pu) <= 1e-4)
        counted = ~np.isin(case.bus.id, [branch.from_bus[short], branch.to_bus[short]])
        assert np.abs(mismatch_mva(case))[counted].max() == approx(mismatch, rel=0.15)


def test_the_worked_three_winding_transformer(shared):
    branch = gridstep.read(shared / "cases/public/ThreeMIB_T3W_modified.raw").branch
    star = branch.take(branch.to_bus == 8)
    assert star.ratio == approx([1, 1.013167, 0.999875], rel=1e-6)
    assert star.r_pu == approx([-0.0000779905, 0.000250655, 0.0000839085], rel=1e-5)
    assert star.x_pu == approx([0.0113959, 0.0191309, 0.0551791], rel=1e-5)
    assert (star.g_from_pu[0], star.b_from_pu[0]) == approx((0.00144572, -0.00107903), rel=1e-5)


def test_the_dc_line_draws_what_the_stored_state_says(shared):
    load = gridstep.read(shared / "cases/public/twoTerminalDc.raw").load
    assert (load.p_mw[-2:], load.q_mvar[-2:]) == (
        approx([100, -98.8], abs=0.05),
        approx([35.3, 26.3], abs=0.05),
    )


@pytest.mark.parametrize(
    ("name", "load_mw", "devices", "period_h"),
    [
        ("CaseA", 57082.00, [981, 4, 401], 1),
        ("CaseB", 45516.70, [759, 5, 161], 0.083333),
        ("CaseC", 52416.99, [530, 0, 500], 1),
        ("CaseF", 22822.57, [0, 5, 724], 1),
    ],
)
def test_the_devices_of_the_two_stage_paper(shared, name, load_mw, devices, period_h):
    case = gridstep.read(shared / "cases/discrete" / name)
    shunts = (case.switched_shunt.mode == gridstep.ShuntMode.ANY).sum()
    assert [*np.bincount(case.branch.control, minlength=3)[1:], shunts] == devices
    assert case.load.p_mw[case.load.in_service].sum() == approx(load_mw, abs=0.005)
    assert (case.period_h, case.has_costs) == (approx(period_h, abs=1e-6), name in ("CaseA", "CaseB"))
