"""The index's calibrations: one amount of doubt for each k and target, found when first needed."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci import _queries
from pdci._bounds import calibration
from pdci._engine import Caches, Engine
from pdci._searcher import Plan
from pdci._types import Array, Floats, Ids

_STALE_AFTER = 0.1  # of the points, added or removed
_MOST_KEPT = 1024


class Targets:
    def __init__(self, engine: Engine) -> None:
        self.followed: dict[int, Array] = {}  # the user's own queries, by k
        self._engine = engine

    def follow(self, queries: Array, k: int) -> None:
        kept = np.array(_queries.plain(queries))
        known = self._engine.caches.calibrations
        for key in [key for key in known if key[0] == k]:
            del known[key]
        self.followed[k] = kept

    def doubt(
        self, k: int, target: float | None, caches: Caches, building: AbstractContextManager[Any]
    ) -> float:
        if target is None or target == 1 or caches.ladder is None:
            return 0.0
        doubt = self.known(k, target, caches)
        if doubt is None:
            with building:
                doubt = self.known(k, target, caches)
                if doubt is None:
                    doubt = self._calibrate(k, target, caches)
        return doubt

    def known(self, k: int, target: float, caches: Caches) -> float | None:
        doubt, good_until = caches.calibrations.get((k, target), (0.0, -1))
        return doubt if self._engine.changes <= good_until else None

    def _calibrate(self, k: int, target: float, caches: Caches) -> float:
        store = self._engine.store

        def search(queries: Array, k: int, doubt: float) -> tuple[Floats, Ids]:
            return _queries.nearest(store, caches, Plan(k, doubt=doubt), queries, k, 1)

        doubt = 0.0
        if k < store.count // 2:
            doubt = calibration.doubt_for(target, k, self._sample(k, caches), search)
        if len(caches.calibrations) >= _MOST_KEPT:
            caches.calibrations.clear()
        good_until = self._engine.changes + int(_STALE_AFTER * store.count)
        caches.calibrations[k, target] = doubt, good_until
        return doubt

    def _sample(self, k: int, caches: Caches) -> calibration.Sample:
        if k in self.followed:
            return calibration.Sample(len(self.followed[k]), self.followed[k].__getitem__, None)
        store = self._engine.store
        size = calibration.sample_size(k)
        ids = store.id_view()[: store.count]
        slots = np.random.default_rng(k).choice(len(ids), min(len(ids), 3 * size), replace=False)
        unseen = slots[~np.isin(ids[slots], caches.sample_ids)]
        slots = (unseen if len(unseen) else slots)[:size]
        return calibration.Sample(len(slots), lambda rows: store.row_view()[slots[rows]], ids[slots])
