"""The finished items of a batch, in an SQLite file that a kill at any moment leaves consistent."""

import contextlib
import logging
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from gridstep.io import as_path
from gridstep.io.files import check_replaceable
from gridstep.io.store.packing import PackingError, fingerprint, pack, unpack
from gridstep.model.errors import FileError

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"grid")

_SCHEMA = """
    BEGIN;
    PRAGMA application_id = {application};
    PRAGMA user_version = {version};
    CREATE TABLE job (fingerprint TEXT NOT NULL);
    CREATE TABLE item (number INTEGER PRIMARY KEY, value BLOB NOT NULL, crc32 INTEGER NOT NULL);
    CREATE TABLE handover (number INTEGER PRIMARY KEY, value BLOB NOT NULL, crc32 INTEGER NOT NULL);
    INSERT INTO job VALUES ('{job}');
    COMMIT;
"""
_CAUSES = {
    "SQLITE_NOTADB": "not the journal of a gridstep batch; give another name",
    "SQLITE_BUSY": "another batch is using this journal",
    "SQLITE_CORRUPT": "the journal is cut short or damaged; delete it to start again",
}
_log = logging.getLogger(__name__)


class Journal:
    """`job` is all that decides the values: a journal of another job is refused.

    `types` lists the named tuples, dataclasses and enums in the values, beyond those of the model.
    """

    def __init__(self, path: str | os.PathLike[str], job: Any, types: Iterable[type] = ()) -> None:
        self.path = as_path(path, "checkpoint")
        self._job, self._types = fingerprint(job), tuple(types)
        self.failure: str | None = None  #: why the journal has fallen behind, if it has

    def __enter__(self) -> Self:
        check_replaceable(self.path)
        if self.path.exists() and self.path.stat().st_size == 1:  # which SQLite takes for an empty file
            raise FileError(self.path, _CAUSES["SQLITE_NOTADB"])
        with self._reporting(), contextlib.ExitStack() as on_error:
            self._database = sqlite3.connect(self.path.absolute(), timeout=0)
            on_error.callback(self._database.close)
            self._claim()
            on_error.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def read(self, table: str) -> dict[int, Any]:
        """The values of the table "item" or "handover", by number."""
        values = {}
        with self._reporting():
            for number, data, checksum in self._database.execute(f"SELECT * FROM {table}"):
                if not isinstance(data, bytes) or zlib.crc32(data, number) != checksum:
                    raise FileError(self.path, _CAUSES["SQLITE_CORRUPT"])
                values[number] = unpack(data, self._types)
        return values

    def record(self, items: Mapping[int, Any], chain: int, handover: Any) -> None:
        """Store finished items, and with them what their chain hands on. A batch outlives a failure here."""
        if self.failure:
            return
        try:
            with self._database as database:
                database.executemany("REPLACE INTO item VALUES (?, ?, ?)", map(_row, items.items()))
                database.execute("DELETE FROM handover WHERE number = ?", [chain])
                if handover is not None:
                    database.execute("INSERT INTO handover VALUES (?, ?, ?)", _row((chain, handover)))
        except sqlite3.Error as error:
            self.failure = f"{self.path}: cannot be written: {error}. It holds only the items before that."
            _log.warning("%s", self.failure)

    def _claim(self) -> None:
        """Lock the file, and check that it is empty or this job's before anything is written to it."""
        ask = self._database.execute
        ask("PRAGMA locking_mode = EXCLUSIVE")  # which also spares the log its shared memory, for NFS
        application, version, tables = (
            ask(question).fetchone()[0]
            for question in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables:
            if application != APPLICATION_ID:
                raise FileError(self.path, _CAUSES["SQLITE_NOTADB"])
            if version != FORMAT_VERSION:
                cause = f"its format version is {version}, and this gridstep reads {FORMAT_VERSION}"
                raise FileError(self.path, f"{cause}; a newer release may read it")
            if ask("SELECT fingerprint FROM job").fetchall() != [(self._job,)]:
                cause = "this is the journal of another job: the case, the items or the options differ"
                raise FileError(self.path, f"{cause}; delete it or give another name")
        else:
            schema = _SCHEMA.format(application=APPLICATION_ID, version=FORMAT_VERSION, job=self._job)
            self._database.executescript(schema)
        ask("PRAGMA journal_mode = WAL")
        ask("PRAGMA synchronous = NORMAL")  # a kill loses nothing, and a power cut only the latest items
        self._database.executescript("BEGIN EXCLUSIVE; COMMIT")

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            raise FileError(self.path, _CAUSES.get(name, f"cannot be used as a journal: {error}")) from None
        except PackingError as error:
            raise FileError(self.path, f"this release cannot read the journal: {error}") from None


def _row(entry: tuple[int, Any]) -> tuple[int, bytes, int]:
    number, data = entry[0], pack(entry[1])
    return number, data, zlib.crc32(data, number)
