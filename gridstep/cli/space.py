"""Map the feasible space of a small grid: its connected components and its local optima.

It lays a grid over generator P and |V|, prunes it, and finds every power-flow solution at the points left.
"""

import argparse
import dataclasses

import numpy as np

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import ProgressBar, watching
from gridstep.model.display.layout import counted, facts, figure, headline, listing, sections
from gridstep.model.landscape import FeasibleSpace
from gridstep.studies.polynomial.polish import OPTIONS
from gridstep.studies.space.plan import Resolution

EXAMPLES = [
    "gridstep space WB5.m --out space.html",
    "gridstep space WB5.m --step-mw 1 --step-pu 0.001 --within-mw 5=200:230 --checkpoint run.db",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    add, usual = parser.add_argument_group("the grid").add_argument, Resolution()
    add(
        "--points",
        type=int,
        metavar="N",
        help=f"choose steps that leave about this many (default: {usual.points})",
    )
    add("--step-mw", type=float, metavar="MW", help="the step of every P axis")
    add("--step-pu", type=float, metavar="PU", help="the step of every |V| axis")
    for unit, quantity in ("mw", "generation"), ("pu", "|V|"):
        text = f"map only where this bus's {quantity} is in this range; may be repeated"
        add(f"--within-{unit}", type=_bus_range, action="append", metavar="BUS=LOW:HIGH", help=text)
    add(
        "--order",
        type=int,
        choices=(0, 1, 2),
        help="of the relaxations that screen it; 0: none (default: by size)",
    )
    add("--max-points", type=int, metavar="N", help=f"refuse a larger grid (default: {usual.max_points})")
    add(
        "--max-paths",
        type=int,
        metavar="N",
        help=f"refuse a larger first homotopy (default: {usual.max_paths})",
    )
    arguments.add_options(parser, only=OPTIONS)
    add = parser.add_argument_group("long runs").add_argument
    add("--checkpoint", metavar="FILE", help="keep what is done here; the same command goes on from it")
    add("--scheduler", metavar="ADDRESS", help="solve the points on this Dask cluster")
    arguments.add_output(parser, ".json, .h5, .csv or .html")


def _bus_range(text: str) -> tuple[int, tuple[float, float]]:
    bus, _, ends = text.partition("=")
    low, _, high = ends.partition(":")
    try:
        return int(bus), (float(low), float(high))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected BUS=LOW:HIGH, such as 2=10:60; got {text!r}") from None


def run(args: argparse.Namespace, console: Console) -> int:
    options = {field.name: getattr(args, field.name) for field in dataclasses.fields(Resolution)}
    options |= {"within_mw": dict(args.within_mw or ()), "within_pu": dict(args.within_pu or ())}
    options |= arguments.options_of(args)
    check_outputs(args, FeasibleSpace)
    case = arguments.read_case(args, console)
    console.status("tightening and pruning the grid, which may take a few minutes")
    with watching(console, ProgressBar(console, "points")) as progress:
        space = gridstep.feasible_space(
            case, checkpoint=args.checkpoint, scheduler=args.scheduler, progress=progress, **options
        )
    return finish(space, _summary(space), args, console)


def _summary(space: FeasibleSpace) -> str:
    pairs = []
    if len(space.region):
        solved = f"{space.region.after_pruning.sum():,} points in {counted(len(space.region), 'region')}"
        lost = (
            f"{space.retried_paths:,} retried, {space.failed_paths:,} failed, {space.crossed_paths:,} crossed"
        )
        pairs += [
            (
                "Grid",
                f"{solved}, after tightening and pruning removed {100 * (space.share_removed or 0):.6g}%",
            ),
            ("Paths", f"{space.paths:,}: {lost}"),
        ]
    optimum, rows = space.optimum, []
    for objective, component, p_mw in zip(optimum.objective, optimum.component, optimum.p_mw, strict=True):
        dispatch = ", ".join(map(figure, np.round(p_mw, 2)))
        rows.append(
            (f"{figure(objective)} {space.objective_unit}", f"component {component}", f"{dispatch} MW")
        )
    head = facts(
        headline(space.case, space.status), [*pairs, ("Solve", f"{figure(space.solve_s)} s")], space.message
    )
    return sections(head, listing("Local optima", rows))
