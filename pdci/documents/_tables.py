"""The database's format, and the statements that read and change it.

Each version of a document has a *number*, which is its vector's id in the index, and which is never
used again. Every query here fetches all its rows, as an unfinished one would hold its transaction
open after Ctrl-C.
"""

import contextlib
import json
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from sqlite3 import Connection, DatabaseError, OperationalError
from typing import Any, NamedTuple

import numpy as np

import pdci
from pdci._base.batching import sliced
from pdci.documents import _database, _postings, _rows
from pdci.documents._rows import VARIABLES, Numbers, Row, among

FORMAT = 2
_APPLICATION = int.from_bytes(b"pdci", "big")
_LEAST_MERGED = 2**20  # numbers that a union holds before it merges them
_UNLIMITED = 2**62  # format 1 made no reservations
_FORMAT_1 = (
    "CREATE TABLE collection (revision, count, dim, has_words, settings)",
    "CREATE TABLE documents (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, text, metadata)",
    f"PRAGMA application_id = {_APPLICATION}",
)
_FORMAT_2 = (
    "ALTER TABLE collection ADD COLUMN next_number",
    "ALTER TABLE collection ADD COLUMN most_vectors",
    "ALTER TABLE collection ADD COLUMN writer",
    "ALTER TABLE documents ADD COLUMN vector_sum",
    "ALTER TABLE documents ADD COLUMN checksum",
    "PRAGMA user_version = 2",
)


class State(NamedTuple):
    newest: int | None  # the largest number of a document
    revision: int  # each update adds one
    size: int
    dim: int | None  # None until there is an index
    unicode: str  # the version by which its texts were split; the column is `has_words`
    settings: str  # as JSON
    next_number: int = _UNLIMITED  # the index has no vector with this number or a larger one
    most_vectors: int = _UNLIMITED  # and no more than so many
    writer: int | None = None  # of the last update; it is drawn at random for each opening

    @property
    def is_format_1(self) -> bool:
        return self.next_number == _UNLIMITED

    @property
    def has_our_words(self) -> bool:
        """Another Python may know other letters, and so split a text into other words."""
        return self.unicode == unicodedata.unidata_version

    def continues(self, earlier: "State") -> bool:
        """Tell whether only updates lie between them, and no restore of a backup."""
        is_same_writer = self.writer is not None and self.writer == earlier.writer
        return is_same_writer and self.revision > earlier.revision

    def has_documents_of(self, other: "State") -> bool:
        return (self.revision, self.newest, self.size) == (other.revision, other.newest, other.size)


class Batch(NamedTuple):
    """It holds checked documents, a column at a time."""

    ids: list[str]
    texts: list[str | None]
    metadata: list[str]
    vectors: Any  # which the index has yet to check
    dim: int


def exist(connection: Connection, path: Path) -> bool:
    """Give False for a new database. Another program's, or a later format, is an error."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchall()[0]
    if tables and application != _APPLICATION:
        raise pdci.IndexFileError(f"cannot open {path}: it is not a collection of pdci's")
    if tables and not 1 <= version <= FORMAT:
        cause = f"it has format version {version}, and this pdci reads {FORMAT}; it needs a newer"
        raise pdci.IndexFileError(f"cannot open {path}: {cause} pdci")
    return bool(tables)


def create(connection: Connection, settings: dict[str, Any]) -> None:
    connection.execute("PRAGMA journal_mode = WAL").fetchall()
    with connection:
        for statement in ("BEGIN IMMEDIATE", *_FORMAT_1, *_FORMAT_2):
            connection.execute(statement)
        row = "INSERT INTO collection VALUES (0, 0, NULL, 0, ?, 0, 0, NULL)"
        connection.execute(row, [json.dumps(settings)])
        _make_lookups(connection)


def create_from(
    connection: Connection,
    settings: dict[str, Any],
    dim: int | None,
    batches: Iterable[list[Row]],
) -> None:
    """Fill a new database with rows that have checksums, in the order of their numbers."""
    create(connection, settings)
    connection.execute("PRAGMA journal_mode = OFF").fetchall()  # or each page is written twice
    with connection:
        begin_update(connection, dim, 0, None)
        for rows in filter(None, batches):
            insert(connection, rows)
        next_number = "(SELECT ifnull(max(number) + 1, 0) FROM documents)"
        connection.execute(
            f"UPDATE collection SET most_vectors = count, next_number = {next_number}"
        )
    connection.execute("PRAGMA journal_mode = WAL").fetchall()


def migrate(connection: Connection, index: pdci.DiskIndex | None) -> None:
    """Bring format 1 up to date, in one transaction. The index has each document's vector."""
    with connection:
        for statement in ("BEGIN IMMEDIATE", *_FORMAT_2):
            connection.execute(statement)
        numbers = [] if index is None else list(index)
        reservation = "UPDATE collection SET next_number = ?, most_vectors = ?"
        connection.execute(reservation, (max(numbers, default=-1) + 1, len(numbers)))
        with contextlib.suppress(OperationalError):  # only an SQLite with FTS5 can drop it
            connection.execute("DROP TABLE IF EXISTS words")
        _make_lookups(connection)
        if index is None:
            return
        change = "UPDATE documents SET vector_sum = ?, checksum = ? WHERE number = ?"
        for rows in batches(connection, "number, id, text, metadata"):
            whole = _rows.with_vectors(rows, index)
            connection.executemany(change, [(r.vector_sum, r.checksum, r.number) for r in whole])


