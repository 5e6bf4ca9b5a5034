"""A change of frame that keeps every inner product: q.p = (W^-1 q).(W p).

W lengthens points along the few directions in which queries mostly lie. Distances between points
then count what changes a score, and the queries' own lengths no longer swamp a bound's error.
"""


cdef enum:
    MOST_STRETCHED = 32  # directions; on an output layer, 48 saved a sixth of the exact time of 16

STRETCHED_LIMIT = MOST_STRETCHED
FACTOR_LIMIT = 256  # the rounding error grows with its square


@cython.final
cdef class Stretch:
    """W multiplies the coordinate on each of some orthonormal directions by a factor of 1 or more.

    Attributes:
        error: The stretched product, and the reported one, are within this share of the stretched
            lengths' product of the true one. docs/exactness.md derives it.
    """

    def __init__(self, directions, factors):
        self.directions = directions
        self.factors = factors
        self._directions = <double *>address(directions)
        self._factors = <double *>address(factors)
        self._count, self._dim = directions.shape
        gamma = (self._dim + 32) * U64
        delta = np.linalg.norm(directions @ directions.T - np.eye(self._count))
        self.error = factors.max() ** 2 * (1.01 * delta + 64 * gamma)


cdef void apply_stretch(Stretch stretch, double *vector, bint is_query) noexcept nogil:
    cdef const void *rows[MOST_STRETCHED]
    cdef double along[MOST_STRETCHED]
    cdef double change
    cdef size_t u, i, dim = stretch._dim
    for u in range(stretch._count):
        rows[u] = stretch._directions + u * dim
    kernels.sums(PRODUCT, FLOAT64, rows, NULL, stretch._count, vector, dim, along)
    for u in range(stretch._count):
        change = (1 / stretch._factors[u] if is_query else stretch._factors[u]) - 1
        change *= along[u]
        for i in range(dim):
            vector[i] += change * stretch._directions[u * dim + i]
