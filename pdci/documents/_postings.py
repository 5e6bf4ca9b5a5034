"""The tables that find documents by their fields and by their words.

A *posting* says that a document has a key. It is one integer: the document's number and, for a
word, the text's length and the word's count. A row has one key's postings for a *block* of numbers,
in rising order. New documents have the largest numbers, so their postings go at the ends.
"""

import bisect
import itertools
from array import array
from collections.abc import Iterable, Sequence
from sqlite3 import Connection, DatabaseError
from typing import Any

import numpy as np

from pdci.documents import _fields, _words
from pdci.documents._rows import Numbers, Row, among, metadata_of

NUMBER_SHIFT = 24
LENGTH_SHIFT = 8
LONGEST = 2**16 - 1
MOST_REPEATS = 2**8 - 1
# In larger blocks a search reads fewer rows, and an update of one document rewrites longer ones.
_BLOCK_BITS = 14
# A batch has many words, so they are ordered by block, which keeps its writes together.
_TABLES = """
    DROP TABLE IF EXISTS fields; DROP TABLE IF EXISTS terms; DROP TABLE IF EXISTS totals;
    CREATE TABLE fields (key BLOB, block INTEGER, postings BLOB, UNIQUE (key, block));
    CREATE TABLE terms (key TEXT, block INTEGER, postings BLOB, UNIQUE (block, key));
    CREATE TABLE totals AS SELECT 0 AS texts, 0 AS words
"""
# Each step finds the next block that has rows, since documents that are replaced leave gaps.
_TERMS = """
    terms WHERE block IN (
        WITH RECURSIVE blocks(number) AS (
            SELECT -1 UNION ALL
            SELECT (SELECT min(block) FROM terms WHERE block > number)
            FROM blocks WHERE number IS NOT NULL
        ) SELECT number FROM blocks
    ) AND key
"""
_DAMAGED = "its index of fields and words is damaged"
_Entry = tuple[Any, int, bytearray]  # a key, a block, and some postings


def create(connection: Connection, every_row: Iterable[list[Row]]) -> None:
    """Make the tables anew."""
    for statement in _TABLES.split(";"):
        connection.execute(statement)
    for rows in every_row:
        add(connection, rows)


def add(connection: Connection, rows: Sequence[Row]) -> None:
    """Add rows whose numbers rise, and are larger than any so far."""
    tables, counts = _entries(rows)
    for table, entries in tables.items():
        connection.executemany(
            f"INSERT INTO {table} VALUES (?, ?, ?) ON CONFLICT (key, block) "
            "DO UPDATE SET postings = CAST(postings || excluded.postings AS BLOB)",
            entries,
        )
    connection.execute("UPDATE totals SET texts = texts + ?, words = words + ?", counts)


def remove(connection: Connection, rows: Sequence[Row]) -> None:
    tables, counts = _entries(rows)
    for table, entries in tables.items():
        for key, block, gone in entries:
            query = f"SELECT rowid, postings FROM {table} WHERE key = ? AND block = ?"
            for row, stored in connection.execute(query, (key, block)).fetchall():
                kept = _unpacked(stored)
                for posting in reversed(_unpacked(gone)):
                    del kept[bisect.bisect_left(kept, posting) : bisect.bisect(kept, posting)]
                if kept:
                    change = f"UPDATE {table} SET postings = ? WHERE rowid = ?"
                    connection.execute(change, (bytearray(kept), row))
                else:
                    connection.execute(f"DELETE FROM {table} WHERE rowid = ?", [row])
    connection.execute("UPDATE totals SET texts = texts - ?, words = words - ?", counts)


def verify(connection: Connection, every_row: Iterable[list[Row]], tables: list[str]) -> None:
    """Check that these tables say what the rows do, and no more."""
    difference = sum(_hash(connection.execute(f"SELECT * FROM {table}")) for table in tables)
    for rows in every_row:
        entries = _entries(rows)[0]
        difference -= sum(_hash(entries[table]) for table in tables)
    if difference:
        raise DatabaseError(_DAMAGED)


