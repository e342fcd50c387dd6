import json

import numpy as np
import pytest

import gridstep
from gridstep import Control
from gridstep.cli import main
from gridstep.model.steps import shunt_values

HEADER = "kind,bus,to_bus,id,min,max,positions,present\n"


@pytest.fixture
def case():
    return gridstep.Case(
        bus=gridstep.Buses(id=[1, 2, 3], kind=[3, 1, 1]),
        gen=gridstep.Generators(bus=[1], cost=[[0, 20]]),
        load=gridstep.Loads(bus=[3], p_mw=60, q_mvar=30),
        shunt=gridstep.Shunts(bus=[3], b_mvar=15),
        branch=gridstep.Branches(
            from_bus=[1, 2, 2],
            to_bus=[2, 3, 3],
            circuit=["1", "1", "2"],
            r_pu=0.01,
            x_pu=0.1,
            is_transformer=[False, True, True],
        ),
    )


@pytest.mark.parametrize("text", ["0.9:1.1:21", "every transformer, 0.9 to 1.1 in 21 positions"])
def test_the_shorthand_declares_every_transformer_of_a_new_case(case, text):
    branch = gridstep.with_steps(case, text).branch
    assert list(branch.control) == [Control.NONE, Control.RATIO, Control.RATIO]
    assert (branch.setting_min[1], branch.setting_max[1], branch.positions[1]) == (0.9, 1.1, 21)
    assert not case.branch.control.any()


def test_the_shorthand_leaves_adjustable_shifters_alone():
    demo = gridstep.read("example:demo")
    shifters = demo.branch.control == Control.SHIFT
    assert (
        gridstep.with_steps(demo, "0.9:1.1:5").branch.positions[shifters] == demo.branch.positions[shifters]
    )


def test_a_table_declares_each_kind_and_keeps_the_grids_state(case, tmp_path):
    path = tmp_path / "steps.csv"
    path.write_text(HEADER + "tap,2,3,,0.95,1.05,5,\nShifter,1,2,1,-10,10,0,\nshunt,3,,,-10,30,5,10\n")
    stepped = gridstep.with_steps(case, path)
    assert list(stepped.branch.control) == [Control.SHIFT, Control.RATIO, Control.RATIO]
    assert list(stepped.branch.positions) == [0, 5, 5]
    assert list(shunt_values(stepped.switched_shunt, 0)[0]) == [-10, 0, 10, 20, 30]
    assert (stepped.shunt.b_mvar[0], stepped.switched_shunt.b_mvar[0]) == (5, 10)
    before = gridstep.solve(case).objective
    assert gridstep.solve(stepped, controls="fixed").objective == pytest.approx(before)
    assert gridstep.solve(stepped).objective < before


def test_a_list_gives_a_known_shunt_new_steps_in_its_own_row():
    demo = gridstep.read("example:demo")
    old = demo.switched_shunt
    row = {"kind": "shunt", "bus": old.bus[0], "id": old.id[0], "min": 0, "max": 8, "positions": 3}
    new = gridstep.with_steps(demo, [row]).switched_shunt
    assert np.array_equal(new.bus, old.bus)
    assert np.array_equal(new.b_mvar, old.b_mvar)
    assert list(shunt_values(new, 0)[0]) == [0, 4, 8]
    assert np.array_equal(shunt_values(new, 1)[0], shunt_values(old, 1)[0])


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("", "declares no device"),
        ("valve,2,3,,0.9,1.1,5,", "line 2: kind must be"),
        ("tap,1,3,,0.9,1.1,5,", "line 2: the case has no branch 1-3"),
        ("tap,3,2,,0.9,1.1,5,", "has this as branch 2-3"),
        ("tap,2,3,,0.9,1.1,5,\ntap,2,3,2,0.9,1.1,5,", "line 3: branch 2-3 circuit 2 is declared twice"),
        ("tap,2,3,,1.1,0.9,5,", "no range"),
        ("tap,2,3,,0.9,1.1,1,", "positions must be"),
        ("tap,2,3,,0.9,1.1,1e12,", "positions must be"),
        ("tap,2,3,,0.9,high,5,", "max must be a number"),
        ("shunt,7,,,0,10,2,", "no bus 7"),
        ("shunt,3,,,5,10,2,", "through 0 MVAr"),
        ("shunt,3,,,-5,10,2,", "is not among"),
        ("shunt,2,,,0,10,2,10", "no fixed shunt"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(case, tmp_path, rows, said):
    (tmp_path / "steps.csv").write_text(HEADER + rows)
    with pytest.raises(gridstep.FileError, match=said):
        gridstep.with_steps(case, tmp_path / "steps.csv")


@pytest.mark.parametrize("steps", ["0.9:1.1", "1.1:0.9:21", 21, [{"kind": "tap"}], [{"colour": 1}], [3]])
def test_bad_steps_are_refused(case, steps):
    with pytest.raises(gridstep.OptionError, match="steps"):
        gridstep.with_steps(case, steps)


def test_the_commands_take_steps_locks_and_a_sweep(tmp_path, capsys):
    out, steps = str(tmp_path / "out.json"), ["--steps", "0.95:1.05:3"]
    assert (
        main(["solve", "example:demo", *steps, "--locked", "shunts", "--move-price", "1", "--out", out]) == 0
    )
    assert set(gridstep.read_result(out).moves.table) == {"branch"}
    assert main(["check", "example:demo", out, *steps]) == 0
    assert main(["check", "example:demo", out, "--steps", "0.96:1.04:2"]) == 1
    assert main(["sweep", "example:demo", "--k-adj", "0", "1", "--out", out]) == 0
    assert json.loads((tmp_path / "out.json").read_text())["run"]["k_adj"] == [0, 1]
    assert "2 of 2 paths" in capsys.readouterr().out
