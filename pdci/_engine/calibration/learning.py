"""Learning feeds live queries to samples of their own, one for each k and target.

Any number of threads may use these, and none takes a lock, so a fork or a signal handler finds
none held. What is derived is replaced whole. A race can only lose a count, or repeat some work.
"""

import collections
import contextlib
import dataclasses
import random
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pdci._base import measurement
from pdci._base.types import Array, Floats
from pdci._engine.calibration import audit, drift, sources
from pdci._engine.calibration.fit import Choice, Curve
from pdci._engine.calibration.sample import Sample
from pdci._engine.calibration.sources import GivenQueries
from pdci._engine.calibration.truth import Oracle, depth_for
from pdci._search.structures import Structures

ANY_TARGET = 0.0  # of the user's sample, which each stream of its k starts from
StreamKey = tuple[int, float]  # k and the target

_MOST_STREAMS = 16
_REPORTED = 1000  # the latest audits, whose recall is reported
_MOST_AUDITS = 2000  # that a stream keeps; on token states, 1,000 left a setting 15% dearer
_MOST_NEIGHBOURS = 20_000  # in those, so that a fit takes a millisecond or two
_FEWEST_AUDITS = 50  # for a first fit
_ENOUGH_AUDITS = 300  # they then overrule the cautious setting, whatever they show
_REFIT_SHARE = 1 / 10  # of the audits are new
# What audits may cost, as shares of the queries' own counted cost: at first, until there are
# enough; then, unless the learned setting saves more; and late. They were chosen by
# `python -m benchmarks learning`.
_EAGER_QUERIES, _EAGER_SHARE = 8000, 1.5
_YOUNG_QUERIES, _YOUNG_SHARE = 19_000, 0.15
_LATE_SHARE = 0.04
_FASTEST_PACE = 1 / 4  # audits for each query
_QUERY_OVERHEAD = 10e3  # nanoseconds that counts leave out: the call, and cold memory
# An audit asks for spare neighbours, and walks until it has them. These are a fit to its time.
_AUDIT_SEARCHES, _AUDIT_WALKS, _AUDIT_OVERHEAD = 1.3, 3, 500e3


class Answers(NamedTuple):
    queries: Array
    distances: Floats


