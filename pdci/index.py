"""The public class: its queries and files. `_serving.py` has its updates."""

import functools
import io
import os
from typing import IO

from numpy.typing import ArrayLike

from pdci import _file
from pdci._base import checks
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.types import Array, Floats, Ids, IdsLike, StorageType
from pdci._engine.engine import Caches
from pdci._interface import Interface
from pdci._query import batches
from pdci._query.searcher import Plan, quick_query
from pdci._serving import Serving
from pdci._storage.subset import Subset

__all__ = ["PrioritizedDCI", "load"]

_QUICK_K = 4096
_LISTED_FILTER = 256  # ids; looking up so few costs nothing
_exact_plan = functools.lru_cache(maxsize=64)(Plan)


class PrioritizedDCI(Serving):
    """An index of vectors for k-nearest-neighbour search, with inserts and deletes at any time.

    Queries with `k0` or `k1` are Prioritized DCI (Li and Malik, 2017). Exact and recall-target
    queries are pdci's extension of that paper's lower bound. Any number of threads may share an
    index: queries go on during an update, and see the index as it was before, or after.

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
