"""Find a cost that no feasible operating point can beat, from a convex relaxation.

If a verified point attains it, that is a global optimum. If the relaxation is infeasible, so is the case.
"""

import argparse

import gridstep
from gridstep.cli import arguments
from gridstep.cli.console import Console
from gridstep.cli.output import check_outputs, finish
from gridstep.cli.progress import watching
from gridstep.model.display.layout import counted, facts, figure, headline
from gridstep.model.landscape import RELAXATIONS, Bound
from gridstep.studies.polynomial.polish import OPTIONS

EXAMPLES = [
    "gridstep bound pglib:2869_pegase",
    "gridstep bound pglib:5_pjm --relaxation moment2 --out bound.json",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_case(parser)
    parser.add_argument(
        "--relaxation",
        choices=RELAXATIONS,
        default="soc",
        help="'soc' for any grid (the default), 'sdp' for some hundreds of buses, 'moment2' for about ten",
    )
    arguments.add_options(parser, only=OPTIONS)
    arguments.add_output(parser, ".json, .h5, .csv or .html")


def run(args: argparse.Namespace, console: Console) -> int:
    options = arguments.options_of(args)
    check_outputs(args, Bound)
    case = arguments.read_case(args, console)
    show = console.note if console.verbose else console.status
    with watching(console, lambda iteration: show(f"conic iteration {iteration}")) as progress:
        bound = gridstep.lower_bound(case, args.relaxation, progress=progress, **options)
    return finish(bound, _summary(bound), args, console)


def _summary(bound: Bound) -> str:
    pairs = [("Relaxation", bound.relaxation)]
    if bound.lower_bound is not None:
        pairs.append(("Lower bound", f"{figure(bound.lower_bound)} {bound.objective_unit}"))
        if bound.objective is not None:
            gap = f"(gap {bound.certified_gap:.4%})"
            pairs.append(("Verified point", f"{figure(bound.objective)} {bound.objective_unit} {gap}"))
        pairs.append(("Exact", "yes" if bound.exact else "no"))
        pairs.append(("Rank test", f"W is {bound.rank_residual:.1e} pu from rank one"))
    pairs.append(
        ("Solve", f"{counted(bound.iterations, 'conic iteration')}; {figure(bound.solve_s)} s in all")
    )
    return facts(
        headline(bound.case, "bounded" if bound.status.solved else bound.status), pairs, bound.message
    )
