"""Find the cheapest operating point that meets every limit, and verify it against the case.

If there is none, say which buses are short and which limits hold them there.
"""

import argparse

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import IterationDisplay, watching
from gridstep.model.display.summary import summarise
from gridstep.model.landscape import RELAXATIONS

EXAMPLES = [
    "gridstep solve example:demo",
    "gridstep solve grid.raw --costs costs.csv --out solved.raw --out result.json",
    "gridstep solve tomorrow.m --warm-start result.json --time-limit 60",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    parser.add_argument("--warm-start", metavar="RESULT", help="start from an earlier .json or .h5 result")
    parser.add_argument("--certify", choices=RELAXATIONS, help="also bound the gap to the global optimum")
    arguments.add_options(parser)
    arguments.add_checkpoint(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace, console: Console) -> int:
    options = arguments.options_of(args)
    check_outputs(args)
    case = arguments.read_case(args, console)
    warm_start = None if args.warm_start is None else gridstep.read_result(args.warm_start)
    with watching(console, IterationDisplay(console)) as progress:
        result = gridstep.solve(
            case,
            warm_start=warm_start,
            checkpoint=args.checkpoint,
            checkpoint_every=args.checkpoint_every,
            certify=args.certify,
            progress=progress,
            **options,
        )
    return finish(result, summarise(result), args, console)
