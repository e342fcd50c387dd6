"""Validate a case and summarise it. With a result, verify that against the case.

The check restates the model in plain NumPy, and shares no code with the solver.
A result that does not pass gives exit code 1.
"""

import argparse

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console, Exit
from gridstep.model.display.summary import summarise, summarise_verification
from gridstep.model.errors import OptionError

OPERANDS = "CASE [RESULT]"
EXAMPLES = ["gridstep check example:demo", "gridstep check grid.raw result.json --costs costs.csv"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    parser.add_argument("result", metavar="RESULT", nargs="?", help="a .json or .h5 result")
    parser.add_argument("--tol", type=float, help="the violation allowed, in pu (default: the result's own)")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def run(args: argparse.Namespace, console: Console) -> int:
    if args.result is None and args.tol is not None:
        raise OptionError("--tol applies to a result, and none is given")
    case = arguments.read_case(args, console)
    if args.result is None:
        console.summary(summarise(case))
        return Exit.SOLVED

    result = gridstep.read_result(args.result)
    if result.study == "opf" and result.options.objective == "cost" and not case.has_costs:
        console.warn("the result minimises cost, but this case has no costs; give them with --costs")
    verification = gridstep.verify(case, result, args.tol)
    console.summary(summarise_verification(verification, result))
    if console.quiet and not verification:
        console.error(verification)
    return Exit.SOLVED if verification else Exit.NOT_SOLVED
