"""The check against a point built by hand: voltages are chosen, and the loads that balance them derived."""

import cmath
import dataclasses
import math

import numpy as np
import pytest

import gridstep as gs
from gridstep.model import result as results
from gridstep.model.check import check_point
from gridstep.model.options import Options

VM, VA = [1.04, 0.98, 1.01], [0.0, -4.0, -1.5]
V = [cmath.rect(vm, math.radians(va)) for vm, va in zip(VM, VA, strict=True)]


def end_powers(f, t, z, ratio=1.0, shift=0.0, y_from=0j, y_to=0j):
    y, n = 1 / z, cmath.rect(ratio, math.radians(shift))
    i_from = (y / ratio**2 + y_from) * V[f] - y / n.conjugate() * V[t]
    i_to = -y / n * V[f] + (y + y_to) * V[t]
    return 100 * V[f] * i_from.conjugate(), 100 * V[t] * i_to.conjugate()


LINE = end_powers(0, 1, 0.02 + 0.1j, y_from=0.02j, y_to=0.001 + 0.025j)
TAP = end_powers(0, 2, 0.01 + 0.2j, 0.95, y_from=0.002 - 0.01j + 0.01j / 0.95**2, y_to=0.01j)
SHIFTER = end_powers(2, 1, 0.3j * (1.1 + 0.05j), shift=5.0)  # halfway along its correction table
S_FROM, S_TO = np.array([LINE, TAP, SHIFTER, (0, 0)]).T
GEN = S_FROM[0] + S_FROM[1] + 20 - 3j  # the DC line takes 20 MW and injects 3 MVAr
ZIP = (4 + 2j) * VM[1] + (3 + 1j) * VM[1] ** 2
LOAD_2 = -S_TO[0] - S_TO[2] - ZIP - (1 - 6j) * VM[1] ** 2
LOAD_3 = -S_TO[1] - S_FROM[2] + 10j * VM[2] ** 2 + (18.6 - 2j)
COST = 100 + 20 * GEN.real + 0.01 * GEN.real**2 + 0.5 * GEN.imag + (50 + 3 * (GEN.real - 50)) + 2 * 20
LOSSES = GEN.real - (LOAD_2 + ZIP + LOAD_3).real

