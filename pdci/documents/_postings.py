"""The full-text index, and ranking by BM25.

A *posting* says that a document has a word. It is one integer: the document's number, its length in
words, and the word's count. A row of the table has one word's postings for a *block* of numbers, in
rising order. New documents have the largest numbers, so adding them changes only the last rows.
"""

import itertools
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from sqlite3 import Connection, DatabaseError
from typing import Any

import numpy as np

from pdci.documents import _words
from pdci.documents._rows import Numbers, Row, among

TABLES = (
    "CREATE TABLE postings (block INTEGER, word TEXT, entries BLOB, UNIQUE (block, word))",
    "CREATE TABLE totals AS SELECT 0 AS texts, 0 AS words",
)
# In larger blocks a search reads fewer rows, and an update of one document rewrites longer ones.
_BLOCK_BITS = 14
_NUMBER_SHIFT = 24
_LENGTH_SHIFT = 8
_LONGEST = 2**16 - 1
_MOST_REPEATS = 2**8 - 1
_SATURATION, _LENGTH_WEIGHT = 1.2, 0.75  # BM25's usual k1 and b
_LEAST_WEIGHT = 1e-6  # of a word that half of the texts have, or more
_COMMON_SHARE = 0.1  # of the texts; among WordNet's, only seven words are in more
_PART_WEIGHT = 1e-3  # so that a code outweighs its parts, even in a text 30 times the usual length
_RESCORED = 100  # more than k; common words seldom lift a document further
# Each step finds the next block that has rows, since documents that are replaced leave gaps.
_IN_EACH_BLOCK = """
    FROM postings WHERE block IN (
        WITH RECURSIVE blocks(number) AS (
            SELECT -1 UNION ALL
            SELECT (SELECT min(block) FROM postings WHERE block > number)
            FROM blocks WHERE number IS NOT NULL
        ) SELECT number FROM blocks
    ) AND word
"""
_Lists = dict[tuple[int, str], bytes]  # by block and word


def add(connection: Connection, rows: Sequence[Row]) -> None:
    """Add rows whose numbers rise, and are larger than any so far."""
    lists, *totals = _lists(rows)
    connection.executemany(
        "INSERT INTO postings VALUES (?, ?, ?) ON CONFLICT (block, word) "
        "DO UPDATE SET entries = CAST(entries || excluded.entries AS BLOB)",
        ((*key, entries) for key, entries in lists.items()),
    )
    connection.execute("UPDATE totals SET texts = texts + ?, words = words + ?", totals)


def remove(connection: Connection, rows: Sequence[Row]) -> None:
    lists, *totals = _lists(rows)
    for key, entries in lists.items():
        query = "SELECT rowid, entries FROM postings WHERE block = ? AND word = ?"
        for row, stored in connection.execute(query, key).fetchall():
            gone = set(array("q", entries))
            kept = array("q", itertools.filterfalse(gone.__contains__, _checked(stored)))
            if kept:
                connection.execute("UPDATE postings SET entries = ? WHERE rowid = ?", (kept, row))
            else:
                connection.execute("DELETE FROM postings WHERE rowid = ?", [row])
    connection.execute("UPDATE totals SET texts = texts - ?, words = words - ?", totals)


def verify(connection: Connection, batches: Iterable[list[Row]]) -> None:
    """Check that the index has each word of these batches, and no other."""
    stored = connection.execute("SELECT * FROM postings")
    difference = sum(_hash((block, word), entries) for block, word, entries in stored)
    for rows in batches:
        difference -= sum(itertools.starmap(_hash, _lists(rows)[0].items()))
    if difference:
        raise DatabaseError("its index of words is damaged")


