"""The adjustable devices of a case as one list, with their steps in the engine's variables."""

import numpy as np

from gridstep.engine.assembly import Network, setting_variable
from gridstep.engine.opf import adjustable
from gridstep.engine.problem import Problem, Structure
from gridstep.kernels.circuit import Point
from gridstep.model.case import Branches, Control, ShuntMode
from gridstep.model.options import Options
from gridstep.model.steps import position_value, shunt_range, shunt_values

SAME = 1e-10  # settings closer than this are one setting
UNMOVED = 1e-5  # of a ratio, in degrees or in MVAr: files round their settings to about this


class Devices:
    """Shunts, then transformers. A setting is a susceptance in pu, ln(ratio), or a shift in radians."""

    def __init__(self, network: Network, options: Options) -> None:
        case, (branches, shunts) = network.case, adjustable(network, options)
        branch, shunt = case.branch, case.switched_shunt
        self.is_shunt = np.arange(len(shunts) + len(branches)) < len(shunts)
        is_shift = branch.control[branches] == Control.SHIFT
        self.is_ratio = np.concatenate([np.zeros(len(shunts), bool), ~is_shift])

        def joined(mvar: np.ndarray, setting: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [mvar[shunts] / case.base_mva, setting_variable(setting[branches], is_shift)]
            )

        least, most = shunt_range(shunt)
        self.lower, self.upper = joined(least, branch.setting_min), joined(most, branch.setting_max)
        self.present = joined(
            shunt.b_mvar, np.where(branch.control == Control.SHIFT, branch.shift_deg, branch.ratio)
        )
        self.unmoved = np.concatenate(  #: a smaller change is no move
            [np.full(len(shunts), UNMOVED / case.base_mva), np.where(is_shift, np.radians(UNMOVED), UNMOVED)]
        )
        banks = [
            shunt_values(shunt, row)[0] if shunt.mode[row] != ShuntMode.CONTINUOUS else np.zeros(0)
            for row in shunts
        ]
        count = np.concatenate([np.array([len(bank) for bank in banks], int), branch.positions[branches]])
        owner = np.repeat(np.arange(len(branches)), branch.positions[branches])
        index = np.arange(len(owner)) - np.searchsorted(owner, owner)
        taps = setting_variable(position_value(branch, branches[owner], index), is_shift[owner])
        self._steps = np.concatenate([*(bank / case.base_mva for bank in banks), taps, [np.nan]])
        self._first = np.cumsum(count) - count
        self.count = count * (options.controls == "discrete")
        self.stepped = self.count > 0

        inside = np.clip(self.present, self.lower, self.upper)
        self.prior = np.where(self.stepped, self.nearest(inside), inside)  #: the setting nearest the present
        self.can_stay = ~self.moved(self.prior)
        self.unit = np.concatenate([np.arange(len(shunts)), len(shunts) + _parallel(branch.take(branches))])

    def __len__(self) -> int:
        return len(self.count)

    def value(self, position: np.ndarray) -> np.ndarray:
        """The setting at each position, counted from 0 and clipped; NaN for a device without steps."""
        position = np.minimum(np.maximum(position, 0), self.count - 1)
        return self._steps[np.where(self.stepped, self._first + position, -1)]

    def _floor(self, setting: np.ndarray) -> np.ndarray:
        """The last position at or below each setting, else 0, by bisection."""
        low, high = np.zeros(len(self), int), np.maximum(self.count - 1, 0)
        while (low < high).any():
            middle = (low + high + 1) // 2
            reached = self._steps[self._first + middle] <= setting
            low, high = np.where(reached, middle, low), np.where(reached, high, np.maximum(middle - 1, low))
        return low

    def below(self, setting: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
        """The setting this many steps down; the lowest where there are fewer."""
        return self.value(self._floor(setting - SAME) + 1 - steps)

    def above(self, setting: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
        return self.value(self._floor(setting + SAME) + steps)

    def nearest(self, setting: np.ndarray) -> np.ndarray:
        position = self._floor(setting)
        down, up = self.value(position), self.value(position + 1)
        return np.where(setting - down <= up - setting, down, up)

    def step(self, setting: np.ndarray) -> np.ndarray:
        """The width of the step that holds each setting; the range, for a device without steps."""
        position = np.minimum(self._floor(setting), self.count - 2)
        width = np.where(
            self.stepped, self.value(position + 1) - self.value(position), self.upper - self.lower
        )
        return np.maximum(width, self.unmoved)

    def moved(self, setting: np.ndarray) -> np.ndarray:
        return ~(np.abs(setting - self.present) <= self.unmoved)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """For each device, the sum over it and the equal transformers in parallel with it."""
        return np.bincount(self.unit, values)[self.unit]

    def tied(self, setting: np.ndarray, among: np.ndarray) -> np.ndarray:
        """With parallel transformers at one share of their ranges, so that no current circulates."""
        span = np.maximum(self.upper - self.lower, self.unmoved)
        share = self.by_unit(among * (setting - self.lower) / span) / np.maximum(self.by_unit(among), 1)
        return np.where(among, self.lower + share * span, setting)

    def variables(self, structure: Structure) -> np.ndarray:
        """Where the settings lie among the private variables."""
        own = [structure.groups[name].variables for name in ("shunt", "setting") if name in structure.groups]
        return np.concatenate([np.arange(each.start, each.stop) for each in own])

    def settings(self, structure: Structure, point: Point) -> np.ndarray:
        return np.clip(point.private[self.variables(structure)], self.lower, self.upper)

    def bounded(self, problem: Problem, lower: np.ndarray, upper: np.ndarray) -> Problem:
        """The problem with the devices between these settings. NaN leaves a bound as it is."""
        limits = problem.structure.privates.start + self.variables(problem.structure)
        lower = np.where(np.isnan(lower), problem.lower[limits], lower)
        return problem.with_bounds(limits, lower, np.where(np.isnan(upper), problem.upper[limits], upper))

    def pulled(self, problem: Problem, target: np.ndarray, weight: np.ndarray) -> Problem:
        """The problem with weight * (setting - target)^2 added to its objective."""
        cost = problem.cost.copy()
        terms = np.column_stack([weight * target**2, -2 * weight * target, weight])
        cost[self.variables(problem.structure), :3] += terms
        return problem.replace(cost=cost)


def _parallel(branch: Branches) -> np.ndarray:
    """A number for each branch, which those with the same ends and nearly the same steps share."""
    ends = branch.from_bus, branch.to_bus, branch.control, branch.positions
    key = np.column_stack([*ends, np.round(branch.setting_min, 2), np.round(branch.setting_max, 2)])
    order = np.lexsort(key.T)
    number = np.zeros(len(order), int)
    number[order[1:]] = np.cumsum((key[order[1:]] != key[order[:-1]]).any(axis=1))
    return number
