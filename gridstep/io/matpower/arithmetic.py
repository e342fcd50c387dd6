"""MATLAB's operators, functions and subscripts on two-dimensional arrays, within a budget of cells."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gridstep.io.matpower.scanner import ScriptError

Value = np.ndarray | str | dict[str, Any]  # a matrix (of objects: a cell array), a text, or a struct
Subscript = np.ndarray | None  # None: all

NAMED_VALUES = {"pi": np.pi, "eps": 2.0**-52, "true": True, "false": False}
NAMED_VALUES |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power},
    **{"*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "|": np.logical_or, "&&": np.logical_and, "||": np.logical_or},
    **{"min": np.fmin, "max": np.fmax},
}
_ELEMENTWISE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{"+": np.positive, "-": np.negative, "~": np.logical_not, "!": np.logical_not},
    **{"sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"floor": np.floor, "ceil": np.ceil, "round": lambda x: np.trunc(x + np.copysign(0.5, x))},
    **{"isinf": np.isinf, "isnan": np.isnan},
}
_REDUCTIONS: dict[str, np.ufunc] = {"sum": np.add, "min": np.fmin, "max": np.fmax}
_REDUCTIONS |= {"any": np.logical_or, "all": np.logical_and}


def scalar(value: float) -> np.ndarray:
    return np.array(value, ndmin=2)


def numeric(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise ScriptError("a number is needed here, not a text, a cell array or a struct")
    return value.astype(float, copy=False)


def shape_of(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else (1, len(value) if isinstance(value, str) else 1)


def _size_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


class Arithmetic:
    """Each result is charged before it is made, so no script can take unbounded memory or time."""

    def __init__(self, budget: int) -> None:
        self._budget = self._left = budget

    def charge(self, *shape: float) -> None:
        self._left -= math.prod(max(1, int(min(side, 2.0**62))) for side in shape)
        if self._left < 0:
            raise ScriptError(f"the statements compute more than the limit of {self._budget:,} numbers")

    def unary(self, name: str, value: Value) -> np.ndarray:
        self.charge(*shape_of(value))
        if name == "'":
            return value.T if isinstance(value, np.ndarray) else numeric(value)
        x = numeric(value)
        result = _ELEMENTWISE[name](x)
        if (np.isnan(result) & np.isfinite(x)).any():
            raise ScriptError(f"{name} has no real value here")
        return result

    def binary(self, operator: str, left: Value, right: Value) -> np.ndarray:
        a, b = numeric(left), numeric(right)
        if operator == "*" and a.size != 1 and b.size != 1 and a.shape[1] == b.shape[0]:
            self.charge(*a.shape, b.shape[1])
            return a @ b
        scalars = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
        fit = all(m == n or 1 in (m, n) for m, n in zip(a.shape, b.shape, strict=True))
        if not (fit and scalars.get(operator, True)):
            raise ScriptError(
                f"cannot apply {operator} to sizes {_size_text(a.shape)} and {_size_text(b.shape)}"
            )
        self.charge(*np.maximum(a.shape, b.shape))
        if operator.endswith("^") and ((a < 0) & (b % 1 > 0)).any():
            raise ScriptError("the power has no real value here")
        return _OPERATORS[operator](a, b)

    def range(self, parts: list[Value]) -> np.ndarray:
        if len(parts) > 3 or not all(np.isfinite(numeric(part)).tolist() == [[True]] for part in parts):
            raise ScriptError("a range is first:last or first:step:last, each one finite number")
        first, *steps, last = (numeric(part).item() for part in parts)
        step = steps[0] if steps else 1.0
        count = max(0.0, np.floor((last - first) / step + 1e-10) + 1) if step else 0
        self.charge(count)
        return first + step * np.arange(count)[None, :]

    def call(self, name: str, arguments: list[Value]) -> Value:
        match name, arguments:
            case _, [x] if name in _ELEMENTWISE:
                return self.unary(name, x)
            case _, [x] if name in _REDUCTIONS and numeric(x).size:
                self.charge(*shape_of(x))
                return _REDUCTIONS[name].reduce(numeric(x), axis=int(shape_of(x)[0] == 1), keepdims=True)
            case "min" | "max", [x, y]:
                return self.binary(name, x, y)
            case "zeros" | "ones", [_] | [_, _]:
                sides = np.concatenate([self._counts(x, lowest=0) for x in arguments])
                if len(sides) in (1, 2):
                    self.charge(sides[0], sides[-1])
                    return np.full((sides[0], sides[-1]), float(name == "ones"))
            case "size", [x]:
                return np.array([shape_of(x)], float)
            case "size", [x, axis] if numeric(axis).tolist() in ([[1]], [[2]]):
                return scalar(float(shape_of(x)[int(numeric(axis).item()) - 1]))
            case "numel" | "length" | "isempty", [x]:
                cells = math.prod(shape_of(x))
                length = max(shape_of(x)) if cells else 0
                return scalar(
                    cells == 0 if name == "isempty" else float(cells if name == "numel" else length)
                )
            case "find", [x]:
                self.charge(*shape_of(x))
                found = np.flatnonzero(numeric(x).T)[:, None] + 1.0
                return found.T if shape_of(x)[0] == 1 else found
            case "ismember", [x, among]:
                self.charge(numeric(x).size + numeric(among).size)
                return np.isin(numeric(x), numeric(among))
            case "struct", []:
                return {}
        raise ScriptError(
            f"'{name}' is not a variable, nor a function that is understood with these arguments"
        )

    def select(self, array: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
        """`array(subscripts)`."""
        rows, columns = self._places(array.shape, subscripts)
        self._check_inside(array.shape, rows, columns)
        picked = array[rows, columns]
        if len(subscripts) == 2 or (index := subscripts[0]) is None:
            return picked
        if array.size > 1 and 1 in array.shape and 1 in index.shape:  # a vector keeps its direction
            return picked.T if array.shape[0] == 1 else picked
        if index.dtype == bool:
            return picked.T if index.shape[0] == 1 else picked
        return picked.reshape(index.shape, order="F")

    def assign(self, array: np.ndarray, subscripts: list[Subscript], value: Value) -> np.ndarray:
        """`array(subscripts) = value`, in place unless the array must grow."""
        if array.dtype != object:
            array, value = array.astype(float, copy=False), numeric(value)
        if not isinstance(value, np.ndarray) or value.dtype != array.dtype:
            raise ScriptError("only a cell array can be put into a cell array")
        rows, columns = self._places(array.shape, subscripts)
        shape = np.broadcast_shapes(rows.shape, columns.shape)
        if len(subscripts) == 1:
            value = value.reshape(-1, 1, order="F")
        if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
            raise ScriptError(f"cannot put {_size_text(value.shape)} values into {_size_text(shape)} places")
        reach = (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1)
        if len(subscripts) == 1 and 1 not in array.shape:
            self._check_inside(array.shape, rows, columns)
        if (growth := np.maximum(np.subtract(reach, array.shape), 0)).any():
            self.charge(*(growth + array.shape))
            array = np.pad(array, [(0, extra) for extra in growth])
        array[rows, columns] = value if value.size == 1 else value.reshape(shape)
        return array

    def delete(self, array: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
        """`array(subscripts) = []`."""
        places = self._places(array.shape, subscripts)
        self._check_inside(array.shape, *places)
        self.charge(*array.shape)
        if len(subscripts) == 1 and 1 in array.shape:
            axis = int(array.shape[0] == 1)
        elif len(subscripts) == 2 and any(subscript is None for subscript in subscripts):
            axis = int(subscripts[1] is not None)
        else:
            raise ScriptError("only whole rows or whole columns can be deleted")
        return np.delete(array, places[axis].ravel(), axis)

    def _places(self, shape: tuple[int, ...], subscripts: list[Subscript]) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns, from 0, that broadcast to the shape of the selection."""
        if len(subscripts) == 2:
            rows, columns = (self._indices(*pair) for pair in zip(subscripts, shape, strict=True))
            self.charge(len(rows), len(columns))
            return rows[:, None], columns[None, :]
        if len(subscripts) != 1:
            raise ScriptError("a matrix takes one or two subscripts")
        linear = self._indices(subscripts[0], math.prod(shape))[:, None]
        if shape[1] == 1 and shape[0] != 1:
            return linear, np.zeros_like(linear)
        return linear % max(shape[0], 1), linear // max(shape[0], 1)

    def _indices(self, subscript: Subscript, length: int) -> np.ndarray:
        self.charge(length if subscript is None else subscript.size)
        if subscript is None:
            return np.arange(length)
        return np.flatnonzero(subscript.T) if subscript.dtype == bool else self._counts(subscript, 1) - 1

    @staticmethod
    def _counts(value: Value, lowest: int) -> np.ndarray:
        numbers = numeric(value).ravel(order="F")
        if not ((numbers == np.round(numbers)) & (numbers >= lowest) & (numbers < 2**53)).all():
            raise ScriptError(f"a subscript or size must be a whole number of at least {lowest}")
        return numbers.astype(int)

    @staticmethod
    def _check_inside(shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray) -> None:
        if rows.max(initial=-1) >= shape[0] or columns.max(initial=-1) >= shape[1]:
            raise ScriptError(f"a subscript is outside the matrix, whose size is {_size_text(shape)}")
