"""What an index has learned from its queries, with the audited queries themselves.

It holds only for the calibration that is saved beside it. Without that one, it is left unread.
"""

from typing import Any

import numpy as np

from pdci._base import checks
from pdci._base.types import Array
from pdci._file.archive import Reader
from pdci._file.fields import integer, storage_type
from pdci._learning import audit
from pdci._learning.audit import Audit
from pdci._learning.learner import Learner
from pdci._learning.lesson import Lesson
from pdci._recall import links_curves
from pdci._snapshot import Snapshot

VERSION = 1
_LARGEST_COUNT = 2**62


def members(learner: Learner | None) -> dict[str, Array | dict[str, Any]]:
    if learner is None:
        return {}
    recalls, entries, arrays = np.array(list(learner.recalls), np.float64), [], {}
    for k, lesson in learner.lessons.copy().items():
        if audits := list(lesson.audits):
            queries = audit.queries_of(audits)
            entries.append(
                {"k": k, "count": len(audits), "dtype": queries.dtype.name, "age": lesson.age}
            )
            arrays[f"cache/learning/{k}/queries"] = queries
            for field in _shapes(k):
                values = [getattr(one, field) for one in audits]
                arrays[f"cache/learning/{k}/{field}"] = np.array(values, np.float64)
    header = {"version": VERSION, "audits": learner.audits, "lessons": entries}
    if len(recalls):
        arrays["cache/learning/recalls"] = recalls
    return {"cache/learning": header, **arrays}


def restore(reader: Reader, snapshot: Snapshot) -> Learner | None:
    header = reader.json("cache/learning") if "cache/learning.json" in reader else {}
    if snapshot.learner is None or header.get("version") != VERSION:
        return snapshot.learner
    has_recalls = "cache/learning/recalls.npy" in reader
    recalls = reader.array("cache/learning/recalls", np.float64).tolist() if has_recalls else []
    cautious = snapshot.cautious_curves
    learner = Learner(cautious, integer(header, "audits", most=_LARGEST_COUNT), recalls)
    for entry in header.get("lessons", ()) if cautious else ():
        k = integer(entry, "k", least=1, most=checks.MAX_POINTS)
        age, audits = integer(entry, "age"), _audits(reader, entry, k, snapshot)
        learner.lessons[k] = Lesson(k, links_curves.for_k(cautious, k), audits, age)
    return learner


def _shapes(k: int) -> dict[str, tuple[int, ...]]:
    return {"ends": (2,), "needs": (k, 2), "outcomes": (2,)}


def _audits(reader: Reader, entry: dict[str, Any], k: int, snapshot: Snapshot) -> list[Audit]:
    count, dim = integer(entry, "count", least=1), snapshot.settings.dim
    queries = reader.array(f"cache/learning/{k}/queries", storage_type(entry), (count, dim))
    checks.vectors(queries, "audited queries", dim, snapshot.settings.metric)
    parts = [
        reader.array(f"cache/learning/{k}/{field}", np.float64, (count, *shape))
        for field, shape in _shapes(k).items()
    ]
    return audit.listed(queries, *parts)