CASE = gs.Case(
    bus=gs.Buses(id=[1, 2, 3, 4], kind=[3, 1, 1, 1]),
    gen=gs.Generators(
        bus=[1, 2],
        in_service=[True, False],
        cost=[[100, 20, 0.01], [999]],
        q_cost=[[0, 0.5], []],
        cost_points_mw=[[0, 50, 60], []],
        cost_points_per_h=[[0, 50, 80], []],
    ),
    branch=gs.Branches(
        from_bus=[1, 1, 3, 3],
        to_bus=[2, 3, 2, 4],
        in_service=[True, True, True, False],
        r_pu=[0.02, 0.01, 0, 0],
        x_pu=[0.1, 0.2, 0.3, 0],
        b_pu=[0.04, 0.02, 0, 0],
        g_from_pu=[0, 0.002, 0, 0],
        b_from_pu=[0, -0.01, 0, 0],
        g_to_pu=[0.001, 0, 0, 0],
        b_to_pu=[0.005, 0, 0, 0],
        control=[0, gs.Control.RATIO, gs.Control.SHIFT, 0],
        setting_min=[np.nan, 0.9, -10, np.nan],
        setting_max=[np.nan, 1.1, 10, np.nan],
        positions=[0, 5, 5, 0],
        correction=[-1, -1, 0, -1],
    ),
    correction=gs.Corrections(by_shift=[True], at=[[0, 10]], factor_real=[[1, 1.2]], factor_imag=[[0, 0.1]]),
    load=gs.Loads(
        bus=[2, 3],
        p_mw=[LOAD_2.real, LOAD_3.real],
        q_mvar=[LOAD_2.imag, LOAD_3.imag],
        p_current_mw=[4, 0],
        q_current_mvar=[2, 0],
        p_admittance_mw=[3, 0],
        q_admittance_mvar=[1, 0],
    ),
    shunt=gs.Shunts(bus=[2], g_mw=1.0, b_mvar=6.0),
    switched_shunt=gs.SwitchedShunts(bus=[3], block_steps=[[1, 2]], block_mvar=[[7, 5]]),
    dc_line=gs.DcLines(
        from_bus=[1],
        to_bus=[3],
        loss_mw=1.0,
        loss_fraction=0.02,
        q_from_max_mvar=5.0,
        q_to_min_mvar=-5.0,
        cost=[[0, 2]],
    ),
)
RESULT = gs.Result(
    status=gs.Status.OPTIMAL,
    objective=COST,
    losses_mw=LOSSES,
    iterations=1,
    max_violation_pu=0.0,
    options=Options(),
    bus=results.BusResults(id=[1, 2, 3, 4], vm_pu=[*VM, 0], va_deg=[*VA, 0]),
    gen=results.GenResults(bus=[1, 2], id="1", p_mw=[GEN.real, 0], q_mvar=[GEN.imag, 0]),
    branch=results.BranchResults(
        from_bus=[1, 1, 3, 3],
        to_bus=[2, 3, 2, 4],
        circuit="1",
        p_from_mw=S_FROM.real,
        q_from_mvar=S_FROM.imag,
        p_to_mw=S_TO.real,
        q_to_mvar=S_TO.imag,
    ),
    transformer=results.TransformerResults(
        from_bus=[1, 3], to_bus=[3, 2], circuit="1", ratio=[0.95, 1], shift_deg=[0, 5], position=[2, 4]
    ),
    switched_shunt=results.SwitchedShuntResults(bus=[3], id="1", b_mvar=10.0, steps=[[0, 2]]),
    dc_line=results.DcLineResults(
        from_bus=[1], to_bus=[3], id="1", p_from_mw=20.0, p_to_mw=18.6, q_from_mvar=3.0, q_to_mvar=-2.0
    ),
)


def edit(holder, table, row=0, **cells):
    """A case or a result with some cells of one row changed."""
    columns = {}
    for name, value in cells.items():
        columns[name] = getattr(getattr(holder, table), name).copy()
        columns[name][row] = value
    return dataclasses.replace(holder, **{table: getattr(holder, table).replace(**columns)})


def under(result=RESULT, **options):
    return dataclasses.replace(result, options=Options(**options))


def failed(verification):
    return {violation.kind: violation for violation in verification.failures}


def test_the_exact_point_passes_with_its_cost_and_losses():
    verification = gs.verify(CASE, RESULT)
    assert verification, str(verification)
    assert verification.max_violation_pu < 1e-13
    assert (verification.objective, verification.losses_mw) == pytest.approx((COST, LOSSES), rel=1e-12)
    assert check_point(CASE, under(objective="losses")).objective == pytest.approx(LOSSES, rel=1e-12)


CURVE = {"pc2_mw": 2 * GEN.real, "qc1_max_mvar": GEN.imag + 9, "qc2_max_mvar": GEN.imag - 11}


