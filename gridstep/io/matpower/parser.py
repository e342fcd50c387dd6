"""From tokens to the tree. Whatever is outside the small language of case files is refused here."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridstep.io.matpower import syntax
from gridstep.io.matpower.scanner import Scanner, ScriptError

MAX_NESTING = 40  # of brackets, operators, fields and `if` blocks

_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./", "", "^ .^")
_PRECEDENCE = {operator: level for level, names in enumerate(_LEVELS) for operator in names.split()}
_SIGN, _POWER = _LEVELS.index(""), _PRECEDENCE["^"]
_SEPARATORS = ("\n", ";", ",")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function", "")
_WITHOUT_EFFECT = ("define_constants", "clc")
_NOT_UNDERSTOOD = "this statement is not understood; a case file may hold only assignments and `if` blocks"


class Parser:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._depth = 0
        self._blanks_separate = False  # true directly inside [ ] and { }

    def program(self) -> syntax.Program:
        self._skip(*_SEPARATORS)
        is_function = self._accept("function")
        program = syntax.Program(self._header() if is_function else [], self._block())
        if is_function and self._accept("end", "endfunction"):
            self._skip(*_SEPARATORS)
        if self._next and not (is_function and self._next == "function"):  # local ones are never called
            raise self._unexpected()
        return program

    def _header(self) -> list[str]:
        outputs = self._names() if self._accept("[") else [self._name()]
        self._expect("=")
        while self._next not in (*_SEPARATORS, "", "("):  # the name, which may be a file's: case-1.2
            self._scanner.advance()
        if self._accept("("):
            self._names(closing=")")
        return outputs

    def _block(self) -> list[syntax.Statement]:
        body = []
        self._skip(*_SEPARATORS)
        while self._next not in _BLOCK_ENDS:
            if not self._accept(*_WITHOUT_EFFECT):
                body.append(self._statement())
            if self._next not in (*_SEPARATORS, *_BLOCK_ENDS):
                raise self._unexpected()
            self._skip(*_SEPARATORS)
        return body

    def _statement(self) -> syntax.Statement:
        offset = self._scanner.token.start
        if self._accept("return"):
            return syntax.Return(offset)
        if self._accept("if"):
            return self._conditional(offset)
        if self._accept("["):
            names = self._names()
            self._expect("=")
            function = self._reference()
            return syntax.IndexNames(offset, names, ".".join(function.path))
        if self._scanner.token.kind != "name":
            raise self._unexpected()
        target = self._reference()
        if not self._accept("="):
            raise ScriptError(f"'{'.'.join(target.path)[:40]}': {_NOT_UNDERSTOOD}", offset)
        return syntax.Assignment(offset, target, self._expression())

    def _conditional(self, offset: int) -> syntax.Conditional:
        with self._nested():
            branches = [(self._expression(), self._block())]
            while self._accept("elseif"):
                branches.append((self._expression(), self._block()))
            if self._accept("else"):
                branches.append((syntax.Literal(1.0), self._block()))
        if not self._accept("end", "endif"):
            raise ScriptError("this `if` has no `end`", offset)
        return syntax.Conditional(offset, branches)

    def _expression(self, lowest: int = 0) -> syntax.Expression:
        """Operands joined by the operators of precedence `lowest` and above."""
        left = self._operand(lowest)
        while (level := self._precedence()) >= lowest:
            rest = []
            while self._precedence() == level:
                operator = self._scanner.advance().text
                with self._nested():
                    rest.append((operator, self._expression(level + 1)))
            if rest[0][0] == ":":
                left = syntax.Range([left, *(part for _, part in rest)])
            else:
                left = syntax.Chain(left, rest)
        return left

    def _precedence(self) -> int:
        """Of the binary operator ahead; -1 if there is none. In brackets, `a -b` is two cells."""
        token = self._scanner.token
        is_sign = self._blanks_separate and token.text in ("+", "-") and token.spaced
        return -1 if is_sign and not self._scanner.blank_follows() else _PRECEDENCE.get(token.text, -1)

    def _operand(self, lowest: int) -> syntax.Expression:
        if self._next in ("+", "-", "~", "!"):
            operator = self._scanner.advance().text
            with self._nested():
                return syntax.Unary(operator, self._expression(max(lowest, _SIGN)))
        value = self._primary()
        if self._scanner.token.kind == "transpose":
            if lowest > _POWER:
                raise ScriptError("put brackets around a power that is transposed", self._scanner.token.start)
            self._scanner.advance()
            return syntax.Unary("'", value)
        return value

    def _primary(self) -> syntax.Expression:
        token = self._scanner.token
        if token.kind == "name":
            return self._reference()
        if token.kind not in ("number", "string") and token.text not in ("(", "[", "{"):
            raise self._unexpected()
        self._scanner.advance()
        if token.kind == "number":
            return syntax.Literal(float(token.text.lower().replace("d", "e")))
        if token.kind == "string":
            return syntax.Literal(token.text[1:-1].replace(2 * token.text[0], token.text[0]))
        with self._nested(blanks_separate=token.text != "("):
            if token.text != "(":
                return self._brackets(token.start, "]" if token.text == "[" else "}")
            inner = self._expression()
        self._expect(")")
        return inner

    def _reference(self) -> syntax.Reference:
        path = [self._name()]
        while self._continues_with("."):
            path.append(self._name())
            self._check_nesting(len(path))
        if not self._continues_with("("):
            return syntax.Reference(tuple(path))
        arguments: list[syntax.Expression] = []
        with self._nested(blanks_separate=False):
            while not self._accept(")"):
                if arguments:
                    self._expect(",")
                arguments.append(syntax.Everything() if self._accept(":") else self._expression())
        return syntax.Reference(tuple(path), arguments)

    def _brackets(self, opened: int, closing: str) -> syntax.Brackets:
        rows = []
        self._skip("\n", ";")
        while not self._accept(closing):
            offset = self._scanner.token.start
            plain = self._scanner.plain_rows(in_braces=closing == "}")
            rows.append(syntax.Row(offset, self._cells(opened, closing) if plain is None else plain))
            self._skip("\n", ";")
        return syntax.Brackets(rows, is_cell_array=closing == "}")

    def _cells(self, opened: int, closing: str) -> list[syntax.Expression]:
        cells: list[syntax.Expression] = []
        while not cells or self._next not in ("\n", ";", closing):
            if self._next in ("", "="):
                cause = f"the table that opens on line {self._scanner.line(opened)} has no closing {closing}"
                hint = "" if self._next else "; the file may be cut short"
                raise ScriptError(cause + hint, self._scanner.token.start)
            cells.append(self._expression())
            ended = self._next in ("\n", ";", closing, "")
            if not (self._accept(",") or ended or self._scanner.token.spaced):
                raise self._unexpected()
        return cells

    def _names(self, closing: str = "]") -> list[str]:
        names = []
        while not self._accept(closing):
            names.append("~" if self._accept("~") else self._name())
            self._accept(",")
        return names

    def _name(self) -> str:
        if self._scanner.token.kind != "name":
            raise self._unexpected("a name")
        return self._scanner.advance().text

    @property
    def _next(self) -> str:
        return self._scanner.token.text

    def _continues_with(self, symbol: str) -> bool:
        return not (self._blanks_separate and self._scanner.token.spaced) and self._accept(symbol)

    def _accept(self, *texts: str) -> bool:
        if found := self._next in texts:
            self._scanner.advance()
        return found

    def _skip(self, *texts: str) -> None:
        while self._accept(*texts):
            pass

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected(f"'{text}'")

    def _unexpected(self, wanted: str = "") -> ScriptError:
        token = self._scanner.token
        return ScriptError(f"unexpected {token.describe()}{wanted and f'; expected {wanted}'}", token.start)

    def _check_nesting(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise ScriptError(f"nested deeper than the limit of {MAX_NESTING}", self._scanner.token.start)

    @contextmanager
    def _nested(self, blanks_separate: bool | None = None) -> Iterator[None]:
        outer = self._blanks_separate
        self._blanks_separate = outer if blanks_separate is None else blanks_separate
        self._depth += 1
        self._check_nesting(self._depth)
        yield
        self._depth -= 1
        self._blanks_separate = outer
