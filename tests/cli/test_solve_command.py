import json
import signal

import pytest

import gridstep
from gridstep.cli import main
from gridstep.cli.progress import IterationDisplay

FIXED = ["solve", "example:demo", "--controls", "fixed"]
FIXED_COST = 15952.34  # by IPOPT


def test_a_solved_example_is_summarised_written_and_verified(tmp_path, capsys):
    out = tmp_path / "result.json"
    assert main([*FIXED, "--out", str(out), "--verbose"]) == 0
    summary, log = capsys.readouterr()
    result = json.loads(out.read_text())
    assert result["objective"] == pytest.approx(FIXED_COST, rel=1e-5)
    assert summary.startswith("demo: optimal")
    assert "Binding limits" in summary
    logged = [int(line.split()[0]) for line in log.splitlines() if line[:4].strip().isdigit()]
    assert logged == list(range(1, result["iterations"] + 1))
    assert main(["check", "example:demo", str(out)]) == 0

    result["gen"]["p_mw"][1] += 1
    out.write_text(json.dumps(result))
    assert main(["check", "example:demo", str(out)]) == 1
    assert "active balance bus 104 1 MW" in " ".join(capsys.readouterr().out.split())


def test_quiet_prints_nothing(capsys):
    assert main([*FIXED, "--quiet"]) == 0
    assert capsys.readouterr() == ("", "")


def test_a_run_that_is_not_solved_exits_with_1_and_is_still_written(tmp_path):
    assert main([*FIXED, "--max-iterations", "2", "--out", str(tmp_path / "result.json")]) == 1
    assert gridstep.read_result(tmp_path / "result.json").status == "stopped"


def test_an_interrupted_run_exits_with_130_and_is_still_written(tmp_path, monkeypatch):
    def interrupt_at_third(_, report):
        if report.iteration == 3:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(IterationDisplay, "__call__", interrupt_at_third)
    assert main([*FIXED, "--out", str(tmp_path / "result.json")]) == 130
    result = gridstep.read_result(tmp_path / "result.json")
    assert (result.status, result.iterations) == ("stopped", 3)


def test_a_warm_start_from_a_file_saves_iterations(tmp_path):
    cold, warm = tmp_path / "cold.json", tmp_path / "warm.json"
    assert main([*FIXED, "--out", str(cold)]) == 0
    assert main([*FIXED, "--warm-start", str(cold), "--out", str(warm)]) == 0
    assert gridstep.read_result(warm).iterations < gridstep.read_result(cold).iterations
