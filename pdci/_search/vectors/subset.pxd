@cython.final
cdef class Subset:
    cdef:
        Store store
        vector[uint32_t] slots
        vector[uint64_t] _bits
        readonly bint listed
        bint _is_by_id
        readonly size_t size
        uint64_t _first_id, _id_span
        const int64_t *_ids
        object _id_array
        object nodes  # the same points as the links number them, once a search has needed that
        object earlier_nodes  # those of the subset that it was copied from

    cdef inline bint holds(self, uint32_t slot) noexcept nogil:
        cdef uint64_t bit = slot
        if self._is_by_id:
            bit = <uint64_t>self.store.ids()[slot] - self._first_id
            if bit > self._id_span:
                return False
        return (self._bits[bit >> 6] >> (bit & 63)) & 1

    cdef inline uint64_t word(self, size_t number) noexcept nogil:
        """Whether it holds each of 64 slots, from slot 64 * number on."""
        cdef uint64_t bits = 0
        cdef size_t slot
        if not self._is_by_id:
            return self._bits[number]
        for slot in range(64 * number, min(64 * number + 64, self.store.count)):
            bits |= <uint64_t>self.holds(slot) << (slot & 63)
        return bits

    cdef int clear(self) except -1 nogil
    cdef int add(self, const uint32_t *slots, size_t count) except -1 nogil
    cdef int make_list(self) except -1 nogil
