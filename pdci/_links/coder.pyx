"""Link codes, in the ladder's frame. kernels.h has their layout.

The *head*, if there is one, is the leading directions on one fine grid. The *tail* is the next
directions, turned at random so that each carries the same share, in 4 bits with a step for each
point. A share of the squared residuals stands in for the directions that are left out.
"""

cimport cython
from libc.math cimport fabsf, sqrt
from libc.stdint cimport int8_t, int16_t, int32_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from pdci._base.bits cimport bits_of, float_of
from pdci._kernels.dispatch cimport CODE_HEAD, CODE_LINES, LEAST_STEP, CodeQuery, kernels
from pdci._ladder.projection cimport Basis, squared_length
from pdci._storage.buffer cimport address

cdef double STEP = 0.335  # standard deviations: the best 16 equal steps for a Gaussian
cdef double NOISE = 0.0115  # the share of its variance that they lose
cdef float HEAD_REACH = 4095  # steps; sixteen squared differences fit an int32

HEAD_SIZE, MOST_LINES, CODE_NOISE, HEAD_STEPS = CODE_HEAD, CODE_LINES, NOISE, HEAD_REACH


def tail_size(size_t lines, bint has_head):
    return 2 * (64 * lines - 4 - 2 * CODE_HEAD * has_head)


def matrix_shape(size_t lines, bint has_head, size_t dim):
    return (tail_size(lines, has_head) + 15) // 16 * 16, (dim + 63) // 64 * 64


@cython.final
cdef class Codebook:
    """Row u of the tail's directions is (matrix[u] - 128) * scales[u]."""

    def __init__(self, Basis basis, layout, matrix, scales):
        self.basis, self.layout, self.matrix, self.scales = basis, layout, matrix, scales
        self._matrix, self._scales = <uint8_t *>address(matrix), <float *>address(scales)
        self.code_bytes, self.head = 64 * layout.lines, CODE_HEAD * layout.has_head
        self.tail_start, self.stride = 4 + 2 * self.head, matrix.shape[1]
        self.tail_bytes, self.head_step = self.code_bytes - self.tail_start, layout.head_step
        self.residual_share, self.residual_error = layout.residual_share, layout.residual_error


