"""An index's calibration: made when first needed, and renewed when that can be afforded."""

import dataclasses
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci._base.types import Array
from pdci._engine.engine import Engine
from pdci._query import batches
from pdci._query.searcher import Plan
from pdci._recall import ladder_curves, tiers
from pdci._recall.ladder_curves import LadderCurves
from pdci._recall.sample import Sampler

STORED_POINTS = 0  # as a source of sample queries; any other source is the k of the user's set
_MOST_PLANS = 1024
_AGED = 0.25  # of the points, added or removed
_RESIZED = 1.1
# A calibration costs about as much as 8,000 exact queries, so after this many it has added a fifth.
_REPAYING_QUERIES = 40_000


@dataclasses.dataclass
class Calibration:
    """Curves for one build of the ladder, and the state of the index when they were begun."""

    build: int
    changes: int
    count: int
    served: int = 0  # queries, since
    curves: dict[tuple[int, int], list[LadderCurves]] = dataclasses.field(default_factory=dict)
    plans: dict[tuple[int, float], Plan] = dataclasses.field(default_factory=dict)


class Targets:
    """Decisions are taken at the first query after an update, so answers change only with one."""

    def __init__(self, engine: Engine) -> None:
        self.user_queries: dict[int, Array] = {}  # by k
        self.calibration = Calibration(-1, 0, 0)
        self._engine = engine
        self._seen = (-1, 0)  # the engine's version at the last query

    @property
    def is_current(self) -> bool:
        return self.calibration.build == self._engine.builds

    @property
    def age(self) -> int:
        """The points added or removed since the calibration was begun."""
        return self._engine.changes - self.calibration.changes

    def calibrate_on(self, queries: Array, k: int) -> None:
        kept, old = np.array(batches.plain(queries)), self.calibration
        curves = {
            key: value for key, value in old.curves.items() if key[0] not in (k, STORED_POINTS)
        }
        self.calibration = dataclasses.replace(old, curves=curves, plans={})
        if not (curves and self.is_current):
            self._begin()
        self.user_queries[k] = kept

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
                self._catch_up()
                plans = self.calibration.plans
                if len(plans) >= _MOST_PLANS:
                    plans.clear()
                plan = plans[k, target] = plans.get((k, target)) or self._new_plan(k, target)
                self.calibration.served += queries
        return plan

    def _begin(self) -> None:
        engine = self._engine
        self.calibration = Calibration(engine.builds, engine.changes, engine.store.count)

    def _catch_up(self) -> None:
        """A window that slides past a steady size would otherwise spend its time calibrating."""
        engine, old, count = self._engine, self.calibration, self._engine.store.count
        if self._seen == engine.version:
            return
        is_repaid = old.served >= _REPAYING_QUERIES or not old.curves
        if self.is_current:
            is_due = is_repaid and self.age > _AGED * old.count
        else:
            is_resized = not 1 / _RESIZED < count / max(old.count, 1) < _RESIZED
            is_due = is_repaid or is_resized or engine.changes - self._seen[1] >= count
        if is_due:
            self._begin()
        elif self._seen[0] != engine.builds or count < engine.tuning.ladder_from:
            old.plans.clear()
        self._seen = engine.version

    def _new_plan(self, k: int, target: float) -> Plan:
        engine = self._engine
        is_small = engine.store.count < max(engine.tuning.ladder_from, 2 * k + 2)
        if target == 1 or is_small or engine.caches.ladder is None or not self.is_current:
            return Plan(k)
        source = min(self.user_queries, key=lambda own: (abs(own - k), own), default=STORED_POINTS)
        key = source, tiers.tier_of(k)
        if key not in self.calibration.curves:
            self.calibration.curves[key] = self._calibrate(*key)
        curves = next(each for each in self.calibration.curves[key] if k <= each.ks[-1])
        return Plan(k, guard=curves.guard(k, target, engine.store.metric_name))

    def _calibrate(self, source: int, tier: int) -> list[LadderCurves]:
        caches = self._engine.caches
        assert caches.ladder is not None
        sampler = Sampler(self._engine.store, caches, 1)
        return [
            ladder_curves.measure(caches.ladder, sample, ks)
            for ks, sample in tiers.samples(sampler, self.user_queries.get(source), tier)
        ]
