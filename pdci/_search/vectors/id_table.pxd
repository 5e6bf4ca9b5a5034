@cython.final
cdef class IdTable:
    cdef:
        Buffer ids, entries
        size_t mask

    cdef inline size_t home(self, int64_t id) noexcept nogil:
        cdef uint64_t mixed = <uint64_t>id * 0x9E3779B97F4A7C15ULL
        mixed = (mixed ^ (mixed >> 32)) * 0xD6E8FEB86659FD93ULL
        return (mixed >> 32) & self.mask

    cdef inline uint32_t *entry(self, int64_t id) noexcept nogil:
        """The entry for `id`, or the empty one where it belongs."""
        cdef uint32_t *entries = <uint32_t *>self.entries.data
        cdef size_t at = self.home(id)
        while entries[at] != NONE and (<int64_t *>self.ids.data)[entries[at]] != id:
            at = (at + 1) & self.mask
        return entries + at

    cdef inline uint32_t *first_place(self, int64_t id) noexcept nogil:
        return <uint32_t *>self.entries.data + self.home(id)

    cdef inline uint32_t *vacancy(self, int64_t id) noexcept nogil:
        """The entry for an `id` that is known to be new, which takes no look at the others."""
        cdef size_t at = self.home(id)
        while (<uint32_t *>self.entries.data)[at] != NONE:
            at = (at + 1) & self.mask
        return <uint32_t *>self.entries.data + at

    cdef inline bint has_room_for(self, size_t count) noexcept nogil:
        return 3 * count <= 2 * self.mask
