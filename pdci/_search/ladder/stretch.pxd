@cython.final
cdef class Stretch:
    cdef:
        readonly object directions, factors
        readonly double error
        const double *_directions
        const double *_factors
        size_t _count, _dim
