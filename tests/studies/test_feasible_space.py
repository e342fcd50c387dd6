import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import brentq
from tiny_grids import changed, feeder, meshed, source_voltage, two_bus

import gridstep
from gridstep.cli import main
from gridstep.model.options import Options
from gridstep.studies import space as study
from gridstep.studies.polynomial.quadratic import QuadraticNetwork
from gridstep.studies.space import components
from gridstep.studies.space.controls import Controls

pytest.importorskip("clarabel")

COARSE = {"step_mw": 15, "step_pu": 0.0125}


def rows(space):
    return {tuple(row) for row in np.hstack([space.point.p_mw, space.point.vm_pu]).round(5).tolist()}


def test_two_buses_have_the_two_pieces_of_their_closed_form():
    space = gridstep.feasible_space(two_bus(), points=300)
    edge = brentq(lambda v: abs(source_voltage(v)[0]) - 0.95, 0.95, 1.0)  # where the low piece ends
    assert (space.status, space.components) == ("optimal", 2)
    assert space.optimum.objective == pytest.approx(
        [source_voltage(1.05)[1], source_voltage(edge)[1]], rel=1e-5
    )
    voltage, cost = source_voltage(space.point.vm_pu[:, 1])
    assert space.point.vm_pu[:, 0] == pytest.approx(abs(voltage))
    assert space.point.objective == pytest.approx(cost)
    assert (space.point.component == np.where(space.point.vm_pu[:, 1] > 1.01, 1, 2)).all()


@pytest.mark.parametrize("order", [1, 2])
def test_screening_removes_no_feasible_point(order):
    case = changed(feeder(), "branch", rate_mva=90, angle_min_deg=-20, angle_max_deg=5)
    whole, screened = (gridstep.feasible_space(case, order=k, **COARSE) for k in (0, order))
    assert len(whole.point) > 20
    assert rows(screened) == rows(whole)
    assert (
        screened.region.after_pruning.sum()
        < screened.region.after_tightening.sum()
        < whole.region.after_pruning[0]
    )


def test_wb5_has_its_components_and_optima_and_loses_no_point_to_screening(shared):
    case, steps = gridstep.read(shared / "cases/small/WB5.m"), {"step_mw": 5, "step_pu": 0.025}
    space = gridstep.feasible_space(case, **steps)
    assert space.components == 2
    assert space.optimum.objective == pytest.approx([946.58, 1082.33], abs=0.01)
    assert space.share_removed > 0.99
    whole = gridstep.feasible_space(case, order=0, within_mw={1: (150, 400), 5: (0, 300)}, **steps)
    assert rows(space) == rows(whole)


def test_every_point_is_an_operating_point_with_units_in_merit_order():
    base = feeder()
    case = base.replace(
        gen=base.gen.extend(gridstep.Generators(bus=[30], id="2", p_max_mw=40, cost=[[0, 14, 0.1]]))
    )
    space = gridstep.feasible_space(case, points=60, order=1)
    assert space.optimum.objective == pytest.approx([gridstep.solve(case).objective], rel=1e-6)
    for row in 0, len(space.point) // 2, -1:
        p, vm = space.point.p_mw[row], space.point.vm_pu[row]
        flow = gridstep.power_flow(changed(case, "gen", p_mw=p, vm_set_pu=vm[[0, 2, 2]]))
        assert flow.bus.va_deg == pytest.approx(space.point.va_deg[row], abs=1e-4)
        assert flow.gen.q_mvar[0] == pytest.approx(space.point.q_mvar[row, 0], abs=1e-3)
    p = space.point.p_mw[(space.point.p_mw[:, 2] > 1) & (space.point.p_mw[:, 2] < 39)]
    assert len(p)
    assert 12 + 0.1 * p[:, 1] == pytest.approx(14 + 0.2 * p[:, 2], abs=0.02)  # equal marginal costs


