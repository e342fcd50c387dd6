"""The two ends of a command: files are checked before the work, and written whatever its outcome."""

import argparse
import contextlib
import os
from pathlib import Path

from gridstep import io
from gridstep.cli.console import Console, Exit
from gridstep.io.locate import locate
from gridstep.model.errors import FileError, GridstepError
from gridstep.model.result import Answer, Result


def check_outputs(args: argparse.Namespace, kind: type[Answer] = Result) -> None:
    """Refuse an output that cannot hold this kind of answer, cannot be written, or is the case itself."""
    for path in args.out:
        io.check_writable(os.path.expanduser(path), kind)  # noqa: PTH111 (Path's raises)
    inputs = [*locate(args.case), args.costs, args.steps] if hasattr(args, "case") else []
    inputs += [getattr(args, name, None) for name in ("scenarios", "outages")]
    for path in filter(None, [*args.out, getattr(args, "checkpoint", None)]):
        if any(_same_file(path, source) for source in filter(None, inputs)):
            raise FileError(path, "this file is an input of the run; write to another name")
    kept = [getattr(args, name, None) for name in ("checkpoint", "run_file")]
    for path in args.out:
        if _resolved(path) in map(_resolved, filter(None, kept)):
            raise FileError(path, "this file is the run's checkpoint; write the result to another name")


def _resolved(path: str) -> Path:
    return Path(os.path.realpath(io.as_path(path.replace("\0", ""), "path")))


def _same_file(first: str, second: str | Path) -> bool:
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        return Path(first).expanduser().samefile(Path(second).expanduser())
    return False


def finish(answer: Answer, summary: str, args: argparse.Namespace, console: Console) -> Exit:
    """Write each --out, show the warnings and the summary, and return the exit code."""
    code = Exit.SOLVED if answer.status.solved else Exit.NOT_SOLVED
    if console.interrupted and not answer.status.solved:
        code = Exit.INTERRUPTED
    for warning in answer.warnings:
        console.warn(warning)
    console.summary(summary)
    if console.quiet and not answer.status.solved:
        console.warn(f"{answer.status}: {answer.message}")
    for path in args.out:
        try:
            answer.write(path)
            console.note(f"wrote {path}")
        except GridstepError as error:  # the other files are still worth having
            console.error(error)
            code = Exit.BAD_INPUT
    return code
