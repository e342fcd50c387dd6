"""Results as HDF5: the keys of the JSON result, and the case as well."""

import dataclasses
import os
from typing import Any

from gridstep.io.store.hdf5_tree import read_tree, write_tree
from gridstep.io.store.tree import FORMAT_VERSION, from_tree, to_tree
from gridstep.model.case import Case
from gridstep.model.errors import FileError
from gridstep.model.result import Answer, Result

RESULT, CHECKPOINT = "gridstep result", "gridstep checkpoint"
VERSIONS = {RESULT: FORMAT_VERSION, CHECKPOINT: 1}


def write_result(answer: Answer, path: str | os.PathLike[str]) -> None:
    case = None if answer.case is None else to_tree(answer.case)
    write_tree({"format": RESULT} | to_tree(answer) | {"case": case}, path)


def read_result(path: str | os.PathLike[str]) -> Result:
    """The result in a file. Of a checkpoint, that is the point which the run had reached."""
    tree = read_tree(path, VERSIONS, "a gridstep result")
    if tree["format"] == CHECKPOINT and "result" not in tree:
        raise FileError(path, "this checkpoint is from before the first iteration, and holds no point yet")
    case = from_tree(tree["case"], Case, path) if "case" in tree else None
    return result_in(tree["result"] if tree["format"] == CHECKPOINT else tree, case, path)


def result_in(tree: Any, case: Case | None, path: object) -> Result:
    return dataclasses.replace(from_tree(tree, Result, path), case=case)