class Stream:
    """The live queries that have one k and one target."""

    def __init__(self, sample: Sample, target: float, cautious: Choice | None, age: int) -> None:
        self.sample = sample
        self.age = age  # in queries
        self._target = target
        self.cautious = cautious
        self._fit()
        self._eager_until = _EAGER_QUERIES
        self._is_restart = False
        self._unfitted: list[tuple[Array, Array]] = []  # queries, each with its audit
        self._owed = 0.0  # audits
        self._pace = self._audits_a_query()
        self._ends: list[float] = []  # each answer's nearest and k-th distance, in the open block
        self._chosen: list[Answers] = []  # for the next call to audit
        self._drift = drift.Drift()
        self._random = random.Random(0)

    def restarted(self) -> "Stream":
        """Start again, for another kind of query. Kinds that keep changing get few eager audits."""
        empty = Sample.unaudited(GivenQueries({}), self.sample.limits)
        stream = Stream(empty, self._target, self.cautious, age=0)
        stream._is_restart = True
        if self._is_restart:
            stream._eager_until = min(_EAGER_QUERIES, max(self.age // 2, 2 * drift.BLOCK))
        return stream

    def note(self, ends: Iterable[float], count: int) -> bool:
        """Count some answers, given each one's two ends. Returns whether there is work to do."""
        self._ends += ends
        self._owed += count * self._pace
        return self._owed >= 1 or bool(self._chosen) or len(self._ends) >= 2 * drift.BLOCK

    def has_drifted(self) -> bool:
        """Tell whether the latest answers, if they fill a block, show another kind of query."""
        block = self._ends
        if len(block) < 2 * drift.BLOCK:
            return False
        self._ends = []
        ends = np.array(block).reshape(-1, 2)
        self.age += len(ends)
        self._pace = self._audits_a_query()
        reference = self._reference
        return reference is not None and self._drift.has_changed(reference, ends)

    def refit_if_due(self) -> bool:
        count = len(self.sample.queries)
        if len(self._unfitted) <= max(_REFIT_SHARE * count, _FEWEST_AUDITS - count - 1):
            return False
        self.sample = self.whole_sample()
        self._unfitted = []
        self._fit()
        return True

    def whole_sample(self) -> Sample:
        """Give the sample with the latest audits in it, and without the oldest if it is full."""
        unfitted = list(self._unfitted)
        sample = self.sample
        rows = dict(sample.queries)
        fresh = np.array([one for _, one in unfitted], sample.audits.dtype)
        fresh["key"] = max(rows, default=-1) + 1 + np.arange(len(fresh))
        rows.update(zip(fresh["key"].tolist(), (query for query, _ in unfitted), strict=True))
        kept = list(rows)[-capacity(int(sample.limits["k"][0])) :]
        audits = np.concatenate([sample.audits, fresh])
        source = GivenQueries({key: rows[key] for key in kept})
        return Sample(source, sample.limits, audits[audits["key"] >= min(kept, default=0)])

    def audit_some(self, oracle: Oracle, answers: Answers) -> list[float]:
        """Audit as many of the answers as are owed, and return the recall that each had."""
        chosen = self._to_audit(answers)
        if chosen is None:
            return []
        count, k = chosen.distances.shape
        truth = oracle.nearest(sources.given(np.arange(count), chosen.queries), depth_for(k))
        audits = audit.audited(oracle, self.sample.limits, [truth])
        audits["ends"] = chosen.distances[:, [0, -1]]  # drift is judged by approximate answers
        self._unfitted += zip(map(np.array, truth.queries.rows), audits, strict=True)
        return list(measurement.recalls(chosen.distances, truth.distances[:, :k]).tolist())

    def _to_audit(self, answers: Answers) -> Answers | None:
        """A single query waits for the next call, so that a hard one does not pay twice."""
        with contextlib.suppress(IndexError):
            return self._chosen.pop()
        count = len(answers.queries)
        rows = self._random.sample(range(count), min(count, max(int(self._owed), 0)))
        if not rows:
            return None
        # The steps are uneven, or a stream that repeats itself could hide some of its queries.
        self._owed -= len(rows) * self._random.uniform(0.5, 1.5)
        chosen = Answers(answers.queries[rows], answers.distances[rows])
        if count > 1:
            return chosen
        self._chosen.append(chosen)
        return None

    def _fit(self) -> None:
        """Work out what follows from the sample. A `choice` of None is the exact search."""
        curve = self.sample.curve(0) if len(self.sample.queries) >= _FEWEST_AUDITS else None
        self._reference = curve and drift.Reference(self.sample.audits["ends"])
        self.choice = self._judged(curve)

    def _judged(self, curve: Curve | None) -> Choice | None:
        """The cautious setting stays while it is cheaper, and the audits leave it likely enough."""
        cautious = self.cautious
        if curve is None:
            return cautious
        learned = curve.choice(self._target)
        least = curve.choice(self._target, is_hopeful=True)
        if cautious is None or least is None:
            return learned
        if least.setting.ratio > cautious.setting.ratio:
            return learned or curve.choice(1, is_hopeful=True) or least
        is_enough = len(self.sample.queries) >= _ENOUGH_AUDITS
        if learned and (is_enough or learned.setting.ratio < cautious.setting.ratio):
            return learned
        return cautious

    def _audits_a_query(self) -> float:
        """A new stream spends freely, since the sooner it has a setting, the more that saves."""
        k = int(self.sample.limits["k"][0])
        exact_cost = float(self.sample.limits["exact_cost"][0])
        cost, cautious_cost = (
            min(choice.cost, exact_cost) if choice else exact_cost
            for choice in (self.choice, self.cautious)
        )
        audit_cost = _AUDIT_SEARCHES * exact_cost + _AUDIT_WALKS * cost + _AUDIT_OVERHEAD
        saving = max(0, cautious_cost - cost)
        cost += _QUERY_OVERHEAD
        count = len(self.sample.queries) + len(self._unfitted)
        if self.age < self._eager_until and count < _ENOUGH_AUDITS:
            allowance = _EAGER_SHARE * (cost + saving)
        elif count >= capacity(k) or (self.age >= _YOUNG_QUERIES and count >= _FEWEST_AUDITS):
            allowance = _LATE_SHARE * cost
        else:
            allowance = max(saving, _YOUNG_SHARE * cost)
        return float(min(_FASTEST_PACE, allowance / audit_cost))


def capacity(k: int) -> int:
    return min(_MOST_AUDITS, max(_ENOUGH_AUDITS, _MOST_NEIGHBOURS // k))


@dataclasses.dataclass(eq=False)
class Learner:
    """The owner of what an index learns. Queries change it, and updates replace it."""

    audits: int = 0
    recalls: collections.deque[float] = dataclasses.field(
        default_factory=lambda: collections.deque(maxlen=_REPORTED)
    )
    has_news: bool = False  # whether a query has been audited since it was made or loaded
    # The samples, each with its stream's age, that wait for `following` or for their first query.
    dormant: dict[StreamKey, tuple[Sample, int]] = dataclasses.field(default_factory=dict)
    cautious: tuple[Sample, ...] = ()  # the calibration's, for k up to 12 and up to 100
    streams: dict[StreamKey, Stream] = dataclasses.field(default_factory=dict, init=False)

    @property
    def audited_recall(self) -> float | None:
        recalls = list(self.recalls)
        return float(np.mean(recalls)) if recalls else None

    # In an update

    def samples(self) -> list[Sample]:
        dormant = [sample for sample, _ in self.dormant.values()]
        return dormant + [stream.sample for stream in self.streams.copy().values()]

    def queries(self) -> list[Array]:
        return [row for sample, _ in self.everything().values() for row in sample.queries.values()]

    def everything(self) -> dict[StreamKey, tuple[Sample, int]]:
        """Give the sample and the age of each stream, the latest last."""
        live = {key: (each.whole_sample(), each.age) for key, each in self.streams.copy().items()}
        merged = self.dormant | live
        keys = sorted(merged, key=lambda key: (key[1] == ANY_TARGET, merged[key][1]))
        return {key: merged[key] for key in keys[-_MOST_STREAMS:]}

    def starting_from(self, user_queries: dict[int, Array | None]) -> "Learner":
        """The user's queries take the place of any that were audited at their k."""
        given = {k: rows for k, rows in user_queries.items() if rows is not None}
        dormant = {key: each for key, each in self.everything().items() if key[0] not in given}
        for k, rows in given.items():
            sample = Sample.unaudited(
                sources.shuffled(rows, capacity(k)), np.zeros(0, audit.LIMITS)
            )
            dormant[k, ANY_TARGET] = (sample, 0)
        return dataclasses.replace(self, dormant=dormant, cautious=())

    def following(self, oracle: Oracle, *cautious: Sample) -> "Learner":
        """Refresh each sample along with the calibration's, or audit it anew if they were."""
        if cautious == self.cautious:
            return self
        learner = dataclasses.replace(self, dormant={}, cautious=cautious)
        for (k, target), (sample, age) in self.everything().items():
            if oracle.structures.store.count >= 2 * k + 2:
                limits = learner._limits(k)
                if limits.tobytes() != sample.limits.tobytes():
                    sample = Sample.unaudited(sample.source, limits)
                learner.dormant[k, target] = (sample.refreshed(oracle), age)
        return learner

    # In a query

    def peek(self, k: int, target: float) -> Stream:
        """Give the stream for these queries, without keeping a new one."""
        stream = self.streams.get((k, target))
        if stream is not None:
            return stream
        empty = Sample.unaudited(GivenQueries({}), self._limits(k))
        users = self.dormant.get((k, ANY_TARGET), (empty, 0))
        sample, age = self.dormant.get((k, target), users)
        covering = self._covering(k)
        cautious = covering.choice(k, target) if k <= covering.limits["k"][-1] else None
        return Stream(sample, target, cautious, age)

    def note(self, oracle: Oracle, answers: Answers, target: float) -> None:
        """Learn from about a block of answers, or fewer."""
        count, k = answers.distances.shape
        stream = self.peek(k, target)
        streams = self.streams.copy()
        if (k, target) not in streams:
            if len(streams) >= _MOST_STREAMS:
                self.streams.pop(min(streams, key=lambda key: streams[key].age), None)
            self.streams[k, target] = stream
        if stream.note(answers.distances[:, [0, -1]].ravel().tolist(), count):
            self._work(stream, oracle, answers, target)

    def note_one(self, structures: Structures, query: Array, found: Floats, target: float) -> None:
        """Do as `note` does, in a fraction of its time, for a stream that exists."""
        stream = self.streams.get((len(found), target))
        if stream is not None and stream.note((found.item(0), found.item(-1)), 1):
            self._work(stream, Oracle(structures), Answers(query[None], found[None]), target)

    def _work(self, stream: Stream, oracle: Oracle, answers: Answers, target: float) -> None:
        """A single query does an audit or a fit, and never both."""
        count, k = answers.distances.shape
        if stream.has_drifted():
            self.streams[k, target] = stream.restarted()
            return
        with contextlib.suppress(MemoryError):  # the answer stands
            if count == 1 and stream.refit_if_due():
                return
            recalls = stream.audit_some(oracle, answers)
            self.recalls.extend(recalls)
            self.audits += len(recalls)
            self.has_news |= bool(recalls)
            if count > 1:
                stream.refit_if_due()

    def _covering(self, k: int) -> Sample:
        small, large = self.cautious
        return small if k <= small.limits["k"][-1] else large

    def _limits(self, k: int) -> Array:
        return audit.live_limits(self._covering(k).limits, k)