def with_keys(connection: Connection, keys: Sequence[bytes]) -> Numbers:
    """Give the numbers in no order, and perhaps with repeats."""
    return _joined(among(connection, "SELECT postings FROM fields WHERE key", keys)) >> NUMBER_SHIFT


def with_keys_between(connection: Connection, low: bytes, high: bytes) -> Numbers:
    query = "SELECT CAST(group_concat(postings, '') AS BLOB) FROM fields WHERE key >= ? AND key < ?"
    return _joined(connection.execute(query, (low, high)).fetchall()) >> NUMBER_SHIFT


def places_of(connection: Connection, words: Sequence[str]) -> list[tuple[str, int, int]]:
    """List these words' rows, without reading their postings: the word, their count, the row."""
    return among(connection, f"SELECT key, length(postings) / 8, rowid FROM {_TERMS}", words)


def at(connection: Connection, places: Sequence[int]) -> Numbers:
    """Read the postings of some rows, whose places rise. A later block's row has a later place."""
    return _joined(among(connection, "SELECT postings FROM terms WHERE rowid", places))


def totals(connection: Connection) -> Any:
    """Count the texts, and their words."""
    return connection.execute("SELECT * FROM totals").fetchall()[0]


def _joined(rows: list[tuple[bytes | None]]) -> Numbers:
    try:
        return np.frombuffer(b"".join([postings or b"" for (postings,) in rows]), np.int64)
    except (TypeError, ValueError):
        raise DatabaseError(_DAMAGED) from None


def _unpacked(postings: bytes | bytearray) -> "array[int]":
    try:
        return array("q", postings)
    except (TypeError, ValueError):
        raise DatabaseError(_DAMAGED) from None


def _hash(entries: Iterable[_Entry]) -> int:
    """It is the same however a key's postings are shared among entries."""
    return sum(hash((key, block)) * sum(_unpacked(postings)) for key, block, postings in entries)


def _entries(rows: Sequence[Row]) -> tuple[dict[str, list[_Entry]], tuple[int, int]]:
    """Give the rows' entries for each table, and count their texts and words."""
    tables: dict[str, list[_Entry]] = {"fields": [], "terms": []}
    texts = total = 0
    for block, group in itertools.groupby(rows, lambda row: row.number >> _BLOCK_BITS):
        some = list(group)
        bases = np.array([row.number for row in some]) << NUMBER_SHIFT
        tables["fields"] += _by_key(list(map(_fields.keys, metadata_of(some))), bases, block)
        terms = []
        lengths = np.empty(len(some), np.int64)
        for place, row in enumerate(some):
            words, codes = _words.split(row.text or "")
            lengths[place] = len(words)
            terms.append((*words, *codes))  # a tuple, which the garbage collector soon ignores
        bases += lengths.clip(max=LONGEST) << LENGTH_SHIFT
        tables["terms"] += _by_key(terms, bases, block)
        texts += sum(row.text is not None for row in some)
        total += int(lengths.sum())
    return tables, (texts, total)


def _by_key(lists: Sequence[Sequence[Any]], bases: Numbers, block: int) -> list[_Entry]:
    """Turn each document's keys into each key's postings, with no Python step for each posting."""
    firsts: dict[Any, int] = {}  # a key is numbered by the place where it first comes
    every = itertools.chain.from_iterable(lists)
    keys = np.fromiter(map(firsts.setdefault, every, itertools.count()), np.int64)
    owners = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    pairs, repeats = np.unique(keys * len(lists) + owners, return_counts=True)
    postings = bytearray((bases[pairs % len(lists)] + repeats.clip(max=MOST_REPEATS)).tobytes())
    starts = 8 * pairs.searchsorted(np.fromiter(firsts.values(), np.int64) * len(lists))
    spans = itertools.pairwise([*starts.tolist(), len(postings)])
    return [
        (key, block, postings[first:end]) for key, (first, end) in zip(firsts, spans, strict=True)
    ]
