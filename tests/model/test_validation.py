import numpy as np
import pytest

from gridstep import (
    Branches,
    Buses,
    Case,
    CaseError,
    Control,
    Corrections,
    DcLines,
    Generators,
    Loads,
    Shunts,
    SwitchedShunts,
)
from gridstep.model.check.validation import validate

NAN, INF = np.nan, np.inf
SOUND = Case(
    bus=Buses(id=[10, 20, 30]),
    gen=Generators(bus=[10], id=["G"], p_max_mw=100.0),
    branch=Branches(from_bus=[10], to_bus=[20], x_pu=0.1),
    load=Loads(bus=[20], p_mw=50.0),
    shunt=Shunts(bus=[20]),
    switched_shunt=SwitchedShunts(bus=[20], block_steps=[[2]], block_mvar=[[5.0]]),
    dc_line=DcLines(from_bus=[20], to_bus=[30]),
)
TAP = {"control": Control.RATIO, "setting_min": 0.9, "setting_max": 1.1, "positions": 5}


def edited(table, case=SOUND, **columns):
    return case.replace(**{table: getattr(case, table).replace(**columns)})


def curve(points, costs):
    return {"cost_points_mw": [points], "cost_points_per_h": [costs]}


def faults_of(case):
    with pytest.raises(CaseError) as caught:
        validate(case)
    return caught.value.faults


VALUE_FAULTS = [
    ("gen", {"p_min_mw": 120.0}, "p_min_mw 120 is above p_max_mw 100"),
    ("gen", {"q_max_mvar": NAN}, "q_max_mvar cannot be nan"),
    ("gen", {"q_min_mvar": INF}, "q_min_mvar cannot be inf"),
    ("gen", {"cost": [[1.0, NAN]]}, "cost must be finite"),
    ("gen", {"q_per_p": INF}, "q_per_p cannot be inf"),
    ("gen", {"regulated_bus": 7}, "regulates bus 7"),
    ("gen", curve([0, 50, 100], [0, 1500, 2000]), "not convex"),
    ("gen", curve([0, 50, 50, 100], [0, 1500, 1500, 2000]), "not convex"),
    ("gen", curve([0, 50, 40], [0, 1, 2]), "rising output"),
    ("gen", curve([0, 50, 50], [0, 1, 2]), "rising output"),
    ("gen", curve([5, 5], [1, 1]), "two distinct points"),
    ("gen", curve([5], [1]), "two distinct points"),
    ("gen", curve([0, 50, 100], [0, NAN, 2]), "finite numbers"),
    ("gen", {"q_cost_points_mvar": [[-9, 0, 9]], "q_cost_points_per_h": [[0, 5, 0]]}, "reactive cost curve"),
    ("branch", {"x_pu": 0.0}, "impedance is zero"),
    ("branch", {"r_pu": NAN}, "r_pu must be finite"),
    ("branch", {"ratio": 0.0}, "ratio must be above 0"),
    ("branch", {"to_bus": 10}, "joins a bus to itself"),
    ("branch", {"rate_mva": -1.0}, "rate_mva must be 0"),
    ("branch", {"angle_min_deg": 5.0, "angle_max_deg": -5.0}, "angle_min_deg 5 is above"),
    ("branch", TAP | {"setting_max": NAN}, "finite range"),
    ("branch", TAP | {"setting_max": 0.8}, "setting_min 0.9 is above"),
    ("branch", TAP | {"setting_min": 0.0}, "ratios must be above 0"),
    ("branch", TAP | {"positions": -2}, "positions must be"),
    ("branch", TAP | {"positions": 1}, "one position"),
    ("branch", TAP | {"control": 9}, "control must be 0 to 2"),
    ("branch", {"correction": 0}, "no impedance correction table"),
    ("load", {"q_current_mvar": INF}, "q_current_mvar must be finite"),
    ("shunt", {"b_mvar": NAN}, "b_mvar must be finite"),
    ("switched_shunt", {"block_steps": [[-1]]}, "0 to 10000 steps"),
    ("switched_shunt", {"mode": 7}, "mode must be 0 to 3"),
    ("dc_line", {"q_to_min_mvar": 5.0}, "q_to_min_mvar 5 is above"),
    ("dc_line", curve([0, 50, 100], [0, 1500, 2000]), "not convex"),
]


@pytest.mark.parametrize(("table", "columns", "words"), VALUE_FAULTS)
def test_a_fault_names_its_element_and_matters_only_in_service(table, columns, words):
    case = edited(table, **columns)
    (fault,) = faults_of(case)
    assert fault.startswith(case.label(table, 0) + ": ")
    assert words in fault
    validate(edited(table, case, in_service=False))
    validate(edited("bus", case, in_service=[False, False, True]))


def test_crossed_p_q_and_voltage_limits_are_all_listed():
    case = edited("gen", p_min_mw=120.0, q_min_mvar=5.0, q_max_mvar=-5.0)
    assert faults_of(edited("bus", case, vm_min_pu=[0.9, 1.2, 0.9])) == (
        "bus 20: vm_min_pu 1.2 is above vm_max_pu 1.1",
        "gen G at bus 10: p_min_mw 120 is above p_max_mw 100",
        "gen G at bus 10: q_min_mvar 5 is above q_max_mvar -5",
    )


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (edited("load", bus=99, in_service=False), "load 1 at bus 99: there is no bus 99"),
        (Case(bus=Buses(id=[4, 5, 4, 4])), "bus 4: more than one bus has this id"),
        (Case(bus=Buses(id=[10**12, 5, 10**12])), "more than one bus has this id"),
        (edited("bus", in_service=False), "no bus is in service"),
        (Case(bus=Buses()), "the case has no buses"),
        (SOUND.replace(base_mva=0.0), "base_mva must be a number above 0"),
        (edited("switched_shunt", block_mvar=[[5.0, 5.0]]), "block_steps has 1 columns"),
        (
            edited("branch", correction=0).replace(
                correction=Corrections(by_shift=[False], at=[[1.1, 0.9]], factor_real=[[1.0, 2.0]])
            ),
            "points in rising order",
        ),
    ],
)
def test_structural_faults(case, words):
    (fault,) = faults_of(case)
    assert words in fault


def test_elements_without_any_bus_are_listed_and_braces_in_ids_are_text():
    case = Case(bus=Buses(), gen=Generators(bus=[1], id=["{x}"], p_mw=NAN))
    assert "gen {x} at bus 1: there is no bus 1" in faults_of(case)


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("bus", {"vm_min_pu": 1.0, "vm_max_pu": 1.0, "vm_pu": 0.0}),
        ("bus", {"vm_min_pu": 0.0, "vm_max_pu": INF}),
        ("gen", {"p_min_mw": -INF, "p_max_mw": INF, "cost": [[0.0, -3.0, 0.1, 0.0]]}),
        ("gen", curve([0, 50, 50, 100, NAN], [900, 400, 400, 2000, NAN])),
        ("gen", curve([0, 33.33, 66.67, 100], [0, 666.7, 1333.3, 2000])),
        ("branch", {"x_pu": -0.1, "r_pu": -0.01, "rate_mva": INF, "shift_deg": 150.0}),
        ("branch", TAP | {"ratio": 1.234, "positions": 0}),
    ],
)
def test_odd_but_legal_data_passes(table, columns):
    assert validate(edited(table, **columns)) is None
