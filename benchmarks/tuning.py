"""Finds a peer's fastest setting that reaches a recall, with hindsight: on the timed queries."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from benchmarks import measure, peers
from benchmarks.data import DataSet

_FIRST_QUERIES = 100  # a setting that these show to be far off gets no more
_LONGEST_STEP = 8  # upwards, since thorough settings are slow to try
_HOPELESS = 1.25  # times the best time so far
_SLOWEST = 30_000  # µs a query


class Setting(NamedTuple):
    recall: float
    microseconds: float
    knobs: tuple[Any, ...]


def fastest(dataset: DataSet, peer: peers.Peer, k: int, target: float) -> Setting | None:
    """For each value of the later knobs, bisect the first."""
    best, (first, *later) = None, peer.knobs
    high = len(first)
    for others in itertools.product(*later):
        low, top = -1, high
        while top - low > 1:
            middle = min((low + top) // 2, low + _LONGEST_STEP)
            slowest = best.microseconds if best else _SLOWEST
            found = _try(dataset, peer, k, (first[middle], *others), target, slowest)
            if found.recall >= target:
                high = middle + 1  # a more thorough later knob needs no more of the first
                best = found if found.microseconds < slowest else best
            if found.recall >= target or found.microseconds > _HOPELESS * slowest:
                top = middle
            else:
                low = middle
    return best


def fastest_build(
    dataset: DataSet, builds: Iterable[Callable[[], peers.Peer]], k: int, target: float
) -> tuple[peers.Peer, Setting | None]:
    found: tuple[peers.Peer, Setting | None] | None = None
    for build in builds:
        peer = build()
        setting = fastest(dataset, peer, k, target)
        if found is None or (
            setting and (not found[1] or setting.microseconds < found[1].microseconds)
        ):
            found = peer, setting
    assert found is not None
    return found


def _try(
    dataset: DataSet,
    peer: peers.Peer,
    k: int,
    knobs: tuple[Any, ...],
    target: float,
    slowest: float,
) -> Setting:
    search = peer.search(k, *knobs)
    search(dataset.queries[-1])
    for size in (_FIRST_QUERIES, len(dataset.queries)):
        ids, seconds = measure.timed(lambda size=size: [search(q) for q in dataset.queries[:size]])
        recalls, microseconds = dataset.recalls(ids), seconds / size * 1e6
        error = 3 * recalls.std() / size**0.5 + 0.2 / size
        if recalls.mean() + error < target or microseconds > _HOPELESS * slowest:
            return Setting(0, microseconds, knobs)
    return Setting(float(recalls.mean()), microseconds, knobs)
