"""The connections to a collection's database, the writer's lock, and SQLite's errors."""

import contextlib
import errno
import os
import sqlite3
from pathlib import Path
from sqlite3 import Connection
from urllib.parse import quote

import pdci
from pdci._persist.file import locks
from pdci.documents._folder import Folder

NAME = "documents.sqlite"
INDEX = "index"
ERRORS = (sqlite3.Error, UnicodeDecodeError)  # SQLite's message may quote a damaged name
_LOCK = ".writer"
_BUSY_SECONDS = 60  # readers wait only while a crashed writer's log is recovered
_LOG_LIMIT = 2**25  # bytes; eight times the size at which SQLite itself tries to empty the log
_TRIM_SECONDS = 1  # that the writer waits for readers to leave the log; a search takes far less
_CACHE = f"cache_size = -{2**14}"  # KiB; it holds the inner pages of ten million documents
_WRITING = (
    "synchronous = FULL",  # a commit must be on disk before the old vectors are removed
    "fullfsync = ON",
    f"cache_size = -{2**16}",  # KiB; it holds the pages that a batch of 10,000 changes
    f"journal_size_limit = {_LOG_LIMIT}",
)
# SQLite's words for a fault of the system. Its other errors here mean a damaged file.
_SYSTEM_FAULTS = ("disk I/O", "is full", "unable to open", "lock", "readonly", "permission")


class Database:
    """One connection reads and another writes, so searches go on during an update.

    Each is opened on demand. The caller lets one thread at a time use each.
    """

    def __init__(self, folder: Folder) -> None:
        self.path = folder.path / NAME
        self._log = f"{self.path}-wal"
        self._folder = folder
        self._reader: Connection | None = None
        self._writer: Connection | None = None
        self._lock: Connection | None = None
        self._stamp: list[int] = []  # of the files, when the reader connected
        self._trim_at = _LOG_LIMIT

    def __del__(self) -> None:
        """A connection refers to itself, so it would keep its locks until a garbage collection."""
        for connection in (self._writer, self._reader, self._lock):
            if connection is not None:
                connection.close()

    def reader(self) -> Connection:
        """Give a connection: a new one if the files have changed, as SQLite misses a restore."""
        self._folder.check_exists()
        stamp = self._current_stamp()
        if self._reader is not None:
            if stamp == self._stamp or self._reader.in_transaction or self._folder.has_moved():
                return self._reader
            self._reader.close()
            self._reader = None
        self._folder.check_paths()
        self._reader = _connect_to_read(self.path, _CACHE)
        self._stamp = stamp
        return self._reader

    def note_own_writes(self) -> None:
        """SQLite sees those by itself, so the reader can keep its connection."""
        self._stamp = self._current_stamp()

    def writer(self) -> Connection:
        self._folder.check_paths()
        if self._writer is None:
            self._writer = _connect(self.path, "mode=rwc", *_WRITING)
            self._folder.remember(self.path)
        return self._writer

    def lock(self) -> None:
        """Keep other writers out. The index has a lock too, but there may be no index yet."""
        self._folder.check_paths()
        path = self.path.with_name(_LOCK)
        try:
            self._lock = _connect(path, "mode=rwc", "journal_mode = MEMORY", timeout=0)
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            self.unlock()
            if "locked" not in str(error):
                raise
            cause = "another writer has this collection open; pass timeout=, or readonly=True"
            raise BlockingIOError(errno.EAGAIN, cause, str(self.path.parent)) from None
        self._folder.remember(path)

    def unlock(self) -> None:
        lock = self._lock
        self._lock = None
        if lock is not None:
            self._folder.forget(self.path.with_name(_LOCK))
            lock.close()

    def trim_log(self) -> None:
        """SQLite empties its log only when no one is reading, which busy readers never allow."""
        if os.path.getsize(self._log) > self._trim_at:
            with contextlib.suppress(BlockingIOError):
                locks.wait_for(self._empty_log, _TRIM_SECONDS)
            # A long read, such as a backup, must not make each update wait.
            self._trim_at = os.path.getsize(self._log) + _LOG_LIMIT

    def disconnect(self) -> None:
        if self._writer is not None:
            with contextlib.suppress(*ERRORS, OSError):  # the log is as safe as the main file
                self._empty_log()
            # If a reader closes last, the empty log stays, for readers that may not create it.
            with contextlib.suppress(*ERRORS, OSError):
                self.reader()
        connections = (self._writer, self._reader)
        self._writer = self._reader = None
        for connection in filter(None, connections):
            connection.close()

    def _empty_log(self) -> None:
        assert self._writer is not None
        self._writer.execute("PRAGMA busy_timeout = 0")
        try:
            is_busy = self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()[0][0]
        finally:
            self._writer.execute(f"PRAGMA busy_timeout = {1000 * _BUSY_SECONDS}")
        if is_busy:
            raise BlockingIOError

    def _current_stamp(self) -> list[int]:
        """A copy can set a file's mtime, but not its ctime. Root's connections change the log's."""
        stamp = []
        with contextlib.suppress(OSError):
            main = os.stat(self.path)
            stamp += [main.st_ino, main.st_ctime_ns, main.st_mtime_ns]
            log = os.stat(self._log)
            stamp += [log.st_ino, log.st_size, log.st_mtime_ns]
        return stamp


