"""The owner of what an index learns from its queries. Queries change it; updates replace it."""

import collections
import contextlib
from collections.abc import Iterable

import numpy as np

from pdci._base.types import Array, Floats
from pdci._learning import audit
from pdci._learning.lesson import Answers, Lesson
from pdci._query import batches
from pdci._query.structures import Structures
from pdci._recall import links_curves, tiers
from pdci._recall.links_curves import LinkCurves
from pdci._recall.sample import Sampler

_MOST_LESSONS = 16
_REPORTED = 1000  # the latest audits, whose recall is reported


class Learner:
    def __init__(
        self,
        cautious: Iterable[LinkCurves] = (),
        audits: int = 0,
        recalls: Iterable[float] = (),
        waiting: dict[int, Array] | None = None,
    ) -> None:
        """`cautious` is the links' calibration without the user's queries, which lessons start
        from. `waiting` has queries for some k, which `following` is to audit."""
        self.cautious, self.audits = list(cautious), audits
        self.recalls = collections.deque(recalls, _REPORTED)
        self.lessons: dict[int, Lesson] = {}  # by k
        self.has_news = False  # whether a query has been audited since it was made or loaded
        self._waiting = waiting or {}

    @property
    def audited_recall(self) -> float | None:
        return float(np.mean(recalls)) if (recalls := list(self.recalls)) else None

    # In an update

    def starting_from(self, samples: dict[int, Array | None]) -> "Learner":
        """For a new calibration, with these queries in place of any audited at their k."""
        given = {
            k: rows[tiers.shuffle(len(rows))] for k, rows in samples.items() if rows is not None
        }
        return self._successor([], self._samples() | given)

    def following(self, sampler: Sampler, cautious: list[LinkCurves]) -> "Learner":
        """Once the index has this calibration, the queries that are waiting are audited."""
        if self.cautious or not cautious:
            return self
        learner = self._successor(cautious, {})
        for k, queries in self._waiting.items():
            if 2 * k + 2 <= sampler.store.count:
                curve = links_curves.for_k(cautious, k)
                audits = audit.audited(sampler, curve, queries[-Lesson.window(k) :], k, None)[0]
                learner.lessons[k] = Lesson(k, curve, audits)
        return learner

    def _successor(self, cautious: list[LinkCurves], waiting: dict[int, Array]) -> "Learner":
        learner = Learner(cautious, self.audits, list(self.recalls), waiting)
        learner.has_news = self.has_news
        return learner

    def _samples(self) -> dict[int, Array]:
        held = {k: list(lesson.audits) for k, lesson in self.lessons.copy().items()}
        return self._waiting | {k: audit.queries_of(audits) for k, audits in held.items() if audits}

    # In a query

    def note_one(self, structures: Structures, query: Array, found: Floats, target: float) -> None:
        """As `note`, in a fraction of its time."""
        lesson = self.lessons.get(len(found))
        if lesson is not None and lesson.note((found.item(0), found.item(-1)), 1, target):
            self._work(lesson, Sampler(structures, 1), Answers(query[None], found[None], target))

    def note(self, sampler: Sampler, queries: Array, found: Floats, target: float) -> None:
        """Learn from the distances that were found for about a block of queries, or fewer."""
        lesson = self._lesson(found.shape[1])
        if lesson.note(found[:, [0, -1]].ravel().tolist(), len(found), target):
            self._work(lesson, sampler, Answers(queries, found, target))

    def _lesson(self, k: int) -> Lesson:
        if (lesson := self.lessons.get(k)) is None:
            if len(lessons := self.lessons.copy()) >= _MOST_LESSONS:
                self.lessons.pop(min(lessons, key=lambda own: lessons[own].age), None)
            curve = links_curves.for_k(self.cautious, k) if self.cautious else None
            lesson = self.lessons[k] = Lesson(k, curve)
        return lesson

    def _work(self, lesson: Lesson, sampler: Sampler, answers: Answers) -> None:
        """A single query does an audit or a step of a fit, and never both."""
        if lesson.has_drifted():
            self.lessons[lesson.k] = lesson.restarted()
            return
        with contextlib.suppress(MemoryError):  # the answer stands
            if chosen := lesson.to_audit(answers):
                self._audit(lesson, sampler, chosen)
            lesson.fit_further(len(answers.queries) - bool(chosen))

    def _audit(self, lesson: Lesson, sampler: Sampler, answers: Answers) -> None:
        queries = batches.plain(answers.queries)
        audits, recalls = audit.audited(sampler, lesson.cautious, queries, lesson.k, answers.found)
        lesson.add(audits, recalls.tolist(), answers.target)
        self.recalls.extend(recalls.tolist())
        self.audits += len(queries)
        self.has_news = True
