cimport cython
from libc.stdint cimport uint32_t
from libcpp.vector cimport vector

from pdci._kernels.dispatch cimport Survivors
from pdci._ladder.finalists cimport Finalists
from pdci._ladder.frontier cimport Frontier
from pdci._ladder.ladder cimport Ladder
from pdci._ladder.query cimport Query
from pdci._ladder.shortlist cimport Seeding, Shortlist
from pdci._storage.ranking cimport Ranking
from pdci._storage.subset cimport Subset


cdef enum:
    DECLINED, FINISHED, UNFINISHED


cdef struct Slack:  # zeros for an exact search
    float points, leaves


@cython.final
cdef class Search:
    cdef:
        Ladder ladder
        Ranking ranking
        Query query
        Frontier frontier
        size_t leaves_opened
        vector[size_t] seen  # at each rung
        size_t expected  # survivors of the next leaf
        Seeding _seeding
        Shortlist _survivors
        Finalists _finalists
        size_t _passed_over, _rung_price

    cdef int run(self, Subset allow, Slack slack, bint may_leave=*) except -1 nogil
    cdef int settle(self, Survivors *points, size_t climbed) except -1 nogil
    cdef int visit(self, uint32_t leaf) except -1 nogil
    cdef int conclude(self) except -1 nogil
    cdef double work(self) noexcept nogil
