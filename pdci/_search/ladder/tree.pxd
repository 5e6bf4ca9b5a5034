cdef enum:
    TREES = 2 * SHELLS


@cython.final
cdef class Tree:
    cdef:
        Pool pool
        Leaves leaves
        size_t directions, fanout
        uint32_t roots[TREES]  # for each shell, its own tree's and its overflow tree's; or NONE

    cdef inline Node *at(self, size_t number) noexcept nogil:
        return <Node *>self.pool.at(number)
