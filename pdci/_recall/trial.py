"""Does an approximate search reach a recall target? A sample of queries decides.

A search passes only if its mean recall reaches the target after a margin for sampling error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats, Ids

Search = Callable[[Array, int], tuple[Floats, Ids]]  # (queries, k)

_STANDARD_ERRORS = 3
_CHUNK_NEIGHBOURS = 2**20
_CHUNK_QUERIES = 250


class Sample(NamedTuple):
    """Queries, fetched a slice at a time."""

    size: int
    rows: Callable[[slice], Array]
    own_ids: Ids | None  # for stored points, which are left out of their own answers

    def can_certify(self, target: float) -> bool:
        return self.size > 0 and _certified(np.ones(self.size)) >= target


def sample_size(k: int) -> int:
    """A query's recall varies less, and costs more, as k grows."""
    return 3000 if k < 5 else 1500 if k < 50 else 600 if k < 2000 else 250


class Trial:
    """A sample with its exact answers."""

    def __init__(self, sample: Sample, k: int, target: float, exact: Search) -> None:
        self._sample, self._k, self._target = sample, k, target
        step = max(1, min(_CHUNK_QUERIES, _CHUNK_NEIGHBOURS // k))
        self._chunks = [slice(first, first + step) for first in range(0, sample.size, step)]
        self._taus = [self._distances(chunk, exact)[:, -1:].copy() for chunk in self._chunks]

    def passes(self, search: Search) -> bool:
        recalls = np.ones(self._sample.size)
        for chunk, tau in zip(self._chunks, self._taus, strict=True):
            recalls[chunk] = (self._distances(chunk, search) <= tau).mean(axis=1)
            if recalls.mean() < self._target:
                return False
        return _certified(recalls) >= self._target

    def _distances(self, chunk: slice, search: Search) -> Floats:
        queries, own_ids = self._sample.rows(chunk), self._sample.own_ids
        if own_ids is None:
            return search(queries, self._k)[0]
        distances, ids = search(queries, self._k + 1)
        distances[ids == own_ids[chunk, None]] = np.inf
        return np.sort(distances, axis=1)[:, : self._k]


def _certified(recalls: Floats) -> float:
    """The second term is for kinds of miss too rare for the sample to have shown."""
    count = len(recalls)
    return float(recalls.mean() - _STANDARD_ERRORS * recalls.std() / math.sqrt(count) - 2 / count)
