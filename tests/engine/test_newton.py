"""The Newton loop, whatever the scale of the objective; and the arrays that a changed problem keeps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from seeded_grids import every_device, lattice

from gridstep.engine.network import Network
from gridstep.engine.newton import Goal, newton
from gridstep.engine.opf import opf_problem
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.engine.start import quiet_start
from gridstep.engine.team import Team
from gridstep.model.options import Options
from gridstep.studies.continuous import directly


def posed(case):
    run = Run(Options(controls="fixed"), Team(1))
    return run, opf_problem(Network(case), run.options, run.workspace)


@pytest.mark.parametrize("scale", [1.0, 1e-2, 1e-4])
def test_a_tiny_objective_is_minimised_as_well_as_a_typical_one(scale):
    pytest.importorskip("casadi")
    from bench import peer

    run, problem = posed(case := lattice(12))
    problem = problem.replace(cost=problem.cost * scale, price=problem.price / scale)
    outcome = newton(run, problem, quiet_start(run, problem), Goal(1e-6, patience=12))
    assert outcome.converged
    expected = peer.solve(case, controls="fixed", tol=1e-8).objective
    assert outcome.measures.objective * problem.price == pytest.approx(expected, rel=2e-6)


def derived(problem):
    return problem.admittance, problem.fixed, problem.active_rows


CHANGES = {
    "cost": lambda p: p.replace(cost=2 * p.cost),
    "rate": lambda p: p.replace(rate=np.full_like(p.rate, np.inf)),
    "lower": lambda p: p.replace(lower=p.upper),
    "upper": lambda p: p.replace(upper=np.full_like(p.upper, np.inf)),
    "branches": lambda p: p.replace(branches=p.branches._replace(series=2 * p.branches.series)),
    "two branches": lambda p: p.with_branches(np.array([0, 3]), p.branches.take(np.array([2, 1]))),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_problem_keeps_no_stale_array_and_leaves_the_first_alone(change):
    _, problem = posed(every_device())
    before = [array.copy() for array in derived(problem)]
    changed = CHANGES[change](problem)
    anew = Problem(**{name: getattr(changed, name) for name in Problem.__dataclass_fields__})
    for kept, expected in zip([*derived(changed), *derived(problem)], [*derived(anew), *before], strict=True):
        assert_array_equal(kept, expected)


def test_only_a_solve_that_ends_near_a_solution_gets_a_second_try():
    run, problem = posed(lattice(12))
    start = quiet_start(run, problem)
    whole = newton(run, problem, start, Goal(1e-6))
    nearly = directly(run, problem, start, Goal(1e-6, iterations=whole.iterations - 1))
    assert nearly.converged
    assert nearly.measures.objective == pytest.approx(whole.measures.objective, rel=2e-6)
    before = run.iterations
    assert not directly(run, problem, start, Goal(1e-6, iterations=2)).converged
    assert run.iterations == before + 2
