"""Tells whether a database and an index belong together.

Before an upsert adds any vector, it commits a *reservation*: the numbers that it will use, and how
many vectors the index may then hold. So a crash never leaves a vector that the database did not
expect, and an index that has one is newer than its database. An older index lacks a document's.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from sqlite3 import Connection, DatabaseError

import numpy as np

import pdci
from pdci.documents import _database, _rows, _tables
from pdci.documents._rows import Numbers
from pdci.documents._tables import State

LACKS_VECTORS = "lacks some documents' vectors"
_HAS_NEWER_VECTORS = "has vectors that the database knows nothing of"


def faults(
    connection: Connection, state: State, index: pdci.DiskIndex, *, is_thorough: bool
) -> Iterator[str]:
    """Say what is wrong with the index. Only a thorough check takes time in step with its size."""
    if len(index) > state.most_vectors or state.next_number in index:
        yield _HAS_NEWER_VECTORS
    if state.dim is None:
        return
    if len(index) < state.size or index.dim != state.dim:
        yield LACKS_VECTORS
    if state.newest is not None:
        if state.newest not in index:
            yield LACKS_VECTORS
        # Damage to that one document is left to the calls that need it.
        with contextlib.suppress(pdci.IndexFileError, DatabaseError):
            newest = _tables.by_number(connection, [state.newest], state.revision)
            if not _rows.with_vectors(newest, index):
                yield LACKS_VECTORS
    if is_thorough:
        extra = orphans(connection, index)
        if len(index) - len(extra) != state.size:
            yield LACKS_VECTORS
        if np.any(extra >= state.next_number):
            yield _HAS_NEWER_VECTORS


def orphans(connection: Connection, index: pdci.DiskIndex) -> Numbers:
    """List the numbers of the vectors that have no row."""
    stored = np.fromiter(index, np.int64)
    return stored[~np.isin(stored, _tables.all_numbers(connection))]


def error(folder: Path, fault: str) -> pdci.IndexFileError:
    return pdci.IndexFileError(
        f"{folder / _database.NAME} and {folder / _database.INDEX} do not belong together: the "
        f"index {fault}. Are they from different backups, or is {_database.NAME}-wal lost? "
        "`pdci salvage` copies the whole documents to a new collection"
    )
