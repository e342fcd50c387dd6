"""Solve many scenarios of one case, such as the hours of a year, each from its neighbour's solution.

SCENARIOS is a MATPOWER change table (.m), or a CSV table whose rows with one label make one scenario:

  scenario,load_scale,table,bus,to_bus,id,p_max_mw,in_service
  night,0.7
  peak,1.05
  peak,,gen,101,,1,250
  peak,,branch,103,201,2,,0

With --checkpoint, the same command goes on from where an earlier one ended.
"""

import argparse

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import ProgressBar, watching
from gridstep.model.batch import BatchResult, summarise_batch

OPERANDS = "CASE SCENARIOS"
EXAMPLES = [
    "gridstep batch grid.m hours.csv --out hours_solved.csv --keep bus.lmp_p --checkpoint hours.journal",
    "gridstep batch grid.raw hours.csv --write-each 'solved/{label}.raw' --scheduler tcp://head:8786",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    parser.add_argument("scenarios", metavar="SCENARIOS", help="a .csv table or a .m change table")
    add = parser.add_argument_group("batch").add_argument
    add(
        "--keep",
        metavar="COLUMN",
        action="append",
        default=[],
        help="gather one such as gen.p_mw; may be repeated",
    )
    add(
        "--write-each",
        metavar="FILE",
        help="write each whole result; {label} in the name stands for its label",
    )
    add("--warm-start", metavar="RESULT", help="start each chain from an earlier .json or .h5 result")
    add(
        "--chain", metavar="N", type=int, help="scenarios in a row that start each from the last; 1: all cold"
    )
    add("--checkpoint", metavar="FILE", help="keep the finished scenarios here, and go on from them")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, not on threads")
    arguments.add_options(parser)
    arguments.add_output(parser, ".csv, .json, .h5 or .html")


def run(args: argparse.Namespace, console: Console) -> int:
    options = arguments.options_of(args)
    check_outputs(args, BatchResult)
    case = arguments.read_case(args, console)
    own = ("keep", "write_each", "warm_start", "chain", "checkpoint", "scheduler")
    with watching(console, ProgressBar(console, "scenarios")) as progress:
        result = gridstep.solve_batch(
            case, args.scenarios, progress=progress, **{name: getattr(args, name) for name in own}, **options
        )
    return finish(result, summarise_batch(result), args, console)
