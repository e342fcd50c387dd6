"""The network as quadratic forms in the complex voltages, for the relaxations and the path tracker.

Every power, squared current and squared voltage is linear in the products

    w = (|V_i|^2 of each node, Re V_i conj(V_j) of each pair i < j, Im V_i conj(V_j) of each pair),

so a form is a row of a sparse matrix that multiplies w. Everything is per unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridstep.engine.network import Network
from gridstep.engine.two_ports import TwoPorts
from gridstep.model.case import BusKind, Case, Control, ShuntMode
from gridstep.model.check.validation import validate
from gridstep.model.errors import CaseError, OptionError
from gridstep.model.options import Options
from gridstep.studies.attempt import posed

_LOADS = {
    "power": ("p_mw", "q_mvar"),
    "current": ("p_current_mw", "q_current_mvar"),
    "admittance": ("p_admittance_mw", "q_admittance_mvar"),
}


def refuse(case: Case, table: str, rows: np.ndarray, feature: str, advice: str = "") -> None:
    """Raise an error that names the first of the energised `rows` (a mask), if there is one."""
    if len(found := np.flatnonzero(rows & case.energised(table))):
        others = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
        raise CaseError(f"{case.label(table, found[0])}{others}: {feature}{'. ' if advice else ''}{advice}")


def incidence(nodes: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that adds up, at each of `count` nodes, the values of the elements that sit at `nodes`."""
    return sparse.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), (count, len(nodes)))


class Ranges(NamedTuple):
    """The constraints low <= form <= high."""

    forms: sparse.csr_array
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, forms: sparse.csr_array, low: float, high: float) -> "Ranges":
        return cls(forms, np.full(forms.shape[0], float(low)), np.full(forms.shape[0], float(high)))

    @classmethod
    def join(cls, parts: list["Ranges"]) -> "Ranges":
        forms, low, high = zip(*parts, strict=True)
        return cls(sparse.vstack(forms, format="csr"), np.concatenate(low), np.concatenate(high))

    def take(self, rows: np.ndarray) -> "Ranges":
        return Ranges(self.forms[rows], self.low[rows], self.high[rows])


