"""Queries, and the calls that choose their settings."""

import abc
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdci._base import checks
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import EVERYWHERE, FilterLike, Where
from pdci._base.types import Array, Floats, Ids, IdsLike
from pdci._interface.filtering import Filtering
from pdci._recall import budgets
from pdci._recall.trial import Search

_SHORT_BATCH = 4  # queries; others can wait for so few
_VALUES_AT_ONCE = 2**21  # of stored points that are queries, and of their neighbours


class Queries(Filtering):
    def query(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        recall: float | None = None,
        k0: int | None = None,
        k1: int | None = None,
        allow: FilterLike | None = None,
        exclude: FilterLike | None = None,
        workers: int = 1,
    ) -> tuple[Floats, Array]:
        """Find the k nearest points to one query of shape (dim,), or to each of a batch (n, dim).

        With `k0` or `k1` this is the paper's Algorithm 2; the one left out is unlimited.
        Otherwise it is pdci's extension of the paper's lower bound: exact by default, and
        approximate with `recall`.

        Args:
            queries: Taken by value, never rounded to the storage type.
            k: The number of neighbours.
            recall: A target for the mean recall. The first such query calibrates the index,
                unless `prepare` has.
            k0: The number of candidates to retrieve from each composite index.
            k1: Each composite index makes at most k1 - 1 visits, as in the paper's listing.
            allow: Only these ids may be returned. Ids that are not in the index are ignored.
                It may be a filter from `filter`, or a list with ids or a filter for each query.
            exclude: These ids may not be returned. It takes the same forms.
            workers: The number of threads that share a batch; -1 for one a CPU.

        Returns:
            (distances, ids), of shape (k,) or (n, k), sorted by (distance, id). Missing
            neighbours have distance inf and id -1. Text ids come in an object array, tie in
            the order of addition, and are None where missing.
        """
        rows, single = self._query_rows(queries, "queries")
        k = checks.neighbour_count(k, len(rows))
        stop = checks.stop(k0, k1, recall, self._metric)
        wheres = self._wheres(allow, exclude, len(rows))
        workers = checks.worker_count(workers)
        with self._reading_for(rows):
            distances, ids = self._nearest(rows, k, stop, wheres, workers)
            ids = self._as_given(ids)
        return (distances[0], ids[0]) if single else (distances, ids)

    def neighbors(
        self,
        ids: IdsLike | None = None,
        k: int = 10,
        *,
        recall: float | None = None,
        allow: FilterLike | None = None,
        exclude: FilterLike | None = None,
        workers: int = 1,
    ) -> tuple[Floats, Array]:
        """Find the k nearest other points to stored ones. Not in the paper.

        A point is left out of its own answer, and its copies are not. The options and the result
        are those of `query`. Without `ids` it is the whole graph, in the order of `list(index)`.
        """
        given, single = (None, False) if ids is None else checks.any_ids(ids, "ids")
        stop, workers = checks.stop(None, None, recall, self._metric), checks.worker_count(workers)
        with self._reading if single else self._long_reading:
            own = np.sort(self._ids()) if given is None else self._present(given)
            k = checks.neighbour_count(k, len(own))
            wheres = self._wheres(allow, exclude, len(own))
            whole = None
            if given is None and stop.recall is not None and wheres is EVERYWHERE:
                whole = self._whole_graph(own, k, stop.recall, workers)
            distances, found = whole or self._searched_for(own, k, stop, wheres, workers)
            found = self._as_given(found)
        return (distances[0], found[0]) if single else (distances, found)

    def query_radius(
        self,
        queries: ArrayLike,
        radius: ArrayLike,
        *,
        allow: FilterLike | None = None,
        exclude: FilterLike | None = None,
        workers: int = 1,
    ) -> tuple[Floats, Array] | tuple[list[Floats], list[Array]]:
        """Find every point whose distance is at most `radius`. Exact; not in the paper.

        `radius` is one number, or one for each query. The other options are those of `query`.

        Returns:
            (distances, ids), sorted by (distance, id): two arrays for one query, and two lists
            of arrays for a batch.
        """
        rows, single = self._query_rows(queries, "queries")
        radii = checks.radii(radius, self._metric, len(rows))
        wheres = self._wheres(allow, exclude, len(rows))
        workers = checks.worker_count(workers)
        with self._reading_for(rows):
            distances, ids = self._within(rows, radii, wheres, workers)
            ids = list(map(self._as_given, ids))
        return (distances[0], ids[0]) if single else (distances, ids)

    def candidates(
        self,
        query: ArrayLike,
        k0: int | None = None,
        k1: int | None = None,
        *,
        allow: FilterLike | None = None,
        exclude: FilterLike | None = None,
    ) -> list[Array]:
        """The ids that Algorithm 2 retrieves: L arrays, each in the order of retrieval."""
        row = self._one_query(query)
        stop = checks.budget(k0, k1, self._metric)
        (where,) = self._wheres(allow, exclude, 1)
        with self._reading:
            return list(map(self._as_given, self._retrieved(row, stop, where)))

    def explain(
        self,
        query: ArrayLike,
        k: int = 10,
        *,
        recall: float | None = None,
        k0: int | None = None,
        k1: int | None = None,
        allow: FilterLike | None = None,
        exclude: FilterLike | None = None,
        workers: int = 1,
    ) -> Explanation:
        """Run one query, with the options of `query`, and report its route and its work."""
        row = self._one_query(query)
        k = checks.neighbour_count(k, 1)
        stop = checks.stop(k0, k1, recall, self._metric)
        (where,) = self._wheres(allow, exclude, 1)
        checks.worker_count(workers)
        with self._reading:
            return self._explained(row, k, stop, where)

    def calibrate(self, queries: ArrayLike, k: int = 10) -> None:
        """Make recall targets follow `queries`, not the stored points.

        Use it when queries differ in kind from the points, or the index is prepared. The index
        calibrates on them now, saves a copy, and calibrates again when the data changes. A call
        replaces the set for its k, and a query uses the set with the nearest k. A target of 0.99
        needs about 1,000 queries; one that the sample cannot certify is met by an exact search.
        """
        rows, _ = self._query_rows(queries, "queries")
        k = checks.neighbour_count(k, 1)
        if not len(rows):
            raise ValueError("queries is empty; calibration needs some")
        with self._writing:
            self._calibrate_on(rows, k)

    def prepare(self, workers: int = 1) -> None:
        """Do now all that makes recall-target queries fastest. Neither part is the paper's.

        It calibrates, and builds links between neighbouring points where a sample shows that they
        beat the ladder. From then on updates keep both current, and they are saved; `clear` undoes
        it. Exact results, and those of `k0` and `k1`, do not change. If it fails or is
        interrupted, the index is as it was.

        Args:
            workers: The number of threads; -1 for one a CPU. The result does not depend on it.
        """
        workers = checks.worker_count(workers)
        with self._writing:
            self._prepare(workers)

    def tune(self, k: int, recall: float) -> tuple[int, int]:
        """The (k0, k1) with which the paper's query reaches a mean recall.

        It is found by cross-validation: stored points stand in for queries, each left out of its
        own answer, and there is a margin for sampling error. A target that the sample cannot
        certify gets the budget that retrieves every point. Tune again as the index grows.
        """
        k, target = checks.neighbour_count(k, 1), checks.recall_target(recall)
        checks.budget(None, None, self._metric)

        def search_until(stop: Stop) -> Search:
            return lambda queries, k: self._nearest(queries, k, stop, EVERYWHERE, 1)

        with self._long_reading:
            if not self._count():
                raise ValueError("the index is empty; tune needs points to try budgets on")
            return budgets.budget_for(
                target,
                k,
                self.m,
                self._metric == "cosine",
                self._ids(),
                self._vectors,
                search_until,
            )

    def _reading_for(self, rows: Array) -> AbstractContextManager[Any]:
        return self._reading if len(rows) <= _SHORT_BATCH else self._long_reading

    def _query_rows(self, queries: ArrayLike, name: str) -> tuple[Array, bool]:
        rows, single = checks.vectors(queries, name, self._dim, self._metric)
        return self._in_order(rows, checks.column_names(queries)), single

    def _whole_graph(
        self, ids: Ids, k: int, recall: float, workers: int
    ) -> tuple[Floats, Ids] | None:
        """By a route that needs no search for each point, if there is one."""
        return None

    def _searched_for(
        self, own: Ids, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]:
        distances, found = np.empty((len(own), k)), np.empty((len(own), k), np.int64)
        order, step = self._quickest_order(own), _VALUES_AT_ONCE * workers // (self._dim + k) + 1
        for first in range(0, len(own), step):
            rows = order[first : first + step]
            theirs = wheres if len(wheres) == 1 else [wheres[row] for row in rows]
            answer = self._with_themselves(self._vectors(own[rows]), k, stop, theirs, workers)
            distances[rows], found[rows] = _without(own[rows], *answer)
        return distances, found

    def _quickest_order(self, ids: Ids) -> Array:
        """In which to search for these points' neighbours."""
        return np.arange(len(ids))

    def _with_themselves(
        self, points: Array, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]:
        """The k + 1 nearest to stored points. Each finds itself, so all loss falls on the k."""
        if stop.recall is not None:
            stop = Stop(recall=1 - (1 - stop.recall) * k / (k + 1))
        return self._nearest(points, k + 1, stop, wheres, workers)

    def _one_query(self, query: ArrayLike) -> Array:
        rows, _ = self._query_rows(query, "query")
        if len(rows) != 1:
            raise ValueError(f"query must be one vector of shape ({self._dim},), not {rows.shape}")
        return rows

    @abc.abstractmethod
    def _calibrate_on(self, queries: Array, k: int) -> None: ...

    @abc.abstractmethod
    def _prepare(self, workers: int) -> None: ...

    @abc.abstractmethod
    def _nearest(
        self, queries: Array, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]: ...

    @abc.abstractmethod
    def _within(
        self, queries: Array, radii: list[float], wheres: list[Where], workers: int
    ) -> tuple[list[Floats], list[Ids]]: ...

    @abc.abstractmethod
    def _retrieved(self, query: Array, stop: Stop, where: Where) -> list[Ids]: ...

    @abc.abstractmethod
    def _explained(self, query: Array, k: int, stop: Stop, where: Where) -> Explanation: ...


def _without(own: Ids, distances: Floats, ids: Ids) -> tuple[Floats, Ids]:
    """Each row less its own point; or less its last, if copies or a filter kept that out."""
    is_dropped = ids == own[:, None]
    is_dropped[~is_dropped.any(axis=1), -1] = True
    return distances[~is_dropped].reshape(len(own), -1), ids[~is_dropped].reshape(len(own), -1)
