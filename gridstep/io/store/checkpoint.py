"""A run in one HDF5 file. docs/long-runs.md has the layout."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridstep.io.files import remove_leftovers
from gridstep.io.store.hdf5 import CHECKPOINT, VERSIONS, result_in
from gridstep.io.store.hdf5_tree import MAGIC, read_tree, write_tree
from gridstep.io.store.packing import Arrays, PackingError, flatten, rebuild
from gridstep.io.store.tree import from_tree, to_tree
from gridstep.model.case import Case
from gridstep.model.errors import FileError
from gridstep.model.options import Options
from gridstep.model.result import Result


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for."""

    options: Options
    warm_start: Result | None = None
    certify: str | None = None
    checkpoint_every: float | None = None


class State(NamedTuple):
    """The solver's own variables. They mean something only to the code that `engine` names."""

    engine: str
    frames: Any


@dataclass(frozen=True)
class Checkpoint:
    case: Case
    request: Request
    result: Result | None = None  # the point so far by the user's rows, with the run's history and time
    finished: bool = False
    state: State | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)  # for other programs; never read back


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> int:
    """Returns the size of the file."""
    tree = {"format": CHECKPOINT, "format_version": VERSIONS[CHECKPOINT], "finished": checkpoint.finished}
    tree |= {"case": to_tree(checkpoint.case), "request": to_tree(checkpoint.request), **checkpoint.summary}
    if checkpoint.result is not None:
        tree["result"] = to_tree(checkpoint.result)
    if checkpoint.state is not None:
        arrays: Arrays = {}
        index = json.dumps(flatten(checkpoint.state.frames, arrays, "frames"))
        tree["state"] = {"engine": checkpoint.state.engine, "index": index, **arrays}
    return write_tree(tree, path)


def read_checkpoint(path: str | os.PathLike[str], engine: str, types: Iterable[type]) -> Checkpoint:
    """The state is left out unless it is this engine's. `types` lists the named tuples in its frames."""
    tree = read_tree(path, VERSIONS, "a gridstep checkpoint")
    if tree["format"] != CHECKPOINT:
        cause = "this is a result, not a checkpoint; to start from its point, solve with it as the warm start"
        raise FileError(path, cause)
    try:
        case, state = from_tree(tree["case"], Case, path), None
        if "state" in tree and tree["state"]["engine"] == engine:
            frames = rebuild(json.loads(tree["state"]["index"]), dict(_arrays(tree["state"])), types)
            state = State(engine, frames)
        return Checkpoint(
            case=case,
            request=from_tree(tree["request"], Request, path),
            result=result_in(tree["result"], case, path) if tree["finished"] or "result" in tree else None,
            finished=bool(tree["finished"]),
            state=state,
        )
    except KeyError as error:
        raise FileError(path, f"the checkpoint is damaged: it has no {error}") from None
    except (PackingError, ValueError, TypeError) as error:
        raise FileError(path, f"the checkpoint is damaged: {error}") from None


def claim(path: Path) -> None:
    """Refuse a file that is plainly something else, and clear away what a kill left of an earlier write."""
    try:
        if path.suffix.lower() not in (".h5", ".hdf5") and path.is_file():
            with path.open("rb") as file:
                if file.read(len(MAGIC)) not in (MAGIC, b""):
                    raise FileError(
                        path, "this file is not a checkpoint and would be lost; give another name"
                    )
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror}") from None
    remove_leftovers(path)


def _arrays(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _arrays(value, f"{prefix}{name}/")
        else:
            yield prefix + name, np.asarray(value)
