"""One query as the ladder sees it: its coordinates, and the limit that tau puts on a bound.

Every allowance here is derived in docs/exactness.md.
"""


cdef double SHORTEST_SQUARED = 1e-280  # under inner product; a shorter query has no direction


@cython.final
cdef class Query:
    def __init__(self, Ladder ladder):
        self.basis = ladder.basis
        self.metric = ladder.store.metric
        self.head.directions = ladder.basis.head_width
        self.head.quads = ladder.leaves.quads
        self.head.capacity = ladder.leaves.capacity
        self.head.has_front = ladder.leaves.has_front
        self.rungs.resize(ladder.basis.rungs)
        self._coarse_rungs.resize(ladder.basis.rungs)
        self._z.resize(ladder.basis.rungs * RUNG)
        self._x = zeros(ladder.basis.stride * sizeof(float))
        if self.metric == INNER_PRODUCT:
            self._origin = zeros(ladder.basis.dim * sizeof(double))
        self._gamma = (ladder.basis.dim + 32) * U64
        if self.basis.stretch is not None:
            self._gamma += self.basis.stretch.error
            self._stretched.resize(self.basis.dim)

    cdef void start(self, const double *values) noexcept nogil:
        cdef float *x = <float *>self._x.data
        cdef double epsilon = self.basis.epsilon
        cdef size_t u
        if self.basis.stretch is not None:
            memcpy(self._stretched.data(), values, self.basis.dim * sizeof(double))
            apply_stretch(self.basis.stretch, self._stretched.data(), is_query=True)
            values = self._stretched.data()
        if self.metric == INNER_PRODUCT:
            stand_in_for(self, values)
        else:
            self.squared = kernels.centre(
                values, self.basis._centre, self.basis.scale, self.basis.dim, x
            )
            self._factor = self.basis.scale * (1 + self._gamma + DISTANCE_GROWTH * epsilon)
            self._shift = QUERY_SHIFT * epsilon * sqrt(self.squared) + FLOAT_UNDERFLOW
        project(self.basis, x, 1, 0, HEAD, self.head.z, HEAD)
        for u in range(HEAD):
            self.head.shuffled[u % 4 * 8 + u // 4] = self.head.z[u]
        self._residual_squared = self.squared
        self.head.residual = residual_after(self, self.head.z, HEAD)
        self.projected = 0
        self._coarsened = 0
        self._tau = INFINITY
        self.largest_bound = NO_LIMIT

    cdef const RungQuery *rung(self, size_t rung) noexcept nogil:
        """Give a later rung's codes.

        Projection is costly, so it waits until a point gets this far.
        """
        cdef float *z = &self._z[rung * RUNG]
        if rung == self.projected:
            project(self.basis, <float *>self._x.data, 1, HEAD + rung * RUNG, RUNG, z, RUNG)
            kernels.pack_rung(z, &self.rungs[rung])
            self.rungs[rung].residual = residual_after(self, z, RUNG)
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
        if tau != self._tau:
            self._tau = tau
            self.largest_bound = self.limit(tau)

    cdef double limit(self, double tau) noexcept nogil:
        """No point whose reported distance is at most tau has a larger bound."""
        cdef double limit
        if self.metric == INNER_PRODUCT:
            limit = self._factor * (tau + self._shift)
            limit += (
                self.squared * (1 + QUERY_SURPLUS * self.basis.epsilon + FLOAT_SURPLUS)
                + PRODUCT_UNDERFLOW
            )
        else:
            limit = sqrt(2 * tau) if self.metric == COSINE else tau
            limit = self._factor * (limit + DISTANCE_UNDERFLOW) + self._shift
            limit *= limit
        limit += fabs(limit) * SUM_GROWTH
        if limit < -NO_LIMIT:
            return -NO_LIMIT
        return limit if limit < NO_LIMIT else NO_LIMIT


cdef void stand_in_for(Query query, const double *values) noexcept nogil:
    """Only the direction of q ranks inner products, so search from y, along q and of typical size.

    Then |x - y|^2 - |x|^2 = |y|^2 - 2 x.y rises with the distance -p.q.
    """
    cdef const void *centre = query.basis._centre
    cdef const void *row = values
    cdef double squared, centre_squared, offset, resizing = 0
    cdef size_t dim = query.basis.dim
    kernels.sums(SQUARE, FLOAT64, &row, NULL, 1, NULL, dim, &squared)
    kernels.sums(SQUARE, FLOAT64, &centre, NULL, 1, NULL, dim, &centre_squared)
    kernels.sums(PRODUCT, FLOAT64, &centre, NULL, 1, values, dim, &offset)
    query._factor = 1
    query._shift = INFINITY  # prunes nothing
    if squared > SHORTEST_SQUARED:
        resizing = query.basis.typical / sqrt(squared)
        query._factor = 2 * resizing * query.basis.scale
        query._shift = offset + 1e-300
        query._shift += (
            2 * query._gamma * (sqrt(centre_squared) + DISTANCE_UNDERFLOW) * sqrt(squared)
        )
    query.squared = kernels.centre(
        values, <double *>query._origin.data, resizing, dim, <float *>query._x.data
    )


cdef Residual residual_after(Query query, const float *z, size_t count) noexcept nogil:
    cdef double error = query.basis.epsilon * query.squared + SQUARE_UNDERFLOW
    query._residual_squared -= squared_length(z, count)
    return Residual(
        sqrt(max(query._residual_squared - CANCELLATION * error, 0.0)) * (1 - 2 * U),
        sqrt(max(query._residual_squared, 0.0) + RESIDUAL_EXCESS * error) * (1 + 2 * U),
    )
