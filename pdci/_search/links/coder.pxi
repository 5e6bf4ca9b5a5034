"""Link codes: a few cache lines from which a point's distance to a query can be estimated.

The *head* is the point's coordinates on the ladder's leading directions, on one fine grid. What
those leave out is turned at random, so that each coordinate carries the same share, and the *tail*
keeps 1, 2 or 4 bits of as many as fit. As in RaBitQ, the tail's step makes a point's estimate of
itself exact, so errors shrink with the distance. kernels.h has the layout.
"""


# By bits, for a Gaussian: the best equal step, in standard deviations, and the variance that the
# code adds once it is scaled, as a share of the true one.
cdef double[5] STEPS = [0, 1.596, 0.996, 0, 0.335]
cdef double[5] NOISES = [0, 0.571, 0.135, 0, 0.0117]
cdef float HEAD_REACH = 4095  # steps; thirty squared differences fit an int32

MOST_LINES = CODE_LINES
HEAD_STEPS = HEAD_REACH


def tail_size(layout):
    return (64 * layout.lines - 4 - 2 * layout.head) * 8 // layout.bits


@cython.final
cdef class Codebook:
    """What all codes share. It follows from the basis and the layout, so it is never saved."""

    def __init__(self, Basis basis, layout):
        cdef size_t i
        cdef size_t tail = tail_size(layout)
        self.basis = basis
        self.layout = layout
        self.head_step = layout.head_step
        self.code_bytes = 64 * layout.lines
        self.head = layout.head
        self.bits = layout.bits
        self.tail_start = 4 + 2 * self.head
        self.tail_bytes = self.code_bytes - self.tail_start
        self.size = (max(basis.dim, tail) + 31) // 32 * 32
        # A tail's squared error, as a share of its squared length. Coordinates left out add to it.
        cdef double noise = (1 + NOISES[self.bits]) * self.size / tail - 1
        self.variance = 4 * noise / self.size
        self.shrink = 1 / (1 + noise)
        self.cost = costs.code_cost(layout.lines, tail)
        self._passes = int(self.size - 1).bit_length()
        # One turn of a vector that is mostly padding would only repeat its coordinates.
        turns = 2 if 4 * basis.dim < 3 * self.size else 1
        self._signs.assign(turns * self.size, 0.5 ** (self._passes / 2.0))
        for i in range(self._signs.size()):
            if scrambled(<uint64_t>scrambled(i) * scrambled(i)) >> 31:
                self._signs[i] *= -1

    def search_cost(self, Store store, double nodes, double error):
        cdef double row_cost = costs.row_cost(store.dim, store.row_bytes)
        cdef double head_cost = costs.projection_cost(self.head, store.dim)
        return head_cost + costs.coded_search_cost(nodes, self.cost, error, row_cost)


cdef void start_code_query(Codebook book, CodeQuery *query) noexcept nogil:
    """Set the parts that are the same for every query."""
    memset(query, 0, sizeof(CodeQuery))
    memset(query.is_head + 2, 0xff, 2 * book.head)
    query.lines = book.code_bytes // 64
    query.bits = book.bits
    query.head_bytes = book.tail_start if book.head else 0
    query.head_weight = book.head_step * book.head_step


