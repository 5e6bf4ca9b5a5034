"""What has been learned of one kind of query at one k, and how often to audit.

Audits are paced by counted costs, and not by a clock. A new lesson spends freely, since the sooner
it has a setting the more that saves. Later, audits take a small share of the queries' time.
"""

import collections
import contextlib
import itertools
import random
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._learning import drift
from pdci._learning.audit import Audit
from pdci._learning.marks import Marks
from pdci._query.searcher import Plan
from pdci._recall import links_curves
from pdci._recall.links_curves import Choice, LinkCurves

_WINDOW = 2000  # audits that are kept; on token states, 1,000 left a setting 15% dearer
_WINDOW_NEIGHBOURS = 20_000  # in all, so that a fit's step takes about a millisecond at most
_FEWEST = 50  # audits, for a first fit
_ENOUGH = 300  # audits; they then overrule the cautious setting, whatever they show
_REFIT_SHARE = 1 / 10  # of the audits are new
# What audits may cost, as shares of the queries' own cost: at first, until there are enough; then,
# unless the learned setting saves more; and late. See `python -m benchmarks learning`.
_EAGER_QUERIES, _EAGER_SHARE = 8000, 1.5
_YOUNG_QUERIES, _YOUNG_SHARE = 19_000, 0.15
_LATE_SHARE = 0.04
_QUERY_OVERHEAD = 10e3  # nanoseconds that counts leave out: the call, and cold memory
_MOST_AUDITS = 1 / 4  # for each query
_WITHOUT_LINKS = 1 / 100  # audits for each query; they then only report
# An audit asks for spare neighbours, and walks until it has them. These are a fit to its time.
_AUDIT_SEARCHES, _AUDIT_WALKS, _AUDIT_OVERHEAD = 1.3, 3, 500e3
_MOST_TARGETS = 1024  # whose plans are remembered


class Answers(NamedTuple):
    queries: Array
    found: Floats  # their distances
    target: float


class Findings(NamedTuple):
    certified: LinkCurves
    ceiling: LinkCurves  # the highest recalls that the audits leave likely
    reference: drift.Reference


class Fit(NamedTuple):
    """What follows from the audits."""

    findings: Findings | None
    plans: dict[float, Plan]  # by target: the planner's notes
    paces: dict[float, float]  # by target: audits for each query


