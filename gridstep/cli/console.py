"""The two streams: the summary goes to standard output; progress, warnings and errors to standard error."""

import contextlib
import logging
import os
import re
import sys
from enum import IntEnum
from typing import Self, TextIO

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    """The exit codes of every command."""

    SOLVED = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


class Console(logging.Handler):
    """All that a command prints. While it is open, it also shows what the library logs."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.quiet = self.verbose = self.interrupted = False
        self._warned: set[str] = set()
        self._status_width = 0
        self._logger = logging.getLogger("gridstep")
        self._level_before = self._logger.level

    def __enter__(self) -> Self:
        self._logger.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)
        self._logger.setLevel(self._level_before)
        self.status("")
        _write(sys.stdout, "")  # argparse's help may still be buffered, for a pipe that has closed

    def configure(self, quiet: bool, verbose: bool) -> None:
        self.quiet, self.verbose = quiet, verbose
        if verbose:
            self.setLevel(logging.INFO)
            self._logger.setLevel(logging.INFO)

    @property
    def is_live(self) -> bool:
        """Whether a person is watching, so that a line may be redrawn."""
        return not self.quiet and sys.stderr is not None and sys.stderr.isatty()

    def summary(self, text: str) -> None:
        if not self.quiet:
            self._line(sys.stdout, text)

    def note(self, text: str) -> None:
        if not self.quiet:
            self._line(sys.stderr, text)

    def warn(self, text: str) -> None:
        """Show a warning once, though the case, the log and the result may each carry it."""
        if text not in self._warned:
            self._warned.add(text)
            self._line(sys.stderr, f"gridstep: warning: {text}")

    def error(self, cause: object) -> None:
        self._line(sys.stderr, f"gridstep: error: {cause}")

    def status(self, text: str) -> None:
        """Replace the one line of progress on a terminal; an empty text removes it."""
        if self.is_live and (text or self._status_width):
            text = text[: _terminal_width() - 1]
            _write(sys.stderr, "\r" + text.ljust(self._status_width) + ("" if text else "\r"))
            self._status_width = len(text)

    def emit(self, record: logging.LogRecord) -> None:
        show = self.warn if record.levelno >= logging.WARNING else self.note
        show(record.getMessage())

    def _line(self, stream: TextIO | None, text: str) -> None:
        self.status("")
        # Names come from the user's files, and must not be able to steer the terminal.
        _write(stream, _CONTROL_CHARACTERS.sub(lambda found: repr(found[0])[1:-1], text) + "\n")


def _terminal_width() -> int:
    with contextlib.suppress(OSError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80


def _write(stream: TextIO | None, text: str) -> None:
    """Write at once. A reader that has gone, as after `| head`, costs neither the run nor its exit code."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())  # or Python's own last flush fails again
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            _write(sys.stderr, f"gridstep: warning: standard output cannot be written: {error.strerror}\n")
