cdef struct Block:
    double last_key
    uint32_t number  # where in the pool it is
    uint32_t size


cdef struct Place:
    size_t block  # in the directory; one past the last block is the end of the list
    size_t offset


@cython.final
cdef class SimpleIndex:
    cdef:
        Store store
        size_t count, capacity
        vector[Block] directory
        vector[uint32_t] _fenwick_tree
        Pool _pool  # of blocks

    cdef inline double *keys(self, size_t block) noexcept nogil:
        return <double *>self._pool.at(self.directory[block].number)

    cdef inline uint32_t *slots(self, size_t block) noexcept nogil:
        return <uint32_t *>(self.keys(block) + self.capacity)

    cdef int fill(
        self, const double *keys, size_t stride, const uint32_t *sources, size_t count
    ) except -1 nogil
    cdef int add(self, double key, uint32_t slot) except -1 nogil
    cdef int remove(self, double key, uint32_t slot) except -1 nogil
    cdef Place locate(self, double key, uint64_t id, double origin=*) noexcept nogil
