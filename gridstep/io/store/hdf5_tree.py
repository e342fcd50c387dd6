"""Nested dicts of arrays and plain values as an HDF5 file, and back.

HDF5 guards its own structure with checksums from format 1.8 on, except for text of variable length, so none
is used. Each dataset carries the CRC-32 of its bytes. A damaged file therefore fails one or the other.
"""

import functools
import io
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5p, h5s, h5t

from gridstep.io.files import replacing
from gridstep.io.text import MAX_FILE_BYTES
from gridstep.model.errors import FileError

MAGIC = b"\x89HDF\r\n\x1a\n"

_LONGEST_ATTRIBUTE = 1000  # characters; a longer text is a dataset
_LIST = "list_length"  # marks a group that stands for a list, with members 0, 1, ...
_DEEPEST = 40


def write_tree(tree: Mapping[str, Any], path: str | os.PathLike[str]) -> int:
    """A dict is a group, an array a dataset, and a number or a text an attribute. Returns the size."""
    image = io.BytesIO()  # HDF5 does not recover from a full disk, so it is never shown one
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        _put(file.id, tree)
    with replacing(path) as scratch:
        return scratch.write_bytes(image.getbuffer())


def read_tree(path: str | os.PathLike[str], versions: Mapping[str, int], wanted: str) -> dict[str, Any]:
    """The tree of a file whose attribute `format` is a key of `versions`. `wanted` names it in errors."""
    try:
        with Path(path).open("rb") as stream:
            if (start := stream.read(len(MAGIC))) != MAGIC:
                raise FileError(path, f"not {wanted}: {_what_else(start)}")
            return _read(stream, path, versions, wanted)
    except (OSError, ValueError) as error:
        raise FileError(path, f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _what_else(start: bytes) -> str:
    if start == b"SQLite f":
        return "it looks like the journal of a batch, which goes on when its command is run again"
    if MAGIC.startswith(start):
        return "the file is cut short" if start else "the file is empty"
    return "it is not an HDF5 file, or its start is damaged"


def _read(stream: Any, path: object, versions: Mapping[str, int], wanted: str) -> dict[str, Any]:
    try:
        with h5py.File(stream, "r") as file:
            head = {name: _decoded(value) for name, value in file.attrs.items()}
            if (expected := versions.get(str(head.get("format")))) is None:
                raise FileError(path, f"not {wanted}: gridstep did not write this HDF5 file")
            if (version := str(head.get("format_version"))) != str(expected):
                cause = f"its format_version is {version[:20]}, and this gridstep reads {expected}"
                raise FileError(path, f"{cause}; a newer release may read it")
            return dict(_get(file))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        state = "cut short" if "truncated file" in str(error) else "damaged or cut short"
        raise FileError(path, f"the file is {state} ({str(error).strip(chr(39))})") from None


def _put(group: Any, tree: Mapping[str, Any]) -> None:
    """Through h5py's low level, which is four times as fast for the 200 datasets of a checkpoint."""
    for key, value in tree.items():
        name = key.encode()
        if isinstance(value, list):
            plain = set(map(type, value)) in ({str}, {int}, {float})
            members = {str(number): item for number, item in enumerate(value)}
            value = np.array(value) if plain else members | {_LIST: len(value)}
        if isinstance(value, Mapping):
            _put(h5g.create(group, name), value)
        elif isinstance(value, np.ndarray) or (isinstance(value, str) and len(value) > _LONGEST_ATTRIBUTE):
            _put_array(group, name, _encoded(value))
        elif value is not None:
            _put_attribute(group, name, _encoded(value))


def _put_array(group: Any, name: bytes, values: np.ndarray) -> None:
    kind, creation = _type(values.dtype), None
    if values.size > 100 and values.dtype.kind in "fi":
        bits = values.reshape(-1).view(f"u{values.itemsize}")
        if bits[0] == bits[-1] and (bits == bits[0]).all():  # as half of a case's columns are
            creation = h5p.create(h5p.DATASET_CREATE)
            creation.set_fill_value(values.reshape(-1)[:1])  # and no data at all
    dataset = h5d.create(group, name, kind, h5s.create_simple(values.shape), creation, _with_parents())
    if creation is None and values.size:
        dataset.write(h5s.ALL, h5s.ALL, values, kind)
        _put_attribute(dataset, b"crc32", np.array(_checksum(values), np.uint32))


def _put_attribute(owner: Any, name: bytes, value: np.ndarray) -> None:
    kind = _type(value.dtype)
    h5a.create(owner, name, kind, h5s.create(h5s.SCALAR)).write(value, kind)


@functools.lru_cache(256)
def _type(dtype: np.dtype) -> Any:
    return h5t.py_create(h5py.string_dtype("utf-8", dtype.itemsize) if dtype.kind == "S" else dtype)


@functools.cache
def _with_parents() -> Any:
    """Lets a dataset's name be a path."""
    link = h5p.create(h5p.LINK_CREATE)
    link.set_create_intermediate_group(True)
    return link


def _get(group: h5py.Group) -> Any:
    if group.name.count("/") > _DEEPEST:
        raise ValueError("its groups are nested without end")
    tree = {name: _decoded(value) for name, value in group.attrs.items()}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link")
        member = group[name]
        tree[name] = _get(member) if isinstance(member, h5py.Group) else _get_array(member)
    return [tree.get(str(number)) for number in range(min(tree[_LIST], len(tree)))] if _LIST in tree else tree


def _get_array(dataset: Any) -> Any:
    plain = isinstance(dataset, h5py.Dataset) and dataset.dtype.kind in "biufcS"
    if not plain or dataset.external or dataset.is_virtual or dataset.nbytes > MAX_FILE_BYTES:
        raise ValueError(f"{dataset.name} is not a plain array")
    values = dataset[...]
    if dataset.id.get_storage_size() and dataset.attrs.get("crc32") != _checksum(values):
        raise ValueError(f"{dataset.name} does not match its checksum")
    return _decoded(values)


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(values.reshape(-1).view(np.uint8).data)


def _encoded(value: Any) -> np.ndarray:
    """As a contiguous array, with text in UTF-8 of fixed length."""
    if isinstance(value, str):
        data = value.encode("utf-8", "surrogatepass") or b"\0"
        return np.frombuffer(data, f"S{len(data)}").reshape(())
    values = np.asarray(value, order="C")
    if values.dtype.kind != "U":
        return values
    letters = values.reshape(-1).view(np.uint32)
    if letters.max(initial=0) < 128:  # a hundred times as fast as encoding each cell
        return letters.astype(np.uint8).view(f"S{values.itemsize // 4}").reshape(values.shape)
    return np.strings.encode(values, "utf-8", "surrogatepass")


def _decoded(value: Any) -> Any:
    values = np.asarray(value)
    if values.ndim == 0:
        item = values.item()
        return item.decode("utf-8", "surrogatepass") if isinstance(item, bytes) else item
    if values.dtype.kind != "S":
        return values
    letters = values.reshape(-1).view(np.uint8)
    if letters.max(initial=0) < 128:
        return letters.astype(np.uint32).view(f"U{values.itemsize}").reshape(values.shape)
    return np.strings.decode(values, "utf-8", "surrogatepass")
