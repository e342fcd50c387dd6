import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gridstep
from gridstep import Branches, Buses, Case, DcLines, Generators, Loads, OptionError, Outage
from gridstep.cli import main
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.base import BaseCase, at_settings
from gridstep.studies.contingency.check import check_state
from gridstep.studies.contingency.participation import Commons
from gridstep.studies.contingency.paths import OutageSolver
from gridstep.studies.contingency.rules import Rules


@pytest.fixture(scope="module")
def demo():
    return gridstep.solve("example:demo")


@pytest.fixture(scope="module")
def sweep(demo):
    return gridstep.contingencies(demo.case, base=demo, threads=1)


def chain(p_max_mw=(200, 100, 40), **tables):
    """Lossless, 1-2-3-4, with loads of 100 MW at bus 2 and 50 MW at bus 4. Units run at 90, 40 and 20 MW."""
    cost = np.array([[0, 0, 1 / 90], [0, 0, 1 / 40], [0, 0, 1 / 20]])
    parts = {
        "bus": Buses(id=[1, 2, 3, 4], kind=[3, 2, 2, 1]),
        "gen": Generators(bus=[1, 2, 3], p_max_mw=p_max_mw, cost=cost),
        "load": Loads(bus=[2, 4], p_mw=[100, 50], q_mvar=[0, 10]),
        "branch": Branches(from_bus=[1, 2, 3], to_bus=[2, 3, 4], x_pu=0.02),
    }
    return Case(**parts | tables)


def after(case, **keywords):
    rows = {
        name: keywords.pop(name) for name in ("branch", "gen", "bus", "load", "dc_line") if name in keywords
    }
    study = gridstep.contingencies(case, [Outage("out", **rows)], state="out", threads=1, **keywords)
    return study.contingency, study.state


def by_entry(table):
    return table.violation_cost[np.argsort(table.entry)]


def ipopt_cost(base, outage, emergency=False, **weights):
    pytest.importorskip("casadi")
    from bench import contingency_peer

    case, p_mw = at_settings(base.case, base), base.gen.p_mw
    on = {
        name: ~np.isin(np.arange(len(getattr(case, name))), getattr(outage, name))
        for name in ("branch", "gen")
    }
    room = (case.gen.p_max_mw - p_mw) * on["gen"]
    case = case.replace(
        branch=case.branch.replace(in_service=on["branch"], rate_mva=case.branch.rate_emergency_mva),
        gen=case.gen.replace(in_service=on["gen"], p_mw=p_mw + p_mw[~on["gen"]].sum() * room / room.sum()),
    )
    if emergency:
        limits = {f"vm_{end}_pu": getattr(case.bus, f"vm_{end}_emergency_pu") for end in ("min", "max")}
        case = case.replace(bus=case.bus.replace(**limits))
    stated = contingency_peer.violation_case(case, base, **weights)
    solution = contingency_peer.solve(stated, flow_limit="format" if emergency else "none")
    assert solution.solved
    return solution.objective


@pytest.mark.parametrize(
    "keywords", [{}, {"emergency_limits": True}, {"p_weight": np.linspace(1, 5, 24), "q_weight": 0.3}]
)
def test_the_costs_are_ipopts(demo, keywords):
    outages = [Outage(str(row), branch=[row]) for row in (0, 6, 13, 21)]
    outages += [Outage("unit", gen=[4]), Outage("three", branch=[2, 14], gen=[5])]
    study = gridstep.contingencies(demo.case, outages, base=demo, threshold_mva=0.05, threads=1, **keywords)
    weights = {name: value for name, value in keywords.items() if name.endswith("weight")}
    expected = [ipopt_cost(demo, outage, "emergency_limits" in keywords, **weights) for outage in outages]
    assert by_entry(study.contingency) == pytest.approx(expected, rel=1e-4, abs=3e-3)
    assert max(expected) > 100


