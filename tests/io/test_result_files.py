"""Results as JSON and CSV."""

import contextlib
import csv
import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from io_samples import DATA, assert_same, mutants

import gridstep as gs
from gridstep.io.store.tree import from_tree, to_tree
from gridstep.model.landscape import AllSolutions, Bound, FeasibleSpace, Points
from gridstep.model.result import Answer, BusResults, GenResults, SwitchedShuntResults

STORED = DATA / "result_format_1.json"
RESULT = gs.read_result(STORED)
SHUNTS = SwitchedShuntResults(bus=[1, 2], id="1", steps=[[0, 2], [3]])


def strict(path):
    return json.loads(path.read_bytes(), parse_constant=pytest.fail)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_format_1_still_reads():
    assert (RESULT.status, RESULT.case, RESULT.options.controls) == (gs.Status.OPTIMAL, None, "discrete")
    assert RESULT.bus.vm_pu.tolist() == [1.04, 0.98, 1.01, 0]
    assert RESULT.switched_shunt.steps.tolist() == [[0, 2]]
    assert RESULT.transformer.position.tolist() == [2, 4]


def test_json_is_strict_and_has_the_documented_keys(tmp_path):
    bus = RESULT.bus.replace(lmp_p=[np.nan, np.inf, -np.inf, 1])
    changed = dataclasses.replace(RESULT, objective=np.float64("nan"), bus=bus, switched_shunt=SHUNTS)
    changed.write(path := tmp_path / "OUT.JSON")
    tree = strict(path)
    assert (tree["format_version"], tree["status"], tree["objective"]) == (1, "optimal", None)
    assert tree["bus"]["lmp_p"] == [None, None, None, 1]
    assert tree["switched_shunt"]["steps"] == [[0, 2], [3]]
    assert {"iterations", "solve_s", "max_violation_pu", "gen", "branch", "transformer"} <= tree.keys()
    assert not {"case", "resumed_at"} & tree.keys()
    back = gs.read_result(path)
    assert np.isnan(back.objective) and back.switched_shunt.steps.tolist() == [[0, 2], [3, -1]]


NUMBERS = st.floats(allow_infinity=False)


@given(st.lists(st.tuples(st.integers(0, 2**53), st.text(), NUMBERS)), st.text(), NUMBERS)
def test_json_round_trip_is_exact(tmp_path_factory, units, message, objective):
    bus, ids, p_mw = ([unit[k] for unit in units] for k in range(3))
    gen = GenResults(bus=bus, id=ids, p_mw=p_mw)
    result = dataclasses.replace(RESULT, gen=gen, message=message, warnings=(message,), objective=objective)
    result.write(path := tmp_path_factory.getbasetemp() / "round_trip.json")
    assert_same(gs.read_result(path), result)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study(Answer):
    base: gs.Result
    ranking: GenResults = dataclasses.field(metadata={"main": True})
    solver: object = dataclasses.field(default=None, metadata={"stored": False})


def test_any_answer_is_stored_by_its_fields(tmp_path):
    study = Study(status=gs.Status.STOPPED, base=RESULT, ranking=RESULT.gen, solver=object())
    study.write(tmp_path / "a.json"), study.write(tmp_path / "a.csv")
    assert "solver" not in strict(tmp_path / "a.json")
    assert_same(from_tree(to_tree(study), Study, "a").base, RESULT)
    assert "p_mw" in rows(tmp_path / "a.csv")[0] and len(rows(tmp_path / "a_base_bus.csv")) == 4


def test_lists_of_tables_and_list_columns(tmp_path):
    solutions = [BusResults(id=[1, 2], vm_pu=[1, v]) for v in (0.9, 0.2)]
    found = AllSolutions(
        status=gs.Status.CONVERGED, solutions=solutions, complex_solutions=2, max_violation_pu=0
    )
    found.write(tmp_path / "a.json"), found.write(tmp_path / "a.csv")
    assert [table["vm_pu"] for table in strict(tmp_path / "a.json")["solutions"]] == [[1, 0.9], [1, 0.2]]
    assert [row["solution"] + row["id"] for row in rows(tmp_path / "a.csv")] == ["11", "12", "21", "22"]
    with pytest.raises(gs.FileError, match="not the result of an OPF or a power flow"):
        gs.read_result(tmp_path / "a.json")

    space = FeasibleSpace(status=gs.Status.OPTIMAL, optimum=Points(objective=[5], component=1, p_mw=[[7, 0]]))
    space.write(tmp_path / "b.json"), space.write(tmp_path / "b.csv")
    assert strict(tmp_path / "b.json")["optimum"]["p_mw"] == [[7, 0]]
    assert rows(tmp_path / "b_optimum.csv") == [
        {"objective": "5.0", "component": "1", "p_mw_1": "7.0", "p_mw_2": "0.0"}
    ]

    Bound(status=gs.Status.OPTIMAL, relaxation="soc", lower_bound=3.5).write(tmp_path / "c.csv")
    assert {"key": "lower_bound", "value": "3.5"} in rows(tmp_path / "c.csv")


