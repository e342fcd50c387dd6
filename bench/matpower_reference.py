"""Record what MATPOWER itself, under Octave, finds: `python -m bench.matpower_reference`.

It writes the values that tests/io/test_matpower_reference.py holds gridstep to: the totals of every
case*.m of the `matpower` package, and the optimum of small cases that between them use every feature.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gridstep.io.locate import locate

OUTPUT = Path(__file__).parent.parent / "tests" / "io" / "data" / "matpower_reference.json"

AS_SHIPPED = """
    data/case5 data/case6ww data/case9 data/case9Q data/case14 data/case15nbr data/case18 data/case22
    data/case24_ieee_rts data/case30 data/case30Q data/case30pwl data/case33bw data/case39 data/case57
    data/case69 data/case89pegase data/case118 data/case141 data/case300 data/case_ACTIVSg200
    data/case_ACTIVSg500 data/case_RTS_GMLC data/case_ieee30 lib/t/t_case9_opf lib/t/t_case9_opfv2
    lib/t/t_case9_dcline lib/t/t_auction_case
"""

# name: a shipped case, and statements added at its end, which Octave and gridstep both evaluate
EDITED = {
    "cubic cost": (
        "data/case9",
        "mpc.gencost = [2 0 0 4 4e-4 .11 5 150; 2 0 0 4 0 .085 1.2 600; 2 0 0 3 .1225 1 335 0];",
    ),
    "quartic, linear and constant costs": (
        "data/case9",
        "mpc.gencost = [2 0 0 5 1e-6 0 .11 5 150; 2 0 0 2 24 600 0 0 0; 2 0 0 1 335 0 0 0 0];",
    ),
    "curves mixed with a polynomial": (
        "data/case9",
        "mpc.gencost = [1 0 0 2 0 0 250 6000 0 0 0 0; 1 0 0 4 0 0 80 1200 160 3200 300 8000;"
        " 2 0 0 3 .1225 1 335 0 0 0 0 0];",
    ),
    "curve that falls and then rises": (
        "data/case9",
        "mpc.gencost(1, 1:10) = [1 0 0 3 10 900 120 300 250 6000];",
    ),
    "curve extended past its points": (
        "data/case9",
        "mpc.gencost(2, 1:10) = [1 0 0 3 40 400 60 700 80 1100];",
    ),
    "piecewise-linear reactive cost": (
        "data/case9",
        "mpc.gencost(4:6, 1:10) = ones(3, 1) * [1 0 0 3 -300 900 5 0 300 1500];",
    ),
    "capability curves that bind": (
        "data/case9",
        "mpc.gen(2, PC1:QC2MAX) = [0 150 -20 20 -5 -4]; mpc.gen(3, PC1:QC2MAX) = [0 200 -30 60 10 20];",
    ),
    "dispatchable loads": (
        "data/case9",
        "mpc.gen(4:6, 1:10) = [5 -40 -16 0 -16 1 100 1 0 -40; 7 -60 15 15 0 1 100 1 0 -60;"
        " 9 -30 0 0 0 1 100 1 0 -30];"
        " mpc.gencost(4:6, :) = [2 0 0 3 .1 32 0; 2 0 0 3 .2 40 0; 2 0 0 2 60 0 0];",
    ),
    "one-sided angle limits": (
        "data/case9",
        "mpc.branch(1, [ANGMIN ANGMAX]) = [-360 2]; mpc.branch(5, [ANGMIN ANGMAX]) = [-360 0];"
        " mpc.branch(7, [ANGMIN ANGMAX]) = [0 0];",
    ),
    "tap, shift and charging on one branch": (
        "data/case9",
        "mpc.branch(2, [TAP SHIFT]) = [0.95 4]; mpc.branch(8, SHIFT) = -3; mpc.bus(5, [GS BS]) = [6 25];",
    ),
    "elements out of service": (
        "data/case30",
        "mpc.bus(26, BUS_TYPE) = NONE; mpc.gen(5, GEN_STATUS) = 0; mpc.branch(3, BR_STATUS) = 0;"
        " mpc.gencost(:, end) = 10; mpc.branch(:, RATE_A) = 1.5 * mpc.branch(:, RATE_A);",
    ),
    "fixed values and infinite limits": (
        "data/case9",
        "mpc.gen(1, [PMAX QMAX QMIN]) = [Inf Inf -Inf]; mpc.gen(2, [PMIN PMAX]) = 100;"
        " mpc.gen(3, [QMIN QMAX]) = -10; mpc.bus(1, [VMIN VMAX]) = 1.04;",
    ),
    "binding ratings on another base": (
        "data/case9",
        "mpc.baseMVA = 1e3 / 4; mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) * 2.5;"
        " mpc.branch(:, BR_B) = mpc.branch(:, BR_B) ./ 2.5; mpc.branch([4 7], RATE_A) = [80; 110];",
    ),
    "DC line with losses and a cost": (
        "data/case9",
        "mpc.branch(7, RATE_A) = 90; mpc.dcline = [2 5 1 0 0 0 0 1 1 0 80 -10 10 -20 20 1 0.03];"
        " mpc.dclinecost = [2 0 0 3 0.02 0.5 7];",
    ),
    "masks and a condition": (
        "data/case30",
        "k = find(mpc.bus(:, PD) > 10 & mpc.bus(:, BUS_AREA) ~= 2);"
        " if isempty(k), mpc.baseMVA = 1; else mpc.bus(k, PD) = mpc.bus(k, PD) * 2^-0.5; end\n"
        "mpc.gen(end, :) = []; mpc.gencost(end, :) = []; mpc.branch(mpc.branch(:, RATE_A) < 40, RATE_A) = 0;",
    ),
}

_TOTALS = """
mpc = loadcase('{name}'); tap = mpc.branch(:, 9);
printf('@ %.17g ', rows(mpc.bus), rows(mpc.gen), rows(mpc.branch), mpc.baseMVA, sum(mpc.bus(:, 3:6), 1), ...
    sum(mpc.gen(:, 2)), sum(mpc.gen(:, 8) > 0), sum(mpc.branch(:, 3:6), 1), sum(tap + (tap == 0))); disp('');
