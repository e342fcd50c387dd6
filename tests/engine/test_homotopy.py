"""The scheduler's strides, with a scripted corrector; and the two ends of IMB's path."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from seeded_grids import every_device

from gridstep.engine import homotopy
from gridstep.engine.imb import GAMMA, imb_problem
from gridstep.engine.network import Network
from gridstep.engine.newton import Goal, Outcome
from gridstep.engine.opf import opf_problem
from gridstep.engine.run import Run
from gridstep.engine.team import Team
from gridstep.kernels.circuit import Point
from gridstep.model.options import Options


def solution(nu):
    return Point(np.full((1, 4), nu), *np.zeros((3, 0)))


@pytest.fixture
def walked(monkeypatch):
    """Walk with `effort(from nu, to nu)` iterations, of 8 allowed. Returns each try and the outcome."""

    def walked(effort, **keywords):
        tries, run = [], Run(Options(), Team(1))

        def newton(run, nu, start, goal):
            iterations = effort(start.bus[0, 2], nu)  # multipliers are not predicted
            converged = iterations <= goal.iterations
            tries.append((nu, converged, start.bus[0]))
            return Outcome(solution(nu if converged else np.nan), None, converged, iterations)

        monkeypatch.setattr(homotopy, "newton", newton)
        outcome = homotopy.walk(run, lambda nu: nu, solution(1.0), Goal(1.0, iterations=8), **keywords)
        assert run.nu == 0 and not run.frames
        return tries, outcome

    return walked


@pytest.mark.parametrize(("iterations", "stops"), [(2, [0.9, 0.7, 0.3, 0]), (7, np.arange(9, -1, -1) / 10)])
def test_quick_corrections_lengthen_the_stride_and_slow_ones_keep_it(walked, iterations, stops):
    tries, outcome = walked(lambda *_: iterations, stride=0.1)
    assert_allclose([nu for nu, *_ in tries], stops, atol=1e-12)
    assert outcome.converged and tries[-1][0] == 0


def test_a_failure_goes_back_and_shortens_the_stride_until_the_hard_stretch_is_past(walked):
    tries, outcome = walked(lambda old, new: 9 if old > 0.5 and new < 0.6 and old - new > 0.03 else 1)
    assert outcome.converged and np.isfinite([start for *_, start in tries]).all()
    assert all(later[0] > failed[0] for failed, later in pairwise(tries) if not failed[1])
    strides = -np.diff([1, *(nu for nu, converged, _ in tries if converged)])
    assert strides.min() <= 0.03 and strides[-2] > 0.1


def test_voltages_are_predicted_along_the_path(walked):
    tries, _ = walked(lambda *_: 1, stride=0.1)
    assert_allclose([start[:2] for *_, start in tries[1:]], [[nu, nu] for nu, *_ in tries[1:]], atol=1e-12)


def test_a_path_that_ends_is_given_up_near_its_end(walked):
    tries, outcome = walked(lambda _, nu: 1 if nu > 0.4 else 9)
    assert not outcome.converged and len(tries) < 30
    assert min(nu for nu, converged, _ in tries if converged) < 0.4 + 3 * homotopy.SHORTEST_STRIDE


def test_fixed_strides_go_on_regardless(walked):
    tries, outcome = walked(lambda *_: 9, adaptive=False)
    assert [nu for nu, *_ in tries] == [0.75, 0.5, 0.25, 0] and not outcome.converged


def test_imb_runs_from_a_shorted_idle_grid_to_the_real_one():
    run = Run(Options(controls="continuous"), Team(1))
    real = opf_problem(Network(every_device()), run.options, run.workspace, elastic=True)
    idle, near = imb_problem(real, 1.0), imb_problem(real, 1e-9)
    assert_allclose(idle.branches.series, GAMMA * real.branches.series)
    kkt = run.kkt(idle)
    kkt.evaluate_circuit(real.structure.new_point())
    assert_allclose(kkt.values.residual[:, 2:], 0, atol=1e-12)  # a flat grid with every source at zero
    assert (kkt.values.row[idle.active_rows] <= 0).all()
    assert np.array_equal(idle.active_rows, real.active_rows)
    for name in "lower", "upper", "load", "shunt", "rate", "admittance", "cost":
        assert_allclose(getattr(near, name), getattr(real, name), rtol=1e-7, atol=1e-8)