@pytest.mark.parametrize(
    ("table", "row", "cells", "kind", "size_pu"),
    [
        ("bus", 0, {"vm_max_pu": 1.03}, "voltage limit", 0.01),
        ("bus", 1, {"vm_min_pu": 1.0}, "voltage limit", 0.02),
        ("gen", 0, {"p_max_mw": GEN.real - 2}, "active limit", 0.02),
        ("gen", 0, {"q_min_mvar": GEN.imag + 3}, "reactive limit", 0.03),
        ("gen", 0, {"q_per_p": (GEN.imag + 1) / GEN.real}, "power factor", 0.01),
        ("gen", 0, CURVE, "capability curve", 0.01),
        ("branch", 0, {"rate_mva": abs(S_FROM[0]) - 1}, "rating", 0.01),
        ("branch", 0, {"rate_mva": abs(S_TO[0]) / VM[1] - 0.5, "rate_is_current": True}, "rating", 0.005),
        ("branch", 2, {"angle_max_deg": 1.5}, "angle limit", math.radians(1)),
        ("branch", 1, {"setting_min": 0.96, "positions": 0}, "ratio range", 0.01),
        ("branch", 1, {"positions": 3}, "ratio off its steps", 0.05),
        ("branch", 1, {"setting_min": 0.9 + 4e-8}, "ratio off its steps", 3e-8),
        ("branch", 2, {"positions": 3}, "shift off its steps", math.radians(5)),
        ("branch", 1, {"control": 0, "is_transformer": True}, "fixed ratio moved", 0.05),
        ("switched_shunt", 0, {"mode": gs.ShuntMode.LOCKED}, "fixed shunt moved", 0.1),
        ("switched_shunt", 0, {"mode": gs.ShuntMode.ORDERED}, "impossible shunt steps", 1),
        ("switched_shunt", 0, {"block_steps": [1, 1]}, "impossible shunt steps", 1),
        ("switched_shunt", 0, {"block_mvar": [7, 5.5]}, "shunt off its steps", 0.01),
        ("switched_shunt", 0, {"block_mvar": [1, 1], "mode": gs.ShuntMode.CONTINUOUS}, "shunt range", 0.07),
        ("dc_line", 0, {"p_max_mw": 19}, "transfer limit", 0.01),
        ("dc_line", 0, {"q_to_min_mvar": -1}, "converter limit", 0.01),
        ("dc_line", 0, {"loss_mw": 2}, "DC line loss", 0.01),
    ],
)
def test_each_limit_is_found_at_its_element_with_its_size(table, row, cells, kind, size_pu):
    verification = check_point(edit(CASE, table, row, **cells), RESULT)
    assert not verification
    assert list(failed(verification)) == [kind]
    assert failed(verification)[kind].element == CASE.label(table, row)
    assert verification.max_violation_pu == pytest.approx(size_pu, rel=1e-6)
    assert CASE.label(table, row) in str(verification)


def test_the_options_of_the_result_set_the_terms():
    off_steps = edit(edit(CASE, "branch", 1, positions=3), "switched_shunt", block_mvar=[7, 5.5])
    assert check_point(off_steps, under(controls="continuous"))
    assert len(failed(check_point(CASE, under(controls="fixed")))) == 3
    tight = edit(CASE, "branch", rate_mva=abs(S_FROM[0]) - 0.01, rate_is_current=True)
    assert check_point(tight, RESULT)
    assert check_point(tight, under(flow_limit="none"))
    assert not check_point(tight, under(flow_limit="mva"))
    assert gs.verify(edit(CASE, "bus", vm_max_pu=1.0399), RESULT, tol=1e-3)


def test_a_fixed_dispatch_frees_only_the_reference_bus():
    case = edit(CASE, "dc_line", p_mw=20)
    assert check_point(case, under(fixed_dispatch=True))
    assert list(failed(check_point(edit(case, "bus", kind=2), under(fixed_dispatch=True)))) == [
        "fixed dispatch"
    ]


def test_a_power_flow_answers_for_the_balance_only():
    flow = dataclasses.replace(RESULT, study="power_flow", objective=0.0)
    assert gs.verify(edit(CASE, "bus", vm_max_pu=1.0), flow)
    assert list(failed(check_point(edit(CASE, "shunt", g_mw=2), flow))) == ["active balance"]


def test_soft_limits_are_priced_at_each_end():
    case = edit(edit(CASE, "bus", vm_max_pu=1.03), "branch", rate_mva=10)
    verification = check_point(case, under(soft_voltage_price=1000, soft_flow_price=2))
    assert verification
    assert verification.objective == pytest.approx(COST + 10 + 2 * (abs(S_FROM[0]) + abs(S_TO[0]) - 20))


