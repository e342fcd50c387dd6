"""Cases in and results out. This module picks the format; each format's own module is loaded on use."""

import importlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridstep.io import matpower
from gridstep.io.files import check_replaceable
from gridstep.io.locate import locate
from gridstep.io.matpower.mat import is_mat
from gridstep.io.text import decode, read_bytes, suffix_of
from gridstep.model.case import Case
from gridstep.model.errors import FileError, OptionError
from gridstep.model.result import Answer, Result

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_WRITERS = {  # extension: module, function
    ".json": ("store.result_json", "write_result"),
    ".h5": ("store.hdf5", "write_result"),
    ".csv": ("store.result_csv", "write_tables"),
    ".html": ("report", "write_report"),
    ".m": ("matpower.write", "write_solved"),
    ".raw": ("raw", "write_raw"),
    ".txt": ("companions.go2", "write_solution"),
}
_SOLVED_CASES = (".m", ".raw", ".txt")  # these need an operating point and the case that it belongs to


def read(source: Any, costs: str | os.PathLike[str] | None = None) -> Case:
    """Read a case. It is validated when it is solved or checked, not here.

    `source` is a MATPOWER (.m, .mat) or PSS/E (.raw) file, a folder that holds case.raw and case.json,
    "example:NAME", "pglib:NAME", "matpower:NAME", a MATPOWER or PYPOWER dict, a pandapower net, or a `Case`.
    `costs` is a cost CSV, which replaces the case's costs, or the case.json of a GO Challenge 2 grid.
    """
    costs = None if costs is None else as_path(costs, "costs")
    if isinstance(source, str | os.PathLike):
        files = locate(source)
        return _read_file(files.grid, costs or files.costs)
    return _with_costs(_from_memory(source), costs)


def write(answer: Answer, path: str | os.PathLike[str]) -> None:
    """Write a result in the format that the extension names. An old file stays whole if that fails."""
    path = as_path(path, "path")
    check_writable(path, type(answer))
    check_fits(path, answer.case)
    _function(*_WRITERS[path.suffix.lower()])(answer, path)


def check_writable(path: str | os.PathLike[str], kind: type[Answer] = Result) -> None:
    """Refuse a path to which an answer of this kind could not be written, before the work is done."""
    suffix = Path(path).suffix.lower()
    usable = [known for known in _WRITERS if issubclass(kind, Result) or known not in _SOLVED_CASES]
    if suffix not in usable:
        cause = "holds one operating point" if suffix in _WRITERS else "is not one that gridstep writes"
        raise FileError(path, f"the format '{suffix}' {cause}; end the name in one of {', '.join(usable)}")
    if suffix == ".html":
        _function("report.render", "libraries")()
    check_replaceable(path)


def check_fits(path: str | os.PathLike[str], case: Case | None) -> None:
    """Refuse a format that is made from a case's own file, if this case has no such file."""
    if (suffix := Path(path).suffix.lower()) not in _SOLVED_CASES:
        return
    if case is None:
        raise FileError(path, "this result does not hold its case, as one read from JSON does not")
    from_raw = case.source.format in ("raw", "go2")
    if suffix == ".raw" and not (from_raw and case.source.text):
        raise FileError(path, "a .raw file can be written only for a case read from one; write .m or .json")
    if suffix == ".txt" and not from_raw:
        raise FileError(path, "a GO Challenge 2 solution can be written only for a case read from a RAW file")


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that was written as .json or .h5."""
    path = as_path(path, "path")
    is_hdf5 = path.suffix.lower() == ".h5" or _starts_with(path, _HDF5_MAGIC)
    return _function("store.hdf5" if is_hdf5 else "store.result_json", "read_result")(path)


def _read_file(path: Path, costs: Path | None) -> Case:
    data, suffix = read_bytes(path), suffix_of(path)
    if is_mat(data) or (suffix == ".mat" and b"\0" in data[:4]):
        return _with_costs(matpower.read_mat(path, data), costs)
    if data.startswith(_HDF5_MAGIC):
        raise FileError(path, "this is an HDF5 result or checkpoint, not a case")
    text, encoding = decode(data, path)
    del data
    if matpower.is_script(text, suffix):
        return _with_costs(matpower.read_script(path, text, encoding), costs)
    if text[:1000].lstrip().startswith("{"):
        raise FileError(path, "a JSON file is not a case; give a GO case.json as the costs of its case.raw")
    if suffix in (".csv", ".con", ".html", ".xlsx", ".sav", ".zip"):
        raise FileError(path, "not a case: gridstep reads MATPOWER (.m, .mat) and PSS/E (.raw) files")
    return _function("raw", "read_raw")(path, text, encoding, costs)


def _from_memory(source: Any) -> Case:
    if isinstance(source, Case):
        return source
    if isinstance(source, getattr(sys.modules.get("pandapower"), "pandapowerNet", ())):
        return _function("pandapower", "from_pandapower")(source)
    if isinstance(source, Mapping):
        return matpower.from_dict(source)
    kinds = "a path, a Case, a MATPOWER dict or a pandapower net"
    raise OptionError(f"a case must be {kinds}; got {type(source).__name__}")


def _with_costs(case: Case, costs: Path | None) -> Case:
    return case if costs is None else _function("companions.costs", "with_costs")(case, costs)


def as_path(value: Any, name: str) -> Path:
    """The file that the argument `name` gives."""
    if not isinstance(value, str | os.PathLike):
        raise OptionError(f"{name} must be a file name; got {type(value).__name__}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path's raises)


def _starts_with(path: Path, magic: bytes) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(magic)) == magic
    except OSError:
        return False


def _function(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
