cdef struct Box:
    float low[33]
    float high[33]
    float norm_term  # the largest


@cython.final
cdef class Leaves:
    cdef:
        Pool pool
        size_t capacity, quads, _block_bytes, _front_start
        bint has_front

    cdef inline Leaf *at(self, size_t number) noexcept nogil:
        return <Leaf *>self.pool.at(number)

    cdef inline uint32_t *handles(self, size_t number) noexcept nogil:
        return <uint32_t *>(<char *>self.pool.at(number) + self._front_start) - self.capacity
