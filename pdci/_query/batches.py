"""Runs checked queries on an engine: lends each thread a searcher."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from pdci._base.checks import STORAGE_TYPES
from pdci._base.types import Array, Floats, Ids
from pdci._engine.engine import Caches
from pdci._query.searcher import Plan, Searcher
from pdci._runtime.workers import share
from pdci._storage.store import Store

_CHUNK_VALUES = 2**21
_KEPT_RESULT = 2**16  # a searcher that has held more neighbours is not kept, with its memory
_NEVER = np.zeros(1, np.uint8)


def _lend(store: Store, caches: Caches) -> Searcher:
    try:
        idle: Searcher = caches.workspaces.pop()
    except IndexError:
        return Searcher(store, caches.ladder, caches.indices, caches.links)
    return idle


@contextlib.contextmanager
def searcher(store: Store, caches: Caches, keep: bool = True) -> Iterator[Searcher]:
    lent = _lend(store, caches)
    yield lent
    if keep:
        caches.workspaces.append(lent)


def plain(queries: Array) -> Array:
    """The same values, laid out as the compiled code reads them."""
    if queries.dtype not in STORAGE_TYPES:
        return queries.astype(np.float64, order="C")
    return queries if queries.flags.c_contiguous and queries.flags.aligned else queries.copy()


def nearest(
    store: Store, caches: Caches, plan: Plan, queries: Array, k: int, workers: int
) -> tuple[Floats, Ids]:
    distances = np.empty((len(queries), k))
    ids = np.empty((len(queries), k), np.int64)

    def job(rows: slice, stop: Array) -> None:
        with searcher(store, caches, keep=k <= _KEPT_RESULT) as mine:
            mine.nearest(plan, plain(queries[rows]), distances[rows], ids[rows], stop)

    if len(queries) == 1:
        job(slice(1), _NEVER)
    else:
        share(job, len(queries), workers, _CHUNK_VALUES // store.dim)
    return distances, ids


def nearest_singly(
    store: Store,
    planned: Callable[[int], tuple[Caches, Plan]],
    queries: Array,
    k: int,
    workers: int,
) -> tuple[Floats, Ids]:
    """With a plan for each row."""
    distances = np.empty((len(queries), k))
    ids = np.empty((len(queries), k), np.int64)

    def job(rows: slice, stop: Array) -> None:
        for row in range(rows.start, rows.stop):
            if not stop[0]:
                one = slice(row, row + 1)
                distances[one], ids[one] = nearest(store, *planned(row), queries[one], k, 1)

    share(job, len(queries), workers, _CHUNK_VALUES // store.dim)
    return distances, ids


def within(
    store: Store, caches: Caches, planned: Callable[[int], Plan], queries: Array, workers: int
) -> tuple[list[Floats], list[Ids]]:
    distances: list[Floats] = [np.empty(0)] * len(queries)
    ids: list[Ids] = [np.empty(0, np.int64)] * len(queries)

    def job(rows: slice, stop: Array) -> None:
        for row, query in enumerate(plain(queries[rows]), rows.start):
            if not stop[0]:
                mine = _lend(store, caches)
                distances[row], ids[row] = mine.within(planned(row), query)
                if len(ids[row]) <= _KEPT_RESULT:
                    caches.workspaces.append(mine)

    share(job, len(queries), workers, _CHUNK_VALUES // store.dim)
    return distances, ids
