"""The index's calibrations: one amount of doubt for each k and target, found when first needed."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci import _queries
from pdci._engine import Caches, Engine
from pdci._sampled_recall import Sample, Search, Trial, sample_size
from pdci._searcher import Plan
from pdci._types import Array

_STALE_AFTER = 0.1  # of the points, added or removed
_MOST_KEPT = 1024
_LEVELS = 64
_DOUBT_STEP = 0.04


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
        doubt = self._most_doubt(k, target, caches) if k < store.count // 2 else 0.0
        if len(caches.calibrations) >= _MOST_KEPT:
            caches.calibrations.clear()
        good_until = self._engine.changes + int(_STALE_AFTER * store.count)
        caches.calibrations[k, target] = doubt, good_until
        return doubt

    def _most_doubt(self, k: int, target: float, caches: Caches) -> float:
        """0, which is an exact search, if the sample can certify nothing more."""
        store, sample = self._engine.store, self._sample(k, caches)
        if not sample.can_certify(target):
            return 0.0

        def search(level: int) -> Search:
            doubt = level * _DOUBT_STEP
            return lambda rows, k: _queries.nearest(store, caches, Plan(k, doubt=doubt), rows, k, 1)

        trial, good, bad = Trial(sample, k, target, search(0)), 0, _LEVELS
        while bad - good > 1:
            level = (good + bad) // 2
            good, bad = (level, bad) if trial.passes(search(level)) else (good, level)
        return good * _DOUBT_STEP

    def _sample(self, k: int, caches: Caches) -> Sample:
        if k in self.followed:
            return Sample(len(self.followed[k]), self.followed[k].__getitem__, None)
        store = self._engine.store
        size = sample_size(k)
        ids = store.id_view()[: store.count]
        slots = np.random.default_rng(k).choice(len(ids), min(len(ids), 3 * size), replace=False)
        unseen = slots[~np.isin(ids[slots], caches.sample_ids)]
        slots = (unseen if len(unseen) else slots)[:size]
        return Sample(len(slots), lambda rows: store.row_view()[slots[rows]], ids[slots])
