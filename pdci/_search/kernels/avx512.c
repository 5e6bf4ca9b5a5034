/* The kernels on AVX-512 with VNNI's dot products. Without those, it was no faster than AVX2. */
#include "kernels.h"
#ifdef PDCI_HAS_AVX512

#define TABLE pdci_avx512
#ifdef PDCI_EMULATED
#include "emulated_avx512.h"
#else
#define TARGET \
    __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,fma,f16c,bmi,popcnt")))
#include <immintrin.h>
#endif

#define NAME "avx512"
#include "scalars.h"

enum { LANES = 16, DOUBLE_LANES = 8, BYTE_LANES = 64 };
typedef __m512 vf;
typedef int32_t vi __attribute__((vector_size(64)));
typedef __m512d vd;
typedef __m512i vb;

OP __m128i eight_bytes(const void *from) { return _mm_loadl_epi64((const __m128i *)from); }

OP vd vd_splat(double value) { return _mm512_set1_pd(value); }
OP vd vd_load(int type, const void *row, size_t i) {
    switch (type) {
    case PDCI_UINT8:
        return _mm512_cvtepi32_pd(_mm256_cvtepu8_epi32(eight_bytes((const uint8_t *)row + i)));
    case PDCI_INT8:
        return _mm512_cvtepi32_pd(_mm256_cvtepi8_epi32(eight_bytes((const int8_t *)row + i)));
    case PDCI_FLOAT16:
        return _mm512_cvtps_pd(
            _mm256_cvtph_ps(_mm_loadu_si128((const __m128i *)((const uint16_t *)row + i))));
    case PDCI_FLOAT32: return _mm512_cvtps_pd(_mm256_loadu_ps((const float *)row + i));
    default: return _mm512_loadu_pd((const double *)row + i);
    }
}
OP void vd_store(double *to, vd value) { _mm512_storeu_pd(to, value); }

OP vi vi_splat(int32_t value) { return (vi)_mm512_set1_epi32(value); }
OP vi vi_load(const void *from) { return (vi)_mm512_loadu_si512(from); }
OP void vi_store(void *to, vi value) { _mm512_storeu_si512(to, (vb)value); }
OP vf vi_to_vf(vi value) { return _mm512_cvtepi32_ps((vb)value); }
OP vf vi_as_vf(vi value) { return (vf)value; }
OP vi vf_as_vi(vf value) { return (vi)value; }
/* Lanes 0, 2, 4... of a and then of b; from lane 1 if `odd`. */
OP vi alternate_lanes(vi a, vi b, int odd) {
    const vi even = {0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30};
    return (vi)_mm512_permutex2var_epi32((vb)a, (vb)(even + vi_splat(odd)), (vb)b);
}
OP vi add_neighbours(vi a, vi b) { return alternate_lanes(a, b, 0) + alternate_lanes(a, b, 1); }
OP vi add_fours(const vi *v) {
    return add_neighbours(add_neighbours(v[0], v[1]), add_neighbours(v[2], v[3]));
}
OP vi vi_totals(const vi *v) {
    const vi fours[4] = {add_fours(v), add_fours(v + 4), add_fours(v + 8), add_fours(v + 12)};
    return add_fours(fours);
}
OP vi pair_gaps(vi a, vi b) { return (vi)_mm512_sub_epi16((vb)a, (vb)b); }
/* Compressing straight to memory is microcoded on some CPUs. */
OP void store_kept(void *to, unsigned mask, vi value) {
    _mm512_storeu_si512(to, _mm512_maskz_compress_epi32((__mmask16)mask, (vb)value));
}

OP vf vf_splat(float value) { return _mm512_set1_ps(value); }
OP vf vf_fma(vf a, vf b, vf c) { return _mm512_fmadd_ps(a, b, c); }
OP vf vf_max(vf a, vf b) { return _mm512_max_ps(a, b); }
OP unsigned vf_at_most(vf a, vf b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
OP __m256 fold(vf value) {
    return _mm512_castps512_ps256(value) + (__m256)_mm512_extracti64x4_epi64((vb)value, 1);
}
OP void add_four_totals(vf a, vf b, vf c, vf d, double *totals) {
    __m256 halves =
        _mm256_hadd_ps(_mm256_hadd_ps(fold(a), fold(b)), _mm256_hadd_ps(fold(c), fold(d)));
    __m128 four = _mm256_castps256_ps128(halves) + _mm256_extractf128_ps(halves, 1);
    _mm256_storeu_pd(totals, _mm256_loadu_pd(totals) + _mm256_cvtps_pd(four));
}

OP vi last_words(const pdci_line *const *lines) {
    long long w[8];
    for (int i = 0; i < 8; i++) memcpy(w + i, (const char *)lines[i] + PDCI_RUNG, sizeof *w);
    return (vi)_mm512_set_epi64(w[7], w[6], w[5], w[4], w[3], w[2], w[1], w[0]);
}
OP void load_last_words(const pdci_line *const *lines, vi *residual_and_step, vi *base_and_error) {
    vi low = last_words(lines), high = last_words(lines + 8);
    *residual_and_step = alternate_lanes(low, high, 0);
    *base_and_error = alternate_lanes(low, high, 1);
}

OP vb vb_splat(uint8_t value) { return _mm512_set1_epi8((char)value); }
OP vb vb_load(const uint8_t *from) { return _mm512_loadu_si512(from); }
OP void vb_store(uint8_t *to, vb value) { _mm512_storeu_si512(to, value); }
OP vb vb_max(vb a, vb b) { return _mm512_max_epu8(a, b); }
OP vb vb_gap(vb a, vb b) { return _mm512_subs_epu8(a, b) | _mm512_subs_epu8(b, a); }
OP uint64_t vb_at_most(vb a, vb b) { return _mm512_cmple_epu8_mask(a, b); }

#define CODE_OFFSET 128u
#define pack_codes pack_as_bytes
typedef struct {
    vb high, low;
} vdot;
OP vdot vdot_start(int32_t value) { return (vdot){(vb)vi_splat(0), (vb)vi_splat(value)}; }
OP vdot vdot_add(vdot sum, vi codes, vi first, vi second) {
    return (vdot){_mm512_dpbusd_epi32(sum.high, (vb)codes, (vb)first),
                  _mm512_dpbusd_epi32(sum.low, (vb)codes, (vb)second)};
}
OP vi vdot_value(vdot sum) { return (vi)_mm512_slli_epi32(sum.high, 7) + (vi)sum.low; }
#define PRODUCT_NANOSECONDS 0.009f
OP vi pair_dot(vi sum, vi a, vi b) { return (vi)_mm512_dpwssd_epi32((vb)sum, (vb)a, (vb)b); }
OP vi byte_dot(vi sum, vi unsigned_codes, vi codes) {
    return (vi)_mm512_dpbusd_epi32((vb)sum, (vb)unsigned_codes, (vb)codes);
}

#include "table.h"
#endif
