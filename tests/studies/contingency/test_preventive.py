import numpy as np
import pytest

import gridstep
from gridstep import Branches, Buses, Case, Generators, Loads, Outage
from gridstep.studies.contingency import preventive
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.base import BaseCase
from gridstep.studies.contingency.factors import DistributionFactors, Flows


def corridor(local_mw=200):
    """Two lossless lines of 100 MVA feed 150 MW of load, whose own unit is 30 $/MWh dearer."""
    return Case(
        bus=Buses(id=[1, 2], kind=[3, 2], vm_min_pu=1.0, vm_max_pu=1.0),
        gen=Generators(bus=[1, 2], p_max_mw=[300, local_mw], cost=[[0, 10], [0, 40]]),
        load=Loads(bus=2, p_mw=150),
        branch=Branches(from_bus=1, to_bus=2, circuit=["1", "2"], x_pu=0.01, rate_mva=100),
    )


LINES = [Outage("first", branch=[0]), Outage("second", branch=[1])]


def test_the_transfer_falls_to_what_one_line_can_carry():
    study = gridstep.contingencies(corridor(), LINES, preventive=True)
    assert study.status == "optimal" and gridstep.verify(corridor(), study)
    assert study.gen.p_mw == pytest.approx([100, 50], abs=0.01)
    assert study.prevention.extra_cost == pytest.approx(50 * 30, abs=0.5)
    assert study.prevention.overload_before_mva == pytest.approx(2 * 50, abs=0.1)
    assert study.prevention.overload_after_mva < 0.1
    assert sorted(study.prevention.limit.outage) == ["first", "second"]


@pytest.mark.parametrize(
    ("case", "price", "excess_mw"), [(corridor(), 14, 50), (corridor(local_mw=20), 100, 30)]
)
def test_a_limit_gives_way_if_it_is_cheap_or_cannot_be_kept(case, price, excess_mw):
    study = gridstep.contingencies(case, LINES, preventive=True, overload_price=price)
    assert study.prevention.limit.excess_mw == pytest.approx([excess_mw] * 2, abs=0.01)
    assert study.prevention.rounds == 1 and "passes 2 of" in " ".join(study.warnings)


def test_rounds_that_do_not_settle_keep_the_best_and_not_the_last(monkeypatch):
    stated, offsets_pu = preventive._linear, iter([0.1, 0.4])  # as if two linearisations were this far off

    def mistaken(*arguments):
        limits, offset = stated(*arguments), next(offsets_pu)
        return limits._replace(lower=limits.lower - offset, upper=limits.upper + offset)

    monkeypatch.setattr(preventive, "_linear", mistaken)
    monkeypatch.setattr(preventive, "MOST_ROUNDS", 2)
    study = gridstep.contingencies(corridor(), LINES, preventive=True)
    assert study.gen.p_mw == pytest.approx([110, 40], abs=0.02)
    assert study.prevention.limit.excess_mw == pytest.approx([10, 10], abs=0.02)
    assert "had not settled after 2 rounds" in " ".join(study.warnings)


def test_a_secure_case_is_left_alone():
    own = gridstep.contingencies(corridor().scale_loads(0.5), LINES, preventive=True).prevention
    assert (own.rounds, own.extra_cost, len(own.limit)) == (0, 0, 0)


def test_the_callback_stops_it():
    base = gridstep.solve(corridor())
    assert (
        gridstep.contingencies(base.case, base=base, preventive=True, progress=lambda *_: True).status
        == "stopped"
    )


@pytest.fixture(scope="module")
def demo():
    return gridstep.solve("example:demo")


@pytest.mark.parametrize(
    "rows", [{"branch": [1]}, {"branch": [2, 14]}, {"gen": [1]}, {"bus": [8]}, {"branch": [6, 7]}]
)
def test_predicted_flows_are_near_the_ac_ones(demo, rows):
    base, outage = BaseCase(demo.case, demo, False), Outage("out", **rows)
    aftermath, before = Aftermath(base, outage), Flows(base).mva.real
    predicted = DistributionFactors(base).shift(aftermath).applied_to(before)[aftermath.branch_on]
    branch = gridstep.contingencies(demo.case, [outage], base=demo, state="out").state.branch
    actual = (branch.p_from_mw - branch.p_to_mw)[aftermath.branch_on] / 2
    assert np.abs(predicted - actual).max() < 0.1 * np.abs(actual - before[aftermath.branch_on]).max()


def test_it_lowers_the_overloads_of_the_example_and_keeps_its_steps(demo):
    study = gridstep.contingencies(demo.case, base=demo, preventive=True, path="one-shot")
    own = study.prevention
    assert study.status == "optimal" and gridstep.verify(demo.case, study)
    assert np.array_equal(study.transformer.position, demo.transformer.position)
    assert own.extra_cost == pytest.approx(study.objective - demo.objective) and own.extra_cost > 0
    assert own.overload_after_mva == pytest.approx(study.contingency.overload_mva.sum())
    assert own.overload_after_mva < own.overload_before_mva / 2