"""
_TOTAL_NAMES = "buses gens branches base_mva pd qd gs bs pg gens_on r x b rate_a ratio"
_OPTIMUM = """
mpc = loadcase('{name}');
if isfield(mpc, 'dcline'), mpc = toggle_dcline(mpc, 'on'); end
for tol = [1e-9 1e-8 1e-7]
    r = runopf(mpc, mpoption('verbose', 0, 'out.all', 0, 'opf.ac.solver', 'MIPS', 'opf.violation', tol, ...
        'mips.gradtol', tol, 'mips.comptol', tol, 'mips.costtol', tol, 'mips.max_it', 300));
    if r.success, break; end
end
printf('@ %.17g ', r.success, r.f); disp('');
"""


def octave(root: Path, folder: Path, snippets: list[str]) -> list[list[float]]:
    """The numbers that each snippet prints."""
    libraries = ["lib", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib"]
    paths = os.pathsep.join(str(root / library) for library in libraries)
    (folder / "job.m").write_text("warning('off', 'all');\n" + "".join(snippets))
    command = ["octave", "--no-gui", "--quiet", "--path", paths, "job.m"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    lines = [line for line in run.stdout.splitlines() if line.startswith("@")]
    if len(lines) != len(snippets):
        sys.exit(f"Octave stopped at job {len(lines) + 1} of {len(snippets)}:\n{run.stderr}")
    return [[float(number) for number in line.split("@")[1:]] for line in lines]


def optima(root: Path, folder: Path) -> dict[str, dict[str, object]]:
    cases = {Path(base).name: (base, "") for base in AS_SHIPPED.split()} | EDITED
    for number, (base, statements) in enumerate(cases.values()):
        text = (root / f"{base}.m").read_text("latin-1").replace(Path(base).name, f"job{number}")
        added = statements and f"\ndefine_constants;\n{statements}\n"
        (folder / f"job{number}.m").write_text(text + added, "latin-1")
    found = octave(root, folder, [_OPTIMUM.format(name=f"job{number}") for number in range(len(cases))])
    if failed := [name for name, (success, _) in zip(cases, found, strict=True) if not success]:
        sys.exit(f"MATPOWER did not solve: {', '.join(failed)}")
    return {
        name: {"base": base, "statements": statements, "objective": objective}
        for (name, (base, statements)), (_, objective) in zip(cases.items(), found, strict=True)
    }


def totals(root: Path, folder: Path) -> dict[str, dict[str, float]]:
    names = sorted(file.stem for file in (root / "data").glob("case*.m"))
    found = octave(root, folder, [_TOTALS.format(name=name) for name in names])
    return {
        name: dict(zip(_TOTAL_NAMES.split(), row, strict=True))
        for name, row in zip(names, found, strict=True)
    }


def main() -> None:
    if not shutil.which("octave"):
        sys.exit("this needs Octave")
    root = locate("matpower:case9").grid.parent.parent
    with tempfile.TemporaryDirectory() as folder:
        parts = {"optima": optima(root, Path(folder)), "totals": totals(root, Path(folder))}
    blocks = [
        f'"{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}"
        for part, rows in parts.items()
    ]
    OUTPUT.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    main()