def best(
    connection: Connection, keywords: str, k: int, allowed: Numbers | None, *, is_alone: bool
) -> dict[int, float]:
    """Give the BM25 scores of the k best documents, best first.

    A common word adds to the scores of the documents that other words find. It finds documents
    only if no other word does, and the search has no vector.
    """
    words, codes = _words.split(keywords, is_query=True)
    texts, total = connection.execute("SELECT * FROM totals").fetchall()[0]
    query = f"SELECT word, length(entries) / 8 {_IN_EACH_BLOCK}"
    holders: Counter[str] = Counter()
    for word, count in among(connection, query, sorted({*words, *codes})):
        holders[word] += count
    weights = {word: _weight(count, texts) for word, count in holders.items()}
    parts = Counter(part for code in codes.keys() & holders for part in codes[code])
    for part in parts.keys() & holders:
        if parts[part] >= words.count(part):  # it is not also asked for by itself
            weights[part] *= _PART_WEIGHT

    def gains(word: str, entries: Numbers) -> Any:
        repeats = entries & _MOST_REPEATS
        lengths = entries >> _LENGTH_SHIFT & _LONGEST
        damping = _SATURATION * (1 - _LENGTH_WEIGHT + lengths * (_LENGTH_WEIGHT * texts / total))
        return weights[word] * (_SATURATION + 1) * repeats / (repeats + damping)

    def found_by(some: list[str]) -> tuple[Numbers, np.ndarray]:
        lists = [_read(connection, word) for word in some]
        every = np.concatenate([np.empty(0, np.int64), *lists]) >> _NUMBER_SHIFT
        numbers, places = np.unique(every, return_inverse=True)
        scores = np.bincount(places, np.concatenate([[], *map(gains, some, lists)]))
        kept = slice(None) if allowed is None else np.isin(numbers, allowed)
        return _highest(numbers[kept], scores[kept], k + _RESCORED)

    # The root keeps chance from making a word common among a few texts.
    most = _COMMON_SHARE * texts + math.sqrt(texts)
    common = [word for word in holders if holders[word] > most]
    numbers, scores = found_by([word for word in holders if holders[word] <= most])
    if is_alone and not len(numbers):
        numbers, scores = found_by(common)
    else:
        for word in (word for word in common if weights[word] > _LEAST_WEIGHT):
            entries = _read(connection, word)
            entries = entries.take(entries.searchsorted(numbers << _NUMBER_SHIFT), mode="clip")
            scores += gains(word, entries) * (entries >> _NUMBER_SHIFT == numbers)
    numbers, scores = _highest(numbers, scores, k)
    return dict(zip(numbers.tolist(), scores.tolist(), strict=True))


def _weight(holders: int, texts: int) -> float:
    return max(math.log((texts - holders + 0.5) / (holders + 0.5)), _LEAST_WEIGHT)


def _highest(numbers: Numbers, scores: np.ndarray, k: int) -> tuple[Numbers, np.ndarray]:
    """Of equal scores, the earlier document's comes first."""
    if k < len(scores):
        places = np.flatnonzero(scores >= np.partition(scores, -k)[-k])
        numbers = numbers[places]
        scores = scores[places]
    order = np.lexsort((numbers, -scores))[:k]
    return numbers[order], scores[order]


def _read(connection: Connection, word: str) -> Numbers:
    rows = connection.execute(f"SELECT entries {_IN_EACH_BLOCK} = ? ORDER BY block", [word])
    return np.concatenate([_checked(entries) for (entries,) in rows.fetchall()])


def _checked(entries: bytes) -> memoryview:
    try:
        return memoryview(entries).cast("q")
    except TypeError:
        raise DatabaseError("its index of words is damaged") from None


def _hash(key: tuple[int, str], entries: bytes) -> int:
    """It is the same however the postings are shared among calls."""
    return hash(key) * sum(_checked(entries))


def _lists(rows: Sequence[Row]) -> tuple[_Lists, int, int]:
    """Give the rows' postings, and count their texts and words."""
    lists: _Lists = {}
    texts = total = 0
    for block, some in itertools.groupby(rows, lambda row: row.number >> _BLOCK_BITS):
        by_word: dict[str, list[int]] = defaultdict(list)
        for row in some:
            if row.text is None:
                continue
            words, codes = _words.split(row.text)
            texts += 1
            total += len(words)
            base = row.number << _NUMBER_SHIFT | min(len(words), _LONGEST) << _LENGTH_SHIFT
            for word in itertools.chain(words, codes):
                entries = by_word[word]
                if not entries or entries[-1] < base:
                    entries.append(base + 1)
                elif entries[-1] < base + _MOST_REPEATS:
                    entries[-1] += 1
        lists |= {(block, word): array("q", by_word[word]).tobytes() for word in sorted(by_word)}
    return lists, texts, total
