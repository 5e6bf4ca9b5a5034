/* The kernels on AVX2, with FMA and F16C. MSVC compiles this file as C++. */
#include "kernels.h"
#ifdef PDCI_HAS_AVX2
#include <immintrin.h>

#define TABLE pdci_avx2
#define NAME "avx2"
enum { LANES = 8, DOUBLE_LANES = 4, BYTE_LANES = 32 };

#ifdef __cplusplus
#define TARGET
#define KEEP_IN_REGISTER(vector)
#include "vector_classes.h"
#else
#define TARGET __attribute__((target("avx2,fma,f16c,bmi,popcnt")))
#define KEEP_IN_REGISTER(vector) __asm__("" : "+x"(vector))
typedef __m256 vf;
typedef int32_t vi __attribute__((vector_size(32)));
typedef __m256d vd;
typedef __m256i vb;
#endif
typedef vi vdot;
#include "scalars.h"

OP __m128i eight_bytes(const void *from) { return _mm_loadl_epi64((const __m128i *)from); }

OP vd vd_splat(double value) { return _mm256_set1_pd(value); }
OP vd vd_load(int type, const void *row, size_t i) {
    int32_t bytes;
    switch (type) {
    case PDCI_UINT8:
        memcpy(&bytes, (const uint8_t *)row + i, sizeof bytes);
        return _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(_mm_cvtsi32_si128(bytes)));
    case PDCI_INT8:
        memcpy(&bytes, (const int8_t *)row + i, sizeof bytes);
        return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(bytes)));
    case PDCI_FLOAT16:
        return _mm256_cvtps_pd(_mm_cvtph_ps(eight_bytes((const uint16_t *)row + i)));
    case PDCI_FLOAT32: return _mm256_cvtps_pd(_mm_loadu_ps((const float *)row + i));
    default: return _mm256_loadu_pd((const double *)row + i);
    }
}
OP void vd_store(double *to, vd value) { _mm256_storeu_pd(to, value); }

OP vi vi_splat(int32_t value) { return (vi)_mm256_set1_epi32(value); }
OP vi vi_load(const void *from) { return (vi)_mm256_loadu_si256((const __m256i *)from); }
OP void vi_store(void *to, vi value) { _mm256_storeu_si256((__m256i *)to, (vb)value); }
OP vf vi_to_vf(vi value) { return _mm256_cvtepi32_ps((vb)value); }
OP vf vi_as_vf(vi value) { return (vf)value; }
OP vi vf_as_vi(vf value) { return (vi)value; }
OP vi add_neighbours(vi a, vi b) {
    return (vi)_mm256_shuffle_ps((vf)a, (vf)b, 0x88) + (vi)_mm256_shuffle_ps((vf)a, (vf)b, 0xdd);
}
OP vi vi_totals(const vi *v) {
    vb low = (vb)add_neighbours(add_neighbours(v[0], v[1]), add_neighbours(v[2], v[3]));
    vb high = (vb)add_neighbours(add_neighbours(v[4], v[5]), add_neighbours(v[6], v[7]));
    return (vi)_mm256_blend_epi32(low, high, 0xf0) + (vi)_mm256_permute2x128_si256(low, high, 0x21);
}
OP vi pair_dot(vi sum, vi a, vi b) {
    return (vi)_mm256_add_epi32((vb)sum, _mm256_madd_epi16((vb)a, (vb)b));
}
OP vi pair_gaps(vi a, vi b) { return (vi)_mm256_sub_epi16((vb)a, (vb)b); }
OP void store_kept(void *to, unsigned mask, vi value) {
    vb lanes = _mm256_cvtepu8_epi32(eight_bytes(pdci_kept_lanes[mask]));
    _mm256_storeu_si256((__m256i *)to, _mm256_permutevar8x32_epi32((vb)value, lanes));
}

OP vf vf_splat(float value) { return _mm256_set1_ps(value); }
OP vf vf_fma(vf a, vf b, vf c) { return _mm256_fmadd_ps(a, b, c); }
OP vf vf_max(vf a, vf b) { return _mm256_max_ps(a, b); }
OP unsigned vf_at_most(vf a, vf b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ)); }
OP void add_four_totals(vf a, vf b, vf c, vf d, double *totals) {
    vf halves = _mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d));
    __m128 four = _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps(halves, 1));
    _mm256_storeu_pd(totals, _mm256_loadu_pd(totals) + _mm256_cvtps_pd(four));
}

/* The byte multiply-add saturates, so codes are widened to 16 bits. */
#define CODE_OFFSET 128u
#define pack_codes pack_as_words
OP vdot vdot_start(int32_t value) { return vi_splat(value); }
OP vdot vdot_add(vdot sum, vi codes, vi first, vi second) {
    vb even = (vb)(codes & vi_splat(0x00ff00ff)), odd = _mm256_srli_epi16((vb)codes, 8);
    sum += (vi)_mm256_madd_epi16(even, (vb)first) + (vi)_mm256_madd_epi16(odd, (vb)second);
    KEEP_IN_REGISTER(sum); /* or GCC does every multiply first, and spills them all */
    return sum;
}
OP vi vdot_value(vdot sum) { return sum; }
#include "narrow.h"
OP vi byte_dot(vi sum, vi unsigned_codes, vi codes) {
    sum = (vi)_mm256_add_epi16((vb)sum, _mm256_maddubs_epi16((vb)unsigned_codes, (vb)codes));
    KEEP_IN_REGISTER(sum);
    return sum;
}
OP vi byte_dot_negated(vi sum) { return (vi)_mm256_sub_epi16((vb)vi_splat(0), (vb)sum); }
OP vi byte_dot_value(vi sum) { return (vi)_mm256_madd_epi16((vb)sum, _mm256_set1_epi16(1)); }
OP vf last_words(const pdci_line *a, const pdci_line *b, const pdci_line *c, const pdci_line *d) {
    vb words[4];
    const pdci_line *lines[4] = {a, b, c, d};
    for (int i = 0; i < 4; i++)
        words[i] = _mm256_broadcastq_epi64(eight_bytes(&lines[i]->residual_and_step));
    return (vf)_mm256_blend_epi32(_mm256_blend_epi32(words[0], words[1], 0xcc),
                                  _mm256_blend_epi32(words[2], words[3], 0xcc), 0xf0);
}
OP void load_last_words(const pdci_line *const *lines, vi *residual_and_step, vi *base_and_error) {
    vf a = last_words(lines[0], lines[1], lines[4], lines[5]);
    vf b = last_words(lines[2], lines[3], lines[6], lines[7]);
    *residual_and_step = (vi)_mm256_shuffle_ps(a, b, 0x88);
    *base_and_error = (vi)_mm256_shuffle_ps(a, b, 0xdd);
}

OP vb vb_splat(uint8_t value) { return _mm256_set1_epi8((char)value); }
OP vb vb_load(const uint8_t *from) { return _mm256_loadu_si256((const __m256i *)from); }
OP void vb_store(uint8_t *to, vb value) { _mm256_storeu_si256((__m256i *)to, value); }
OP vb vb_max(vb a, vb b) { return _mm256_max_epu8(a, b); }
OP vb vb_gap(vb a, vb b) { return _mm256_subs_epu8(a, b) | _mm256_subs_epu8(b, a); }
OP uint64_t vb_at_most(vb a, vb b) {
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_max_epu8(a, b), b));
}

#include "table.h"
#endif
