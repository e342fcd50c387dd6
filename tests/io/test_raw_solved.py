"""From a RAW file through a study and back to a RAW file."""

import numpy as np
import pytest
from pytest import approx
from raw_grids import everything, mismatch_mva, raw, read

import gridstep

COSTS = "bus,id,c1,c2\n1,1,20,0.05\n2,G1,15,0.1\n"


def assert_written_file_is_solved(result, path):
    result.write(path)
    again = gridstep.read(path)
    assert np.abs(mismatch_mva(again)).max() < 2e-4
    flow = gridstep.power_flow(again)
    assert flow.status == "converged"
    assert flow.bus.vm_pu == approx(result.bus.vm_pu, abs=1e-6)
    assert flow.gen.p_mw == approx(result.gen.p_mw, abs=1e-2)


@pytest.mark.parametrize("controls", ["fixed", "continuous"])
@pytest.mark.parametrize("version", [30, 35])
def test_a_written_optimum_is_a_solved_state(tmp_path, version, controls):
    result = gridstep.solve(read(tmp_path, everything(version), COSTS), controls=controls)
    assert result.status == "optimal"
    assert_written_file_is_solved(result, tmp_path / "solved.raw")


def test_converters_keep_their_power_through_a_written_file(tmp_path):
    text = everything(33).replace("0 / end of facts", "'S',4,0,1,0,0,1.0,25\n0")
    text = text.replace("0 / end of dc", "'L',1,1,20,100\n2,1,20,5,0,1,80\n7,1,20,5,0,1,80\n0")
    result = gridstep.power_flow(read(tmp_path, text))
    assert (result.status, result.bus.vm_pu[3]) == ("converged", approx(1.0))
    assert_written_file_is_solved(result, tmp_path / "solved.raw")


@pytest.mark.parametrize(("load_mw", "solved"), [(49, True), (80, False)])
def test_an_island_fed_only_by_a_dc_line(tmp_path, load_mw, solved):
    dc = ["'L',1,0,50,100", "2,1", "3,1"]
    branch = ["1,2,'1',0.01,0.1", "3,4,'1',0.01,0.1"]
    case = read(tmp_path, raw(branch=branch, load=[f"4,1,1,1,1,{load_mw}"], dc=dc))
    assert "DC1I" in case.warnings[1]
    for result in gridstep.power_flow(case), gridstep.solve(case):
        assert (result.status.solved, result.status == "infeasible") == (solved, not solved)
        assert result.bus.vm_pu[3] > 0.8


def test_a_unit_stored_at_its_q_limit_stays_there(tmp_path):
    case = read(tmp_path, everything(33).replace("50,5.0,90,-80,1.02", "50,5.0,5,-80,1.08"))
    gridstep.power_flow(case, q_limits=True).write(tmp_path / "solved.raw")
    again = gridstep.read(tmp_path / "solved.raw")
    flow = gridstep.power_flow(again)
    assert (again.gen.vm_set_pu[1], flow.gen.q_mvar[1], flow.iterations) == (1.08, approx(5), 0)


@pytest.mark.parametrize(("name", "cost"), [("CaseA", 558_484), ("CaseB", 126_310)])
def test_the_two_stage_cases_at_their_stored_settings(shared, tmp_path, name, cost):
    case = gridstep.read(shared / "cases/discrete" / name)
    result = gridstep.solve(case, controls="fixed")
    assert (result.status, result.objective * case.period_h) == ("optimal", approx(cost, abs=1))
    result.write(tmp_path / "solved.raw")
    assert gridstep.power_flow(gridstep.read(tmp_path / "solved.raw")).bus.vm_pu == approx(
        result.bus.vm_pu, abs=1e-6
    )
