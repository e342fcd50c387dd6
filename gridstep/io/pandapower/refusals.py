"""The elements and options of a net that have no counterpart in a case."""

from typing import Any

from gridstep.io.pandapower.frames import Notes, flags, labels, numbers, tables

_CARRIED = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "dcline", "shunt", "ward", "xward"),
    *("ext_grid", "gen", "sgen", "load", "motor", "storage"),
}
_FLAGS = [
    ("gen", "reactive_capability_curve"),
    ("sgen", "reactive_capability_curve"),
    ("shunt", "step_dependency_table"),
]
_OPTIONS = {  # those of `runpp` that change the grid's equations, each with the only value that we follow
    "calculate_voltage_angles": True,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "tdpf": False,
    "trafo3w_losses": "hv",
}


def refuse_foreign(net: Any, notes: Notes) -> None:
    """Note all that is in service and would be lost. A table that a later pandapower adds is such, too."""
    for table, frame in tables(net).items():
        if table not in _CARRIED and "in_service" in frame:
            cause = "gridstep has no such element; set in_service to False to solve without it"
            notes.refuse(labels(net, table)[flags(frame, "in_service")], cause)
    for table, flag in _FLAGS:
        used = flags(net[table], flag) & flags(net[table], "in_service")
        notes.refuse(labels(net, table)[used], f"its {flag} is not carried over")
    for option, value in _OPTIONS.items():
        if (given := net.user_pf_options.get(option, value)) != value:
            notes.refuse(["user_pf_options"], f"{option}={given!r} is not carried over")

    frame = net.impedance
    uneven = (numbers(frame, "rft_pu") != numbers(frame, "rtf_pu")) | (
        numbers(frame, "xft_pu") != numbers(frame, "xtf_pu")
    )
    cause = "an impedance that differs by direction is not carried over"
    notes.refuse(labels(net, "impedance")[uneven & flags(frame, "in_service")], cause)


def refuse_loose_ends(net: Any, notes: Notes) -> None:
    """Note each element on a bus that does not exist, where pandapower would fail without a name."""
    for table in sorted({*_CARRIED, "switch"} - {"bus"}):
        for end in net[table].columns.intersection(
            ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
        ):
            loose = ~net[table][end].isin(net.bus.index).to_numpy()
            notes.refuse(labels(net, table)[loose], f"its {end} is not in net.bus")
