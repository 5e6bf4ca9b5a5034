"""The index's calibrations: one amount of doubt for each k and target, found when first needed."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci import _queries
from pdci._engine import Caches, Engine
from pdci._sampled_recall import Sample, Search, Trial, sample_size
from pdci._searcher import Plan
from pdci._types import NO_DOUBT, Array, Doubt

_STALE_AFTER = 0.1  # of the points, added or removed
_MOST_KEPT = 1024
_COSTED_QUERIES = 100

# Some data loses least by doubting points, and some by doubting leaves. Each of these is the far
# end of a line of settings.
_LINES = (Doubt(2.5, 1), Doubt(1.54, 2))
_STEPS = 64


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
    ) -> Doubt:
        if target is None or target == 1 or caches.ladder is None:
            return NO_DOUBT
        doubt = self.known(k, target, caches)
        if doubt is None:
            with building:
                doubt = self.known(k, target, caches)
                if doubt is None:
                    doubt = self._calibrate(k, target, caches)
        return doubt

    def known(self, k: int, target: float, caches: Caches) -> Doubt | None:
        doubt, good_until = caches.calibrations.get((k, target), (NO_DOUBT, -1))
        return doubt if self._engine.changes <= good_until else None

    def _calibrate(self, k: int, target: float, caches: Caches) -> Doubt:
        store = self._engine.store
        doubt = self._cheapest_doubt(k, target, caches) if k < store.count // 2 else NO_DOUBT
        if len(caches.calibrations) >= _MOST_KEPT:
            caches.calibrations.clear()
        good_until = self._engine.changes + int(_STALE_AFTER * store.count)
        caches.calibrations[k, target] = doubt, good_until
        return doubt

    def _cheapest_doubt(self, k: int, target: float, caches: Caches) -> Doubt:
        """None at all, if the sample can certify nothing more."""
        store, sample = self._engine.store, self._sample(k, caches)
        if not sample.can_certify(target):
            return NO_DOUBT

        def search(doubt: Doubt) -> Search:
            return lambda rows, k: _queries.nearest(store, caches, Plan(k, doubt=doubt), rows, k, 1)

        def farthest(end: Doubt) -> Doubt:
            best, good, bad = NO_DOUBT, 0, _STEPS
            while bad - good > 1:
                step = (good + bad) // 2
                doubt = Doubt(end.points * step / _STEPS, min(1, end.leaves * step / _STEPS))
                if trial.passes(search(doubt)):
                    best, good = doubt, step
                else:
                    bad = step
            return best

        def cost(doubt: Doubt) -> float:
            """Counted and not timed, so that the choice is the same on every run."""
            plan, queries = (
                Plan(k, doubt=doubt),
                _queries.plain(sample.rows(slice(_COSTED_QUERIES))),
            )
            with _queries.searcher(store, caches) as searcher:
                works = [searcher.explain(plan, query) for query in queries]
            row = 15 + store.dim / 3
            return sum(sum(w.rungs[:1]) + 5 * sum(w.rungs[1:]) + row * w.rows_read for w in works)

        trial = Trial(sample, k, target, search(NO_DOUBT))
        return min(map(farthest, _LINES), key=cost)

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
