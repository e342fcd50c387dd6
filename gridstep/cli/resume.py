"""Go on from the checkpoint of a solve, to the result that it would have reached unbroken.

The file holds the case and the options. Checkpoints go on in it, unless --checkpoint names another.
--time-limit counts from now, and --max-iterations over the whole run.
"""

import argparse

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import IterationDisplay, watching
from gridstep.model.display.summary import summarise

OPERANDS = "RUN.h5"
EXAMPLES = [
    "gridstep resume run.h5 --out solved.raw",
    "gridstep resume run.h5 --time-limit 3600 --checkpoint next.h5",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.h5", help="what gridstep solve --checkpoint wrote")
    arguments.add_options(parser, only=("max_iterations", "time_limit", "threads"))
    arguments.add_checkpoint(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace, console: Console) -> int:
    limits = arguments.options_of(args)
    check_outputs(args)
    with watching(console, IterationDisplay(console)) as progress:
        result = gridstep.resume(
            args.run_file,
            checkpoint=args.checkpoint,
            checkpoint_every=args.checkpoint_every,
            progress=progress,
            **limits,
        )
    return finish(result, summarise(result), args, console)
