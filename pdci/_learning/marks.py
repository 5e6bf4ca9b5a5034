"""The recall that audited answers really had, as a check on a setting that was not learned.

A calibration on stored points can fall short on another kind of query. Midpoints of token states
got 0.96 for a target of 0.99 on the ladder.
"""

import collections
import math

_KEPT = 300  # audits for each target
_FEWEST = 20
_STANDARD_ERRORS = 2.5  # below the target
_DISTRUST = 200_000  # queries, which is many times as long as it takes to find out again
_MOST_TARGETS = 64


class Marks:
    def __init__(self) -> None:
        self._recalls: dict[float, collections.deque[float]] = {}  # by target
        self._distrusted_until: dict[float, int] = {}

    def add(self, target: float, recalls: list[float], age: int) -> bool:
        """`age` counts the queries so far. Returns whether `falls_short` has changed."""
        if target not in self._recalls and len(self._recalls) >= _MOST_TARGETS:
            return False
        if target in self._distrusted_until:
            has_ended = age >= self._distrusted_until.get(target, 0)
            return has_ended and self._distrusted_until.pop(target, None) is not None
        kept = self._recalls.setdefault(target, collections.deque(maxlen=_KEPT))
        kept.extend(recalls)
        if not _are_short(list(kept), target):
            return False
        kept.clear()
        self._distrusted_until[target] = age + _DISTRUST
        return True

    def falls_short(self, target: float) -> bool:
        return target in self._distrusted_until


def _are_short(recalls: list[float], target: float) -> bool:
    if (count := len(recalls)) < _FEWEST:
        return False
    mean = sum(recalls) / count
    # If the target is met, the variance is at most that of answers which are all or nothing.
    seen = sum(recall * recall for recall in recalls) / count - mean * mean
    variance = min(max(seen, 0), target * (1 - target))
    return mean + _STANDARD_ERRORS * math.sqrt(variance / count) < target
