"""Text files as people save them: any usual encoding, any line ending, gzipped or not."""

import codecs
import contextlib
import gzip
import io
import os
import zlib
from pathlib import Path

from gridstep.model.errors import FileError

MAX_FILE_BYTES = 2**30  # after unpacking; a MATPOWER case of 70,000 buses takes 19 MB

_GZIP_MAGIC = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (  # UTF-32's first, as one of them starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_ZERO_PATTERNS = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}


def read_text(path: str | os.PathLike[str]) -> tuple[str, str]:
    """A file's text, with "\\n" line ends, and the name of the codec that it was in."""
    return decode(read_bytes(path), path)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with Path(path).open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, path)
            data = _read_bounded(file, path)
    except (OSError, ValueError) as error:
        raise FileError(path, f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not data.startswith(_GZIP_MAGIC):
        return data
    try:
        return _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), path)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(path, f"the gzip data is cut short or damaged ({error})") from None


def decode(data: bytes, path: object) -> tuple[str, str]:
    """As `read_text`, for content already read. Text that is not Unicode is taken as Windows-1252."""
    if encoding := _marked_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise FileError(path, f"not valid {error.encoding.upper()} text: {error.reason}", line) from None
    else:
        text, encoding = _decode_unmarked(data)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # a doubled mark; DOS's end of file
    if (nul := text.find("\0")) >= 0:
        raise FileError(path, "not a text file: it holds a zero byte", text.count("\n", 0, nul) + 1)
    if not text or text.isspace():
        raise FileError(path, "the file is empty")
    return text, encoding


def suffix_of(path: str | os.PathLike[str]) -> str:
    """The extension in lower case, looking through a final ".gz"."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def stem_of(path: str | os.PathLike[str]) -> str:
    """The file's name without that extension."""
    path = Path(path)
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def _read_bounded(file: io.BufferedIOBase, path: object) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**24):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(size, path)
    return b"".join(chunks)


def _check_size(size: int, path: object) -> None:
    if size > MAX_FILE_BYTES:
        raise FileError(path, f"the content is larger than the limit of {MAX_FILE_BYTES:,} bytes")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of wide ASCII give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    lanes = [data[k:4096:4] for k in range(4)]
    return _ZERO_PATTERNS.get("".join("1" if 2 * lane.count(0) > len(lane) else "0" for lane in lanes))


def _decode_unmarked(data: bytes) -> tuple[str, str]:
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("utf-8"), "utf-8"
    mixed = data.decode("utf-8", "surrogateescape")
    not_ascii = len(mixed) - len(mixed.encode("ascii", "ignore"))
    stray = len(data) - len(mixed.encode("utf-8", "ignore"))
    if 2 * stray <= not_ascii:  # UTF-8, with a few bytes pasted in from elsewhere
        return mixed.translate(_STRAY_BYTES), "utf-8"
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("cp1252"), "cp1252"
    return data.decode("latin-1"), "latin-1"  # has a character for every byte
