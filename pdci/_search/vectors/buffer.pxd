cdef extern from *:
    const uint32_t NONE "0xffffffffu"


cdef struct Extent:  # of a file
    int descriptor
    size_t offset, size


@cython.final
cdef class Buffer:
    cdef:
        char *data
        readonly size_t capacity
        char *_block
        size_t _mapped  # the block's size, if it is not from malloc
        object _lender
        Extent _origin  # whose pages it shares until it writes to them; else of size 0
        object _file  # which keeps that descriptor open

    cdef inline bint is_mapped(self) noexcept nogil:
        """If so, it grows without a copy, and `trim` moves nothing."""
        return self._mapped != 0

    cdef inline bint shares_pages(self) noexcept nogil:
        """If so, a write costs a page of memory, unless it is past the first size."""
        return self._origin.size != 0

    cdef inline bint is_borrowed(self) noexcept:
        return self._lender is not None

    cdef int reserve(self, size_t size) except -1 nogil
    cdef int resize(self, size_t size) except -1 nogil
    cdef void trim(self, size_t size) noexcept nogil
    cdef int own(self) except -1
    cdef Buffer copy(self, size_t size, size_t room=*)
    cdef object view(self, size_t size)


@cython.final
cdef class Pool:
    cdef:
        Buffer memory
        size_t item_bytes, end
        vector[uint32_t] spare

    cdef inline void *at(self, size_t number) noexcept nogil:
        return self.memory.data + number * self.item_bytes

    cdef uint32_t take(self) except NONE nogil
    cdef Pool copy(self)


cdef Buffer borrow(array)
cdef void *address(array) except? NULL
