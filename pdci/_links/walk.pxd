cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libcpp.vector cimport vector

from pdci._links.coder cimport Coder
from pdci._links.graph cimport Graph
from pdci._storage.subset cimport Subset


cdef struct Step:  # the opening of one node
    uint32_t place  # its own, in the order met
    uint32_t scored, met  # so far, before it


@cython.final
cdef class Walk:
    cdef:
        Graph graph
        Coder coder
        bint is_euclidean, is_traced
        vector[uint32_t] nodes  # in the order met
        vector[float] scores
        size_t met, scored, opened
        float tau
        vector[Step] trace
        size_t _k
        float _ratio, _bar
        vector[uint64_t] _is_met, _open
        vector[float] _best
        vector[uint32_t] _barred

    cdef inline bint has_met(self, uint32_t node) noexcept nogil:
        return self._is_met[node >> 6] >> (node & 63) & 1

    cdef int start(self, size_t k, float ratio) except -1 nogil
    cdef int bar(self, uint32_t node) except -1 nogil
    cdef int meet(self, const uint32_t *nodes, size_t count) except -1 nogil
    cdef bint run(self, size_t most_met, Subset allow) except -1 nogil
    cdef int score_all(self) except -1 nogil
    cdef int list_within(self, float cut, vector[uint64_t] &keys) except -1 nogil


cdef inline size_t fewest_opened() noexcept nogil:
    """Whatever the ratio, so that the entries alone never decide."""
    return 4


cdef inline float stop_at(float tau, float ratio) noexcept nogil:
    """Under inner product tau can be negative."""
    return tau * ratio if tau > 0 else tau * (2 - ratio)


cdef inline void replace_largest(float *heap, size_t size, float score) noexcept nogil:
    cdef size_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child] < heap[child + 1]
        if not score < heap[child]:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = score
