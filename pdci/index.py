"""The public class: its queries and files. `_serving.py` has its updates."""

import contextlib
import functools
import io
import os
from collections.abc import Iterable
from typing import IO, cast

import numpy as np
from numpy.typing import ArrayLike

from pdci import _file
from pdci._base import checks
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import EVERYWHERE, Filter, FilterLike, Where
from pdci._base.types import Array, Floats, Ids, StorageType
from pdci._engine.engine import Caches
from pdci._file.archive import Member
from pdci._interface import Interface
from pdci._query import batches
from pdci._query.searcher import Plan, quick_query
from pdci._query.subsets import Subsets
from pdci._recall import whole_graph
from pdci._serving import Serving
from pdci._storage.names import CompactNames
from pdci._storage.subset import Subset

__all__ = ["PrioritizedDCI", "load"]

_QUICK_K = 4096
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
        dtype: uint8, int8, float16, float32 or float64; floats are rounded to it. With None
            nothing is rounded: the index takes the first points' type, and widens when later ones
            need it. int8 is never chosen that way.
        seed: For the random directions of the simple indices.
        directions: Directions to use instead, of shape (L, m, dim).

    Example:
        >>> index = PrioritizedDCI(2)
        >>> index.add([[0, 0], [3, 4], [6, 8]])
        array([0, 1, 2])
        >>> index.query([3, 0], k=2)
        (array([3., 4.]), array([0, 1]))
    """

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
        # The general checks cost as much as a small search, so the commonest calls have their own.
        if (
            (k0 is k1 is exclude is None and type(k) is type(workers) is int)
            and (0 < k <= _QUICK_K and workers == 1)
            and (allow is None or (type(allow) is Filter and recall is None))
            and (recall is None or type(recall) is float)
        ):
            with self._reading:
                if allow is not None:
                    plan: Plan | None = Plan(k, allow=self._subset(Where(allow), False)[0])
                else:
                    plan = _exact_plan(k) if recall is None else self._targets.known(k, recall)
                idle = self._engine.caches.workspaces
                found = None if plan is None else quick_query(idle, queries, plan)
                if found is not None:
                    return found if self._names is None else (found[0], self._as_given(found[1]))
        return super().query(
            queries, k, recall=recall, k0=k0, k1=k1, allow=allow, exclude=exclude, workers=workers
        )

    query.__doc__ = Interface.query.__doc__

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the index to a path or a binary file object, for `pdci.load`.

        A path gets a new file, which replaces any old one only once it is whole and on disk.
        """
        with self._lock.saving:
            self._verify_vectors()
            _file.write(file, self._members({"vectors": self._all_rows()}))

    def __getstate__(self) -> _file.Pieces:
        pieces = _file.Pieces()
        self.save(cast(IO[bytes], pieces))
        return pieces

    def __setstate__(self, state: bytes | Iterable[bytes]) -> None:
        whole = state if isinstance(state, bytes) else b"".join(state)
        self._restore(_file.read(io.BytesIO(whole), False, self._tuning))

    def _all_rows(self) -> Member:
        return self._engine.store.row_view()

    def _members(self, rows: dict[str, Member]) -> dict[str, Member]:
        self._caches()
        settings = _file.Settings(
            self._metric,
            self._fixed_dtype,
            self._seed,
            self._directions,
            self._columns,
            self._frame_columns,
            cast(CompactNames | None, self._text_names()),
        )
        return _file.members(settings, self._targets, rows)

    def _restore(self, saved: _file.Saved) -> None:
        self._metric, self._fixed_dtype, self._seed, self._directions = saved.settings[:4]
        self._columns, self._frame_columns, self._names = saved.settings[4:]
        self._dim = saved.engine.store.dim
        self._open(saved.targets, saved.verify_vectors)

    def _subset(self, where: Where, must_list: bool) -> tuple[Subset | None, int]:
        return Subsets(self._engine.store, self._listed, self._as_given).of(where, must_list)

    def _plan(self, k: int, stop: Stop, where: Where, count: int) -> tuple[Caches, Plan]:
        caches = self._caches(indices=stop.has_budget)
        subset, size = self._subset(where, count > 1 or stop.has_budget)
        if stop.has_budget:
            return caches, Plan(k, allow=subset, budget=stop, route=self._tuning.route)
        if stop.recall is None:
            return caches, Plan(k, allow=subset)
        if subset is None:
            plan = self._targets.plan(k, stop.recall, count, self._lock.calibrating)
        else:
            plan = self._targets.filtered_plan(k, stop.recall, subset, size, self._lock.calibrating)
        return self._engine.caches, plan  # planning may have built links

    def _nearest(
        self, queries: Array, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]:
        store = self._engine.store
        caches, plan = self._plan(k, stop, wheres[0], len(queries))
        if len(wheres) == 1:
            return batches.nearest(store, caches, plan, queries, k, workers)
        # That first plan has built whatever the others need, so no helper thread has to.
        return batches.nearest_singly(
            store, lambda row: self._plan(k, stop, wheres[row], 1), queries, k, workers
        )

    def _quickest_order(self, ids: Ids) -> Array:
        """Searches for near points read the same memory."""
        ladder = self._caches().ladder
        if ladder is None:
            return super()._quickest_order(ids)
        return ladder.leaves_of(self._engine.store.slots(ids)).argsort(kind="stable")

    def _whole_graph(
        self, ids: Ids, k: int, recall: float, workers: int
    ) -> tuple[Floats, Ids] | None:
        store, found = self._engine.store, None
        slots = store.slots(ids)
        if len(ids) >= self._tuning.links_from:
            with contextlib.suppress(MemoryError):  # searching needs far less
                order = slots[self._quickest_order(ids)]
                found = whole_graph.attempt(store, self._caches(), k, recall, order, workers)
        if found is None:
            return None
        distances, others = found[0][slots], found[1][slots]
        if len(short := np.flatnonzero(others[:, -1] < 0)):  # of proposals
            distances[short], others[short] = self._searched_for(
                ids[short], k, Stop(), EVERYWHERE, workers
            )
        return distances, others

    def _with_themselves(
        self, points: Array, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]:
        if stop.recall is None or wheres is not EVERYWHERE:
            return super()._with_themselves(points, k, stop, wheres, workers)
        plan = self._targets.plan_for_points(k, stop.recall, len(points), self._lock.calibrating)
        return batches.nearest(
            self._engine.store, self._engine.caches, plan, points, k + 1, workers
        )

    def _within(
        self, queries: Array, radii: list[float], wheres: list[Where], workers: int
    ) -> tuple[list[Floats], list[Ids]]:
        shared = self._subset(wheres[0], len(queries) > 1)[0] if len(wheres) == 1 else None

        def planned(row: int) -> Plan:
            subset = shared if len(wheres) == 1 else self._subset(wheres[row], False)[0]
            return Plan(radius=radii[row], allow=subset)

        return batches.within(self._engine.store, self._caches(), planned, queries, workers)

    def _retrieved(self, query: Array, stop: Stop, where: Where) -> list[Ids]:
        plan = Plan(allow=self._subset(where, True)[0], budget=stop, route=self._tuning.route)
        with batches.searcher(self._engine.store, self._caches(indices=True)) as searcher:
            return searcher.candidates(plan, batches.plain(query))

    def _explained(self, query: Array, k: int, stop: Stop, where: Where) -> Explanation:
        caches, plan = self._plan(k, stop, where, 1)
        with batches.searcher(self._engine.store, caches) as searcher:
            return searcher.explain(plan, batches.plain(query))

    def _new_names(self) -> CompactNames:
        return CompactNames()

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