@cython.final
cdef class Coder:
    """Working memory: `load` a vector, then write its code or make its query."""

    def __init__(self, Codebook book):
        self.book = book
        self._x.resize(book.stride)
        self._packed.resize(book.stride // 2)
        self._tail.resize(len(book.scales))
        self.query.lines, self.query.has_head = book.code_bytes // 64, book.head > 0
        self.query.head_weight = book.head_step * book.head_step

    cdef void load(self, const float *x, const float *z, double squared) noexcept nogil:
        """`x`, its leading coordinates `z` and its squared length are as the ladder takes them."""
        cdef float steps
        cdef size_t u
        memcpy(self._x.data(), x, self.book.basis.dim * sizeof(float))
        kernels.project_bytes(
            self._x.data(), squared, self.book._matrix, self.book._scales, self._tail.size(),
            self.book.stride, self._packed.data(), self._tail.data(),
        )
        self.tail_squared = squared_length(self._tail.data(), self._tail.size())
        squared -= self.tail_squared + squared_length(z, self.book.head)
        self.residual_squared = max(squared, 0.0)
        for u in range(self.book.head):
            steps = clamped(z[u] / self.book.head_step, HEAD_REACH)
            self.query.head[u] = <int32_t>(steps + HEAD_REACH + <float>0.5) - <int32_t>HEAD_REACH

    cdef void write_code(self, float credit, uint8_t *code) noexcept nogil:
        cdef size_t i, size = self.book.tail_bytes
        cdef float wanted = STEP * sqrt(self.tail_squared / (2 * size))
        cdef int32_t halves = <int32_t>(bits_of(wanted) >> 19) - <int32_t>(LEAST_STEP >> 19)
        code[0] = min(max(halves + 1, 0) // 2, 255)
        cdef float step = step_of(code), inverse = 1 / step
        cdef float *tail = self._tail.data()
        cdef uint8_t *nibbles = code + self.book.tail_start
        cdef int32_t low, high
        for i in range(size):
            low, high = nibble_of(tail[i] * inverse), nibble_of(tail[size + i] * inverse)
            nibbles[i] = low | high << 4
            tail[i] -= (low - <float>7.5) * step
            tail[size + i] -= (high - <float>7.5) * step
        # With this base, the estimate from the point itself is exact, and others' errors are in
        # proportion to their distances: |coded|^2 - |error|^2.
        cdef double missed = squared_length(tail, 2 * size)
        cdef int32_t total = 0
        for i in range(size):
            low, high = 2 * (nibbles[i] & 15) - 15, 2 * (nibbles[i] >> 4) - 15
            total += low * low + high * high
        cdef double squared = 0.25 * total * step * step - missed
        if code[0] == 255:  # too long for any step: let it be far from everything
            squared = self.tail_squared
        cdef float base = squared + self.book.residual_share * self.residual_squared - credit
        cdef uint32_t word = (bits_of(base) + 128) >> 8 << 8 | code[0]
        memcpy(code, &word, 4)
        memcpy(code + 4, self.query.head, 2 * self.book.head)

    cdef void make_query(self) noexcept nogil:
        cdef size_t i, size = self.book.tail_bytes
        cdef const float *tail = self._tail.data()
        cdef int8_t *low = self.query.low + self.book.tail_start
        cdef int8_t *high = self.query.high + self.book.tail_start
        cdef uint32_t largest = bits_of(1e-30)
        cdef int32_t total = 0
        for i in range(2 * size):
            largest = max(largest, bits_of(fabsf(tail[i])))
        cdef float step = float_of(largest) / 127, inverse = 1 / step
        for i in range(size):
            low[i] = <int8_t>bits_of(tail[i] * inverse + <float>12582912)  # 1.5 * 2^23 rounds
            high[i] = <int8_t>bits_of(tail[size + i] * inverse + <float>12582912)
        for i in range(size):
            total += low[i] + high[i]
        self.query.step, self.query.offset = -2 * step, 15 * step * total
        self.query.base = self.tail_squared + self.book.residual_share * self.residual_squared

    cdef float error_at(self, float score) noexcept nogil:
        """The usual error of an estimate of about this size, from the loaded vector."""
        cdef double residual = self.book.residual_error * self.residual_squared
        cdef double coding = 2 * NOISE * self.tail_squared / self.book.tail_bytes
        return sqrt((coding + self.query.head_weight) * fabsf(score) + residual * residual + 1e-60)


cdef void query_of_code(
    Codebook book, const uint8_t *code, float credit, CodeQuery *query
) noexcept nogil:
    """For distances between two codes."""
    cdef int8_t low[64]
    cdef int8_t high[64]
    cdef int16_t total = 0
    cdef size_t line, i
    for line in range(book.code_bytes // 64):
        for i in range(64):
            low[i] = 2 * (code[64 * line + i] & 15) - 15
            high[i] = 2 * (code[64 * line + i] >> 4) - 15
        memcpy(query.low + 64 * line, low, 64)
        memcpy(query.high + 64 * line, high, 64)
    memset(query.low, 0, book.tail_start)
    memset(query.high, 0, book.tail_start)
    for i in range(book.code_bytes):
        total += <int8_t>(query.low[i] + query.high[i])
    memcpy(query.head, code + 4, 2 * CODE_HEAD)
    query.lines, query.has_head = book.code_bytes // 64, book.head > 0
    query.head_weight, query.base = book.head_step * book.head_step, base_of(code) + credit
    query.step, query.offset = -step_of(code), 7.5 * step_of(code) * total


cdef inline float clamped(float value, float reach) noexcept nogil:
    """A NaN, from a damaged file, comes out in range too."""
    value = value if value < reach else reach
    return value if value > -reach else -reach


cdef inline int32_t nibble_of(float steps) noexcept nogil:
    return <int32_t>(clamped(steps, 7.75) + 8)
