import numpy as np
import pytest

from gridstep import Branches, Buses, Case, CaseError, Generators, Loads, OptionError
from gridstep.model.edits import applied

CASE = Case(
    bus=Buses(id=[10, 20, 30, 40], area=[1, 1, 2, 2]),
    gen=Generators(
        bus=[10, 10, 30], id=["1", "G2", "1"], p_max_mw=[100, 200, 300], cost=[[0, 1], [0, 2], [0, 3]]
    ),
    branch=Branches(from_bus=[10, 10, 30], to_bus=[20, 20, 20], circuit=["1", "2", "1"], x_pu=0.1),
    load=Loads(
        bus=[20, 30, 30],
        id=["1", "1", "DC"],
        p_mw=[50, 60, 70],
        q_mvar=[5, 6, 7],
        p_admittance_mw=[0, 20, 0],
        is_converter=[False, False, True],
    ),
)


def test_loads_scale_in_every_part_but_converters_stay():
    load = CASE.scale_loads(2).load
    assert (load.p_mw.tolist(), load.q_mvar.tolist()) == ([100, 120, 70], [10, 12, 7])
    assert load.p_admittance_mw.tolist() == [0, 40, 0]
    assert CASE.load.p_mw.tolist() == [50, 60, 70]


def test_loads_by_place_and_by_row():
    assert CASE.scale_loads(2, area=1).load.p_mw.tolist() == [100, 60, 70]
    assert CASE.scale_loads(2, bus=[30, 40]).load.p_mw.tolist() == [50, 120, 70]
    load = CASE.scale_loads([2, 3, 4], q_factor=1).load
    assert (load.p_mw.tolist(), load.q_mvar.tolist()) == ([100, 180, 70], [5, 6, 7])
    assert applied(CASE, {"load_mw": 40, "area": 2}).load.p_mw.tolist() == [50, 30, 70]


def test_a_branch_is_switched_from_either_end():
    off = CASE.switch("branch", bus=20, to_bus=10, id=2, on=False)
    assert off.branch.in_service.tolist() == [True, False, True]
    assert off.branch.x_pu is CASE.branch.x_pu
    assert off.switch("branch", from_bus=10, to_bus=20, circuit="2", on=True).branch.in_service.all()


def test_values_follow_the_order_of_the_list():
    assert CASE.change("gen", bus=[30, 10], id="1", p_max_mw=[3, 1]).gen.p_max_mw.tolist() == [1, 200, 3]
    assert CASE.change("bus", area=2, vm_max_pu=1.05).bus.vm_max_pu.tolist() == [1.1, 1.1, 1.05, 1.05]


def test_texts_and_lists_may_grow():
    assert CASE.change("bus", bus=20, name="Northfield").bus.name.tolist() == ["", "Northfield", "", ""]
    assert CASE.change("gen", bus=30, cost=[0, 3, 0.5]).gen.cost.tolist() == [
        [0, 1, 0],
        [0, 2, 0],
        [0, 3, 0.5],
    ]


@pytest.mark.parametrize(
    ("edit", "error", "cause"),
    [
        ({"table": "gen", "bus": 20, "p_max_mw": 1}, CaseError, "no gen with bus 20"),
        ({"table": "gen", "bus": [10, 99], "p_max_mw": 1}, CaseError, "no gen with bus 99"),
        (
            {"table": "gen", "bus": 10, "p_max_mw": 1},
            CaseError,
            "not one element but 2: gen 1 at bus 10; gen G2",
        ),
        ({"table": "gen", "bus": 30, "pmax": 1}, OptionError, "no column pmax; it has .*p_max_mw"),
        ({"table": "gen", "bus": 30}, OptionError, "no column .* is given"),
        ({"table": "gen", "to_bus": 30, "p_mw": 1}, OptionError, "to_bus does not select"),
        ({"table": "gen", "bus": 30, "in_service": "no"}, OptionError, "True or False"),
        ({"table": "gen", "bus": 30, "p_mw": None}, OptionError, "must be a number"),
        ({"table": "gen", "p_mw": [1, 2]}, OptionError, "each of the 3 selected"),
        ({"table": "gen", "bus": 30.5, "p_mw": 1}, OptionError, "whole number"),
        ({"table": "branch", "bus": [10], "to_bus": [20], "x_pu": 1}, OptionError, "only one selector"),
        ({"table": "line", "x_pu": 1}, OptionError, "must be one of"),
        ({"p_max_mw": 1}, OptionError, "needs a table"),
        ({"load_scale": np.nan}, OptionError, "finite"),
        ({"load_scale": [1, 2]}, OptionError, "each of the 3 loads"),
        ({"load_scale": 2, "area": 3}, CaseError, "no bus with area 3"),
        ({"load_scale": 2, "load_mw": 3}, OptionError, "not both"),
        ({"load_mw": 5, "bus": 40}, CaseError, "totals 0 MW"),
    ],
)
def test_a_bad_edit_says_why(edit, error, cause):
    with pytest.raises(error, match=cause):
        applied(CASE, edit)
