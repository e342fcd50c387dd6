"""Solve the power flow at the case's own dispatch, set points, taps and shunts."""

import argparse

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import IterationDisplay, watching
from gridstep.model.display.layout import facts, listing, sections
from gridstep.model.display.summary import summarise
from gridstep.model.landscape import AllSolutions
from gridstep.model.result import Result
from gridstep.studies.power_flow import OPTIONS

EXAMPLES = [
    "gridstep pf example:demo",
    "gridstep pf grid.raw --q-limits --out solved.raw",
    "gridstep pf small.m --all-solutions --out solutions.json",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--q-limits", action="store_true", help="a plant at a reactive limit stops holding its voltage"
    )
    mode.add_argument("--all-solutions", action="store_true", help="find every solution of a small grid")
    parser.add_argument(
        "--max-paths", metavar="N", type=int, help="with --all-solutions: the most paths to follow"
    )
    arguments.add_options(parser, only=OPTIONS)
    arguments.add_output(parser)


def run(args: argparse.Namespace, console: Console) -> int:
    options = arguments.options_of(args) | ({} if args.max_paths is None else {"max_paths": args.max_paths})
    check_outputs(args, AllSolutions if args.all_solutions else Result)
    case = arguments.read_case(args, console)
    with watching(console, IterationDisplay(console)) as progress:
        answer = gridstep.power_flow(
            case, q_limits=args.q_limits, all_solutions=args.all_solutions, progress=progress, **options
        )
    return finish(answer, _solutions(answer) if args.all_solutions else summarise(answer), args, console)


def _solutions(answer: AllSolutions) -> str:
    pairs = [("Paths", f"{answer.paths:,}"), ("Worst mismatch", f"{answer.max_violation_pu:.1e} pu")]
    rows = []
    for number, bus in enumerate(answer.solutions, 1):
        on = bus.take(bus.vm_pu > 0)
        lowest = f"lowest {on.vm_pu.min():.4f} pu at bus {on.id[on.vm_pu.argmin()]}"
        rows.append([str(number), lowest, f"angles {on.va_deg.min():z.1f} to {on.va_deg.max():z.1f} degrees"])
    return sections(facts(answer.status, pairs, answer.message), listing("Solutions", rows))
