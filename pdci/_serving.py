"""Updates beside queries.

Updates take turns. Queries wait for a brief one. A long one works on a *successor*, which shares
with the index whatever it does not change, and queries wait only while that is *published*.
"""

import operator
from collections.abc import Callable

from pdci._base.types import Array, Ids, StorageType
from pdci._engine.engine import Caches, Engine
from pdci._engine.rebuilds import Change
from pdci._engine.tuning import Tuning
from pdci._interface import Interface
from pdci._recall.targets import Targets
from pdci._runtime import forks
from pdci._runtime.lock import Lock
from pdci._storage.store import Store

forks.watch()


class Serving(Interface):
    """The fast class's state, and every change to it."""

    _tuning = Tuning()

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
        self._verify_vectors()
        engine = self._engine
        if not engine.store.is_settled:  # Ctrl-C came at the end of the last update
            engine.store.settle(self._publishing)
        is_shared = self._lock.is_shared
        change = Change(engine.store, engine.caches, engine.tuning, ids, dtype, is_shared)
        if not change.is_brief:
            return self._update_aside(ids, points, dtype)
        with self._publishing:
            engine.update(ids, points, dtype, change)
            must_follow = self._targets.must_follow_update(is_shared)
        if must_follow:
            self._revise(operator.methodcaller("follow_update", is_shared))

    def _update_aside(self, ids: Ids, points: Array | None, dtype: StorageType | None) -> None:
        def update(targets: Targets) -> None:
            engine = targets.engine  # in which a query may have built more since
            change = Change(engine.store, engine.caches, engine.tuning, ids, dtype, True)
            engine.store = engine.store.successor(change.added, dtype, self._publishing)
            engine.update(ids, points, dtype, change)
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
