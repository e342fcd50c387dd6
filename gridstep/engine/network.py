"""What of a case is connected to what, and what each of its buses draws."""

from typing import NamedTuple

import numpy as np

from gridstep.engine.topology import Index, islands
from gridstep.model.case import Case

LOAD_COLUMNS = [(f"p{kind}_mw", f"q{kind}_mvar") for kind in ("", "_current", "_admittance")]


class Settings(NamedTuple):
    """The devices whose settings are variables, by their rows in the case."""

    branches: np.ndarray = np.zeros(0, int)
    shunts: np.ndarray = np.zeros(0, int)  # left out of the fixed shunts; the study gives them sources


class Network:
    """A case's islands and live branches, by its own rows."""

    def __init__(self, case: Case) -> None:
        self.case = case
        rows, from_bus = self.place("branch", "from_bus")
        ends = np.empty((len(rows), 2), Index)
        ends[:, 0], ends[:, 1] = from_bus, case.bus_rows(case.branch.to_bus[rows])
        self.island = islands(len(case.bus), ends)  #: by bus, the last row of its island
        fed = np.zeros(len(case.bus), bool)
        for table, end in ("gen", "bus"), ("dc_line", "from_bus"), ("dc_line", "to_bus"):
            fed[self.island[self.place(table, end)[1]]] = True
        self.live = fed[self.island]  #: by bus: its island has a generator or a DC line
        live = slice(None) if self.live.all() else self.live[from_bus]
        self.branches: np.ndarray = rows[live]
        self.ends: np.ndarray = ends[live]

    def place(self, table: str, end: str = "bus") -> tuple[np.ndarray, np.ndarray]:
        """The energised rows of a table, and the rows of their buses."""
        elements = getattr(self.case, table)
        if not len(elements):
            return np.zeros(0, int), np.zeros(0, int)
        rows = np.flatnonzero(self.case.energised(table))
        return rows, self.case.bus_rows(getattr(elements, end)[rows])

    def at_buses(self, table: str, real: str, imaginary: str, only: np.ndarray | None = None) -> np.ndarray:
        """Two columns of a table as complex per-unit values, summed over the energised rows at each bus."""
        total = np.zeros(len(self.live), complex)
        for part, name in (total.real, real), (total.imag, imaginary):
            if name and (column := getattr(getattr(self.case, table), name)).any():
                rows, buses = self.place(table)
                values = column[rows] if only is None else column[rows] * only[rows]
                part += np.bincount(buses, values, len(total)) / self.case.base_mva
        return total

    def unserved_mva(self) -> np.ndarray:
        """The load, at 1 pu, of each bus that no source reaches."""
        if self.live.all():
            return np.zeros(len(self.live), complex)
        load = sum(self.at_buses("load", *columns) for columns in LOAD_COLUMNS)
        return np.where(self.live, 0, load) * self.case.base_mva


def demand(network: Network, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """By the case's bus: the three terms of the load, and the admittance of the shunts that stay put."""
    load = np.column_stack([network.at_buses("load", *columns).conj() for columns in LOAD_COLUMNS])
    still = np.ones(len(network.case.switched_shunt), bool)
    still[settings.shunts] = False
    shunt = network.at_buses("shunt", "g_mw", "b_mvar")
    shunt += network.at_buses("switched_shunt", "", "b_mvar", still)
    load[~network.live], shunt[~network.live] = 0, 0
    return load, shunt
