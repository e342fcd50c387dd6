"""The adjustable devices of a case as one list, with their steps in the engine's variables."""

import numpy as np

from gridstep.engine.assembly import Network, setting_variable
from gridstep.engine.opf import adjustable
from gridstep.engine.problem import Problem, Structure
from gridstep.kernels.circuit import Point
from gridstep.model.case import Control, ShuntMode
from gridstep.model.options import Options
from gridstep.model.steps import position_value, shunt_range, shunt_values

SAME = 1e-10  # settings closer than this are one setting


class Devices:
    """Shunts, then transformers. A setting is a susceptance in pu, ln(ratio), or a shift in radians."""

    def __init__(self, network: Network, options: Options) -> None:
        case, (branches, shunts) = network.case, adjustable(network, options)
        branch, shunt = case.branch, case.switched_shunt
        self.shunts, self.branches = shunts, branches
        self.is_shift = is_shift = branch.control[branches] == Control.SHIFT

        def joined(mvar: np.ndarray, setting: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [mvar[shunts] / case.base_mva, setting_variable(setting[branches], is_shift)]
            )

        least, most = shunt_range(shunt)
        self.lower, self.upper = joined(least, branch.setting_min), joined(most, branch.setting_max)
        self.present = joined(
            shunt.b_mvar, np.where(branch.control == Control.SHIFT, branch.shift_deg, branch.ratio)
        )
        banks = [
            shunt_values(shunt, row)[0] if shunt.mode[row] != ShuntMode.CONTINUOUS else np.zeros(0)
            for row in shunts
        ]
        self.count = np.concatenate(
            [np.array([len(bank) for bank in banks], int), branch.positions[branches]]
        )
        self.stepped = self.count > 0
        self._first = np.cumsum(self.count) - self.count
        owner = np.repeat(np.arange(len(branches)), branch.positions[branches])
        index = np.arange(len(owner)) - np.searchsorted(owner, owner)
        taps = setting_variable(position_value(branch, branches[owner], index), is_shift[owner])
        self._steps = np.concatenate([*(bank / case.base_mva for bank in banks), taps, [np.nan]])

    def __len__(self) -> int:
        return len(self.count)

    def value(self, position: np.ndarray) -> np.ndarray:
        """The setting at each position, counted from 0 and clipped; NaN for a device without steps."""
        return self._steps[np.where(self.stepped, self._first + np.clip(position, 0, self.count - 1), -1)]

    def _floor(self, setting: np.ndarray) -> np.ndarray:
        """The last position at or below each setting, else 0, by bisection."""
        low, high = np.zeros(len(self), int), np.maximum(self.count - 1, 0)
        while (low < high).any():
            middle = (low + high + 1) // 2
            reached = self.value(middle) <= setting
            low, high = np.where(reached, middle, low), np.where(reached, high, np.maximum(middle - 1, low))
        return low

    def below(self, setting: np.ndarray) -> np.ndarray:
        """The next step down; the lowest where there is none."""
        return self.value(self._floor(setting - SAME))

    def above(self, setting: np.ndarray) -> np.ndarray:
        return self.value(self._floor(setting + SAME) + 1)

    def nearest(self, setting: np.ndarray) -> np.ndarray:
        position = self._floor(setting)
        down, up = self.value(position), self.value(position + 1)
        return np.where(setting - down <= up - setting, down, up)

    def variables(self, structure: Structure) -> np.ndarray:
        """Where the settings lie among the private variables."""
        own = [structure.groups[name].variables for name in ("shunt", "setting") if name in structure.groups]
        return np.concatenate([np.arange(each.start, each.stop) for each in own])

    def settings(self, structure: Structure, point: Point) -> np.ndarray:
        return np.clip(point.private[self.variables(structure)], self.lower, self.upper)

    def held(self, problem: Problem, settings: np.ndarray) -> Problem:
        """The problem with the devices fixed at these settings, but for those that are NaN."""
        s, held = problem.structure, ~np.isnan(settings)
        return problem.with_bounds(s.privates.start + self.variables(s)[held], settings[held], settings[held])
