"""Writing that loses nothing: a file is either the old one or the whole new one."""

import contextlib
import glob
import os
import secrets
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path

from gridstep.model.errors import FileError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file that takes the place of `path` if the block ends well."""
    with _scratch_beside(path) as (scratch, target):
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # no old file, or a file system without modes
            scratch.chmod(stat.S_IMODE(target.stat().st_mode))
        scratch.replace(target)
        with contextlib.suppress(OSError):  # not every system can open or sync a folder
            _sync_folder(target.parent)


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Delete the temporary files of writes to `path` that were killed. Only its one writer may call this."""
    with contextlib.suppress(OSError, ValueError):
        target = Path(os.path.realpath(path))
        for scratch in target.parent.glob(f"{glob.escape(_scratch_prefix(target))}.{'[0-9a-f]' * 8}.tmp"):
            scratch.unlink()


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Raise the error that `replacing(path)` would raise at its start."""
    with _scratch_beside(path):
        pass


@contextlib.contextmanager
def _scratch_beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    try:
        target = _target(path)
        scratch = target.with_name(f"{_scratch_prefix(target)}.{secrets.token_hex(4)}.tmp")
        scratch.touch(exist_ok=False)
        try:
            yield scratch, target
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise FileError(path, f"cannot be written: {cause}") from None


def _scratch_prefix(target: Path) -> str:
    """Short enough for any file system, and still this file's own."""
    return f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}"


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _target(path: str | os.PathLike[str]) -> Path:
    """The file to replace: where `path` is a link, the file that it points to."""
    if "\0" in str(path):
        raise FileError(repr(str(path)), "cannot be written: the name holds a zero byte")
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileError(path, f"cannot be written: there is no folder {Path(path).parent}")
    if target.exists() and not target.is_file():
        raise FileError(path, f"cannot be written: it is {'a folder' if target.is_dir() else 'not a file'}")
    if target.exists() and not os.access(target, os.W_OK):
        raise FileError(path, "cannot be written: the file is read-only")
    return target
