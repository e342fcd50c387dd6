"""The `gridstep` command.

Each command is the module of its name in this package, and only the one that is called is loaded.
Its docstring is its help, and it defines:

    EXAMPLES                  command lines, shown under --help
    OPERANDS                  for the usage line, if not "CASE"
    add_arguments(parser)     with the shared groups of `arguments`
    run(args, console)        returns the exit code, mostly through `output.finish`
"""

import argparse
import gc
import importlib
import signal
import sys
from collections.abc import Sequence

from gridstep import __version__
from gridstep.cli.console import Console, Exit
from gridstep.cli.progress import handling_signals
from gridstep.model.errors import GridstepError

COMMANDS = {
    "solve": "find the cheapest operating point (AC optimal power flow)",
    "pf": "solve the power flow at the file's settings",
    "check": "validate and summarise a case, or verify a result against it",
    "resume": "go on from a checkpoint",
    "batch": "solve many scenarios of one case",
    "sweep": "list the local optima that other homotopy paths reach",
    "contingencies": "solve the case after each outage",
    "space": "map the feasible space of a small grid",
    "bound": "find a lower bound on the cost",
}
_EXAMPLES = ["gridstep solve example:demo", "gridstep solve --help"]
_EXIT_CODES = "exit codes: 0 solved, 1 ran but not solved, 2 bad input or usage, 130 interrupted"


def command() -> int:
    """`main` in a process of its own, where the cycle collector need not keep searching the imports."""
    gc.set_threshold(200_000)
    try:
        return main()
    finally:
        gc.freeze()  # nor once more on the way out


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    with Console() as console, handling_signals(signal.default_int_handler):  # SIGTERM is a Ctrl-C
        try:
            args = _parser(words[0] if words else "").parse_args(words)
            console.configure(quiet=getattr(args, "quiet", False), verbose=getattr(args, "verbose", False))
            return int(args.run(args, console))
        except SystemExit as end:  # from argparse, after help or a usage error
            return int(end.code or 0)
        except GridstepError as error:
            console.error(error)
            return int(Exit.BAD_INPUT)
        except MemoryError:
            console.error("out of memory")
            return int(Exit.NOT_SOLVED)
        except KeyboardInterrupt:
            console.error("interrupted")
            return int(Exit.INTERRUPTED)


def _parser(called: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridstep",
        description="Fast, verified AC optimal power flow.",
        epilog=_epilog(_EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gridstep {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, job in COMMANDS.items():
        # An abbreviation that works today would break when a later option shares its prefix.
        command = commands.add_parser(
            name, help=job, formatter_class=parser.formatter_class, allow_abbrev=False
        )
        if name == called:
            module = importlib.import_module(f"{__name__}.{name}")
            command.description, command.epilog = module.__doc__, _epilog(module.EXAMPLES)
            command.usage = "%(prog)s " + getattr(module, "OPERANDS", "CASE") + " [options]"
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _epilog(examples: Sequence[str]) -> str:
    return "\n  ".join(["examples:", *examples]) + f"\n\n{_EXIT_CODES}"
