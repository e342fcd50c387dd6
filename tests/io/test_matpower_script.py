"""The evaluator. The expected values are MATLAB's rules, worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from gridstep import FileError
from gridstep.io.matpower.decimals import read_matrix
from gridstep.io.matpower.scanner import Scanner
from gridstep.io.matpower.script import Script

A = "a = [1 2 3; 4 5 6];"
VALUES = [
    ("x = [.5 5. 1e-3 1d-3 1E+2 -Inf NaN]", [[0.5, 5, 1e-3, 1e-3, 100, -np.inf, np.nan]]),
    ("x = [1 -2, 1 - 2, 1-2, 1 -  2 +3]", [[1, -2, -1, -1, -1, 3]]),
    ("x = [\n1 -2\n1 - 2 7\n1-2 8\n]", [[1, -2], [-1, 7], [-1, 8]]),
    ("x = [\n1,2,\n\n3, 4;;5 6 % 7 ]\n]", [[1, 2], [3, 4], [5, 6]]),
    ("x = [1 2 ... 3 ]\n 4 5...\n 6\n]", [[1, 2, 4, 5, 6]]),
    ("x = [\n1\n%{\n2\n %{\n3\n%}\n4\n%}\n5\n%{ 6\n7\n]", [[1], [5], [7]]),
    ("x = [135/sqrt(9) -100*4 2 (3) abs(-1 -2)]", [[45, -400, 2, 3, 3]]),
    ("x = [-2^2, 2^-1, 2^3^2, 8/4/2, 1-2-3, -2*-3, 2^-1*4, 1+2*3]", [[-4, 0.5, 64, 1, -4, 6, 2, 7]]),
    ("x = [1./[2 4], 2.^[1 2], round([-2.5 0.5])]", [[0.5, 0.25, 2, 4, -3, 1]]),
    ("x = [1:3, 10:-4:1, 1:0, 1:1+1]", [[1, 2, 3, 10, 6, 2, 1, 2]]),
    ("x = [1 < 2 & 3 > 4 | 1, ~0 == 1, 2 ~= 2]", [[1, 1, 0]]),
    ("x = [[1 2]' [3 4].']", [[1, 3], [2, 4]]),
    ("x = [1 2] * [3; 4]", [[11]]),
    ("x = [\nCT_TBRCH 7 BR_STATUS;\nCT_TGEN -1.5 GEN_STATUS;\n];", [[3, 7, 11], [2, -1.5, 8]]),
    ("[a, b, ~, d, e, f, g, h, i, j, k, l] = idx_brch; x = [b l ANGMIN]", [[2, 14, 12]]),
    ("c = idx_dcline; x = c.LOSS0", [[16]]),
    (A + "x = [a(2, end), a(end), a(3), a(1, end-1), size(a), numel(a)]", [[6, 6, 2, 2, 2, 3, 6]]),
    (A + "x = a(a > 2)", [[4], [5], [3], [6]]),
    (A + "x = a(:, [3 1])", [[3, 1], [6, 4]]),
    (A + "x = [sum(a), max(a(:)), min(a(1, :), 2)]", [[5, 7, 9, 6, 1, 2, 2]]),
    (A + "x = a(find(ismember(a(:, 1), [4 9])), :)", [[4, 5, 6]]),
    (A + "b = a; b(1, 1) = 9; x = a(1, 1)", [[1]]),
    (A + "s.a = a; t = s; t.a(1) = 9; x = s.a(1)", [[1]]),
    (A + "a(:, [1 2]) = a(:, [2 1]); x = a", [[2, 1, 3], [5, 4, 6]]),
    (A + "a(end+1, [1 4]) = [7; 8]; x = a", [[1, 2, 3, 0], [4, 5, 6, 0], [7, 0, 0, 8]]),
    (A + "a(:, 2) = []; a(1, :) = []; x = [a; a]", [[4, 6], [4, 6]]),
    (A + "a(a > 4) = 0; x = a", [[1, 2, 3], [4, 0, 0]]),
    ("x = zeros(1, 2); x(4) = 1", [[0, 0, 0, 1]]),
    ("x = 1; if 0, x = nonsense(2); elseif [1 1], x = 3; else x = 4; end", [[3]]),
    ("x = 1;\nif x\n if [1 0]\n x = 2;\n end\n return\nend\nx = 5;", [[1]]),
    ("function x = f(~)\nx = 1; # Octave\nend\nfunction g\nfor anything", [[1]]),
    ("x = " + "+".join(["1"] * 3000), [[3000]]),
]


@pytest.mark.parametrize(("text", "expected"), VALUES, ids=[text[:40] for text, _ in VALUES])
def test_values(text, expected):
    np.testing.assert_array_equal(Script("a.m", text).variables["x"], np.array(expected, float), strict=False)
    assert Script("a.m", text).variables["x"].shape == np.shape(expected)


def test_strings_hold_anything():
    cells = Script("a.m", "x = {\n'a''b';\n'% ; }' % note\n\"c\"\n''\n};").variables["x"]
    assert cells.ravel().tolist() == ["a'b", "% ; }", "c", ""]


REFUSED = [
    ("x = 1;\nsystem('ls')", 2, "'system': this statement is not understood"),
    ("x = 1;\nfor k = 1:3\nend", 2, "'for'"),
    ("\nmpc = loadcase('case9');", 2, "'loadcase' is not a variable, nor a function"),
    ("x = eval('1');", 1, "'eval'"),
    ("x = [\n1 2\n3 y\n];", 3, "'y' is not defined"),
    ("x = [\n1 2\n3 4\n5\n6 7\n];", 4, "1 cells, where others have 2"),
    ("x = [\n1\n3 4\n6 7\n];", 2, "1 cells, where others have 2"),
    ("x = [\n1 2\n3 4", 3, "opens on line 1 has no closing ]; the file may be cut short"),
    ("x = [\n1 2\ny = [3];", 3, "opens on line 1 has no closing ]"),
    ("x = [\n1.2.3\n];", 2, "unexpected '.3'"),
    ("x = [\n1,,2\n];", 2, "unexpected ','"),
    ("x = [\n1 2i\n];", 2, "unexpected 'i'"),
    ("x = [\n1 \u22122\n];", 2, "U\\+2212"),
    ("x = 100,5", 1, "unexpected '5'"),
    ("x = 'abc", 1, "never closed"),
    ("x = 1;\n%{\ny = 2;", 2, "never closed"),
    ("if 1\nx = 1;", 1, "no `end`"),
    ("x = 1;\nend", 2, "unexpected 'end'"),
    ("x = sqrt(-1);", 1, "no real value"),
    ("x = (-8)^0.5;", 1, "no real value"),
    ("x = 'a' + 1;", 1, "a number is needed"),
    (A + "\nx = a(3, 1);", 2, "outside the matrix, whose size is 2x3"),
    (A + "\nx = a(0);", 2, "whole number of at least 1"),
    (A + "\nx = a / a;", 2, "cannot apply / to sizes 2x3 and 2x3"),
    (A + "\na(:, 1) = [1 2 3];", 2, "cannot put 1x3 values into 2x1"),
    (A + "\na(1, 1) = [];", 2, "whole rows"),
    (A + "\na.b = 1;", 2, "not a struct"),
    ("[a, b] = size(1);", 1, "'size' is not a function known to give 2"),
    ("x = zeros(1e5);", 1, "more than the limit"),
    ("x = 1:1e300;", 1, "more than the limit"),
    ("x(1e6, 1e6) = 1;", 1, "more than the limit"),
    ("x = 1;" + "x = [x x];" * 60, 1, "more than the limit"),
    ("s.a = 1;" + "s.a = s; s.b = s;" * 60, 1, "the limit"),
    ("c = 1;" + "c = {c};" * 2000, 1, "nested deeper"),
    ("x = " + "(" * 5000, 1, "nested deeper than the limit of 40"),
    ("x = " + "-" * 5000, 1, "nested deeper"),
    ("if 1, " * 5000, 1, "nested deeper"),
]


@pytest.mark.parametrize(("text", "line", "cause"), REFUSED, ids=[text[:30] for text, *_ in REFUSED])
def test_refusals_name_the_line(text, line, cause):
    with pytest.raises(FileError, match=f"a.m, line {line}: .*{cause}"):
        Script("a.m", text)


def test_a_table_on_one_line_is_read_in_runs():
    scanner = Scanner("1 2;" * 2500 + "3 4]")
    assert [len(scanner.plain_rows(in_braces=False)) for _ in range(3)] == [1000, 1000, 500]


def test_each_row_knows_its_line():
    rows = [f"{k} {k}" + ("*1" if k == 1500 else "") + ("\n% note\n" if k % 7 else ";") for k in range(2500)]
    text = "\nx = [" + "".join(rows) + "];"
    script, lines = Script("a.m", text), text.splitlines()
    for row in 0, 1, 7, 8, 999, 1499, 1500, 1501, 2499:
        assert f"{row} {row}" in lines[script.line("x", row=row) - 1]


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2)),
    st.sampled_from([" ", "\t", ",", " , ", " ...\n"]),
    st.sampled_from([";", "\n", ";\n", " % a, b; ]\n", ",\n\n"]),
)
def test_any_matrix_in_any_layout(matrix, between_cells, between_rows):
    text = "".join(between_cells.join(map(repr, row)) + between_rows for row in matrix.tolist())
    np.testing.assert_array_equal(Script("a.m", f"x = [{text}]").variables["x"], matrix, strict=True)


@given(st.lists(st.from_regex(r"[-+]?([0-9]{1,9}\.?[0-9]{0,9}|\.[0-9]{1,16})(e-?[0-9])?", fullmatch=True)))
def test_decimals_are_rounded_as_python_rounds_them(cells):
    cells += ["0.1"] * (20 * len(cells) + 1)  # so that few are odd
    assert read_matrix("\t".join(cells) + "\n").tolist() == [list(map(float, cells))]


@pytest.mark.parametrize(
    "cell", [".", "-.", ".-5", "1.-5", "1.2.3", "1..", "--1", "1-", "1e", "e1", "In", "1 2"]
)
def test_what_is_not_a_decimal(cell):
    with pytest.raises(ValueError):
        read_matrix("1.5\n" * 40 + cell + "\n")
