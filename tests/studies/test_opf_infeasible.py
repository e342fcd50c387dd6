"""Infeasible cases: the place, the size and the limit named first, each by hand."""

import pytest
from numpy.testing import assert_allclose

import gridstep as gs
from tests.engine.seeded_grids import lattice


@pytest.fixture(params=["auto", "direct", "imb"])
def diagnosed(request):
    def diagnosed(case, **options):
        result = gs.solve(case, method=request.param, **options)
        assert result.status == "infeasible", result.message
        return result

    return diagnosed


def with_spur(p_mw=0.0, q_mvar=0.0, **line):
    """A healthy mesh, and bus 99 at the end of a lossless line from bus 8, which has a unit."""
    case = lattice(5)
    return case.replace(
        bus=case.bus.extend(gs.Buses(id=[99])),
        load=case.load.extend(gs.Loads(bus=99, p_mw=p_mw, q_mvar=q_mvar)),
        branch=case.branch.extend(gs.Branches(from_bus=8, to_bus=99, **{"x_pu": 1e-3} | line)),
    )


def assert_short_at_the_spur(result, p_mw, q_mvar=0.0):
    assert_allclose(result.bus.shortfall_mw, p_mw * (result.bus.id == 99), atol=0.02)
    assert_allclose(result.bus.shortfall_mvar, q_mvar * (result.bus.id == 99), atol=0.02)
    assert "bus 99" in result.message


@pytest.mark.parametrize(("flow_limit", "carried_mw"), [("mva", 20), ("current", 20 * 1.06)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_radial_load_or_infeed_past_its_feeders_rating(diagnosed, sign, flow_limit, carried_mw):
    result = diagnosed(with_spur(sign * 35, rate_mva=20), flow_limit=flow_limit)
    assert_short_at_the_spur(result, sign * (35 - carried_mw))
    assert (result.limits.element[0], result.limits.limit[0]) == ("branch 8-99 circuit 1", "rate_mva")
    assert result.limits.price[0] == pytest.approx(carried_mw / 20, rel=0.05)  # MW of shortfall for each MVA
    assert ("short" if sign > 0 else "in surplus") in result.message and "local" in result.message


def test_a_shortfall_of_a_few_kilowatts_is_still_found(diagnosed):
    result = diagnosed(with_spur(20.005, rate_mva=20))
    assert result.bus.shortfall_mw[-1] == pytest.approx(0.005, abs=5e-4)


def test_a_reactive_load_that_sags_the_voltage(diagnosed):
    result = diagnosed(with_spur(q_mvar=30, x_pu=1.0))
    assert_short_at_the_spur(result, 0, 30 - 100 * 0.9 * (1.06 - 0.9))
    first_two = set(zip(result.limits.element[:2], result.limits.limit[:2], strict=True))
    assert first_two == {("bus 99", "vm_min_pu"), ("bus 8", "vm_max_pu")}


def test_a_dead_island(diagnosed):
    result = diagnosed(with_spur(12, 3, in_service=False))
    assert_short_at_the_spur(result, 12, 3)
    assert result.message.startswith("No generator reaches bus 99") and result.bus.vm_pu[-1] == 0


def pair(load_mw, *, gen=None, **branch):
    return gs.Case(
        bus=gs.Buses(id=[1, 2], kind=[3, 1]),
        gen=gs.Generators(**{"bus": 1, "cost": [[0, 10]]} | (gen or {})),
        load=gs.Loads(bus=2, p_mw=load_mw),
        branch=gs.Branches(**{"from_bus": 1, "to_bus": 2, "x_pu": 0.05} | branch),
    )


def test_less_capacity_than_load(diagnosed):
    result = diagnosed(pair(100, gen={"p_max_mw": 70}, r_pu=0.01))
    assert "100 MW exceeds the generating capacity of 70 MW" in result.message
    assert_allclose(result.bus.shortfall_mw, [0, 30 + 100 * 0.01 * (0.7 / 1.1) ** 2], atol=0.01)


def test_units_that_cannot_turn_down_far_enough(diagnosed):
    result = diagnosed(pair(50, gen={"p_min_mw": 80}))
    assert result.bus.shortfall_mw.sum() == pytest.approx(-30, abs=0.01)
    assert (result.limits.element[0], result.limits.limit[0]) == ("gen 1 at bus 1", "p_min_mw")
    assert "in surplus" in result.message


def test_a_line_whose_charging_alone_passes_its_rating(diagnosed):
    """At best each end takes half of the charging, at the lowest voltage."""
    result = diagnosed(pair(20, gen={"bus": [1, 2], "cost": [[0, 10]] * 2}, b_pu=1.0, rate_mva=10))
    assert (result.limits.element[0], result.limits.limit[0]) == ("branch 1-2 circuit 1", "rate_mva")
    assert result.limits.excess[0] == pytest.approx(50 * 0.9**2 - 10, abs=0.01)
    assert "branch 1-2" in result.message and abs(result.bus.shortfall_mw).max() < 1e-3


def test_angle_limits_that_contradict_each_other(diagnosed):
    units = {"bus": [1, 2], "cost": [[0, 10]] * 2}
    result = diagnosed(pair(200, gen=units, circuit=["a", "b"], angle_min_deg=[2, -5], angle_max_deg=[5, 1]))
    assert result.limits.limit[0] in ("angle_min_deg", "angle_max_deg")
    assert result.limits.excess.sum() == pytest.approx(1, abs=1e-3)
    assert not result.bus.shortfall_mw.any()
