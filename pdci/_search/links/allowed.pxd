@cython.final
cdef class Allowed:
    cdef:
        vector[uint64_t] bits
        vector[uint32_t] entries
        size_t size
        Codebook _book
        size_t _changes  # to its nodes, since the entries were chosen

    cdef inline bint holds(self, uint32_t node) noexcept nogil:
        return self.bits[node >> 6] >> (node & 63) & 1


cdef Allowed allowed_in(Graph graph, Subset subset, bint with_entries)
