"""Warm starts are matched by id, and reach the cold optimum sooner."""

import numpy as np
import pytest

import gridstep as gs
from tests.engine.seeded_grids import every_device, lattice


def shuffled(case):
    random = np.random.default_rng(0)
    tables = {
        name: getattr(case, name) for name in ("bus", "gen", "load", "branch", "dc_line", "switched_shunt")
    }
    return case.replace(
        **{name: table.take(random.permutation(len(table))) for name, table in tables.items()}
    )


def with_a_bus_added(case):
    line = gs.Branches(from_bus=999, to_bus=4, r_pu=0.01, x_pu=0.05, shift_deg=30)
    return case.replace(
        bus=case.bus.extend(gs.Buses(id=[999])),
        load=case.load.extend(gs.Loads(bus=999, p_mw=2)),
        branch=case.branch.extend(line),
    )


def with_other_costs(case):
    noise = np.random.default_rng(0).uniform(0.97, 1.03, case.gen.cost.shape)
    return case.replace(gen=case.gen.replace(cost=case.gen.cost * noise))


CHANGES = {  # and the most iterations, as a share of the cold ones
    "nothing": (lambda case: case, 0.3),
    "load": (lambda case: case.scale_loads(1.01), 0.6),
    "cost": (with_other_costs, 0.7),
    "bus added": (with_a_bus_added, 0.7),
    "branch out": (lambda case: case.switch("branch", row=7, on=False), 1.0),
    "unit out": (lambda case: case.switch("gen", row=3, on=False), 1.0),
}


@pytest.mark.parametrize("case", [lattice(12), every_device()], ids=["lattice", "every device"])
@pytest.mark.parametrize("change", CHANGES)
def test_after_a_change_and_a_shuffle(case, change):
    (edit, share), earlier = CHANGES[change], gs.solve(case)
    cold, in_order = gs.solve(edit(case)), gs.solve(edit(case), warm_start=earlier)
    warm = gs.solve(shuffled(edit(case)), warm_start=earlier)
    assert earlier.status == cold.status == warm.status == "optimal"
    assert warm.objective == pytest.approx(cold.objective, rel=3e-6)
    assert warm.iterations <= share * cold.iterations
    assert abs(warm.iterations - in_order.iterations) <= 1


@pytest.mark.parametrize(
    "earlier",
    [
        lambda case: gs.solve(case.scale_loads(5)),
        lambda case: gs.solve(case, max_iterations=1),
        lambda case: gs.solve(case, objective="losses"),
        lambda case: gs.solve(every_device()),
        lambda case: gs.solve(lattice(7, seed=5)),
    ],
    ids=["infeasible", "stopped", "another objective", "another grid", "the same ids elsewhere"],
)
def test_a_poor_start_costs_only_time(earlier):
    case = lattice(6)
    warm = gs.solve(case, warm_start=earlier(case))
    assert warm.status == "optimal"
    assert warm.objective == pytest.approx(gs.solve(case).objective, rel=3e-6)
