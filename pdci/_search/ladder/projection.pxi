"""Coordinates on the ladder's directions, and a point's codes for the later rungs."""


HEAD_SIZE = HEAD
RUNG_SIZE = RUNG

# Of lengths within a shell. A leaf's codes then err by at most an eighth of its shortest point.
cdef double SHELL_RATIO = 8


def searched_rows(Store store, slots, Stretch stretch=None):
    """Give stored points as searches see them, in float64."""
    rows = np.empty((len(slots), store.dim))
    cdef double *row = <double *>address(rows)
    cdef const uint32_t *slot = <uint32_t *>address(slots)
    cdef size_t i
    for i in range(len(slots)):
        store.load(slot[i], row + i * store.dim)
        if stretch is not None:
            apply_stretch(stretch, row + i * store.dim, is_query=False)
    # Only a damaged mapped file holds values that are not finite.
    return rows if np.isfinite(rows).all() else np.nan_to_num(rows, posinf=0, neginf=0)


cdef Buffer zeros(size_t size):
    cdef Buffer buffer = Buffer()
    buffer.resize(size)
    memset(buffer.data, 0, size)
    return buffer


@cython.final
cdef class Basis:
    """A point v becomes x = clamp((v - centre) * scale), and then z = directions @ x.

    Any stretch comes first.

    Attributes:
        epsilon: The computed z is within epsilon * |x| of x's true coordinates on exactly
            orthonormal directions.
        typical: The usual |x|.
        outlier_residual: Few of the points that it was learned from have more after rung 0.
        far_out_length: A point with a larger |x| is far out. Such points are kept
            apart from the others, in *shells* of like length.
    """

    def __init__(
        self, *, centre, double scale, directions, double typical, double outlier_residual,
        double far_out_length, Stretch stretch,
    ):
        self.stretch = stretch
        self.centre = centre
        self.scale = scale
        self.typical = typical
        self.outlier_residual = outlier_residual
        self.far_out_length = far_out_length
        for shell in range(1, SHELLS):
            self.floors[shell] = far_out_length * SHELL_RATIO ** (shell - 1)
        self._centre = <double *>address(centre)
        self.width, self.dim = directions.shape
        self.head_width = min(self.width, <size_t>HEAD)
        self.rungs = (self.width - self.head_width + RUNG - 1) // RUNG
        self.stride = (self.dim + 15) // 16 * 16
        if self.stride % 512 == 0:  # rows that far apart would compete for one set of the cache
            self.stride += 16
        self._matrix = zeros((self.width + 3) // 4 * 4 * self.stride * sizeof(float))
        matrix = self._matrix.view(self._matrix.capacity).view(np.float32).reshape(-1, self.stride)
        self.directions = matrix[:self.width, :self.dim]
        self.directions[...] = directions

        exact = directions.astype(np.float64)
        delta = np.linalg.norm(exact @ exact.T - np.eye(self.width))
        delta += self.width * self.dim * U64
        depth = min(<size_t>SUM_DEPTH, self.dim + 5)
        self.epsilon = 1.01 * (delta + (sqrt(self.width) * depth + 4) * U)
        if stretch is not None:
            self.epsilon += stretch.error

    @property
    def nbytes(self):
        return self._matrix.capacity + self.centre.nbytes


cdef void project(
    Basis basis, const float *x, size_t points, size_t first, size_t count, float *z,
    size_t z_stride
) noexcept nogil:
    """Compute coordinates `first` to `first + count`, as far as there are directions."""
    count = (min(count, basis.width - first) + 3) // 4 * 4
    kernels.project(
        x, points, <float *>basis._matrix.data + first * basis.stride, count, basis.stride, z,
        z_stride,
    )


@cython.final
cdef class Projector:
    """Working memory for stored points: `load` a chunk, then take each one's head and lines."""

    def __init__(self, Basis basis, Store store):
        self.basis = basis
        self.store = store
        self._z_stride = HEAD + RUNG * basis.rungs
        self._vector = zeros(basis.dim * sizeof(double))
        self._x = zeros(CHUNK * basis.stride * sizeof(float))
        self._z = zeros(CHUNK * self._z_stride * sizeof(float))

    cdef void load(self, const uint32_t *slots, size_t count, size_t width) noexcept nogil:
        cdef double *vector = <double *>self._vector.data
        cdef float *x = <float *>self._x.data
        cdef float *z = <float *>self._z.data
        cdef size_t i, line, lines = min(self.store.row_bytes // 64 + 1, <size_t>16)
        if count == CHUNK:
            self.store.notice_disk_reads()
        self.store.will_read(slots, count)
        for i in range(count):
            if i + 1 < count:
                for line in range(lines):
                    prefetch(self.store.unchecked_row(slots[i + 1]) + 64 * line)
            self.store.load(slots[i], vector)
            if self.basis.stretch is not None:
                apply_stretch(self.basis.stretch, vector, is_query=False)
            self.squared[i] = kernels.centre(
                vector, self.basis._centre, self.basis.scale, self.basis.dim,
                x + i * self.basis.stride,
            )
            if width < HEAD:
                memset(z + i * self._z_stride, 0, HEAD * sizeof(float))
        project(self.basis, x, count, 0, width, z, self._z_stride)


cdef void take_head(Projector projector, size_t point, Head *head) noexcept nogil:
    cdef const float *z = projector.z(point)
    cdef double squared = projector.squared[point]
    cdef double epsilon = projector.basis.epsilon
    # What is left is kept on the high side, by the most that rounding can have taken.
    projector._residual_squared[point] = squared * (1 + CANCELLATION * epsilon)
    projector._residual_squared[point] -= squared_length(z, HEAD)
    head.at[0] = residual_above(projector._residual_squared[point])
    memcpy(&head.at[1], z, HEAD * sizeof(float))
    head.norm_term = 0
    head.shell = 0
    while head.shell + 1 < SHELLS and squared >= projector.basis.floors[head.shell + 1] ** 2:
        head.shell += 1
    if projector.store.metric == INNER_PRODUCT:
        head.norm_term = squared * (1 + POINT_SURPLUS * epsilon + FLOAT_SURPLUS)
        if squared >= CLAMP * CLAMP:  # clamping keeps distances' bounds, but not this one
            head.norm_term = NO_BOUND_NORM_TERM


cdef void take_line(Projector projector, size_t point, size_t rung, Line *line) noexcept nogil:
    """Code one later rung. Call it after `take_head`, for each later rung in turn."""
    cdef const float *z = projector.z(point) + HEAD + rung * RUNG
    cdef double squared = squared_length(z, RUNG)
    cdef float misses[RUNG]
    cdef uint32_t largest = 0
    cdef int32_t code
    cdef size_t i
    for i in range(RUNG):
        largest = max(largest, bits_of(fabsf(z[i])))
    cdef uint32_t step_bits = upper_half(max(float_of(largest) / 127, 2.0 ** -60))
    cdef float in_steps, inverse = 1 / float_of(step_bits)
    for i in range(RUNG):
        in_steps = z[i] * inverse
        code = <int32_t>(in_steps + <float>128.5)
        line.codes[i] = code
        misses[i] = in_steps - (code - 128)
    # In 64ths of a step, rounded up past the errors of the sums above.
    cdef uint32_t error = <uint32_t>(64 * sqrt(squared_length(misses, RUNG)) + 1.02)
    cdef uint32_t base = bits_of(max(squared * SHRINK, 2.0 ** -110))
    projector._residual_squared[point] -= squared
    cdef float residual = residual_above(projector._residual_squared[point])
    line.residual_and_step = upper_half(residual) | step_bits >> 16
    line.base_and_error = ((base >> 8) - 1) << 8 | error


cdef inline size_t load_in_turn(
    Projector projector, const uint32_t *slots, size_t count, size_t i, size_t width
) noexcept nogil:
    """For a loop over many slots: have the i-th loaded, and give its place in the chunk."""
    if i % CHUNK == 0:
        projector.load(slots + i, min(count - i, <size_t>CHUNK), width)
    return i % CHUNK


cdef double squared_length(const float *z, size_t count) noexcept nogil:
    """Sum the squares of `count` floats, where `count` is a multiple of 8."""
    cdef double sums[8]
    cdef size_t i, lane
    for lane in range(8):
        sums[lane] = 0
    for i in range(count // 8):
        for lane in range(8):
            sums[lane] += <double>z[8 * i + lane] * z[8 * i + lane]
    return (sums[0] + sums[1] + sums[2] + sums[3]) + (sums[4] + sums[5] + sums[6] + sums[7])


cdef inline float residual_above(double squared) noexcept nogil:
    return sqrt(max(squared, 0.0) + SQUARE_UNDERFLOW) * (1 + 2 * U)


cdef inline uint32_t upper_half(float value) noexcept nogil:
    """Give the bits of a positive float, rounded up so that the lower 16 are zero."""
    return (bits_of(value) + 0xffff) >> 16 << 16
