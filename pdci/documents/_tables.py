"""The database's format, and its rows.

Each version of a document has a *number*, which is its vector's id in the index, and which is never
used again. Every query here fetches all its rows, as an unfinished one would hold its transaction
open after Ctrl-C.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import pdci
from pdci.documents import _fields, _words

FORMAT = 1
_APPLICATION = int.from_bytes(b"pdci", "big")
_VARIABLES = 998  # in one list; SQLite before 3.32 allows a statement one more
_SCHEMA = (
    "CREATE TABLE collection (revision, count, dim, has_words, settings)",
    "CREATE TABLE documents (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, text, metadata)",
    "CREATE TABLE fields (key BLOB, number INTEGER, PRIMARY KEY (key, number)) WITHOUT ROWID",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)

Numbers = NDArray[np.int64]
Row = tuple[int, str, str | None, str]  # number, id, text, metadata as JSON


class State(NamedTuple):
    revision: int  # each commit adds one
    size: int
    dim: int | None  # None until there is an index
    has_words: bool  # whether the full-text index is current
    newest: int | None  # the largest number


class Batch(NamedTuple):
    """Checked documents, a column at a time."""

    ids: list[str]
    texts: list[str | None]
    metadata: list[str]
    keys: list[list[bytes]]


def exist(connection: Connection, path: Path) -> bool:
    """False for a new database. Another program's, or a later format, is an error."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchall()[0]
    if tables and application != _APPLICATION:
        raise pdci.IndexFileError(f"cannot open {path}: it is not a collection of pdci's")
    if tables and version != FORMAT:
        cause = f"it has format version {version}, and this pdci reads {FORMAT}; it needs a newer"
        raise pdci.IndexFileError(f"cannot open {path}: {cause} pdci")
    return bool(tables)


def create(connection: Connection, settings: dict[str, Any]) -> None:
    connection.execute("PRAGMA journal_mode = WAL").fetchall()
    with connection:
        for statement in ("BEGIN IMMEDIATE", *_SCHEMA):
            connection.execute(statement)
        connection.execute(
            "INSERT INTO collection VALUES (0, 0, NULL, 0, ?)", [json.dumps(settings)]
        )


def settings(connection: Connection) -> dict[str, Any]:
    """Those with which to create the index; under "prepare", those with which to prepare it."""
    return dict(json.loads(connection.execute("SELECT settings FROM collection").fetchall()[0][0]))


def keep_settings(connection: Connection, settings: dict[str, Any]) -> None:
    connection.execute("UPDATE collection SET settings = ?", [json.dumps(settings)])


def revision(connection: Connection) -> int:
    return int(connection.execute("SELECT revision FROM collection").fetchall()[0][0])


def state(connection: Connection) -> State:
    columns = "revision, count, dim, has_words, (SELECT max(number) FROM documents)"
    return State(*connection.execute(f"SELECT {columns} FROM collection").fetchall()[0])


def begin_update(connection: Connection, dim: int | None, has_words: bool) -> None:
    connection.execute("BEGIN IMMEDIATE")
    if has_words and not state(connection).has_words:
        _words.build(connection)
    change = "UPDATE collection SET revision = revision + 1, dim = ?, has_words = ?"
    connection.execute(change, (dim, has_words))


def insert(connection: Connection, numbers: list[int], batch: Batch) -> None:
    """The numbers are larger than any so far."""
    rows = zip(numbers, batch.ids, batch.texts, batch.metadata, strict=True)
    connection.executemany("INSERT INTO documents VALUES (?, ?, ?, ?)", rows)
    pairs = (
        (key, number) for number, keys in zip(numbers, batch.keys, strict=True) for key in keys
    )
    connection.executemany("INSERT INTO fields VALUES (?, ?)", pairs)
    if state(connection).has_words:
        _words.add_from(connection, min(numbers))
    connection.execute("UPDATE collection SET count = count + ?", [len(numbers)])


def delete(connection: Connection, numbers: list[int]) -> None:
    now = state(connection)
    for first in range(0, len(numbers), _VARIABLES):
        rows = by_number(connection, numbers[first : first + _VARIABLES], now.revision)
        pairs = ((key, row[0]) for row in rows for key in _fields.keys(json.loads(row[3])))
        connection.executemany("DELETE FROM fields WHERE key = ? AND number = ?", pairs)
        connection.executemany("DELETE FROM documents WHERE number = ?", [row[:1] for row in rows])
        if now.has_words:
            _words.remove(connection, [(number, text) for number, _, text, _ in rows])
    connection.execute("UPDATE collection SET count = count - ?", [len(numbers)])


def by_number(connection: Connection, numbers: Sequence[int], revision: int) -> list[Row]:
    """The rows of those that have one, in order; none unless this is the current revision."""
    query = "SELECT * FROM documents WHERE (SELECT revision FROM collection) = ? AND number"
    rows = {row[0]: row for row in _among(connection, query, numbers, revision)}
    return [rows[number] for number in numbers if number in rows]


def by_id(connection: Connection, ids: Sequence[str]) -> list[Row]:
    return _among(connection, "SELECT * FROM documents WHERE id", ids)


def with_ids(connection: Connection, ids: Sequence[str]) -> Numbers:
    return _numbers(_among(connection, "SELECT group_concat(number) FROM documents WHERE id", ids))


def with_keys(connection: Connection, keys: Sequence[bytes]) -> Numbers:
    return _numbers(_among(connection, "SELECT group_concat(number) FROM fields WHERE key", keys))


def with_keys_between(connection: Connection, low: bytes, high: bytes) -> Numbers:
    query = "SELECT group_concat(number) FROM fields WHERE key >= ? AND key < ?"
    return _numbers(connection.execute(query, (low, high)).fetchall())


def all_numbers(connection: Connection) -> Numbers:
    return _numbers(connection.execute("SELECT group_concat(number) FROM documents").fetchall())


def union(parts: Sequence[Numbers]) -> Numbers:
    """In rising order, with no repeats."""
    numbers = np.sort(np.concatenate([np.empty(0, np.int64), *parts]))
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _numbers(rows: list[tuple[str | None]]) -> Numbers:
    """SQLite joins numbers, and NumPy parses them, several times as fast as Python fetches them."""
    return union([np.fromstring(text, np.int64, sep=",") for (text,) in rows if text])


def _among(connection: Connection, query: str, values: Sequence[Any], *others: Any) -> list[Any]:
    rows = []
    for first in range(0, len(values), _VARIABLES):
        some = values[first : first + _VARIABLES]
        statement = f"{query} IN (?{',?' * (len(some) - 1)})"
        rows += connection.execute(statement, (*others, *some)).fetchall()
    return rows
