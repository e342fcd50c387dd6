"""MATPOWER cases from .m files, .mat files and dicts."""

import contextlib
import copy
import io

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from io_samples import FOUR_BUS, TEXT, assert_same, mutants
from numpy import inf, nan
from numpy.testing import assert_equal

import gridstep as gs
from gridstep.io.matpower import mat
from gridstep.io.matpower.script import Script

CASE = gs.read(FOUR_BUS)
FIELDS = Script(FOUR_BUS, TEXT).variables["grid"]


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.m"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return gs.read(tmp_path / name)

    return read


def assert_columns(table, **expected):
    for name, values in expected.items():
        assert_equal(getattr(table, name), np.array(values), err_msg=name)


def test_buses_loads_and_shunts():
    assert (CASE.base_mva, CASE.name, CASE.warnings, CASE.source.format) == (100, "four_bus", (), "matpower")
    assert_columns(CASE.bus, id=[10, 20, 35, 7], kind=[3, 2, 1, 1], in_service=[True, True, True, False])
    assert_columns(CASE.bus, name=["Århus", "O'Neill; 50%", "Mill } Road", "Spare"], zone=[1, 1, 3, 3])
    assert_columns(CASE.bus, vm_min_pu=[0.9, 0.9, 0.95, 0.9], va_deg=[0, -1.5, -4, 0], area=[1, 1, 2, 2])
    assert_columns(CASE.load, bus=[20, 35, 7], p_mw=[20, 90, 1], q_mvar=[5, 30, 0])
    assert_columns(CASE.shunt, bus=[35], g_mw=[2], b_mvar=[19.5])


def test_generators_and_costs():
    assert_columns(CASE.gen, id=["1", "2", "3"], q_max_mvar=[inf, 60, 0], q_per_p=[nan, nan, 0.4])
    assert_columns(CASE.gen.take([1]), pc2_mw=80, qc1_min_mvar=-40, qc1_max_mvar=60, qc2_min_mvar=-20)
    assert_columns(CASE.gen, cost=[[100, 20, 0.02], [0, 0, 0], [0, 45, 0]])
    assert_columns(CASE.gen, cost_points_mw=[[nan] * 3, [0, 40, 80], [nan] * 3])
    assert_equal(CASE.gen.cost_points_per_h[1], [0, 700, 1900])


def test_branches_and_dc_lines():
    assert_columns(CASE.branch, circuit=["1", "2", "1", "1", "1"], in_service=[True, False, True, True, True])
    assert_columns(CASE.branch, ratio=[1, 1, 0.975, 1, 1], is_transformer=[False, False, True, True, False])
    assert_columns(
        CASE.branch, angle_min_deg=[-30, -inf, -inf, 0, -inf], angle_max_deg=[30, inf, inf, 25, inf]
    )
    assert_columns(CASE.branch, rate_mva=[100, 0, 90, 90, 0], rate_emergency_mva=[120, nan, nan, nan, nan])
    assert_columns(CASE.dc_line, p_max_mw=[10], q_from_min_mvar=[-1], q_to_max_mvar=[4], cost=[[0, 0.25]])
    assert_columns(CASE.dc_line, loss_mw=[0.5], loss_fraction=[0.02])


def test_reactive_costs_are_the_second_half(read):
    case = read(TEXT + "grid.gencost(4:6, 1:8) = [2 0 0 2 7 0 0 0; 2 0 0 1 3 0 0 0; 1 0 0 2 -8 4 0 0];")
    assert_columns(case.gen, cost=CASE.gen.cost, q_cost=[[0, 7], [3, 0], [0, 0]])
    assert_equal(case.gen.q_cost_points_mvar[2], [-8, 0])


@pytest.mark.parametrize(("q_limits", "ratio"), [("[5 0]", -0.25), ("[0 0]", nan), ("[5 -8]", nan)])
def test_only_one_q_limit_ties_a_load(read, q_limits, ratio):
    assert_equal(read(TEXT + f"grid.gen(3, [QMAX QMIN]) = {q_limits};").gen.q_per_p[2], ratio)


