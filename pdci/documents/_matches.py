"""The documents that meet a condition. Recent answers are kept, and so are those of their parts.

A document never changes under its number, and new ones have the largest numbers. So a search's
filter outlasts an update: it only has to take in the new documents that meet its condition.
"""

from sqlite3 import Connection
from typing import Any

import numpy as np

import pdci
from pdci._base import filters
from pdci.documents import _conditions, _fields, _postings, _rows, _tables
from pdci.documents._conditions import EVERYTHING, Between, Condition, Either, OneOf
from pdci.documents._fields import ALONE, LISTED, LONGEST_KEY, prefix
from pdci.documents._rows import Numbers
from pdci.documents._tables import State

_MOST_KEPT = 256  # conditions
_MOST_BYTES = 2**26  # of their numbers, which is eight conditions that each match a million
_KEY_BYTES = 100  # that Python takes for a value in a condition
_MOST_JUDGED = 500  # new documents; judging so many takes as long as looking up 50,000


class _Recent:
    """Something that is known of each of the latest conditions. The oldest is forgotten first."""

    def __init__(self) -> None:
        self._kept: dict[Condition, tuple[Any, int]] = {}  # each with its bytes
        self._bytes = 0

    def known(self, condition: Condition) -> Any:
        return self._kept.get(condition, [None])[0]

    def keep(self, condition: Condition, known: Any, numbers: int) -> None:
        keys = len(condition.keys) if isinstance(condition, OneOf) else 0
        size = 8 * numbers + _KEY_BYTES * keys
        self._bytes += size - self._kept.pop(condition, (None, 0))[1]
        while self._kept and (len(self._kept) >= _MOST_KEPT or self._bytes > _MOST_BYTES):
            self._bytes -= self._kept.pop(next(iter(self._kept)))[1]
        self._kept[condition] = known, size


class Matches:
    """It serves one revision. One thread at a time may use it, but any may call `kept_filter`."""

    def __init__(self, state: State, kept_filters: _Recent | None = None) -> None:
        self._state = state
        self._newest = -1 if state.newest is None else state.newest
        self._numbers = _Recent()
        self._listings = _Recent()
        self._filters = kept_filters or _Recent()  # each with the newest number that it has judged
        self._stand_in: Connection | None = None

    def at(self, state: State) -> "Matches":
        """Give the matches of another revision."""
        return Matches(state, self._filters if state.continues(self._state) else None)

    def lookups(self, connection: Connection) -> Connection:
        """Give the tables of fields and words. Format 1's are outdated, so those are made anew."""
        if not self._state.is_format_1:
            return connection
        self._stand_in = self._stand_in or _tables.lookups_in_memory(connection)
        return self._stand_in

    def kept_filter(self, condition: Condition) -> pdci.Filter | None:
        kept, judged = self._filters.known(condition) or (None, -1)
        return kept if judged >= self._newest else None

    def filter(self, connection: Connection, condition: Condition) -> pdci.Filter:
        """It may also have the numbers of documents that have been deleted."""
        kept: pdci.Filter | None
        kept, judged = self._filters.known(condition) or (None, -1)
        if kept is None or self._newest > judged + _MOST_JUDGED or len(kept) > 2 * self._state.size:
            kept = pdci.Filter(self.numbers(connection, condition))
        elif judged < self._newest:
            rows = next(_tables.batches(connection, after=judged))
            filters.grow(kept, _meeting(rows, condition))
        self._filters.keep(condition, (kept, max(judged, self._newest)), len(kept))
        return kept

    def in_order_of_id(self, connection: Connection, condition: Condition) -> Numbers:
        numbers: Numbers | None = self._listings.known(condition)
        if numbers is None:
            numbers = _tables.in_order_of_id(connection, self.numbers(connection, condition))
            self._listings.keep(condition, numbers, len(numbers))
        return numbers

    def numbers(self, connection: Connection, condition: Condition) -> Numbers:
        numbers: Numbers | None = self._numbers.known(condition)
        if numbers is None:
            numbers = self._look_up(connection, condition)
            self._numbers.keep(condition, numbers, len(numbers))
        return numbers

    def _look_up(self, connection: Connection, condition: Condition) -> Numbers:
        if isinstance(condition, OneOf):
            prefixes = prefix(condition.name, ALONE), prefix(condition.name, LISTED)
            keys = sorted(map(_fields.shortened, condition.keys))
            whole = [start + key for start in prefixes for key in keys]
            return _tables.union([_postings.with_keys(self.lookups(connection), whole)])
        if isinstance(condition, Between):
            return self._between(connection, condition)
        if condition == EVERYTHING:
            return _tables.all_numbers(connection)
        parts = (self.numbers(connection, part) for part in condition.parts or [EVERYTHING])
        if isinstance(condition, Either):
            return _tables.union(parts)
        numbers = next(parts)
        for other in parts:
            numbers = numbers[np.isin(numbers, other)]
        for barred in condition.barred:
            numbers = numbers[~np.isin(numbers, self.numbers(connection, barred))]
        return numbers

    def _between(self, connection: Connection, condition: Between) -> Numbers:
        name, low, high = condition
        if max(len(low), len(high)) > LONGEST_KEY:  # the table cannot order by such strings
            likely = self._between(
                connection, Between(name, low[:LONGEST_KEY], _fields.after_kind(low))
            )
            batches = _tables.all_in_batches(connection, likely.tolist(), self._state.revision)
            return _tables.union(_meeting(rows, condition) for rows in batches)

        def look_up(marker: bytes, low: bytes, high: bytes) -> Numbers:
            start = prefix(name, marker)
            return _postings.with_keys_between(self.lookups(connection), start + low, start + high)

        # In a list, one member may meet the lower bound, and another the upper.
        listed = look_up(LISTED, low, _fields.after_kind(low))
        if high != _fields.after_kind(low):
            listed = listed[np.isin(listed, look_up(LISTED, low[:1], high))]
        return _tables.union([look_up(ALONE, low, high), listed])


def _meeting(rows: list[_rows.Row], condition: Condition) -> Numbers:
    return np.array([row.number for row in _conditions.meeting(rows, condition)], np.int64)
