"""The RAW reader against hand calculations, on small files written for each rule."""

import gzip
import random
import re

import numpy as np
import pytest
from pytest import approx
from raw_grids import (
    BUSES,
    GO2_TITLE,
    VERSIONS,
    assert_same,
    everything,
    mismatch_mva,
    raw,
    read,
    transformer,
)

from gridstep import Control, FileError, GridstepError, ShuntMode
from gridstep.model.check.validation import validate

EMERGENCY = ("vm_min_emergency_pu", "vm_max_emergency_pu")


def test_every_field_lands_in_its_column(tmp_path):
    case = read(tmp_path, everything(33))
    validate(case)
    bus, load, gen, branch, switched = case.bus, case.load, case.gen, case.branch, case.switched_shunt
    assert (case.name, case.source.format, case.warnings, case.has_costs) == ("grid", "raw", (), False)
    assert bus.id.tolist() == [1, 2, 3, 4, 7, 9, 10]
    assert bus.in_service.tolist() == [True] * 5 + [False, True]
    assert (bus.name[2], bus.base_kv[2], bus.area[2], bus.zone[2], bus.va_deg[2]) == ("B 3", 115, 2, 3, -4)
    assert (bus.is_star[-1], bus.name[-1], bus.vm_pu[-1], bus.va_deg[-1]) == (True, "THREE", 1.01, -3)
    assert [values[0] for values in load.columns().values()] == [3, "1", True, 60, 20, 6, 2, 4, 3, False]
    assert (case.shunt.g_mw[0], case.shunt.b_mvar[0]) == (1.5, 12)
    assert (gen.regulated_bus.tolist(), gen.in_service.tolist()) == ([0, 0, 3], [True, True, False])
    assert (gen.p_min_mw[0], gen.p_max_mw[0], gen.q_min_mvar[0], gen.q_max_mvar[0]) == (10, 200, -80, 90)
    assert branch.to_bus.tolist() == [2, 7, 2, 3, 7, 10, 10, 10]
    assert [branch.g_from_pu[0], branch.b_from_pu[0], branch.g_to_pu[0], branch.b_to_pu[0]] == [
        1e-3,
        2e-3,
        3e-3,
        4e-3,
    ]
    assert (branch.rate_mva[3], branch.rate_emergency_mva[3], branch.b_from_pu[3]) == (150, 160, -0.004)
    assert (branch.ratio[3], branch.x_pu[3]) == approx((1.025 / 1.01, 0.05 * 1.01**2))
    assert (branch.setting_min[3], branch.setting_max[3]) == approx((0.9 / 1.01, 1.1 / 1.01))
    assert branch.control[3:6].tolist() == [Control.RATIO, Control.SHIFT, Control.NONE]
    assert branch.positions[3:6].tolist() == [17, 21, 0]
    assert case.correction.at[branch.correction[3]] == approx([0.9 / 1.01, 1.1 / 1.01])
    assert branch.x_pu[5:] == approx([0.08, 0.04, 0.16])
    assert (switched.b_mvar[0], switched.mode[0]) == (10, ShuntMode.ORDERED)
    assert (switched.block_steps.tolist(), switched.block_mvar.tolist()) == ([[2, 3]], [[-5, 10]])


@pytest.mark.parametrize("version", VERSIONS)
def test_all_versions_give_the_same_case(tmp_path, version):
    assert_same(read(tmp_path, everything(version)), read(tmp_path, everything(33)), skip=EMERGENCY)


@pytest.mark.parametrize(
    ("version", "header"),
    [
        *((version, "0, 100.0") for version in range(29, 34)),
        (29, "0, 100.0 / PSS/E-29.0"),
        (34, "0 100 / PSS(R)E-34.5 MON, APR 27 2020"),
        (35, ", / PSS(tm)E-35 RAW"),
    ],
)
def test_a_missing_version_is_found_from_the_comment_or_the_data(tmp_path, version, header):
    assert_same(read(tmp_path, everything(version, header)), read(tmp_path, everything(version)))


@pytest.mark.parametrize("stated", VERSIONS)
@pytest.mark.parametrize("actual", VERSIONS)
def test_a_wrong_version_is_refused_or_harmless(tmp_path, stated, actual):
    try:
        case = read(tmp_path, everything(actual, f"0, 100.0, {stated}"))
    except FileError:
        assert stated != actual
    else:
        assert_same(case, read(tmp_path, everything(actual)), skip=EMERGENCY)