def test_the_sweep_is_ranked_and_never_worse_than_one_shot(demo, sweep):
    table = sweep.contingency
    assert sweep.status == "optimal" and gridstep.verify(demo.case, sweep)
    assert set(table.status) == {"optimal", "infeasible"}
    assert (np.diff(table.violation_cost) <= 0).all() and (table.max_violation_pu <= 1e-6).all()
    assert np.array_equal(np.hypot(table.worst_mw, table.worst_mvar)[:, 0] > 1, table.status == "infeasible")
    one_shot = gridstep.contingencies(demo.case, base=demo, path="one-shot", threads=1).contingency
    assert (by_entry(table) <= by_entry(one_shot)).all()
    assert np.median(table.iterations[table.violation_cost < 1]) < np.median(table.iterations[:5]) / 4


def test_emergency_limits_trade_overloads_for_violations(demo, sweep):
    held = gridstep.contingencies(demo.case, base=demo, emergency_limits=True, path="one-shot").contingency
    assert sweep.contingency.loading_percent.max() > 120
    assert held.loading_percent.max() == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize(
    "rows", [{"branch": [13]}, {"gen": [0]}, {"bus": [12]}, {"load": [3], "branch": [1]}]
)
def test_a_state_balances_with_its_shortfalls_in_the_main_check(demo, rows):
    table, state = after(demo.case, base=demo, **rows)
    assert {failure.kind for failure in gridstep.verify(state.case, state).failures} <= {
        "active balance",
        "reactive balance",
    }
    assert state.branch.loading_percent.max() == pytest.approx(table.loading_percent[0])
    if "bus" not in rows:
        squares = state.bus.shortfall_mw**2 + state.bus.shortfall_mvar**2
        assert squares.sum() == pytest.approx(table.violation_cost[0])
        assert table.worst_bus[0, 0] == state.bus.id[squares.argmax()]


@pytest.mark.parametrize("field", ["vm_pu", "va_rad", "q_mvar", "violation_mva"])
@pytest.mark.parametrize("error", [1e-3, np.nan])
def test_the_check_refuses_a_wrong_state(demo, field, error):
    search = OutageSolver(BaseCase(demo.case, demo, False), Rules(), demo.options).solve(
        Outage("", branch=[3])
    )
    wrong = getattr(search.best.state, field).copy()
    wrong[2] += error
    assert check_state(search.aftermath, search.best.state._replace(**{field: wrong})).max_violation_pu > 5e-6


def test_a_lost_unit_is_made_up_by_headroom():
    table, state = after(chain(), gen=[1])
    assert state.gen.p_mw == pytest.approx([90 + 40 * 110 / 130, 0, 20 + 40 * 20 / 130], abs=1e-2)
    assert (table.status[0], table.lost_load_mw[0]) == ("optimal", 0)
    assert table.lost_generation_mw[0] == pytest.approx(40, abs=1e-2)
    assert after(chain(), gen=[1], path="uniform")[0].path[0] == "ramp"


def test_commons_share_by_who_supplies_the_same_buses():
    """Bus 2 takes in 90 MW of unit 1 and 40 of unit 2, and sends 30 on to join the 20 of unit 3."""
    base = gridstep.solve(chain())
    commons = Commons(BaseCase(base.case, base, False))
    assert sorted(commons.contribution(0)) == pytest.approx([0.6 * 9 / 13, 9 / 13, 1], abs=1e-4)
    third = 0.4 / (1 - 0.6 * 4 / 13)  # unit 3's share of its common, once unit 2's is dealt out
    _, state = after(base.case, base=base, gen=[1], participation="commons")
    assert state.gen.p_mw == pytest.approx([90 + 40 * (2 - third) / 2, 0, 20 + 40 * third / 2], abs=1e-2)


def test_commons_leave_to_headroom_what_they_cannot_give():
    _, state = after(chain(p_max_mw=(200, 100, 22)), gen=[1], participation="commons")
    assert state.gen.p_mw == pytest.approx([128, 0, 22], abs=1e-2)


@pytest.mark.parametrize("path", ["best", "uniform", "susceptance-first"])
def test_a_load_that_is_cut_off_is_lost(path):
    table, state = after(chain(), branch=[2], path=path)
    assert (table.status[0], table.islands[0], table.worst_bus[0, 0]) == ("infeasible", 1, 4)
    assert table.lost_load_mw[0] == 50 and table.violation_cost[0] == pytest.approx(50**2 + 10**2, abs=0.1)
    assert state.bus.vm_pu[3] == 0 and state.gen.p_mw.sum() == pytest.approx(100, abs=1e-3)


