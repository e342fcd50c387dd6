"""MATPOWER cases: .m scripts, .mat files and dicts."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridstep.io.matpower.convert import to_case
from gridstep.io.matpower.fields import FieldError
from gridstep.io.matpower.mat import read_variables
from gridstep.io.matpower.script import Script
from gridstep.io.text import stem_of
from gridstep.model.case import Case, Source
from gridstep.model.errors import CaseError, FileError

_SCRIPT_START = re.compile(r"\s*+(?:%|function\b|\w+\.\w+[ \t]*=|baseMVA[ \t]*=)")
_RAW_START = re.compile(r"\s*+(?:@!|[01][ \t]*+[, \t][ \t]*+\d)")
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def is_script(text: str, suffix: str) -> bool:
    """Whether a file is MATLAB text: by how it starts or, failing that, by its extension."""
    return bool(_SCRIPT_START.match(text)) or (suffix in (".m", ".mat") and not _RAW_START.match(text))


def read_script(path: Path, text: str, encoding: str) -> Case:
    if text.startswith("# Created by Octave"):
        raise FileError(path, "this is Octave's own text format; save it with: save('-v7', FILE, 'mpc')")
    script = Script(path, text)
    fields, homes = script_fields(script, path)
    try:
        return to_case(fields, stem_of(path), Source("matpower", str(path), text, encoding))
    except FieldError as error:
        raise FileError(path, str(error), script.line(*homes.get(error.field, ()), row=error.row)) from None


def read_mat(path: Path, data: bytes) -> Case:
    variables = read_variables(path, data)
    name = _case_struct(variables, path)
    try:
        return to_case(variables[name] if name else variables, stem_of(path), Source("matpower", str(path)))
    except FieldError as error:
        raise FileError(path, str(error)) from None


def from_dict(fields: Mapping[str, Any]) -> Case:
    try:
        return to_case(fields, "", Source("matpower"))
    except FieldError as error:
        raise CaseError(str(error)) from None


def script_fields(script: Script, path: object) -> tuple[dict[str, Any], dict[str, tuple[str, ...]]]:
    """The fields of the case that a script defines, and for each the variable that holds it."""
    variables, outputs = script.variables, script.outputs
    homes: dict[str, tuple[str, ...]]
    if len(outputs) > 1:
        if missing := [name for name in outputs if name not in variables and name != "areas"]:
            raise FileError(path, f"the function never sets its output {missing[0]}; it may be cut short")
        keys = _VERSION_1_OUTPUTS if len(outputs) != 5 else (*_VERSION_1_OUTPUTS[:4], outputs[4])
        homes = {key: (name,) for key, name in zip(keys, outputs, strict=False) if name in variables}
        return {key: variables[name] for key, (name,) in homes.items()} | {"version": "1"}, homes
    name = outputs[0] if outputs else _case_struct(variables, path)
    if not isinstance(fields := variables.get(name) if name else variables, dict):
        raise FileError(path, f"not a case: the function's output {name} is not a struct of tables")
    return fields, {key: (name, key) if name else (key,) for key in fields}


def _case_struct(variables: Mapping[str, Any], path: object) -> str | None:
    """The variable that holds the case; None if its tables are variables of their own."""
    structs = [name for name, value in variables.items() if isinstance(value, dict)]
    cases = [name for name in structs if name == "mpc"] or [n for n in structs if "bus" in variables[n]]
    if len(cases) > 1:
        raise FileError(path, f"there are several cases ({', '.join(cases)}); name the one to read mpc")
    return cases[0] if cases else None
