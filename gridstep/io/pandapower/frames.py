"""A net's tables, in which most columns are optional and any cell may be empty."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridstep.model.errors import OptionError, require


def check_is_net(net: Any) -> None:
    pandapower = require("pandapower", "pandapower", "A pandapower net")
    if not isinstance(net, pandapower.pandapowerNet):
        raise OptionError(f"net must be a pandapower net; got {type(net).__name__}")


def tables(net: Any) -> dict[str, Any]:
    """Every data frame of a net, by name."""
    return {name: frame for name, frame in net.items() if hasattr(frame, "columns")}


def scratch_copy(net: Any) -> Any:
    """A net whose tables can be changed without touching those of `net`."""
    twin = copy.copy(net)
    twin.update({name: frame.copy() for name, frame in tables(net).items()})
    twin["_pd2ppc_lookups"] = copy.deepcopy(net["_pd2ppc_lookups"])
    return twin


def numbers(frame: Any, name: str, default: Any = np.nan) -> np.ndarray:
    """A column as floats, with `default` for what is missing."""
    values = frame[name].to_numpy(float, na_value=np.nan) if name in frame else np.full(len(frame), np.nan)
    return np.where(np.isnan(values), default, values)


def flags(frame: Any, name: str, default: Any = False) -> np.ndarray:
    return numbers(frame, name, default) != 0


def labels(net: Any, table: str) -> np.ndarray:
    """Each row by its table and index, such as "line 7". These are the ids in the case."""
    return np.array([f"{table} {index}" for index in net[table].index], str)


@dataclass
class Notes:
    """What a conversion refuses, and what it carries over with a warning."""

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse(self, elements: Iterable[str], cause: str) -> None:
        self.faults += [f"{element}: {cause}" for element in elements]

    def warn(self, elements: Iterable[str], remark: str) -> None:
        if names := list(elements):
            more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
            self.warnings.append(f"{remark}: {', '.join(names[:3])}{more}.")