def test_version_1_has_results_where_version_2_has_limits(read):
    header = "function [baseMVA, bus, gen, branch, areas, gencost] = old"
    text = TEXT.replace("function grid = four_bus", header).replace("grid.", "")
    case = read(text)
    assert np.isinf(case.branch.angle_max_deg).all() and not case.gen.pc2_mw.any()
    assert_same(case.load, CASE.load)
    assert_equal(case.gen.cost, CASE.gen.cost)


def test_scripts_without_a_function(read):
    body = TEXT.partition("\n")[2]
    assert_same(read(body), CASE)
    assert_same(read(body.replace("grid.", "")), CASE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t35\t1\t9", "\t35.5\t1\t9", "line 8: bus row 3: BUS_I must be a whole number; it is 35.5"),
        ("\t35\t1\t9", "\t35\t5\t9", "line 8: bus row 3: BUS_TYPE must be 1, 2, 3 or 4"),
        ("0.975\t0\t1", "0.975\t0\tNaN", "line 19: branch row 3: the status is NaN"),
        ("\t1\t0\t0\t3\t0", "\t3\t0\t0\t3\t0", "line 25: gencost row 2: MODEL must be 1 or 2"),
        ("\t1\t0\t0\t3\t0", "\t1\t0\t0\t4\t0", "line 25: gencost row 2: the row is too short"),
        ("700", "NaN", "line 25: gencost row 2: a cost is not a finite number"),
        ("\t2\t0\t0\t2\t45\t0\t0\t0\t0\t0;\n", "", "line 23: gencost has 2 rows, where 3 are needed"),
        ("\t0\t-8\t", "\t0\t-Inf\t", "line 14: gen row 3: a dispatchable load needs a finite Q limit"),
        (" 0.5 0.02]", "]", "line 28: dcline has 15 columns, and needs at least 17"),
        ("200/2", "0", "line 4: baseMVA must be one number above 0"),
        ("'2'", "'3'", "line 3: the version"),
        ("grid.branch =", "grid.lines =", "there is no branch"),
        ("grid.genfuel = {", "grid.A = [1 2];%", "line 36: the field A holds linear constraints"),
        ("function grid", "function other", "other is not a struct"),
    ],
)
def test_faults_name_line_and_cause(read, old, new, message):
    assert TEXT.count(old) == 1
    with pytest.raises(gs.FileError, match=message):
        read(TEXT.replace(old, new))


def test_what_is_left_out_is_said(read):
    case = read(TEXT + "grid.reserves.req = 25; grid.if.map = [1 2]; grid.A = []; grid.bus_name(1) = [];")
    assert [warning.split()[3] for warning in case.warnings[:2]] == ["'reserves'", "'if'"]
    assert "bus_name" in case.warnings[2]


def test_dicts_of_arrays_or_lists_are_left_alone():
    fields = copy.deepcopy(FIELDS)
    assert_same(gs.read(fields), CASE)
    assert_equal(fields, FIELDS)
    assert fields["bus"].flags.writeable
    assert_same(gs.read({key: np.asarray(value).tolist() for key, value in FIELDS.items()}), CASE)
    with pytest.raises(gs.CaseError, match="gen must be a matrix"):
        gs.read(FIELDS | {"gen": [[1, 2], [3]]})


def test_a_dict_without_version_keeps_its_angle_limits():
    case = gs.read(FIELDS | {"version": None, "gen": FIELDS["gen"][:, :10]})
    assert_equal(case.branch.angle_max_deg, CASE.branch.angle_max_deg)


