"""The public methods that the twins have in common: each checks its arguments and calls down.

There is no search code here. A twin supplies the abstract methods at the end of the class.
"""

import abc
import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pdci import _checks, _cross_validation, _directions
from pdci._checks import Stop
from pdci._sampled_recall import Search
from pdci._types import Array, Floats, Ids, IdsLike, StorageType


@dataclasses.dataclass(frozen=True, kw_only=True)
class Explanation:
    """The route that one query took, and the work that it did.

    Only `algorithm` and `candidates` follow from the query's definition. The other fields are
    diagnostics, and their values may change from release to release.

    Attributes:
        algorithm: "paper" for Algorithm 2 (a query with `k0` or `k1`); "exact" or "recall" for
            pdci's extensions. A recall target that was met by an exact search says "exact".
        route: "walk" or "scan", the two ways to Algorithm 2's candidates; "ladder", the search
            by projection bounds; or "full scan", a true distance for every allowed point.
        candidates: The size of the union of Algorithm 2's candidates; 0 for other algorithms.
        visits: The entries of simple indices that a walk visited.
        leaves: The leaves of the ladder that were opened.
        rungs: The points seen at each rung of the ladder; empty if it was not used.
        rows_read: The true distances that were computed.
    """

    algorithm: str
    route: str
    candidates: int = 0
    visits: int = 0
    leaves: int = 0
    rungs: tuple[int, ...] = ()
    rows_read: int = 0


