"""The power flow against PYPOWER, stored solutions and hand calculations."""

import json
import signal

import numpy as np
import pytest
from pytest import approx

import gridstep
from gridstep import Branches, Buses, BusKind, Case, DcLines, Generators, Loads
from gridstep.cli import main

REFERENCE, GENERATOR, LOAD = BusKind.REFERENCE, BusKind.GENERATOR, BusKind.LOAD


def flow(case, **options):
    result = gridstep.power_flow(case, **options)
    assert (result.status, result.study) == ("converged", "power_flow"), result.message
    assert (check := gridstep.verify(result.case, result)).ok, str(check)
    return result


def two_buses(p_mw, **bus):
    """With x = 0.1 and no reactive load, V2 = cos(d) and P = 5 sin(2 d) pu: at most 500 MW."""
    return Case(
        bus=Buses(id=[1, 2], kind=[REFERENCE, LOAD], **bus),
        gen=Generators(bus=[1]),
        branch=Branches(from_bus=[1], to_bus=[2], x_pu=0.1),
        load=Loads(bus=[2], p_mw=p_mw),
    )


def chain(**gen):
    """A slack, a load and two plants, one of them with two units."""
    units = {"p_mw": [0, 20, 10, 30], "vm_set_pu": [1.0, 1.04, 1.04, 1.02]} | gen
    return Case(
        bus=Buses(id=[1, 2, 3, 4], kind=[REFERENCE, LOAD, GENERATOR, GENERATOR]),
        gen=Generators(bus=[1, 3, 3, 4], id=["1", "1", "2", "1"], **units),
        branch=Branches(from_bus=[1, 2, 2], to_bus=[2, 3, 4], r_pu=0.01, x_pu=0.1),
        load=Loads(bus=[2], p_mw=100, q_mvar=60),
    )


def pypower_flow(ppc):
    api = pytest.importorskip("pypower.api")
    solved, success = api.runpf(ppc, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert success
    return solved


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case57", "case118", "case300"])
def test_it_agrees_with_pypower(name):
    ppc = getattr(pytest.importorskip("pypower.api"), name)()
    ppc["gen"] = ppc["gen"].astype(float)
    result, theirs = flow(gridstep.read(ppc), tol=1e-9), pypower_flow(ppc)
    assert result.bus.vm_pu == approx(theirs["bus"][:, 7], abs=1e-8)
    assert result.bus.va_deg == approx(theirs["bus"][:, 8], abs=1e-6)
    assert result.gen.p_mw == approx(theirs["gen"][:, 1], abs=1e-5)
    assert result.gen.q_mvar == approx(theirs["gen"][:, 2], abs=1e-5)
    assert result.branch.q_to_mvar == approx(theirs["branch"][:, 16], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "pu"),
    [
        ("t_psse_case2.raw", 1e-5),
        ("t_psse_case3.raw", 5e-4),  # 4 pu flows through a line of 1e-4 pu, whose ends PSS/E merges
        ("TVC_System_motor.raw", 1e-5),
        ("240busWECC_2018_PSS32_fixed_shunts.raw", 1e-5),
        ("IEEE_14_bus_whitespaceAsDelimiter.raw", 1e-5),
        ("IEEE_14_isolated_buses.raw", 1e-5),
        ("twoTerminalDc.raw", 1e-5),
        ("pm_case3.raw", 1e-5),
        ("ieee9_v34.raw", 5e-5),
        ("IEEE_14_bus_completed_rev35.raw", 1e-5),
    ],
)
def test_a_solved_file_gives_back_its_voltages(shared, name, pu):
    case = gridstep.read(shared / "cases/public" / name)
    bus, on = flow(case).bus, case.bus.in_service
    assert bus.vm_pu[on] == approx(case.bus.vm_pu[on], abs=pu)
    assert np.radians(bus.va_deg[on]) == approx(np.radians(case.bus.va_deg[on]), abs=2 * pu)


