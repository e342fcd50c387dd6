import csv
import json

import numpy as np
import pytest

import gridstep
from bench.batch import WorkerKiller, load_shape, local_cluster, same_table
from gridstep.cli import main
from gridstep.io.companions.scenarios import read_scenarios

HOURS = load_shape(12)
SHEET = """Scenario;load_scale;table;bus;to_bus;id;p_max_mw;in_service;note
night;0,7
peak;1,02;;;;;;;cold spell
peak;;gen;303;;S;20,5
peak;;branch;201;103;2;;off
typo;;gen;999;;1;10
"""


@pytest.fixture(scope="module")
def demo():
    return gridstep.read("example:demo")


@pytest.fixture(scope="module")
def serial(demo):
    return gridstep.solve_batch(demo, HOURS, threads=1, controls="continuous", keep=["gen.p_mw"])


def test_each_row_is_the_solve_of_its_scenario_in_fewer_iterations(demo, serial):
    alone = [gridstep.solve(demo.scale_loads(factor), controls="continuous") for factor in HOURS]
    assert serial.status == "optimal"
    assert serial.scenario.label.tolist() == [str(k) for k in range(1, 13)]
    np.testing.assert_allclose(serial.scenario.objective, [result.objective for result in alone], rtol=1e-5)
    np.testing.assert_allclose(
        serial.kept["gen.p_mw"].values, [result.gen.p_mw for result in alone], atol=0.1
    )
    assert serial.iterations < sum(result.iterations for result in alone)


def test_the_table_owes_nothing_to_threads_or_to_a_resume(demo, serial, tmp_path):
    def run(**keywords):
        return gridstep.solve_batch(demo, HOURS, controls="continuous", checkpoint=tmp_path / "j", **keywords)

    stopped = run(threads=1, progress=lambda done, _: done >= 5)
    finished = np.count_nonzero(stopped.scenario.status == "optimal")
    assert stopped.status == "stopped"
    assert 5 <= finished < 12
    resumed = run(threads=3, time_limit=600)
    assert resumed.resumed_at == finished
    assert same_table(resumed, serial)
    with pytest.raises(gridstep.FileError, match="another job"):
        run(tol=1e-5)


def test_a_new_connection_in_one_scenario_changes_no_other(demo):
    tied = demo.replace(branch=demo.branch.extend(gridstep.Branches(from_bus=101, to_bus=303, x_pu=5.0)))
    after, plain = (gridstep.solve_batch(demo, [first, 0.9], chain=1, threads=1) for first in (tied, 1.0))
    assert after.scenario.objective[1] == plain.scenario.objective[1]


def test_each_scenario_has_its_own_status(demo):
    crossed = {"table": "bus", "bus": 101, "vm_min_pu": 2}
    scenarios = {"light": 0.8, "too much": 3, "crossed": crossed, "as it is": []}
    result = gridstep.solve_batch(demo, scenarios, controls="fixed", keep="bus.vm_pu", chain=4)
    assert result.scenario.status.tolist() == ["optimal", "infeasible", "failed", "optimal"]
    assert (result.status, result.message) == ("failed", "4 scenarios: 2 optimal, 1 infeasible, 1 failed.")
    assert "bus 101" in result.scenario.message[2]
    assert np.isnan(result.kept["bus.vm_pu"].values).all(axis=1).tolist() == [False, False, True, False]
    assert result.scenario.objective[3] == pytest.approx(15952.34, abs=0.03)  # IPOPT's


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_table(demo, serial):
    pytest.importorskip("distributed")
    with local_cluster() as client:
        killer = WorkerKiller(client, after=4)
        address = client.scheduler.address
        spread = gridstep.solve_batch(demo, HOURS, controls="continuous", scheduler=address, progress=killer)
    assert killer.struck
    assert same_table(spread, serial)


