import logging
import os
import signal
import sys
import time
from types import SimpleNamespace

import numba
import pytest

from gridstep.cli.console import Console
from gridstep.cli.progress import IterationDisplay, ProgressBar, watching

REPORT = SimpleNamespace(
    iteration=7,
    elapsed_s=0.5,
    stage="imb",
    nu=0.25,
    objective=1234.5,
    violation_pu=1e-3,
    stationarity=0.1,
    barrier=1e-2,
    step=1.0,
)


def test_progress_is_drawn_on_a_terminal_only_and_erased_before_a_message(capsys, monkeypatch):
    IterationDisplay(Console())(REPORT)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    console = Console()
    IterationDisplay(console)(REPORT)
    ProgressBar(console, "outages")(3, 12)
    console.warn("careful")
    _, iteration, bar, erased, message = capsys.readouterr().err.split("\r")
    assert "imb (nu 0.250)  iteration 7  objective 1,234.50" in iteration
    assert bar == "[######..................] 3 of 12 outages".ljust(len(iteration))
    assert (erased.strip(), message) == ("", "gridstep: warning: careful\n")


def test_a_warning_shows_once_and_cannot_steer_the_terminal(capsys):
    with Console() as console:
        console.warn("bus \x1b[2J")
        logging.getLogger("gridstep.io").warning("bus \x1b[2J")
    assert capsys.readouterr().err == "gridstep: warning: bus \\x1b[2J\n"
    assert console not in logging.getLogger("gridstep").handlers


def test_compiling_is_announced_once(capsys):
    with watching(Console()):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("compiling") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_signal_cancels_at_the_next_report_and_a_second_at_once():
    before = signal.getsignal(signal.SIGTERM)
    with watching(Console()) as progress:
        assert not progress(REPORT)
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)  # an echo, as from `timeout`
        assert progress(REPORT)
        time.sleep(0.15)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
    with watching(Console()), pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == before
