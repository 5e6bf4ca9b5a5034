cdef enum:
    PREFETCH_REACH = 8  # pending leaves; by a later one, the limit may have changed


@cython.final
cdef class Frontier:
    cdef:
        Tree tree
        Query query
        vector[Branch] pending  # the leaves still to scan, in order
        vector[Branch] _branches, _leaves

    cdef inline bint may_hold(self, const Branch *box) noexcept nogil:
        """Tell whether a box may hold a point that is within the limit."""
        return <double>self.query.largest_bound + box.norm_term >= box.bound

    cdef inline uint32_t leaf_after(self, size_t i) noexcept nogil:
        """Give the leaf to prefetch while pending leaf i is scanned."""
        cdef size_t ahead
        for ahead in range(i + 1, min(i + PREFETCH_REACH, self.pending.size())):
            if self.may_hold(&self.pending[ahead]):
                return self.pending[ahead].number
        return self.pending[i].number

    cdef int start(self) except -1 nogil
    cdef uint32_t pop_nearest_leaf(self) except? NONE nogil
    cdef int list_pending(self) except -1 nogil
