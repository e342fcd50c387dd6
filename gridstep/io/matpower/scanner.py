"""MATLAB text as tokens, with a short cut through the plain rows that make up nearly all of a case."""

import re
from typing import NamedTuple

import numpy as np

from gridstep.io.matpower.columns import CONSTANTS
from gridstep.io.matpower.decimals import read_matrix

_TOKEN = re.compile(
    r"""
    (?P<blank> (?: [ \t\f\v\xa0]++ | \.\.\.[^\n]*+ (?: \n (?:[ \t]*+[%\#][^\n]*+\n)*+ )? | [%\#][^\n]*+ )*+ )
    (?: (?P<number> (?: \d++ (?: \.(?![*/^']|\.\.) \d*+ )? | \.\d++ ) (?: [eEdD][-+]?\d++ )? )
      | (?P<name> [A-Za-z_]\w*+ )
      | (?P<transpose> (?<=[\w)\]}'.]) ' | \.' )
      | (?P<string> '(?:[^'\n]++|'')*+' | "(?:[^"\n]|"")*+" )
      | (?P<symbol> \.[*/^] | [=~!<>]= | && | \|\| | [\s\S] )
      | (?P<eof> \Z ) )
    """,
    re.VERBOSE | re.ASCII,
)
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_COMMENT = re.compile(r"[%#].*")
_EMPTY_CELL = re.compile(r",[ \t]*+,")
_FILLED_ROW = re.compile(r"[^;\s][^;\n]*")
_QUOTED = re.compile(r"'((?:[^'\n]++|'')*+)'")

# A run is bounded, so that one odd row sends only its neighbours through the parser.
_NUMBER_LINES = re.compile(r"(?:[-+0-9.eEInfNa \t,]*+(?:;\n?|\n|[%#][^\n]*+\n)){1,1000}+")
_WORD = rf"(?:[-+]?\d{{1,20}}+(?:\.\d{{1,20}}+)?|(?:{'|'.join(CONSTANTS)})\b)"
_WORD_LINES = re.compile(rf"(?:[ \t]*+(?:{_WORD}(?:[ \t]++|(?=[;\n])))++;?[ \t]*+\n){{1,1000}}+", re.ASCII)
_STRING_LINES = re.compile(r"(?:[ \t]*+'(?:[^'\n]++|'')*+'[ \t]*+;?[ \t]*+\n){1,1000}+")


class ScriptError(Exception):
    """Something in a script that is wrong, or that is not understood, at an offset into its text."""

    def __init__(self, cause: str, offset: int | None = None) -> None:
        super().__init__(cause)
        self.offset = offset


class Token(NamedTuple):
    kind: str  # a group of _TOKEN
    text: str
    start: int
    spaced: bool  # blanks come before it

    def describe(self) -> str:
        if self.kind == "eof":
            return "end of the file"
        if self.text in ("'", '"') and self.kind == "symbol":
            return "quote that is never closed"
        if not self.text.isascii() and self.kind == "symbol":
            return f"character {self.text!r} (U+{ord(self.text):04X})"
        return "end of the line" if self.text == "\n" else repr(self.text[:40])


class Scanner:
    """`token` is the next token. Offsets refer to `text`, which has the lines of the original."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text)
        self._plain_from = 0  # a run that has proved not to be plain is not tried again
        self._scan(0)

    def advance(self) -> Token:
        token = self.token
        self._scan(token.start + len(token.text))
        return token

    def blank_follows(self) -> bool:
        end = self.token.start + len(self.token.text)
        return self.text[end : end + 1].isspace() or self.text.startswith("...", end)

    def plain_rows(self, *, in_braces: bool) -> np.ndarray | None:
        """Take in one go the lines ahead, if they are of one simple kind.

        Lines of numbers give floats, lines of numbers and constants (as in change tables) give their
        words, and lines of one string each give objects.
        """
        start = self.token.start
        readers = (
            [(_STRING_LINES, _strings)] if in_braces else [(_NUMBER_LINES, _numbers), (_WORD_LINES, _words)]
        )
        for pattern, read in readers if start >= self._plain_from else ():
            if run := pattern.match(self.text, start):
                if (rows := read(run[0])) is None:
                    self._plain_from = run.end()
                else:
                    self._scan(run.end())
                return rows
        return None

    def line(self, offset: int) -> int:
        return self.text.count("\n", 0, min(offset, len(self.text) - 1)) + 1

    def line_of_plain_row(self, start: int, row: int) -> int:
        """The line of a row among those that `plain_rows` took from `start`."""
        run = _NUMBER_LINES.match(self.text, start) or _WORD_LINES.match(self.text, start)
        bare = _COMMENT.sub("", run[0]).replace(",", " ") if run else ""
        starts = [found.start() for found in _FILLED_ROW.finditer(bare)]
        return self.line(start) + (bare.count("\n", 0, starts[row]) if row < len(starts) else 0)

    def _scan(self, offset: int) -> None:
        found = _TOKEN.match(self.text, offset)
        assert found is not None and found.lastgroup is not None  # the pattern matches anything
        kind = found.lastgroup
        self.token = Token(kind, found[kind], found.start(kind), found.start(kind) > offset)


def _numbers(lines: str) -> np.ndarray | None:
    if "%" in lines or "#" in lines:
        lines = _COMMENT.sub("", lines)
    if "," in lines:
        if _EMPTY_CELL.search(lines):
            return None
        lines = lines.replace(",", " ")
    lines = lines.replace(";", "\n")
    try:
        return None if lines.isspace() else read_matrix(lines)
    except ValueError:  # an expression, a continuation or rows of two lengths
        return None


def _words(lines: str) -> np.ndarray | None:
    rows = [line.split() for line in lines.replace(";", "").splitlines()]
    return np.array(rows) if len(set(map(len, rows))) == 1 else None


def _strings(lines: str) -> np.ndarray | None:
    return np.array([text.replace("''", "'") for text in _QUOTED.findall(lines)], object)[:, None]


def _without_block_comments(text: str) -> str:
    """Empty every line from a "%{" to its "%}". They nest."""
    if "%{" not in text and ("#" not in text or "#{" not in text):  # one character is found far sooner
        return text
    kept, kept_to, opened = [], 0, []
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            opened.append(mark.start())
        elif opened:
            start = opened.pop()
            if not opened:
                kept += [text[kept_to:start], "%\n" * text.count("\n", start, mark.end()), "%"]
                kept_to = mark.end()
    if opened:
        line = text.count("\n", 0, opened[0]) + 1
        raise ScriptError(f"the block comment that opens on line {line} is never closed", opened[0])
    return "".join([*kept, text[kept_to:]])
