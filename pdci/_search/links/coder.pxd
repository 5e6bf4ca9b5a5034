@cython.final
cdef class Codebook:
    cdef:
        readonly Basis basis
        readonly object layout
        size_t code_bytes, head, bits, tail_start, tail_bytes, size
        double head_step
        # Of an estimate, for each unit of the tail's squared length and of the squared distance.
        readonly double variance
        readonly double cost  # of one estimate
        double shrink  # makes a code's product with itself the squared length that it stands for
        size_t _passes
        vector[float] _signs


@cython.final
cdef class Coder:
    cdef:
        Codebook book
        CodeQuery query
        float _rest_squared
        vector[float] _tail, _spare

    cdef float error_at(self, float score) noexcept nogil


cdef inline uint32_t word_of(const uint8_t *code) noexcept nogil:
    cdef uint32_t word
    memcpy(&word, code, 4)
    return word


cdef inline float base_of(const uint8_t *code) noexcept nogil:
    return float_of(word_of(code) & ~<uint32_t>STEP_MASK)


cdef inline float step_of(const uint8_t *code) noexcept nogil:
    return float_of(((word_of(code) & STEP_MASK) << 16) + LEAST_STEP)


cdef inline uint32_t centred(uint32_t levels, uint32_t largest) noexcept nogil:
    """Each byte c becomes the signed byte 2c - largest."""
    return (2 * levels + 0x01010101u * (128 - largest)) ^ 0x80808080u


cdef inline uint64_t key_of(float score, uint32_t node) noexcept nogil:
    """Give one integer that orders like (score, node)."""
    cdef uint32_t bits = bits_of(score)
    return <uint64_t>(bits ^ (<uint32_t>(<int32_t>bits >> 31) | 0x80000000u)) << 32 | node


cdef inline float score_of(uint64_t key) noexcept nogil:
    cdef uint32_t bits = key >> 32
    return float_of(bits ^ (<uint32_t>(<int32_t>~bits >> 31) | 0x80000000u))
