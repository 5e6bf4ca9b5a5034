"""The fast class, with its rows in a file and its updates made durable."""

import contextlib
import io
import os
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar, cast

import numpy as np

from pdci._base.types import Array, Ids, StorageType
from pdci._disk import manifest, recovery
from pdci._disk.log import REMOVAL
from pdci._disk.rows import RowFile
from pdci._disk.writer import NO_ROOM, Writer, unless_full
from pdci._engine.engine import Caches
from pdci._engine.rebuilds import Change
from pdci._file.archive import Member, Streamed
from pdci._storage.names import CompactNames
from pdci.index import PrioritizedDCI

_T = TypeVar("_T")
# A point takes about six times as long to replay as to build, and opening may take a fifth of a
# build, of which reading the checkpoint takes half.
_LOGGED_SHARE = 1 / 96
_FEWEST_LOGGED = 1024
_UNUSED_SHARE = 0.5  # of the rows in use; so a removal brings at most two rows of copying
_FEWEST_UNUSED_BYTES = 2**18


class _Outline(NamedTuple):
    """What no record can change, but only a checkpoint."""

    rows: RowFile | None
    has_text_ids: bool
    columns: object
    revisions: int


class Durable(PrioritizedDCI):
    _rows: RowFile | None = None
    _saved: _Outline | None = None  # at the last checkpoint
    _logged = 0  # points added or removed since then
    _put_off_until = 0  # that count, after a checkpoint found no room
    _is_closed = False
    _is_unsure = False  # whether memory may differ from the folder
    _is_adrift = False  # and reading the folder again has failed
    _revisions = 0  # by calls other than add and remove
    _group: int | None = None  # the thread whose updates are to be one

    def __init__(self, folder: str, writer: Writer | None) -> None:
        self._folder, self._writer = folder, writer
        found = self._recovered()
        vars(self).update(vars(found.points))
        self._writing = contextlib.nullcontext()  # `_durably` takes the turn, and for longer
        self._resume(found)

    def _flush(self) -> None:
        if self._writer is not None and not self._writer.is_inherited:
            if self._is_unsure:  # first, since catching up may fail again
                self._writer.sync_every_file()
                self._catch_up()
            self._writer.flush(self._rows)

    def _check_answer(self) -> None:
        self._check()
        if self._is_adrift:
            raise RuntimeError(
                f"an update of {self._folder} failed, and could not be undone in memory; "
                "the folder is whole, so call flush(), or open it again"
            )

    def _check(self) -> None:
        rows = self._rows
        if self._is_closed:
            raise ValueError(f"the index in {self._folder} is closed")
        if rows is not None:
            rows.check()

    def _durably(self, update: Callable[[], _T]) -> _T:
        """All or nothing. If memory has changed and the folder cannot, memory is read again."""
        if self._group == threading.get_ident():
            return update()
        with self._lock.updating:
            self._check()
            writer = self._own_writer()
            self._catch_up()
            commits, end = self._engine.store.commits, self._rows.end if self._rows else 0
            self._is_unsure, self._drafts = True, 0
            try:
                try:
                    result = update()
                finally:
                    self._check()
                    is_changed = self._engine.store.commits != commits
                    is_changed = is_changed or self._outline() != self._saved
                    if self._drafts and not is_changed and self._rows is not None:
                        writer.log.drop_draft()
                        self._rows.drop_from(end)
                    self._is_unsure = is_changed
                if self._is_unsure:
                    self._record(writer)
                    self._is_unsure = False
                return result
            except BaseException:
                self._check()
                self._catch_up()
                raise

    def _as_one(self, updates: Callable[[], _T]) -> _T:
        def together() -> _T:
            self._group = threading.get_ident()
            try:
                return updates()
            finally:
                self._group = None

        return self._durably(together)

    def _own_writer(self) -> Writer:
        if self._writer is None:
            raise io.UnsupportedOperation(f"the index in {self._folder} was opened read-only")
        if self._writer.is_inherited:
            raise io.UnsupportedOperation(
                f"the index in {self._folder} is read-only in a child of its writer"
            )
        return self._writer

    def _record(self, writer: Writer) -> None:
        if self._drafts != 1 or self._outline() != self._saved:
            return self._checkpoint(writer)
        if not self._is_checkpoint_due():
            return writer.log.seal()
        if self._engine.builds == self._saved_builds or self._is_wasteful():
            writer.log.seal()
            return self._tidy(writer)
        # Replaying it would take a build, so it is to count only with the checkpoint.
        try:
            self._checkpoint(writer)
        except OSError as error:
            if error.errno not in NO_ROOM or manifest.read(self._folder) != writer.manifest:
                raise
            manifest.remove_unused(self._folder, writer.manifest)
            writer.log.seal()

    def _is_checkpoint_due(self) -> bool:
        most = max(_FEWEST_LOGGED, self._count() * _LOGGED_SHARE)
        if self._logged <= self._put_off_until:
            return False
        return (
            self._logged > most or self._engine.builds != self._saved_builds or self._is_wasteful()
        )

    def _is_wasteful(self) -> bool:
        assert self._rows is not None
        unused = self._rows.end - self._count()
        is_much = unused * self._rows.map.stride > _FEWEST_UNUSED_BYTES
        return is_much and unused > self._count() * _UNUSED_SHARE

    def _tidy(self, writer: Writer) -> None:
        """The update stands even if there is no room for this."""
        assert self._rows is not None
        with unless_full():
            if self._is_wasteful():
                self._rewrite_rows(self._rows.map.dtype)
            return self._checkpoint(writer)
        if self._outline() != self._saved or manifest.read(self._folder) != writer.manifest:
            self._catch_up()
        manifest.remove_unused(self._folder, writer.manifest)
        self._put_off_until = 2 * self._logged

    def _checkpoint(self, writer: Writer) -> None:
        places = self._engine.store.place_view() if self._rows else np.empty(0, np.uint32)
        members = self._members({"places": places})
        self._check()
        writer.checkpoint(members, self._rows)
        self._mark_saved(0)

    def _mark_saved(self, logged: int) -> None:
        self._saved = self._outline()
        self._saved_builds, self._logged, self._put_off_until = self._engine.builds, logged, 0

    def _outline(self) -> _Outline:
        columns = self._columns, self._frame_columns
        return _Outline(self._rows, self._text_names() is not None, columns, self._revisions)

    def _recovered(self) -> recovery.Recovered:
        return recovery.recover(self._folder, self._tuning, "r+" if self._writer else "r")

    def _resume(self, found: recovery.Recovered) -> None:
        self._rows = found.rows
        if self._writer is not None:
            self._writer.resume(found.manifest, found.log)
        self._mark_saved(found.logged)
        self._saved_builds = 0  # any since the checkpoint was read are the log's
        self._is_unsure = False

    def _catch_up(self) -> None:
        if not self._is_unsure:
            return
        try:
            found = self._recovered()
            with self._publishing:
                for name in ("_engine", "_targets", "_names", "_columns", "_frame_columns"):
                    setattr(self, name, getattr(found.points, name))
            self._resume(found)
        finally:
            self._is_adrift = self._is_unsure

    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None:
        if self._rows is None or dtype != self._rows.map.dtype:
            self._rewrite_rows(dtype)
        rows, store = cast(RowFile, self._rows), self._engine.store
        first, step = rows.end, rows.chunk_rows
        self._drafts += 1
        parts = (points[start : start + step] for start in range(0, len(points), step))
        self._draft(ids, first, rows.append(parts, len(points)))
        if store.file is not rows.map:
            with self._publishing:
                store.move_to(rows.map)
        self._update(ids, np.arange(first, rows.end, dtype=np.uint32), store.dtype)

    def _discard(self, ids: Ids) -> None:
        self._drafts += 1
        self._draft(ids, REMOVAL, 0)
        super()._discard(ids)

    def _update_aside(self, ids: Ids, points: Array | None, dtype: StorageType | None) -> None:
        """Without the memory for two ladders, queries wait instead."""
        engine = self._engine
        with contextlib.suppress(MemoryError):
            return super()._update_aside(ids, points, dtype)
        if self._engine is not engine:
            return None  # it was published, and only clearing up failed
        with self._publishing:
            change = Change(engine.store, engine.caches, engine.tuning, ids, dtype, False)
            if change.is_ladder_due:
                engine.caches = Caches()
            engine.update(ids, points, dtype, change)
        self._revise(lambda targets: targets.follow_update(False))

    def _draft(self, ids: Ids, first_place: int, digest: int) -> None:
        names = cast(CompactNames | None, self._names)
        text, words = (None, ids) if names is None else names.arrays(ids)
        self._own_writer().log.draft(words, text, first_place, digest)
        self._logged += len(ids)

    def _rewrite_rows(self, dtype: StorageType) -> None:
        """Into a new file, with no unused places."""
        store = self._engine.store
        new = RowFile(self._folder, manifest.token(), self._dim, dtype, "x+")
        try:
            new.append(self._row_chunks(new.chunk_rows), store.count)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(new.path)
            raise
        self._revisions += 1
        with self._publishing:
            store.move_to(new.map, np.arange(store.count, dtype=np.uint32))
            self._rows = new

    def _row_chunks(self, size: int) -> Iterator[Array]:
        store = self._engine.store
        for first in range(0, store.count, size):
            rows = store.rows(np.arange(first, min(first + size, store.count)))
            self._check()
            yield rows

    def _all_rows(self) -> Member:
        self._caches()
        self._check_answer()
        if self._rows is None:
            return super()._all_rows()
        shape = self._count(), self._dim
        return Streamed(self._rows.map.dtype, shape, self._row_chunks(self._rows.chunk_rows))

    def _clear(self) -> None:
        self._revisions += 1
        super()._clear()
        self._rows = None

    def _calibrate_on(self, queries: Array, k: int) -> None:
        self._revisions += 1
        super()._calibrate_on(queries, k)

    def _prepare(self, workers: int) -> None:
        self._revisions += 1
        super()._prepare(workers)
