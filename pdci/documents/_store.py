"""Keeps the index and the database in step, between threads and processes.

The database says which documents exist. An update adds vectors, flushes them, commits, and only
then removes the old vectors. So at every moment the index has each document's vector. It may also
have *strays*, vectors with no row, which searches pass over and the writer removes.

Updates take turns under one lock, and reads under another. Whoever needs both takes them in that
order.
"""

import contextlib
import dataclasses
import errno
import io
import os
import shutil
import sqlite3
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from sqlite3 import Connection
from typing import Any, TypeVar

import numpy as np

import pdci
from pdci.documents import _arguments, _database, _folder, _tables, _words
from pdci.documents._matches import Matches
from pdci.documents._tables import Batch, Numbers, State

_T = TypeVar("_T")
_INDEX = "index"
_NESTED = "a signal handler cannot use the collection that its own thread is in the middle of using"


@dataclasses.dataclass(frozen=True)
class View:
    """One revision of the collection. The index has its vectors until the next is committed."""

    state: State
    index: pdci.DiskIndex | None
    matches: Matches


class Store:
    def __init__(self, folder: Path, dim: Any, readonly: bool, given: dict[str, Any]) -> None:
        self.folder, self.has_words, self.is_closed = folder, _words.are_supported(), False
        self.view = View(State(-1, 0, None, False, None), None, Matches())  # of the latest read
        self._index: pdci.DiskIndex | None = None
        self._is_writer, self._is_updating, self._has_met_strays = not readonly, False, False
        self._updating, self._reading = threading.RLock(), threading.RLock()
        if not (folder / _database.NAME).is_file():
            self._check_vacant()
            _arguments.settings(dim, given)
            _folder.make(folder)
        self._held = _folder.Folder(folder)
        self._database = _database.Database(self._held)
        try:
            self._open(dim, given)
        except BaseException as error:
            with contextlib.suppress(OSError):
                self.close()
            if isinstance(error, sqlite3.Error):
                raise self._database.explained(error) from error
            raise
        _stores.add(self)

    # Opening and closing

    def _open(self, dim: Any, given: dict[str, Any]) -> None:
        if self._is_writer:
            self._database.lock()
        connection = self._database.writer() if self._is_writer else self._database.reader()
        if not _tables.exist(connection, self._database.path):
            self._check_vacant()
            _tables.create(connection, _arguments.settings(dim, given))
        self.settings, state = _tables.settings(connection), _tables.state(connection)
        if state.dim is not None:
            self._index = self._open_index(dim, given)
        else:
            _arguments.check_agreement(dim, given, self.settings, self.folder)
        if self._is_writer:
            self._update(lambda: self._settle(state, dim, given))
        self.read(lambda connection, view: None)

    def _settle(self, state: State, dim: Any, given: dict[str, Any]) -> None:
        """Do what the last writer could not."""
        if state.dim is None and dim is not None:
            self._create_index(dim, given.get("directions"))
            self._commit()
        elif self.has_words and not state.has_words:
            self._commit()

    def _check_vacant(self) -> None:
        names = os.listdir(self.folder) if self.folder.exists() else []
        if _INDEX in names:
            database = self.folder / _database.NAME
            raise pdci.IndexFileError(f"cannot open {database}: it is missing or empty")
        for name in filter(_database.is_foreign, names):
            cause = f"it holds no collection, and is not empty: {name}"
            raise pdci.IndexFileError(f"cannot open {self.folder}: {cause}")
        if not self._is_writer:
            cause = "there is no collection in this folder"
            raise FileNotFoundError(errno.ENOENT, cause, str(self.folder))

    def _open_index(self, dim: Any, given: dict[str, Any]) -> pdci.DiskIndex:
        path = self.folder / _INDEX
        if not path.is_dir() or not os.listdir(path):
            raise pdci.IndexFileError(f"cannot open {path}: it is missing")
        return pdci.open(path, dim, readonly=not self._is_writer, **given)

    def _create_index(self, dim: int, directions: Any = None) -> None:
        """It counts once a commit has recorded its dim. Until then, no reader opens it."""
        if (path := self.folder / _INDEX).exists():
            shutil.rmtree(path)
        settings = dict(self.settings)
        preparation = settings.pop("prepare", None)
        self._index = pdci.open(path, dim, directions=directions, **settings)
        if preparation is not None:
            self._index.prepare(**preparation)

    def close(self) -> None:
        with self._updating, self._reading, contextlib.ExitStack() as closing:
            self.is_closed = True
            closing.callback(self._held.release)
            closing.callback(self._database.unlock)
            closing.callback(self._database.disconnect)
            self.view = View(self.view.state, None, Matches())
            if self._index is not None:
                self._index.close()

    def _check_open(self) -> None:
        if self.is_closed:
            raise ValueError(f"the collection in {self.folder} is closed")

    # Reading

    def read(self, reading: Callable[[Connection, View], _T]) -> _T:
        """Call it with the latest revision. Meanwhile, the index loses none of its vectors."""
        with self._reading:
            self._check_open()
            try:
                if (connection := self._database.reader()).in_transaction:
                    raise RuntimeError(_NESTED)
                with connection:
                    connection.execute("BEGIN")
                    revision = _tables.revision(connection)
                    if revision != self.view.state.revision or self._has_met_strays:
                        self._catch_up(connection, revision)
                    with contextlib.suppress(pdci.IndexFileError):
                        return reading(connection, self.view)
                    self._catch_up(connection, revision)  # a refresh mends a file that was touched
                    return reading(connection, self.view)
            except sqlite3.Error as error:
                raise self._database.explained(error) from error

    def rows_if_current(self, view: View, numbers: list[int]) -> list[_tables.Row]:
        """With no transaction, which saves three statements. `read` reports any error."""
        with self._reading:
            try:
                if view is self.view and not (reader := self._database.reader()).in_transaction:
                    return _tables.by_number(reader, numbers, view.state.revision)
            except sqlite3.Error:
                pass
        return []

    def note_strays(self) -> None:
        """The writer may have removed them by the next read, which should then look."""
        self._has_met_strays = not self._is_writer

    def _catch_up(self, connection: Connection, revision: int) -> None:
        """Refresh the index, and then begin a transaction, until the one has all of the other.

        What the index had lost by then was deleted before the transaction. And vectors are added
        in order, so an index that has the newest document's has them all.
        """
        self._has_met_strays, state = False, _tables.state(connection)
        while True:
            if not self._is_writer and state.dim is not None:
                connection.commit()
                if self._index is None:
                    self._index = self._open_index(state.dim, {})
                self._index.refresh()
                connection.execute("BEGIN")
                state = _tables.state(connection)
            index = None if state.dim is None else self._index
            if index is None or state.newest is None or state.newest in index:
                break
            if state.revision == revision:
                raise self._mismatch()
            revision = state.revision
        if state.revision != self.view.state.revision:
            self.view = View(state, index, Matches())

    def _mismatch(self) -> Exception:
        cause = "its index lacks some documents' vectors; are its files from different backups?"
        return pdci.IndexFileError(f"the collection in {self.folder} is damaged: {cause}")

    # Updates

    def upsert(self, batch: Batch, vectors: Any, dim: int) -> None:
        def update() -> None:
            if self._index is None:
                self._create_index(dim)
            assert self._index is not None
            numbers = self._index.add(vectors).tolist()
            self._index.flush()
            old = _tables.with_ids(self._database.writer(), batch.ids)
            self._commit(old.tolist(), numbers, batch)

        self._update(update if batch.ids else lambda: None)

    def delete(self, choose: Callable[[Connection, View], Numbers]) -> int:
        def update() -> int:
            if numbers := self.read(choose).tolist():
                self._commit(numbers)
            return len(numbers)

        return self._update(update)

    def prepare(self, workers: int, learn: bool | None, progress: bool) -> None:
        def update() -> None:
            if self._index is not None:
                self._index.prepare(workers, learn=learn, progress=progress)
                return self._commit()  # so that readers refresh
            pdci.PrioritizedDCI(1).prepare(workers, learn=learn)  # checks the arguments
            if learn is not None or "prepare" not in self.settings:
                settings = self.settings | {"prepare": {"learn": bool(learn)}}
                _tables.keep_settings(self._database.writer(), settings)
                self.settings = settings

        self._update(update)

    def _update(self, update: Callable[[], _T]) -> _T:
        with self._updating:
            self._check_open()
            if not self._is_writer:
                cause = "it was opened so, or this process is a child of its writer"
                raise io.UnsupportedOperation(
                    f"the collection in {self.folder} is read-only: {cause}"
                )
            if self._is_updating:
                raise RuntimeError(_NESTED)
            self._held.check_paths()
            try:
                self._is_updating = True
                return update()
            except sqlite3.Error as error:
                raise self._database.explained(error) from error
            finally:
                try:
                    # This cannot undo an update or complete one, and the next tries again.
                    with contextlib.suppress(OSError, MemoryError, sqlite3.Error):
                        self._tidy()
                finally:
                    self._is_updating = False

    def _commit(
        self, old: list[int] | None = None, new: list[int] | None = None, batch: Batch | None = None
    ) -> None:
        """Delete the old numbers' documents, and insert the batch under the new ones."""
        index = self._index
        with self._database.writer() as connection:
            _tables.begin_update(connection, None if index is None else index.dim, self.has_words)
            if old:
                _tables.delete(connection, old)
            if new and batch:
                _tables.insert(connection, new, batch)
        if old and index is not None:
            with self._reading:  # waits for any read of the last revision to end
                pass
            with contextlib.suppress(OSError, MemoryError):  # the update stands; they are strays
                index.remove(old)

    def _tidy(self) -> None:
        """Remove what an update, of this writer or of the last, left unfinished."""
        if self._index is None or self.is_closed:
            return
        state = _tables.state(connection := self._database.writer())
        if state.dim is None:  # the first vectors were refused, so the next may have another length
            index, self._index = self._index, None
            index.close()
        elif len(self._index) != state.size:
            stored, wanted = np.fromiter(self._index, np.int64), _tables.all_numbers(connection)
            if len(strays := stored[~np.isin(stored, wanted)]) != len(stored) - len(wanted):
                raise self._mismatch()
            # A commit whose sync failed may still be in SQLite's log. Another overwrites it.
            self._commit()
            with self._reading:
                pass
            self._index.remove(strays)

    # Forks

    def pause(self, resuming: contextlib.ExitStack) -> None:
        """SQLite's connections must not cross a fork. Both sides open new ones on demand."""
        resuming.enter_context(self._updating)
        resuming.enter_context(self._reading)
        self._database.disconnect()

    def become_reader(self) -> None:
        self._is_writer = False
        self._database.unlock()


_stores: "weakref.WeakSet[Store]" = weakref.WeakSet()
_fork = threading.local()


def _before_fork() -> None:
    _fork.resuming = contextlib.ExitStack()
    for store in sorted(_stores, key=id):  # in one order, as two threads may fork at once
        store.pause(_fork.resuming)


def _after_fork() -> None:
    _fork.resuming.close()


def _in_child() -> None:
    for store in list(_stores):
        store.become_reader()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