def test_each_part_of_a_split_grid_is_solved():
    table, state = after(chain(), branch=[1], threshold_mva=0.1)
    assert (table.islands[0], table.lost_load_mw[0]) == (2, pytest.approx(10, abs=1e-3))
    assert state.gen.p_mw[:2].sum() == pytest.approx(100, abs=1e-3) and state.gen.p_mw[2] == pytest.approx(40)
    assert state.bus.shortfall_mw == pytest.approx([0, 0, 5, 5], abs=0.02)


def test_a_unit_that_is_cut_off_stops_and_loses_no_load():
    table, state = after(chain(p_max_mw=(200, 200, 40)), branch=[0])
    assert (table.status[0], table.lost_load_mw[0]) == ("optimal", 0)
    assert table.lost_generation_mw[0] == pytest.approx(90, abs=1e-2) and state.gen.p_mw[0] == 0


def test_a_removed_load_is_not_lost_but_that_of_a_removed_bus_is():
    assert after(chain(), load=[1])[0].lost_load_mw[0] == 0
    assert after(chain(), bus=[3])[0].lost_load_mw[0] == 50


def test_a_blackout():
    table, state = after(chain(), gen=[0, 1, 2])
    assert (table.status[0], table.islands[0], table.lost_load_mw[0]) == ("infeasible", 0, 150)
    assert not state.bus.vm_pu.any()


def test_a_dc_line_keeps_its_transfer_or_goes_out():
    line = DcLines(
        from_bus=1, to_bus=4, p_min_mw=30, p_max_mw=30, loss_mw=1, q_to_min_mvar=-20, q_to_max_mvar=20
    )
    table, state = after(chain(dc_line=line), branch=[2])
    assert table.lost_load_mw[0] == pytest.approx(21, abs=1e-3) and state.dc_line.p_to_mw[0] == pytest.approx(
        29
    )
    table, state = after(chain(dc_line=line), dc_line=[0])
    assert table.status[0] == "optimal" and state.gen.p_mw.sum() == pytest.approx(150, abs=1e-3)


def test_the_reactive_range_follows_the_capability_curve():
    curve = {"pc2_mw": 100, "qc1_min_mvar": -50, "qc2_min_mvar": -50, "qc1_max_mvar": 50, "qc2_max_mvar": 0}
    base = gridstep.solve(chain(gen=chain().gen.replace(**curve)))
    held = BaseCase(base.case, base, False)
    p_mw = Aftermath(held, Outage("", gen=[2])).p_mw
    assert held.q_limits(p_mw)[1] == pytest.approx(50 - p_mw / 2)


def test_a_base_case_that_sheds_load_or_is_a_power_flow(demo):
    table, _ = after(chain(p_max_mw=(60, 40, 20)), load=[0], shed_price=1000)
    assert table.status[0] == "optimal"
    flow = gridstep.power_flow(demo.case)
    assert "failed" not in gridstep.contingencies(demo.case, base=flow, path="one-shot").contingency.status


def test_an_infeasible_base_case_studies_nothing():
    study = gridstep.contingencies(chain(p_max_mw=(10, 10, 10)))
    assert study.status == "infeasible" and set(study.contingency.status) == {"stopped"}


def test_a_stopped_study_goes_on_from_its_checkpoint(demo, sweep, tmp_path):
    same = {"base": demo, "threads": 1, "checkpoint": tmp_path / "journal"}
    stopped = gridstep.contingencies(demo.case, progress=lambda done, _: done >= 8, **same)
    reached = np.count_nonzero(stopped.contingency.status != "stopped")
    assert stopped.status == "stopped" and 8 <= reached < len(sweep.contingency)
    reports = []
    with ThreadPoolExecutor(2) as pool:
        resumed = gridstep.contingencies(
            demo.case, progress=lambda *at: reports.append(at), executor=pool, **same
        )
    assert reports[0] == (reached, len(sweep.contingency))
    np.testing.assert_equal(resumed.contingency.columns(), sweep.contingency.columns())
    with pytest.raises(gridstep.FileError, match="another job"):
        gridstep.contingencies(demo.case, q_weight=2, **same)


