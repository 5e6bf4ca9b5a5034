"""Keeps the index and the database in step, between threads and processes.

The database says which documents exist. An update reserves numbers, adds vectors, flushes them,
commits, and only then removes the old vectors. So at every moment the index has each document's
vector. It may also have *orphans*, vectors with no row, which searches pass over and the writer
removes.

Updates take turns under one lock, and reads under another. Whoever needs both takes them in that
order.
"""

import contextlib
import dataclasses
import errno
import io
import json
import os
import secrets
import shutil
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple, TypeVar

import numpy as np

import pdci
from pdci._persist.file import atomic, locks
from pdci.documents import _agreement, _arguments, _database, _folder, _rows, _tables
from pdci.documents._matches import Matches
from pdci.documents._rows import Numbers, Row
from pdci.documents._tables import Batch, State

_T = TypeVar("_T")
_NESTED = "a signal handler cannot use the collection that its own thread is in the middle of using"
# Any revision seems older than this one's, so the first read checks the files thoroughly.
_UNREAD = State(newest=None, revision=2**63, size=0, dim=None, unicode="", settings="")
# After a commit these leave only orphans, which the next update or writer removes.
_HARMLESS = (OSError, MemoryError, pdci.IndexFileError, *_database.ERRORS)


class Change(NamedTuple):
    deleted: Numbers = np.empty(0, np.int64)
    upserted: Batch | None = None


@dataclasses.dataclass(frozen=True)
class View:
    """It shows one revision. The index has its vectors until the next is committed."""

    state: State
    index: pdci.DiskIndex | None
    matches: Matches


