"""A result written into the net that it was solved from."""

from typing import Any

import numpy as np

from gridstep.io.pandapower.costs import CONSUMERS
from gridstep.io.pandapower.frames import labels, numbers, scratch_copy, tables
from gridstep.io.pandapower.loads import step_power
from gridstep.io.pandapower.read import Conversion, convert
from gridstep.io.pandapower.units import FLEXIBLE, runs_backward
from gridstep.model.case import Control
from gridstep.model.check.audit import mismatched_rows
from gridstep.model.errors import CaseError, OptionError
from gridstep.model.result import Result

AGREEMENT_PU = 1e-4  # between our voltages and pandapower's; beyond it, this is not the net that was solved
_SET_POINTS = {
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    **dict.fromkeys(FLEXIBLE, ("p_mw", "q_mvar", "scaling")),
    "dcline": ("p_mw", "vm_from_pu", "vm_to_pu"),
    "trafo": ("tap_pos",),
    "trafo3w": ("tap_pos",),
    "shunt": ("step",),
}


def to_pandapower(result: Result, net: Any) -> None:
    """Write a result's set points, tap positions and shunt steps into `net`, and fill its `res_` tables.

    pandapower's own power flow must agree with the result at those set points. If it does not,
    or anything else goes wrong, an error is raised and the net stays as it was.
    """
    _check_is_operating_point(result)
    conversion = convert(net)
    if wrong := mismatched_rows(conversion.case, result, conversion.case.branch.transformers):
        raise CaseError(f"this result is not one of this net ({wrong[0]})")
    solved = scratch_copy(net)
    _set_units(solved, result, conversion)
    _set_dc_lines(solved, result, conversion)
    _set_devices(solved, result, conversion)
    _run_power_flow(solved, result, conversion)
    _add_our_figures(solved, result, conversion)

    for table, columns in _SET_POINTS.items():
        for column in columns:
            net[table][column] = solved[table][column]
    net.update({name: frame for name, frame in tables(solved).items() if name.startswith("res_")})
    net["converged"], net["OPF_converged"] = True, result.study == "opf"
    if result.study == "opf":
        net["res_cost"] = result.objective


def _check_is_operating_point(result: Any) -> None:
    if not isinstance(result, Result):
        raise OptionError(f"result must be that of an OPF or a power flow; got {type(result).__name__}")
    if not result.status.solved:
        raise OptionError(f"a result that is {result.status} has no set points to write: {result.message}")
    if (shed := result.bus.shortfall_mw).max() > 1e3 * result.options.tol:
        cause = "which a net has no place for; make the loads that may be shed controllable instead"
        raise OptionError(f"this result sheds load at bus {result.bus.id[shed.argmax()]}, {cause}")


def _put(frame: Any, column: str, rows: Any, values: Any) -> None:
    """Set some cells. The column keeps its type, unless whole numbers have to become fractions."""
    merged = numbers(frame, column)
    merged[rows] = values
    whole = frame[column].dtype.kind in "iu" and np.array_equal(merged, np.round(merged))
    frame[column] = merged
    if whole:
        frame[column] = frame[column].astype(int)


