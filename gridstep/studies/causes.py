"""Plain causes of infeasibility, found without solving. Unlike a solver's verdict, these are certain."""

import numpy as np

from gridstep.engine.network import Network
from gridstep.model.options import Options


def dead_islands(network: Network, tol_pu: float) -> list[str]:
    """Load that no generator and no DC line can reach."""
    load = network.unserved_mva()
    if not len(rows := np.flatnonzero(np.abs(load) > tol_pu * network.case.base_mva)):
        return []
    return [f"No generator reaches {_buses(network, rows)}, with {load.real.sum():,.6g} MW of load."]


def capacity_gaps(network: Network, options: Options) -> list[str]:
    """Islands whose generators cannot give their load, even without losses."""
    case = network.case
    gives_power = (case.branch.r_pu < 0) | (case.branch.g_from_pu < 0) | (case.branch.g_to_pu < 0)
    if options.shed_price is not None or options.fixed_dispatch or gives_power.any():
        return []
    if any(
        (column < 0).any() for column in (case.shunt.g_mw, case.load.p_current_mw, case.load.p_admittance_mw)
    ):
        return []

    def by_island(table: str, column: str) -> np.ndarray:
        rows, buses = network.place(table)
        return np.bincount(network.island[buses], getattr(getattr(case, table), column)[rows], len(case.bus))

    load, capacity = by_island("load", "p_mw"), by_island("gen", "p_max_mw")
    short = network.live & (load > capacity + options.tol * case.base_mva)
    for end in "from_bus", "to_bus":
        short[network.island[network.place("dc_line", end)[1]]] = False
    return [
        f"The load of {load[k]:,.6g} MW exceeds the generating capacity of {capacity[k]:,.6g} MW"
        + (
            "."
            if (network.island[network.live] == k).all()
            else f" on the island of {_buses(network, np.flatnonzero(network.island == k))}."
        )
        for k in np.flatnonzero(short)[:10]
    ]


def _buses(network: Network, rows: np.ndarray) -> str:
    ids = ", ".join(map(str, network.case.bus.id[rows[:3]]))
    return (
        f"bus {ids}"
        if len(rows) == 1
        else f"buses {ids}" + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")
    )
