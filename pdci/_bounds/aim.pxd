cimport cython
from libc.math cimport fabsf
from libcpp.vector cimport vector

from pdci._bounds.ladder cimport Ladder
from pdci._bounds.projection cimport Basis
from pdci._buffer cimport Buffer
from pdci._dispatch cimport REST_SHRINK, CoarseQuery, HeadQuery, Rest, RungQuery, Test


@cython.final
cdef class Aim:
    cdef:
        Basis basis
        int metric
        HeadQuery head
        vector[RungQuery] rungs
        size_t projected  # later rungs so far
        vector[CoarseQuery] _coarse_rungs
        size_t _coarsened
        vector[float] _z
        Test test
        double near_limit  # a bound below it passes, whatever the doubt
        double _tau, _squared, _left, _rounding, _factor, _shift
        double _own_distance  # under inner product, from the query to itself
        Buffer _x, _origin

    cdef inline Rest rest(self, size_t climbed) noexcept nogil:
        return self.rungs[climbed - 1].rest if climbed else self.head.rest

    cdef void start(self, const double *query, double doubt) noexcept nogil
    cdef const RungQuery *rung(self, size_t rung) noexcept nogil
    cdef const CoarseQuery *coarse_rung(self, size_t rung) noexcept nogil
    cdef void tighten(self, double tau) noexcept nogil
    cdef double limit(self, double tau) noexcept nogil


cdef inline float bound_of(float partial, float rest, Rest query) noexcept nogil:
    """A point's whole bound, as the kernels take it."""
    cdef float gap = max(query.low - rest, rest * REST_SHRINK - query.high)
    gap = (gap + fabsf(gap)) * <float>0.5  # unlike max(gap, 0), compiles without a branch
    return partial + gap * gap
