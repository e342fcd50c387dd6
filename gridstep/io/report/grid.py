"""The plots and tables of buses, units and branches. Without the case, names and limits are left out."""

from typing import Any

import numpy as np

from gridstep.io.report import plots
from gridstep.io.report.page import Column, Plot, Sheet
from gridstep.model.case import Case
from gridstep.model.result import BusResults, GenResults, Result

MOST_BUSES = 150  # drawn one by one; a larger grid gets a curve for each voltage level
MOST_LEVELS = 6
NEAR_PERCENT, OVER_PERCENT = 90.0, 100.01
_OUTSIDE_PU = 1e-5


def real_buses(bus: BusResults, case: Case | None) -> np.ndarray:
    """The rows of the buses that are live, star points aside."""
    return np.flatnonzero((bus.vm_pu != 0) & (True if case is None else ~case.bus.is_star))


def bus_label(bus: BusResults, case: Case | None, row: int) -> str:
    return f"bus {bus.id[row]} {'' if case is None else case.bus.name[row]}".rstrip()


def outside_limits(bus: BusResults, case: Case | None) -> np.ndarray:
    if case is None:
        return np.zeros(len(bus), bool)
    excess = np.maximum(bus.vm_pu - case.bus.vm_max_pu, case.bus.vm_min_pu - bus.vm_pu)
    return (excess > _OUTSIDE_PU) & (bus.vm_pu != 0)


def voltage_plot(bus: BusResults, case: Case | None) -> Plot | None:
    plot, rows = bus_plot("Voltage profile", bus, case, bus.vm_pu, "pu"), real_buses(bus, case)
    if plot and case is not None and len(rows) <= MOST_BUSES:
        style = {"line": {"color": plots.GREY, "width": 1, "dash": "dash", "shape": "hvh"}, "hoverinfo": "y"}
        for first, limit in (True, case.bus.vm_max_pu[rows]), (False, case.bus.vm_min_pu[rows]):
            near = np.where(np.abs(limit - 1) < 0.5, limit, np.nan)  # others stand for no limit
            trace = plots.series("limits", np.arange(len(rows)), near, legendgroup="limits", **style)
            plot.traces.append(trace | {"showlegend": first})
    return plot


def bus_plot(title: str, bus: BusResults, case: Case | None, values: np.ndarray, unit: str) -> Plot | None:
    rows = real_buses(bus, case)
    if not len(rows):
        return None

    def label(row: int) -> str:
        return bus_label(bus, case, row)

    levels = _levels(case, rows)
    if len(rows) > MOST_BUSES:
        curves = [plots.duration_curve(name, values, rows[at], label) for name, at in levels.items()]
        view, note = plots.bulk_view(values[rows])
        return Plot(
            title, curves, plots.axes("% of the level's buses, highest first", unit, yaxis=view), note
        )
    dots: dict[str, Any] = {"mode": "markers", "marker": {"size": 9 if len(rows) < 50 else 6}}
    traces = [
        plots.series(name, at, values[rows[at]], map(label, rows[at]), **dots) for name, at in levels.items()
    ]
    return Plot(title, traces, plots.axes("bus", unit, xaxis=plots.ticks(bus.id[rows].tolist())))