def test_csv_tables(tmp_path):
    ids = ["=1+1", " @SUM(A1)", "-2", 'Å,"b"\nc']
    gen = GenResults(bus=1, id=ids, p_mw=[-0.1, np.nan, 1 / 3, 0])
    dataclasses.replace(RESULT, gen=gen, switched_shunt=SHUNTS, warnings=("+a", "b")).write(
        tmp_path / "x.csv"
    )
    assert [float(row["vm_pu"]) for row in rows(tmp_path / "x.csv")] == RESULT.bus.vm_pu.tolist()
    assert (tmp_path / "x.csv").read_bytes().startswith(b"id,vm_pu,va_deg,")
    units = rows(tmp_path / "x_gen.csv")
    assert [row["id"] for row in units] == ["'=1+1", "' @SUM(A1)", "'-2", ids[3]]
    assert [row["p_mw"] for row in units] == ["-0.1", "", repr(1 / 3), "0.0"]
    assert [row["steps_2"] for row in rows(tmp_path / "x_switched_shunt.csv")] == ["2", ""]
    summary = [tuple(row.values()) for row in rows(tmp_path / "x_summary.csv")]
    assert {("status", "optimal"), ("warnings", "'+a"), ("warnings", "b"), ("options_tol", "1e-06")} < set(
        summary
    )


def test_csv_files_are_replaced_together(tmp_path):
    (tmp_path / "x.csv").write_text("old")
    (tmp_path / "x_branch.csv").mkdir()
    with pytest.raises(gs.FileError, match=r"x_branch\.csv: cannot be written"):
        RESULT.write(tmp_path / "x.csv")
    assert (tmp_path / "x.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_a_result_without_its_case_cannot_become_one(tmp_path):
    with pytest.raises(gs.FileError, match="does not hold its case"):
        RESULT.write(tmp_path / "a.m")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "format_version is 2"),
        ('"format_version": 1,', "", "not a gridstep result"),
        ('"optimal",', '"optimal"', "line 4: not valid JSON"),
        ('"optimal"', '"great"', "status must be one of optimal, converged"),
        ('"optimal"', '"optimal", "status": "failed"', "'status' appears twice"),
        ('"iterations": 1', '"iterations": "1"', "iterations must be a whole number"),
        ("[1.04, 0.98, 1.01, 0.0]", "1.0", "bus.vm_pu must be a list"),
        ("[1.04, 0.98, 1.01, 0.0]", "[1.04]", "table bus: .*differ in length"),
        ('"method"', '"hidden"', "unknown option hidden"),
        ('"optimal"', "[" * 100_000, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_faulty_json(tmp_path, old, new, message):
    (path := tmp_path / "a.json").write_text(STORED.read_text().replace(old, new, 1))
    with pytest.raises(gs.FileError, match=message):
        gs.read_result(path)


def test_keys_of_a_later_release_are_passed_over(tmp_path):
    tree = strict(STORED)
    tree["bus"]["new"] = tree["new"] = [1, 2, 3, 4]
    (path := tmp_path / "a.json").write_text(json.dumps(tree), "utf-16")
    assert_same(gs.read_result(path), RESULT)


@pytest.mark.filterwarnings("error")
def test_any_value_anywhere_ends_in_a_result_or_our_own_error(tmp_path):
    tree, odd = strict(STORED), [None, True, "a", 1e999, 10**400, {}, [[1], 2], [None], [{}], ["a"]]
    texts = list(mutants(STORED.read_bytes(), [b"null", b"[", b"{}", b'"'], 150))
    for holder in tree, tree["options"], tree["switched_shunt"]:
        for key, kept in holder.items():
            for holder[key] in odd:
                texts.append(json.dumps(tree).encode())
            holder[key] = kept
    results = 0
    for text in texts:
        (path := tmp_path / "a.json").write_bytes(text)
        with contextlib.suppress(gs.FileError):
            results += isinstance(gs.read_result(path), gs.Result)
    assert 0 < results < len(texts)
