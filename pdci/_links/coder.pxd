cimport cython
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from pdci._base.bits cimport bits_of, float_of
from pdci._kernels.dispatch cimport LEAST_STEP, CodeQuery
from pdci._ladder.projection cimport Basis


@cython.final
cdef class Codebook:
    cdef:
        readonly Basis basis
        readonly object layout, matrix, scales
        size_t code_bytes, head, tail_start, tail_bytes, stride
        double head_step, residual_share, residual_error
        const uint8_t *_matrix
        const float *_scales


@cython.final
cdef class Coder:
    cdef:
        Codebook book
        CodeQuery query
        float tail_squared, residual_squared
        vector[float] _x, _tail
        vector[int32_t] _packed

    cdef void load(self, const float *x, const float *z, double squared) noexcept nogil
    cdef void write_code(self, float credit, uint8_t *code) noexcept nogil
    cdef void make_query(self) noexcept nogil
    cdef float error_at(self, float score) noexcept nogil


cdef void query_of_code(
    Codebook book, const uint8_t *code, float credit, CodeQuery *query
) noexcept nogil


cdef inline uint32_t word_of(const uint8_t *code) noexcept nogil:
    cdef uint32_t word
    memcpy(&word, code, 4)
    return word


cdef inline float base_of(const uint8_t *code) noexcept nogil:
    return float_of(word_of(code) >> 8 << 8)


cdef inline float step_of(const uint8_t *code) noexcept nogil:
    return float_of((word_of(code) << 24 >> 4) + LEAST_STEP)


cdef inline uint64_t key_of(float score, uint32_t node) noexcept nogil:
    """One integer that orders like (score, node)."""
    cdef uint32_t bits = bits_of(score)
    return <uint64_t>(bits ^ (<uint32_t>(<int32_t>bits >> 31) | 0x80000000u)) << 32 | node


cdef inline float score_of(uint64_t key) noexcept nogil:
    cdef uint32_t bits = key >> 32
    return float_of(bits ^ (<uint32_t>(<int32_t>~bits >> 31) | 0x80000000u))
