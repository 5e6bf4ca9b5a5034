cimport cython
from libcpp.vector cimport vector

from pdci._kernels.dispatch cimport HEAD
from pdci._ladder.frontier cimport Frontier
from pdci._ladder.query cimport Query

cdef enum:
    TRAITS = 5
    OUTCOMES = 2


cdef struct Slack:  # zeros for an exact search
    float points, leaves


cdef struct Spread:  # of a sample's coordinates on rung 0
    float mean[HEAD]
    float weight[HEAD]


@cython.final
cdef class Guard:
    cdef:
        Spread spread
        vector[float] _knots, _caution, _places, _place_caution, _slacks, _ranges

    cdef Slack slack_for(self, Query query, Frontier frontier) noexcept nogil
    cdef bint vouches_for(self, Query query) noexcept nogil


cdef Spread spread_of(rows) except *
cdef void take_traits(
    const Spread *spread, Query query, Frontier frontier, float *traits
) noexcept nogil
cdef void take_outcomes(Query query, float limit, float *outcomes) noexcept nogil