def test_few_chains_are_tried_across_a_gap_however_many_pieces_the_neighbours_leave(monkeypatch):
    clumps = np.concatenate([np.linspace(0.95, 0.955, 15), np.linspace(1.04, 1.05, 15)])
    v_load = np.add.outer(clumps, 1e-7 * np.arange(-9, 0)).ravel().clip(0.95)
    v_source = source_voltage(v_load)[0]
    voltages = np.column_stack([abs(v_source), v_load * abs(v_source) / v_source])
    controls = Controls(QuadraticNetwork.of(two_bus(), Options()))
    voltages = voltages[abs(controls.excess(voltages)).max(axis=1) < 1e-9]
    calls, chained = [], components.chained
    monkeypatch.setattr(components, "chained", lambda *args: calls.append(1) or chained(*args))
    labels = components.label_components(controls, voltages)
    assert (labels == (abs(voltages[:, 1]) > 1)).all()
    assert len(calls) < 40


def test_a_sub_region_is_mapped_alone():
    space = gridstep.feasible_space(
        feeder(), within_mw={30: (40, 50)}, within_pu={10: (1, 1)}, points=50, order=1
    )
    assert 40 - 1e-6 < space.point.p_mw[:, 1].min() < space.point.p_mw[:, 1].max() < 50 + 1e-6
    assert space.point.vm_pu[:, 0] == pytest.approx(1)
    assert (space.status, len(space.optimum)) == ("converged", 0)  # the case's optimum lies outside


def test_a_stopped_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    options = {"points": 600, "order": 1, "threads": 1}
    whole = gridstep.feasible_space(two_bus(), **options)
    options["checkpoint"] = tmp_path / "run.db"
    assert (
        gridstep.feasible_space(two_bus(), progress=lambda done, _: done >= 100, **options).status
        == "stopped"
    )
    monkeypatch.setattr(study, "make_plan", None)
    seen = []
    with ThreadPoolExecutor(2) as pool:
        again = gridstep.feasible_space(
            two_bus(), progress=lambda *step: seen.append(step), executor=pool, **options
        )
    assert 100 <= seen[0][0] < seen[-1][0] == seen[-1][1]
    assert rows(again) == rows(whole)


def test_only_a_proof_makes_a_space_infeasible():
    assert gridstep.feasible_space(two_bus(700, 0, 0, 0.1)).status == "infeasible"
    assert gridstep.feasible_space(two_bus(700, 0, 0, 0.1), order=0, points=20).status == "failed"
    assert gridstep.feasible_space(two_bus(), time_limit=1e-9).status == "stopped"


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        (meshed(0, 30), {}, r"too large.*10\^16 paths.*Use solve"),
        (feeder(), {"step_mw": 1e-3, "step_pu": 1e-6}, "too large.*hours.*larger steps"),
        (feeder(), {"max_points": 50}, "3 axes make 64 points"),
        (
            changed(feeder(), "branch", control=1, setting_min=0.9, setting_max=1.1),
            {},
            'branch 10-20.*"fixed"',
        ),
        (changed(feeder(), "gen", q_per_p=0.1), {}, "gen 1 at bus 10.*power factor"),
        (feeder(), {"within_mw": {20: (0, 1)}}, "a bus with a generator"),
        (feeder(), {"step_mw": -1}, "step_mw must be a number above 0"),
        (feeder(), {"shed_price": 1}, "no option shed_price"),
    ],
)
def test_what_cannot_be_mapped_is_refused(case, options, words):
    with pytest.raises(gridstep.GridstepError, match=words):
        gridstep.feasible_space(case, **options)


def test_the_command_writes_components_and_optima(tmp_path, capsys):
    gridstep.solve(two_bus()).write(tmp_path / "two.m")
    arguments = ["--points", "200", "--within-pu", "1=0.95:1", "--out", str(tmp_path / "s.json")]
    assert main(["space", str(tmp_path / "two.m"), *arguments]) == 0
    written = json.loads((tmp_path / "s.json").read_text())
    assert written["components"] == len(written["optimum"]["objective"]) == 2
    assert "Local optima (2)" in capsys.readouterr().out