class Store:
    def __init__(
        self, folder: Path, dim: Any = None, *, readonly: bool, timeout: float = 0, **given: Any
    ) -> None:
        _folder.check_is_local(folder)
        self.folder = folder
        self.is_closed = False
        self._is_writer = not readonly
        self._timeout = timeout
        self._token = secrets.randbits(63)  # which marks this writer's updates
        self._index: pdci.DiskIndex | None = None
        self._updating = threading.RLock()
        self._is_updating = False
        self._reading = threading.RLock()
        self.view = View(_UNREAD, None, Matches(_UNREAD))  # of the latest read
        self._viewed_through: Connection | None = None  # or None if the view must be made again
        names = os.listdir(folder) if folder.exists() else []
        if _database.NAME not in names:
            self._check_vacant(names)
            _arguments.settings(dim, given)
            atomic.make_folder(folder)
        self._held = _folder.Folder(folder)
        self._database = _database.Database(self._held)
        try:
            self._open(dim, given)
        except BaseException as error:
            with contextlib.suppress(OSError):
                self.close()
            if isinstance(error, (*_database.ERRORS, json.JSONDecodeError)):
                raise _database.explained(error, folder) from error
            raise
        _stores.add(self)

    # Opening and closing

    def _open(self, dim: Any, given: dict[str, Any]) -> None:
        if self._is_writer:
            locks.wait_for(self._database.lock, self._timeout)
        connection = self._database.writer() if self._is_writer else self._database.reader()
        if not _tables.exist(connection, self._database.path):
            self._check_vacant(os.listdir(self.folder))
            _tables.create(connection, _arguments.settings(dim, given))
        self.settings = _tables.settings(connection)
        state = _tables.state(connection)
        if state.dim is not None:
            self._index = self._open_index(dim, given)
        else:
            _arguments.check_agreement(dim, given, self.settings, self.folder)
        if self._is_writer:
            self._update(lambda: self._recover(state, dim, given))
        self.read(lambda connection, view: None)

    def _recover(self, state: State, dim: Any, given: dict[str, Any]) -> None:
        """Do what the last writer could not."""
        if state.dim is None:
            self._delete_unfinished_index()
        if state.is_format_1:
            _tables.migrate(self._database.writer(), self._index)
        if state.dim is None and dim is not None:
            self._create_index(dim, given.get("directions"))
            self._commit()
        elif not state.has_our_words:
            self._commit()

    def _check_vacant(self, names: list[str]) -> None:
        if _database.INDEX in names:
            database = self.folder / _database.NAME
            raise pdci.IndexFileError(f"cannot open {database}: it is missing or empty")
        for name in filter(_database.is_foreign, names):
            cause = f"it holds no collection, and is not empty: {name}"
            raise pdci.IndexFileError(f"cannot open {self.folder}: {cause}")
        if not self._is_writer:
            cause = "there is no collection in this folder"
            raise FileNotFoundError(errno.ENOENT, cause, str(self.folder))

    def _open_index(self, dim: Any, given: dict[str, Any]) -> pdci.DiskIndex:
        path = self.folder / _database.INDEX
        if not path.is_dir() or not os.listdir(path):
            raise pdci.IndexFileError(f"cannot open {path}: it is missing")
        return pdci.open(path, dim, readonly=not self._is_writer, timeout=self._timeout, **given)

    def _create_index(self, dim: int, directions: Any = None) -> None:
        """Create the index. No reader searches it until a commit has recorded its dim."""
        self._delete_unfinished_index()
        settings = dict(self.settings)
        preparation = settings.pop("prepare", None)
        path = self.folder / _database.INDEX
        self._index = pdci.open(path, dim, directions=directions, **settings)
        if preparation is not None:
            self._index.prepare(**preparation)

    def _delete_unfinished_index(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self.folder / _database.INDEX)

    def close(self) -> None:
        with self._updating, self._reading, contextlib.ExitStack() as closing:
            self.is_closed = True
            closing.callback(self._held.release)
            closing.callback(self._database.unlock)
            closing.callback(self._database.disconnect)
            self.view = View(self.view.state, None, Matches(_UNREAD))
            if self._index is not None:
                self._index.close()

    def check_not_moved(self) -> None:
        """Call this before the folder is written to, or opened again by its path."""
        self._check_open()
        self._held.check_paths()

    def _check_open(self) -> None:
        if self.is_closed:
            raise ValueError(f"the collection in {self.folder} is closed")

    # Reading

    def read(self, reading: Callable[[Connection, View], _T]) -> _T:
        """Call it with the latest revision. Meanwhile, the index loses none of its vectors."""
        with self._reading:
            with contextlib.suppress(pdci.IndexFileError):
                return self.read_once(reading)
            self._viewed_through = None  # a refresh mends a file that was only touched
            return self.read_once(reading)

    def read_once(self, reading: Callable[[Connection, View], _T]) -> _T:
        with self._reading:
            self._check_open()
            try:
                connection = self._database.reader()
                if connection.in_transaction:
                    raise RuntimeError(_NESTED)
                with connection:
                    connection.execute("BEGIN")
                    is_current = _tables.revision(connection) == self.view.state.revision
                    if not is_current or connection is not self._viewed_through:
                        self._catch_up(connection)
                    return reading(connection, self.view)
            except _database.ERRORS as error:
                raise _database.explained(error, self.folder) from error

    def rows_if_current(self, view: View, numbers: list[int]) -> list[Row]:
        """Fetch rows with no transaction, which saves three statements. `read` reports errors."""
        with self._reading:
            try:
                if view is self.view:
                    reader = self._database.reader()
                    if reader is self._viewed_through and not reader.in_transaction:
                        return _tables.by_number(reader, numbers, view.state.revision)
            except _database.ERRORS:
                pass
        return []

    def note_orphans(self) -> None:
        """The writer may have removed them by the next read, which should then look."""
        self._viewed_through = None

    def _catch_up(self, connection: Connection) -> None:
        """Refresh the index, and then begin a transaction, until the one has all of the other.

        What the index had lost by then was deleted before the transaction. And vectors are added
        in order, so an index that has the newest document's has them all.
        """
        self._viewed_through = None
        state = _tables.state(connection)
        is_thorough = state.revision < self.view.state.revision  # so it may have been restored
        while True:
            before = state
            index = self._refreshed_index(before)
            fault = self._fault(connection, before, index, is_thorough=is_thorough)
            connection.commit()
            connection.execute("BEGIN")
            state = _tables.state(connection)
            if fault and state == before:  # so no update explains it
                raise _agreement.error(self.folder, fault)
            has_newest = index is None or state.newest is None or state.newest in index
            if state.dim == before.dim and has_newest:
                break
            is_thorough = False
        if not state.has_documents_of(self.view.state):
            self.view = View(state, index, self.view.matches.at(state))
        self._viewed_through = connection

    def _refreshed_index(self, state: State) -> pdci.DiskIndex | None:
        if state.dim is None:
            return None
        if self._index is None:
            self._index = self._open_index(None, {})
        if not self._is_writer:
            self._index.refresh()
        return self._index

    def _fault(
        self,
        connection: Connection,
        state: State,
        index: pdci.DiskIndex | None,
        *,
        is_thorough: bool,
    ) -> str | None:
        with contextlib.ExitStack() as closing:
            if index is None and is_thorough:  # one that is there may be unfinished, or newer
                with contextlib.suppress(FileNotFoundError, pdci.IndexFileError):
                    index = pdci.open(self.folder / _database.INDEX, readonly=True)
                    closing.enter_context(index)
            if index is None:
                return None
            return next(_agreement.faults(connection, state, index, is_thorough=is_thorough), None)

    # Updates

    def change(self, decide: Callable[[Connection, View], Change]) -> int:
        """Make the change that follows from the latest revision. Count the documents that leave."""

        def update() -> int:
            deleted, batch = self.read(decide)
            rows = []
            if batch is not None and batch.ids:
                rows = self._with_vectors_added(batch)
                replaced = _tables.with_ids(self._database.writer(), batch.ids)
                deleted = _tables.union([deleted, replaced])
            if rows or len(deleted):
                self._commit(deleted.tolist(), rows)
            return len(deleted)

        return self._update(update)

    def _with_vectors_added(self, batch: Batch) -> list[Row]:
        numbers = _tables.reserve(self._database.writer(), len(batch.ids))
        if self._index is None:
            self._create_index(batch.dim)
        assert self._index is not None
        try:
            self._index.add(batch.vectors, numbers)
        except (TypeError, ValueError) as error:
            raise _arguments.about("vectors", error) from None
        rows = list(map(Row, numbers, batch.ids, batch.texts, batch.metadata))
        return _rows.with_vectors(rows, self._index)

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
            self.check_not_moved()
            self.read(lambda connection, view: None)  # refuses files that no longer agree
            try:
                self._is_updating = True
                return update()
            except _database.ERRORS as error:
                raise _database.explained(error, self.folder) from error
            finally:
                try:
                    with contextlib.suppress(*_HARMLESS):
                        self._tidy()
                        self._database.trim_log()
                        self._database.note_own_writes()
                        self.read(lambda connection, view: None)  # so that no search has to
                finally:
                    self._is_updating = False

    def _commit(self, old: Sequence[int] = (), new: Sequence[Row] = ()) -> None:
        """Delete the old numbers' documents, and insert the new rows."""
        index = self._index
        dim = None
        if index is not None:
            index.flush()
            dim = index.dim
        with self._database.writer() as connection:
            _tables.begin_update(connection, dim, len(index or ()), self._token)
            _tables.delete(connection, old)
            if new:
                _tables.insert(connection, new)
        self._remove_vectors(old)

    def _remove_vectors(self, numbers: Sequence[int]) -> None:
        if numbers and self._index is not None:
            with self._reading:  # waits for any read of the last revision to end
                pass
            with contextlib.suppress(*_HARMLESS):
                self._index.remove(numbers)

    def _tidy(self) -> None:
        """Remove what an update, of this writer or of the last, left unfinished."""
        index = self._index
        if index is None or self.is_closed:
            return
        connection = self._database.writer()
        state = _tables.state(connection)
        if state.dim is None:  # the first vectors were refused, so the next may have another length
            self._index = None
            index.close()
            return
        if len(index) == state.size or state.is_format_1:
            return
        if self._fault(connection, state, index, is_thorough=True) is None:
            # A commit whose sync failed may still be in SQLite's log. Another overwrites it.
            self._commit()
            self._remove_vectors(_agreement.orphans(connection, index).tolist())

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
