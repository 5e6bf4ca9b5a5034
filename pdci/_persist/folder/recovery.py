"""From a folder's files to a checkpoint's index and the updates since. Nothing here writes.

A writer may remove files meanwhile, but only once the manifest names others.
"""

import io
import itertools
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdci._base.errors import IndexFileError
from pdci._base.types import Array
from pdci._persist.file import contents
from pdci._persist.file.archive import Reader
from pdci._persist.folder import log, manifest
from pdci._persist.folder.handles import Folder, Handle
from pdci._persist.folder.log import REMOVAL, Mark, Record
from pdci._persist.folder.manifest import Manifest
from pdci._persist.folder.rows import RowFile
from pdci._persist.journal import LoggedLinks, LoggedUpdate
from pdci._search.vectors.compiled import SharedFile, holds

_T = TypeVar("_T")


class Position(NamedTuple):
    """It says how far memory has followed a folder."""

    manifest: Manifest
    log: Handle
    mark: Mark
    rows: RowFile | None = None
    rows_end: int = 0  # the number of the first free row
    has_text_ids: bool = False
    saved_count: int = 0  # of the points in the checkpoint
    logged: int = 0  # points that the log adds or removes
    mapped: SharedFile | None = None  # the checkpoint, in a reader
    last_sum: bytes = b""  # of the row before `rows_end`

    def altered_file(self) -> str | None:
        """Name a file that another program has rewritten, so that memory no longer fits it.

        A writer only appends, so the last seal and the last row stay. An older or another history
        lacks them, and that seal depends on every record and row since the checkpoint.
        """
        if self.mapped is not None and self.mapped.has_changed():
            return self.manifest.files[0]
        end, seal, seal_end = self.mark
        if end and not holds(self.log.descriptor, seal_end, log.SEAL.pack(seal)):
            return self.log.name
        if self.rows is not None and not self.rows.ends_in(self.rows_end, self.last_sum):
            return self.rows.handle.name
        return None

    def lost_file(self, folder: Folder) -> str | None:
        """Name a file that is altered or replaced, so that no update can follow here."""
        for handle in (self.log, self.rows and self.rows.handle):
            if handle and not folder.has(handle):
                return handle.name
        return self.altered_file()

    def with_rows_to(self, end: int) -> "Position":
        return self._replace(rows_end=end, last_sum=self.rows.last_sum(end) if self.rows else b"")


def retry_if_manifest_changed(folder: Folder, read: Callable[[Manifest], _T]) -> _T:
    """Start again if a fault may have come from a writer's new checkpoint."""
    while True:
        current = manifest.read(folder)
        try:
            return read(current)
        except IndexFileError:
            if manifest.read(folder).files == current.files:
                raise


def checkpoint(
    folder: Folder, current: Manifest, restore: contents.Restore, *, is_writer: bool
) -> tuple[Any, Position]:
    """Read and verify the checkpoint. A reader maps it, so that all readers share one copy."""
    name, log_name, *rows_names = current.files
    mode = "r+" if is_writer else "r"
    rows = None
    handle = _opened(folder, name, "r")
    log_handle = _opened(folder, log_name, mode)
    with manifest.faults_of(handle.path), io.BufferedReader(handle.file) as file:
        if not file.peek(1):  # Windows would report its map as a lack of memory
            raise ValueError("it is empty")
        mapped = None if is_writer else SharedFile(handle.descriptor)
        reader = Reader(file, shared=mapped)
        saved, ids = contents.without_rows(reader)
        if "own.json" in reader and reader.json("own") != {"name": name}:
            raise ValueError("it is another checkpoint than its name says")
        row_numbers = reader.array("places", np.uint32, ids.shape)
        if len(ids) and (current.rows is None or row_numbers.max() >= current.checkpoint_rows):
            raise ValueError("it names rows that were never written")
        store = saved.structures.store
        if rows_names and store.dtype is not None:
            rows = RowFile(_opened(folder, rows_names[0], mode), store.dim, store.dtype)
            rows.require(current.checkpoint_rows)
            store.restore_ids(ids)
            store.move_to(rows.map, row_numbers)
        saved = contents.with_caches(reader, saved)
        restored = restore(reader, saved)
    if saved.structures.links is not None and current.format > 1:
        saved.structures.links.start_log()
    at = Position(
        current,
        log_handle,
        Mark.start(current.checkpoint),
        rows=rows,
        rows_end=current.checkpoint_rows,
        has_text_ids=saved.names is not None,
        saved_count=store.count,
        mapped=mapped,
    )
    return restored, at.with_rows_to(at.rows_end)


