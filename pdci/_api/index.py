"""The public methods. They check arguments and translate ids, and know no search."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdci._api import budgets, measuring, requests
from pdci._base import checks, filters
from pdci._base.backend import admission
from pdci._base.backend.protocol import Backend
from pdci._base.backend.values import Clear, Prepare, Remove, Request
from pdci._base.explanation import Explanation
from pdci._base.filters import Filter, FilterLike
from pdci._base.info import Info
from pdci._base.measurement import Measurement
from pdci._base.runtime.progress import bar
from pdci._base.types import Array, Floats, IdsLike, StorageType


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
        update = requests.addition(self._backend, points, ids, replace)
        return cast(Array, self._backend.apply(update))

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

        By default the answer is exact. With `recall`, after `prepare`, it is approximate and
        faster. Both are pdci's extensions of the paper's lower bound. With `k0` or `k1` the search
        is the paper's Algorithm 2, and the budget that you leave out is unlimited.

        Args:
            queries: One vector of shape (dim,), or a batch of shape (n, dim).
            k: The number of neighbours.
            recall: The share of the true neighbours to find, on average over many queries. It
                needs the links that `prepare` builds. Without them the answer is exact.
            k0: The number of candidates to retrieve from each composite index.
            k1: Each composite index makes at most k1 - 1 visits, as in the paper's listing.
            allow: Return only these ids. It may be a list of ids, a filter from `filter`, or a
                list with one of those for each query. It may also be a SciPy sparse matrix with a
                row for each query, whose nonzero columns are the ids. Ids that are not in the
                index are ignored.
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
        backend = self._backend
        # The general checks cost as much as a small search, so the commonest calls go round them.
        if k0 is k1 is None and type(k) is type(workers) is int and workers == 1:
            answer = backend.shortcut(queries, k, recall, allow, exclude)
            if answer is not None:
                return answer
        request, single = requests.for_queries(
            backend, queries, k, recall, k0, k1, allow, exclude, workers
        )
        with requests.reading_for(backend, request):
            distances, found = backend.nearest(requests.in_order(backend, request, queries))
            ids = admission.as_given(backend.state(), found)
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
        progress: bool = False,
    ) -> tuple[Floats, Array]:
        """Find the k nearest other points to stored ones. This is not in the paper.

        A point is left out of its own answer, but its copies are not. The other arguments are those
        of `query`, so without `recall` the answer is exact. With it, 8,000 points or more need no
        `prepare`: pdci builds links for the call if that pays, and leaves the index as it was.

        Args:
            ids: One id, or several. By default it is all of them, in the order of `list(index)`,
                which gives the whole k-nearest-neighbour graph.
            progress: Draw a bar of the share that is done, on standard error.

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
        with bar("Finding neighbours", checks.flag(progress, "progress")):
            single = False
            if ids is not None:
                given, single = checks.any_ids(ids, "ids")
            stop = checks.stop(None, None, recall, self.metric)
            workers = checks.worker_count(workers)
            with backend.reading if single else backend.long_reading:
                contents = backend.state()
                own = np.sort(contents.ids()) if ids is None else admission.present(contents, given)
                k = checks.neighbour_count(k, len(own))
                wheres = filters.wheres(allow, exclude, len(own), contents.count)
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

        The other arguments are those of `query`.

        Args:
            radius: One number, or one for each query.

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
        backend = self._backend
        request, single = requests.for_queries(
            backend, queries, allow=allow, exclude=exclude, workers=workers
        )
        request = request._replace(radii=checks.radii(radius, self.metric, len(request.queries)))
        with requests.reading_for(backend, request):
            distances, found = backend.within(requests.in_order(backend, request, queries))
            contents = backend.state()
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

        It takes one vector. The budgets and filters are those of `query`.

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
        backend = self._backend
        request = requests.for_one_query(backend, query, allow=allow, exclude=exclude)
        request = request._replace(stop=checks.budget(k0, k1, self.metric))
        with backend.reading:
            found = backend.candidates(requests.in_order(backend, request, query))
            return [admission.as_given(backend.state(), numbers) for numbers in found]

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

        It takes the arguments of `query`, and raises the same errors. If a query with `recall` was
        answered exactly, the reason says what would make it faster, such as calling `prepare`.

        Returns:
            An explanation. Read its `reason` first.

        Example:
            >>> index = pdci.PrioritizedDCI(1)
            >>> ids = index.add([[0], [1], [5]])
            >>> index.explain([4], k=1).route
            'full scan'
        """
        backend = self._backend
        request = requests.for_one_query(backend, query, k, recall, k0, k1, allow, exclude, workers)
        with backend.reading:
            return backend.explain(requests.in_order(backend, request, query))

    def measure(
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
    ) -> Measurement:
        """Run a batch as `query` would, and exactly too, and report its recall and both speeds.

        It takes the arguments of `query`, needs at least one query, and changes no later answer.

        Example:
            >>> pdci.PrioritizedDCI(1).measure([[0], [1]], recall=0.9).recall
            1.0
        """
        backend = self._backend
        request, _ = requests.for_queries(
            backend, queries, k, recall, k0, k1, allow, exclude, workers
        )
        with backend.long_reading:
            return measuring.measure(backend, requests.in_order(backend, request, queries))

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
        return requests.lasting_filter(self._backend, ids)

    # Getting ready for approximate queries

    def prepare(
        self, workers: int = 1, *, learn: bool | None = None, progress: bool = False
    ) -> None:
        """Make queries with `recall` faster than exact ones. None of this is the paper's.

        It builds a graph of links between near points, calibrates it, and keeps it if it beats
        exact search. Without links, `recall` is answered exactly. From then on, updates keep links
        and calibration current, and both are saved. Call it again after you upgrade pdci. Exact
        answers, and those of `k0` and `k1`, do not change.

        Args:
            workers: The number of threads, or -1 for one for each CPU. The result does not
                depend on it.
            learn: True fits the search to live queries, by answering a few exactly too. A saved
                index then holds some of them. False ends that, and None leaves it as it is.
            progress: Draw a bar of the share that is done, on standard error.

        Raises:
            MemoryError: The links do not fit. The index is as it was, as it is after Ctrl-C.

        Example:
            >>> index = pdci.PrioritizedDCI(2)
            >>> index.prepare()
            >>> index.info().is_prepared
            True
        """
        workers = checks.worker_count(workers)
        if learn is not None:
            learn = checks.flag(learn, "learn")
        with bar("Preparing", checks.flag(progress, "progress")):
            self._backend.apply(Prepare(workers, learn))

    def calibrate(self, queries: ArrayLike | None = None, k: int = 10) -> None:
        """Tell the index what your queries are like, so that `recall` is met faster and surer.

        The index keeps a copy, and saves it. A prepared index measures now how hard it must search
        for them, and again as the points change. Any other only keeps them for `prepare`, and
        answers exactly until then.

        Under inner product, the sample may also change the frame that the search works in, which
        can make even exact queries several times faster. That builds any links again, so call it
        before `prepare`.

        Args:
            queries: A sample of your queries: about 1,000, or at least 300. Too few get a warning.
                None says that your queries are like your points, which then stand in for them.
            k: The number of neighbours that such queries ask for. A call replaces the sample for
                its k, and a query uses the sample with the nearest k.

        Raises:
            ValueError: The sample is empty, or a query is not valid.

        Example:
            >>> pdci.PrioritizedDCI(8).calibrate(numpy.random.default_rng(0).random((1000, 8)))
        """
        self._backend.apply(requests.calibration(self._backend, queries, k))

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
        k = checks.neighbour_count(k, 1)
        target = checks.recall_target(recall)
        checks.budget(None, None, self.metric)
        with self._backend.long_reading:
            return budgets.budget_for(self._backend, k, target)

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
            return self._backend.state().dtype

    @property
    def directions(self) -> Floats:
        """The simple indices' unit directions: a read-only array of shape (L, m, dim)."""
        directions = self._backend.settings.directions
        return np.broadcast_to(directions, directions.shape)

    def __len__(self) -> int:
        """Count the points."""
        with self._backend.reading:
            return self._backend.state().count

    def __contains__(self, id: Any) -> bool:
        """Tell whether a point has this id."""
        ids = checks.if_one_id(id)
        with self._backend.reading:
            contents = self._backend.state()
            is_of_kind = checks.is_text(ids) == (contents.names is not None)
            return is_of_kind and any(contents.has(admission.numbers_of(contents, ids, "id")))

    def __iter__(self) -> Iterator[Any]:
        """List the ids as they are now: integers in rising order, or text as it was added."""
        with self._backend.long_reading:
            contents = self._backend.state()
            ids = admission.as_given(contents, np.sort(contents.ids()))
        return iter(ids) if checks.is_text(ids) else map(int, ids)

    def __getitem__(self, ids: IdsLike) -> Array:
        """Copy out one stored vector, or several as rows. An unknown id is a KeyError."""
        backend = self._backend
        wanted, single = checks.any_ids(ids, "ids")
        with backend.reading if single else backend.long_reading:
            contents = backend.state()
            rows = contents.vectors(admission.present(contents, wanted))
        return rows[0] if single else rows

    def __repr__(self) -> str:
        return (
            f"<{type(self).__module__}.{type(self).__name__}: {len(self)} points, dim={self.dim}, "
            f"m={self.m}, L={self.L}, metric={self.metric!r}, dtype={self.dtype}>"
        )