def saved(variables, **options):
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def saved_as_hdf5(fields):
    """MATLAB's version 7.3: matrices transposed, text as 16-bit codes, cells as references."""

    def put(group, name, value):
        if isinstance(value, str):
            kind, data = "char", np.array([[ord(letter)] for letter in value], np.uint16)
        elif value.dtype == object:
            cells = [put(store, f"{name}{k}", cell).ref for k, cell in enumerate(value.flat)]
            kind, data = "cell", np.array([cells], h5py.ref_dtype)
        else:
            kind, data = "double", value.T
        group[name] = data
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        store, struct = file.create_group("#refs#"), file.create_group("mpc")
        for name, value in fields.items():
            put(struct, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


@pytest.mark.parametrize(
    "data",
    [
        saved({"mpc": FIELDS}),
        saved({"other": np.eye(2), "results": FIELDS | {"baseMVA": np.uint8(100)}}, do_compression=True),
        saved(FIELDS),
        saved_as_hdf5(FIELDS),
    ],
    ids=["struct", "compressed", "loose", "7.3"],
)
def test_mat_files(read, data):
    assert_same(read(data, "a.mat"), CASE)
    with pytest.raises(gs.FileError, match="cut short"):
        read(data[:-30], "a.mat")


def test_mat_files_that_are_refused(read, monkeypatch):
    nested = {"x": 1}
    for _ in range(45):
        nested = {"x": nested}
    monkeypatch.setattr(mat, "MAX_FILE_BYTES", 100_000)
    for data, message in [
        (saved({"mpc": FIELDS | {"N": scipy.sparse.eye(2).tocsc()}}), "the field N"),
        (saved({"a": FIELDS, "b": FIELDS}), r"several cases \(a, b\)"),
        (saved({"bus": FIELDS["bus"]}, format="4"), "version 5 to 7.3"),
        (saved(nested), "nested deeper"),
        (saved({"x": np.zeros(50_000)}, do_compression=True), "larger than the limit"),
    ]:
        with pytest.raises(gs.FileError, match=message):
            read(data, "a.mat")


WORDS = b"[ ] { } ( ) ; , ' ... %{ : - = . end if NaN Inf 1e999 0 -1 [] {} 'a' grid grid.bus PD"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("data", "name"), [(TEXT.encode(), "a.m"), (saved({"mpc": FIELDS}), "a.mat")], ids=["m", "mat"]
)
def test_mutants_end_in_a_case_or_our_own_error(read, data, name):
    cases = 0
    for mutant in mutants(data, WORDS.split(), 400):
        with contextlib.suppress(gs.FileError):
            cases += isinstance(read(mutant, name), gs.Case)
    assert 0 < cases < 400


@pytest.mark.parametrize(
    ("name", "counts", "load_mw"),
    [
        ("case141.m", (141, 1, 140), 11.944625),
        ("case533mt_hi.m", (533, 1, 577), 14.873542),
        ("t_case9_opfv2.m", (9, 3, 9), 315),
        ("t_case9_dcline.m", (9, 3, 9), 315),
        ("pm_case2.m", (2, 1, 1), 184.31),
        ("pm_case3.m", (3, 3, 3), 315),
        ("case14mod_v1.m", (14, 5, 20), 259),
        ("case_ACTIVSg200.m", (200, 49, 245), 1475.69),
    ],
)
def test_public_samples(shared, name, counts, load_mw):
    case = gs.read(shared / "cases" / "public" / name)
    assert (len(case.bus), len(case.gen), len(case.branch)) == counts
    assert case.load.p_mw.sum() == pytest.approx(load_mw, abs=1e-6)


def test_published_details_of_the_samples(shared):
    feeder, mt533 = (gs.read(shared / "cases" / "public" / name) for name in ("case141.m", "case533mt_hi.m"))
    assert (feeder.load.q_mvar.sum(), feeder.branch.r_pu[0]) == pytest.approx((7.40261, 0.00371059), rel=1e-6)
    assert (mt533.branch.in_service.sum(), mt533.base_mva, mt533.has_costs) == (532, 50 / 3, False)
    changes = shared / "cases" / "public" / "contab_ACTIVSg200.m"
    assert_equal(Script(changes, changes.read_text()).variables["chgtab"][-1], [245, 0, 3, 245, 11, 1, 0])
