"""Results as strict JSON: a table is an object of columns, each on one line."""

import json
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridstep.io.files import replacing
from gridstep.io.store.tree import from_tree, padding, to_tree
from gridstep.io.text import read_text
from gridstep.model.errors import FileError
from gridstep.model.result import Answer, Result
from gridstep.model.table import Table


def write_result(answer: Answer, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(_pieces(to_tree(answer, table=lambda table: table), ""))
        file.write("\n")


def read_result(path: str | os.PathLike[str]) -> Result:
    text, _ = read_text(path)
    try:
        tree = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise FileError(path, f"not valid JSON: {error.msg} (column {error.colno})", error.lineno) from None
    except RecursionError:
        raise FileError(path, "the JSON is nested far deeper than any result") from None
    except ValueError as error:
        raise FileError(path, f"not valid JSON: {error}") from None
    return from_tree(tree, Result, path)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key {key[:40]!r} appears twice in one object")
        members[key] = value
    return members


def _pieces(value: Any, indent: str) -> Iterator[str]:
    """The text of a value, a column at a time, so that a large result is never in memory twice."""
    if isinstance(value, Table):
        value = {name: _column(value, name) for name in value.columns()}
    if isinstance(value, dict) and value:
        for k, (key, item) in enumerate(value.items()):
            yield f"{',' if k else '{'}\n{indent}  {json.dumps(key)}: "
            yield from _pieces(item, indent + "  ")
        yield f"\n{indent}}}"
    elif isinstance(value, list) and value and isinstance(value[0], dict | Table):
        for k, item in enumerate(value):
            yield ", " if k else "["
            yield from _pieces(item, indent)
        yield "]"
    else:
        yield json.dumps(_finite(value), allow_nan=False)


def _column(table: Table, name: str) -> Any:
    values = getattr(table, name)
    if values.ndim == 1:
        return values
    return [row[~padded] for row, padded in zip(values, padding(table, name), strict=True)]


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f" and not np.isfinite(value).all():
            return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
        return value.tolist()
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
