"""Linear limits on bus voltages, against the same limits stated in the engine's other ways."""

import numpy as np
import pytest

import gridstep
from gridstep.engine.network import Network
from gridstep.engine.newton import Goal, newton
from gridstep.engine.opf import opf_problem
from gridstep.engine.readings import LinearLimits
from gridstep.engine.run import Run
from gridstep.engine.start import quiet_start
from gridstep.engine.team import Team
from gridstep.model.options import Options


@pytest.fixture(scope="module")
def plain():
    return gridstep.solve("example:demo", controls="fixed")


def objective_within(case, linear):
    run = Run(Options(controls="fixed"), Team(1))
    problem = opf_problem(Network(case), run.options, run.workspace, linear=linear)
    outcome = newton(run, problem, quiet_start(run, problem), Goal(1e-7))
    assert outcome.converged
    return outcome.measures.objective * problem.price


def test_a_limit_on_an_angle_and_one_on_a_magnitude_agree_with_ipopt(plain):
    pytest.importorskip("casadi")
    from bench import peer

    case, branch = plain.case, plain.case.branch
    ends = case.bus_rows([branch.from_bus, branch.to_bus])
    across = plain.bus.va_deg[ends[0]] - plain.bus.va_deg[ends[1]]
    row, bus = np.abs(across * (branch.shift_deg == 0)).argmax(), plain.bus.vm_pu.argmax()
    most_deg, most_pu = 0.95 * abs(across[row]), plain.bus.vm_pu[bus] - 0.005
    linear = LinearLimits(
        limit=np.array([0, 0, 1]),
        bus=np.array([*ends[:, row], bus]),
        weight=np.array([[1.0, 0], [-1, 0], [0, 2]]),
        lower=np.array([-np.radians(most_deg), -1]),
        upper=np.array([np.radians(most_deg), 2 * np.log(most_pu)]),
        price=1e7,
    )
    on_branch, on_bus = np.arange(len(branch)) == row, np.arange(len(case.bus)) == bus
    stated = case.replace(
        branch=branch.replace(
            angle_min_deg=np.where(on_branch, -most_deg, branch.angle_min_deg),
            angle_max_deg=np.where(on_branch, most_deg, branch.angle_max_deg),
        ),
        bus=case.bus.replace(vm_max_pu=np.where(on_bus, most_pu, case.bus.vm_max_pu)),
    )
    expected = peer.solve(stated, controls="fixed")
    assert expected.solved and expected.objective > plain.objective + 1
    assert objective_within(case, linear) == pytest.approx(expected.objective, rel=1e-6)


def test_a_cheap_limit_is_passed_at_its_price(plain):
    v, price = np.log(plain.bus.vm_pu[0]), 0.5
    linear = LinearLimits(*map(np.array, ([0], [0], [[0.0, 1.0]], [v + 10], [v + 11])), price)
    assert objective_within(plain.case, linear) == pytest.approx(plain.objective + 10 * price, abs=0.05)
