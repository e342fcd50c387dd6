"""Solve by the two-stage homotopy for several values of k_adj, and list the distinct local optima.

`gridstep solve CASE --strategy two_stage --k-adj K` then gives any one of them in full.
"""

import argparse
import dataclasses

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import ProgressBar, watching
from gridstep.model.options import Options
from gridstep.model.sweep import Sweep, summarise_sweep

EXAMPLES = ["gridstep sweep example:demo", "gridstep sweep grid.raw --k-adj 0 0.1 10 --out optima.csv"]
_UNUSED = {
    "controls",
    "strategy",
    "k_adj",
    "start_from",
    "merit_weight",
    "merit_threshold",
    "move_price",
    "max_moves",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    parser.add_argument(
        "--k-adj",
        dest="penalties",
        nargs="+",
        type=float,
        metavar="K",
        help="default: 0, and 0.001 to 100 by tens",
    )
    arguments.add_options(parser, only={field.name for field in dataclasses.fields(Options)} - _UNUSED)
    arguments.add_output(parser, ".json, .h5, .csv or .html")


def run(args: argparse.Namespace, console: Console) -> int:
    options = arguments.options_of(args) | ({"k_adj": args.penalties} if args.penalties else {})
    check_outputs(args, Sweep)
    case = arguments.read_case(args, console)
    with watching(console, ProgressBar(console, "paths")) as progress:
        answer = gridstep.sweep(case, progress=progress, **options)
    return finish(answer, summarise_sweep(answer), args, console)
