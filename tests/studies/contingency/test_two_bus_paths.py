"""The two-bus example of Park et al. (section 5.3), against a scan of its one free angle.

Both voltages are 1 pu and both units must make reactive power, so the cost has a well on each side of
zero angle. Of two parallel lines one opens, which moves the admittance between the buses along a path.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest

import gridstep
from gridstep import Branches, Buses, Case, Generators, Outage

ANGLES = np.linspace(-1.2, 1.2, 24001)
PATHS = {  # corners, as the shares of conductance and susceptance that are left
    "uniform": [(1, 1), (0, 0)],
    "conductance-first": [(1, 1), (0, 1), (0, 0)],
    "susceptance-first": [(1, 1), (1, 0), (0, 0)],
}


class TwoBus(NamedTuple):
    staying: complex  # admittance
    opening: complex
    angle: float  # in the base case
    q_min: float
    c: float  # the weight of the second bus's active violation
    q_weight: float

    def injections(self, y, angle):
        return [np.conj(y) * (1 - np.exp(sign * 1j * angle)) for sign in (1, -1)]

    def costs(self, conductance, susceptance):
        """In MW^2, at each of the angles."""
        y = self.staying + conductance * self.opening.real + 1j * susceptance * self.opening.imag
        now, before = self.injections(y, ANGLES), self.injections(self.staying + self.opening, self.angle)
        active = sum(w * (s - s0).real ** 2 for w, s, s0 in zip((1, self.c), now, before, strict=True))
        return 1e4 * (active + self.q_weight * sum(np.maximum(self.q_min - s.imag, 0) ** 2 for s in now))

    def tracked(self, corners, steps=40):
        """The cost where a ball ends that rolls downhill at each stop."""
        at = np.abs(ANGLES - self.angle).argmin()
        for stop in np.concatenate([np.linspace(*leg, steps) for leg in pairwise(corners)]):
            costs = self.costs(*stop)
            falling = np.diff(costs) < 0
            bottoms = np.flatnonzero(np.diff(falling, prepend=True, append=False) & np.append(~falling, True))
            at = bottoms[bottoms > at][0] if at < len(falling) and falling[at] else bottoms[bottoms <= at][-1]
        return costs[at]

    def study(self, **keywords):
        z, p = (
            1 / np.array([self.staying, self.opening]),
            self.injections(self.staying + self.opening, self.angle),
        )
        p_mw, most_deg = 100 * p[0].real, np.degrees(ANGLES[-1])
        case = Case(
            bus=Buses(id=[1, 2], kind=[3, 2], vm_min_pu=1.0, vm_max_pu=1.0),
            gen=Generators(
                bus=[1, 2], p_min_mw=[p_mw, -1e3], p_max_mw=[p_mw, 1e3], q_min_mvar=100 * self.q_min
            ),
            branch=Branches(
                from_bus=1,
                to_bus=2,
                circuit=["1", "2"],
                r_pu=z.real,
                x_pu=z.imag,
                angle_min_deg=-most_deg,
                angle_max_deg=most_deg,
            ),
        )
        weights = {"p_weight": [1, self.c], "q_weight": self.q_weight}
        study = gridstep.contingencies(
            case, [Outage("2", branch=[1])], threshold_mva=0.1, **weights, **keywords
        )
        assert np.radians(-study.bus.va_deg[1]) == pytest.approx(self.angle, abs=1e-5)
        return study.contingency


LOSSY = TwoBus(1 - 0.5j, 1 - 4j, angle=0.9, q_min=0.06, c=0.01, q_weight=30.0)
LOPSIDED = TwoBus(0.5 - 0.5j, 1 - 4j, angle=0.8, q_min=0.2, c=2.0, q_weight=100.0)


@pytest.mark.parametrize(
    ("example", "global_paths"),
    [(LOSSY, ["susceptance-first"]), (LOPSIDED, ["uniform", "conductance-first"])],
)
def test_each_path_ends_in_the_well_that_it_tracks(example, global_paths):
    lowest = example.costs(0, 0).min()
    for path, corners in PATHS.items():
        found = example.study(path=path, path_steps=40)
        assert found.path[0] == path
        assert found.violation_cost[0] == pytest.approx(example.tracked(corners), rel=1e-4)
        assert (found.violation_cost[0] < 1.001 * lowest) == (path in global_paths)


def test_the_best_path_finds_the_global_minimum_that_one_shot_misses():
    found = LOSSY.study(path_steps=40)
    assert found.path[0] == "susceptance-first"
    assert found.violation_cost[0] == pytest.approx(LOSSY.costs(0, 0).min(), rel=1e-4)
    assert found.one_shot_cost[0] > 1.2 * found.violation_cost[0]


def test_an_infinite_weight_makes_the_reactive_limit_hard():
    example = LOPSIDED._replace(staying=0.1 - 1j, q_weight=np.inf)
    allowed = np.minimum(*(s.imag for s in example.injections(example.staying, ANGLES))) >= example.q_min
    found = example.study()
    assert not found.worst_mvar.any()
    assert found.violation_cost[0] == pytest.approx(
        example._replace(q_weight=0).costs(0, 0)[allowed].min(), rel=1e-3
    )