def _levels(case: Case | None, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The places in `rows` by voltage level, highest first, with the rarest levels taken together."""
    kv = np.zeros(len(rows)) if case is None else case.bus.base_kv[rows]
    levels, counts = np.unique(kv[kv > 0], return_counts=True)
    common = np.sort(levels[np.argsort(-counts, kind="stable")[:MOST_LEVELS]])[::-1]
    groups = {f"{level:g} kV": np.flatnonzero(kv == level) for level in common}
    if len(rest := np.flatnonzero(~np.isin(kv, common))):
        groups["other" if groups else "buses"] = rest
    return groups


def branch_label(result: Result, row: int) -> str:
    return f"{result.branch.from_bus[row]}-{result.branch.to_bus[row]} circuit {result.branch.circuit[row]}"


def loading_plots(result: Result) -> list[Plot | None]:
    loading = result.branch.loading_percent
    rated = np.flatnonzero(loading > 0)
    if not len(rated):
        return []
    top = rated[np.argsort(-loading[rated], kind="stable")[: plots.MOST_BARS]]
    tones = np.array([plots.BLUE, plots.AMBER, plots.RED])[
        np.digitize(loading[top], [NEAR_PERCENT, OVER_PERCENT])
    ]
    names, unit = [branch_label(result, row) for row in top], "% of rating"
    curve = plots.duration_curve(
        "loading", loading, rated, lambda row: branch_label(result, row), fill="tozeroy"
    )
    layout = plots.axes("% of rated branches, highest first", unit, shapes=[plots.rule("y", 100)])
    return [
        plots.bars("Most loaded branches", names, loading[top], unit, tones, shapes=[plots.rule("x", 100)]),
        Plot("All rated branches", [curve], layout),
    ]


def named(result: Result, label: str, table: str, row: int) -> str:
    """An element's label, and the names of its buses."""
    if (case := result.case) is None:
        return label
    columns = getattr(case, table).columns()
    ids = [
        columns[end][row]
        for end in (["id"] if table == "bus" else ["bus", "from_bus", "to_bus"])
        if end in columns
    ]
    names = " to ".join(dict.fromkeys(filter(None, case.bus.name[case.bus_rows(ids)])))
    return f"{label} ({names})" if names else label


def names_at(case: Case | None, ids: np.ndarray, title: str = "Name") -> Column | None:
    if case is None or not any(case.bus.name):
        return None
    return Column(title, case.bus.name[case.bus_rows(ids)])


def _given(
    case: Case | None, table: str, column: str, title: str, unit: str, decimals: int | None
) -> Column | None:
    """A column of the case, where there is one."""
    return None if case is None else Column(title, getattr(getattr(case, table), column), unit, decimals)


def _out_of_service(case: Case | None, table: str) -> Column | None:
    if case is None or (on := case.energised(table)).all():
        return None
    return Column("Status", np.where(on, "in", "out"))


def bus_sheet(bus: BusResults, case: Case | None, price_units: tuple[str, str] | None = None) -> Sheet:
    prices = zip(("Price of P", "Price of Q"), (bus.lmp_p, bus.lmp_q), price_units or (), strict=False)
    columns = [
        Column("Bus", bus.id),
        names_at(case, bus.id),
        _given(case, "bus", "base_kv", "Level", "kV", None),
        _given(case, "bus", "area", "Area", "", None),
        Column("Voltage", bus.vm_pu, "pu", 4, outside_limits(bus, case)),
        _given(case, "bus", "vm_min_pu", "Min", "pu", 3),
        _given(case, "bus", "vm_max_pu", "Max", "pu", 3),
        Column("Angle", bus.va_deg, "deg", 2),
        *(Column(title, values, unit, 2 if "$" in unit else 4) for title, values, unit in prices),
    ]
    return Sheet("bus", columns, "Buses")


def gen_sheet(gen: GenResults, case: Case | None) -> Sheet:
    columns = [
        Column("Bus", gen.bus),
        names_at(case, gen.bus),
        Column("Unit", gen.id),
        _out_of_service(case, "gen"),
        Column("P", gen.p_mw, "MW", 2),
        _given(case, "gen", "p_mw", "P in the case", "MW", 2),
        _given(case, "gen", "p_min_mw", "P min", "MW", 2),
        _given(case, "gen", "p_max_mw", "P max", "MW", 2),
        Column("Q", gen.q_mvar, "MVAr", 2),
        _given(case, "gen", "q_min_mvar", "Q min", "MVAr", 2),
        _given(case, "gen", "q_max_mvar", "Q max", "MVAr", 2),
    ]
    return Sheet("gen", columns, "Generators")


def branch_sheet(result: Result) -> Sheet:
    branch, case = result.branch, result.case
    rated = branch.loading_percent > 0
    columns = [
        Column("From", branch.from_bus),
        Column("To", branch.to_bus),
        Column("Circuit", branch.circuit),
        _out_of_service(case, "branch"),
        Column(
            "Loading",
            np.where(rated, branch.loading_percent, np.nan),
            "%",
            1,
            branch.loading_percent > OVER_PERCENT,
        ),
        None if case is None else Column("Rating", result.options.ratings(case)[0], "MVA", 1),
        Column("P from", branch.p_from_mw, "MW", 2),
        Column("Q from", branch.q_from_mvar, "MVAr", 2),
        Column("P to", branch.p_to_mw, "MW", 2),
        Column("Q to", branch.q_to_mvar, "MVAr", 2),
    ]
    return Sheet("branch", columns, "Branches")
