"""One query as the ladder sees it: its coordinates, and the limit that tau puts on a bound.

Every allowance here is derived in docs/exactness.md.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from pdci._bounds.ladder cimport Ladder
from pdci._bounds.projection cimport squared_length, zeros
from pdci._dispatch cimport (
    FLOAT64, HEAD, PRODUCT, RUNG, SQUARE, CoarseQuery, Rest, RungQuery, Test, kernels
)
from pdci._store cimport COSINE, INNER_PRODUCT

cdef double NO_LIMIT = 2.0 ** 120  # above every bound, and still a float


@cython.final
cdef class Aim:
    def __init__(self, Ladder ladder):
        self.basis, self.metric = ladder.basis, ladder.store.metric
        self.head.directions, self.head.quads = ladder.basis.head_width, ladder.leaves.quads
        self.head.capacity = ladder.leaves.capacity
        self.rungs.resize(ladder.basis.rungs)
        self._coarse_rungs.resize(ladder.basis.rungs)
        self._z.resize(ladder.basis.rungs * RUNG)
        self._x = zeros(ladder.basis.stride * sizeof(float))
        if self.metric == INNER_PRODUCT:
            self._origin = zeros(ladder.basis.dim * sizeof(double))
        self._rounding = (ladder.basis.dim + 32) * 2.0 ** -52

    cdef void start(self, const double *query, double doubt) noexcept nogil:
        cdef float *x = <float *>self._x.data
        cdef size_t u
        if self.metric == INNER_PRODUCT:
            stand_in_for(self, query)
        else:
            self._squared = kernels.centre(
                query, self.basis._centre, self.basis.scale, self.basis.dim, x
            )
            self._factor = self.basis.scale * (1 + self._rounding + 12 * self.basis.epsilon)
            self._shift = 2.01 * self.basis.epsilon * sqrt(self._squared) + 2.0 ** -45
        self.basis.project(x, 1, 0, HEAD, self.head.z, HEAD)
        for u in range(HEAD):
            self.head.shuffled[u % 4 * 8 + u // 4] = self.head.z[u]
        self._left = self._squared
        self.head.rest = rest_after(self, self.head.z, HEAD)
        self.projected, self._coarsened, self._tau = 0, 0, INFINITY
        self.test, self.near_limit = Test(NO_LIMIT, doubt, 0), NO_LIMIT

    cdef const RungQuery *rung(self, size_t rung) noexcept nogil:
        """A later rung's codes. Projection is costly, so it waits until a point gets this far."""
        cdef float *z = &self._z[rung * RUNG]
        if rung == self.projected:
            self.basis.project(<float *>self._x.data, 1, HEAD + rung * RUNG, RUNG, z, RUNG)
            kernels.pack_rung(z, &self.rungs[rung])
            self.rungs[rung].rest = rest_after(self, z, RUNG)
            self.projected += 1
        return &self.rungs[rung]

    cdef const CoarseQuery *coarse_rung(self, size_t rung) noexcept nogil:
        while self._coarsened <= rung:
            self.rung(self._coarsened)
            kernels.pack_coarse(
                &self._z[self._coarsened * RUNG], &self._coarse_rungs[self._coarsened]
            )
            self._coarsened += 1
        return &self._coarse_rungs[rung]

    cdef void tighten(self, double tau) noexcept nogil:
        if tau == self._tau:
            return
        cdef double limit = self.limit(tau)
        self._tau, self.test.limit = tau, limit
        self.near_limit = self.test.limit
        if self.test.doubt == 0 or limit == NO_LIMIT:
            return
        # Doubt must never cost a point within a quarter of the k-th distance.
        if self.metric == INNER_PRODUCT:
            self.near_limit = limit - max(limit + self._squared, 0.0) * 15 / 16
            if tau >= self._own_distance:  # a copy of the query would belong in the answer
                self.near_limit = max(
                    self.near_limit, self.limit(tau / 16 + self._own_distance * 15 / 16)
                )
        else:
            self.near_limit = self.limit(tau / 16 if self.metric == COSINE else tau / 4)
        self.test.cap = (limit - self.near_limit) * (1 - 2.0 ** -10)

    cdef double limit(self, double tau) noexcept nogil:
        """No point whose reported distance is at most tau has a larger bound."""
        cdef double limit
        if self.metric == INNER_PRODUCT:
            limit = self._factor * (tau + self._shift)
            limit += self._squared * (1 + 5 * self.basis.epsilon + 2.0 ** -13) + 2.0 ** -88
        else:
            limit = sqrt(2 * tau) if self.metric == COSINE else tau
            limit = self._factor * (limit + 1e-155) + self._shift
            limit *= limit
        limit += fabs(limit) * 2.0 ** -14
        if limit < -NO_LIMIT:
            return -NO_LIMIT
        return limit if limit < NO_LIMIT else NO_LIMIT


cdef void stand_in_for(Aim aim, const double *query) noexcept nogil:
    """Only the direction of q ranks inner products, so search from y, along q and of typical size.

    Then |x - y|^2 - |x|^2 = |y|^2 - 2 x.y rises with the distance -p.q.
    """
    cdef const void *centre = aim.basis._centre
    cdef const void *row = query
    cdef double squared, centre_squared, offset, stretch = 0
    cdef size_t dim = aim.basis.dim
    kernels.sums(SQUARE, FLOAT64, &row, NULL, 1, NULL, dim, &squared)
    kernels.sums(SQUARE, FLOAT64, &centre, NULL, 1, NULL, dim, &centre_squared)
    kernels.sums(PRODUCT, FLOAT64, &centre, NULL, 1, query, dim, &offset)
    aim._own_distance = -squared
    aim._factor, aim._shift = 1, INFINITY  # a query too short to have a direction prunes nothing
    if squared > 1e-280:
        stretch = aim.basis.typical / sqrt(squared)
        aim._factor = 2 * stretch * aim.basis.scale
        aim._shift = offset + 1e-300
        aim._shift += 2 * aim._rounding * (sqrt(centre_squared) + 1e-155) * sqrt(squared)
    aim._squared = kernels.centre(
        query, <double *>aim._origin.data, stretch, dim, <float *>aim._x.data
    )


cdef Rest rest_after(Aim aim, const float *z, size_t count) noexcept nogil:
    cdef double error = aim.basis.epsilon * aim._squared + 2.0 ** -100
    aim._left -= squared_length(z, count)
    return Rest(
        sqrt(max(aim._left - 2.5 * error, 0.0)) * (1 - 2.0 ** -23),
        sqrt(max(aim._left, 0.0) + 13 * error) * (1 + 2.0 ** -23),
    )
