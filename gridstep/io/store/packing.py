"""A program's state as JSON and arrays, and back, exactly and without pickle.

JSON's own values and lists stand for themselves. Anything else is an object whose key "is" says what:
an array (kept beside the JSON, under a name), a tuple, a dict, or a record. A record is a named tuple, a
dataclass or an enum, and is rebuilt only if the reader lists its type.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

import numpy as np

from gridstep.model import case, options, result

Arrays = dict[str, np.ndarray]

_ARRAY_KINDS = "biufcU"
_MODEL_TYPES = [
    kind
    for module in (case, options, result)
    for kind in vars(module).values()
    if isinstance(kind, type) and kind.__module__ == module.__name__
]


class PackingError(ValueError):
    """Packed data does not fit the types of this release."""


def flatten(value: Any, arrays: Arrays, name: str = "") -> Any:
    """The JSON for a value. Its arrays are added to `arrays`, named by their path below `name`."""

    def below(members: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
        return {str(key): flatten(member, arrays, f"{name}/{key}") for key, member in members}

    if isinstance(value, Enum):
        return {"is": type(value).__name__, "value": value.value}
    if isinstance(value, np.number | np.bool_):  # which differ from Python's under `~` and division by zero
        return {"is": "scalar", "value": [value.dtype.name, flatten(value.item(), arrays)]}
    if isinstance(value, float) and not math.isfinite(value):
        return {"is": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"is": "complex", "value": repr(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        arrays[name] = value
        return {"is": "array", "value": name}
    if (fields := _fields(value)) is not None:
        return {"is": type(value).__name__, "value": below(fields.items())}
    if isinstance(value, list | tuple | range):
        members = list(below(enumerate(value)).values())
        return members if isinstance(value, list) else {"is": "tuple", "value": members}
    if isinstance(value, Mapping) and all(isinstance(key, str) and "/" not in key for key in value):
        return {"is": "dict", "value": below(value.items())}
    if isinstance(value, Mapping):
        return {"is": "pairs", "value": flatten([list(pair) for pair in value.items()], arrays, name)}
    raise TypeError(f"{name or 'the value'} is of type {type(value).__name__}, which cannot be stored")


def rebuild(node: Any, arrays: Mapping[str, np.ndarray], types: Iterable[type] = ()) -> Any:
    """The value that `flatten` was given. Its records are the model's, or of these types."""
    plain = {"float": float, "complex": complex, "tuple": tuple, "dict": dict, "pairs": dict}
    builders: dict[str, Any] = {kind.__name__: kind for kind in (*_MODEL_TYPES, *types)}

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return [build(member) for member in node]
        if not isinstance(node, dict):
            return node
        kind, value = node["is"], node["value"]
        value = {key: build(v) for key, v in value.items()} if isinstance(value, dict) else build(value)
        if kind == "array":
            return arrays[str(value)]
        if kind == "scalar":
            return np.dtype(value[0]).type(value[1])
        if kind in plain:
            return plain[kind](value)
        return builders[kind](**value) if isinstance(value, dict) else builders[kind](value)

    try:
        return build(node)
    except KeyError as error:
        raise PackingError(f"{error} is missing or unknown") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise PackingError(str(error)) from None


def pack(value: Any) -> bytes:
    """One line of JSON, then the bytes of each array."""
    arrays: Arrays = {}
    node = flatten(value, arrays)
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    head = json.dumps([node, layout], separators=(",", ":")).encode()
    return b"".join([head, b"\n", *(array.tobytes() for array in arrays.values())])


def unpack(data: bytes, types: Iterable[type] = ()) -> Any:
    arrays: Arrays = {}
    try:
        offset = data.index(b"\n") + 1
        node, layout = json.loads(data[:offset])
        for name, dtype, shape in layout:  # NumPy makes no array of objects from a buffer
            arrays[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
            offset += arrays[name].nbytes
    except (TypeError, ValueError, RecursionError) as error:
        raise PackingError(str(error)) from None
    return rebuild(node, arrays, types)


def fingerprint(value: Any) -> str:
    """Equal for equal values. A case counts without its name and file, options without threads and time."""
    digest = hashlib.sha256()
    for part in value if isinstance(value, list | tuple) else [value]:
        if isinstance(part, case.Case):
            part = part.replace(name="", warnings=(), source=case.Source())
        elif isinstance(part, options.Options):
            part = dataclasses.replace(part, time_limit=None, threads=None)
        digest.update(pack(part))
    return digest.hexdigest()


def _fields(value: Any) -> dict[str, Any] | None:
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    return None