def test_a_shortfall_is_supply_only_when_priced_and_within_the_load():
    case = edit(CASE, "load", p_mw=1.5 * LOAD_2.real, q_mvar=1.5 * LOAD_2.imag)
    short = edit(RESULT, "bus", 1, shortfall_mw=LOAD_2.real / 2, shortfall_mvar=LOAD_2.imag / 2)
    assert set(failed(gs.verify(case, short))) == {"active balance", "reactive balance"}
    priced = check_point(case, under(short, shed_price=100))
    assert priced
    assert (priced.objective, priced.losses_mw) == pytest.approx((COST + 50 * LOAD_2.real, LOSSES))
    converter = edit(case, "load", is_converter=True)
    assert "shed range" in failed(check_point(converter, under(short, shed_price=100)))
    case, short = edit(case, "load", q_mvar=LOAD_2.imag), edit(short, "bus", 1, shortfall_mvar=0)
    assert list(failed(check_point(case, under(short, shed_price=100)))) == ["shed power factor"]


def test_a_dead_bus_has_no_source_and_its_load_is_unserved():
    stranded = CASE.replace(load=CASE.load.extend(gs.Loads(bus=[4], p_admittance_mw=7.0)))
    assert failed(check_point(stranded, RESULT))["active balance"].size_pu == pytest.approx(0.07)
    shed = check_point(stranded, under(edit(RESULT, "bus", 3, shortfall_mw=7), shed_price=10))
    assert shed
    assert shed.objective == pytest.approx(COST + 70)
    assert "no voltage beside a source" in failed(
        check_point(edit(CASE, "branch", 3, in_service=True), RESULT)
    )
    fed = edit(CASE, "gen", 1, bus=4, in_service=True)
    assert list(failed(check_point(fed, edit(RESULT, "gen", 1, bus=4)))) == ["no voltage beside a source"]


@pytest.mark.parametrize(
    ("result", "kind"),
    [
        (edit(RESULT, "branch", q_to_mvar=0), "reported flow"),
        (edit(RESULT, "branch", 3, p_from_mw=1), "reported flow"),
        (edit(RESULT, "branch", loading_percent=5), "reported loading"),
        (edit(RESULT, "transformer", position=3), "reported position"),
        (dataclasses.replace(RESULT, objective=COST - 1), "reported objective"),
        (dataclasses.replace(RESULT, losses_mw=0.0), "reported losses"),
        (edit(RESULT, "bus", shortfall_mvar=1), "reported shortfall"),
    ],
)
def test_what_a_result_reports_is_recomputed(result, kind):
    assert check_point(CASE, result)
    assert list(failed(gs.verify(CASE, result))) == [kind]


def test_a_unit_out_of_service_must_be_at_zero():
    assert list(failed(check_point(CASE, edit(RESULT, "gen", 1, q_mvar=1)))) == [
        "out of service but not zero"
    ]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("study", ["opf", "power_flow"])
def test_nothing_passes_with_a_value_that_is_not_a_number(study, bad):
    result = dataclasses.replace(RESULT, study=study)
    for table in "bus", "gen", "branch", "transformer", "switched_shunt", "dc_line":
        for name, values in getattr(result, table).columns().items():
            for row in range(len(values) if values.dtype == float else 0):
                assert not gs.verify(CASE, edit(result, table, row, **{name: bad})), (table, name, row)


def test_the_result_of_another_case_fails_by_name():
    assert "gen row 2 of the result is not gen 1 at bus 2" in str(
        gs.verify(CASE, edit(RESULT, "gen", 1, bus=3))
    )
    assert "4 bus rows and the case has 1" in str(gs.verify(gs.Case(bus=gs.Buses(id=[1])), RESULT))
    with pytest.raises(gs.OptionError, match="takes a Case"):
        gs.verify("grid.raw", RESULT)
