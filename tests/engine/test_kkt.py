"""Residuals, derivatives, inertia and the condensed step, against the dense model's finite differences."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from dense_model import DenseModel, differences
from numpy.testing import assert_allclose
from seeded_grids import every_device

from gridstep.engine.inertia import factor_convex
from gridstep.engine.network import Network
from gridstep.engine.opf import opf_problem
from gridstep.engine.problem import copy_of
from gridstep.engine.run import Run
from gridstep.engine.sources import CURRENT
from gridstep.engine.team import Team
from gridstep.kernels import barrier, stamps
from gridstep.model.options import Options

FORMS = {
    "cost": {},
    "losses": {"objective": "losses", "flow_limit": "mva"},
    "shedding": {"shed_price": 60, "flow_limit": "current", "controls": "fixed"},
    "soft": {"soft_voltage_price": 400, "soft_flow_price": 1},
    "elastic": {"fixed_dispatch": True},
    "currents": {},
}
each_form = pytest.mark.parametrize("form", FORMS)


def random_point(problem, random):
    """Far from feasible and far from optimal, so that no term vanishes."""
    s, point, on = problem.structure, problem.structure.new_point(), problem.active_rows
    point.bus[:] = random.normal(0, [0.08, 0.04, 1, 1], point.bus.shape)
    point.private[:] = random.uniform(-0.2, 0.6, len(point.private))
    point.private[s.groups["setting"].variables] /= 8
    fixed = np.concatenate([point.bus[:, 1], point.private])
    fixed[problem.fixed] = problem.lower[problem.fixed]
    point.bus[:, 1], point.private[:] = np.split(fixed, [len(point.bus)])
    point.slack[on], point.multiplier[on] = random.uniform(0.05, 1, (2, on.sum()))
    return point


@cache
def sample(form):
    """A problem, a point, and the dense model's derivatives there."""
    seed = list(FORMS).index(form)
    case, run = every_device(seed), Run(Options(**{"controls": "continuous"} | FORMS[form]), Team(1))
    problem = opf_problem(Network(case), run.options, run.workspace, elastic=form == "elastic")
    if form == "currents":
        problem = problem.replace(exponent=np.full_like(problem.exponent, CURRENT))
    if form == "elastic":  # prices near 1, as finite differences of 1e7 keep few digits
        problem = problem.replace(cost=problem.cost / 500, soft_price=np.minimum(problem.soft_price, 3.0))
    point, model = random_point(problem, np.random.default_rng(seed)), DenseModel(case, run.options, problem)
    model.meet_excess(point)
    run.kkt(problem).evaluate(point)  # it moves slacks to their rows' margins
    x, gradient = model.x_of(point), differences(model.lagrangian(point), model.size)
    return SimpleNamespace(
        problem=problem,
        point=point,
        model=model,
        x=x,
        gradient=gradient(x),
        hessian=differences(gradient, model.size)(x),
        by_balance=differences(model.balance, model.size)(x),
        by_rows=differences(model.rows, model.size)(x),
    )


def evaluated(at, linear_solver="block"):
    kkt = Run(Options(linear_solver=linear_solver), Team(1)).kkt(at.problem)
    return kkt, kkt.evaluate(copy_of(at.point))


def full_matrix(at, damping, gives):
    """In (dx, dlambda, dz, ds), nothing eliminated, with the small constants that the stamps declare."""
    model, s, n = at.model, at.problem.structure, at.model.buses
    diagonal = np.zeros(model.size)
    diagonal[:n] = stamps.ANCHOR * at.problem.anchor + stamps.ANGLE_DAMPING * damping[:n]
    diagonal[n : n + len(damping)] = damping
    diagonal[2 * n : n + s.privates.stop] += stamps.LEAST_PIVOT
    free, rows = model.free(), len(model.on)
    g, h, zero = at.by_balance[:, free], at.by_rows[:, free], np.zeros((2 * n, rows))
    slack, z = at.point.slack[model.on], at.point.multiplier[model.on]
    return np.block(
        [
            [(at.hessian + np.diag(diagonal))[np.ix_(free, free)], g.T, h.T, 0 * h.T],
            [g, -stamps.SOFTNESS * np.eye(2 * n), zero, zero],
            [h, zero.T, -barrier.YIELD * np.diag(gives), np.eye(rows)],
            [0 * h, zero.T, np.eye(rows), np.diag(z / slack)],
        ]
    )


