cimport cython
from libc.stdint cimport uint32_t
from libcpp.vector cimport vector

from pdci._kernels.dispatch cimport Survivors
from pdci._ladder.ladder cimport Ladder
from pdci._ladder.ordering cimport Guess
from pdci._ladder.query cimport Query
from pdci._storage.ranking cimport Ranking


@cython.final
cdef class Shortlist:
    cdef:
        Survivors points
        vector[uint32_t] _handle
        vector[float] _partial, _residual

    cdef int make_room(self, size_t more) except -1 nogil


@cython.final
cdef class Seeding:
    cdef:
        Ladder ladder
        Query query
        Ranking ranking
        Shortlist _trial
        vector[float] _scores
        vector[Guess] _guesses

    cdef int read_likeliest(self, Survivors *seeds) except -1 nogil


cdef inline void move(Survivors *points, size_t to, size_t source) noexcept nogil:
    points.handle[to] = points.handle[source]
    points.partial[to], points.residual[to] = points.partial[source], points.residual[source]