def tail(at: Position) -> tuple[list[LoggedUpdate], Position]:
    """Give the updates that follow this position, and the position after them."""
    with manifest.faults_of(at.log.path):
        data = at.log.read_from(at.mark.end)
        found = list(log.records(data, at.mark, are_text=at.has_text_ids))
        if (found[-1].mark if found else at.mark).end < at.manifest.synced_bytes:
            raise ValueError("it is cut short or damaged")
        if at.rows is None or not found:
            return [], at
        records, at = _with_their_rows(found, at.rows, at)
        assert at.rows is not None
        runs = (run for _, run in itertools.groupby(records, lambda it: it.links is None))
        return [it for run in runs for it in net_effects(run, at.rows, at.has_text_ids)], at


def verify(folder: Folder, current: Manifest) -> None:
    """Check the checkpoint's checksums, and those of the log as far as it was synced."""
    name, log_name, *_ = current.files
    handle = _opened(folder, name, "r")
    log_handle = _opened(folder, log_name, "r")
    with manifest.faults_of(handle.path):
        try:
            member = zipfile.ZipFile(handle.file).testzip()
        except (zipfile.BadZipFile, NotImplementedError, EOFError, RuntimeError) as error:
            raise ValueError(f"it is cut short or damaged ({error})") from None
        if member is not None:
            raise ValueError(f"{member} is damaged: its checksum is wrong")
    tail(Position(current, log_handle, Mark.start(current.checkpoint)))


def net_effects(records: Iterable[Record], rows: RowFile, are_text: bool) -> Iterator[LoggedUpdate]:
    """Merge records into as few updates as can be, which is many times faster than each alone."""
    removed: dict[Any, None] = {}
    added: dict[Any, int] = {}  # row_numbers, in the order of addition
    merged: list[Record] = []

    def effect() -> LoggedUpdate:
        kind = object if are_text else np.int64
        gone = np.fromiter((id for id in removed if id not in added), kind)
        row_numbers = np.fromiter(added.values(), np.uint32)
        return LoggedUpdate(
            np.fromiter(added, kind), row_numbers, gone, rows.map, _links(merged, row_numbers)
        )

    for record in records:
        ids = record.ids
        first = record.first_row
        if first == REMOVAL:
            removed.update(dict.fromkeys(ids))
            for id in ids:
                added.pop(id, None)
        else:
            if are_text and not removed.keys().isdisjoint(ids):  # it goes last in their order
                yield effect()
                added = {}
                removed = {}
                merged = []
            added.update(zip(ids, range(first, first + len(ids)), strict=True))
        merged.append(record)
    yield effect()


def _links(records: list[Record], row_numbers: Array) -> LoggedLinks | None:
    """Gather the links of the points in these rows. Either all records have links, or none."""
    if records[0].links is None:
        return None
    nodes = np.frombuffer(b"".join(it.links or b"" for it in records if it.ids), np.uint32)
    changes = np.frombuffer(b"".join(it.links or b"" for it in records if not it.ids), np.uint32)
    return LoggedLinks(nodes[row_numbers - min(it.first_row for it in records)], changes)


def _opened(folder: Folder, name: str, mode: str) -> Handle:
    with manifest.faults_of(folder.path_of(name)):
        return folder.open(name, mode)


def _with_their_rows(
    records: list[Record], rows: RowFile, at: Position
) -> tuple[list[Record], Position]:
    """Keep the records that have their rows. After a power cut, an unsynced one may not."""
    kept = []
    rows_end = at.rows_end
    logged = at.logged
    for record in records:
        ids, first, digest, mark, _ = record
        if first != REMOVAL:
            if first != rows_end:
                raise ValueError("its rows are out of order")
            if mark.end > at.manifest.synced_bytes and not rows.has_rows(first, len(ids), digest):
                break
            rows_end += len(ids)
        kept.append(record)
        logged += len(ids)
    rows.require(rows_end)
    mark = kept[-1].mark if kept else at.mark
    return kept, at._replace(mark=mark, logged=logged).with_rows_to(rows_end)