class Lesson:
    def __init__(
        self, k: int, cautious: LinkCurves | None, audits: Iterable[Audit] = (), age: int = 0
    ) -> None:
        """`cautious` is the calibration's curve for this k, if there are links."""
        self.k, self.cautious, self.age = k, cautious, age  # in queries
        self.audits = collections.deque(audits, Lesson.window(k))
        self.fit, self.marks = Fit(None, {}, {}), Marks()
        self._eager_until, self._is_restart = _EAGER_QUERIES, False
        self._owed, self._unfitted = 0.0, 0  # audits
        self._ends: list[float] = []  # each answer's nearest and k-th distance, in the open block
        self._chosen: list[Answers] = []  # for the next call to audit
        self._paused: list[Iterator[None]] = []  # a fit that is under way, until a query takes it
        self._drift, self._random = drift.Drift(), random.Random(0)
        list(self._fitting())

    @staticmethod
    def window(k: int) -> int:
        return min(_WINDOW, max(_ENOUGH, _WINDOW_NEIGHBOURS // k))

    def restarted(self) -> "Lesson":
        """For another kind of query. Kinds that keep changing do not earn eager audits."""
        lesson = Lesson(self.k, self.cautious)
        lesson._is_restart = True
        if self._is_restart:
            lesson._eager_until = min(_EAGER_QUERIES, max(self.age // 2, 2 * drift.BLOCK))
        return lesson

    # For the planner

    def choice(self, fit: Fit, target: float) -> Choice | None:
        """The learned setting; None while the cautious one is cheaper, and may well be enough."""
        if fit.findings is None or self.cautious is None:
            return None
        certified, ceiling, reference = fit.findings
        learned, cautious = certified.choice(target), self.cautious.choice(target)
        if cautious is None:
            return learned
        least = ceiling.choice(target)
        if least is not None and least.setting.ratio > cautious.setting.ratio:
            return learned or ceiling.choice(1.0) or least
        is_cheaper = learned is not None and learned.setting.ratio < cautious.setting.ratio
        return learned if is_cheaper or reference.count >= _ENOUGH else None

    def remember(self, fit: Fit, target: float, plan: Plan) -> None:
        if len(fit.plans) >= _MOST_TARGETS:
            fit.plans.clear()
        fit.plans[target] = plan

    # For the learner

    def note(self, ends: Iterable[float], count: int, target: float) -> bool:
        """Count some answers, given each one's two ends. Returns whether there is work to do."""
        self._ends += ends
        self._owed += count * (self.fit.paces.get(target) or self._pace(target))
        is_busy = bool(self._chosen or self._paused)
        return is_busy or self._owed >= 1 or len(self._ends) >= 2 * drift.BLOCK

    def to_audit(self, answers: Answers) -> Answers | None:
        """Some of the answers that were noted last.

        A single query is kept for the next call, so that a hard one does not pay for itself twice.
        """
        with contextlib.suppress(IndexError):
            return self._chosen.pop()
        if self._owed < 1:
            return None
        queries, found, target = answers
        rows = self._random.sample(range(len(queries)), min(len(queries), int(self._owed)))
        # Uneven steps, or a stream that repeats itself could hide some of its queries.
        self._owed -= len(rows) * self._random.uniform(0.5, 1.5)
        if len(queries) > 1:
            return Answers(queries[rows], found[rows], target) if rows else None
        self._chosen.append(Answers(queries.copy(), found.copy(), target))
        return None

    def add(self, audits: list[Audit], recalls: list[float], target: float) -> None:
        if self.marks.add(target, recalls, self.age):
            self.fit = self.fit._replace(plans={})
        self.audits.extend(audits)
        self._unfitted += len(audits)
        self.fit.paces.clear()
        if self._unfitted > _REFIT_SHARE * len(self.audits) and len(self.audits) >= _FEWEST:
            self._unfitted, self._paused = 0, [self._fitting()]

    def fit_further(self, steps: int) -> None:
        try:
            fitting = self._paused.pop()
        except IndexError:
            return
        if len(list(itertools.islice(fitting, steps))) == steps:
            self._paused.append(fitting)

    def has_drifted(self) -> bool:
        """Whether the latest answers, if they fill a block, show another kind of query."""
        if len(self._ends) < 2 * drift.BLOCK:
            return False
        block, self._ends = self._ends, []
        ends: Floats = np.array(block).reshape(-1, 2)
        findings, self.age = self.fit.findings, self.age + len(ends)
        if findings is None or not len(ends):
            return False
        return self._drift.has_changed(findings.reference, ends)

    def _fitting(self) -> Iterator[None]:
        audits = list(self.audits)
        if self.cautious is None or len(audits) < _FEWEST:
            return
        reference = drift.Reference(np.array([one.ends for one in audits]))
        yield
        needs = np.array([one.needs for one in audits])
        outcomes = np.array([one.outcomes for one in audits])
        yield
        curves = yield from links_curves.fitting(self.cautious, needs, outcomes)
        self.fit = Fit(Findings(*curves, reference), {}, {})

    def _pace(self, target: float) -> float:
        fit, pace = self.fit, _WITHOUT_LINKS
        if self.cautious is not None:
            cautious = self.cautious.least_cost(self.cautious.choice(target))
            learned = self.choice(fit, target)
            cost = cautious if learned is None else self.cautious.least_cost(learned)
            audit = _AUDIT_SEARCHES * self.cautious.exact_cost + _AUDIT_WALKS * cost
            pace = min(self._allowance(cost, cautious) / (audit + _AUDIT_OVERHEAD), _MOST_AUDITS)
        if len(fit.paces) >= _MOST_TARGETS:
            fit.paces.clear()
        fit.paces[target] = pace
        return pace

    def _allowance(self, cost: float, cautious: float) -> float:
        """What each query may spend on audits."""
        count, saving = len(self.audits), max(0, cautious - cost)
        cost += _QUERY_OVERHEAD
        if self.age < self._eager_until and count < _ENOUGH:
            return _EAGER_SHARE * (cost + saving)
        if count == self.audits.maxlen or (self.age >= _YOUNG_QUERIES and count >= _FEWEST):
            return _LATE_SHARE * cost
        return max(saving, _YOUNG_SHARE * cost)
