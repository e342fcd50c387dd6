"""Cases with next to nothing in them get a result or one line of error from every command."""

import json

import pytest

from gridstep.cli import main

FIRST, SECOND = "1 3 50 10 0 0 1 1 0 230 1 1.1 0.9", "2 1 20 5 0 0 1 1 0 230 1 1.1 0.9"
UNIT, LINE = "1 50 0 100 -100 1 100 1 200 0", "1 2 0.01 0.1 0 100 0 0 0 0 1 -360 360"
CASES = {  # bus, gen, branch, and the exit code
    "one bus": (FIRST, UNIT, "", 0),
    "no generator": (f"{FIRST}; {SECOND}", "", LINE, 1),
    "no branch": (f"{FIRST}; {SECOND}", UNIT, "", 1),
    "no bus": ("", "", "", 2),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write_case(folder, bus, gen, branch):
    tables = f"mpc.bus = [{bus}];\nmpc.gen = [{gen}];\nmpc.branch = [{branch}];\n"
    costs = "mpc.gencost = [2 0 0 3 0.01 10 0];\n" * bool(gen)
    (folder / "x.m").write_text(f"function mpc = x\nmpc.version = '2';\nmpc.baseMVA = 100;\n{tables}{costs}")


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("command", ["solve", "pf", "contingencies", "contingencies --preventive"])
def test_an_odd_case_has_an_outcome(command, name, folder, capsys):
    *tables, code = CASES[name]
    write_case(folder, *tables)
    assert main([*command.split(), "x.m", "--out", "x.json"]) == code
    if code == 2:
        assert capsys.readouterr() == ("", "gridstep: error: the case has no buses\n")
        return
    result = json.loads((folder / "x.json").read_text())
    assert sum(result["bus"]["shortfall_mw"]) == {"one bus": 0, "no generator": 70, "no branch": 20}[name]
    if name == "one bus":
        assert result["objective"] == pytest.approx(0.01 * 50**2 + 10 * 50, rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_preventive_dispatch_with_no_live_bus_has_a_price(folder):
    write_case(folder, FIRST.replace("50 10", "0 0"), "", "")
    assert main(["contingencies", "x.m", "--preventive", "--out", "x.json"]) == 0
    assert json.loads((folder / "x.json").read_text())["prevention"]["overload_price"] == 20


@pytest.mark.parametrize("name", ["solved.raw", "solution.txt"])
def test_an_output_that_needs_a_raw_file_is_refused_before_the_solve(name, folder, capsys):
    write_case(folder, FIRST, UNIT, "")
    assert main(["solve", "x.m", "--out", "x.json", "--out", name]) == 2
    out, err = capsys.readouterr()
    assert not out and "only for a case read from" in err
    assert [file.name for file in folder.iterdir()] == ["x.m"]
