"""Queries with their true neighbours, from one exact batch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._ladder.projection import HEAD_SIZE, searched_rows
from pdci._links.allowed import Allowed
from pdci._query import batches
from pdci._query.searcher import Plan
from pdci._query.structures import Structures
from pdci._recall import copies
from pdci._storage.store import Store

# A point's neighbours are all copies if the last is this near, as a share of the point's residual.
_ALL_COPIES = 1 / 8
_PARENTS_COPY = 0.02  # of the squared distance between a blend's parents
_FEW_WILD = 0.05  # of the points
_NEIGHBOURS_AT_ONCE = 2**18  # each takes about 60 bytes for a while
_TINY = 1e-300


class Sample(NamedTuple):
    queries: Array
    slots: Array  # [query, neighbour], nearest first
    distances: Floats
    # [view, query, neighbour]: the neighbours that count. A target must hold in each view.
    views: Array
    left_out: Array  # [query, some]: slots that are to be treated as if they were empty
    allowed: Allowed | None = None  # by the filter that all of the queries have

    def part(self, rows: slice | Array) -> "Sample":
        views = np.ascontiguousarray(self.views[:, rows])
        found = self.queries[rows], self.slots[rows], self.distances[rows]
        return Sample(*found, views, self.left_out[rows], self.allowed)

    def without_repeats(self) -> "Sample":
        """Of stored points. A copy of an earlier one tells nothing new, so it must not count."""
        own = self.left_out[:, 0]
        by_slot = np.argsort(own)
        rows = by_slot.take(own.searchsorted(self.slots, sorter=by_slot), mode="clip")
        is_earlier = (own[rows] == self.slots) & (rows < np.arange(len(own))[:, None])
        return self.part(~(is_earlier & ~self.views[-1]).any(axis=1))


class Sampler(NamedTuple):
    structures: Structures
    workers: int
    plan: Callable[[int], Plan] = Plan  # that finds the k true neighbours

    @property
    def store(self) -> Store:
        return self.structures.store

    def of_queries(self, queries: Array, depth: int, left_out: Array | None = None) -> Sample:
        if left_out is None:
            left_out = np.empty((len(queries), 0), np.uint32)
        depth = min(depth, self.store.count - left_out.shape[1])
        shape = len(queries), depth
        slots, distances = np.empty(shape, np.uint32), np.empty(shape)
        for rows in _slices(*shape):
            slots[rows], distances[rows] = self._nearest(queries[rows], depth, left_out[rows])
        return Sample(queries, slots, distances, np.ones((1, *shape), bool), left_out)

    def of_points(self, own: Array, depth: int) -> Sample:
        """Stored points, each left out of its own answer; and in a second view, its copies too."""
        sample = self.of_queries(self.store.rows(own), depth, own[:, None])
        is_copy = np.empty(sample.slots.shape, bool)
        for rows in _slices(len(own), sample.slots.shape[1]):
            lengths = self._lengths(sample.part(rows))
            has_only_copies = lengths.max(axis=1) < _ALL_COPIES * self._residuals(own[rows])
            is_copy[rows] = copies.mark(lengths) | has_only_copies[:, None]
        return sample._replace(views=np.stack([sample.views[0], ~is_copy]))

    def of_blends(self, count: int, depth: int) -> Sample:
        """Midpoints of two stored points, at their mean length. They lie where no point does, so
        they are harder for links than most real queries. Their parents, and those' copies, are
        left out."""
        parents = np.random.default_rng(1).integers(0, self.store.count, 2 * count, np.uint32)
        parents = np.resize(self._without_few_wild(parents), (count, 2))
        rows = searched_rows(self.store, parents.ravel()).reshape(count, 2, -1)
        scales = np.abs(rows).max(axis=(1, 2))[:, None] + _TINY
        rows /= scales[:, None]
        blends, lengths = rows.mean(axis=1), np.linalg.norm(rows, axis=2).mean(axis=1)
        shrunk = np.linalg.norm(blends, axis=1)
        blends *= np.minimum(lengths / (shrunk + _TINY), 2)[:, None]
        blends[shrunk < 1e-3] = rows[shrunk < 1e-3, 0]  # opposite parents
        sample = self.of_queries(blends * scales, depth, parents)
        for counted, slots, pair, scale in zip(
            sample.views[0], sample.slots, rows, scales, strict=True
        ):
            # A neighbour that is far longer than both parents is no copy, and must not overflow.
            near = searched_rows(self.store, slots).clip(-2 * scale, 2 * scale) / scale - pair[0]
            gap, squares = pair[1] - pair[0], np.einsum("ij,ij->i", near, near)
            nearer = np.minimum(squares, squares - 2 * near @ gap + gap @ gap)
            counted &= nearer >= _PARENTS_COPY * (gap @ gap)
        return sample

    def cost(self, queries: Array, k: int) -> float:
        """The mean counted nanoseconds of an exact search."""
        with batches.searcher(self.structures) as searcher:
            return float(np.mean([searcher.cost(Plan(k), query) for query in queries]))

    def stand_ins(self, count: int) -> Array:
        """The slots of random points. Those that taught the directions fit them too well."""
        ids = self.store.id_view()[: self.store.count]
        slots = np.random.default_rng(0).choice(len(ids), min(len(ids), 3 * count), replace=False)
        slots = self._without_few_wild(slots.astype(np.uint32))
        unseen = slots[~np.isin(ids[slots], self.structures.sample_ids)]
        return (unseen if len(unseen) else slots)[:count]

    def _nearest(self, queries: Array, depth: int, left_out: Array) -> tuple[Array, Floats]:
        k = depth + left_out.shape[1]
        distances, ids = batches.nearest(self.structures, self.plan(k), queries, k, self.workers)
        # Only a damaged mapped file leaves a neighbour missing.
        ids[ids < 0] = self.store.id_view()[0]
        slots = self.store.slots(ids.ravel()).reshape(ids.shape)
        is_out = (slots[:, :, None] == left_out[:, None, :]).any(axis=2)
        kept = np.argsort(is_out, axis=1, kind="stable")[:, :depth]
        return np.take_along_axis(slots, kept, 1), np.take_along_axis(distances, kept, 1)

    def _without_few_wild(self, slots: Array) -> Array:
        """They would slow every query. One that is near them is then a stranger to the guard."""
        assert self.structures.ladder is not None
        is_wild = self.structures.ladder.are_wild(slots)
        return slots[~is_wild] if is_wild.mean() <= _FEW_WILD else slots

    def _lengths(self, sample: Sample) -> Floats:
        """The Euclidean distances to the neighbours, as searches see the points."""
        if self.store.metric_name == "inner_product":
            rows = (
                searched_rows(self.store, slots) - query
                for query, slots in zip(sample.queries, sample.slots, strict=True)
            )
            return np.array([np.sqrt(np.einsum("ij,ij->i", row, row)) for row in rows])
        is_cosine = self.store.metric_name == "cosine"
        return np.sqrt(2 * sample.distances) if is_cosine else sample.distances

    def _residuals(self, slots: Array) -> Floats:
        assert self.structures.ladder is not None
        basis = self.structures.ladder.basis
        rows = searched_rows(self.store, slots) - basis.centre
        head = basis.directions[:HEAD_SIZE]
        rows -= rows @ head.T @ head
        residuals: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        return residuals


def _slices(queries: int, depth: int) -> Iterator[slice]:
    step = _NEIGHBOURS_AT_ONCE // depth + 1
    return (slice(first, first + step) for first in range(0, queries, step))
