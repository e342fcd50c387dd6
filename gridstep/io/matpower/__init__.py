"""MATPOWER cases: .m scripts, .mat files and dicts."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io.matpower.convert import to_case
from gridstep.io.matpower.fields import FieldError
from gridstep.io.text import stem_of
from gridstep.model.case import Case, Source
from gridstep.model.errors import CaseError, FileError


def is_binary(data: bytes, suffix: str) -> bool:
    return data.startswith(b"MATLAB ")


def is_script(text: str, suffix: str) -> bool:
    return suffix == ".m"


def read_mat(path: Path, data: bytes) -> Case:
    raise FileError(path, ".mat files are not read yet")


def read_script(path: Path, text: str, encoding: str) -> Case:
    bare = re.sub(r"%.*", "", text)
    if re.search(r"^mpc\.\w+\(", bare, re.M):
        raise FileError(path, "statements after the tables are not read yet")
    fields: dict[str, Any] = {"baseMVA": float(re.findall(r"baseMVA\s*=\s*([\d.]+)", bare)[0])}
    for name, body in re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", bare):
        fields[name] = np.loadtxt(io.StringIO(body.replace(";", "\n")), ndmin=2)
    return to_case(fields, stem_of(path), Source("matpower", str(path), text, encoding))


def from_dict(fields: Mapping[str, Any]) -> Case:
    try:
        return to_case(fields, "", Source("matpower"))
    except FieldError as error:
        raise CaseError(str(error)) from None
