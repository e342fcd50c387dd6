"""The exceptions that gridstep raises. A solve that ends badly returns a status instead."""

import importlib
from collections.abc import Iterable
from types import ModuleType


class GridstepError(Exception):
    """Base of every error that gridstep raises on purpose."""


class FileError(GridstepError):
    """A file cannot be read or written. The message names the file, the line if known, and the cause."""

    def __init__(self, path: object, cause: str, line: int | None = None) -> None:
        super().__init__(str(path), cause, line)
        self.path, self.cause, self.line = str(path), cause, line

    def __str__(self) -> str:
        place = self.path if self.line is None else f"{self.path}, line {self.line}"
        return f"{place}: {self.cause}"


class CaseError(GridstepError, ValueError):
    """A case contradicts itself. `faults` lists every fault, each naming its element."""

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n  ".join([f"the case has {len(self.faults)} faults:", *self.faults])


class OptionError(GridstepError, ValueError):
    """An argument has a value that cannot be used."""


class MissingExtraError(GridstepError, ImportError):
    """A feature needs an optional package that is not installed."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the extra '{extra}' ({error}). Install it with: pip install 'gridstep[{extra}]'"
        ) from error
