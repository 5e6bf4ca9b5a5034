"""The public methods. They check arguments and translate ids, and know no search."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdci._backend import admission
from pdci._backend.protocol import Backend
from pdci._backend.settings import Columns, in_order
from pdci._backend.values import Add, Batch, Calibrate, Clear, Prepare, Remove, Request
from pdci._base import checks, filters
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import Filter, FilterLike, Where
from pdci._base.info import Info
from pdci._base.types import Array, Floats, IdsLike, StorageType
from pdci._recall import budgets
from pdci._recall.trial import Search

_SHORT_BATCH = 4  # queries; others can wait for so few


class Index:
    """The methods that every kind of index has.

    An index is also a collection of points: `len(index)` counts them, `7 in index` looks for an
    id, `index[7]` and `index[[7, 9]]` copy stored vectors out, and `list(index)` lists the ids.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    # Updates

    def add(self, points: ArrayLike, ids: IdsLike | None = None, *, replace: bool = False) -> Array:
        """Copy one point, or a batch of points, into the index.

        Args:
            points: One vector of shape (dim,), or a batch of shape (n, dim). Values must be finite
                and at most 1e150 in magnitude. The index remembers the column names of its first
                DataFrame, and matches later frames to them by name.
            ids: One id for each point: integers from 0 to 2**63 - 1, or strings of up to 65,535
                bytes. The first points decide which kind the index has. By default, ids count up
                from one past the largest integer id that was ever used.
            replace: Overwrite the points whose ids are in the index already.

        Returns:
            The points' ids, as a 1-D array.

        Raises:
            ValueError: A value is not finite, a shape is wrong, or an id is taken or repeated.
                Nothing is added.
            TypeError: The points are not numbers, or the ids are of the wrong kind.

        Example:
            >>> index = pdci.PrioritizedDCI(2)
            >>> index.add([[0, 0], [3, 4]])
            array([0, 1])
            >>> index.add([6, 8], 100)
            array([100])
        """
        settings = self._backend.settings
        rows, single = checks.vectors(points, "points", settings.dim, settings.metric)
        replace = checks.replace_flag(replace, has_ids=ids is not None)
        given = None if ids is None else checks.row_ids(ids, len(rows))
        names = checks.column_names(points)
        columns = Columns(names) if names and not single else None
        return cast(Array, self._backend.apply(Add([Batch(rows, given, names)], replace, columns)))

    def remove(self, ids: IdsLike) -> None:
        """Remove points, and free their memory.

        Args:
            ids: One id, or several.

        Raises:
            KeyError: An id is not in the index. Nothing is removed.
            ValueError: An id is given twice.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> index.remove(index.add([[0], [1], [2]])[:2])
            >>> list(index)
            [2]
        """
        self._backend.apply(Remove(checks.any_ids(ids, "ids")[0]))

    def clear(self) -> None:
        """Leave the index as if it were newly made, with the same settings.

        It forgets the kind of its ids, its column names, `calibrate` and `prepare`.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> ids = index.add([[0], [1]])
            >>> index.clear()
            >>> len(index)
            0
        """
        self._backend.apply(Clear())

    # Queries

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
        """Find the k nearest points to one query, or to each query of a batch.

        By default the answer is exact. With `recall` it is approximate, and faster. Both are
        pdci's extensions of the paper's lower bound. With `k0` or `k1` the search is the paper's
        Algorithm 2, and the budget that you leave out is unlimited.

        Args:
            queries: One vector of shape (dim,), or a batch of shape (n, dim).
            k: The number of neighbours.
            recall: The share of the true neighbours to find, on average over many queries. The
                first such query calibrates the index, which takes seconds, unless `prepare` has.
            k0: The number of candidates to retrieve from each composite index.
            k1: Each composite index makes at most k1 - 1 visits, as in the paper's listing.
            allow: Return only these ids. It may be a list of ids, a filter from `filter`, or a
                list with one of those for each query. Ids that are not in the index are ignored.
            exclude: Never return these ids. It takes the same forms.
            workers: The number of threads that share a batch, or -1 for one for each CPU.

        Returns:
            The distances and the ids, each of shape (k,) or (n, k), nearest first. Ties go to the
                smaller id, or to the text id that was added first. If there are fewer than k
                points to return, the rest have the distance `inf` and the id -1, or None for text.

        Raises:
            ValueError: A query has the wrong length or a value that is not finite, or `recall`
                is combined with a budget.
            TypeError: An argument is of the wrong type.

        Example:
            >>> index = pdci.PrioritizedDCI(2)
            >>> ids = index.add([[0, 0], [3, 4], [6, 8]])
            >>> index.query([3, 0], k=2)
            (array([3., 4.]), array([0, 1]))
        """
        # The general checks cost as much as a small search, so the commonest calls go round them.
        if k0 is k1 is exclude is None and type(k) is type(workers) is int and workers == 1:
            answer = self._backend.shortcut(queries, k, recall, allow)
            if answer is not None:
                return answer
        request, single = self._request(queries, k, recall, k0, k1, allow, exclude, workers)
        with self._reading_for(request):
            distances, found = self._backend.nearest(self._in_order(request, queries))
            ids = admission.as_given(self._backend.snapshot(), found)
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
        """Find the k nearest other points to stored ones. This is not in the paper.

        A point is left out of its own answer, but its copies are not.

        Args:
            ids: One id, or several. By default it is all of them, in the order of `list(index)`,
                which gives the whole k-nearest-neighbour graph.
            k: The number of neighbours.
            recall: As for `query`. Without it, the answer is exact.
            allow: As for `query`.
            exclude: As for `query`.
            workers: As for `query`.

        Returns:
            The distances and the ids, as `query` gives them.

        Raises:
            KeyError: An id is not in the index.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> ids = index.add([[0], [1], [5]])
            >>> index.neighbors(2, k=2)
            (array([4., 5.]), array([1, 0]))
        """
        backend = self._backend
        given, single = (None, False) if ids is None else checks.any_ids(ids, "ids")
        stop, workers = checks.stop(None, None, recall, self.metric), checks.worker_count(workers)
        with backend.reading if single else backend.long_reading:
            contents = backend.snapshot()
            own = np.sort(contents.ids()) if given is None else admission.present(contents, given)
            k, wheres = checks.neighbour_count(k, len(own)), self._wheres(allow, exclude, len(own))
            request = Request(np.empty((0, self.dim)), k, stop, wheres, workers)
            distances, numbers = backend.neighbours(own, request)
            found = admission.as_given(contents, numbers)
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
        """Find every point whose distance is at most `radius`. It is exact, and not in the paper.

        Args:
            queries: One vector of shape (dim,), or a batch of shape (n, dim).
            radius: One number, or one for each query.
            allow: As for `query`.
            exclude: As for `query`.
            workers: As for `query`.

        Returns:
            The distances and the ids, nearest first: two arrays for one query, and two lists of
                arrays for a batch.

        Raises:
            ValueError: A query is not valid, or a radius is negative. Only the inner product,
                whose distances can be negative, takes a negative one.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> ids = index.add([[0], [1], [5]])
            >>> index.query_radius([0], 1.0)
            (array([0., 1.]), array([0, 1]))
        """
        request, single = self._request(queries, 1, None, None, None, allow, exclude, workers)
        request = request._replace(radii=checks.radii(radius, self.metric, len(request.queries)))
        with self._reading_for(request):
            distances, found = self._backend.within(self._in_order(request, queries))
            contents = self._backend.snapshot()
            ids = [admission.as_given(contents, numbers) for numbers in found]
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
        """List the points that the paper's Algorithm 2 retrieves, before it ranks them.

        Args:
            query: One vector.
            k0: As for `query`.
            k1: As for `query`.
            allow: As for `query`.
            exclude: As for `query`.

        Returns:
            An array of ids for each of the L composite indices, in the order of retrieval.

        Raises:
            ValueError: The metric is the inner product, to which the algorithm does not apply.

        Example:
            >>> index = pdci.PrioritizedDCI(1, m=1, L=1)
            >>> ids = index.add([[0], [1], [5]])
            >>> index.candidates([4], k0=2)
            [array([2, 1])]
        """
        request = self._request_for_one(query, 1, None, None, None, allow, exclude, 1)
        request = request._replace(stop=checks.budget(k0, k1, self.metric))
        with self._backend.reading:
            found = self._backend.candidates(self._in_order(request, query))
            return [admission.as_given(self._backend.snapshot(), numbers) for numbers in found]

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
        """Run one query, and report which search answered it, why, and how much work it took.

        It takes the arguments of `query`, and raises the same errors.

        Returns:
            An explanation. Read its `reason` first.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> ids = index.add([[0], [1], [5]])
            >>> index.explain([4], k=1).route
            'full scan'
        """
        request = self._request_for_one(query, k, recall, k0, k1, allow, exclude, workers)
        with self._backend.reading:
            return self._backend.explain(self._in_order(request, query))

    def filter(self, ids: IdsLike) -> Filter:
        """Make a set of ids to pass as `allow` or `exclude`, which is faster than passing the ids.

        A filter stays right as points come and go. An id that is not in the index is ignored
        until a point with that id is added.

        Args:
            ids: The ids in the set.

        Returns:
            The filter. Keep it for as long as you need that set.

        Raises:
            TypeError: The ids are of the wrong kind, or are a boolean mask.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> ids = index.add([[0], [1], [5]])
            >>> index.query([0], k=1, allow=index.filter([1, 2]))
            (array([1.]), array([1]))
        """
        masks: list[tuple[str, int]] = []
        made = Filter(filters.ids_of(filters.one(ids, "ids", masks)))
        self._warn_of(masks)
        with self._backend.reading:
            admission.numbers_of(self._backend.snapshot(), filters.ids_of(made)[:1], "ids")
        return made

    # Getting ready for approximate queries

    def prepare(self, workers: int = 1) -> None:
        """Do now all that makes queries with `recall` fastest. None of it is the paper's.

        It calibrates the index, and builds a graph of links between near points if a trial shows
        that the graph is faster. From then on, updates keep both current, and both are saved.
        Exact answers, and those of `k0` and `k1`, do not change.

        Args:
            workers: The number of threads, or -1 for one for each CPU. The result does not
                depend on it.

        Raises:
            MemoryError: The links do not fit. The index is as it was, as it is after Ctrl-C.

        Example:
            >>> index = pdci.PrioritizedDCI(2)
            >>> index.prepare()
            >>> index.info().is_prepared
            True
        """
        self._backend.apply(Prepare(checks.worker_count(workers)))

    def calibrate(self, queries: ArrayLike, k: int = 10) -> None:
        """Tell the index what your queries are like, so that `recall` is met faster and surer.

        The index measures now how hard it must search for them. It keeps a copy, saves it, and
        measures again when the points change.

        Args:
            queries: A sample of your queries. A target of 0.99 needs about 1,000. A target that
                the sample is too small to vouch for is met by an exact search.
            k: The number of neighbours that such queries ask for. A call replaces the sample for
                its k, and a query uses the sample with the nearest k.

        Raises:
            ValueError: There are no queries, or one is not valid.

        Example:
            >>> points = numpy.random.default_rng(0).standard_normal((3000, 8))
            >>> index = pdci.PrioritizedDCI(8)
            >>> ids = index.add(points[:2000])
            >>> index.calibrate(points[2000:])
        """
        rows, _ = checks.vectors(queries, "queries", self.dim, self.metric)
        k = checks.neighbour_count(k, 1)
        if not len(rows):
            raise ValueError("queries is empty; calibration needs some")
        with self._backend.reading:
            rows = self._in_order(Request(rows), queries).queries
        self._backend.apply(Calibrate(rows, k))

    def tune(self, k: int, recall: float) -> tuple[int, int]:
        """Find the budgets with which the paper's algorithm reaches a mean recall.

        Stored points stand in for queries, each left out of its own answer, and there is a margin
        for sampling error. Tune again as the index grows.

        Args:
            k: The number of neighbours.
            recall: The mean recall to reach.

        Returns:
            `k0` and `k1`, to pass to `query`. A target that the sample cannot vouch for gets the
                budget that retrieves every point.

        Raises:
            ValueError: The index is empty, or its metric is the inner product.

        Example:
            >>> index = pdci.PrioritizedDCI(2, m=2, L=1)
            >>> ids = index.add([[0, 0], [3, 4], [6, 8]])
            >>> index.tune(k=2, recall=0.9)
            (3, 7)
        """
        k, target = checks.neighbour_count(k, 1), checks.recall_target(recall)
        checks.budget(None, None, self.metric)

        def search_until(stop: Stop) -> Search:
            return lambda queries, k: self._backend.nearest(Request(queries, k, stop))

        with self._backend.long_reading:
            contents, is_cosine = self._backend.snapshot(), self.metric == "cosine"
            if not contents.count:
                raise ValueError("the index is empty; tune needs points to try budgets on")
            return budgets.budget_for(
                target, k, self.m, is_cosine, contents.ids(), contents.vectors, search_until
            )

    # Looking at the index

    def info(self) -> Info:
        """Describe the index: its size, its settings, and what has been built.

        Returns:
            A description that does not change with the index.

        Example:
            >>> pdci.PrioritizedDCI(384, metric="cosine").info().metric
            'cosine'
        """
        with self._backend.reading:
            return self._backend.info()

    def verify(self) -> None:
        """Check every stored vector and search structure, and a folder's files.

        Queries go on meanwhile, and updates wait.

        Raises:
            pdci.IndexFileError: Something is damaged. The message says what.

        Example:
            >>> pdci.PrioritizedDCI(2).verify()
        """
        self._backend.verify()

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self._backend.settings.dim

    @property
    def m(self) -> int:
        """The paper's number of simple indices in a composite index."""
        return int(self.directions.shape[1])

    @property
    def L(self) -> int:
        """The paper's number of composite indices."""
        return int(self.directions.shape[0])

    @property
    def metric(self) -> str:
        """One of "euclidean", "cosine" and "inner_product"."""
        return self._backend.settings.metric

    @property
    def dtype(self) -> StorageType | None:
        """The type in which vectors are stored; None until the first points decide it."""
        with self._backend.reading:
            return self._backend.snapshot().dtype

    @property
    def directions(self) -> Floats:
        """The simple indices' unit directions: a read-only array of shape (L, m, dim)."""
        directions = self._backend.settings.directions
        return np.broadcast_to(directions, directions.shape)

    def __len__(self) -> int:
        """Count the points."""
        with self._backend.reading:
            return self._backend.snapshot().count

    def __contains__(self, id: Any) -> bool:
        """Tell whether a point has this id."""
        if not checks.is_any_id(id):
            return False
        ids = checks.any_ids(id, "id")[0]
        with self._backend.reading:
            contents = self._backend.snapshot()
            is_of_kind = checks.is_text(ids) == (contents.names is not None)
            return is_of_kind and bool(contents.has(admission.numbers_of(contents, ids, "id"))[0])

    def __iter__(self) -> Iterator[Any]:
        """List the ids as they are now: integers in rising order, or text as it was added."""
        with self._backend.long_reading:
            contents = self._backend.snapshot()
            ids = admission.as_given(contents, np.sort(contents.ids()))
        return iter(ids) if checks.is_text(ids) else map(int, ids)

    def __getitem__(self, ids: IdsLike) -> Array:
        """Copy out one stored vector, or several as rows. An unknown id is a KeyError."""
        wanted, single = checks.any_ids(ids, "ids")
        with self._backend.reading if single else self._backend.long_reading:
            contents = self._backend.snapshot()
            rows = contents.vectors(admission.present(contents, wanted))
        return rows[0] if single else rows

    def __repr__(self) -> str:
        return (
            f"<{type(self).__module__}.{type(self).__name__}: {len(self)} points, dim={self.dim}, "
            f"m={self.m}, L={self.L}, metric={self.metric!r}, dtype={self.dtype}>"
        )

    def _request(
        self,
        queries: ArrayLike,
        k: int,
        recall: float | None,
        k0: int | None,
        k1: int | None,
        allow: FilterLike | None,
        exclude: FilterLike | None,
        workers: int,
    ) -> tuple[Request, bool]:
        """The checked arguments, and whether there was one query rather than a batch."""
        settings = self._backend.settings
        rows, single = checks.vectors(queries, "queries", settings.dim, settings.metric)
        k, stop = checks.neighbour_count(k, len(rows)), checks.stop(k0, k1, recall, settings.metric)
        wheres = self._wheres(allow, exclude, len(rows))
        return Request(rows, k, stop, wheres, checks.worker_count(workers)), single

    def _request_for_one(self, query: ArrayLike, *options: Any) -> Request:
        rows, _ = checks.vectors(query, "query", self.dim, self.metric)
        if len(rows) != 1:
            raise ValueError(f"query must be one vector of shape ({self.dim},), not {rows.shape}")
        return self._request(rows, *options)[0]

    def _reading_for(self, request: Request) -> AbstractContextManager[Any]:
        is_short = len(request.queries) <= _SHORT_BATCH
        return self._backend.reading if is_short else self._backend.long_reading

    def _in_order(self, request: Request, queries: ArrayLike) -> Request:
        """With the columns of a DataFrame in the index's order."""
        if (names := checks.column_names(queries)) is None:
            return request
        own = self._backend.snapshot().columns
        return request._replace(queries=in_order(request.queries, names, own))

    def _wheres(
        self, allow: FilterLike | None, exclude: FilterLike | None, queries: int
    ) -> list[Where]:
        masks: list[tuple[str, int]] = []
        wheres = filters.wheres(allow, exclude, queries, masks)
        self._warn_of(masks)
        return wheres

    def _warn_of(self, masks: list[tuple[str, int]]) -> None:
        for name, length in masks:
            if length == len(self):
                return checks.warn(
                    f"{name} looks like a mask, but is read as the ids 0 and 1; pass the ids "
                    "themselves, as in numpy.flatnonzero(mask)"
                )
