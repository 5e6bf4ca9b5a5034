cdef enum:
    TAU_SIGMAS = 3  # the true tau is taken to be within so many usual errors of the walk's


cdef struct Setting:
    float ratio  # of the walk's stop
    float rerank_sigmas  # a node is a finalist if its score is within so many usual errors of tau
    float usual_tau  # few queries of the sample had more
    size_t max_visited  # past this, an exact search would have been as cheap
    float max_tau, max_error  # the largest that calibration saw; the error as a share of tau


@cython.final
cdef class LinkSearch:
    cdef:
        Graph graph
        Ladder ladder
        Ranking ranking
        Query query
        Walk walk
        uint32_t _own  # the next query's handle, if it is known to be a stored point; else NONE
        size_t possible_copies  # the first nodes of the walk, which may equal the query
        Frontier _frontier
        float _score_offset
        Shortlist _entries
        vector[uint32_t] _slots, _places
        vector[uint64_t] _finalists

    cdef void start_at(self, uint32_t slot) noexcept nogil
    cdef int enter(self, bint is_walk) except -1 nogil
    cdef bint run(self, const Setting *setting, Allowed allowed, bint is_walk) except -1 nogil
    cdef float score_at(self, double distance) noexcept nogil
