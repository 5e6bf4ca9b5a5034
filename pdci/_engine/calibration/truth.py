"""The true neighbours of sample queries, from the exact search.

A query that has copies in the index is an easy one, and a real query need not have any. So it
counts in two *views*, with its copies and without them, and a target must hold in each view.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._engine import batches
from pdci._engine.calibration import copies
from pdci._engine.calibration.sources import Queries
from pdci._engine.searcher import Plan
from pdci._search.ladder.compiled import HEAD_SIZE, searched_rows
from pdci._search.links.compiled import Allowed
from pdci._search.structures import Structures

WITH_COPIES, WITHOUT_COPIES, MIDPOINTS = VIEWS = 1, 2, 4  # bits
# Neighbours past the largest k, which set tau once some are lost. More changed no recall by 0.002.
_SPARE_NEIGHBOURS = 12
_SPARE_SHARE = 0.16
_ROOM_FOR_COPIES = 128  # further neighbours, for a query whose copies crowd out the others
_STORED = 0.05  # of its last neighbour's distance; a query with a nearer one is a stored point
_ALL_COPIES = 1 / 8  # of a point's residual; if its last neighbour is nearer, all are copies
_PARENTS_COPY = 0.02  # of the squared distance between a midpoint's parents
_NEIGHBOURS_AT_ONCE = 2**18  # each takes about 60 bytes for a while


class Truth(NamedTuple):
    queries: Queries
    slots: Array  # [query, neighbour], nearest first
    distances: Floats
    counted: Array  # [query, neighbour]; a walk treats the others as if they were not there
    views: Array  # [query]: those that it counts in
    allowed: Allowed | None = None  # by the filter that all of the queries have

    def part(self, chosen: slice | Array) -> "Truth":
        return Truth(
            self.queries.part(chosen),
            self.slots[chosen],
            self.distances[chosen],
            self.counted[chosen],
            self.views[chosen],
            self.allowed,
        )


def depth_for(k: int) -> int:
    """Give the number of neighbours that an audit needs for this k."""
    return int(k * (1 + _SPARE_SHARE)) + _SPARE_NEIGHBOURS


class Oracle(NamedTuple):
    """It finds true neighbours."""

    structures: Structures
    workers: int = 1
    plan: Callable[[int], Plan] = Plan  # for a given k

    def cost(self, rows: Array, k: int, *, is_batch: bool = False) -> float:
        """Count the mean nanoseconds of an exact search."""
        with batches.searcher(self.structures) as searcher:
            return float(np.mean([searcher.cost(row, k, is_batch) for row in rows]))

    def nearest(self, queries: Queries, depth: int) -> Truth:
        """Every neighbour counts, but for the points that a query was made from."""
        store = self.structures.store
        count, spare = queries.left_out.shape
        depth = min(depth, store.count - spare)
        slots = np.empty((count, depth), np.uint32)
        distances = np.empty((count, depth))
        step = _NEIGHBOURS_AT_ONCE // depth + 1
        for first in range(0, count, step):
            some = slice(first, first + step)
            slots[some], distances[some] = self._search(queries.part(some), depth + spare)
        views = np.full(count, WITH_COPIES | WITHOUT_COPIES, np.uint8)
        return Truth(queries, slots, distances, np.ones(slots.shape, bool), views)

    def in_each_view(self, queries: Queries, k: int) -> list[Truth]:
        """A query that has copies is in the result twice."""
        truth = self.nearest(queries, depth_for(k))
        if queries.left_out.shape[1] == 2:
            truth.views[:] = MIDPOINTS
            return [truth._replace(counted=~self._copies_of_parents(truth))]
        is_copy = self._copies(truth)
        is_crowded = (~is_copy).sum(axis=1) <= k
        truths = _in_both_views(truth.part(~is_crowded), is_copy[~is_crowded])
        if is_crowded.any():
            deeper = self.nearest(queries.part(is_crowded), depth_for(k) + _ROOM_FOR_COPIES)
            truths += _in_both_views(deeper, self._copies(deeper))
        return [each for each in truths if len(each.slots)]

    def _search(self, queries: Queries, k: int) -> tuple[Array, Floats]:
        store = self.structures.store
        distances, ids = batches.nearest(self.structures, self.plan(k), queries.rows, self.workers)
        ids[ids < 0] = store.id_view()[0]  # only a damaged mapped file leaves a neighbour missing
        slots = store.slots(ids.ravel()).reshape(ids.shape)
        is_left_out = (slots[:, :, None] == queries.left_out[:, None, :]).any(axis=2)
        kept = np.argsort(is_left_out, axis=1, kind="stable")[:, : k - queries.left_out.shape[1]]
        return np.take_along_axis(slots, kept, 1), np.take_along_axis(distances, kept, 1)

    def _copies(self, truth: Truth) -> Array:
        lengths = self._lengths(truth)
        longest = lengths.max(axis=1, keepdims=True)
        is_copy = copies.mark(lengths) | (
            longest < _ALL_COPIES * self._residuals(truth.slots[:, 0].copy())
        )
        if not truth.queries.left_out.size:  # a real query's near-copies are part of its kind
            is_copy &= lengths.min(axis=1, keepdims=True) <= _STORED * longest
        marked: Array = is_copy
        return marked

    def _copies_of_parents(self, truth: Truth) -> Array:
        store = self.structures.store
        is_copy = np.empty(truth.slots.shape, bool)
        for query, parents in enumerate(truth.queries.left_out):
            rows = searched_rows(store, np.concatenate([parents, truth.slots[query]]))
            scale = np.abs(rows[:2]).max() or 1
            rows = rows.clip(-2 * scale, 2 * scale) / scale  # a far longer row must not overflow
            rows = rows[1:] - rows[0]
            squares = np.einsum("ij,ij->i", rows, rows)
            to_nearer = np.minimum(squares, squares - 2 * rows @ rows[0] + squares[0])
            is_copy[query] = to_nearer[1:] < _PARENTS_COPY * squares[0]
        return is_copy

    def _lengths(self, truth: Truth) -> Floats:
        """Give the Euclidean distances to the neighbours, as searches see the points."""
        store = self.structures.store
        if store.metric_name == "euclidean":
            return truth.distances
        if store.metric_name == "cosine":
            return np.sqrt(2 * truth.distances)
        pairs = zip(truth.queries.rows, truth.slots, strict=True)
        gaps = (searched_rows(store, slots) - row for row, slots in pairs)
        return np.array([np.sqrt(np.einsum("ij,ij->i", gap, gap)) for gap in gaps])

    def _residuals(self, slots: Array) -> Floats:
        assert self.structures.ladder is not None
        basis = self.structures.ladder.basis
        rows = searched_rows(self.structures.store, slots, basis.stretch) - basis.centre
        head = basis.directions[:HEAD_SIZE]
        rows -= rows @ head.T @ head
        residuals: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        return residuals[:, None]


def _in_both_views(truth: Truth, is_copy: Array) -> list[Truth]:
    has_copies = np.asarray(is_copy.any(axis=1))
    without = truth._replace(counted=~is_copy).part(has_copies)
    without.views[:] = WITHOUT_COPIES
    truth.views[has_copies] = WITH_COPIES
    # A copy of an earlier query tells nothing new, so it must not narrow the margins.
    _, first = np.unique(_lowest_copies(without), return_index=True)
    is_repeat = ~np.isin(np.arange(len(without.slots)), first)
    without.views[is_repeat] = 0
    return [truth, without]


def _lowest_copies(truth: Truth) -> Array:
    """Name each query's group of copies by the lowest slot in it."""
    none = np.iinfo(np.uint32).max
    groups = np.c_[np.where(truth.counted, none, truth.slots), truth.queries.left_out]
    lowest: Array = groups.min(axis=1, initial=none)
    return lowest
