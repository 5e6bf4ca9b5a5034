"""From a folder's files to an index in memory: the checkpoint, and the log's net effect."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdci import _file
from pdci._base.errors import IndexFileError
from pdci._base.types import Ids
from pdci._disk import manifest
from pdci._disk.log import REMOVAL, Log, Record
from pdci._disk.manifest import Manifest
from pdci._disk.rows import RowFile
from pdci._engine.tuning import Tuning
from pdci._file.archive import Reader
from pdci._storage.store import Store
from pdci.index import PrioritizedDCI


class Recovered(NamedTuple):
    points: PrioritizedDCI
    manifest: Manifest
    rows: RowFile | None
    log: Log
    logged: int  # points that the log adds or removes


def recover(folder: str, tuning: Tuning, mode: str) -> Recovered:
    """Reads only. A writer may remove files meanwhile, but only once the manifest names others."""
    while True:
        current = manifest.read(folder)
        try:
            return _recover(folder, current, tuning, mode)
        except IndexFileError:
            if manifest.read(folder)[:2] == current[:2]:
                raise


def _recover(folder: str, current: Manifest, tuning: Tuning, mode: str) -> Recovered:
    path, log_path = (
        manifest.path_of(folder, it, current.checkpoint) for it in ("checkpoint", "log")
    )
    rows_path, files = manifest.path_of(folder, "rows", current.rows), list[RowFile]()
    records: list[Record] = []

    def read_rows(reader: Reader, store: Store, ids: Ids, next_id: int) -> Callable[[], None]:
        with manifest.faults_of(log_path):  # first, so that the map has every row that it names
            records.extend(log.records(reader.json("pdci").get("text_ids", False)))
        places = reader.array("places", np.uint32, ids.shape)
        if len(ids) and (current.rows is None or places.max() >= current.checkpoint_rows):
            raise ValueError("it names rows that were never written")
        if current.rows is not None and store.dtype is not None:
            with manifest.faults_of(rows_path):
                files.append(RowFile(folder, current.rows, store.dim, store.dtype, mode))
            store.restore_in_file(files[0].map, places, ids, next_id)
        return lambda: None

    with manifest.faults_of(log_path):
        log = Log(log_path, current.checkpoint, mode)
    with manifest.faults_of(path), open(path, "rb") as file:
        index = PrioritizedDCI.__new__(PrioritizedDCI)
        index._restore(_file.read(file, False, tuning, read_rows))
    with manifest.faults_of(log_path):
        if max((record.end for record in records), default=0) < current.synced_bytes:
            raise ValueError("it is cut short or damaged")
        for rows in files:
            records = _with_their_rows(records, rows, current)
            if records:
                log.end, log.last_seal = records[-1].end, records[-1].seal
                _replay(index, records)
                rows.check()
    logged = sum(len(record.ids) for record in records)
    return Recovered(index, current, next(iter(files), None), log, logged)


def _with_their_rows(records: list[Record], rows: RowFile, current: Manifest) -> list[Record]:
    """After a power cut, a record that was not synced may have outlived its rows."""
    rows.require(current.checkpoint_rows)
    for number, (ids, first, digest, end, _) in enumerate(records):
        if first == REMOVAL:
            continue
        if first != rows.end:
            raise ValueError("its rows are out of order")
        if end > current.synced_bytes and not rows.has_rows(first, len(ids), digest):
            return records[:number]
        rows.require(first + len(ids))
    return records


def _replay(index: PrioritizedDCI, records: list[Record]) -> None:
    """As one removal and one add, which is many times faster than each update in turn."""
    removed: dict[Any, None] = {}
    added: dict[Any, int] = {}  # places, in the order of addition
    for ids, first, *_ in records:
        if first == REMOVAL:
            removed.update(dict.fromkeys(ids))
            for id in ids:
                added.pop(id, None)
        else:
            added.update(zip(ids, range(first, first + len(ids)), strict=True))
    names = index._text_names()
    kind = np.int64 if names is None else object
    if names is None:
        index._engine.store.note_next_id(max(removed, default=-1) + 1)
    gone = np.fromiter(removed, kind, len(removed))
    index.remove(gone[index._has(index._numbers(gone, "ids"))])
    if added:
        new, places = np.fromiter(added, kind), np.fromiter(added.values(), np.uint32)
        index._update(new if names is None else names.enter(new), places, index.dtype)
