cimport cython


@cython.final
cdef class Buffer:
    cdef:
        char *data
        readonly size_t capacity
        char *_block
        object _lender

    cdef int reserve(self, size_t size) except -1 nogil
    cdef int resize(self, size_t size) except -1 nogil
    cdef void trim(self, size_t size) noexcept nogil
    cdef int own(self) except -1
    cdef object view(self, size_t size)


cdef Buffer borrow(array)
cdef void *address(array) except? NULL