def full_step(at, damping, gives, target, room=0.0):
    model, (slack, z) = at.model, (column[at.model.on] for column in at.point[2:])
    rows = model.rows(at.x) + slack - room * gives
    residual = np.concatenate([at.gradient[model.free()], model.balance(at.x), rows, z - target / slack])
    return np.linalg.solve(full_matrix(at, damping, gives), -residual)


def flattened(at, step):
    x, on = at.model.x_of(step), at.model.on
    assert not x[~at.model.free()].any(), "a fixed variable moves"
    return np.concatenate(
        [x[at.model.free()], step.bus[:, 2:].T.ravel(), step.multiplier[on], step.slack[on]]
    )


def assert_same_step(found, expected):
    assert_allclose(found, expected, rtol=0, atol=2e-6 * np.abs(expected).max())


def test_the_forms_hold_every_kind_of_variable_and_row():
    groups = {name for form in FORMS for name, own in sample(form).model.s.groups.items() if len(own.row)}
    dc = {"dc", "dc_loss", "dc_q_from", "dc_q_to"}
    assert groups >= {"p", "q", "q_ceiling", "q_floor", "shunt", "shed", "slack", "setting", *dc}
    cost, soft = sample("cost").problem, sample("soft").problem
    assert cost.fixed.min() < len(cost.load) < cost.fixed.max() and len(soft.structure.soft_rows)


@each_form
def test_values_and_first_derivatives(form):
    at = sample(form)
    (kkt, measures), n = evaluated(at), at.model.buses
    values = kkt.values
    assert measures.objective == pytest.approx(at.model.objective(at.x), rel=1e-12)
    assert_allclose(values.residual[:, 2:].T.ravel(), at.model.balance(at.x), atol=1e-12)
    assert_allclose(values.row[at.model.on], at.model.rows(at.x), atol=1e-12)
    gradient = np.concatenate([*values.residual.T[:2], values.gradient])
    assert_allclose(gradient, at.gradient[: len(gradient)], atol=1e-7)
    errors = [np.abs(at.model.balance(at.x)), np.abs(at.model.rows(at.x) + at.point.slack[at.model.on])]
    assert measures.violation == pytest.approx(np.concatenate(errors).max())
    assert measures.total_violation == pytest.approx(np.concatenate(errors).sum())
    assert measures.gap == pytest.approx(at.point.slack @ at.point.multiplier)
    assert measures.highest_price == np.abs(at.point.bus[:n, 2:]).max()


@each_form
def test_the_stamped_matrix_is_the_schur_complement_of_the_full_one(form):
    at, n = sample(form), sample(form).model.buses
    kkt, _ = evaluated(at)
    damping = np.random.default_rng(1).uniform(0, 1, at.model.s.privates.stop)
    kkt.factor(damping)
    blocks, stamped = kkt.matrix.blocks.reshape(-1, 4, 4), np.zeros((n, 4, n, 4))
    columns = np.repeat(np.arange(n), np.diff(kkt.matrix.start))
    for block, i, j in zip(blocks, [*range(n), *kkt.matrix.rows], [*range(n), *columns], strict=True):
        stamped[j, :, i], stamped[i, :, j] = block, block.T
    free = at.model.free()
    stamped = stamped.transpose(1, 0, 3, 2).reshape(4 * n, 4 * n)
    moving = np.concatenate([free[: 2 * n], np.ones(2 * n, bool)])

    full = full_matrix(at, damping, kkt.rows.gives[at.model.on])
    kept = np.r_[: free[: 2 * n].sum(), free.sum() : free.sum() + 2 * n]
    gone = np.setdiff1d(np.arange(len(full)), kept)
    eliminated = np.linalg.solve(full[np.ix_(gone, gone)], full[np.ix_(gone, kept)])
    expected = full[np.ix_(kept, kept)] - full[np.ix_(kept, gone)] @ eliminated
    assert_allclose(stamped[np.ix_(moving, moving)], expected, rtol=1e-6, atol=1e-5)