def _live_rows(net: Any, table: str, ids: np.ndarray, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the net's table, and in the case's, of the elements that are in both and are energised."""
    _, theirs, ours = np.intersect1d(labels(net, table), ids, return_indices=True)
    return theirs[on[ours]], ours[on[ours]]


def _set_units(net: Any, result: Result, conversion: Conversion) -> None:
    case = conversion.case
    for table in "ext_grid", "gen", *FLEXIBLE:
        frame, sign = net[table], -1 if table in CONSUMERS else 1
        rows, ours = _live_rows(net, table, case.gen.id, case.energised("gen"))
        at, scaling = case.bus_rows(case.gen.bus[ours]), numbers(frame, "scaling", 1.0)[rows]
        scaling[scaling == 0] = 1
        values = {
            "p_mw": sign * result.gen.p_mw[ours] / scaling,
            "q_mvar": sign * result.gen.q_mvar[ours] / scaling,
            "scaling": scaling,
            "vm_pu": result.bus.vm_pu[at],
            "va_degree": result.bus.va_deg[at],
        }
        for column in _SET_POINTS[table]:
            _put(frame, column, rows, values[column])


def _set_dc_lines(net: Any, result: Result, conversion: Conversion) -> None:
    frame, case = net.dcline, conversion.case
    on = case.energised("dc_line")
    sent_mw = np.maximum(result.dc_line.p_from_mw, 1e-12)  # pandapower reads the direction from the sign
    _put(frame, "p_mw", on, np.where(runs_backward(net), -sent_mw, sent_mw)[on])
    for end in "from", "to":
        at = case.bus_rows(conversion.circuit.bus_ids(frame[f"{end}_bus"]))
        _put(frame, f"vm_{end}_pu", on, result.bus.vm_pu[at[on]])


def _set_devices(net: Any, result: Result, conversion: Conversion) -> None:
    case = conversion.case
    moves: dict[str, dict[int, float]] = {"trafo": {}, "trafo3w": {}}
    transformers, on = case.branch.transformers, case.energised("branch")
    for tap in conversion.taps:
        settings = result.transformer.shift_deg if tap.control == Control.SHIFT else result.transformer.ratio
        steps = (settings[np.searchsorted(transformers, tap.branch)] - tap.settings[0]) / np.ptp(tap.settings)
        if on[tap.branch]:
            position = tap.positions[0] + steps * (tap.positions[-1] - tap.positions[0])
            moves[tap.table][tap.row] = position
    for table, positions in moves.items():
        _put(net[table], "tap_pos", list(positions), _snapped(np.array(list(positions.values()))))
    rows, ours = _live_rows(net, "shunt", case.switched_shunt.id, case.energised("switched_shunt"))
    _put(net.shunt, "step", rows, _snapped(result.switched_shunt.b_mvar[ours] / step_power(net)[1][rows]))


def _snapped(steps: np.ndarray) -> np.ndarray:
    return np.where(np.abs(steps - np.round(steps)) < 1e-6, np.round(steps) + 0.0, steps)


def _bus_rows(net: Any, conversion: Conversion) -> np.ndarray:
    return conversion.case.bus_rows(conversion.circuit.bus_ids(net.bus.index))


def _run_power_flow(net: Any, result: Result, conversion: Conversion) -> None:
    """Have pandapower fill its own tables. It starts from our voltages, so it stays on our solution."""
    import pandapower

    at = _bus_rows(net, conversion)
    live = result.bus.vm_pu[at] > 0
    _seed(net, result, conversion)
    try:
        pandapower.runpp(net, init="results", enforce_q_lims=False, numba=False, max_iteration=30)
    except (pandapower.LoadflowNotConverged, UserWarning) as error:
        raise CaseError(f"pandapower's power flow fails at the result's set points: {error}") from error
    gap = np.abs(np.nan_to_num(net.res_bus.vm_pu.to_numpy()) - result.bus.vm_pu[at]) * live
    if gap.max() > max(AGREEMENT_PU, 100 * result.options.tol):
        where = f"{gap.max():.2g} pu at bus {net.bus.index[gap.argmax()]}"
        raise CaseError(f"pandapower's voltages differ from the result's by {where}; has the net changed?")


def _seed(net: Any, result: Result, conversion: Conversion) -> None:
    """Put our voltages wherever `runpp` looks for a start: at buses, inner nodes and the ends of branches."""
    from pandapower.results import init_results

    case, circuit = conversion.case, conversion.circuit
    init_results(net)
    rows = case.bus_rows(circuit.ids)
    vm_pu, va_deg = np.where(result.bus.vm_pu > 0, result.bus.vm_pu, 1.0)[rows], result.bus.va_deg[rows]
    places = {("bus", ""): circuit.nodes(net.bus.index)}
    places |= {(table, "_internal"): nodes for table, nodes in circuit.inner_nodes.items()}
    for table, ends in ("line", ("_from", "_to")), ("trafo", ("_hv", "_lv")):
        for end, nodes in zip(ends, circuit.ends, strict=True):
            places[table, end] = nodes[circuit.rows.get(table, [])]
    if len(net.trafo3w):
        sending, receiving = circuit.ends[:, circuit.rows["trafo3w"].reshape(3, -1)]
        places |= {
            ("trafo3w", "_hv"): sending[0],
            ("trafo3w", "_mv"): receiving[1],
            ("trafo3w", "_lv"): receiving[2],
        }
    for (table, end), nodes in places.items():
        net[f"res_{table}"][f"vm{end}_pu"] = vm_pu[nodes]
        net[f"res_{table}"][f"va{end}_degree"] = va_deg[nodes]


def _add_our_figures(net: Any, result: Result, conversion: Conversion) -> None:
    """Prices, and the shares of the units on one bus, which a power flow splits by a rule of its own."""
    case = conversion.case
    for table in "ext_grid", "gen":
        rows, ours = _live_rows(net, table, case.gen.id, case.energised("gen"))
        _put(net[f"res_{table}"], "p_mw", rows, result.gen.p_mw[ours])
        _put(net[f"res_{table}"], "q_mvar", rows, result.gen.q_mvar[ours])
    if len(net.dcline):
        injected = np.array([result.dc_line.q_from_mvar, result.dc_line.q_to_mvar])
        net.res_dcline[["q_from_mvar", "q_to_mvar"]] = -np.where(
            runs_backward(net), injected[::-1], injected
        ).T
    if result.study == "opf":
        at = _bus_rows(net, conversion)
        net.res_bus["lam_p"], net.res_bus["lam_q"] = result.bus.lmp_p[at], result.bus.lmp_q[at]