@pytest.mark.parametrize(
    "start", [{}, {"vm_pu": [1, 0]}, {"vm_pu": [1, 0.2], "va_deg": [0, -80]}, {"va_deg": [0, 170]}]
)
def test_two_buses_reach_the_upper_solution_from_any_stored_state(start):
    result = flow(two_buses(250, **start))
    assert (result.bus.vm_pu[1], result.bus.va_deg[1]) == approx((np.cos(np.radians(15)), -15), abs=1e-5)


def test_a_load_beyond_the_nose_is_not_called_converged():
    assert flow(two_buses(499)).bus.vm_pu[1] == approx(np.cos(np.arcsin(0.998) / 2), abs=1e-4)
    result = gridstep.power_flow(two_buses(520))
    assert (result.status, "tx-stepping" in result.history.stage) == ("failed", True)
    assert "bus 2" in result.message
    assert not gridstep.verify(result.case, result).ok


def test_tx_stepping_takes_over_when_newton_fails(monkeypatch):
    def useless_start(run, problem):
        point = problem.structure.new_point()
        point.bus[:, 1] = 20.0
        return point

    case = chain()
    case = case.replace(branch=case.branch.replace(shift_deg=[150, 0, -30], ratio=[1, 1.05, 1]))
    direct = flow(case)
    monkeypatch.setattr("gridstep.studies.power_flow.quiet_start", useless_start)
    stepped = flow(case)
    assert (direct.history.stage[-1], stepped.history.stage[-1]) == ("direct", "tx-stepping")
    assert stepped.bus.vm_pu == approx(direct.bus.vm_pu, abs=1e-6)
    assert stepped.bus.va_deg == approx(direct.bus.va_deg, abs=1e-4)


def test_limits_and_costs_play_no_part():
    case = two_buses(250, vm_min_pu=0.99)
    case = case.replace(
        gen=case.gen.replace(p_max_mw=10, cost=[[0, 5]]), branch=case.branch.replace(rate_mva=125)
    )
    result = flow(case)
    assert (result.gen.p_mw[0], result.objective) == approx((250, 1250))
    assert result.branch.loading_percent[0] == approx(200 / np.cos(np.radians(15)))
    assert not result.bus.lmp_p.any()


def test_a_large_shift_from_a_flat_file():
    case = two_buses(250)
    assert flow(case.replace(branch=case.branch.replace(shift_deg=150))).bus.va_deg[1] == approx(-165)


def test_units_on_one_bus_share_q_by_their_ranges():
    result = flow(chain(q_min_mvar=[-99, -10, -50, -99], q_max_mvar=[99, 30, 150, 99]))
    q = result.gen.q_mvar
    assert (q[1] + 10) / 40 == approx((q[2] + 50) / 200)
    assert result.gen.p_mw[1:] == approx([20, 10, 30])
    assert flow(chain()).gen.q_mvar[1:3] == approx([q[1:3].sum() / 2] * 2, abs=1e-3)


@pytest.mark.parametrize("regulated", [[0, 2, 2, 0], [0, 2, 2, 2]])
def test_remote_regulation(regulated):
    vm = flow(chain(regulated_bus=regulated, vm_set_pu=[1.0, 1.02, 1.02, 1.02])).bus.vm_pu
    assert (vm[1], vm[2] > 1.03) == (approx(1.02), True)


def test_a_plant_at_its_q_limit_becomes_a_load_bus():
    case = chain(q_max_mvar=[-99, 10, 5, 999])
    assert "buses 1, 3 are beyond a Q limit" in flow(case).warnings[0]
    result = flow(case, q_limits=True)
    by_hand = case.replace(
        bus=case.bus.replace(kind=[REFERENCE, LOAD, LOAD, GENERATOR]),
        gen=case.gen.replace(q_mvar=[0, 10, 5, 0]),
    )
    assert result.gen.q_mvar[1:3] == approx([10, 5])
    assert result.bus.vm_pu == approx(flow(by_hand).bus.vm_pu, abs=1e-6)
    assert "bus 3 are at a Q limit" in result.warnings[0]