def lookups_in_memory(connection: Connection) -> Connection:
    """Make the tables of fields and words elsewhere, for a reader that may not migrate."""
    memory = _database.connect_to_memory()
    _postings.create(memory, batches(connection))
    return memory


def _make_lookups(connection: Connection) -> None:
    _postings.create(connection, batches(connection, "number, id, text, metadata"))
    connection.execute("UPDATE collection SET has_words = ?", [unicodedata.unidata_version])


def settings(connection: Connection) -> dict[str, Any]:
    """Give the settings with which to create the index; under "prepare", those to prepare it."""
    return dict(json.loads(state(connection).settings))


def keep_settings(connection: Connection, settings: dict[str, Any]) -> None:
    connection.execute("UPDATE collection SET settings = ?", [json.dumps(settings)])


def revision(connection: Connection) -> int:
    return int(connection.execute("SELECT revision FROM collection").fetchall()[0][0])


def state(connection: Connection) -> State:
    query = "SELECT (SELECT max(number) FROM documents), * FROM collection"
    return State(*connection.execute(query).fetchall()[0])


def reserve(connection: Connection, count: int) -> range:
    """Commit that so many vectors are about to be added, and return their numbers."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        first = state(connection).next_number
        change = "UPDATE collection SET next_number = ?, most_vectors = most_vectors + ?"
        connection.execute(change, (first + count, count))
    return range(first, first + count)


def begin_update(connection: Connection, dim: int | None, vectors: int, writer: int | None) -> None:
    """Start an update's transaction. `vectors` is the number that the index has on disk."""
    connection.execute("BEGIN IMMEDIATE")
    if not state(connection).has_our_words:
        _make_lookups(connection)
    change = "revision = revision + 1, dim = ?, most_vectors = ?, writer = ?"
    connection.execute(f"UPDATE collection SET {change}", (dim, vectors, writer))


def insert(connection: Connection, rows: Sequence[Row]) -> None:
    """Insert rows whose numbers rise, and are larger than any so far."""
    connection.executemany("INSERT INTO documents VALUES (?, ?, ?, ?, ?, ?)", rows)
    _postings.add(connection, rows)
    connection.execute("UPDATE collection SET count = count + ?", [len(rows)])


def delete(connection: Connection, numbers: Sequence[int]) -> None:
    for rows in all_in_batches(connection, numbers, revision(connection)):
        connection.executemany("DELETE FROM documents WHERE number = ?", [row[:1] for row in rows])
        _postings.remove(connection, rows)
    connection.execute("UPDATE collection SET count = count - ?", [len(numbers)])


def by_number(connection: Connection, numbers: Sequence[int], revision: int) -> list[Row]:
    """Fetch the rows that exist, in order; or none, if this is not the current revision."""
    query = "SELECT * FROM documents WHERE (SELECT revision FROM collection) = ? AND number"
    rows = {row.number: row for row in _rows.checked(among(connection, query, numbers, revision))}
    return [rows[number] for number in numbers if number in rows]


