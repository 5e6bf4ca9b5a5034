/* The kernels on 64-bit ARM, with its dot-product instructions. */
#undef _FORTIFY_SOURCE /* its memcpy cannot be inlined across a change of architecture */
#include "kernels.h"
#ifdef PDCI_HAS_NEON

#define TABLE pdci_neon
#define NAME "neon"
#if defined(__ARM_FEATURE_DOTPROD)
#define TARGET
#elif defined(__clang__)
#define TARGET __attribute__((target("dotprod")))
#define __ARM_FEATURE_DOTPROD 1 /* before version 16, its header hides them without this */
#else
#define TARGET __attribute__((target("arch=armv8.2-a+dotprod")))
#endif
#include <arm_neon.h>

#include "scalars.h"

enum { LANES = 4, DOUBLE_LANES = 2, BYTE_LANES = 16 };
typedef float32x4_t vf;
typedef int32x4_t vi;
typedef float64x2_t vd;
typedef uint8x16_t vb;

OP vd vd_splat(double value) { return vdupq_n_f64(value); }
OP vd vd_load(int type, const void *row, size_t i) {
    uint32_t halves;
    switch (type) {
    case PDCI_INT8:
    case PDCI_UINT8: return (vd){element(type, row, i), element(type, row, i + 1)};
    case PDCI_FLOAT16:
        memcpy(&halves, (const uint16_t *)row + i, sizeof halves);
        return vcvt_f64_f32(vget_low_f32(vcvt_f32_f16(vreinterpret_f16_u32(vdup_n_u32(halves)))));
    case PDCI_FLOAT32: return vcvt_f64_f32(vld1_f32((const float *)row + i));
    default: return vld1q_f64((const double *)row + i);
    }
}
OP void vd_store(double *to, vd value) { vst1q_f64(to, value); }

OP vi vi_splat(int32_t value) { return vdupq_n_s32(value); }
OP vi vi_load(const void *from) { return vreinterpretq_s32_u8(vld1q_u8(from)); }
OP void vi_store(void *to, vi value) { vst1q_u8(to, vreinterpretq_u8_s32(value)); }
OP vf vi_to_vf(vi value) { return vcvtq_f32_s32(value); }
OP vf vi_as_vf(vi value) { return vreinterpretq_f32_s32(value); }
OP vi vf_as_vi(vf value) { return vreinterpretq_s32_f32(value); }
OP vi vi_totals(const vi *v) { return vpaddq_s32(vpaddq_s32(v[0], v[1]), vpaddq_s32(v[2], v[3])); }
OP vi pair_dot(vi sum, vi a, vi b) {
    int16x8_t first = vreinterpretq_s16_s32(a), second = vreinterpretq_s16_s32(b);
    vi low = vmull_s16(vget_low_s16(first), vget_low_s16(second));
    return vaddq_s32(sum, vpaddq_s32(low, vmull_high_s16(first, second)));
}
OP vi pair_gaps(vi a, vi b) {
    return vreinterpretq_s32_s16(vsubq_s16(vreinterpretq_s16_s32(a), vreinterpretq_s16_s32(b)));
}
OP void store_kept(void *to, unsigned mask, vi value) {
    uint32x4_t lanes = vmovl_u16(vget_low_u16(vmovl_u8(vld1_u8(pdci_kept_lanes[mask]))));
    uint32x4_t bytes = vmlaq_n_u32(vdupq_n_u32(0x03020100), lanes, 0x04040404);
    vst1q_u8(to, vqtbl1q_u8(vreinterpretq_u8_s32(value), vreinterpretq_u8_u32(bytes)));
}

OP vf vf_splat(float value) { return vdupq_n_f32(value); }
OP vf vf_fma(vf a, vf b, vf c) { return vfmaq_f32(c, a, b); }
OP vf vf_max(vf a, vf b) { return vmaxnmq_f32(a, b); }
OP unsigned vf_at_most(vf a, vf b) {
    return vaddvq_u32(vandq_u32(vcleq_f32(a, b), (uint32x4_t){1, 2, 4, 8}));
}
OP void add_four_totals(vf a, vf b, vf c, vf d, double *totals) {
    vf four = vpaddq_f32(vpaddq_f32(a, b), vpaddq_f32(c, d));
    vst1q_f64(totals, vld1q_f64(totals) + vcvt_f64_f32(vget_low_f32(four)));
    vst1q_f64(totals + 2, vld1q_f64(totals + 2) + vcvt_high_f64_f32(four));
}

/* Both operands must be signed, and flipping a code's top bit takes its 128 away. */
#define CODE_OFFSET 0u
#define pack_codes pack_as_bytes
typedef struct {
    vi high, low;
} vdot;
OP vdot vdot_start(int32_t value) { return (vdot){vi_splat(0), vi_splat(value)}; }
OP vdot vdot_add(vdot sum, vi codes, vi first, vi second) {
    int8x16_t values = veorq_s8(vreinterpretq_s8_s32(codes), vdupq_n_s8(-128));
    return (vdot){vdotq_s32(sum.high, values, vreinterpretq_s8_s32(first)),
                  vdotq_s32(sum.low, values, vreinterpretq_s8_s32(second))};
}
OP vi vdot_value(vdot sum) { return vmlaq_n_s32(sum.low, sum.high, 128); }
OP vi byte_dot(vi sum, vi a, vi b) {
    return vdotq_s32(sum, vreinterpretq_s8_s32(a), vreinterpretq_s8_s32(b));
}
OP vi last_words(const pdci_line *a, const pdci_line *b) {
    return vreinterpretq_s32_u8(vcombine_u8(vld1_u8((const uint8_t *)a + PDCI_RUNG),
                                            vld1_u8((const uint8_t *)b + PDCI_RUNG)));
}
OP void load_last_words(const pdci_line *const *lines, vi *residual_and_step, vi *base_and_error) {
    vi low = last_words(lines[0], lines[1]), high = last_words(lines[2], lines[3]);
    *residual_and_step = vuzp1q_s32(low, high);
    *base_and_error = vuzp2q_s32(low, high);
}

OP vb vb_splat(uint8_t value) { return vdupq_n_u8(value); }
OP vb vb_load(const uint8_t *from) { return vld1q_u8(from); }
OP void vb_store(uint8_t *to, vb value) { vst1q_u8(to, value); }
OP vb vb_max(vb a, vb b) { return vmaxq_u8(a, b); }
OP vb vb_gap(vb a, vb b) { return vabdq_u8(a, b); }
OP uint64_t vb_at_most(vb a, vb b) {
    vb bits = vandq_u8(vcleq_u8(a, b), vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201)));
    return vaddv_u8(vget_low_u8(bits)) | (uint64_t)vaddv_u8(vget_high_u8(bits)) << 8;
}

#include "table.h"
#endif
