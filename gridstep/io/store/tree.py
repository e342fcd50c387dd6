"""An answer as nested dicts and lists of plain values, and back. JSON, CSV and HDF5 store this tree."""

import dataclasses
import math
import types
import typing
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, TypeVar

import numpy as np

from gridstep.model.errors import FileError, GridstepError
from gridstep.model.options import Options
from gridstep.model.table import Table

FORMAT_VERSION = 1

Record = TypeVar("Record")


def to_tree(answer: Any, table: Callable[[Table], Any] = Table.columns) -> dict[str, Any]:
    """The stored fields of a dataclass, without those that are None. `table` converts tables."""
    return {"format_version": FORMAT_VERSION} | _branch(answer, table)


def from_tree(tree: Any, kind: type[Record], path: object) -> Record:
    """The answer that a tree holds. Keys that a later release has added are passed over, except options."""
    if not isinstance(tree, Mapping) or "format_version" not in tree:
        raise FileError(path, "not a gridstep result: it has no format_version")
    if (version := tree["format_version"]) != FORMAT_VERSION:
        cause = f"its format_version is {repr(version)[:20]}, and this gridstep reads {FORMAT_VERSION}"
        raise FileError(path, f"{cause}; a newer release may read it")
    try:
        return _record(tree, kind, "")
    except (GridstepError, _ShapeError, OverflowError) as error:
        raise FileError(path, str(error)) from None


def stored_fields(record: Any) -> list[dataclasses.Field[Any]]:
    """All but the case, and any field with the metadata {"stored": False}."""
    fields = dataclasses.fields(record)
    return [field for field in fields if field.name != "case" and field.metadata.get("stored", True)]


def padding(table: Table, name: str) -> np.ndarray:
    """Which cells of a list column only fill up their row: -1 or NaN, whichever is the column's default."""
    values = getattr(table, name)
    default = next(field for field in stored_fields(table) if field.name == name).metadata["default"]
    if default == -1 or (isinstance(default, float) and math.isnan(default)):
        filler = values == -1 if default == -1 else np.isnan(values)
        return np.logical_and.accumulate(filler[:, ::-1], axis=1)[:, ::-1]
    return np.zeros(values.shape, bool)


def _branch(value: Any, table: Callable[[Table], Any]) -> Any:
    if isinstance(value, Table):
        return table(value)
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in stored_fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _branch(item, table) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_branch(item, table) for item in value]
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value


class _ShapeError(Exception):
    pass


def _record(tree: Any, kind: Any, where: str) -> Any:
    if not isinstance(tree, Mapping):
        raise _ShapeError(f"{where} must be an object")
    if kind is Options:
        return Options.from_keywords(dict(tree))
    if issubclass(kind, Table):
        return _table(tree, kind, where)
    hints, fields = typing.get_type_hints(kind), stored_fields(kind)
    required = [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]
    if missing := [name for name in required if name not in tree]:
        wanted = "the result of an OPF or a power flow" if kind.__name__ == "Result" else kind.__name__
        raise _ShapeError(f"{where or 'this'} is not {wanted}: it has no {', '.join(missing)}")
    names = [field.name for field in fields if field.name in tree]
    return kind(**{name: _value(tree[name], hints[name], f"{where}.{name}".lstrip(".")) for name in names})


def _table(tree: Mapping[str, Any], kind: type[Table], where: str) -> Table:
    columns = {field.name: tree[field.name] for field in stored_fields(kind) if field.name in tree}
    for name, values in columns.items():
        if not isinstance(values, list | np.ndarray):
            raise _ShapeError(f"{where}.{name} must be a list")
    try:
        return kind(**columns)
    except (GridstepError, MemoryError) as error:
        raise _ShapeError(f"in the table {where}: {error}") from None


def _value(value: Any, hint: Any, where: str) -> Any:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    value = value.item() if isinstance(value, np.generic) else value
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _value(value, parts[0], where)
    if dataclasses.is_dataclass(hint):
        return _record(value, hint, where)
    if origin in (list, tuple):
        if not isinstance(value, list | tuple | np.ndarray):
            raise _ShapeError(f"{where} must be a list")
        return origin(_value(item, parts[0], f"{where}[{k}]") for k, item in enumerate(value))
    return _scalar(value, hint, where) if isinstance(hint, type) and origin is None else value


def _scalar(value: Any, kind: type, where: str) -> Any:
    if issubclass(kind, Enum):
        if value not in (choices := [member.value for member in kind]):
            raise _ShapeError(f"{where} must be one of {', '.join(map(str, choices))}")
        return kind(value)
    if kind is float and (value is None or (type(value) is int and abs(value) < 1e308)):
        return math.nan if value is None else float(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind in (bool, int, float, str) and type(value) is not kind:
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "a text"}[kind]
        raise _ShapeError(f"{where} must be {wanted}; it is {repr(value)[:40]}")
    return value
