"""The terms of a contingency study."""

import math
import typing
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from gridstep.model.contingency import Participation, PathName
from gridstep.model.errors import OptionError


@dataclass(frozen=True, kw_only=True, eq=False)
class Rules:
    """The fields are the keywords of `contingencies`."""

    path: PathName = "best"
    path_steps: int | None = None
    participation: Participation = "headroom"
    emergency_limits: bool = False
    p_weight: Any = 1.0
    q_weight: Any = 1.0
    threshold_mva: float = 1.0

    def __post_init__(self) -> None:
        for name, kind in ("path", PathName), ("participation", Participation):
            if (value := getattr(self, name)) not in (choices := typing.get_args(kind)):
                raise OptionError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
        if self.path_steps is not None and not (
            is_positive(self.path_steps) and isinstance(self.path_steps, Integral)
        ):
            raise OptionError(f"path_steps must be a whole number above 0; got {self.path_steps!r}")
        if not is_positive(self.threshold_mva):
            raise OptionError(f"threshold_mva must be a number above 0; got {self.threshold_mva!r}")
        if not isinstance(self.emergency_limits, bool | np.bool_):
            raise OptionError(f"emergency_limits must be True or False; got {self.emergency_limits!r}")

    def weights(self, buses: int) -> np.ndarray:
        """(2, buses): the cost of a squared MW and of a squared MVAr. inf forbids that violation."""
        weights = np.empty((2, buses))
        for own, name in zip(weights, ("p_weight", "q_weight"), strict=True):
            try:
                own[:] = getattr(self, name)
            except (TypeError, ValueError):
                raise OptionError(f"{name} must be a number, or one for each of the {buses} buses") from None
            if not (own > 0).all():
                raise OptionError(f"{name} must be above 0; got {own[np.argmin(own > 0)]}")
        return weights


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf
