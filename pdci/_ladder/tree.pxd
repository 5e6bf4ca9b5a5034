cimport cython
from libc.stdint cimport uint32_t

from pdci._kernels.dispatch cimport Node
from pdci._ladder.leaves cimport Box, Leaves, Pool
from pdci._ladder.projection cimport Head
from pdci._storage.store cimport NONE


@cython.final
cdef class Tree:
    cdef:
        Pool pool
        Leaves leaves
        size_t directions, fanout
        uint32_t root

    cdef inline Node *at(self, size_t number) noexcept nogil:
        return <Node *>self.pool.at(number)

    cdef uint32_t new_node(self, uint32_t level) except NONE nogil
    cdef uint32_t route(self, const Head *head) noexcept nogil
    cdef int attach(self, uint32_t node, uint32_t child, const Box *box) except -1 nogil
    cdef int detach(self, uint32_t node, uint32_t child) except -1 nogil
    cdef void rebox(self, uint32_t node, uint32_t child, const Box *box) noexcept nogil
    cdef Box box_of(self, uint32_t node) noexcept nogil
