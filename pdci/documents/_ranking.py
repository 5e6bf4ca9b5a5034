"""Nearest documents, and their fusion with the best matches of keywords."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np

import pdci
from pdci.documents import _arguments, _bm25, _tables
from pdci.documents._conditions import Condition
from pdci.documents._rows import Row, metadata_of
from pdci.documents._store import Store, View

_FUSION_OFFSET = 60  # the usual constant of reciprocal rank fusion
_FUSION_DEPTH = 100  # of each ranking; a rank beyond it would add under 0.4 of the first's score
_WIDENING = 4  # of a search that met orphans
_Ranking = dict[int, float]  # distances or scores by number, best first


class Hit(NamedTuple):
    """A document that a search found."""

    id: str
    text: str | None
    metadata: dict[str, Any]
    distance: float | None
    """From the query's vector, or None if the search had none."""
    score: float
    """Higher is better: minus the distance, the BM25 score, or the sum of reciprocal ranks."""


class Search(NamedTuple):
    """Each query has a vector, keywords, or both."""

    store: Store
    queries: int  # how many
    vectors: Any
    keywords: list[str] | None
    k: int
    condition: Condition | None
    recall: float | None

    def hits(self) -> list[list[Hit]]:
        return self._if_unchanged() or self.store.read(self._read)

    def _if_unchanged(self) -> list[list[Hit]] | None:
        """Search by vectors in the usual case: nothing has been committed since the last read.

        The index is asked outside the store's lock, so that threads search at once.
        """
        view = self.store.view
        allow = None if self.condition is None else view.matches.kept_filter(self.condition)
        lacks_filter = allow is None and self.condition is not None
        if view.index is None or lacks_filter or self.keywords is not None:
            return None
        try:
            rankings = self._query(view.index, min(self.k, view.state.size), allow)
        except pdci.IndexFileError:
            return None
        hits = []
        for distances in rankings:
            rows = self.store.rows_if_current(view, list(distances))
            if not rows or len(rows) < len(distances):
                return None
            hits.append(_hits(rows, distances, {}))
        return hits

    def _read(self, connection: Connection, view: View) -> list[list[Hit]]:
        if view.index is None:
            return [[] for _ in range(self.queries)]
        allow = None if self.condition is None else view.matches.filter(connection, self.condition)

        def hits(distances: _Ranking, scores: _Ranking) -> list[Hit]:
            numbers = list(scores or distances)
            rows = _tables.all_by_number(connection, numbers, view.state.revision)
            return _hits(rows, distances, scores)

        def best(keywords: str, k: int) -> _Ranking:
            lookups = view.matches.lookups(connection)
            return _bm25.best(lookups, keywords, k, allow, is_alone=self.vectors is None)

        if self.keywords is None:
            return [hits(nearest, {}) for nearest in self._nearest(connection, view, self.k, allow)]
        if self.vectors is None:
            return [hits({}, best(keywords, self.k)) for keywords in self.keywords]
        depth = max(self.k, _FUSION_DEPTH)
        pairs = zip(self._nearest(connection, view, depth, allow), self.keywords, strict=True)
        fused = [_fused(nearest, best(keywords, depth), self.k) for nearest, keywords in pairs]
        chosen = [list(scores) for scores in fused]
        most = max(map(len, chosen), default=0)
        return list(map(hits, self._replace(recall=None)._query(view.index, most, chosen), fused))

    def _nearest(
        self, connection: Connection, view: View, k: int, allow: pdci.Filter | None
    ) -> list[_Ranking]:
        """Give each query's k nearest, and pass over orphans."""
        index = view.index
        assert index is not None
        asked = k = min(k, view.state.size)
        while True:
            found = self._query(index, asked, allow)
            numbers = set().union(*found)
            rowless = numbers - _tables.existing(connection, list(numbers))
            if len(index) == view.state.size:  # so none that it still has is an orphan
                stored = [number for number in rowless if number in index]
                _tables.all_by_number(connection, stored, view.state.revision)
            if rowless:
                self.store.note_orphans()
            if asked >= k + len(rowless):
                return [_first(k, each.items(), but=rowless) for each in found]
            asked = k + _WIDENING * len(rowless)

    def _query(self, index: pdci.DiskIndex, k: int, allow: Any) -> list[_Ranking]:
        """Even for a k of 0, the index checks the vectors and the recall."""
        try:
            distances, numbers = index.query(self.vectors, k or 1, recall=self.recall, allow=allow)
        except (TypeError, ValueError) as error:
            raise _arguments.about("vector", error) from None
        rows = zip(np.atleast_2d(numbers).tolist(), np.atleast_2d(distances).tolist(), strict=True)
        return [_first(k, zip(*row, strict=True), but={-1}) for row in rows]


def _first(k: int, pairs: Iterable[tuple[int, float]], *, but: set[int]) -> _Ranking:
    return dict([pair for pair in pairs if pair[0] not in but][:k])


def _fused(nearest: _Ranking, best: _Ranking, k: int) -> _Ranking:
    scores: _Ranking = {}
    for ranking in (nearest, best):
        for rank, number in enumerate(ranking, 1):
            scores[number] = scores.get(number, 0) + 1 / (_FUSION_OFFSET + rank)
    return dict(sorted(scores.items(), key=lambda pair: -pair[1])[:k])


def _hits(rows: list[Row], distances: _Ranking, scores: _Ranking) -> list[Hit]:
    scores = scores or {number: -distance for number, distance in distances.items()}
    return [
        Hit(row.id, row.text, metadata, distances.get(row.number), scores[row.number])
        for row, metadata in zip(rows, metadata_of(rows), strict=True)
    ]
