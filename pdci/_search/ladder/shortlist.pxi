"""The survivors of a rung, and the choice among the first of them that gives a search its tau."""


cdef enum:  # Rung 0 ranks seeds poorly, so a few times k of them try some more rungs.
    TRIAL_RUNGS = 2
    TRIED_A_NEIGHBOUR = 3
    TRIED_BESIDES = 8


@cython.final
cdef class Shortlist:
    """The memory behind a kernel's list of survivors."""

    cdef int make_room(self, size_t more) except -1 nogil:
        cdef size_t size = self.points.count + more + 64
        if size > self._residual.size():
            self._handle.resize(size + size // 2)
            self._partial.resize(size + size // 2)
            self._residual.resize(size + size // 2)
            self.points = Survivors(
                self._handle.data(), self._partial.data(), self._residual.data(),
                self.points.count,
            )
        return 0


cdef inline void move(Survivors *points, size_t to, size_t source) noexcept nogil:
    points.handle[to] = points.handle[source]
    points.partial[to] = points.partial[source]
    points.residual[to] = points.residual[source]


cdef int read_likeliest(Search search, Survivors *seeds) except -1 nogil:
    """Read k of more than k seeds, and keep the others that the new limit leaves a chance."""
    cdef size_t i, place
    cdef size_t kept = 0
    cdef size_t k = search.ranking.k
    cdef Estimate *estimates = choose(search, seeds)
    cdef uint32_t *slots = search._trial.points.handle
    for i in range(k):
        place = estimates[i].second
        slots[i] = search.ladder.slot_of()[seeds.handle[place]]
        seeds.partial[place] = INFINITY
    read(search, slots, k)
    for i in range(seeds.count):
        move(seeds, kept, i)
        kept += seeds.partial[i] <= search.query.largest_bound
    seeds.count = kept
    return 0


cdef Estimate *choose(Search search, const Survivors *seeds) except NULL nogil:
    """Give estimates, of which the first k are the likeliest seeds."""
    cdef Survivors *trial = &search._trial.points
    cdef size_t i, k = search.ranking.k
    cdef size_t rungs = min(search.ladder.basis.rungs, <size_t>TRIAL_RUNGS)
    cdef size_t size = min(TRIED_A_NEIGHBOUR * k + TRIED_BESIDES if rungs else k, seeds.count)
    search._scores.resize(seeds.count)
    cdef float *scores = search._scores.data()
    estimate_all(seeds.partial, seeds.residual, seeds.count, search.query.head.residual, scores)
    size = lowest(scores, seeds.count, size, search._estimates)
    cdef Estimate *estimates = search._estimates.data()
    trial.count = 0
    search._trial.make_room(size)
    if rungs:
        for i in range(size):
            trial.handle[i] = seeds.handle[estimates[i].second]
            trial.partial[i] = seeds.partial[estimates[i].second]
        trial.count = size
        for i in range(rungs):
            kernels.climb(
                search.ladder.lines(i), search.query.rung(i), search.query.largest_bound, trial
            )
        for i in range(trial.count):
            estimates[i].first = estimate_of(
                trial.partial[i], trial.residual[i], search.query.residual(rungs)
            )
    if size > k:
        nth_element(estimates, estimates + k - 1, estimates + size)
    return estimates


cdef void estimate_all(
    const float *partials, const float *residuals, size_t count, Residual query, float *scores
) noexcept nogil:
    cdef size_t i
    for i in range(count):
        scores[i] = estimate_of(partials[i], residuals[i], query)
