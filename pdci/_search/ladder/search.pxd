cdef enum:
    DECLINED, FINISHED, UNFINISHED


cdef struct Finalist:
    float estimate, bound
    uint32_t slot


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
        Shortlist _survivors
        size_t _passed_over
        double _row_cost
        # For the choice among the seeds, in shortlist.pxi.
        Shortlist _trial
        vector[float] _scores
        vector[Estimate] _estimates
        # The points that wait to be read, in finalists.pxi.
        vector[Finalist] _finalists  # a heap
        size_t _finalists_room

    cdef int run(self, Subset allow, bint may_leave=*) except -1 nogil
    cdef double cost(self) noexcept nogil
    cdef double cost_beside_scan(self, bint is_swept) noexcept nogil
    cdef double least_cost(self, size_t allowed) noexcept nogil
