"""Runs planned queries, and lends each thread a searcher."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdci._base.checks import STORAGE_TYPES
from pdci._base.runtime.workers import share
from pdci._base.types import Array, Floats, Ids
from pdci._engine.searcher import Plan, Searcher
from pdci._search.structures import Structures

_CHUNK_VALUES = 2**22
_CHUNK_ROWS = 4096  # a matrix product holds the answers to all of a chunk's queries at once
_KEPT_RESULT = 2**16  # a searcher that has held more neighbours is not kept, with its memory
_NEVER_STOP = np.zeros(1, np.uint8)


@contextlib.contextmanager
def searcher(structures: Structures, *, keep: bool = True) -> Iterator[Searcher]:
    try:
        lent = structures.idle_searchers.pop()
    except IndexError:
        lent = Searcher(structures.store, structures.ladder, structures.indices, structures.links)
    yield lent
    if keep:
        structures.idle_searchers.append(lent)


def plain(queries: Array) -> Array:
    """Give the same values, laid out as the compiled code reads them."""
    if queries.dtype not in STORAGE_TYPES:
        return queries.astype(np.float64, order="C")
    return queries if queries.flags.c_contiguous and queries.flags.aligned else queries.copy()


def blank(count: int, k: int) -> tuple[Floats, Ids]:
    """Make room for the distances and the ids of so many answers."""
    return np.empty((count, k)), np.empty((count, k), np.int64)


def blank_lists(count: int) -> tuple[list[Any], list[Any]]:
    """Do the same for answers that differ in length."""
    return [None] * count, [None] * count


def nearest(structures: Structures, plan: Plan, queries: Array, workers: int) -> tuple[Floats, Ids]:
    distances, ids = blank(len(queries), plan.k)

    def job(rows: slice, stop: Array) -> None:
        with searcher(structures, keep=plan.k <= _KEPT_RESULT) as mine:
            mine.nearest(plan, plain(queries[rows]), distances[rows], ids[rows], stop)

    if len(queries) == 1:
        job(slice(1), _NEVER_STOP)
    else:
        share(job, len(queries), workers, _chunk_rows(queries))
    return distances, ids


def within(
    structures: Structures, plan: Plan, queries: Array, radii: Floats, workers: int
) -> tuple[list[Floats], list[Ids]]:
    distances, ids = blank_lists(len(queries))

    def job(rows: slice, stop: Array) -> None:
        with searcher(structures) as mine:
            distances[rows], ids[rows] = mine.within(plan, plain(queries[rows]), radii[rows], stop)

    share(job, len(queries), workers, _chunk_rows(queries))
    return distances, ids


def _chunk_rows(queries: Array) -> int:
    return min(_CHUNK_VALUES // int(queries.shape[1]), _CHUNK_ROWS)
