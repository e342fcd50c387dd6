"""The variables of a .mat file, as `Script` gives those of a .m file.

Versions 5 to 7 are read here because `scipy.io.loadmat` trusts the type codes and sizes in a file, so
a damaged one can end the process. Version 7.3 is HDF5.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridstep.io.matpower.parser import MAX_NESTING
from gridstep.io.text import MAX_FILE_BYTES
from gridstep.model.errors import FileError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16  # types of data element
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES |= {17: "u2", 18: "u4"}  # UTF-16 and UTF-32
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17  # classes of array
_COMPLEX_FLAG = 0x800


@dataclass(frozen=True)
class Unread:
    """A sparse matrix, an object or the like: no case needs its content, but its presence may matter."""

    shape: tuple[int, ...] = (1, 1)


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[_HEADER_BYTES - 2 : _HEADER_BYTES] in (b"IM", b"MI")


def read_variables(path: object, data: bytes) -> dict[str, Any]:
    if not is_mat(data):
        raise FileError(path, "not a .mat file of version 5 to 7.3; save it with: save('-v7', FILE, 'mpc')")
    try:
        if data.startswith(b"MATLAB 7.3"):
            return _Version73(data).variables()
        return _Version5(data).variables()
    except _LimitError as error:
        raise FileError(path, str(error)) from None
    except (ValueError, TypeError, LookupError, OSError, RuntimeError, struct.error, zlib.error) as error:
        raise FileError(path, f"the .mat file is cut short or damaged ({error})") from None


class _LimitError(Exception):
    pass


class _Reader:
    """Keeps what a file unpacks to within the limits."""

    def __init__(self, data: bytes) -> None:
        self._data, self._room = data, MAX_FILE_BYTES

    def _charge(self, size: int, depth: int = 0) -> None:
        self._room -= size
        if self._room < 0:
            raise _LimitError(f"the content is larger than the limit of {MAX_FILE_BYTES:,} bytes")
        if depth > MAX_NESTING:
            raise _LimitError(f"the content is nested deeper than the limit of {MAX_NESTING}")


class _Version5(_Reader):
    def variables(self) -> dict[str, Any]:
        self._order = "<" if self._data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        variables = {}
        for kind, body in self._elements(memoryview(self._data)[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                ((kind, body),) = self._elements(self._inflate(body))
            if kind != _MATRIX:
                raise ValueError(f"an element of type {kind} stands for a variable")
            name, variables[name] = self._array(body, 0)
        return variables

    def _inflate(self, packed: memoryview) -> memoryview:
        inflater = zlib.decompressobj()
        data = inflater.decompress(packed, self._room + 1)
        self._charge(len(data))
        if not inflater.eof:
            raise ValueError("the compressed data ends early")
        return memoryview(data)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """A type and a size take 8 bytes, or 4 before small data. All but compressed data is padded to 8."""
        while len(data):
            self._charge(64)
            kind, size = struct.unpack_from(self._order + "II", data)
            start = 8
            if kind >> 16:
                kind, size, start = kind & 0xFFFF, kind >> 16, 4
            end = start + size
            if end > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[start:end]
            data = data[end if kind == _COMPRESSED else max(8, end + -end % 8) :]

    def _numbers(self, kind: int, body: memoryview) -> np.ndarray:
        if kind == _UTF8:
            return np.array([ord(letter) for letter in str(body, "utf-8", "replace")], int)
        return np.frombuffer(body, self._order + _DTYPES[kind])

    def _array(self, body: memoryview, depth: int) -> tuple[str, Any]:
        if not len(body):
            return "", np.zeros((0, 0))
        header, *parts = self._elements(body)
        flags = int(self._numbers(*header)[0])
        if (kind := flags & 0xFF) == _OPAQUE:
            return _name(parts[0][1]), Unread()
        shape, name, parts = tuple(self._numbers(*parts[0]).tolist()), _name(parts[1][1]), parts[2:]
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or (kind == _STRUCT and math.prod(shape) != 1):
            return name, Unread(shape)
        self._charge(8 * math.prod(max(1, int(side)) for side in shape), depth)
        if kind == _STRUCT:
            width, names = int(self._numbers(*parts[0])[0]), parts[1][1]
            keys = [_name(names[start : start + width]) for start in range(0, len(names), max(width, 1))]
            return name, dict(zip(keys, self._children(parts[2:], depth), strict=True))
        if kind == _CELL:
            return name, np.fromiter(self._children(parts, depth), object).reshape(shape, order="F")
        if flags & _COMPLEX_FLAG and self._numbers(*parts[1]).any():
            return name, Unread(shape)
        values = self._numbers(*parts[0])
        if kind == _CHAR:  # Octave gives the size of UTF-8 text in bytes
            return name, _text(values.reshape((1, -1) if shape[0] == 1 else shape, order="F"))
        return name, values.reshape(shape, order="F")

    def _children(self, parts: list[tuple[int, memoryview]], depth: int) -> list[Any]:
        return [self._array(body, depth + 1)[1] for _, body in parts]


class _Version73(_Reader):
    def variables(self) -> dict[str, Any]:
        import h5py

        self._h5py = h5py
        with h5py.File(io.BytesIO(self._data)) as self._file:
            return self._value(self._file, 0)

    def _value(self, node: Any, depth: int) -> Any:
        self._charge(1024, depth)
        kind = np.asarray(node.attrs.get("MATLAB_class", b"struct")).astype(str).item()
        if isinstance(node, self._h5py.Group):
            if "MATLAB_sparse" in node.attrs or kind != "struct":
                return Unread((1, 1) if "data" in node or kind != "double" else (0, 0))
            own = [key for key in node if isinstance(node.get(key, getlink=True), self._h5py.HardLink)]
            return {key: self._value(node[key], depth + 1) for key in own if not key.startswith("#")}
        if "MATLAB_object_decode" in node.attrs or node.external or node.is_virtual:
            return Unread()
        if node.attrs.get("MATLAB_empty", 0):
            return "" if kind == "char" else np.zeros((0, 0))
        self._charge(max(8, node.dtype.itemsize) * node.size)
        values = np.atleast_2d(node[()]).T
        if kind == "cell":
            cells = (self._value(self._file[reference], depth + 1) for reference in values.flat)
            return np.fromiter(cells, object).reshape(values.shape)
        return _text(values) if kind == "char" else values


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _text(codes: np.ndarray) -> Any:
    """One row of characters is a text, and several are a column of texts."""
    rows = [row.astype("<u4").tobytes().decode("utf-32-le", "replace") for row in codes if row.size]
    return np.array(rows, object)[:, None] if len(rows) > 1 else "".join(rows)
