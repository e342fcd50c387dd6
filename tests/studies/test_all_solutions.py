import numpy as np
import pytest
from scipy.optimize import root
from tiny_grids import changed, meshed, two_bus

import gridstep
from gridstep.kernels import tracking
from gridstep.model.check.physics import branch_power
from gridstep.studies.polynomial import continuation


def solutions(case, **options):
    answer = gridstep.power_flow(case, all_solutions=True, **options)
    return answer, np.array([bus.vm_pu * np.exp(1j * np.radians(bus.va_deg)) for bus in answer.solutions])


@pytest.mark.parametrize(("p", "q", "r", "x"), [(1, 0.3, 0.02, 0.1), (-2, 1, 0, 0.1), (1e-3, 0, 0.01, 0.05)])
def test_two_buses_give_their_closed_form(p, q, r, x):
    answer, found = solutions(two_bus(100 * p, 100 * q, r, x))
    squares = np.sort(np.roots([1, 2 * (p * r + q * x) - 1, (p * p + q * q) * (r * r + x * x)]))[::-1]
    assert answer.status == "converged"
    assert found[:, 1] == pytest.approx(squares + (r - 1j * x) * (p + 1j * q), abs=1e-9)


def test_the_two_solutions_meet_at_the_nose_and_are_gone_beyond_it():
    assert len(solutions(two_bus(499.99, 0, 0, 0.1))[1]) == 2
    assert solutions(two_bus(500, 0, 0, 0.1))[1][:, 1] == pytest.approx([0.5 - 0.5j], abs=1e-5)
    beyond, _ = solutions(two_bus(500.01, 0, 0, 0.1))
    assert (beyond.status, beyond.solutions, beyond.complex_solutions) == ("infeasible", [], 2)


def test_a_grid_without_load_has_one_solution():
    assert solutions(two_bus(0, 0))[1] == pytest.approx(np.ones((1, 2)))


def mismatch(x, case):
    """The power-flow equations on the check's own branch model, with bus 1 as the slack."""
    v, branch = np.append(case.gen.vm_set_pu[0], x[::2] + 1j * x[1::2]), case.branch
    ends = branch.from_bus - 1, branch.to_bus - 1
    power = np.zeros(len(v), complex)
    for end, flow in zip(
        ends, branch_power(case, v[ends[0]], v[ends[1]], branch.ratio, branch.shift_deg), strict=True
    ):
        np.add.at(power, end, flow)
    power[case.load.bus - 1] += (case.load.p_mw + 1j * case.load.q_mvar) / 100
    power[1] = power[1].real - case.gen.p_mw[1] / 100 + 1j * (abs(v[1]) ** 2 - case.gen.vm_set_pu[1] ** 2)
    power[-1] /= v[-1]  # no current enters the last bus
    return power[1:].view(float)


@pytest.mark.parametrize(("seed", "buses"), [(0, 4), (1, 4), (2, 5), (3, 5), (4, 6)])
def test_newton_from_many_starts_finds_none_that_the_tracker_missed(seed, buses):
    case, random = meshed(seed, buses), np.random.default_rng(seed)
    answer, found = solutions(case)
    tracked = np.ascontiguousarray(found[:, 1:]).view(float)
    assert answer.status == "converged"
    assert max(abs(mismatch(x, case)).max() for x in tracked) < 1e-8
    ends = [root(mismatch, random.uniform(-1, 1, 2 * buses - 2), (case,), tol=1e-12) for _ in range(80)]
    distances = np.array([abs(tracked - end.x).max(axis=1) for end in ends if abs(end.fun).max() < 1e-9])
    assert distances.min(axis=1).max() < 1e-6
    assert len(set(distances.argmin(axis=1))) >= 2


def test_the_first_solution_is_the_usual_one_with_remote_regulation_and_fixed_admittances():
    case = changed(meshed(5, 5), "gen", regulated_bus=[0, 3])
    case = changed(changed(case, "load", q_admittance_mvar=7), "bus", va_deg=12)
    case = case.replace(shunt=gridstep.Shunts(bus=[5], g_mw=2, b_mvar=9))
    usual, first = gridstep.power_flow(case).bus, solutions(case)[0].solutions[0]
    assert first.vm_pu == pytest.approx(usual.vm_pu, abs=1e-5)
    assert first.va_deg == pytest.approx(usual.va_deg, abs=1e-3)


def test_a_complete_graph_attains_the_bound_of_baillieul_and_byrnes():
    f, t = np.triu_indices(4, 1)
    case = meshed(0).replace(
        bus=gridstep.Buses(id=[1, 2, 3, 4], kind=[3, 1, 1, 1]),
        load=gridstep.Loads(bus=[2, 3, 4], p_mw=[30, 50, 20], q_mvar=[5, 11, -3]),
        branch=gridstep.Branches(
            from_bus=f + 1, to_bus=t + 1, r_pu=0.02, x_pu=[0.1, 0.17, 0.2, 0.13, 0.3, 0.23]
        ),
    )
    assert solutions(case)[0].complex_solutions == 20  # C(6, 3)


def sabotage(monkeypatch, damage, always):
    def track(terms, start, target, points, error):
        ends = tracking.track(terms, start, target, points, error)
        if always or error == continuation._ERRORS[0]:
            damage(points, ends)
        return ends

    monkeypatch.setattr(continuation, "track", track)


def fail(points, ends):
    ends[0] = tracking.FAILED


def cross(points, ends):
    regular = np.flatnonzero(ends == tracking.REGULAR)
    points[regular[0]] = points[regular[-1]]


@pytest.mark.parametrize("damage", [fail, cross])
def test_failed_and_crossed_paths_are_retried(monkeypatch, damage):
    _, expected = solutions(meshed(0))
    sabotage(monkeypatch, damage, always=False)
    answer, found = solutions(meshed(0))
    assert answer.retried_paths > 0 == answer.failed_paths == answer.crossed_paths
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(("damage", "count"), [(fail, "failed_paths"), (cross, "crossed_paths")])
def test_paths_that_stay_lost_are_reported(monkeypatch, damage, count):
    sabotage(monkeypatch, damage, always=True)
    answer, _ = solutions(meshed(0))
    assert answer.status == "failed"
    assert getattr(answer, count) > 0
    assert "solutions may be missing" in answer.warnings[-1]


def test_what_is_too_large_or_not_quadratic_is_refused():
    with pytest.raises(
        gridstep.CaseError, match=r"18 unknown voltages take up to 9,075,135,300 paths.*Use the"
    ):
        solutions(meshed(0, 20))
    with pytest.raises(gridstep.CaseError, match=r"load 1 at bus 3.*constant-current"):
        solutions(changed(meshed(0), "load", p_current_mw=1))
    with pytest.raises(gridstep.OptionError, match="max_paths"):
        solutions(meshed(0), max_paths=0)
