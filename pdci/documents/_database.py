"""The connections to a collection's database, the writer's lock, and SQLite's errors."""

import contextlib
import errno
import sqlite3
from pathlib import Path

import pdci
from pdci.documents._folder import Folder

NAME = "documents.sqlite"
_LOCK = ".writer"
_BUSY_SECONDS = 60  # readers wait only while a crashed writer's log is recovered
_WRITING = (
    "synchronous = FULL",  # a commit must be on disk before the old vectors are removed
    "fullfsync = ON",
    f"cache_size = -{2**16}",  # KiB; it holds the pages that a batch of 10,000 changes
    f"journal_size_limit = {2**26}",
)
_READING = (f"mmap_size = {2**40}", "temp_store = MEMORY")


class Database:
    """One connection reads and another writes, so searches go on during an update.

    Each is opened on demand. The caller lets one thread at a time use each.
    """

    def __init__(self, folder: Folder) -> None:
        self.path, self._folder = folder.path / NAME, folder
        self._reader: sqlite3.Connection | None = None
        self._writer: sqlite3.Connection | None = None
        self._lock: sqlite3.Connection | None = None

    def reader(self) -> sqlite3.Connection:
        self._folder.check_exists()
        if self._reader is None:
            self._reader = self._connect(self.path, "ro", _READING)
        return self._reader

    def writer(self) -> sqlite3.Connection:
        self._folder.check_paths()
        if self._writer is None:
            self._writer = self._connect(self.path, "rwc", _WRITING)
        return self._writer

    def lock(self) -> None:
        """Keep other writers out. The index has a lock too, but there may be no index yet."""
        try:
            pragmas = ("busy_timeout = 0", "journal_mode = MEMORY")
            self._lock = self._connect(self.path.with_name(_LOCK), "rwc", pragmas)
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if "locked" not in str(error):
                raise
            cause = "another writer has this collection open; wait for it, or pass readonly=True"
            raise BlockingIOError(errno.EAGAIN, cause, str(self.path.parent)) from None

    def unlock(self) -> None:
        lock, self._lock = self._lock, None
        if lock is not None:
            self._folder.forget(self.path.with_name(_LOCK))
            lock.close()

    def disconnect(self) -> None:
        if self._writer is not None:
            with contextlib.suppress(sqlite3.Error, OSError):  # the log is as safe as the main file
                self._writer.execute("PRAGMA busy_timeout = 0")
                self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
                # If a reader closes last, the empty log stays. Without it, SQLite cannot open
                # a database in a folder that it may not write to.
                self.reader().execute("PRAGMA user_version").fetchall()
        connections, self._writer, self._reader = (self._writer, self._reader), None, None
        for connection in filter(None, connections):
            connection.close()

    def explained(self, error: sqlite3.Error) -> Exception:
        """The error that an index would raise for the same fault."""
        if isinstance(error, sqlite3.DataError):
            return ValueError(f"a document is too large for SQLite: {error}")
        if isinstance(error, sqlite3.OperationalError):
            code = errno.ENOSPC if "full" in str(error) else errno.EIO
            return OSError(code, str(error), str(self.path))
        return pdci.IndexFileError(f"cannot use {self.path}: {error}")

    def _connect(self, path: Path, mode: str, pragmas: tuple[str, ...]) -> sqlite3.Connection:
        self._folder.check_paths()
        address = f"{path.as_uri()}?mode={mode}"
        connection = sqlite3.connect(
            address, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            for pragma in pragmas:
                connection.execute(f"PRAGMA {pragma}").fetchall()
        except BaseException:
            connection.close()
            raise
        self._folder.remember(path)
        return connection


def is_foreign(name: str) -> bool:
    """Whether a file is neither the system's, nor left by an attempt to create a collection."""
    return not name.startswith((NAME, ".")) and name != "lost+found"
