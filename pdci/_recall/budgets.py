"""Chooses the paper's budgets by trying them on stored points."""

import math
from collections.abc import Callable

import numpy as np

from pdci._base.checks import Stop
from pdci._base.types import Array, Ids
from pdci._recall.trial import Sample, Search, Trial, sample_size

_CLOSE_ENOUGH = 1.03


def budget_for(
    target: float,
    k: int,
    m: int,
    ids: Ids,
    vectors: Callable[[Ids], Array],
    search_until: Callable[[Stop], Search],
) -> tuple[int, int]:
    """The smallest k0 that passes, and then the smallest k1 that still does."""
    n = len(ids)
    own_ids = np.random.default_rng(k).choice(np.sort(ids), min(n, sample_size(k) // 2), False)
    sample = Sample(len(own_ids), lambda rows: vectors(own_ids[rows]), own_ids)
    if k >= n - 1 or not sample.can_certify(target):
        return n, m * n + 1
    trial = Trial(sample, k, target, search_until(Stop()))
    k0 = _smallest(k, n, lambda k0: trial.passes(search_until(Stop(k0))))
    return k0, _smallest(m * k, m * n + 1, lambda k1: trial.passes(search_until(Stop(k0, k1))))


def _smallest(too_small: int, enough: int, passes: Callable[[int], bool]) -> int:
    while enough > max(too_small + 1, too_small * _CLOSE_ENOUGH):
        middle = max(too_small + 1, math.isqrt(too_small * enough))
        too_small, enough = (too_small, middle) if passes(middle) else (middle, enough)
    return enough
