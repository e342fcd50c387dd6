"""How a caller ends a study early: by its progress callback, or with Ctrl-C."""

import math
import signal
import threading
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

from gridstep.model.errors import OptionError

INTERRUPT = "an interrupt"
ECHO_S = 0.1  # signals this close are one: `timeout` sends to the process, and then to its group


def stop_rule(progress: Callable[..., Any] | None) -> Callable[..., bool]:
    """A function that passes a report to the caller's callback, and says whether that wants a stop."""
    if progress is not None and not callable(progress):
        raise OptionError(f"progress must be a function; got {type(progress).__name__}")
    return lambda *report: progress is not None and _is_true(progress(*report))


class Interrupts:
    """While open, holds back the first KeyboardInterrupt, so that a study can stop where its state is whole.

    The program's own handlers still run, and are put back at the end. A signal that has none is left alone.
    """

    def __init__(self, progress: Callable[..., Any] | None = None) -> None:
        self._wants_stop = stop_rule(progress)
        self._handlers: dict[int, Any] = {}
        self._open, self._signals, self._pending = False, 0, False
        self._signalled_at = -math.inf

    def __enter__(self) -> Self:
        self._open = True
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM:
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            if signal.getsignal(number) == self._handle:  # else a callback has set its own
                signal.signal(number, handler)

    @property
    def graceful(self) -> bool:
        """Whether a KeyboardInterrupt is to end in a result. After a second signal the user will not wait."""
        return self._open and self._signals < 2

    def reason(self, *report: Any) -> str | None:
        """Pass a report to the progress callback, and say why the study should stop, if it should."""
        try:
            stop = self._wants_stop(*report)
        except KeyboardInterrupt:
            if not self.graceful:
                raise
            return INTERRUPT
        if stop:
            return INTERRUPT if self._signals else "the progress callback"
        return INTERRUPT if self._pending else None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._signals += time.monotonic() - self._signalled_at > ECHO_S
        self._signalled_at = time.monotonic()
        try:
            self._handlers[number](number, frame)
        except KeyboardInterrupt:
            self._pending = True
            if not self.graceful or _compiling(frame):
                raise


def _is_true(answer: Any) -> bool:
    """Python's True or NumPy's, but not just any truthy value, such as `file.write` returns."""
    return type(answer).__name__ == "bool" and bool(answer)


def _compiling(frame: FrameType | None) -> bool:
    """Whether Numba is at work, which may take a minute."""
    callers = traceback.walk_stack(frame)
    return any(caller.f_globals.get("__name__") == "numba.core.compiler" for caller, _ in callers)
