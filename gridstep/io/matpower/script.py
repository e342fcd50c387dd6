"""The values that a MATLAB case file defines, found by walking its tree. Nothing in it is executed."""

from collections import Counter
from typing import Any

import numpy as np

from gridstep.io.matpower import syntax
from gridstep.io.matpower.arithmetic import (
    NAMED_VALUES,
    Arithmetic,
    Subscript,
    Value,
    numeric,
    scalar,
    shape_of,
)
from gridstep.io.matpower.columns import CONSTANTS, DC_LINE_CONSTANTS, INDEX_FUNCTIONS
from gridstep.io.matpower.parser import MAX_NESTING, Parser
from gridstep.io.matpower.scanner import Scanner, ScriptError
from gridstep.model.errors import FileError

BUDGET_BASE, BUDGET_PER_CHARACTER = 20_000_000, 10  # numbers that a file's statements may compute

_PREDEFINED = NAMED_VALUES | {name: float(number) for name, number in CONSTANTS.items()}


class Script:
    """An evaluated file, with MATPOWER's constants predefined. Raises `FileError` with the line.

    `variables` holds two-dimensional arrays (of objects, for a cell array), texts and dicts.
    `outputs` names those that the file's function returns.
    """

    def __init__(self, path: object, text: str) -> None:
        self.variables: dict[str, Any] = {}
        self._arithmetic = Arithmetic(BUDGET_BASE + BUDGET_PER_CHARACTER * len(text))
        self._origins: dict[tuple[str, ...], tuple[int, list[tuple[int, int]]]] = {}
        self._row_runs: list[tuple[int, int]] = []  # offset and row count of each part of the last table
        self._ends: list[int] = []  # what `end` means in each open subscript
        self._offset = 0
        try:
            self._scanner = Scanner(text)
        except ScriptError as error:
            raise FileError(path, str(error), text.count("\n", 0, error.offset) + 1) from None
        try:
            self.outputs, body = Parser(self._scanner).program()
            with np.errstate(all="ignore"):
                self._run(body)
        except ScriptError as error:
            offset = self._offset if error.offset is None else error.offset
            raise FileError(path, str(error), self._scanner.line(offset)) from None

    def line(self, *path: str, row: int | None = None) -> int | None:
        """The line that defines a variable or field, such as ("mpc", "bus"), or a row (from 0) of it."""
        if path not in self._origins:
            return None
        statement, runs = self._origins[path]
        if row is not None:
            for offset, rows in runs:
                if row < rows:
                    return self._scanner.line_of_plain_row(offset, row)
                row -= rows
        return self._scanner.line(statement)

    def _run(self, body: list[syntax.Statement]) -> bool:
        """Carry out statements; false once one of them has returned."""
        for statement in body:
            self._offset = statement.offset
            match statement:
                case syntax.Return():
                    return False
                case syntax.Assignment():
                    self._assign(statement)
                case syntax.IndexNames(_, names, function):
                    numbers = list(INDEX_FUNCTIONS.get(function, {}).values())
                    if len(names) > len(numbers):
                        raise ScriptError(f"'{function}' is not a function known to give {len(names)} values")
                    self.variables.update(zip(names, map(scalar, map(float, numbers)), strict=False))
                case syntax.Conditional(_, branches):
                    if not self._run(next((block for test, block in branches if self._holds(test)), [])):
                        return False
        return True

    def _holds(self, condition: syntax.Expression) -> bool:
        values = numeric(self._value(condition))
        self._arithmetic.charge(values.size)
        return bool(values.size and values.all())

    def _assign(self, statement: syntax.Assignment) -> None:
        (path, arguments), value = statement.target, self._value(statement.value)
        holder = self.variables
        for name in path[:-1]:
            if not isinstance(holder := holder.setdefault(name, {}), dict):
                raise ScriptError(f"{name} is not a struct, so it has no fields")
        is_table = isinstance(statement.value, syntax.Brackets)
        if arguments is None:
            holder[path[-1]] = value if is_table else self._copy(value, len(path))
            self._origins[path] = statement.offset, self._row_runs if is_table else []
            return
        array = holder.get(path[-1], np.zeros((0, 0)))
        if not isinstance(array, np.ndarray):
            raise ScriptError(f"{'.'.join(path)} is not a matrix, so it takes no subscripts")
        subscripts = self._subscripts(array, arguments)
        if isinstance(statement.value, syntax.Brackets) and not statement.value.rows:
            holder[path[-1]] = self._arithmetic.delete(array, subscripts)
            self._origins[path] = statement.offset, []
        else:
            holder[path[-1]] = self._arithmetic.assign(array, subscripts, value)

    def _copy(self, value: Value, depth: int) -> Value:
        """Variables share nothing, as subscripted assignment works in place."""
        if depth > MAX_NESTING:
            raise ScriptError(f"structs are nested deeper than the limit of {MAX_NESTING}")
        if isinstance(value, str):
            return value
        if isinstance(value, dict):
            self._arithmetic.charge(100, len(value))
            return {name: self._copy(field, depth + 1) for name, field in value.items()}
        self._arithmetic.charge(10 + value.size)
        if value.dtype == object:
            cells = (self._copy(cell, depth + 1) for cell in value.flat)
            return np.fromiter(cells, object).reshape(value.shape)
        return value.copy()

    def _value(self, node: syntax.Expression) -> Value:
        match node:
            case syntax.Literal(value):
                return value if isinstance(value, str) else scalar(value)
            case syntax.Reference():
                return self._look_up(node)
            case syntax.Unary(operator, operand):
                return self._arithmetic.unary(operator, self._value(operand))
            case syntax.Chain(first, rest):
                result = self._value(first)
                for operator, operand in rest:
                    result = self._arithmetic.binary(operator, result, self._value(operand))
                return result
            case syntax.Range(parts):
                return self._arithmetic.range([self._value(part) for part in parts])
            case syntax.Brackets():
                return self._table(node)
        raise ScriptError("':' stands alone only as a subscript")

    def _look_up(self, reference: syntax.Reference) -> Value:
        (name, *fields), arguments = reference
        value: Value
        if name in self.variables:
            value = self.variables[name]
        elif name in _PREDEFINED:
            value = scalar(_PREDEFINED[name])
        elif name == "end" and self._ends:
            value = scalar(float(self._ends[-1]))
        elif name == "idx_dcline":
            value = {column: scalar(float(number)) for column, number in DC_LINE_CONSTANTS.items()}
        elif fields or (arguments is None and name != "struct"):
            raise ScriptError(f"'{name[:40]}' is not defined")
        else:
            return self._arithmetic.call(name, [self._value(argument) for argument in arguments or ()])
        for field in fields:
            if not isinstance(value, dict) or field not in value:
                raise ScriptError(f"'{'.'.join(reference.path)}' is not defined")
            value = value[field]
        if not arguments:
            return value
        if not isinstance(value, np.ndarray):
            raise ScriptError(f"{'.'.join(reference.path)} is not a matrix, so it takes no subscripts")
        return self._arithmetic.select(value, self._subscripts(value, arguments))

    def _subscripts(self, array: np.ndarray, arguments: list[syntax.Expression]) -> list[Subscript]:
        subscripts: list[Subscript] = []
        for axis, argument in enumerate(arguments):
            self._ends.append(array.shape[axis] if len(arguments) == 2 else array.size)
            value = None if isinstance(argument, syntax.Everything) else self._value(argument)
            is_mask = isinstance(value, np.ndarray) and value.dtype == bool
            subscripts.append(value if value is None or is_mask else numeric(value))  # type: ignore[arg-type]
            self._ends.pop()
        return subscripts

    def _table(self, node: syntax.Brackets) -> np.ndarray:
        statement, parts = self._offset, []
        for self._offset, cells in node.rows:
            part = (
                self._plain(cells) if isinstance(cells, np.ndarray) else self._row(cells, node.is_cell_array)
            )
            if part.size:
                parts.append((self._offset, part))
        widths: Counter[int] = Counter()
        for _, part in parts:
            widths[part.shape[1]] += len(part)
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            offset, odd = next((offset, part) for offset, part in parts if part.shape[1] != usual)
            raise ScriptError(f"this row has {odd.shape[1]} cells, where others have {usual}", offset)
        self._offset, self._row_runs = statement, [(offset, len(part)) for offset, part in parts]
        if not parts:
            return np.zeros((0, 0), object if node.is_cell_array else float)
        return np.concatenate([part for _, part in parts])

    def _plain(self, rows: np.ndarray) -> np.ndarray:
        """Rows that the scanner took in one go, with any constants in them looked up once each."""
        if rows.dtype.kind != "U":
            return rows
        words = rows.ravel().tolist()
        numbers = {word: self._constant(word) if word in CONSTANTS else float(word) for word in set(words)}
        return np.array([numbers[word] for word in words]).reshape(rows.shape)

    def _constant(self, name: str) -> float:
        if (value := numeric(self._look_up(syntax.Reference((name,))))).size != 1:
            raise ScriptError(f"{name} must be one number here")
        return value.item()

    def _row(self, cells: list[syntax.Expression], is_cell_array: bool) -> np.ndarray:
        values = [self._value(cell) for cell in cells]
        if is_cell_array or all(isinstance(value, str) for value in values):
            row = np.empty((1, len(values)), object)  # texts in [ ] are kept as cells too
            for column, value in enumerate(values):
                row[0, column] = self._copy(value, 1)
            return row
        blocks = [x if isinstance(x, np.ndarray) else numeric(x) for x in values if 0 not in shape_of(x)]
        if len({len(block) for block in blocks}) > 1:
            raise ScriptError("the parts of this row differ in height")
        self._arithmetic.charge(sum(block.size for block in blocks))
        return np.concatenate(blocks, axis=1) if blocks else np.zeros((0, 0))
