@cython.final
cdef class Ladder:
    cdef:
        readonly Store store
        readonly Basis basis
        Leaves leaves
        Tree tree
        Projector projector
        list _line_buffers
        vector[void *] _lines  # Buffer [later rung]
        Buffer _slot_of, _leaf_of, _handle_of
        size_t handle_end
        vector[uint32_t] spare_handles
        public size_t built, peak, insertions
        double _shift[32]  # the coordinates of the points inserted, less those removed

    cdef inline Line *lines(self, size_t rung) noexcept nogil:
        return <Line *>(<Buffer>self._lines[rung]).data

    cdef inline uint32_t *slot_of(self) noexcept nogil:
        return <uint32_t *>self._slot_of.data

    cdef inline uint32_t *leaf_of(self) noexcept nogil:
        return <uint32_t *>self._leaf_of.data

    cdef inline uint32_t *handle_of(self) noexcept nogil:
        return <uint32_t *>self._handle_of.data