def test_a_plant_leaves_a_limit_that_another_drove_it_to():
    case = chain(vm_set_pu=[1, 1.15, 1.15, 1.0], q_max_mvar=[999, 10, 5, 999], q_min_mvar=[-999, 0, 0, -5])
    assert flow(case).gen.q_mvar[3] < -5
    result = flow(case, q_limits=True)
    assert (result.bus.vm_pu[3], result.gen.q_mvar[3] > 0) == (approx(1.0), True)


def islands(**parts):
    return Case(
        bus=Buses(id=[1, 2, 3, 4], kind=[REFERENCE, LOAD, GENERATOR, LOAD], va_deg=[10, 0, 0, 0]),
        branch=Branches(from_bus=[1, 3], to_bus=[2, 4], x_pu=0.1),
        load=Loads(bus=[2, 4], p_mw=250),
        **parts,
    )


def test_each_island_has_its_own_slack():
    result = flow(islands(gen=Generators(bus=[1, 3])))
    assert result.bus.va_deg == approx([10, -5, 0, -15], abs=1e-4)
    assert "balanced at bus 3" in result.warnings[0]


def test_an_island_fed_by_a_dc_line_draws_what_it_needs():
    line = DcLines(from_bus=[1], to_bus=[3], p_mw=10, loss_mw=2, loss_fraction=0.1)
    result = flow(islands(gen=Generators(bus=[1]), dc_line=line))
    assert (result.dc_line.p_from_mw[0], result.gen.p_mw[0]) == approx((280, 530))


def test_load_without_a_source_is_unserved():
    result = gridstep.power_flow(islands(gen=Generators(bus=[1])))
    assert (result.status, result.bus.shortfall_mw[3], result.bus.vm_pu[3]) == ("infeasible", 250, 0)
    assert result.bus.va_deg[1] == approx(-5, abs=1e-4)


def test_two_references_in_one_island_keep_their_angles():
    case = two_buses(0, va_deg=[0, -30])
    case = case.replace(bus=case.bus.replace(kind=REFERENCE), gen=Generators(bus=[1, 2]))
    assert flow(case).gen.p_mw == approx([500, -500], abs=1e-2)


def test_a_run_can_be_stopped():
    assert gridstep.power_flow(two_buses(499), max_iterations=1).status == "stopped"


@pytest.mark.parametrize(
    "options", [{"controls": "discrete"}, {"q_limits": "no"}, {"all_solutions": True, "q_limits": True}]
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(gridstep.OptionError):
        gridstep.power_flow(two_buses(1), **options)


def test_a_set_point_of_zero_is_refused():
    with pytest.raises(gridstep.CaseError, match="bus 4"):
        gridstep.power_flow(chain(vm_set_pu=[1, 1, 1, 0]))


def test_all_solutions_of_two_buses():
    solutions = gridstep.power_flow(two_buses(250), all_solutions=True).solutions
    assert [bus.va_deg[1] for bus in solutions] == approx([-15, -75])


def test_the_command(tmp_path, capsys):
    assert main(["pf", "example:demo", "--q-limits", "--out", str(tmp_path / "flow.json")]) == 0
    assert "converged" in capsys.readouterr().out
    assert json.loads((tmp_path / "flow.json").read_text())["status"] == "converged"


def test_the_command_lists_all_solutions(tmp_path, capsys):
    flow(two_buses(250)).write(tmp_path / "two.m")
    assert main(["pf", str(tmp_path / "two.m"), "--all-solutions", "--out", str(tmp_path / "all.json")]) == 0
    assert "lowest 0.2588 pu at bus 2" in capsys.readouterr().out
    assert len(json.loads((tmp_path / "all.json").read_text())["solutions"]) == 2


@pytest.mark.parametrize("answer", [lambda: np.True_, lambda: signal.raise_signal(signal.SIGINT)])
def test_a_callback_or_ctrl_c_stops_it_as_they_stop_a_solve(answer):
    result = gridstep.power_flow("example:demo", progress=lambda _: answer())
    assert (result.status, result.iterations) == ("stopped", 1)
