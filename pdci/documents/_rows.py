"""A document's row in the database, and the checksums that guard it."""

import json
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import pdci
from pdci._base.batching import sliced

_UNCHECKED = -1  # the checksum of a row of format 1, which has none
_VECTORS_AT_ONCE = 256  # at most 6 MB of embeddings in float64
VARIABLES = 998  # in one list; SQLite before 3.32 allows a statement one more

Numbers = NDArray[np.int64]


class Row(NamedTuple):
    number: int
    id: str
    text: str | None
    metadata: str  # as JSON
    vector_sum: int | None = None  # ties the row to its vector in the index
    checksum: int = _UNCHECKED

    def with_checksums(self, vector_sum: int) -> "Row":
        return Row(*self[:4], vector_sum, self._checksum(vector_sum))

    def is_sound(self) -> bool:
        if self.checksum != _UNCHECKED:
            return self.checksum == self._checksum(self.vector_sum)
        try:
            return isinstance(json.loads(self.metadata), dict)
        except (ValueError, TypeError):
            return False

    def _checksum(self, vector_sum: int | None) -> int:
        joined = f"{self.number}\0{self.id}\0{self.text}\0{self.metadata}\0{vector_sum}"
        return zlib.crc32(joined.encode())


def among(
    connection: sqlite3.Connection, query: str, values: Sequence[Any], *others: Any
) -> list[Any]:
    """Finish a query with "IN" and these values, and fetch its rows."""
    rows = []
    for some in sliced(values, VARIABLES):
        statement = f"{query} IN (?{',?' * (len(some) - 1)})"
        rows += connection.execute(statement, (*others, *some)).fetchall()
    return rows


def checked(fetched: list[Any]) -> list[Row]:
    rows = [Row(*values) for values in fetched]
    for row in rows:
        if not row.is_sound():
            raise sqlite3.DatabaseError(f"the row of document {row.id!r} is damaged")
    return rows


def with_vectors(rows: Sequence[Row], index: pdci.DiskIndex) -> list[Row]:
    """Keep the rows whose vectors the index has. Rows that had no checksums are given them."""
    kept = []
    for some in sliced(rows, _VECTORS_AT_ONCE):
        try:
            vectors = index[[row.number for row in some]]
        except KeyError:  # asking after each row takes as long as all the rest
            some = [row for row in some if row.number in index]
            vectors = index[[row.number for row in some]]
        vectors = vectors.astype("<f8")  # so that a sum stays the same when the index widens
        for row, vector in zip(some, vectors, strict=True):
            vector_sum = zlib.crc32(vector)
            if row.vector_sum in (None, vector_sum):
                kept.append(row.with_checksums(vector_sum))
    return kept


def metadata_of(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """One call of `json` takes a third of the time of ten."""
    return list(json.loads(f"[{','.join([row.metadata for row in rows])}]"))
