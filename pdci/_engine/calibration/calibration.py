"""An index's samples, and the changes that they have yet to hear of.

A query's recall varies less, and costs more, as k grows. So each *band* of k has its own sample:
a large one up to 12, a smaller one up to 100, and one for each doubling after that.
"""

import dataclasses
import functools
from collections.abc import Hashable, Iterable

import numpy as np

from pdci._base.runtime import progress
from pdci._base.types import Array, Ids
from pdci._engine.calibration import made_up_filters, sources
from pdci._engine.calibration.learning import Learner
from pdci._engine.calibration.sample import GROWTH_STEP, Sample
from pdci._engine.calibration.sources import Source, StandIns
from pdci._engine.calibration.truth import WITH_COPIES, Oracle, depth_for
from pdci._engine.searcher import Plan

# A sample's *origin* is the k that `calibrate` was given, or else this. It stands for stored points
# and their midpoints, which need no knowledge of the queries.
CAUTIOUS = 0
FILTERED = -1  # in place of a band, for a walk among a filter's points
SampleKey = tuple[int, int]  # an origin and a band
Samples = dict[SampleKey, Sample]

_SMALL_KS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12])
_LARGE_KS = np.array([12, 16, 20, 25, 32, 40, 50, 64, 80, 100])
# 1,000 queries certify 0.99 at k = 1. More narrow the margin, so they are taken where they fit
# into this counted cost, which is about a second of a batch.
_FEWEST_QUERIES = 1000
_MOST_QUERIES = 2500
_SAMPLE_COST = 2e9
_COSTED_QUERIES = 8
_QUERIES_FOR_LARGE_KS = 500
_MOST_VALUES = 2**25  # in a sample's queries
_MOST_NEIGHBOURS = 2**21  # in a sample
_MIDPOINTS_SHARE = 0.4  # of the stored points in a sample
_USUAL_K = 10
_FEWEST_LEARNED = 200  # that speak for the live queries
_USEFUL_TARGET = 0.9
_MOST_DUE_UNDER_FILTERS = 3 / 4
_MOST_RESIZING = 1.25  # of the index; past that, a sample's costs and limits are measured again
# Removals are looked for together, which takes about a millisecond: when there are so many, or
# this share of a sample's distinct neighbours.
_MOST_UNNOTED = 256
_UNNOTED_SHARE = 1 / 64
# A log's updates are replayed merged, so a refresh may seem due just before the writer saves its
# own. A replay waits so many times as long, which only a writer with a full disk lets happen.
_REPLAY_PATIENCE = 2


