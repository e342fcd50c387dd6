"""The buses and per-unit branches of a net, as pandapower's own conversion makes them for `runpp`.

That conversion fuses buses across closed switches, hangs a branch on a bus of its own behind an open switch,
splits three-winding transformers and knows every kind of tap changer. Its public form, `to_ppc`, drops
rows and columns that we need, so this module, and no other, uses pandapower's private names.
"""

from typing import Any, NamedTuple

import numpy as np

from gridstep.io.pandapower.frames import labels, scratch_copy
from gridstep.model.errors import CaseError

WINDINGS = ("hv", "mv", "lv")
_FOLLOWED = {  # the options of `runpp` that a net's user_pf_options may set, with their defaults
    "trafo_model": "t",
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
}
_FIXED = {
    "mode": "pf",
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "init_vm_pu": "flat",
    "init_va_degree": "flat",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "recycle": None,
}


class TwoPorts(NamedTuple):
    """An ideal transformer at the from end, then a pi section. The last axis runs over branches."""

    ratio: np.ndarray
    shift_deg: np.ndarray
    z: np.ndarray
    y_from: np.ndarray
    y_to: np.ndarray

    def turned(self, where: np.ndarray) -> "TwoPorts":
        """The same circuits, those chosen seen from their other end."""
        square = self.ratio**2
        other = (
            1 / self.ratio,
            0.0 - self.shift_deg,
            self.z * square,
            self.y_to / square,
            self.y_from / square,
        )
        return TwoPorts._make(np.where(where, new, old) for new, old in zip(other, self, strict=True))


class Circuit:
    """Nodes are pandapower's inner buses. Each takes as its id the lowest index among the buses it joins."""

    def __init__(self, net: Any) -> None:
        from pandapower.pypower import idx_brch, idx_bus

        self._net = inner = _bare_copy(net)
        ppc, lookups = self._convert(), inner._pd2ppc_lookups
        branch, nodes = ppc["branch"].real, len(ppc["bus"])
        self._node_of = lookups["bus"].copy()
        self.base_kv = ppc["bus"][:, idx_bus.BASE_KV]
        self.supplied = ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
        self.inner_nodes = {table: self._node_of[buses] for table, buses in lookups["aux"].items()}

        self.rows = {table: np.arange(*span) for table, span in lookups["branch"].items()}
        self.branch_ids = np.array([name for table in self.rows for name in _branch_ids(inner, table)], str)
        self.ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int).T
        self.closed = branch[:, idx_brch.BR_STATUS] != 0
        self.rate_mva = np.nan_to_num(branch[:, idx_brch.RATE_A], posinf=0.0)
        self.ports = _two_ports(branch)

        unset = np.iinfo(int).max
        self.ids = np.full(nodes, unset)
        np.minimum.at(self.ids, self.nodes(net.bus.index), net.bus.index.to_numpy(int))
        self.added = np.flatnonzero((self.ids == unset) & np.isin(np.arange(nodes), self.ends))
        self.ids[self.added] = net.bus.index.max() + 1 + np.arange(len(self.added))

    def nodes(self, buses: Any) -> np.ndarray:
        return self._node_of[np.asarray(buses, int)]

    def bus_ids(self, buses: Any) -> np.ndarray:
        """The case's bus for each of these buses of the net."""
        return self.ids[self.nodes(buses)]

    def ports_at(self, tap_pos: dict[str, np.ndarray]) -> TwoPorts:
        """The branches with the taps of these tables in other positions."""
        for table, positions in tap_pos.items():
            self._net[table]["tap_pos"] = positions
        return _two_ports(self._convert()["branch"].real)

    def _convert(self) -> dict[str, Any]:
        from pandapower.auxiliary import _add_ppc_options
        from pandapower.pd2ppc import _pd2ppc

        self._net["_options"] = {}
        chosen = {name: self._net.user_pf_options.get(name, default) for name, default in _FOLLOWED.items()}
        _add_ppc_options(self._net, **_FIXED, **chosen)
        try:
            return _pd2ppc(self._net)[0]
        except (UserWarning, ValueError, LookupError, ArithmeticError) as error:
            raise CaseError(f"pandapower cannot convert this net: {error}") from error


def _bare_copy(net: Any) -> Any:
    """Without set points that could clash, and without the rating that stands in for a missing one."""
    inner = scratch_copy(net)
    inner.gen["vm_pu"] = inner.ext_grid["vm_pu"] = 1.0
    inner.ext_grid["va_degree"] = 0.0
    for table in "line", "trafo", "trafo3w":
        if "max_loading_percent" not in inner[table]:
            inner[table]["max_loading_percent"] = 0.0
    return inner


def _branch_ids(net: Any, table: str) -> list[str]:
    names = labels(net, table)
    if table == "trafo3w":
        return [f"{name} {winding}" for winding in WINDINGS for name in names]
    return list(names[net._impedance_bb_switches] if table == "switch" else names)


def _two_ports(branch: np.ndarray) -> TwoPorts:
    from pandapower.pypower import idx_brch as at

    y_from = (branch[:, at.BR_G] + 1j * branch[:, at.BR_B]) / 2
    return TwoPorts(
        ratio=branch[:, at.TAP],
        shift_deg=branch[:, at.SHIFT],
        z=branch[:, at.BR_R] + 1j * branch[:, at.BR_X],
        y_from=y_from,
        y_to=y_from + (branch[:, at.BR_G_ASYM] + 1j * branch[:, at.BR_B_ASYM]) / 2,
    )
