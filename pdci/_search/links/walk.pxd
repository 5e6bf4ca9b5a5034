cdef enum:
    FEWEST_OPENED = 4  # nodes, whatever the ratio, so that the entries alone never decide


cdef struct Step:  # the opening of one node
    uint32_t place  # its own, in the order met
    uint32_t scored, met  # so far, before it


@cython.final
cdef class Walk:
    cdef:
        Graph graph
        Coder coder
        void *allowed  # an Allowed, which the caller keeps alive; NULL if every node is
        bint is_euclidean, is_traced
        vector[uint32_t] nodes  # in the order met
        vector[float] scores
        size_t met, scored, opened
        float tau
        vector[Step] trace
        size_t _k
        float _ratio, _usual_tau, _least, _threshold
        vector[uint64_t] _is_met, _open
        vector[float] _best
        vector[uint32_t] _barred, _places

    cdef inline bint has_met(self, uint32_t node) noexcept nogil:
        return self._is_met[node >> 6] >> (node & 63) & 1

    cdef int start(self, size_t k, float ratio, float usual_tau, Allowed allowed) except -1 nogil
    cdef int bar(self, uint32_t node) except -1 nogil
    cdef bint run(self, size_t max_visited) except -1 nogil
    cdef int score_all(self) except -1 nogil


cdef inline float stop_unit(float tau, float least, bint is_short) noexcept nogil:
    """Give what a ratio's distance from 1 is a share of. Under inner product tau can be negative.

    A far query's neighbours all score much the same, and stopping short of tau would lose them
    all. So there the unit is tied to their spread, which is usually 0.4 of tau at k = 100.
    """
    cdef float SPREADS = 2.5
    return min(fabsf(tau), SPREADS * (tau - least)) if is_short else fabsf(tau)


cdef inline float far_query_margin(float tau, float usual_tau) noexcept nogil:
    """Tell how much further a walk goes for a tau above the usual: far queries are the hard ones.

    Without it, MNIST queries got 0.65 for a target of 0.9 on links calibrated for Fashion's.
    """
    cdef float SHARE_OF_EXCESS = 0.3
    cdef float MOST = 0.12
    return min(max(0, SHARE_OF_EXCESS * (tau - usual_tau)), MOST * fabsf(tau))


cdef inline float ratio_decay(size_t opened, size_t k) noexcept nogil:
    """Tell how much the ratio has fallen by now. The longest walks find least for their time.

    At a recall of 0.99, from two thirds of these slopes to a third more, mean times were alike. The
    second takes the 99th percentile on Sentences from ten times the median to four.
    """
    cdef float A_DOUBLING = 0.04
    cdef float A_SQUARED_DOUBLING = 0.012
    cdef float BITS_A_DOUBLING = 1 << 23  # a float's bits rise like its log
    cdef float usual = 2 * max(k, <size_t>10)  # nodes opened
    cdef float doublings = (bits_of(1 + opened / usual) - bits_of(1)) / BITS_A_DOUBLING
    return doublings * (A_DOUBLING + A_SQUARED_DOUBLING * doublings)


cdef inline void replace_largest(float *heap, size_t size, float score) noexcept nogil:
    cdef size_t at = 0
    cdef size_t child = 1
    while child < size:
        child += child + 1 < size and heap[child] < heap[child + 1]
        if not score < heap[child]:
            break
        heap[at] = heap[child]
        at = child
        child = 2 * child + 1
    heap[at] = score
