"""Which buses are connected, for the readers, writers and summaries, which run without the engine."""

import numpy as np

from gridstep.model.case import Case


def island_labels(case: Case, joining: np.ndarray) -> np.ndarray:
    """A label for each bus, the same for buses that the branches in the mask `joining` connect."""
    from scipy.sparse import coo_array, csgraph

    ends = case.bus_rows(case.branch.from_bus[joining]), case.bus_rows(case.branch.to_bus[joining])
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(case.bus), len(case.bus)))
    return csgraph.connected_components(graph, directed=False)[1]
