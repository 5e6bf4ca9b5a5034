@cython.final
cdef class Shortlist:
    cdef:
        Survivors points
        vector[uint32_t] _handle
        vector[float] _partial, _residual

    cdef int make_room(self, size_t more) except -1 nogil
