"""Cost tables as spreadsheets save them, and GO Challenge 2's case.json and solution file."""

import json
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from raw_grids import everything, raw, read, result_at, transformer

from gridstep import Control, FileError, GridstepError
from gridstep.model.check.validation import validate

GRID = everything(33)  # units 1 at bus 1 and G1 at bus 2 run; G2 at bus 2 is off
TABLE = "bus,id,c0,c1,c2\n1,1,1200.5,20,0.01\n2,G1,0,35.5,0\n"


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "\ufeff" + TABLE.replace("\n", "\r\n"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        "sep=;\nCosts, 2026;;;;\n;;;;\n" + TABLE.replace(",", ";").replace("\n", "\n;;;;\n"),
        "Bus Number, Unit ,Name,C2 ($/MW²h),C1 [$/MWh],Constant,\n"
        '2,\'g1\',"A, B",0,$35.50,0,\n1.0,01,,1E-2,20,"1,200.50",',
        "bus;id;c0;c1;c2\n# base load\n1;;1.200,5;20;0,01\n2;G1;0;\uff13\uff15,5;0\n2;G2;;;\n",
        'bus,id,c0,c1,c2\n1,="1","1 200,5",20,"0,01"\n2,G1,0,"35,5",0\n',
    ],
)
def test_a_cost_table_however_it_was_saved(tmp_path, text):
    case = read(tmp_path, GRID, text)
    assert case.gen.cost.tolist() == [[1200.5, 20, 0.01], [0, 35.5, 0], [0, 0, 0]]
    assert (case.warnings, case.source.format) == ((), "raw")


def test_an_empty_coefficient_is_zero_with_a_warning(tmp_path):
    case = read(tmp_path, GRID, TABLE.replace("35.5", ""))
    assert (case.gen.cost[1, 1], case.warnings) == (0, ("costs.csv: empty coefficients count as 0 (line 3)",))


def test_points_and_coefficients_mix(tmp_path):
    case = read(tmp_path, GRID, "bus,id,c1,p1,f1,p2,f2,p3,f3,startup\n1,1,,0,0,50,900,99,2000\n2,G1,7\n")
    validate(case)
    assert (case.gen.cost_points_mw[0].tolist(), case.gen.cost_points_per_h[0].tolist()) == (
        [0, 50, 99],
        [0, 900, 2000],
    )
    assert (case.gen.cost[:2].tolist(), np.isnan(case.gen.cost_points_mw[1]).all()) == (
        [[0, 0], [0, 7]],
        True,
    )
    assert case.warnings == ("costs.csv: these columns are not used: startup",)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("1,1,0,20\n2,G1,0,30\n", None, "no header row"),
        ("bus,id,a,b\n", 1, "no cost columns"),
        ("bus,c1,C1\n", 1, "c1 appears twice"),
        ("bus,p1,f1,p2\n", 1, "p2 and f2"),
        ("bus,c1 ($/kWh)\n", 1, "give MW"),
        ("bus,id,c1\n1,1,20\n", None, "no cost for gen G1 at bus 2"),
        ("bus,id,c1\n1,1,20\n2,G1,\n", 3, "no cost for gen G1 at bus 2"),
        (TABLE + "5,1,0,1,0\n", 4, "gen 1 at bus 5, where the case has no generator"),
        (TABLE + "2,G7,0,1,0\n", 4, "no gen G7 at bus 2; the ids there are G1, G2"),
        (TABLE + "2,,0,1,0\n", 4, "the id is needed"),
        (TABLE + "1,1,0,1,0\n", 4, "already has a cost, on line 2"),
        (TABLE.replace("35.5", "35,5").replace(",0\n", ",1\n"), 3, "beyond the last named column"),
        (TABLE.replace("35.5", "35,5"), 3, "beyond the last named column"),
        (TABLE.replace("35.5", "#N/A"), 3, "c1 must be a number"),
        (TABLE.replace("35.5", "nan"), 3, "c1 must be a number"),
        (TABLE.replace("G1", '"G1') + "2,G2\n", 3, "quote is never closed"),
        (TABLE[:-5], 3, "cut short"),
        ("bus;id;c1\n1;1;1.234\n2;G1;3\n", 2, "may mean 1.234 or 1234"),
        ("bus;id;c0;c1\n1;1;0,5;1,5\n2;G1;0;3.5\n", 3, "decimal mark ','"),
        ("bus,p1,f1,p2,f2\n1,5,50,,\n", 2, "two points"),
        ("bus,p1,f1,p2,f2\n1,5,50,5,60\n", 2, "must increase"),
    ],
)
def test_a_fault_in_a_cost_table_is_named(tmp_path, text, line, cause):
    with pytest.raises(FileError, match=cause) as error:
        read(tmp_path, GRID, text)
    assert (error.value.line, error.value.path.endswith("costs.csv")) == (line, True)


@given(st.lists(st.floats(-1e12, 1e12), min_size=4, max_size=4), st.sampled_from([",.", ";,", ";.", "\t,"]))
def test_coefficients_survive_any_locale(tmp_path_factory, values, style):
    rows = [["bus", "id", "c0", "c1", "c2"], [1, 1, *values[:2], 0.5], [2, "G1", *values[2:], 0.5]]
    text = "\n".join(style[0].join(map(str, row)).replace(".", style[1]) for row in rows)
    assert read(tmp_path_factory.mktemp("costs"), GRID, text).gen.cost[:2, :2].ravel().tolist() == values


