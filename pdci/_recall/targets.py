"""The index's calibrations: one amount of slack for each k and target, found when first needed."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci._base.types import NO_SLACK, Array, Slack
from pdci._engine.engine import Caches, Engine
from pdci._query import batches
from pdci._query.searcher import Plan
from pdci._recall.trial import Sample, Search, Trial, sample_size

_STALE_AFTER = 0.1  # of the points, added or removed
_MOST_KEPT = 1024
_COSTED_QUERIES = 100

# Some data loses least by slack on points, and some by slack on leaves. Each of these is the far
# end of a line of settings.
_LINES = (Slack(2.5, 1), Slack(1.54, 2))
_STEPS = 64


class Targets:
    def __init__(self, engine: Engine) -> None:
        self.user_queries: dict[int, Array] = {}  # the user's own queries, by k
        self._engine = engine

    def calibrate_on(self, queries: Array, k: int) -> None:
        kept = np.array(batches.plain(queries))
        known = self._engine.caches.calibrations
        for key in [key for key in known if key[0] == k]:
            del known[key]
        self.user_queries[k] = kept

    def slack(
        self, k: int, target: float | None, caches: Caches, building: AbstractContextManager[Any]
    ) -> Slack:
        if target is None or target == 1 or caches.ladder is None:
            return NO_SLACK
        slack = self.known(k, target, caches)
        if slack is None:
            with building:
                slack = self.known(k, target, caches)
                if slack is None:
                    slack = self._calibrate(k, target, caches)
        return slack

    def known(self, k: int, target: float, caches: Caches) -> Slack | None:
        slack, good_until = caches.calibrations.get((k, target), (NO_SLACK, -1))
        return slack if self._engine.changes <= good_until else None

    def _calibrate(self, k: int, target: float, caches: Caches) -> Slack:
        store = self._engine.store
        slack = self._cheapest_slack(k, target, caches) if k < store.count // 2 else NO_SLACK
        if len(caches.calibrations) >= _MOST_KEPT:
            caches.calibrations.clear()
        good_until = self._engine.changes + int(_STALE_AFTER * store.count)
        caches.calibrations[k, target] = slack, good_until
        return slack

    def _cheapest_slack(self, k: int, target: float, caches: Caches) -> Slack:
        """None at all, if the sample can certify nothing more."""
        store, sample = self._engine.store, self._sample(k, caches)
        if not sample.can_certify(target):
            return NO_SLACK

        def search(slack: Slack) -> Search:
            return lambda rows, k: batches.nearest(store, caches, Plan(k, slack=slack), rows, k, 1)

        def farthest(end: Slack) -> Slack:
            best, good, bad = NO_SLACK, 0, _STEPS
            while bad - good > 1:
                step = (good + bad) // 2
                slack = Slack(end.points * step / _STEPS, min(1, end.leaves * step / _STEPS))
                if trial.passes(search(slack)):
                    best, good = slack, step
                else:
                    bad = step
            return best

        def cost(slack: Slack) -> float:
            plan, queries = Plan(k, slack=slack), sample.rows(slice(_COSTED_QUERIES))
            with batches.searcher(store, caches) as searcher:
                return sum(searcher.work(plan, query) for query in batches.plain(queries))

        trial = Trial(sample, k, target, search(NO_SLACK))
        return min(map(farthest, _LINES), key=cost)

    def _sample(self, k: int, caches: Caches) -> Sample:
        if k in self.user_queries:
            return Sample(len(self.user_queries[k]), self.user_queries[k].__getitem__, None)
        store = self._engine.store
        size = sample_size(k)
        ids = store.id_view()[: store.count]
        slots = np.random.default_rng(k).choice(len(ids), min(len(ids), 3 * size), replace=False)
        unseen = slots[~np.isin(ids[slots], caches.sample_ids)]
        slots = (unseen if len(unseen) else slots)[:size]
        return Sample(len(slots), lambda rows: store.row_view()[slots[rows]], ids[slots])
