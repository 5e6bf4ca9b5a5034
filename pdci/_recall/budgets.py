"""Chooses the paper's budgets by trying them on stored points."""

import math
from collections.abc import Callable

import numpy as np

from pdci._base.checks import Stop
from pdci._base.types import Array, Ids
from pdci._recall import margin
from pdci._recall.trial import Search, Trial

_CLOSE_ENOUGH = 1.03


def budget_for(
    target: float,
    k: int,
    m: int,
    is_cosine: bool,
    ids: Ids,
    vectors: Callable[[Ids], Array],
    search_until: Callable[[Stop], Search],
) -> tuple[int, int]:
    """The smallest k0 that passes, and then the smallest k1 that still does."""
    n = len(ids)
    own_ids = np.random.default_rng(k).choice(np.sort(ids), min(n, _sample_size(k)), False)
    if k >= n - 1 or margin.certified(np.ones((1, len(own_ids)))) < target:
        return n, m * n + 1
    trial = Trial(own_ids, vectors, k, n, is_cosine)
    trial.learn(search_until(Stop()))

    def passes(*budget: int) -> bool:
        return trial.passes(search_until(Stop(*budget)), target)

    k0 = _smallest(k, n, passes)
    return k0, _smallest(m * k, m * n + 1, lambda k1: passes(k0, k1))


def _sample_size(k: int) -> int:
    """A query's recall varies less, and costs more, as k grows."""
    return 1500 if k < 5 else 750 if k < 50 else 300 if k < 2000 else 125


def _smallest(too_small: int, enough: int, passes: Callable[[int], bool]) -> int:
    while enough > max(too_small + 1, too_small * _CLOSE_ENOUGH):
        middle = max(too_small + 1, math.isqrt(too_small * enough))
        too_small, enough = (too_small, middle) if passes(middle) else (middle, enough)
    return enough
