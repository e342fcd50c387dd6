"""Solve the base case, then rank outages by the least violation of the power balance that each leaves.

After an outage, active power and held voltages stay at the base case's values, but for the units that make up
for lost power. With --checkpoint, the same command goes on from where an earlier one ended.
"""

import argparse
import typing

import numpy as np

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import ProgressBar, watching
from gridstep.model.contingency import ContingencyResult, Participation, PathName, Prevention
from gridstep.model.display.layout import counted, facts, figure, headline, listing, sections
from gridstep.model.errors import OptionError
from gridstep.model.result import Status

EXAMPLES = [
    "gridstep contingencies example:demo",
    "gridstep contingencies grid.raw --outages n-1.con --out ranked.csv --checkpoint n-1.journal",
    "gridstep contingencies grid.m --preventive --out secure.m",
    "gridstep contingencies grid.raw --outages n-1.con --state L_4_5_1 --state-out after.json",
]
SHOWN = 10
_FLAGS: dict[str, dict[str, typing.Any]] = {  # each is a keyword of `contingencies`
    "outages": {"metavar": "FILE", "help": "a .con file or a change table (default: every single outage)"},
    "base": {"metavar": "RESULT", "help": "take the base case from this .json or .h5 result"},
    "path": {
        "choices": typing.get_args(PathName),
        "help": "'best' tries all, where one shot shows a violation",
    },
    "path_steps": {"metavar": "N", "type": int, "help": "equal steps along a path (default: adaptive)"},
    "participation": {"choices": typing.get_args(Participation), "help": "who makes up for a lost unit"},
    "emergency_limits": {"action": "store_true", "help": "apply the emergency ratings and voltage limits"},
    "p_weight": {"metavar": "COST", "type": float, "help": "of a squared MW of violation (default: 1)"},
    "q_weight": {"metavar": "COST", "type": float, "help": "of a squared MVAr (default: 1)"},
    "threshold_mva": {
        "metavar": "MVA",
        "type": float,
        "help": "the violation that a bus may have (default: 1)",
    },
    "preventive": {"action": "store_true", "help": "redispatch the base case against post-outage overloads"},
    "overload_price": {"metavar": "PRICE", "type": float, "help": "of such an overload, per MW and hour"},
    "state": {"metavar": "LABEL", "help": "keep the whole state after this outage"},
    "checkpoint": {"metavar": "FILE", "help": "keep the finished outages here, and go on from them"},
    "scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster, not on threads"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    group = parser.add_argument_group("outages")
    for name, flag in _FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), **flag)
    group.add_argument("--state-out", metavar="FILE", help="write that state as a result of its own")
    arguments.add_options(parser)
    arguments.add_output(parser, ".csv, .json, .h5 or .html, or the base case as .m or .raw")


def run(args: argparse.Namespace, console: Console) -> int:
    options = arguments.options_of(args)
    if args.state_out and args.state is None:
        raise OptionError("--state-out needs --state LABEL")
    if args.state_out in args.out:
        raise OptionError("--state-out and --out must name different files")
    outputs = [*args.out, *filter(None, [args.state_out])]
    check_outputs(argparse.Namespace(**vars(args) | {"out": outputs}), ContingencyResult)
    case = arguments.read_case(args, console)
    given = {name: value for name in _FLAGS if (value := getattr(args, name)) is not None}
    with watching(console, ProgressBar(console, "outages")) as progress:
        result = gridstep.contingencies(case, progress=progress, **given, **options)
    code = finish(result, _summary(result), args, console)
    if result.state is not None and args.state_out:
        result.state.write(args.state_out)
        console.note(f"wrote {args.state_out}")
    return code


def _summary(result: ContingencyResult) -> str:
    table, unit = result.contingency, "$/h" if result.options.objective == "cost" else "MW of losses"
    losing, overloading = table.lost_load_mw > 0, table.overload_mva > 0.01
    pairs = [("Base case", f"{figure(result.objective)} {unit}")]
    if result.prevention:
        pairs += _prevention(result.prevention, unit)
    if losing.any():
        most = figure(np.nanmax(table.lost_load_mw))
        pairs.append(("Lost load", f"after {counted(losing.sum(), 'outage')}, {most} MW at most"))
    if overloading.any():
        row = np.nanargmax(table.loading_percent)
        worst = f"{table.loaded_branch[row]} at {table.loading_percent[row]:.0f}%, after {table.label[row]}"
        pairs.append(("Overloads", f"after {counted(overloading.sum(), 'outage')}; worst {worst}"))
    pairs.append(("Solve", f"{counted(result.iterations, 'iteration')} in {figure(result.solve_s)} s"))
    troubled = np.flatnonzero(np.isin(table.status, [Status.FAILED, Status.INFEASIBLE]))
    worst_rows = listing("Worst outages", [_line(result, row) for row in troubled[:SHOWN]], len(troubled))
    state = result.state.message if result.state is not None else ""
    return sections(facts(headline(result.case, result.status), pairs, result.message), worst_rows, state)


def _prevention(own: Prevention, unit: str) -> list[tuple[str, str]]:
    share = f" ({own.extra_cost / abs(own.plain_objective):z.2%})" if own.plain_objective else ""
    pairs = [
        ("Prevention", f"{figure(own.extra_cost)} {unit} more{share}, for {counted(len(own.limit), 'limit')}")
    ]
    if own.overload_before_mva is not None and own.overload_after_mva is not None:
        before, after = figure(own.overload_before_mva), figure(own.overload_after_mva)
        pairs.append(("AC check", f"{after} MVA of overloads over all outages, from {before} MVA"))
    return pairs


def _line(result: ContingencyResult, row: int) -> list[str]:
    table = result.contingency
    if table.status[row] == Status.FAILED:
        return [table.label[row], "failed", "", "", ""]
    power = f"{table.worst_mw[row, 0]:+z,.1f} MW {table.worst_mvar[row, 0]:+z,.1f} MVAr"
    lost = f"{figure(table.lost_load_mw[row], 1)} MW lost" if table.lost_load_mw[row] else ""
    cost = f"cost {figure(table.violation_cost[row])}"
    return [table.label[row], cost, f"bus {table.worst_bus[row, 0]}: {power}", table.path[row], lost]
