"""Chooses the paper's budgets by trying them on stored points.

Each point is left out of its own answer. The target must also hold with its copies left out.
"""

import math
from collections.abc import Callable

import numpy as np

from pdci._base.backend.protocol import Backend
from pdci._base.backend.values import Request
from pdci._base.batching import sliced
from pdci._base.checks import Stop
from pdci._base.types import Floats, Ids
from pdci._engine.calibration import copies, margin

_CLOSE_ENOUGH = 1.03
_CHUNK_NEIGHBOURS = 2**20
_CHUNK_QUERIES = 250
_ROOM_FOR_COPIES = 128  # neighbours past the k-th; more only for exact copies


def budget_for(backend: Backend, k: int, target: float) -> tuple[int, int]:
    """Find the smallest k0 that passes, and then the smallest k1 that still does.

    Call it while reading.
    """
    ids = np.sort(backend.state().ids())
    m = backend.settings.directions.shape[1]
    n = len(ids)
    if not n:
        raise ValueError("the index is empty; tune needs points to try budgets on")
    own_ids = np.random.default_rng(k).choice(ids, min(n, _sample_size(k)), replace=False)
    if k >= n - 1 or margin.certified(np.ones(len(own_ids))) < target:
        return n, m * n + 1
    step = max(1, min(_CHUNK_QUERIES, _CHUNK_NEIGHBOURS // (k + _ROOM_FOR_COPIES)))
    truths = [(chunk, *_truth(backend, chunk, k)) for chunk in sliced(own_ids, step)]

    def passes(stop: Stop) -> bool:
        parts = []
        for chunk, floors, taus, depth in truths:
            distances = _others(backend, chunk, stop, depth)
            hits = ((distances > floors) & (distances <= taus)).sum(axis=2)
            parts.append(np.where(np.isnan(taus[..., 0]), np.nan, np.minimum(hits / k, 1)))
            if np.nansum(1 - np.hstack(parts), axis=1).max() > (1 - target) * len(own_ids):
                return False
        samples = [recalls[~np.isnan(recalls)] for recalls in np.hstack(parts)]
        certified = [float(margin.certified(recalls)) for recalls in samples if len(recalls)]
        return min(certified, default=0) >= target

    k0 = _smallest(k, n, lambda k0: passes(Stop(k0)))
    return k0, _smallest(m * k, m * n + 1, lambda k1: passes(Stop(k0, k1)))


def _sample_size(k: int) -> int:
    """A query's recall varies less, and costs more, as k grows."""
    if k < 5:
        return 1500
    if k < 50:
        return 750
    return 300 if k < 2000 else 125


def _smallest(too_small: int, enough: int, passes: Callable[[int], bool]) -> int:
    while enough > max(too_small + 1, too_small * _CLOSE_ENOUGH):
        middle = max(too_small + 1, math.isqrt(too_small * enough))
        if passes(middle):
            enough = middle
        else:
            too_small = middle
    return enough


def _truth(backend: Backend, ids: Ids, k: int) -> tuple[Floats, Floats, int]:
    """Give the distance up to which neighbours are left out, and that of the k-th after those.

    Each comes twice: with copies, and without. The third result is the depth that both need.
    """
    depth = min(k + _ROOM_FOR_COPIES, backend.count - 1)
    distances = _others(backend, ids, Stop(), depth)
    most = min(backend.count - 1, _CHUNK_NEIGHBOURS // len(ids))
    while depth < most and np.median(distances[:, -k]) == 0:
        depth = min(4 * depth, most)
        distances = _others(backend, ids, Stop(), depth)
    is_cosine = backend.settings.metric == "cosine"
    skipped = copies.mark(np.sqrt(distances) if is_cosine else distances).sum(axis=1)
    starts = np.stack([np.zeros_like(skipped), skipped])[..., None]
    padded = np.pad(distances, [(0, 0), (1, k)], constant_values=(-1, np.nan))[None]
    floors, taus = (np.take_along_axis(padded, starts + step, 2) for step in (0, k))
    return floors, taus, min(depth, int(skipped.max()) + k)


def _others(backend: Backend, ids: Ids, stop: Stop, depth: int) -> Floats:
    """Give each point's distances to so many others."""
    return backend.neighbours(ids, Request(np.empty(0), depth, stop))[0]