cdef void query_of_code(
    Codebook book, const uint8_t *code, float norm_term, CodeQuery *query
) noexcept nogil:
    """Fill a started query, for distances between two codes."""
    cdef uint32_t tail[16 * CODE_LINES]
    cdef uint32_t weights[16 * CODE_LINES]
    cdef uint32_t levels
    cdef uint32_t largest = (1 << book.bits) - 1
    cdef uint32_t ones = 0x01010101u
    cdef uint32_t total = 0
    cdef size_t plane, i, words = book.tail_bytes // 4
    cdef int shift
    memcpy(tail, code + book.tail_start, book.tail_bytes)
    for plane in range(8 // book.bits):
        shift = plane * book.bits
        for i in range(words):
            levels = tail[i] >> shift & largest * ones
            weights[i] = centred(levels, largest)
            levels += levels >> 16
            total += (levels + (levels >> 8)) & 0xff
        memcpy(query.weights + plane * book.code_bytes + book.tail_start, weights, 4 * words)
    memcpy(query.head + 2, code + 4, 2 * book.head)
    query.base = base_of(code) + norm_term
    query.step = -step_of(code) * book.shrink
    query.offset = -query.step * largest * (total - 16.0 * largest * words / book.bits)


@cython.final
cdef class Coder:
    """Working memory: load a vector, and then write its code or make its query."""

    def __init__(self, Codebook book):
        self.book = book
        self._tail.resize(max(book.size, book.basis.stride))
        self._spare.resize(book.size)
        start_code_query(book, &self.query)

    cdef float error_at(self, float score) noexcept nogil:
        """Give the usual error of an estimate of about this size, from the loaded vector."""
        cdef double per_unit = self.book.variance * self._rest_squared + self.query.head_weight
        return sqrt(per_unit * fabsf(score) + 1e-60)


cdef void load_vector(Coder coder, const float *x, const float *z) noexcept nogil:
    """Load a vector. `x` and its leading coordinates `z` are as the ladder takes them."""
    cdef size_t u
    cdef size_t dim = coder.book.basis.dim
    cdef size_t head = coder.book.head
    cdef float steps, inverse = 1 / coder.book.head_step
    cdef float *tail = coder._tail.data()
    if head:
        kernels.take_away(x, z, coder.book.basis.matrix(), head, coder.book.basis.stride, tail)
    else:
        memcpy(tail, x, dim * sizeof(float))
    memset(tail + dim, 0, (coder.book.size - dim) * sizeof(float))
    coder._rest_squared = squared_length(tail, (dim + 7) // 8 * 8)
    for u in range(coder.book._signs.size() // coder.book.size):
        kernels.turn(
            tail, &coder.book._signs[u * coder.book.size], coder.book.size, coder.book._passes,
            coder._spare.data(),
        )
    for u in range(head):
        steps = clamped(z[u] * inverse, HEAD_REACH)
        coder.query.head[2 + u] = <int32_t>(steps + HEAD_REACH + 0.5) - <int32_t>HEAD_REACH


cdef void write_code(Coder coder, float norm_term, uint8_t *code) noexcept nogil:
    cdef size_t plane, i
    cdef size_t size = coder.book.tail_bytes
    cdef size_t bits = coder.book.bits
    cdef float middle = (1 << bits) / 2.0
    cdef float squared = coder._rest_squared
    cdef float inverse = 1 / (STEPS[bits] * sqrt(squared / coder.book.size) + 1e-30)
    cdef const float *values
    cdef uint8_t *tail = code + coder.book.tail_start
    cdef float *products = coder._spare.data()
    cdef int32_t level
    memset(tail, 0, size)
    memset(products, 0, (size + 7) // 8 * 8 * sizeof(float))
    for plane in range(8 // bits):
        values = coder._tail.data() + plane * size
        for i in range(size):
            level = <int32_t>(clamped(values[i] * inverse, middle - <float>0.25) + middle)
            tail[i] |= level << plane * bits
            products[i] += (level - middle + <float>0.5) * values[i]
    cdef double product = 1e-30
    for i in range(size):
        product += products[i]
    cdef int32_t step = (<int32_t>(bits_of(squared / product) >> 15) + 1) // 2
    step = min(max(step - <int32_t>(LEAST_STEP >> 16), 0), <int32_t>STEP_MASK)
    memcpy(code, &step, 4)
    # The step was rounded, so the base makes up the difference. A point that is too long for
    # any step is left far from everything.
    cdef float base = 2 * step_of(code) * product - squared if step < STEP_MASK else squared
    cdef uint32_t word = (bits_of(base - norm_term) + STEP_MASK // 2) & ~<uint32_t>STEP_MASK
    word |= step
    memcpy(code, &word, 4)
    memcpy(code + 4, coder.query.head + 2, 2 * coder.book.head)


cdef void make_query(Coder coder) noexcept nogil:
    kernels.weigh(coder._tail.data(), coder.book.tail_start, &coder.query)
    coder.query.base = coder._rest_squared


cdef bint is_in_reach(Coder coder) noexcept nogil:
    """Tell whether the loaded vector's head fits the grid, with room for its neighbours'."""
    cdef size_t u
    for u in range(coder.book.head):
        if fabsf(<float>coder.query.head[2 + u]) > 0.9 * HEAD_REACH:
            return False
    return True


cdef inline float clamped(float value, float reach) noexcept nogil:
    """Clamp a value. A NaN, from a damaged file, comes out in range too."""
    value = value if value < reach else reach
    return value if value > -reach else -reach
