"""Finds the most doubt with which a search still reaches a recall target.

Searches at a few levels of doubt are compared with exact answers, on a sample of queries. A level
is accepted only if its mean recall reaches the target after a margin for sampling error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdci._types import Array, Floats, Ids

Search = Callable[[Array, int, float], tuple[Floats, Ids]]  # (queries, k, doubt)

_LEVELS = 64
_DOUBT_STEP = 0.04
_STANDARD_ERRORS = 3
_CHUNK_NEIGHBOURS = 2**20
_CHUNK_QUERIES = 250


class Sample(NamedTuple):
    """Queries to calibrate on, fetched a slice at a time."""

    size: int
    rows: Callable[[slice], Array]
    own_ids: Ids | None  # for stored points, which are left out of their own answers


def sample_size(k: int) -> int:
    """A query's recall varies less, and costs more, as k grows."""
    return 3000 if k < 5 else 1500 if k < 50 else 600 if k < 2000 else 250


def doubt_for(target: float, k: int, sample: Sample, search: Search) -> float:
    """0, which is an exact search, if the sample can certify nothing more."""
    if _certified(np.ones(sample.size)) < target:
        return 0.0
    step = max(1, min(_CHUNK_QUERIES, _CHUNK_NEIGHBOURS // k))
    chunks = [slice(first, first + step) for first in range(0, sample.size, step)]
    taus = [_distances(sample, chunk, k, 0.0, search)[:, -1:].copy() for chunk in chunks]

    def reaches_target(doubt: float) -> bool:
        recalls = np.ones(sample.size)
        for chunk, tau in zip(chunks, taus, strict=True):
            recalls[chunk] = (_distances(sample, chunk, k, doubt, search) <= tau).mean(axis=1)
            if recalls.mean() < target:
                return False
        return _certified(recalls) >= target

    good, bad = 0, _LEVELS
    while bad - good > 1:
        level = (good + bad) // 2
        good, bad = (level, bad) if reaches_target(level * _DOUBT_STEP) else (good, level)
    return good * _DOUBT_STEP


def _certified(recalls: Floats) -> float:
    """The second term is for kinds of miss too rare for the sample to have shown."""
    count = len(recalls)
    return float(recalls.mean() - _STANDARD_ERRORS * recalls.std() / math.sqrt(count) - 2 / count)


def _distances(sample: Sample, chunk: slice, k: int, doubt: float, search: Search) -> Floats:
    if sample.own_ids is None:
        return search(sample.rows(chunk), k, doubt)[0]
    distances, ids = search(sample.rows(chunk), k + 1, doubt)
    distances[ids == sample.own_ids[chunk, None]] = np.inf
    return np.sort(distances, axis=1)[:, :k]