def band_of(k: int) -> int:
    if k <= _SMALL_KS[-1]:
        return 0
    return 1 + int((k - 1) // _LARGE_KS[-1]).bit_length()


def ks_of(band: int) -> Array:
    if band == FILTERED:
        return made_up_filters.KS
    if band > 1:
        return np.array(_LARGE_KS[-4:] << (band - 1))
    return _LARGE_KS if band else _SMALL_KS


@dataclasses.dataclass
class Changes:
    """What has happened to the points since the samples last heard. Only updates touch it."""

    removed: list[int] = dataclasses.field(default_factory=list)
    growth: float = 0
    needs_refresh: bool = False  # of some sample


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    # By k. None stands for queries that are like the points.
    user_queries: dict[int, Array | None] = dataclasses.field(default_factory=dict)
    learner: Learner | None = None
    samples: Samples = dataclasses.field(default_factory=dict)
    changes: Changes = dataclasses.field(default_factory=Changes)
    # The planner's notes of what follows from the samples.
    plans: dict[Hashable, Plan] = dataclasses.field(default_factory=dict, init=False)

    def origin_for(self, k: int) -> int:
        return min(self.user_queries, key=lambda own: (abs(own - k), own), default=CAUTIOUS)

    def origin_for_points(self) -> int:
        """Choose the sample that suits a search for stored points' neighbours."""
        return next((k for k, rows in self.user_queries.items() if rows is None), CAUTIOUS)

    def real_queries(self) -> Array | None:
        """Give the queries that were learned from, or else the user's."""
        learned = self.learner.queries() if self.learner else []
        given = [rows for rows in self.user_queries.values() if rows is not None]
        if len(learned) >= _FEWEST_LEARNED:
            return np.array(learned, np.float64)
        return np.concatenate(given, dtype=np.float64) if given else None

    def suits_size(self, count: int) -> bool:
        ratios = (count / sample.limits["points"][0] for sample in self.samples.values())
        return all(1 / _MOST_RESIZING < ratio < _MOST_RESIZING for ratio in ratios)

    def without_samples(self) -> "Calibration":
        return Calibration(self.user_queries, self.learner)

    def with_user_queries(self, k: int, rows: Array | None) -> "Calibration":
        others = {key: each for key, each in self.samples.items() if key[0] not in (k, CAUTIOUS)}
        learner = self.learner and self.learner.starting_from({k: rows})
        return Calibration(self.user_queries | {k: rows}, learner, others, self.changes)

    def note_changes(self, removed: Ids, added: int, count: int, *, is_replayed: bool) -> None:
        """Call it before the points change. It is safe even if they then do not."""
        changes = self.changes
        changes.removed += removed.tolist()
        changes.growth += added / count
        if len(changes.removed) < self._most_unnoted and changes.growth < GROWTH_STEP / 4:
            return
        ordered = np.unique(np.array(changes.removed, np.int64))
        live = self.learner.samples() if self.learner else []
        for sample in (*self.samples.values(), *live):
            sample.note_changes(ordered, changes.growth, len(ordered) / count)
        changes.removed = []
        changes.growth = 0
        patience = _REPLAY_PATIENCE if is_replayed else 1
        changes.needs_refresh = any(each.needs_refresh(patience) for each in self._unfiltered())

    def completed(self, oracle: Oracle, origins: Iterable[int] = ()) -> "Calibration":
        """Refresh the samples if that is due, and make any that are missing. It needs links."""
        is_due = self.changes.needs_refresh
        samples = self._refreshed(oracle) if is_due else dict(self.samples)
        missing = [key for key in self._wanted(oracle, origins) if key not in samples]
        count_done = progress.counter(len(missing))
        for key in missing:
            samples[key] = self._measured(oracle, key, samples)
            count_done(1)
        learner = self.learner
        if learner is not None:
            learner = learner.following(oracle, samples[CAUTIOUS, 0], samples[CAUTIOUS, 1])
        if not (is_due or missing) and learner is self.learner:
            return self
        changes = dataclasses.replace(self.changes, needs_refresh=False)
        return Calibration(self.user_queries, learner, samples, changes).fitted()

    def fitted(self) -> "Calibration":
        """Fit the curve for each origin's own k now, so that the first query need not."""
        for (origin, band), sample in self.samples.items():
            k = origin or _USUAL_K
            if band == band_of(k):
                sample.choice(k, _USEFUL_TARGET)
        return self

    def are_links_useful(self) -> bool:
        """Tell whether they beat exact search at some k, if only for the easier queries."""
        choices = (
            sample.choice(k, _USEFUL_TARGET, WITH_COPIES)
            for sample in self._unfiltered()
            for k in sample.limits["k"]
        )
        return any(choice and choice.beats_exact for choice in choices)

    def source(self, origin: int, count: int) -> Source:
        rows = self.user_queries.get(origin)
        if rows is not None:
            return sources.shuffled(rows, count)
        # A setting carries over only to queries that are no harder than its sample's.
        midpoints = int(_MIDPOINTS_SHARE * count) + 1 if origin == CAUTIOUS else 0
        return StandIns(count, midpoints)

    def _unfiltered(self) -> list[Sample]:
        return [sample for (_, band), sample in self.samples.items() if band != FILTERED]

    @functools.cached_property
    def _most_unnoted(self) -> float:
        distinct = (len(np.unique(each.audits["neighbours"])) for each in self._unfiltered())
        return min(_UNNOTED_SHARE * min(distinct), _MOST_UNNOTED)

    def _refreshed(self, oracle: Oracle) -> Samples:
        """The made-up filters are not kept, so their sample is dropped whole once most is due."""
        refreshed = {}
        for key, sample in self.samples.items():
            if key[1] != FILTERED:
                refreshed[key] = sample.refreshed(oracle)
            elif sample.due_share() < _MOST_DUE_UNDER_FILTERS:
                refreshed[key] = sample
        return refreshed

    def _wanted(self, oracle: Oracle, others: Iterable[int]) -> list[SampleKey]:
        count = oracle.structures.store.count
        origins = list(self.user_queries) or [CAUTIOUS]
        if self.learner is not None:
            others = [CAUTIOUS]
        keys = {(origin, band): None for origin in (*origins, *others) for band in (0, 1)}
        for origin in origins:
            if count > ks_of(band_of(origin))[-1]:
                keys[origin, band_of(origin)] = None
            if count >= made_up_filters.FEWEST_POINTS:
                keys[origin, FILTERED] = None
        return list(keys)

    def _measured(self, oracle: Oracle, key: SampleKey, known: Samples) -> Sample:
        origin, band = key
        if band == FILTERED:
            return made_up_filters.measure(oracle, known[origin, 0].source)
        ks = ks_of(band)
        depth = depth_for(ks[-1])
        if band:
            count = _QUERIES_FOR_LARGE_KS if band <= 2 else _QUERIES_FOR_LARGE_KS // 2
        else:
            few = self.source(origin, _COSTED_QUERIES)
            rows = few.draw(oracle.structures, few.keys(oracle.structures))[0].rows
            affordable = _SAMPLE_COST / (oracle.cost(rows, depth) + 1)
            count = int(np.clip(affordable, _FEWEST_QUERIES, _MOST_QUERIES))
        dim = oracle.structures.store.dim
        count = min(count, _MOST_VALUES // dim, _MOST_NEIGHBOURS // depth + 1)
        return Sample.of_source(oracle, self.source(origin, count), ks)
