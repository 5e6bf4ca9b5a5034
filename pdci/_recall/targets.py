"""When an index calibrates, and when a prepared one builds its links."""

import dataclasses
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci._base.types import Array
from pdci._engine.engine import Engine
from pdci._links import build
from pdci._query import batches
from pdci._query.searcher import Plan
from pdci._recall import calibration, tiers
from pdci._recall.calibration import STORED_POINTS, Calibration, Tier
from pdci._recall.sample import Sampler
from pdci._storage.subset import Subset

_MOST_PLANS = 1024
_AGED = 0.25  # of the points, added or removed
_RESIZED = 1.1
# A calibration costs about as much as 8,000 exact queries, so after this many it has added a fifth.
_REPAYING_QUERIES = 40_000
_QUICK_LADDER = 12_000  # counted nanoseconds of an exact search: what entering the links takes
_RETRY_GROWTH = 2  # of the points, after links were of no use


class Targets:
    """Decisions are taken at the first call after an update, so answers change only with one."""

    def __init__(self, engine: Engine) -> None:
        self.user_queries: dict[int, Array] = {}  # by k
        self.calibration = Calibration(-1, 0, 0)
        self.is_prepared = False
        self.unlinked_count = 0  # the points, when links last proved useless or did not fit
        self._engine = engine
        self._seen = (-1, 0)  # the engine's version at the last decision

    @property
    def is_current(self) -> bool:
        return self.calibration.build == self._engine.builds

    @property
    def age(self) -> int:
        """The points added or removed since the calibration was begun."""
        return self._engine.changes - self.calibration.changes

    def calibrate_on(self, queries: Array, k: int) -> None:
        kept, old = np.array(batches.plain(queries)), self.calibration
        others = {key: tier for key, tier in old.tiers.items() if key[0] not in (k, STORED_POINTS)}
        self.calibration = dataclasses.replace(old, tiers=others, plans={}, filtered={})
        if not (others and self.is_current):
            self._begin()
        self.user_queries[k], self.unlinked_count = kept, 0
        self.keep_prepared()

    def prepare(self, workers: int) -> None:
        """All or nothing."""
        caches, before = self._engine.caches, vars(self).copy()
        try:
            self.is_prepared, self.unlinked_count = True, 0
            if self.age or not self.is_current:
                self._begin()
            self._get_ready(workers)
        except BaseException:
            self._engine.caches = caches
            vars(self).update(before)
            raise

    def keep_prepared(self) -> None:
        """After an update, which stands even if this fails."""
        if self.is_prepared:
            try:
                self._get_ready(1)
            except MemoryError:
                self.unlinked_count = self._engine.store.count

    def known(self, k: int, target: float, queries: int = 1) -> Plan | None:
        if self._seen != self._engine.version:
            return None
        plan = self.calibration.plans.get((k, target))
        if plan is not None:
            self.calibration.served += queries
        return plan

    def plan(
        self, k: int, target: float, queries: int, building: AbstractContextManager[Any]
    ) -> Plan:
        plan = self.known(k, target, queries)
        if plan is None:
            with building:
                tier, plans = self._tier_for(k, target), self.calibration.plans
                if (k, target) not in plans:
                    plans[k, target] = tier.plan(k, target, self._engine) if tier else Plan(k)
                plan = plans[k, target]
                self.calibration.served += queries
        return plan

    def filtered_plan(
        self,
        k: int,
        target: float,
        allow: Subset,
        given: int,
        building: AbstractContextManager[Any],
    ) -> Plan:
        """Only links search a filter approximately."""
        if not self.is_prepared:
            return Plan(k, allow=allow)
        with building:
            tier, choices = self._tier_for(k, target), self.calibration.filtered
            if tier is None:
                return Plan(k, allow=allow)
            if (k, target) not in choices:
                choices[k, target] = tier.filtered_choice(k, target)
            return calibration.filtered_plan(k, choices[k, target], allow, given, self._engine)

    def _tier_for(self, k: int, target: float) -> Tier | None:
        """None if the search is to be exact."""
        self.keep_prepared()
        self._catch_up()
        if len(self.calibration.plans) + len(self.calibration.filtered) >= _MOST_PLANS:
            self.calibration.forget_plans()
        if target == 1 or self._engine.store.count < 2 * k + 2 or not self._can_calibrate():
            return None
        source = min(self.user_queries, key=lambda own: (abs(own - k), own), default=STORED_POINTS)
        key = source, tiers.tier_of(k)
        if key not in self.calibration.tiers:
            sampler = Sampler(self._engine.store, self._engine.caches, 1)
            self.calibration.tiers[key], _ = self._measure(sampler, *key)
        return self.calibration.tiers[key]

    def _can_calibrate(self) -> bool:
        engine = self._engine
        has_ladder = engine.caches.ladder is not None
        return has_ladder and engine.store.count >= engine.tuning.ladder_from and self.is_current

    def _measure(self, sampler: Sampler, source: int, number: int) -> tuple[Tier, bool]:
        return calibration.measure(sampler, self.user_queries.get(source), number)

    def _begin(self) -> None:
        engine = self._engine
        self.calibration = Calibration(engine.builds, engine.changes, engine.store.count)

    def _catch_up(self) -> None:
        """A window that slides past a steady size would otherwise spend its time calibrating."""
        engine, old, count = self._engine, self.calibration, self._engine.store.count
        if self._seen == engine.version:
            return
        is_repaid = old.served >= _REPAYING_QUERIES or not old.tiers
        if engine.caches.links is not None:  # whose updates cost enough to pay for it
            is_due = not self.is_current or self.age > count
        elif self.is_current:
            is_due = is_repaid and self.age > _AGED * old.count
        else:
            is_resized = not 1 / _RESIZED < count / max(old.count, 1) < _RESIZED
            is_due = is_repaid or is_resized or engine.changes - self._seen[1] >= count
        if is_due:
            self._begin()
        elif self._seen[0] != engine.builds or count < engine.tuning.ladder_from:
            old.forget_plans()
        self._seen = engine.version

    def _get_ready(self, workers: int) -> None:
        engine = self._engine
        fewest = max(engine.tuning.links_from, _RETRY_GROWTH * self.unlinked_count)
        if engine.caches.ladder and not engine.caches.links and engine.store.count >= fewest:
            self._link(workers)
        self._catch_up()
        for source in self._sources() if self._can_calibrate() else ():
            if (source, 0) not in self.calibration.tiers:
                sampler = Sampler(engine.store, engine.caches, workers)
                self.calibration.tiers[source, 0], _ = self._measure(sampler, source, 0)

    def _sources(self) -> list[int]:
        return list(self.user_queries) or [STORED_POINTS]

    def _link(self, workers: int) -> None:
        """Build links and their calibration aside, and keep the links if they beat the ladder."""
        engine, store = self._engine, self._engine.store
        assert engine.caches.ladder is not None
        is_forced = engine.tuning.route == "links"
        sampler = Sampler(store, engine.caches, workers)
        own = sampler.stand_ins(build.PAIRED_POINTS)
        sample = sampler.of_points(own, build.PAIRED_NEIGHBOURS)
        if (
            sampler.cost(sample.queries[::8], build.PAIRED_NEIGHBOURS) < _QUICK_LADDER
            and not is_forced
        ):
            self.unlinked_count = store.count
            return
        links = build.build(store, engine.caches.ladder, np.c_[own, sample.slots], workers)
        linked = dataclasses.replace(engine.caches, links=links)
        measured = {
            (source, 0): self._measure(sampler._replace(caches=linked), source, 0)
            for source in self._sources()
        }
        if any(is_useful for _, is_useful in measured.values()) or is_forced:
            engine.caches = linked
        else:
            self.unlinked_count = store.count
        found = {key: tier for key, (tier, _) in measured.items()}
        self.calibration = Calibration(engine.builds, engine.changes, store.count, tiers=found)