@dataclass(frozen=True, eq=False)
class QuadraticNetwork:
    """The nodes are the energised buses, then one behind the ideal ratio of each adjustable transformer."""

    case: Case
    options: Options

    @classmethod
    def of(cls, case: Case, options: Options) -> "QuadraticNetwork":
        """The network of a valid case, less the islands that have neither a source nor a load."""
        validate(case)
        for name in "shed_price", "soft_voltage_price", "soft_flow_price":
            if getattr(options, name) is not None:
                raise OptionError(f"{name} cannot be used here: bounds and feasible spaces need hard limits")
        case, options = posed(case, options)
        whole = Network(case)
        loaded = np.any([whole.at_buses("load", *columns) for columns in _LOADS.values()], axis=0)
        if not (live := whole.live | np.isin(whole.island, whole.island[loaded])).any():
            raise CaseError("the case has no generator and no load in service")
        return cls(case.replace(bus=case.bus.replace(in_service=live)), options)

    @cached_property
    def _network(self) -> Network:
        return Network(self.case)

    @cached_property
    def islands(self) -> np.ndarray:
        """A label from 0 for each bus, shared by those that branches connect."""
        return np.unique(self._network.island[self.buses], return_inverse=True)[1]

    @cached_property
    def buses(self) -> np.ndarray:
        """The bus table's row for each of the first nodes."""
        return np.flatnonzero(self.case.bus.in_service)

    @property
    def objective_unit(self) -> str:
        return "MW" if self.options.objective == "losses" else "$/h"

    def rows(self, table: str) -> np.ndarray:
        """The rows of a table that take part."""
        return np.flatnonzero(self.case.energised(table))

    def node(self, bus_ids: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.buses, self.case.bus_rows(bus_ids))

    def total(self, table: str, real: str, imaginary: str, only: np.ndarray | None = None) -> np.ndarray:
        """Two columns in MW and MVAr, added up by bus and in per unit."""
        return self._network.at_buses(table, real, imaginary, only)[self.buses]

    @cached_property
    def loads(self) -> dict[str, np.ndarray]:
        """Each bus's load at 1 pu that is of constant "power", "current" and "admittance"."""
        return {kind: self.total("load", *columns) for kind, columns in _LOADS.items()}

    @property
    def demand(self) -> np.ndarray:
        return self.loads["power"]

    @cached_property
    def voltage_limits(self) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(self.case.bus.vm_min_pu[self.buses], 0), self.case.bus.vm_max_pu[self.buses]

    @cached_property
    def angle_limits(self) -> np.ndarray:
        """Across each branch, in radians, (2, branches)."""
        return np.radians([self.case.branch.angle_min_deg, self.case.branch.angle_max_deg])[
            :, self.rows("branch")
        ]

    @cached_property
    def ratings(self) -> tuple[np.ndarray, np.ndarray]:
        """The limit on each of `flows`, and whether it is to be multiplied by |V|."""
        rate, is_current = (np.tile(x[self.rows("branch")], 2) for x in self.options.ratings(self.case))
        return rate / self.case.base_mva, is_current

    @cached_property
    def free_shunts(self) -> np.ndarray:
        """Which switched shunts may move."""
        return (self.case.switched_shunt.mode != ShuntMode.LOCKED) & (self.options.controls != "fixed")

    @cached_property
    def free_branches(self) -> np.ndarray:
        """Which branches have a setting that may move."""
        return (self.case.branch.control != Control.NONE) & (self.options.controls != "fixed")

    @cached_property
    def terminals(self) -> np.ndarray:
        """The nodes of the from and the to bus of each branch, (2, branches)."""
        branch, rows = self.case.branch, self.rows("branch")
        return np.array([self.node(branch.from_bus[rows]), self.node(branch.to_bus[rows])])

    @cached_property
    def ends(self) -> np.ndarray:
        """Like `terminals`, but an adjustable branch starts at its inner node."""
        ends, free = self.terminals.copy(), self.free_branches[self.rows("branch")]
        ends[0, free] = len(self.buses) + np.arange(free.sum())
        return ends

    @cached_property
    def size(self) -> int:
        return max(len(self.buses), int(self.ends.max(initial=0)) + 1)

    @cached_property
    def _keys(self) -> np.ndarray:
        limited = np.isfinite(self.angle_limits).all(axis=0)
        i, j = np.hstack([self.ends, self.terminals[:, limited], [self.terminals[0], self.ends[0]]])
        return np.unique((np.minimum(i, j) * self.size + np.maximum(i, j))[i != j])

    @cached_property
    def pairs(self) -> np.ndarray:
        """The nodes i < j of each product in w, (2, pairs)."""
        return np.array(np.divmod(self._keys, self.size))

    def pair(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The column of `pairs` that joins nodes i and j."""
        return np.searchsorted(self._keys, np.minimum(i, j) * self.size + np.maximum(i, j))

    def product(self, i: np.ndarray, j: np.ndarray, factor: np.ndarray | complex = 1) -> sparse.csr_array:
        """The complex forms factor * V_i * conj(V_j)."""
        count, rows = len(self._keys), np.arange(len(i))
        real = np.where(i == j, i, self.size + self.pair(i, j))
        imaginary = np.where(i == j, i, real + count)
        values = np.concatenate([factor * np.ones(len(i)), factor * 1j * np.sign(j - i)])
        places = np.tile(rows, 2), np.concatenate([real, imaginary])
        return sparse.csr_array((values, places), (len(i), self.size + 2 * count))

    def squares(self, nodes: np.ndarray) -> sparse.csr_array:
        """The real forms |V|^2."""
        return self.product(nodes, nodes).real

    @cached_property
    def _branches(self) -> TwoPorts:
        """A setting that may move is left out: it acts between the from bus and the inner node."""
        rows = self.rows("branch")
        ports, moves = TwoPorts.of(self.case, rows), (self.case.branch.control * self.free_branches)[rows]
        return ports._replace(
            log_ratio=ports.log_ratio * (moves != Control.RATIO), shift=ports.shift * (moves != Control.SHIFT)
        )

    @cached_property
    def admittance(self) -> np.ndarray:
        """Between the `ends` of each branch, without the end shunts: ff, ft, tt and tf, (4, branches)."""
        none = np.zeros(len(self._branches.series))
        return self._branches._replace(shunt_from=none, shunt_to=none).admittance(self.case.correction).T

    @cached_property
    def flows(self) -> sparse.csr_array:
        """The power that enters the from ends of the branches, then the to ends."""
        near, far, bus = self.ends.ravel(), self.ends[::-1].ravel(), self.terminals.ravel()
        own, mutual = self.admittance[::2].ravel().conj(), self.admittance[1::2].ravel().conj()
        shunt = np.concatenate([self._branches.shunt_from, self._branches.shunt_to]).conj()
        return self.product(near, near, own) + self.product(near, far, mutual) + self.product(bus, bus, shunt)

    @cached_property
    def injections(self) -> sparse.csr_array:
        """The power that each bus sends into its branches and its fixed admittances."""
        buses, locked = (
            np.arange(len(self.buses)),
            self.total("switched_shunt", "", "b_mvar", ~self.free_shunts),
        )
        drawn = self.loads["admittance"] + (self.total("shunt", "g_mw", "b_mvar") + locked).conj()
        return incidence(self.terminals.ravel(), len(buses)) @ self.flows + self.product(buses, buses, drawn)

    @cached_property
    def outer(self) -> sparse.csr_array:
        """The matrix that gives w from all the products V_a conj(V_c), a's slowest."""
        (i, j), n = self.pairs, self.size
        own, real, imaginary = np.split(np.arange(n + 2 * len(i)), [n, n + len(i)])
        rows = np.concatenate([own, real, real, imaginary, imaginary])
        columns = np.concatenate([own * (n + 1), *[i * n + j, j * n + i] * 2])
        values = np.repeat([1, 0.5, 0.5, -0.5j, 0.5j], [n, *[len(i)] * 4])
        return sparse.csr_array((values, (rows, columns)), (n + 2 * len(i), n * n))

    def matrices(self, forms: sparse.csr_array) -> np.ndarray:
        """Dense C for each form, which is then sum C[a, c] V_a conj(V_c). Hermitian for a real form."""
        return (forms @ self.outer).toarray().reshape(-1, self.size, self.size)

    def eliminate(self, passive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kron reduction of the `passive` buses (a mask): the nodes kept, and T with V = T V[kept]."""
        kept, gone = np.setdiff1d(np.arange(self.size), np.flatnonzero(passive)), np.flatnonzero(passive)
        y = self.matrices(self.injections[gone])[np.arange(len(gone)), gone].conj()
        if not len(gone) or not len(kept) or np.linalg.cond(y[:, gone]) > 1e10:
            return np.arange(self.size), np.eye(self.size, dtype=complex)
        basis = np.eye(self.size, dtype=complex)[:, kept]
        basis[gone] = -np.linalg.solve(y[:, gone], y[:, kept])
        basis[abs(basis) < 1e-14] = 0
        return kept, basis


def polar(network: QuadraticNetwork, voltages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Magnitudes and degrees by row of the bus table, for each row of node voltages.

    Each island is turned to the case's angle at its reference bus, or else at its first.
    """
    bus, buses = network.case.bus, network.buses
    by_island = np.lexsort((bus.kind[buses] != BusKind.REFERENCE, network.islands))
    reference = by_island[np.searchsorted(network.islands[by_island], network.islands)]
    voltages = voltages[:, : len(buses)]
    vm, va = np.zeros((2, len(voltages), len(bus)))
    vm[:, buses] = abs(voltages)
    va[:, buses] = np.angle(voltages * voltages[:, reference].conj(), deg=True) + bus.va_deg[buses[reference]]
    return vm, va


def restrict(matrices: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The same forms in the variables z of V = basis @ z."""
    return basis.T @ matrices @ basis.conj()


def evaluate(matrices: np.ndarray, voltages: np.ndarray) -> np.ndarray:
    """The value of each form at each row of `voltages`, (rows, forms)."""
    products = voltages[:, :, None] * voltages[:, None, :].conj()
    size = voltages.shape[1] ** 2
    return products.reshape(-1, size) @ matrices.reshape(-1, size).T
