/* The kernels in plain C, one lane wide. This file also says what each operation means. */
#define TABLE pdci_portable
#define NAME "portable"
#define TARGET
#include "scalars.h"

enum { LANES = 1, DOUBLE_LANES = 1, BYTE_LANES = 16 };
typedef float vf;
typedef int32_t vi;
typedef double vd;
typedef int32_t vdot;
typedef struct {
    uint8_t lane[BYTE_LANES];
} vb;

OP vd vd_splat(double value) { return value; }
OP vd vd_load(int type, const void *row, size_t i) { return element(type, row, i); }
OP void vd_store(double *to, vd value) { *to = value; }

OP vi vi_splat(int32_t value) { return value; }
OP vi vi_load(const void *from) {
    vi value;
    memcpy(&value, from, sizeof value);
    return value;
}
OP void vi_store(void *to, vi value) { memcpy(to, &value, sizeof value); }
OP vf vi_to_vf(vi value) { return (float)value; }
OP vf vi_as_vf(vi value) { return float_from_bits((uint32_t)value); }
OP vi vf_as_vi(vf value) { return (vi)bits_of_float(value); }
/* Lane i is the sum of vector i's lanes. */
OP vi vi_totals(const vi *vectors) { return vectors[0]; }
/* Store the lanes in `mask`, packed together. What follows them is unspecified. */
OP void store_kept(void *to, unsigned mask, vi value) { (void)mask, vi_store(to, value); }

OP vf vf_splat(float value) { return value; }
OP vf vf_fma(vf a, vf b, vf c) { return a * b + c; }
OP vf vf_max(vf a, vf b) { return a > b ? a : b; }
OP unsigned vf_at_most(vf a, vf b) { return a <= b; }
/* Add the sum of each vector's lanes to its total. */
OP void add_four_totals(vf a, vf b, vf c, vf d, double *totals) {
    totals[0] += a, totals[1] += b, totals[2] += c, totals[3] += d;
}

/* A stored code is its value plus 128. Where products leave that in, CODE_OFFSET takes it out. */
#define CODE_OFFSET 128u
#define pack_codes pack_as_words
OP vdot vdot_start(int32_t value) { return value; }
OP vdot vdot_add(vdot sum, vi codes, vi first, vi second) {
    uint8_t c[4];
    memcpy(c, &codes, sizeof c);
    return sum + c[0] * (int16_t)first + c[1] * (int16_t)second + c[2] * (first >> 16) +
           c[3] * (second >> 16);
}
OP vi vdot_value(vdot sum) { return sum; }
/* Unsigned bytes times signed ones; with no CODE_OFFSET, both are signed. With NARROW_SUMS a lane
 * holds two sums of 16 bits, which byte_dot_value adds. */
OP vi byte_dot(vi sum, vi unsigned_codes, vi codes) {
    uint8_t a[4];
    int8_t b[4];
    memcpy(a, &unsigned_codes, sizeof a);
    memcpy(b, &codes, sizeof b);
    return sum + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
}
/* A lane holds two 16-bit integers. Add their products with their partners. */
OP vi pair_dot(vi sum, vi a, vi b) {
    const int32_t low = (int16_t)a * (int16_t)b, high = (a >> 16) * (b >> 16);
    return (vi)((uint32_t)sum + (uint32_t)low + (uint32_t)high);
}
/* Their differences, which may wrap. */
OP vi pair_gaps(vi a, vi b) {
    return (vi)((uint16_t)((uint32_t)a - (uint32_t)b) | (uint32_t)((a >> 16) - (b >> 16)) << 16);
}
OP void load_last_words(const pdci_line *const *lines, vi *residual_and_step, vi *base_and_error) {
    *residual_and_step = (vi)lines[0]->residual_and_step;
    *base_and_error = (vi)lines[0]->base_and_error;
}

#define EACH_BYTE for (int i = 0; i < BYTE_LANES; i++)
OP vb vb_splat(uint8_t value) {
    vb result;
    EACH_BYTE result.lane[i] = value;
    return result;
}
OP vb vb_load(const uint8_t *from) {
    vb result;
    memcpy(&result, from, sizeof result);
    return result;
}
OP void vb_store(uint8_t *to, vb value) { memcpy(to, &value, sizeof value); }
OP vb vb_max(vb a, vb b) {
    EACH_BYTE a.lane[i] = a.lane[i] > b.lane[i] ? a.lane[i] : b.lane[i];
    return a;
}
OP vb vb_gap(vb a, vb b) {
    vb larger = vb_max(a, b);
    EACH_BYTE larger.lane[i] -= a.lane[i] < b.lane[i] ? a.lane[i] : b.lane[i];
    return larger;
}
OP uint64_t vb_at_most(vb a, vb b) {
    uint64_t mask = 0;
    EACH_BYTE mask |= (uint64_t)(a.lane[i] <= b.lane[i]) << i;
    return mask;
}

#include "table.h"
