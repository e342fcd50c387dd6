import dataclasses
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import gridstep
from gridstep.cli import COMMANDS, main
from gridstep.model.options import Options

EXAMPLES = Path(gridstep.__file__).parent / "examples"


def command(*words, **keywords):
    """The real command, in a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(EXAMPLES.parents[1])} | keywords.pop("env", {})
    return subprocess.run(
        [sys.executable, "-m", "gridstep", *words], env=environment, timeout=300, **keywords
    )


@pytest.mark.parametrize("name", [name for name in COMMANDS if find_spec(f"gridstep.cli.{name}")])
def test_every_command_has_help_with_an_example(name, capsys):
    assert main([name, "--help"]) == 0
    assert f"examples:\n  gridstep {name} " in capsys.readouterr().out


def test_version_needs_neither_numpy_nor_numba():
    done = command("--version", capture_output=True, text=True, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert (done.returncode, done.stdout) == (0, f"gridstep {gridstep.__version__}\n")
    assert "gridstep.cli" in done.stderr
    assert "numpy" not in done.stderr


def test_every_option_has_a_flag(capsys):
    main(["solve", "--help"])
    text = capsys.readouterr().out
    assert [f.name for f in dataclasses.fields(Options) if "--" + f.name.replace("_", "-") not in text] == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "required: COMMAND"),
        (["optimise"], "invalid choice"),
        (["solve"], "required: CASE"),
        (["solve", "nowhere.m"], "nowhere.m: no such file"),
        (["solve", "example:demo", "--method", "fast"], "invalid choice"),
        (["solve", "example:demo", "--tol", "nan"], "tol must be a number above 0"),
        (["solve", "example:demo", "--threads", "0"], "threads must be a whole number above 0"),
        (["solve", "example:demo", "--out", "no/folder/a.json"], "there is no folder"),
        (["solve", "example:demo", "--out", "a.xlsx"], "end the name in one of"),
        (["solve", "demo.raw", "--out", "./demo.raw"], "an input of the run"),
        (["solve", "demo.raw", "--costs", "demo.csv", "--checkpoint", "demo.csv"], "an input of the run"),
        (["check", "example:demo", "--tol", "1e-3"], "applies to a result"),
    ],
)
def test_bad_usage_is_exit_code_2_with_its_cause_before_any_solve(
    words, cause, capsys, tmp_path, monkeypatch
):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(vars(gridstep), "solve", None)
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert cause in err


def test_check_summarises_a_case(capsys):
    assert main(["check", "example:demo"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Buses 24; 69 to 345 kV Islands 1" in text
    assert "1,046.00 MW and 344.00 MVAr" in text
    assert "6 tap changers, 1 phase shifter, 2 switched shunts" in text


def test_check_lists_every_fault(tmp_path, capsys):
    (tmp_path / "bad.raw").write_text(
        (EXAMPLES / "demo.raw").read_text().replace("1.05, 0.95, 1.10", "0.95, 1.05, 1.10", 2)
    )
    assert main(["check", str(tmp_path / "bad.raw")]) == 2
    err = capsys.readouterr().err
    assert all(f"bus {bus}: vm_min_pu 1.05 is above vm_max_pu 0.95" in err for bus in (101, 102))


@pytest.mark.parametrize("words", [["check", "example:demo"], ["--help"]])
def test_a_closed_pipe_is_silent(words):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        done = command(*words, stdout=closed, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")
