"""The public class: it checks the arguments, takes the lock and calls down."""

import functools
import io
import os
from collections.abc import Callable
from typing import IO

from numpy.typing import ArrayLike

from pdci import _file
from pdci._base import checks
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.types import Array, Floats, Ids, IdsLike, StorageType
from pdci._engine.engine import Caches, Engine
from pdci._engine.tuning import Tuning
from pdci._interface import Interface
from pdci._query import batches
from pdci._query.searcher import Plan, quick_query
from pdci._recall.targets import Targets
from pdci._runtime import forks
from pdci._runtime.lock import Lock
from pdci._storage.store import Store
from pdci._storage.subset import Subset

__all__ = ["PrioritizedDCI", "load"]

_QUICK_K = 4096
_LISTED_FILTER = 256  # ids; looking up so few costs nothing
_exact_plan = functools.lru_cache(maxsize=64)(Plan)

forks.watch()


class PrioritizedDCI(Interface):
    """An index of vectors for k-nearest-neighbour search, with inserts and deletes at any time.

    Queries with `k0` or `k1` are Prioritized DCI (Li and Malik, 2017). Exact and recall-target
    queries are pdci's extension of that paper's lower bound. Any number of threads may share an
    index: queries go on during an update, and see the index as it was before it, or after it.

    Args:
        dim: The number of coordinates of a point, at most 65,536.
        m: The paper's number of simple indices in a composite index.
        L: The paper's number of composite indices. `m` and `L` matter only to `k0` and `k1`.
        metric: "euclidean" (not squared), "cosine" (1 - cos) or "inner_product" (negated).
        dtype: uint8, float16, float32 or float64; floats are rounded to it. With None nothing is
            rounded: the index takes the first points' type, and widens when later ones need it.
        seed: For the random directions of the simple indices.
        directions: Directions to use instead, of shape (L, m, dim).

    Example:
        >>> index = PrioritizedDCI(2)
        >>> index.add([[0, 0], [3, 4], [6, 8]])
        array([0, 1, 2])
        >>> index.query([3, 0], k=2)
        (array([3., 4.]), array([0, 1]))
    """

    _tuning = Tuning()
    _lock: Lock
    _columns: list[str] | None = None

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
        # The general checks cost as much as a small search, so the commonest call has its own.
        if (
            (k0 is k1 is allow is None and type(k) is type(workers) is int)
            and (0 < k <= _QUICK_K and workers == 1)
            and (recall is None or type(recall) is float)
        ):
            with self._reading:
                plan = _exact_plan(k) if recall is None else self._targets.known(k, recall)
                idle = self._engine.caches.workspaces
                found = None if plan is None else quick_query(idle, queries, plan)
            if found is not None:
                return found
        return super().query(queries, k, recall=recall, k0=k0, k1=k1, allow=allow, workers=workers)

    query.__doc__ = Interface.query.__doc__

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the index to a path or a binary file object, for `pdci.load`.

        A path gets a new file, which replaces any old one only once it is whole and on disk.
        """
        with self._lock.saving:
            self._verify_vectors()
            self._caches()
            settings = _file.Settings(
                self._metric, self._fixed_dtype, self._seed, self._directions, self._columns
            )
            _file.write(file, settings, self._engine, self._targets)

    def __getstate__(self) -> bytes:
        file = io.BytesIO()
        self.save(file)
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self._restore(_file.read(io.BytesIO(state), False, self._tuning))

    def _restore(self, saved: _file.Saved) -> None:
        self._metric, self._fixed_dtype, self._seed, self._directions, self._columns = (
            saved.settings
        )
        self._dim = saved.engine.store.dim
        self._open(saved.targets, saved.verify_vectors)

    def _empty(self) -> Targets:
        store = Store(self._dim, self._metric, self._fixed_dtype)
        return Targets(Engine(store, self._directions, self._tuning))

    def _start_empty(self) -> None:
        self._open(self._empty(), lambda: None)

    def _open(self, targets: Targets, verify_vectors: Callable[[], None]) -> None:
        self._engine, self._targets, self._verify_vectors = targets.engine, targets, verify_vectors
        self._lock = lock = Lock()
        self._reading, self._long_reading = lock.reading, lock.long_reading
        self._writing, self._publishing = lock.updating, lock.publishing

    def _clear(self) -> None:
        self._publish(self._empty())
        self._verify_vectors = lambda: None

    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None:
        self._update(ids, points, dtype)

    def _discard(self, ids: Ids) -> None:
        self._update(ids, None, None)

    def _update(self, ids: Ids, points: Array | None, dtype: StorageType | None) -> None:
        """Queries wait for a brief update. A long one is made on a successor, beside them."""
        self._verify_vectors()
        if not self._engine.store.is_settled:  # Ctrl-C came at the end of the last update
            self._engine.store.settle(self._publishing)
        change, is_shared = self._engine.change_for(ids, points), self._lock.is_shared
        if self._engine.is_brief(change, dtype, is_shared):
            with self._publishing:
                self._engine.update(ids, points, dtype)
                must_follow = self._targets.must_follow_update(is_shared)
            if must_follow:
                self._revise(lambda targets: targets.follow_update(is_shared))
            return

        def update(targets: Targets) -> None:
            engine = targets.engine
            engine.store = engine.store.successor(change.added, dtype, self._publishing)
            engine.update(ids, points, dtype)
            targets.follow_update(self._lock.is_shared)

        try:
            self._revise(update)
        finally:
            self._engine.store.settle(self._publishing)

    def _calibrate_on(self, queries: Array, k: int) -> None:
        self._caches()
        self._revise(lambda targets: targets.calibrate_on(queries, k))

    def _prepare(self, workers: int) -> None:
        self._verify_vectors()
        self._caches()
        self._revise(lambda targets: targets.prepare(workers))

    def _revise(self, work: Callable[[Targets], None]) -> None:
        """All or nothing, and beside queries."""
        successor = self._targets.successor()
        work(successor)
        self._publish(successor)

    def _publish(self, targets: Targets) -> None:
        old = self._targets  # so that it is freed after queries have gone on
        with self._publishing:
            targets.engine.inherit_indices(old.engine)
            self._engine, self._targets = targets.engine, targets

    def _caches(self, indices: bool = False) -> Caches:
        return self._engine.ready(self._lock.building, indices)

    def _subset(self, allow: Ids | None, shared: bool) -> Subset | None:
        if allow is None:
            return None
        return Subset.of(self._engine.store, allow, shared or len(allow) <= _LISTED_FILTER)

    def _plan(self, k: int, stop: Stop, allow: Ids | None, count: int) -> tuple[Caches, Plan]:
        caches = self._caches(indices=stop.has_budget)
        subset = self._subset(allow, count > 1 or stop.has_budget)
        if stop.has_budget:
            return caches, Plan(k, allow=subset, budget=stop, route=self._tuning.route)
        if stop.recall is None:
            return caches, Plan(k, allow=subset)
        if allow is None or subset is None:
            plan = self._targets.plan(k, stop.recall, count, self._lock.calibrating)
        else:
            plan = self._targets.filtered_plan(
                k, stop.recall, subset, len(allow), self._lock.calibrating
            )
        return self._engine.caches, plan  # planning may have built links

    def _nearest(
        self, queries: Array, k: int, stop: Stop, allow: Ids | None, workers: int
    ) -> tuple[Floats, Ids]:
        caches, plan = self._plan(k, stop, allow, len(queries))
        return batches.nearest(self._engine.store, caches, plan, queries, k, workers)

    def _within(
        self, queries: Array, radius: float, allow: Ids | None, workers: int
    ) -> tuple[list[Floats], list[Ids]]:
        plan = Plan(radius=radius, allow=self._subset(allow, len(queries) > 1))
        return batches.within(self._engine.store, self._caches(), plan, queries, workers)

    def _retrieved(self, query: Array, stop: Stop, allow: Ids | None) -> list[Ids]:
        plan = Plan(allow=self._subset(allow, True), budget=stop, route=self._tuning.route)
        with batches.searcher(self._engine.store, self._caches(indices=True)) as searcher:
            return searcher.candidates(plan, batches.plain(query))

    def _explained(self, query: Array, k: int, stop: Stop, allow: Ids | None) -> Explanation:
        caches, plan = self._plan(k, stop, allow, 1)
        with batches.searcher(self._engine.store, caches) as searcher:
            return searcher.explain(plan, batches.plain(query))

    def _count(self) -> int:
        return self._engine.store.count

    def _next_id(self) -> int:
        return self._engine.store.next_id

    def _stored_dtype(self) -> StorageType | None:
        return self._engine.store.dtype

    def _ids(self) -> Ids:
        return self._engine.store.id_view()[: self._count()].copy()

    def _has(self, ids: Ids) -> Array:
        return self._engine.store.has(ids)

    def _vectors(self, ids: Ids) -> Array:
        store = self._engine.store
        return store.rows(store.slots(ids))


def load(file: str | os.PathLike[str] | IO[bytes], mmap: bool = False) -> PrioritizedDCI:
    """Open an index that `PrioritizedDCI.save` wrote. Nothing in the file is unpickled or run.

    Args:
        file: A path, or a binary file object that stands at the start of the index.
        mmap: Map the file instead of reading it. Everything is verified but the vectors, which
            wait for the first update or save. The first update copies the index into memory;
            the file is never written to.

    Raises:
        pdci.IndexFileError: The file is not an index, is damaged, or needs a newer pdci.
    """
    index = PrioritizedDCI.__new__(PrioritizedDCI)
    index._restore(_file.read(file, checks.flag(mmap, "mmap"), index._tuning))
    return index


# What the command line needs beyond the public interface.


def _column_names(index: PrioritizedDCI) -> list[str] | None:
    """The coordinates' names, if the index was made from a table that had some."""
    return index._columns


def _name_columns(index: PrioritizedDCI, names: list[str] | None) -> None:
    index._columns = names


def _seed_of(index: PrioritizedDCI) -> int | None:
    return index._seed


def _memory_bytes(index: PrioritizedDCI) -> int:
    """Of the vectors and every search structure."""
    return index._engine.nbytes
