"""Every solution of the power flow of a small grid."""

import time
from dataclasses import dataclass
from numbers import Real

import numpy as np

from gridstep.model.case import BusKind, Case
from gridstep.model.display.layout import counted
from gridstep.model.errors import CaseError, OptionError
from gridstep.model.landscape import AllSolutions
from gridstep.model.options import Options
from gridstep.model.result import BusResults, Status
from gridstep.studies.polynomial.continuation import MAX_PATHS, Homotopy, Paths, check_size
from gridstep.studies.polynomial.quadratic import QuadraticNetwork, evaluate, polar, refuse, restrict


@dataclass(frozen=True)
class PowerFlows:
    """The power flows of one network that differ only in what their buses inject and hold."""

    pq: np.ndarray  # the nodes that hold their complex injection
    pv: np.ndarray  # those that hold its real part, and a voltage
    basis: np.ndarray  # all voltages from the unknown ones and, last, the slack's
    homotopy: Homotopy

    @classmethod
    def prepare(
        cls,
        network: QuadraticNetwork,
        held: dict[int, int],
        passive: np.ndarray,
        power: np.ndarray,
        vm: np.ndarray,
    ) -> "PowerFlows":
        """`held` maps each PV node, and last the slack, to the node whose voltage it holds.

        `passive` marks the nodes that never take current; `power` and `vm` are typical arguments of `solve`.
        """
        sources, targets = np.array(list(held)), np.array(list(held.values()))
        kept, basis = network.eliminate(passive)
        basis = basis[:, np.argsort(kept == sources[-1], kind="stable")]
        pq, pv = np.setdiff1d(kept, sources), sources[:-1]
        injections = network.injections
        forms = injections[pq], injections[pq].conj(), injections[pv].real, network.squares(targets[:-1])
        matrices = restrict(np.concatenate([network.matrices(rows) for rows in forms]), basis)
        return cls(pq, pv, basis, Homotopy.prepare(matrices, _right_hand_sides(pq, pv, power, vm)))

    def solve(self, power: np.ndarray, vm: np.ndarray) -> tuple[np.ndarray, int, Paths]:
        """The voltages of each real solution, and the count of complex ones. The slack's angle is 0.

        `power` is the net injection at each node, and `vm` has an entry for each of `held`.
        """
        right = _right_hand_sides(self.pq, self.pv, power, vm)
        points, paths = self.homotopy.solve(right)
        return vm[-1] * self.homotopy.physical(points, right) @ self.basis.T, len(points), paths


def _right_hand_sides(pq: np.ndarray, pv: np.ndarray, power: np.ndarray, vm: np.ndarray) -> np.ndarray:
    return np.concatenate([power[pq], power[pq].conj(), power[pv].real, vm[:-1] ** 2]) / vm[-1] ** 2


def positive(name: str, value: object) -> None:
    """Refuse an argument that is not a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise OptionError(f"{name} must be a number above 0; got {value!r}")


def require_polynomial(network: QuadraticNetwork, study: str) -> None:
    """Refuse, by name, what would keep a case from being one system of quadratic power-flow equations."""
    case = network.case
    by_current = (case.load.p_current_mw != 0) | (case.load.q_current_mvar != 0)
    refuse(case, "load", by_current, f"{study} cannot take a constant-current load, which is not quadratic")
    refuse(case, "dc_line", case.dc_line.in_service, f"{study} cannot take a DC line")
    if (islands := network.islands.max() + 1) > 1:
        raise CaseError(f"{study} takes one island at a time, and the case has {islands}")


def _set_points(network: QuadraticNetwork) -> tuple[dict[int, int], np.ndarray]:
    """Which node each source holds, the slack last, and at what voltage. A bus follows its last unit."""
    case = network.case
    gen, kind = case.gen.take(network.rows("gen")), case.bus.kind[network.buses]
    nodes, from_end = np.unique(network.node(gen.bus)[::-1], return_index=True)
    order = np.argsort(kind[nodes], kind="stable")[(kind[nodes] == BusKind.LOAD).sum() :]
    nodes, gen = nodes[order], gen.take(len(gen) - 1 - from_end[order])
    if (slacks := np.sum(kind[nodes] == BusKind.REFERENCE)) != 1:
        raise CaseError(f"all-solutions needs one reference bus with a generator; the case has {slacks}")
    remote = (gen.regulated_bus != 0) & case.bus.in_service[case.bus_rows(gen.regulated_bus)]
    targets = np.where(remote, network.node(gen.regulated_bus), nodes)
    if targets[-1] != nodes[-1] or len(set(targets)) < len(targets):
        raise CaseError(
            "all-solutions cannot take a reference unit that regulates a remote bus, "
            "or units at several buses that regulate the same one"
        )
    return dict(zip(nodes.tolist(), targets.tolist(), strict=True)), gen.vm_set_pu


def all_solutions(case: Case, *, max_paths: int = MAX_PATHS) -> AllSolutions:
    """Every solution of the power flow at the case's settings. Reactive limits are not enforced.

    A grid that may take more than `max_paths` homotopy paths is refused.
    """
    started = time.perf_counter()
    positive("max_paths", max_paths)
    network = QuadraticNetwork.of(case, Options(objective="losses", controls="fixed"))
    held, vm = _set_points(network)
    power = network.total("gen", "p_mw", "q_mvar") - network.demand
    passive = (power == 0) & ~np.isin(np.arange(network.size), list(held))
    check_size(network.size - passive.sum() - 1, max_paths, "the plain power flow, which finds one solution")
    require_polynomial(network, "all-solutions")

    flows = PowerFlows.prepare(network, held, passive, power, vm)
    voltages, roots, paths = flows.solve(power, vm)
    paths = paths.plus(flows.homotopy.paths)
    voltages = voltages[np.argsort(-abs(voltages).mean(axis=1), kind="stable")]

    mismatch = evaluate(network.matrices(network.injections), voltages) - power
    mismatch[:, flows.pv] = mismatch[:, flows.pv].real
    mismatch[:, list(held)[-1]] = 0
    found = Status.CONVERGED if len(voltages) else Status.INFEASIBLE
    return AllSolutions(
        status=Status.FAILED if paths.lost else found,
        message=f"The power flow has {counted(len(voltages), 'solution')}, of {roots:,} complex ones.",
        warnings=case.warnings + paths.warnings(),
        case=case,
        solutions=[
            BusResults(id=case.bus.id, vm_pu=v, va_deg=a)
            for v, a in zip(*polar(network, voltages), strict=True)
        ],
        complex_solutions=roots,
        max_violation_pu=float(abs(mismatch).max(initial=0)),
        solve_s=time.perf_counter() - started,
        **paths._asdict(),
    )