def outside_quotes(pattern, new):
    return lambda text: re.sub(rf"('[^'\n]*'|\"[^\"\n]*\")|{pattern}", lambda m: m[1] or new, text)


SPELLINGS = {
    "blanks": outside_quotes(",", "  "),
    "tabs and commas": outside_quotes(",", "\t, "),
    "double quotes": lambda text: text.replace("'", '"'),
    "unquoted ids": lambda text: re.sub(r"'(\w{1,2}) ?'", r"\1", text),
    "comments": lambda text: text.replace("\n", " / it's 1, 2\n"),
    "bare terminators": lambda text: re.sub(r"0 / end.*", " 0", text),
    "captions": lambda text: "@! IC\n" + text.replace("\n", "\n@! I,'NAME\n"),
    "blank lines": lambda text: "\n" + text.replace("\n0 / end", "\n\n  \n0 / end"),
    "whole numbers with a point": lambda text: text.replace("3,'1 ',1,1,1", "3.0,' 1',1.0,1,1"),
    "Fortran exponents": lambda text: text.replace("0.04,", "4.0D-2,"),
    "no Q": lambda text: text.removesuffix("\nQ\n"),
    "text after Q": lambda text: text + "1,'junk",
    "CRLF and a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("version", [30, 35])
def test_spelling_changes_nothing(tmp_path, spelling, version):
    case = read(tmp_path, SPELLINGS[spelling](everything(version)), name="My Grid.RAW")
    assert_same(case, read(tmp_path, everything(version)))
    assert not case.warnings


def test_names_and_defaults(tmp_path):
    buses = ["1,'A''B, C/D'", '2,"O\'HARE",,,,,,1.02', "3,'O'HARE 2',115", "4,Zürich 13.8 / 4"]
    case = read(tmp_path, raw(bus=buses, gen=["1", "1,'01'"], load=["2"]).encode("latin-1"))
    assert case.bus.name.tolist() == ["A'B, C/D", "O'HARE", "O'HARE 2", "Zürich"]
    assert (case.bus.base_kv.tolist(), case.bus.vm_pu.tolist()) == ([0, 0, 115, 13.8], [1, 1.02, 1, 1])
    assert (case.gen.id.tolist(), case.gen.p_min_mw[0], case.gen.q_max_mvar[0]) == (["1", "01"], -9999, 9999)
    assert (case.load.in_service[0], case.load.p_mw[0]) == (True, 0)


def test_q_ends_the_data_anywhere(tmp_path):
    case = read(tmp_path, raw().split("0 / end of gen")[0] + "Q\n")
    assert (len(case.gen), len(case.branch), case.warnings) == (1, 0, ())


def test_a_file_cut_anywhere_is_refused_or_warned_about(tmp_path):
    text = everything(33)
    for end in range(1, text.index("0 / end of switched"), 7):
        try:
            assert "no closing Q" in read(tmp_path, text[:end]).warnings[0]
            assert end > text.index("0 / end of branch")
        except FileError:
            pass


@pytest.mark.parametrize(
    ("changes", "line", "cause"),
    [
        ({"header": "1, 100.0, 33"}, 1, "changes to another case"),
        ({"header": "0, 0, 33"}, 1, "SBASE must be above 0"),
        ({"header": "0, 100, 36"}, 1, "version 36"),
        ({"header": "0, 100"}, 1, "write it as the third field"),
        ({"header": "Dear reader"}, 1, "not a MATPOWER or PSS/E RAW case"),
        ({"bus": [*BUSES, "2,'AGAIN'"]}, 8, "already on line 5"),
        ({"bus": ["1,'OPEN,230,3"]}, 4, "quote is never closed"),
        ({"bus": ["1,'A',230,7"]}, 4, r"field 4 \(IDE\) must be a whole number from 1 to 4, not '7'"),
        ({"bus": ["1.5,'A'"]}, 4, "whole number"),
        ({"load": ["2,'1',1,1,1,nan"]}, 9, r"field 6 \(PL\) must be a number"),
        ({"load": ["2,'1',1,1,1,1_0"]}, 9, "PL"),
        ({"load": ["8,'1'"]}, 9, "no bus 8"),
        ({"gen": ["1,'1'", "1,' 1'"]}, 12, "already on line 11"),
        ({"branch": ["1,2,'1',0.01"]}, 13, r"\(X\) is missing"),
        ({"branch": ["1,2,'1',0,0.1", "2,-1,1,0,0.1"]}, 14, "already on line 13"),
        ({"transformer": transformer("2,3,0,'1',4")}, 15, "CW"),
        ({"transformer": transformer("2,3,0,'1',1,3", "9e6,0.01,100")}, 16, "exceeds"),
        ({"transformer": transformer("2,3,0,'1',1,2", "0,0.1,0")}, 16, "SBASE1-2 must be above 0"),
        ({"transformer": transformer("2,3,0,'1',,,,,,,,3")}, 15, "0 or 1"),
        ({"bus": ["1", "2", "3", "4"], "transformer": transformer("2,3,0,'1',2")}, 17, "no BASKV"),
        ({"transformer": transformer(winding="1,,,,,,,,,,,,,1"), "table": ["1,1.1,1,0.9,1"]}, 23, "increase"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, changes, line, cause):
    with pytest.raises(FileError, match=cause) as error:
        read(tmp_path, raw(**changes))
    assert error.value.line == line


@pytest.mark.parametrize(
    ("code", "winding", "second"),
    [
        (1, "1.05,0,0,0,0,0,1,0,1.155,0.945", "0.96,0"),
        (2, "241.5,220,0,0,0,0,1,0,265.65,217.35", "110.4,110"),
        (3, "1.0,241.5,0,0,0,0,1,0,1.1,0.9", "0.96,0"),
    ],
)
def test_each_winding_code_gives_the_same_ratio_and_range(tmp_path, code, winding, second):
    branch = read(
        tmp_path, raw(transformer=transformer(f"2,3,0,'1',{code}", "0,0.1", winding, second))
    ).branch
    assert (branch.ratio[1], branch.x_pu[1]) == approx((1.05 / 0.96, 0.1 * 0.96**2))
    assert (branch.setting_min[1], branch.setting_max[1]) == approx((0.945 / 0.96, 1.155 / 0.96))


@pytest.mark.parametrize(("code", "winding"), [(1, "0"), (1, ""), (2, ""), (3, "1.0,0")])
def test_a_winding_without_a_voltage_is_nominal(tmp_path, code, winding):
    case = read(tmp_path, raw(transformer=transformer(f"2,3,0,'1',{code}", "0,0.1", winding, winding)))
    assert (case.branch.ratio[1], case.branch.x_pu[1], case.branch.is_transformer[1]) == (1, 0.1, True)


@pytest.mark.parametrize(("code", "z"), [(1, "0.06,0.08,50"), (2, "0.03,0.04,50"), (3, "1.5e6,0.05,50")])
def test_each_impedance_code_gives_the_same_impedance(tmp_path, code, z):
    case = read(tmp_path, raw(transformer=transformer(f"2,3,0,'1',1,{code}", z, "1.0,220")))
    assert (case.branch.r_pu[1], case.branch.x_pu[1]) == approx((0.06, 0.08))
    assert any("NOMV" in warning for warning in case.warnings) == (code > 1)


def test_magnetising_from_the_no_load_test(tmp_path):
    unit = transformer("2,3,0,'1',1,1,2,150e3,0.005", "0,0.1,50", "1.0,115")  # g 0.003, b -0.004 on 50 MVA
    branch = read(tmp_path, raw(transformer=unit)).branch
    assert (branch.g_from_pu[1], branch.b_from_pu[1]) == approx((0.003 * 0.5 * 4, -0.004 * 0.5 * 4))


@pytest.mark.parametrize(("status", "on"), [(0, "000"), (1, "111"), (2, "101"), (3, "110"), (4, "011")])
def test_the_status_of_three_windings(tmp_path, status, on):
    unit = [f"2,3,4,'1',2,2,1,0,-0.01,,,{status}", "0,0.1,100,0,0.1,50,0,0.05,25", "230", "0", "14.49,0,30"]
    case = read(tmp_path, raw(transformer=unit))
    assert "".join(map(str, case.branch.in_service[1:].astype(int))) == on
    assert (case.bus.in_service[-1], case.bus.name[-1]) == (status != 0, "star 2-3-4 1")
    assert case.branch.x_pu[1:] == approx([0.05, 0.05, 0.15])
    assert (case.branch.ratio[3], case.branch.shift_deg[3]) == approx((1.05, 30))
    assert case.branch.b_from_pu[1:].tolist() == [-0.01, 0, 0]


@pytest.mark.parametrize(
    ("fields", "control", "positions", "warns"),
    [
        ("0,0,1.1,0.9,,,33", Control.NONE, 0, False),
        ("2,0,1.1,0.9,,,22", Control.RATIO, 22, False),
        ("-1,0,1.1,0.9,,,33", Control.NONE, 33, False),
        ("5,0,30,-20,,,11", Control.SHIFT, 11, False),
        ("4,0,1.1,0.9,,,33", Control.NONE, 0, False),
        ("1,0,1.1,0.9,,,0", Control.RATIO, 0, False),
        ("1,0,1.0,1.0,,,33", Control.NONE, 0, False),
        ("1,0,0.9,1.1,,,33", Control.NONE, 0, True),
        ("1,0,253,207,,,33", Control.NONE, 0, True),
    ],
)
def test_which_windings_may_move(tmp_path, fields, control, positions, warns):
    case = read(tmp_path, raw(transformer=transformer(winding="1.0,0,0,0,0,0," + fields)))
    assert (case.branch.control[1], case.branch.positions[1], bool(case.warnings)) == (
        control,
        positions,
        warns,
    )


def test_a_go2_title_brings_its_conventions(tmp_path):
    text = (
        everything(33, title=GO2_TITLE)
        .replace("170,1,3,", "170,-1,3,")
        .replace("3,1,0,1,1.05", "3,0,0,1,1.05")
    )
    case = read(tmp_path, text)
    assert (case.source.format, case.branch.control[3]) == ("go2", Control.RATIO)
    assert case.branch.first_position[3:5].tolist() == [-8, -10]
    assert case.branch.rate_is_current.tolist() == [True] * 3 + [False] * 5
    assert (case.branch.rate_emergency_mva[0], case.switched_shunt.mode[0]) == (270, ShuntMode.ANY)
    assert read(tmp_path, text.replace("170,-1,3,", "170,0,3,")).branch.correction[3] == -1


@pytest.mark.parametrize(("codes", "current"), [("0,1", [True, False]), ("1,0", [False, True])])
def test_the_header_says_which_ratings_are_currents(tmp_path, codes, current):
    case = read(tmp_path, raw(header=f"0,100,33,{codes}", transformer=transformer()))
    assert case.branch.rate_is_current.tolist() == current


def test_a_table_gets_a_row_for_each_way_it_is_used(tmp_path):
    units = [
        transformer(f"2,3,0,{k}", winding=f"1{',' * 15}{code}{',' * 8}{table}", second=far)
        for k, (code, table, far) in enumerate(
            [(0, 1, "1"), (0, 1, "2"), (3, 1, "2"), (1, 1, "1"), (0, 5, "1")]
        )
    ]
    table = ["1,-6,1,0,-5,1,0,-4,1,0,-3,1,0,-2,1,0,-1,1,0", "0.0,1.5,0.25,2,3,0,0,0,0", "2,1,1,0,0,0,0"]
    case = read(tmp_path, raw(35, transformer=[line for unit in units for line in unit], table=table))
    used = case.correction.take(case.branch.correction[1:5])
    assert (len(case.correction), case.branch.correction[5]) == (3, -1)
    assert (used.by_shift.tolist(), used.at[:, -1].tolist()) == ([False, False, True, False], [2, 1, 2, 2])
    assert (used.factor_real[0, 6], used.factor_imag[0, 6]) == (1.5, 0.25)
    assert "table the file lacks" in case.warnings[0]


def test_a_table_on_a_winding_pair_is_applied_before_the_star(tmp_path):
    unit = [f"2,3,4,'1'{',' * 18}1", "0,0.1,,0,0.1,,0,0.1", f"1{',' * 15}1{',' * 8}1", "1", "1"]
    case = read(tmp_path, raw(35, transformer=unit, table=["1,0.9,1,0,1.1,3,0,0,0,0"]))
    assert case.branch.x_pu[1:] == approx([0.1, 0.1, 1e-6])  # Z12 is doubled
    assert (case.branch.control[1], case.branch.correction[1]) == (Control.NONE, -1)
    assert "ZCOD" in case.warnings[0]


def test_switches_and_branches_without_impedance(tmp_path):
    switches = ["2,3,'@1'", f"3,4,'*1',0.0,50{',' * 12}0"]
    case = read(tmp_path, raw(34, branch=["1,2,'1',0,0"], switch=switches))
    assert (case.branch.x_pu.tolist(), case.branch.rate_mva[2]) == ([1e-6, 1e-4, 1e-6], 50)
    assert case.branch.in_service.tolist() == [True, True, False]
    assert case.warnings == ("branches with an impedance below 1e-06 pu are given that reactance (line 14)",)


def test_shunt_modes_and_blocks(tmp_path):
    shunts = [
        f"2,{k},{modes},1,,,,,,,5,1,2,5,0,1,20,1,3,-4,1,0,9,1,1,9"
        for k, modes in enumerate(["0,0", "1,1", "2,0", "4,0"])
    ]
    shunt = read(tmp_path, raw(35, switched=[*shunts, "3,'1',1,0,0,,,,,,,7"])).switched_shunt
    modes = [ShuntMode.LOCKED, ShuntMode.ANY, ShuntMode.CONTINUOUS, ShuntMode.ORDERED, ShuntMode.LOCKED]
    assert (shunt.mode.tolist(), shunt.in_service[-1], shunt.b_mvar[-1]) == (modes, False, 7)
    assert (shunt.block_steps[0].tolist(), shunt.block_mvar[0].tolist()) == ([2, 0, 3], [5, 20, -4])
    case = read(tmp_path, raw(switched=["2", "3", "2"]))
    assert (case.switched_shunt.id.tolist(), len(case.warnings)) == (["1", "1", "2"], 1)


@pytest.mark.parametrize(("version", "gap"), [(33, 24), (35, 26)])
def test_wind_machines_take_their_q_from_the_power_factor(tmp_path, version, gap):
    gens = [
        f"1,{k},40{',' * gap}{mode},{factor}"
        for k, (mode, factor) in enumerate([(1, 0.8), (2, 0.8), (3, -0.8)])
    ]
    gen = read(tmp_path, raw(version, gen=gens)).gen
    assert (gen.q_min_mvar, gen.q_max_mvar) == (approx([-9999, -30, -30]), approx([9999, 30, -30]))


def test_which_remote_buses_are_regulated(tmp_path):
    gens = [
        f"{bus},{k},,,,,,{remote}" for k, (bus, remote) in enumerate([(2, 3), (1, 3), (2, 1), (2, 5), (2, 8)])
    ]
    case = read(tmp_path, raw(bus=[*BUSES, "5,'OUT',115,4"], gen=gens))
    assert case.gen.regulated_bus.tolist() == [3, 0, 0, 0, 0]
    assert "regulate a bus which the file lacks" in case.warnings[0]


def test_distributed_generation_is_taken_off_the_load(tmp_path):
    load = read(tmp_path, raw(34, load=[f"2,{on},1,1,1,50,20,,,,,1,1,0,8,3,{on}" for on in (0, 1)])).load
    assert (load.p_mw.tolist(), load.q_mvar.tolist()) == ([50, 42], [20, 17])


@pytest.mark.parametrize("section", ["gne", "machine"])
def test_devices_that_are_not_modelled_are_named(tmp_path, section):
    assert "not modelled" in read(tmp_path, raw(**{section: ["2,'1',1"]})).warnings[0]


def dc_line(first):
    return [first, "1,2,20,5,0,1,230,0.9,1.0", "2,2,20,5,0,1,230,0.1,1.0"]


@pytest.mark.parametrize(
    ("first", "rectifier_kv", "inverter_kv"),
    [("'L',2,10,1000,500", 510, 500), ("'L',1,10,510,500", 510, 500), ("'L',1,10,-496,500,0,4", 506, 496)],
)
def test_a_dc_line_at_its_schedule(tmp_path, first, rectifier_kv, inverter_kv):
    case = read(tmp_path, raw(dc=[*dc_line(first), *dc_line("'OFF',0")]))  # each carries 1 kA
    assert (case.load.id.tolist(), case.load.is_converter.all()) == (["DC1R", "DC1I"], True)
    assert case.load.p_mw == approx([rectifier_kv, -inverter_kv])
    no_load_kv = 1.3505 * 2 * 230 * 0.9
    assert case.load.q_mvar == approx([np.sqrt(no_load_kv**2 - rectifier_kv**2), 0.4 * inverter_kv], rel=1e-3)
    assert "scheduled power" in case.warnings[0]


def test_vsc_facts_and_multi_terminal_lines_at_their_schedule(tmp_path):
    vsc = ["'V',1,2.0", "1,1,1,100,1.02,500,0.5,0,,,,40,-30", "2,2,2,100,0.8,0,0,700"]
    facts = ["'S',3,0,1,9,9,1.01,25", "'U',3,4,1,30,10,1.0,0", "'OFF',77,0,0"]
    branch = [f"1,{bus},'1',0.01,0.1" for bus in (2, 3, 4)]
    case = read(tmp_path, raw(branch=branch, vsc=vsc, facts=facts, mtdc=["'M',2,1,0,1", "1,2", "2,2", "0,1"]))
    validate(case)
    assert case.load.p_mw == approx([100 + 2 + 1.0 + 0.7, -100, 0, 30, -30, 0, 0])
    assert case.load.q_mvar[1:5] == approx([-75, 0, 10, -10])
    gen = case.gen.take(case.gen.is_converter)
    assert (gen.bus.tolist(), gen.vm_set_pu.tolist(), gen.p_max_mw.tolist()) == ([1, 3], [1.02, 1.01], [0, 0])
    assert (gen.q_min_mvar.tolist(), gen.q_max_mvar.tolist()) == ([-30, -25], [40, 25])
    assert "MTDC1.1, MTDC1.2" in case.warnings[1]


def test_a_solved_state_gives_the_converters_their_power(tmp_path):
    buses = [f"{k},'',230,1,1,1,1,{vm},{va}" for k, vm, va in [(1, 1.02, 0), (2, 0.98, -7), (3, 1.0, -2)]]
    grid = {"bus": buses, "gen": ["1"], "branch": ["1,3,'1',0.01,0.1", "3,2,'1',0.01,0.1"]}
    left = mismatch_mva(read(tmp_path, raw(**grid)))
    grid |= {"dc": dc_line("'L',2,10,1000,500"), "facts": ["'S',2,0,1,0,0,1.05,99"]}
    case = read(tmp_path, raw(**grid, load=[f"3,1,1,1,1,{left[2].real},{left[2].imag}"]))
    assert np.abs(mismatch_mva(case)).max() < 1e-9
    assert case.gen.vm_set_pu.tolist() == [1.0, 0.98]
    assert "departs from the schedule" in case.warnings[1]
    assert read(tmp_path, raw(**grid)).load.p_mw[:2] == approx(
        [510, -500]
    )  # without that load it is not solved


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [30, 33, 35])
def test_mutations_end_in_a_case_or_our_own_error(tmp_path, version):
    chance = random.Random(version)
    extras = {
        "dc": dc_line("'L',1,10,510,500"),
        "vsc": ["'V',1,2.0", "1,1,1,100,1.02", "2,2,2,100,0.8"],
        "facts": ["'U',3,4,1,30,10,1.0,5"],
        "mtdc": ["'M',2,1,0,1", "1,2", "2,2", "1,1"],
    }
    text = everything(version)
    for section, lines in extras.items():
        text = text.replace(f"0 / end of {section}", "\n".join([*lines, "0"]))
    junk = [
        "",
        "0",
        "-1",
        "1",
        "2",
        "3",
        "1e308",
        "-1e-320",
        "2147483647",
        "'",
        '"',
        "/",
        "\n",
        ",",
        "Q",
        "x",
        "²",
    ]
    loaded = 0
    for _ in range(200):
        pieces = re.split(r"([,\n])", text)
        for _ in range(chance.randint(1, 3)):
            pieces[chance.randrange(len(pieces))] = chance.choice(junk)
        try:
            validate(read(tmp_path, "".join(pieces)))
            loaded += 1
        except GridstepError:
            pass
    assert 20 < loaded < 180