def connect_to_draft(path: Path) -> Connection:
    return _connect(path, "mode=rwc", *_WRITING, _CACHE)


def connect_to_memory() -> Connection:
    return sqlite3.connect(":memory:", check_same_thread=False, factory=_ClosedWhenDropped)


class _ClosedWhenDropped(Connection):
    def __del__(self) -> None:
        self.close()


def connect_to_damaged(folder: Path) -> Connection:
    """With `writable_schema`, SQLite reads on in a file that has lost its end."""
    try:
        return _connect_to_read(folder / NAME, "writable_schema = ON")
    except ERRORS as error:
        raise pdci.IndexFileError(f"cannot read {folder / NAME}: {error}") from error


def explained(error: Exception, folder: Path) -> Exception:
    """Make the error that an index would raise for the same fault."""
    message = str(error)
    if isinstance(error, sqlite3.DataError):
        return ValueError(f"a document is too large for SQLite: {message}")
    is_operational = isinstance(error, sqlite3.OperationalError) and "decode" not in message
    if is_operational and any(words in message for words in _SYSTEM_FAULTS):
        code = errno.ENOSPC if "full" in message else errno.EIO
        return OSError(code, message, str(folder / NAME))
    advice = "`pdci salvage` copies the whole documents to a new collection"
    return pdci.IndexFileError(f"cannot use {folder / NAME}: {message}; {advice}")


def _connect_to_read(path: Path, pragma: str) -> Connection:
    try:
        return _connect(path, "mode=ro", pragma)
    except sqlite3.OperationalError:
        if os.access(path.parent, os.W_OK):
            raise
    # Without locks SQLite creates no file, so this works on a read-only mount. But it misses later
    # updates, and in any other folder its closing would delete a live writer's empty log.
    if not os.path.exists(f"{path}-wal"):
        return _connect(path, "mode=ro&immutable=1", pragma)
    system = "win32" if os.name == "nt" else "unix"
    return _connect(path, f"mode=ro&vfs={system}-none", "locking_mode = EXCLUSIVE", pragma)


def _connect(path: Path, options: str, *pragmas: str, timeout: float = _BUSY_SECONDS) -> Connection:
    # `Path.as_uri` would take the start of Windows's \\?\C:\ for the name of a host.
    address = f"file:{quote(os.fsencode(path))}?{options}"
    connection = sqlite3.connect(
        address, timeout=timeout, isolation_level=None, check_same_thread=False, uri=True
    )
    try:
        # A container may have no temporary folder. The last of these opens the file and its log.
        for pragma in (*pragmas, "temp_store = MEMORY", "user_version"):
            connection.execute(f"PRAGMA {pragma}").fetchall()
    except BaseException:
        connection.close()
        raise
    return connection


def is_foreign(name: str) -> bool:
    """Tell whether a file is neither the system's, nor left by an attempt at a collection."""
    return not name.startswith((NAME, ".")) and name != "lost+found"
