cimport cython
from libc.stdint cimport uint32_t
from libcpp.vector cimport vector

from pdci._bounds.aim cimport Aim
from pdci._bounds.ladder cimport Ladder
from pdci._bounds.ordering cimport Branch, Guess
from pdci._dispatch cimport Survivors
from pdci._subset cimport Subset
from pdci._topk cimport Ranking


cdef enum:
    DECLINED, FINISHED, UNFINISHED


cdef struct Doubt:  # zeros for an exact search
    float points, leaves


cdef struct Finalist:
    float guess, bound, doubt
    uint32_t slot


@cython.final
cdef class Shortlist:
    cdef:
        Survivors points
        vector[uint32_t] _seat
        vector[float] _partial, _rest

    cdef int make_room(self, size_t more) except -1 nogil


@cython.final
cdef class Search:
    cdef:
        Ladder ladder
        Ranking ranking
        Aim aim
        size_t leaves_opened
        vector[size_t] seen  # at each rung
        double _leaf_share, _row_cost
        size_t _passed_over, _rung_price
        size_t expected  # survivors of the next leaf
        Shortlist _survivors, _trial
        vector[Branch] _branches, _leaves
        vector[Branch] left  # the leaves still to scan, in order
        vector[float] _scores
        vector[Guess] _guesses
        vector[Finalist] _finalists

    cdef int run(self, Subset allow, Doubt doubt, bint may_leave=*) except -1 nogil
    cdef int settle(self, Survivors *points, size_t climbed) except -1 nogil
    cdef int visit(self, uint32_t leaf) except -1 nogil
    cdef int conclude(self) except -1 nogil
    cdef void lend_lists(self, Search other) noexcept nogil