def all_by_number(connection: Connection, numbers: Sequence[int], revision: int) -> list[Row]:
    """Fetch rows that must exist."""
    rows = by_number(connection, numbers, revision)
    if len(rows) < len(numbers):
        raise DatabaseError("a document's row is missing")
    return rows


def all_in_batches(
    connection: Connection, numbers: Sequence[int], revision: int
) -> Iterator[list[Row]]:
    return (all_by_number(connection, some, revision) for some in sliced(numbers, VARIABLES))


def page(connection: Connection, limit: int, offset: int) -> Numbers:
    """List numbers in the order of their ids."""
    query = "SELECT number FROM documents ORDER BY id LIMIT ? OFFSET ?"
    rows = connection.execute(query, (min(limit, _UNLIMITED), min(offset, _UNLIMITED))).fetchall()
    return np.array(rows, np.int64).ravel()


def ids_from(connection: Connection, first: str) -> list[str]:
    query = f"SELECT id FROM documents WHERE id >= ? ORDER BY id LIMIT {VARIABLES}"
    return [id for (id,) in connection.execute(query, [first]).fetchall()]


def in_order_of_id(connection: Connection, numbers: Numbers) -> Numbers:
    rows = among(connection, "SELECT id, number FROM documents WHERE number", numbers.tolist())
    return np.array([number for _, number in sorted(rows)], np.int64)


def by_id(connection: Connection, ids: Sequence[str]) -> list[Row]:
    return _rows.checked(among(connection, "SELECT * FROM documents WHERE id", ids))


def batches(connection: Connection, columns: str = "*", after: int = -1) -> Iterator[list[Row]]:
    """Fetch every row, in the order of their numbers."""
    query = f"SELECT {columns} FROM documents WHERE number > ? ORDER BY number LIMIT {VARIABLES}"
    while True:
        rows = _rows.checked(connection.execute(query, [after]).fetchall())
        if not rows:
            return
        yield rows
        after = rows[-1].number


def verify(connection: Connection) -> None:
    """Check SQLite's own structures."""
    (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchall()[0]
    if verdict != "ok":
        raise DatabaseError(verdict)


def sound_rows(connection: Connection, numbers: Sequence[int]) -> Iterator[list[Row]]:
    """Fetch what is sound of a damaged database. Each row is asked for alone, as any may fail."""
    for some in sliced(numbers, VARIABLES):
        rows = []
        for number in some:
            with contextlib.suppress(DatabaseError):
                rows += _rows.checked(
                    among(connection, "SELECT * FROM documents WHERE number", [number])
                )
        yield rows


def readable_ids(connection: Connection) -> dict[int, str]:
    """Read a damaged database's ids from its rows, and then from their second copy in its index."""
    ids = {}
    for order in ("number", "number DESC", "id", "id DESC"):  # a scan ends at a damaged page
        with contextlib.suppress(DatabaseError):
            query = f"SELECT number, CAST(id AS BLOB) FROM documents ORDER BY {order}"
            for number, id in connection.execute(query):
                ids[number] = (id or b"").decode(errors="replace")
    return ids


def with_ids(connection: Connection, ids: Sequence[str]) -> Numbers:
    return _numbers(among(connection, "SELECT group_concat(number) FROM documents WHERE id", ids))


def existing(connection: Connection, numbers: Sequence[int]) -> set[int]:
    rows = among(connection, "SELECT number FROM documents WHERE number", numbers)
    return {number for (number,) in rows}


def all_numbers(connection: Connection) -> Numbers:
    return _numbers(connection.execute("SELECT group_concat(number) FROM documents").fetchall())


def union(parts: Iterable[Numbers]) -> Numbers:
    """Merge them in rising order, with no repeats. Only a few large parts are held at once."""
    held = [np.empty(0, np.int64)]
    size = 0
    for part in parts:
        held.append(part)
        size += len(part)
        if size > len(held[0]) + _LEAST_MERGED:
            held = [_merged(held)]
            size = 0
    return _merged(held)


def _merged(parts: list[Numbers]) -> Numbers:
    numbers = np.sort(np.concatenate(parts))
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _numbers(rows: list[tuple[str | None]]) -> Numbers:
    """SQLite joins numbers, and NumPy parses them, several times as fast as Python fetches them."""
    return union([np.fromstring(text, np.int64, sep=",") for (text,) in rows if text])
