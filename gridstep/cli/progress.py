"""What a user sees while a study runs, and how Ctrl-C ends it.

with watching(console, IterationDisplay(console)) as progress:
    result = gridstep.solve(case, progress=progress)
"""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from gridstep.cli.console import Console
from gridstep.studies.running.interrupts import ECHO_S

REDRAW_S = 0.1
_LOG_HEAD = "iter  seconds  stage             nu        objective  violation  stationarity   barrier    step"


@contextlib.contextmanager
def watching(console: Console, display: Callable[..., None] | None = None) -> Iterator[Callable[..., bool]]:
    """Yield a progress callback that feeds `display`, and that cancels the study after Ctrl-C or SIGTERM.

    A second signal raises KeyboardInterrupt, and so does one before the first report, which may never come.
    """
    reported, signalled_at = False, 0.0

    def progress(*report: Any) -> bool:
        nonlocal reported
        reported = True
        if display:
            display(*report)
        return console.interrupted

    def interrupt(*_: object) -> None:
        nonlocal signalled_at
        again = console.interrupted and time.monotonic() - signalled_at > ECHO_S
        console.interrupted, signalled_at = True, time.monotonic()
        if again or not reported:
            raise KeyboardInterrupt

    with handling_signals(interrupt), _announcing_compilation(console):
        yield progress


@contextlib.contextmanager
def handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, signal.signal(number, handler))
        yield


def _announcing_compilation(console: Console) -> contextlib.AbstractContextManager[object]:
    from numba.core import event

    class Notice(event.Listener):
        """Numba reports a compilation only when its cache has missed."""

        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                console.note("gridstep: compiling the solver for this machine; later runs will start at once")

        def on_end(self, _: object) -> None:
            pass

    listening: contextlib.AbstractContextManager[object] = event.install_listener("numba:compile", Notice())
    return listening


class _Line:
    """The terminal's one line of progress, redrawn no faster than a person can read."""

    def __init__(self, console: Console) -> None:
        self.console, self._drawn_at = console, -REDRAW_S

    def _due(self) -> bool:
        if not self.console.is_live or time.monotonic() - self._drawn_at < REDRAW_S:
            return False
        self._drawn_at = time.monotonic()
        return True


class IterationDisplay(_Line):
    """Newton iterations: a log under --verbose, else one line on a terminal."""

    _logged = 0

    def __call__(self, report: Any) -> None:
        if self.console.verbose:
            self._log(report)
        elif self._due():
            path = f" (nu {report.nu:.3f})" if report.nu else ""
            self.console.status(
                f"{report.elapsed_s:.1f} s  {report.stage}{path}  iteration {report.iteration}  "
                f"objective {report.objective:,.2f}  violation {report.violation_pu:.1e} pu"
            )

    def _log(self, report: Any) -> None:
        if self._logged % 40 == 0:
            self.console.note(_LOG_HEAD)
        self._logged += 1
        self.console.note(
            f"{report.iteration:4d} {report.elapsed_s:8.3f}  {report.stage:<12} {report.nu:7.4f} "
            f"{report.objective:16.8e} {report.violation_pu:10.2e} {report.stationarity:13.2e} "
            f"{report.barrier:9.2e} {report.step:7.4f}"
        )


class ProgressBar(_Line):
    """A batch, called with (done, total): a line each time under --verbose, else a bar on a terminal."""

    WIDTH = 24
    _logged = -1

    def __init__(self, console: Console, noun: str) -> None:
        super().__init__(console)
        self.noun = noun
        self._first: tuple[int, float] | None = None  # a resumed batch does not start from 0

    def __call__(self, done: int, total: int) -> None:
        first, started = self._first = self._first or (done, time.monotonic())
        count = f"{done:,} of {total:,} {self.noun}"
        if self.console.verbose:
            if done != self._logged:  # a batch also reports while nothing finishes
                self.console.note(count)
            self._logged = done
        elif self._due() or done == total:
            if first < done < total:
                count += f", {_duration((time.monotonic() - started) * (total - done) / (done - first))} left"
            bar = "#" * (self.WIDTH * done // max(total, 1))
            self.console.status(f"[{bar:.<{self.WIDTH}}] {count}")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