def test_the_command(demo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text(SHEET)
    command = ["batch", "example:demo", "s.csv", "--controls", "continuous", "--checkpoint", "j"]
    command += ["--write-each", "r_{label}.json", "--keep", "gen.p_mw"]
    assert main([*command, "--out", "o.csv", "--out", "o.h5"]) == 1
    assert "typo  failed  the case has no gen with bus 999" in capsys.readouterr().out
    peak = demo.scale_loads(1.02).change("gen", bus=303, id="S", p_max_mw=20.5)
    peak = peak.switch("branch", bus=103, to_bus=201, id=2, on=False)
    assert gridstep.verify(peak, gridstep.read_result("r_peak.json"))
    with (tmp_path / "o.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["optimal", "optimal", "failed"]
    assert main([*command, "--out", "o.json"]) == 1
    assert json.loads((tmp_path / "o.json").read_text())["resumed_at"] == 2
    assert main([*command, "--out", "s.csv"]) == 2
    assert (tmp_path / "s.csv").read_text() == SHEET


def test_a_frame_reads_as_its_sheet_does(demo, tmp_path):
    pandas = pytest.importorskip("pandas")
    (tmp_path / "s.csv").write_text("hour,load_scale,area\n1,0.9,1\n1,0.8,2\n2,1.0,\n")
    assert read_scenarios(demo, pandas.read_csv(tmp_path / "s.csv")) == read_scenarios(
        demo, tmp_path / "s.csv"
    )
    assert read_scenarios(demo, pandas.Series([0.9], ["noon"])) == {"noon": [{"load_scale": 0.9}]}


def test_a_change_table(demo, tmp_path):
    from functools import reduce

    from gridstep.model.edits import applied

    (tmp_path / "c.m").write_text(
        "function chgtab = c\ndefine_constants;\nchgtab = [\n"
        "7 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REP 523;\n7 0 CT_TBRCH 2 BR_STATUS CT_REP 0;\n"
        "7 0 CT_TGEN 1 PMAX CT_REP 100;\n7 0 CT_TGEN 1 PMAX CT_REL 2;\n7 0 CT_TGEN 1 PMAX CT_ADD 5;\n];\n"
    )
    case = reduce(applied, read_scenarios(demo, tmp_path / "c.m")["7"], demo)
    assert (case.load.p_mw + case.load.p_current_mw + case.load.p_admittance_mw).sum() == pytest.approx(523)
    assert case.load.q_mvar.tolist() == demo.load.q_mvar.tolist()
    assert (case.gen.p_max_mw[0], case.branch.in_service[:2].tolist()) == (205, [True, False])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("s.csv", "scenario,lod_scale\n1,0.9\n", "line 1: the column lod_scale"),
        ("s.csv", "scenario,load_scale\n1,0.9\n2,high\n", "line 3: load_scale must be a number"),
        ("s.csv", "scenario,load_scale\n,0.9\n", "line 2: the column scenario is empty"),
        ("s.csv", "scenario,load_scale\n", "no scenarios"),
        ("c.m", "chgtab = [\n1 0 CT_TGEN 99 PMAX CT_REP 1];", "line 2: the case has no row 99"),
        ("c.m", "chgtab = [1 0 CT_TGENCOST 1 5 CT_REP 1];", "does not change column 5"),
        ("c.m", "chgtab = [1 2];", "not a change table"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(demo, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(gridstep.FileError, match=cause):
        gridstep.solve_batch(demo, tmp_path / name)


@pytest.mark.parametrize(
    ("scenarios", "keywords", "cause"),
    [
        ([], {}, "no scenarios"),
        (3, {}, "must be a file"),
        ([print], {}, "scenario 1 must be"),
        ({"load_scale": [1, 2]}, {}, "keyed by their labels"),
        ([1], {"keep": ["gen.mw"]}, "cannot be kept"),
        ([1], {"chain": 0}, "chain"),
        ([1], {"write_each": "r.json"}, "needs {label}"),
        ({"a/b": 1, "A_b": 1}, {"write_each": "{label}.json"}, "two scenarios would be written"),
    ],
)
def test_bad_arguments_are_refused(demo, scenarios, keywords, cause):
    with pytest.raises(gridstep.OptionError, match=cause):
        gridstep.solve_batch(demo, scenarios, **keywords)
