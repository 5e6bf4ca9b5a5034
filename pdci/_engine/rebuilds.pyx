"""What an update will take: which structures are built again, and whether queries can wait for it.

The numbers are shares of the points, so a rebuild costs a constant for each change that led to it.
`python -m benchmarks updates` shows what they leave of a fresh build's speed and size.
"""

cimport cython

from pdci._core cimport Indices
from pdci._ladder.ladder cimport Ladder
from pdci._links.graph cimport Graph
from pdci._storage.store cimport Store

_LADDER_INSERTIONS = 0.5
_LADDER_INSERTIONS_ADRIFT = 0.125
_ADRIFT = 0.1  # typical lengths that the points' mean has moved
_LADDER_SHRINKAGE = 0.3
_INDICES_BATCH = 1.0 / 16  # a larger batch is sorted in faster than it is inserted
_INDICES_SHRINKAGE = 0.5
_LINKS_BATCH = 0.3  # linking a point by itself costs three or four times its share of a build
_LINKS_SHRINKAGE = 0.4
# Where no other thread queries, an update may take a pause for so many bytes of structures.
# Copying them then adds at most a tenth to a longer one.
_BYTES_A_PAUSE = 5e6
_MOST_PAUSES = 2  # where one does


@cython.final
cdef class Change:
    cdef readonly:
        size_t added, dropped, count  # the last after it
        bint is_ladder_due, are_indices_due, are_links_due, is_brief

    def __init__(self, Store store, caches, tuning, ids, dtype, bint is_shared):
        """`dtype` is None for a removal."""
        cdef Ladder ladder = caches.ladder
        cdef Indices indices = caches.indices
        cdef Graph links = caches.links
        self.added, self.dropped = 0 if dtype is None else len(ids), store.count_of(ids)
        self.count = store.count + self.added - self.dropped
        if ladder is None:
            self.is_ladder_due = self.count >= tuning.ladder_from
        else:
            self.is_ladder_due = wears_out(self, ladder)
        self.are_indices_due = indices is not None and outweighs(self, indices, tuning.block_size)
        self.are_links_due = links is not None and (
            self.added + self.dropped > <double>_LINKS_BATCH * self.count
            or self.count < (1 - <double>_LINKS_SHRINKAGE) * links.end
        )
        if self.is_ladder_due or self.are_indices_due or self.are_links_due:
            return
        parts = [part for part in (ladder, indices, links) if part is not None]
        cdef double pause = tuning.longest_pause
        cdef double cost = store.update_cost(self.added, self.dropped, dtype)
        for part in parts:
            cost += part.update_cost(self.added, self.dropped)
        if cost >= pause:
            pauses = sum([part.nbytes for part in parts]) / _BYTES_A_PAUSE
            pause *= min(pauses, _MOST_PAUSES) if is_shared else pauses
        self.is_brief = cost < pause


cdef bint wears_out(Change change, Ladder ladder) except -1:
    cdef double most = _LADDER_INSERTIONS_ADRIFT if ladder.drift > _ADRIFT else _LADDER_INSERTIONS
    cdef bint has_shrunk = change.count < (1 - <double>_LADDER_SHRINKAGE) * ladder.peak
    return has_shrunk or ladder.insertions + change.added > most * ladder.built


cdef bint outweighs(Change change, Indices indices, size_t block_size) except -1:
    return (
        change.added + change.dropped > <double>_INDICES_BATCH * change.count + block_size
        or change.count + block_size < (1 - <double>_INDICES_SHRINKAGE) * indices.peak
    )
