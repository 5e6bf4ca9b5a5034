"""When an index calibrates, and when a prepared one builds its links."""

import copy
import dataclasses
from collections.abc import Iterable
from contextlib import AbstractContextManager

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
_Key = tuple[int, int]  # a tier's source and number


class Targets:
    """Decisions are taken once after an update, so answers change only with one.

    The update itself does the work if the index is prepared, or other threads would be kept
    waiting. Otherwise it is left to the next query with a target, which may never come.
    """

    def __init__(self, engine: Engine) -> None:
        self.user_queries: dict[int, Array] = {}  # by k
        self.calibration = Calibration(-1, 0, 0)
        self.is_prepared = False
        self.unlinked_count = 0  # the points, when links last proved useless or did not fit
        self.engine = engine
        self._asked_for: set[_Key] = set()  # shared with successors, which may be under way
        self._seen = (-1, 0)  # the engine's version at the last decision

    @property
    def is_current(self) -> bool:
        return self.calibration.build == self.engine.builds

    @property
    def age(self) -> int:
        """The points added or removed since the calibration was begun."""
        return self.engine.changes - self.calibration.changes

    def successor(self) -> "Targets":
        """A copy, over a copy of the engine, which can change while queries use this."""
        twin, old = copy.copy(self), self.calibration
        twin.user_queries = self.user_queries.copy()
        twin.calibration = dataclasses.replace(old, tiers=old.tiers.copy(), plans={}, filtered={})
        twin.engine = copy.copy(self.engine)  # last, so that it is no older than the calibration
        return twin

    def calibrate_on(self, queries: Array, k: int) -> None:
        old = self.calibration
        numbers = {tiers.tier_of(k), *(number for _, number in self._in_use())}
        self._asked_for = set()
        old.tiers = {key: it for key, it in old.tiers.items() if key[0] not in (k, STORED_POINTS)}
        if not (old.tiers and self.is_current):
            self._begin()
        kept = queries.astype(np.float16) if queries.dtype == np.int8 else queries  # for format 1
        self.user_queries[k], self.unlinked_count = np.array(batches.plain(kept)), 0
        self._get_ready([(k, number) for number in sorted(numbers)], 1)

    def prepare(self, workers: int) -> None:
        self.is_prepared, self.unlinked_count, in_use = True, 0, self._in_use()
        if self.age or not self.is_current:
            self._begin()
        self._get_ready(in_use, workers)

    def follow_update(self, is_shared: bool) -> None:
        """The update stands even if there is no memory for this."""
        in_use = self._in_use() if is_shared else []
        if self.is_prepared or in_use:
            try:
                self._get_ready(in_use, 1)
            except MemoryError:
                self.unlinked_count = self.engine.store.count

    def must_follow_update(self, is_shared: bool) -> bool:
        """If so, queries go on with the old calibration and leave the work to the update."""
        if not (self.is_prepared or (is_shared and (self.calibration.tiers or self._asked_for))):
            return False
        is_behind = (
            self._is_due()
            or self._wants_links()
            or bool(self._missing(self._in_use() if is_shared else []))
        )
        self._mark_seen()
        return is_behind

    def known(self, k: int, target: float, queries: int = 1) -> Plan | None:
        if self._seen != self.engine.version:
            if self.is_prepared or self._is_due():
                return None
            self._mark_seen()
        plan = self.calibration.plans.get((k, target))
        if plan is not None:
            self.calibration.served += queries
        return plan

    def plan(
        self, k: int, target: float, queries: int, calibrating: AbstractContextManager[None]
    ) -> Plan:
        plan = self.known(k, target, queries)
        if plan is None:
            tier = self._tier_for(k, target, calibrating)
            plan = self.calibration.plans.get((k, target))
            if plan is None:
                plan = tier.plan(k, target, self.engine) if tier else Plan(k)
                self.calibration.plans[k, target] = plan
            self.calibration.served += queries
        return plan

    def plan_for_points(
        self, k: int, target: float, queries: int, calibrating: AbstractContextManager[None]
    ) -> Plan:
        """For stored points' k + 1 nearest. Left out of their own answers, they are the sample."""
        tier = self._tier_for(k, target, calibrating, STORED_POINTS)
        plan = self.calibration.plans.get((-k, target))
        if plan is None:
            plan = (tier.plan(k, target, self.engine) if tier else Plan(k)).for_one_more()
            self.calibration.plans[-k, target] = plan
        self.calibration.served += queries
        return plan

    def filtered_plan(
        self,
        k: int,
        target: float,
        allow: Subset,
        given: int,
        calibrating: AbstractContextManager[None],
    ) -> Plan:
        """Only links search a filter approximately."""
        tier = self._tier_for(k, target, calibrating) if self.is_prepared else None
        if tier is None:
            return Plan(k, allow=allow)
        choices = self.calibration.filtered
        if (k, target) not in choices:
            choices[k, target] = tier.filtered_choice(k, target)
        return calibration.filtered_plan(k, choices[k, target], allow, given, self.engine)

    def _tier_for(
        self,
        k: int,
        target: float,
        calibrating: AbstractContextManager[None],
        source: int | None = None,
    ) -> Tier | None:
        """None if the search is to be exact."""
        if self._seen != self.engine.version:
            with calibrating:
                if self._seen != self.engine.version:
                    self.follow_update(False)
                if self._seen != self.engine.version:
                    self._catch_up()
        if len(self.calibration.plans) + len(self.calibration.filtered) >= _MOST_PLANS:
            self.calibration.forget_plans()
        if target == 1 or self.engine.store.count < 2 * k + 2 or not self._can_calibrate():
            return None
        if source is None:
            source = min(self._sources(), key=lambda own: (abs(own - k), own))
        key = source, tiers.tier_of(k)
        if key not in self.calibration.tiers:
            self._asked_for.add(key)
            with calibrating:
                self._measure_missing([key], 1)
        return self.calibration.tiers[key]

    def _in_use(self) -> list[_Key]:
        return sorted(self._asked_for.union(self.calibration.tiers))

    def _can_calibrate(self) -> bool:
        engine = self.engine
        has_ladder = engine.caches.ladder is not None
        return has_ladder and engine.store.count >= engine.tuning.ladder_from and self.is_current

    def _measure(self, sampler: Sampler, source: int, number: int) -> tuple[Tier, bool]:
        return calibration.measure(sampler, self.user_queries.get(source), number)

    def _begin(self) -> None:
        engine = self.engine
        self.calibration = Calibration(engine.builds, engine.changes, engine.store.count)

    def _is_due(self) -> bool:
        """A window that slides past a steady size would otherwise spend its time calibrating."""
        engine, old, count = self.engine, self.calibration, self.engine.store.count
        is_repaid = old.served >= _REPAYING_QUERIES or not old.tiers
        if engine.caches.links is not None:  # whose updates cost enough to pay for it
            return not self.is_current or self.age > count
        if self.is_current:
            return is_repaid and self.age > _AGED * old.count
        is_resized = not 1 / _RESIZED < count / max(old.count, 1) < _RESIZED
        return is_repaid or is_resized or engine.changes - self._seen[1] >= count

    def _catch_up(self) -> None:
        if self._is_due():
            self._begin()
        self._mark_seen()

    def _mark_seen(self) -> None:
        engine = self.engine
        if self._seen[0] != engine.builds or engine.store.count < engine.tuning.ladder_from:
            self.calibration.forget_plans()
        self._seen = engine.version

    def _wants_links(self) -> bool:
        caches, count = self.engine.caches, self.engine.store.count
        fewest = max(self.engine.tuning.links_from, _RETRY_GROWTH * self.unlinked_count)
        return bool(self.is_prepared and caches.ladder and not caches.links and count >= fewest)

    def _get_ready(self, keys: list[_Key], workers: int) -> None:
        if self._wants_links():
            self._link(workers)
        self._catch_up()
        self._measure_missing(self._missing(keys), workers)

    def _missing(self, keys: list[_Key]) -> list[_Key]:
        """Of these tiers, and those that a prepared index keeps."""
        if not self._can_calibrate():
            return []
        kept = [(source, 0) for source in self._sources()] if self.is_prepared else []
        count, tiers_now = self.engine.store.count, self.calibration.tiers
        return [key for key in kept + keys if key not in tiers_now and tiers.fits(key[1], count)]

    def _measure_missing(self, keys: Iterable[_Key], workers: int) -> None:
        for key in keys:
            if key not in self.calibration.tiers:
                sampler = Sampler(self.engine.store, self.engine.caches, workers)
                self.calibration.tiers[key], _ = self._measure(sampler, *key)

    def _sources(self) -> list[int]:
        return list(self.user_queries) or [STORED_POINTS]

    def _link(self, workers: int) -> None:
        """Build links and their calibration aside, and keep the links if they beat the ladder."""
        engine, store = self.engine, self.engine.store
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