class Interface(abc.ABC):
    """Settings, updates, queries and container methods."""

    _reading: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
    _writing: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()

    def __init__(
        self,
        dim: int,
        *,
        m: int = 15,
        L: int = 3,
        metric: str = "euclidean",
        dtype: DTypeLike | None = None,
        seed: int | None = 0,
        directions: ArrayLike | None = None,
    ) -> None:
        self._dim = _checks.whole_number(dim, "dim", most=_checks.MAX_DIM)
        self._metric = _checks.metric(metric)
        self._fixed_dtype = _checks.storage_type(dtype)
        self._seed = _checks.seed(seed)
        if directions is None:
            self._directions = _directions.draw(self._dim, m, L, self._seed)
        else:
            self._directions = _directions.adopt(directions, self._dim)
        self._start_empty()

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self._dim

    @property
    def m(self) -> int:
        """The number of simple indices in a composite index."""
        return int(self._directions.shape[1])

    @property
    def L(self) -> int:
        """The number of composite indices."""
        return int(self._directions.shape[0])

    @property
    def metric(self) -> str:
        """One of "euclidean", "cosine" and "inner_product"."""
        return self._metric

    @property
    def dtype(self) -> StorageType | None:
        """The storage type; None while it waits for the first points to decide it."""
        with self._reading:
            return self._stored_dtype()

    @property
    def directions(self) -> Floats:
        """The simple indices' unit directions: read-only, of shape (L, m, dim)."""
        return np.broadcast_to(self._directions, self._directions.shape)

    def add(self, points: ArrayLike, ids: IdsLike | None = None, *, replace: bool = False) -> Ids:
        """Copy one point of shape (dim,), or a batch of shape (n, dim), into the index.

        Args:
            points: Finite real numbers, at most 1e150 in magnitude.
            ids: One integer from 0 to 2**63 - 1 a point. By default they count up from one past
                the largest id ever used.
            replace: Overwrite the points whose ids are in the index, and insert the others.

        Returns:
            The points' ids, as a 1-D array.

        Raises:
            ValueError, TypeError: For bad input or a duplicate id. Nothing is added.
        """
        rows, _ = _checks.vectors(points, "points", self._dim, self._metric)
        self._check_room(len(rows))
        replace = _checks.replace_flag(replace, has_ids=ids is not None)
        if ids is not None:
            new_ids, _ = _checks.id_array(ids, "ids")
            if len(new_ids) != len(rows):
                raise ValueError(f"ids: {len(new_ids)} ids were given for {len(rows)} points")
            _checks.distinct(new_ids)
        with self._writing:
            if ids is None:
                new_ids = _checks.automatic_ids(self._next_id(), len(rows))
            elif not replace:
                _checks.refuse_ids(new_ids, self._has(new_ids), must_be_present=False)
            if len(rows):
                self._check_room(self._count() + len(rows))
                fixed = self._fixed_dtype is not None
                dtype = _checks.storage_for(rows, self._stored_dtype(), fixed, self._metric)
                self._put(rows, new_ids, dtype)
        return new_ids

    def remove(self, ids: IdsLike) -> None:
        """Remove the points with these ids. An unknown id is a KeyError, and nothing is removed."""
        old_ids, _ = _checks.id_array(ids, "ids")
        _checks.distinct(old_ids)
        with self._writing:
            _checks.refuse_ids(old_ids, self._has(old_ids), must_be_present=True)
            if len(old_ids):
                self._discard(old_ids)

    def clear(self) -> None:
        """Leave the index as if newly made, with the same settings and directions."""
        with self._writing:
            self._start_empty()

    def query(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        recall: float | None = None,
        k0: int | None = None,
        k1: int | None = None,
        allow: IdsLike | None = None,
        workers: int = 1,
    ) -> tuple[Floats, Ids]:
        """Find the k nearest points to one query of shape (dim,), or to each of a batch (n, dim).

        With `k0` or `k1` this is the paper's Algorithm 2; the one left out is unlimited.
        Otherwise it is pdci's extension of the paper's lower bound: exact by default, and
        approximate with `recall`.

        Args:
            queries: Taken by value, never rounded to the storage type.
            k: The number of neighbours.
            recall: A target for the mean recall over queries like those calibrated on: the
                stored points, unless `calibrate` gave others. The first such query for a k
                calibrates the index.
            k0: The number of candidates to retrieve from each composite index.
            k1: Each composite index makes at most k1 - 1 visits, as in the paper's listing.
            allow: Only these ids may be returned. Ids that are not in the index are ignored.
            workers: The number of threads that share a batch; -1 for one a CPU.

        Returns:
            (distances, ids), of shape (k,) or (n, k), sorted by (distance, id). Missing
            neighbours have distance inf and id -1.
        """
        rows, single = _checks.vectors(queries, "queries", self._dim, self._metric)
        k = _checks.neighbour_count(k, len(rows))
        stop = _checks.stop(k0, k1, recall, self._metric)
        allowed = _allowed(allow)
        workers = _checks.worker_count(workers)
        with self._reading:
            distances, ids = self._nearest(rows, k, stop, allowed, workers)
        return (distances[0], ids[0]) if single else (distances, ids)

    def query_radius(
        self, queries: ArrayLike, radius: float, *, allow: IdsLike | None = None, workers: int = 1
    ) -> tuple[Floats, Ids] | tuple[list[Floats], list[Ids]]:
        """Find every point whose distance is at most `radius`. Exact; not in the paper.

        Returns:
            (distances, ids), sorted by (distance, id): two arrays for one query, and two lists
            of arrays for a batch.
        """
        rows, single = _checks.vectors(queries, "queries", self._dim, self._metric)
        radius = _checks.radius(radius, self._metric)
        allowed = _allowed(allow)
        workers = _checks.worker_count(workers)
        with self._reading:
            distances, ids = self._within(rows, radius, allowed, workers)
        return (distances[0], ids[0]) if single else (distances, ids)

    def candidates(
        self,
        query: ArrayLike,
        k0: int | None = None,
        k1: int | None = None,
        *,
        allow: IdsLike | None = None,
    ) -> list[Ids]:
        """The ids that Algorithm 2 retrieves: L arrays, each in the order of retrieval."""
        row = self._one_query(query)
        stop = _checks.budget(k0, k1, self._metric)
        allowed = _allowed(allow)
        with self._reading:
            return self._retrieved(row, stop, allowed)

    def explain(
        self,
        query: ArrayLike,
        k: int = 10,
        *,
        recall: float | None = None,
        k0: int | None = None,
        k1: int | None = None,
        allow: IdsLike | None = None,
        workers: int = 1,
    ) -> Explanation:
        """Run one query, with the options of `query`, and report its route and its work."""
        row = self._one_query(query)
        k = _checks.neighbour_count(k, 1)
        stop = _checks.stop(k0, k1, recall, self._metric)
        allowed = _allowed(allow)
        _checks.worker_count(workers)
        with self._reading:
            return self._explained(row, k, stop, allowed)

    def calibrate(self, queries: ArrayLike, k: int = 10) -> None:
        """Make recall targets for this k follow `queries`, not the stored points.

        Use it when queries differ in kind from the points. The index keeps a copy, saves it, and
        calibrates on it again when the data changes. A target of 0.99 needs about 1,000 queries;
        a target that the sample cannot certify is met by an exact search.
        """
        rows, _ = _checks.vectors(queries, "queries", self._dim, self._metric)
        k = _checks.neighbour_count(k, 1)
        if not len(rows):
            raise ValueError("queries is empty; calibration needs some")
        with self._writing:
            self._follow(rows, k)

    def tune(self, k: int, recall: float) -> tuple[int, int]:
        """The (k0, k1) with which the paper's query reaches a mean recall.

        It is found by cross-validation: stored points stand in for queries, each left out of its
        own answer, and there is a margin for sampling error. A target that the sample cannot
        certify gets the budget that retrieves every point. Tune again as the index grows.
        """
        k, target = _checks.neighbour_count(k, 1), _checks.recall_target(recall)
        _checks.budget(None, None, self._metric)

        def search_until(stop: Stop) -> Search:
            return lambda queries, k: self._nearest(queries, k, stop, None, 1)

        with self._reading:
            if not self._count():
                raise ValueError("the index is empty; tune needs points to try budgets on")
            ids = self._ids()
            return _cross_validation.budget_for(target, k, self.m, ids, self._vectors, search_until)

    def __len__(self) -> int:
        with self._reading:
            return self._count()

    def __contains__(self, id: Any) -> bool:
        if not _checks.is_id(id):
            return False
        with self._reading:
            return bool(self._has(np.array([id], np.int64))[0])

    def __iter__(self) -> Iterator[int]:
        """The ids in rising order, as they were when iteration began."""
        with self._reading:
            ids = self._ids()
        ids.sort()
        return map(int, ids)

    def __getitem__(self, ids: IdsLike) -> Array:
        """A copy of one stored vector, or of several as rows, in the storage type."""
        wanted, single = _checks.id_array(ids, "ids")
        with self._reading:
            _checks.refuse_ids(wanted, self._has(wanted), must_be_present=True)
            rows = self._vectors(wanted)
        return rows[0] if single else rows

    def __repr__(self) -> str:
        return (
            f"<{type(self).__module__}.{type(self).__name__}: {len(self)} points, dim={self.dim}, "
            f"m={self.m}, L={self.L}, metric={self.metric!r}, dtype={self.dtype}>"
        )

    def _check_room(self, count: int) -> None:
        _checks.room_for(count)

    def _one_query(self, query: ArrayLike) -> Array:
        rows, _ = _checks.vectors(query, "query", self._dim, self._metric)
        if len(rows) != 1:
            raise ValueError(f"query must be one vector of shape ({self._dim},), not {rows.shape}")
        return rows

    @abc.abstractmethod
    def _start_empty(self) -> None: ...

    @abc.abstractmethod
    def _count(self) -> int: ...

    @abc.abstractmethod
    def _next_id(self) -> int: ...

    @abc.abstractmethod
    def _stored_dtype(self) -> StorageType | None: ...

    @abc.abstractmethod
    def _ids(self) -> Ids: ...

    @abc.abstractmethod
    def _has(self, ids: Ids) -> Array: ...

    @abc.abstractmethod
    def _vectors(self, ids: Ids) -> Array: ...

    @abc.abstractmethod
    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None: ...

    @abc.abstractmethod
    def _discard(self, ids: Ids) -> None: ...

    @abc.abstractmethod
    def _follow(self, queries: Array, k: int) -> None: ...

    @abc.abstractmethod
    def _nearest(
        self, queries: Array, k: int, stop: Stop, allow: Ids | None, workers: int
    ) -> tuple[Floats, Ids]: ...

    @abc.abstractmethod
    def _within(
        self, queries: Array, radius: float, allow: Ids | None, workers: int
    ) -> tuple[list[Floats], list[Ids]]: ...

    @abc.abstractmethod
    def _retrieved(self, query: Array, stop: Stop, allow: Ids | None) -> list[Ids]: ...

    @abc.abstractmethod
    def _explained(self, query: Array, k: int, stop: Stop, allow: Ids | None) -> Explanation: ...


def _allowed(allow: IdsLike | None) -> Ids | None:
    return None if allow is None else _checks.id_array(allow, "allow")[0]
