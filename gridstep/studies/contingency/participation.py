"""Participation factors: which units make up for the power that an outage takes away."""

import numpy as np

from gridstep.studies.contingency.base import BaseCase

NO_FLOW_MW = 1e-4  # below this, the direction of a flow is rounding


def by_headroom(need_mw: np.ndarray, island: np.ndarray, room_mw: np.ndarray) -> np.ndarray:
    """Each unit's change: its island's need, shared in proportion to the room, and no more than that."""
    room_mw = np.minimum(room_mw, 1e9)  # units without a limit take it all, in equal shares
    total = np.bincount(island, room_mw, len(need_mw))[island]
    return room_mw * np.clip(need_mw[island] / np.where(total > 0, total, np.inf), -1, 1)


class Commons:
    """Who supplies whom in the base case, after Kirschen, Allan and Strbac.

    A unit's domain is the buses that its power reaches, and a common is a connected set of buses that lie in
    the same domains. A common passes on the mixture that it receives: C = supply + inflow C, where C[j, r]
    is unit r's share of what enters common j.
    """

    def __init__(self, base: BaseCase) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        flows, output = base.result.branch, np.where(base.units.on, base.units.p_mw, 0.0)
        output = np.where(output > NO_FLOW_MW, output, 0.0)
        forward, backward = flows.p_to_mw < -NO_FLOW_MW, flows.p_from_mw < -NO_FLOW_MW
        tail, head = np.concatenate([base.ends[forward], base.ends[backward, ::-1]]).T
        arriving = -np.concatenate([flows.p_to_mw[forward], flows.p_from_mw[backward]])
        common = _commons(len(base.case.bus), tail, head, np.unique(base.units.bus[output > 0]))

        count, home, link = common.max() + 1, common[base.units.bus], common[tail] != common[head]
        tail, head, arriving = common[tail[link]], common[head[link]], arriving[link]
        entering = np.bincount(head, arriving, count) + np.bincount(home, output, count)
        inflow = sparse.csc_array((arriving / entering[head], (head, tail)), (count, count))
        self._home, self._supply = home, output / np.maximum(entering[home], NO_FLOW_MW)
        self._mixing = splu(sparse.eye_array(count, format="csc") - inflow)

    def contribution(self, unit: int) -> np.ndarray:
        """A unit's share of each common."""
        supply = np.zeros(self._mixing.shape[0])
        supply[self._home[unit]] = self._supply[unit]
        return self._mixing.solve(supply)

    def factors(self, lost: np.ndarray) -> np.ndarray:
        """By unit, up to a scale: its shares of the lost units' commons, once theirs are dealt out."""
        shares = np.array([self.contribution(unit) for unit in lost])
        left = 1 - shares.sum(axis=0)
        weight = (shares > 1e-12).sum(axis=0) / np.where(left > 1e-9, left, np.inf)
        factors = self._supply * self._mixing.solve(weight, trans="T")[self._home]
        factors[lost] = 0
        return np.where(factors > 1e-12, factors, 0.0)


def _commons(buses: int, tail: np.ndarray, head: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The number of each bus's common, for flows from `tail` to `head`."""
    from scipy.sparse import csgraph, csr_array

    downstream = csr_array((np.ones(len(tail)), (tail, head)), (buses, buses))
    suppliers, used = np.zeros(buses, int), 1  # equal where the sets of suppliers are
    for source in sources:
        domain = csgraph.breadth_first_order(downstream, source, return_predecessors=False)
        kinds, kind = np.unique(suppliers[domain], return_inverse=True)
        suppliers[domain], used = used + kind, used + len(kinds)
    alike = suppliers[tail] == suppliers[head]
    inside = csr_array((np.ones(alike.sum()), (tail[alike], head[alike])), (buses, buses))
    return csgraph.connected_components(inside, directed=False)[1]