def test_dask_gives_the_same_table(demo, sweep):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs=quiet, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        study = gridstep.contingencies(demo.case, base=demo, executor=client)
    np.testing.assert_equal(study.contingency.columns(), sweep.contingency.columns())


def test_the_list_reports_what_it_cannot_use():
    listed = [Outage("a", gen=[1]), Outage("a", gen=2), Outage("far", branch=[3]), Outage("empty")]
    study = gridstep.contingencies(chain(), listed)
    assert sorted(study.contingency.label) == ["a", "a (2)", "empty"] and list(study.skipped.label) == ["far"]
    assert all(word in " ".join(study.warnings) for word in ("Skipped far", "a (2)", "empty"))
    assert gridstep.contingencies(chain(), listed[2:3]).status == "failed"
    assert len(gridstep.contingencies(chain(), []).contingency) == 0


@pytest.mark.parametrize(
    "keywords",
    [
        {"path": "shortest"},
        {"path_steps": 0},
        {"p_weight": [1, 2]},
        {"q_weight": np.nan},
        {"threshold_mva": -1},
        {"overload_price": 5},
        {"state": "nothing"},
        {"outages": [3]},
    ],
)
def test_bad_keywords_are_refused_by_name(keywords):
    with pytest.raises(OptionError, match=next(iter(keywords))):
        gridstep.contingencies(chain(), **keywords)


def test_the_base_must_solve_the_case(demo):
    with pytest.raises(OptionError, match="not a solution"):
        gridstep.contingencies(demo.case.scale_loads(1.01), base=demo)


def test_the_command(tmp_path, capsys):
    listed = tmp_path / "two.con"
    listed.write_text("CONTINGENCY =A\nOPEN LINE FROM 205 TO 206\nEND\nCONTINGENCY B\nOPEN BUS 9\nEND\nEND\n")
    outputs = [f"--out={tmp_path / name}" for name in ("r.json", "r.csv", "r.h5", "r.raw")]
    state = ["--state", "=A", "--state-out", str(tmp_path / "state.json")]
    assert main(["contingencies", "example:demo", "--outages", str(listed), *outputs, *state]) == 0
    said = capsys.readouterr()
    assert "Worst outages (1)" in said.out and "Skipped B (line 5)" in said.err
    table = json.loads((tmp_path / "r.json").read_text())["contingency"]
    assert (table["label"], table["status"]) == (["=A"], ["infeasible"]) and table["violation_cost"][0] > 1
    assert (tmp_path / "r.csv").read_text().splitlines()[1].startswith("'=A,infeasible,")
    assert table["worst_mvar"][0][0] in gridstep.read_result(tmp_path / "state.json").bus.shortfall_mvar
    for name in "r.json", "r.h5":
        assert main(["check", "example:demo", str(tmp_path / name)]) == 0


def test_the_command_does_not_write_over_its_list(tmp_path, capsys):
    (listed := tmp_path / "contab.m").write_text("function t = contab\nt = [1 0 3 1 11 1 0];")
    assert main(["contingencies", "example:demo", "--outages", str(listed), "--out", str(listed)]) == 2
    assert "an input of the run" in capsys.readouterr().err


def test_every_outage_of_the_example_is_solved_with_the_defaults(capsys):
    assert main(["contingencies", "example:demo"]) == 0
    assert "failed" not in capsys.readouterr().out


@pytest.mark.parametrize("x_pu", [1e-3, 1e-4, 1e-5])
def test_a_voltage_limit_holds_beside_a_very_short_line(x_pu):
    """The held bus 1 is at bus 2's lower limit, so bus 2's MVAr go missing once its unit is out."""
    case = Case(
        bus=Buses(id=[1, 2], kind=[3, 2], vm_min_pu=1.0, vm_max_pu=[1.0, 1.1]),
        gen=Generators(bus=[1, 2], p_max_mw=[100, 0], cost=[[0, 1], [0, 1]]),
        load=Loads(bus=2, p_mw=10, q_mvar=80),
        branch=Branches(from_bus=1, to_bus=2, x_pu=x_pu),
    )
    table, _ = after(case, gen=[1])
    assert table.violation_cost[0] == pytest.approx(80**2, rel=1e-3)
