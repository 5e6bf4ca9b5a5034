"""Work that reads a whole collection: a backup, a salvage, and a verification."""

import contextlib
import errno
import os
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from sqlite3 import Connection
from typing import Any

import pdci
from pdci._persist.file import atomic
from pdci.documents import _agreement, _database, _postings, _rows, _tables
from pdci.documents._rows import Row
from pdci.documents._store import Store, View
from pdci.index import _copy_folder

_DRAFT = f"{_database.NAME}.draft"


def back_up(source: Path, target: Path) -> None:
    """Copy a collection. The copy has a reader of its own, so that searches and updates go on."""

    def copy(connection: Connection, view: View) -> None:
        batches = _whole_rows(source, connection, view)
        _write_draft(target, _tables.settings(connection), view.state.dim, batches)
        if view.index is not None:
            orphans = _agreement.orphans(connection, view.index)
            _copy_folder(view.index, str(target / _database.INDEX), orphans)

    with new_collection(target), contextlib.closing(Store(source, readonly=True)) as store:
        store.read_once(copy)


def verify(folder: Path) -> int:
    """Check each row, vector, field and word, and return the number of documents."""

    def check(connection: Connection, view: View) -> int:
        if view.index is not None:
            view.index.verify()
        _tables.verify(connection)
        tables = ["fields", "terms"] if view.state.has_our_words else ["fields"]
        rows = _whole_rows(folder, connection, view)
        _postings.verify(connection, rows, [] if view.state.is_format_1 else tables)
        return view.state.size

    with contextlib.closing(Store(folder, readonly=True)) as store:
        return store.read_once(check)


def salvage(source: Path, target: Path) -> tuple[int, list[str], int]:
    """Copy the sound rows whose vectors are in the target's index, which has been salvaged.

    Returns the number of documents, the ids that are lost, and the number of vectors with no row.
    """
    kept: dict[int, str] = {}

    def batches() -> Iterator[list[Row]]:
        for rows in _tables.sound_rows(connection, list(index)):
            whole = _rows.with_vectors(rows, index)
            kept.update((row.number, row.id) for row in whole)
            yield whole

    with (
        contextlib.closing(_database.connect_to_damaged(source)) as connection,
        pdci.open(target / _database.INDEX) as index,
    ):
        _write_draft(target, {"metric": index.metric}, index.dim, batches())
        ids = _tables.readable_ids(connection)
        orphans = set(index) - kept.keys()
        index.remove(list(orphans))
    lost = {ids[number] for number in ids.keys() - kept.keys()} - set(kept.values())
    return len(kept), sorted(lost), len(orphans - ids.keys())


@contextlib.contextmanager
def new_collection(folder: Path) -> Iterator[None]:
    """Nothing opens a folder that has an index and no database, so the database is named last."""
    atomic.make_folder(folder)
    for name in set(os.listdir(folder)) - {"lost+found"}:
        raise FileExistsError(errno.EEXIST, f"the folder is not empty: {name}", str(folder))
    index = folder / _database.INDEX
    index.mkdir()  # which fails for the second of two that start at once
    try:
        yield
        if not os.listdir(index):
            index.rmdir()
        atomic.replace(str(folder / _DRAFT), str(folder / _database.NAME))
        atomic.sync_folder(str(folder))
    except BaseException:
        for file in folder.glob(f"{_database.NAME}*"):
            file.unlink()
        shutil.rmtree(index, ignore_errors=True)
        raise


def _whole_rows(folder: Path, connection: Connection, view: View) -> Iterator[list[Row]]:
    for rows in _tables.batches(connection):
        whole = [] if view.index is None else _rows.with_vectors(rows, view.index)
        if len(whole) < len(rows):
            raise _agreement.error(folder, _agreement.LACKS_VECTORS)
        yield whole


def _write_draft(
    folder: Path, settings: dict[str, Any], dim: int | None, batches: Iterable[list[Row]]
) -> None:
    """A new database has nothing of what was deleted, in its free pages or its word index."""
    try:
        with contextlib.closing(_database.connect_to_draft(folder / _DRAFT)) as connection:
            _tables.create_from(connection, settings, dim, batches)
    except sqlite3.OperationalError as error:
        raise _database.explained(error, folder) from error
