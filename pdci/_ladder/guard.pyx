"""The slack for one query: less for one that is like the hard queries of the calibration's sample,
or like few of them, and none for one that is like none of them.

A query's *traits* are known once its first leaf is open, and its *outcomes* once it has a tau.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t

from pdci._kernels.dispatch cimport HEAD, Leaf
from pdci._ladder.frontier cimport Frontier
from pdci._ladder.ladder cimport Ladder
from pdci._ladder.query cimport Query

cdef enum:
    PLACES = 24  # so that each has about a hundred queries of a sample

TRAIT_COUNT, OUTCOME_COUNT, PLACE_COUNT = TRAITS, OUTCOMES, PLACES

cdef float TINY = 1e-30
cdef float CHANCE_INFLUX = 0.15  # three standard deviations, in a leaf of 200 points


@cython.final
cdef class Guard:
    """
    Args:
        spread: The sample's mean and inverse variance on each direction of rung 0.
        knots, caution: [trait, knot]. A trait's caution is read off between its rising knots.
        places, place_caution: Centres on rung 0, and the caution for a query nearest to each.
        slacks: [step, 2]. The largest caution of all these says how many steps to take.
        ranges: [outcome, 2]. The lowest and highest outcomes that the sample showed.
    """

    def __init__(self, spread, knots, caution, places, place_caution, slacks, ranges):
        self.spread = spread_of(spread)
        self._knots, self._caution = knots.ravel().tolist(), caution.ravel().tolist()
        self._places, self._place_caution = places.T.ravel().tolist(), place_caution.tolist()
        self._slacks, self._ranges = slacks.ravel().tolist(), ranges.ravel().tolist()

    cdef Slack slack_for(self, Query query, Frontier frontier) noexcept nogil:
        cdef size_t i, knots = self._knots.size() // TRAITS
        cdef float caution, steps = self._place_caution[nearest_place(self._places.data(), query)]
        cdef float traits[TRAITS]
        take_traits(&self.spread, query, frontier, traits)
        for i in range(TRAITS):
            caution = read_off(&self._knots[i * knots], &self._caution[i * knots], knots, traits[i])
            steps = max(steps, caution)
        if not 0 <= steps < self._slacks.size() // 2 - 1:
            return Slack(0, 0)
        cdef const float *at = &self._slacks[2 * <size_t>steps]
        steps -= <size_t>steps
        return Slack(at[0] + steps * (at[2] - at[0]), at[1] + steps * (at[3] - at[1]))

    cdef bint vouches_for(self, Query query) noexcept nogil:
        cdef float outcomes[OUTCOMES]
        cdef size_t i
        take_outcomes(query, query.test.limit, outcomes)
        for i in range(OUTCOMES):
            if not self._ranges[2 * i] <= outcomes[i] <= self._ranges[2 * i + 1]:
                return False
        return True


cdef size_t nearest_place(const float *places, Query query) noexcept nogil:
    cdef float distances[PLACES]
    cdef float offset
    cdef size_t i, u, nearest = 0
    for i in range(PLACES):
        distances[i] = 0
    for u in range(HEAD):
        for i in range(PLACES):
            offset = places[u * PLACES + i] - query.head.z[u]
            distances[i] += offset * offset
    for i in range(PLACES):
        if distances[i] < distances[nearest]:
            nearest = i
    return nearest


cdef float read_off(const float *xs, const float *ys, size_t count, float x) noexcept nogil:
    cdef size_t i = 1
    if not xs[0] <= x <= xs[count - 1]:
        return INFINITY
    while xs[i] < x:
        i += 1
    return ys[i] + (ys[i - 1] - ys[i]) * (xs[i] - x) / (xs[i] - xs[i - 1] + TINY)


cdef Spread spread_of(rows) except *:
    cdef Spread spread
    cdef size_t u
    for u in range(HEAD):
        spread.mean[u], spread.weight[u] = rows[0, u], rows[1, u]
    return spread


cdef void take_traits(
    const Spread *spread, Query query, Frontier frontier, float *traits
) noexcept nogil:
    cdef float offset, oddness = 0, residual = query.head.residual.low
    cdef size_t u
    for u in range(HEAD):
        offset = query.head.z[u] - spread.mean[u]
        oddness += offset * offset * spread.weight[u]
    traits[0] = residual
    traits[1] = residual * residual / (query.squared + TINY)
    traits[2] = oddness
    traits[3] = frontier.first.priority
    traits[4] = influx(query.ladder, frontier.first.number)


cdef float influx(Ladder ladder, uint32_t number) noexcept nogil:
    """How far a leaf has had more than its share of the new points."""
    cdef const Leaf *leaf = ladder.leaves.at(number)
    cdef float usual = <float>ladder.insertions / (ladder.store.count + 1)
    return max(0, <float>leaf.arrivals / (leaf.count + 1) - usual - CHANCE_INFLUX)


cdef void take_outcomes(Query query, float limit, float *outcomes) noexcept nogil:
    cdef float residual = query.head.residual.low
    outcomes[0], outcomes[1] = limit, residual * residual / (fabs(limit) + TINY)