@each_form
@pytest.mark.parametrize("linear_solver", ["block", "cholmod", "superlu"])
def test_the_condensed_step_is_that_of_the_full_system(form, linear_solver):
    if linear_solver == "cholmod":
        pytest.importorskip("sksparse")
    at = sample(form)
    (kkt, _), on = evaluated(at, linear_solver), at.model.on
    damping, gives = np.zeros(at.model.s.privates.stop), kkt.rows.gives[on]
    product = (at.point.slack * at.point.multiplier)[on]
    kkt.factor(damping)

    kkt.solve(None, accuracy=1e-10)
    assert_same_step(flattened(at, kkt.step), full_step(at, damping, gives, product))

    reach = kkt.solve(0.0, accuracy=1e-10)
    predictor = full_step(at, damping, gives, 0.0)
    assert_same_step(flattened(at, kkt.step), predictor)
    dz, ds = predictor[-2 * len(on) :].reshape(2, -1)
    falls = (-ds / at.point.slack[on]).max(), (-dz / at.point.multiplier[on]).max()
    assert reach[:2] == pytest.approx(1 / np.array(falls), rel=1e-4)

    kkt.solve(0.1, second_order=0.01, room=0.02, accuracy=1e-10)
    size = np.maximum(product, 0.1)
    target = 0.1 + np.clip(-0.01 * ds * dz, -size, 8 * size)
    assert_same_step(flattened(at, kkt.step), full_step(at, damping, gives, target, room=0.02))


@each_form
@pytest.mark.parametrize("weight", [0.0, 3.0, 300.0, -40.0])
def test_the_surplus_of_negative_pivots_is_that_of_the_eigenvalues(form, weight):
    at = sample(form)
    kkt, damping = evaluated(at)[0], np.full(at.model.s.privates.stop, weight)
    full = full_matrix(at, damping, kkt.rows.gives[at.model.on])
    scale = np.maximum(np.abs(full.diagonal()), 1) ** -0.5  # keeps the inertia, and tames the anchors
    negative = np.count_nonzero(np.linalg.eigvalsh(full * np.outer(scale, scale)) < 0)
    assert kkt.factor(damping)[0] == negative - 2 * at.model.buses - len(at.model.on)


@each_form
def test_inertia_correction_ends_with_the_inertia_of_a_minimum(form):
    at = sample(form)
    kkt, point = evaluated(at)[0], copy_of(at.point)
    point.bus[:, 2:] *= 1000  # large prices of either sign bend the Lagrangian
    measures = kkt.evaluate(point)
    assert kkt.factor(np.zeros(at.model.s.privates.stop))[0] > 0
    surpluses, factor = [], kkt.factor
    kkt.factor = lambda *arguments: surpluses.append(found := factor(*arguments)) or found
    factor_convex(kkt, measures)
    assert surpluses[-1][0] == 0


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("part", range(4))
def test_a_nan_anywhere_in_the_point_is_never_taken_for_convergence(part):
    at = sample("cost")
    kkt = evaluated(at)[0]
    used = np.ones(at.point.bus.shape, bool)
    used[:, 0] = at.model.s.live  # an internal bus's angle enters no equation
    for place in [np.flatnonzero(used), range(len(at.point.private)), at.model.on, at.model.on][part]:
        point = copy_of(at.point)
        point[part].flat[place] = np.nan
        measures = kkt.evaluate(point)
        assert np.isnan(measures.violation + measures.stationarity), place