def go2_json(**changes):
    blocks = [{"pmax": 1e12, "c": 30}, {"pmax": 20, "c": 10}, {"pmax": 0, "c": 1}, {"pmax": 30, "c": 15}]
    units = [
        {"bus": 2, "id": "G1 ", "cblocks": blocks},
        {"bus": 1, "id": "1", "cblocks": [{"pmax": 500, "c": 12.5}], **changes},
    ]
    return json.dumps(
        {"systemparameters": {"delta": 0.25, "deltar": 0.1}, "generators": units, "gasprice": 3}
    )


def test_go2_blocks_are_widths_filled_cheapest_first(tmp_path):
    case = read(tmp_path, GRID.replace("170,1,3,", "170,-1,3,"), go2_json(prumax=1e4, oncost=0, sdqual=0))
    assert (case.period_h, case.source.format, case.warnings) == (0.25, "go2", ())
    assert (case.gen.cost[0].tolist(), case.branch.control[3]) == ([0, 12.5], Control.RATIO)
    assert case.gen.cost_points_mw[1].tolist() == [0, 20, 50, 100]
    assert case.gen.cost_points_per_h[1].tolist() == [0, 200, 650, 2150]


def test_what_go2_has_beyond_the_opf_is_a_warning(tmp_path):
    case = read(tmp_path, GRID, go2_json(oncost=1500, sdqual=1, prdmax=100))
    expected = "1,500 $/h of on-costs; 1 units that may start or stop; 1 units held back by a ramp limit"
    assert case.warnings == (f"costs.json: not modelled: {expected}",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (go2_json()[:-9], "line 1: not valid JSON"),
        ("[1]", "must be a JSON object"),
        ("[" * 100_000, "nested too deeply"),
        ('{"status": "optimal"}', "generators is missing"),
        ('{"generators": [], "generators": []}', "appears twice"),
        (go2_json(bus=3), "where the case has no generator"),
        (go2_json(cblocks=[]), "no cost for gen 1 at bus 1"),
        (
            go2_json(cblocks=[{"pmax": -1, "c": 1}]),
            r"generators\[1\].cblocks\[0\].pmax must be a number of at least 0",
        ),
        (go2_json(cblocks=[{"pmax": 1, "c": float("nan")}]), "c must be a number"),
        (go2_json().replace("0.25", "0"), "delta must be above 0"),
    ],
    ids=range(10),
)
def test_a_fault_in_case_json_is_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, GRID, text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text", [TABLE, "bus;id;p1;f1;p2;f2\n1;1;0;0;9,5;70\n2;G1;0;5;8;60\n", go2_json(oncost=1)], ids=range(3)
)
def test_mutated_costs_end_in_a_case_or_our_own_error(tmp_path, text):
    chance, loaded = random.Random(4), 0
    junk = [
        "",
        "0",
        "-1",
        "1e308",
        "1e999",
        "9" * 5000,
        "null",
        "[]",
        "{}",
        '"',
        '"x"',
        "\n",
        ",",
        ";",
        "٣",
        "true",
    ]
    for _ in range(200):
        pieces = re.split(r"([\w.]+)", text)
        for _ in range(chance.randint(1, 2)):
            pieces[chance.randrange(len(pieces))] = chance.choice(junk)
        try:
            validate(read(tmp_path, raw(gen=["1", "2,G1"]), "".join(pieces)))
            loaded += 1
        except GridstepError:
            pass
    assert 0 < loaded < 200


def test_the_solution_file(tmp_path):
    text = raw(
        bus=["1,'',230,3,1,1,1,1.02,0", "2,'',230,1,1,1,1,0.98,-90", "3,'',115,4,1,1,1,1.01"],
        load=["2,'L',1,1,1,50", "2,'M',0"],
        gen=["1,'1',50,-10", f"2,'G1',5{',' * 12}0"],
        branch=["2,1,'1',0,0.1", f"1,2,'2',0,0.1{',' * 9}0"],
        transformer=[*transformer("1,2,0,'3'", winding="0.95,,,,,,-1,,1.1,0.9,,,5"), *transformer()],
        switched=["2,,,1,,,,,,15,2,10,1,-5", "1,,,0"],
    )
    result_at(read(tmp_path, text, go2_json())).write(tmp_path / "solution_BASECASE.txt")
    assert (tmp_path / "solution_BASECASE.txt").read_text().split("\n") == [
        *("--bus section", "i,v,theta", "1,1.02,0.0", f"2,0.98,{-np.pi / 2}", "3,1.01,0.0"),
        *("--load section", "i,id,t", "2,L,1.0"),
        *("--generator section", "i,id,p,q,x", "1,1,0.5,-0.1,1", "2,G1,0.0,0.0,0"),
        *("--line section", "iorig,idest,id,x", "2,1,1,1", "1,2,2,0"),
        *("--transformer section", "iorig,idest,id,x,xst", "1,2,3,1,-1", "2,3,1,1,0"),
        *("--switched shunt section", "i,xst1,xst2,xst3,xst4,xst5,xst6,xst7,xst8", "2,2,1,0,0,0,0,0,0", ""),
    ]
    with pytest.raises(FileError, match="no three-winding"):
        result_at(read(tmp_path, GRID)).write(tmp_path / "solution.txt")
