/* Builds one table of kernels. The including file defines TABLE, NAME, TARGET and:
 *
 *   vf, vi    LANES floats, LANES 32-bit integers       vd    DOUBLE_LANES doubles
 *   vb        BYTE_LANES bytes                          vdot  LANES running dot products of codes
 *
 * with the operations that portable.c spells out in plain C. */

/* GCC vectorises a short loop only if it has not unrolled it first. */
#if __GNUC__ >= 8 && !defined(__clang__)
#define KEEP_LOOP _Pragma("GCC unroll 1")
#define UNROLL _Pragma("GCC unroll 16")
#define NOT_INLINED __attribute__((noinline))
#else
#define KEEP_LOOP
#define UNROLL
#define NOT_INLINED
#endif

OP vf vf_load(const void *from) { return vi_as_vf(vi_load(from)); }
OP void vf_store(float *to, vf value) { vi_store(to, vf_as_vi(value)); }

#include "gaps.h"
#include "projection.h"
#include "rows.h"
#include "bounds.h"
#include "scans.h"
#include "leaves.h"
#include "rungs.h"
#include "sweep.h"
#include "links.h"

/* Batches of Sentences took this long for each product of two codes, on AVX2, and with VNNI. */
#ifndef PRODUCT_NANOSECONDS
#define PRODUCT_NANOSECONDS (0.22f / LANES)
#endif

const pdci_kernels TABLE = {
    .name = NAME,
    .product_nanoseconds = PRODUCT_NANOSECONDS,
    .sums = sums,
    .widen = widen,
    .bound_rows = bound_rows,
    .code_pairs = code_pairs,
    .bound_panels = bound_panels,
    .list_between = list_between,
    .largest_gaps = largest_gaps,
    .count_at_most = count_at_most,
    .find_between = find_between,
    .centre = centre,
    .project = project,
    .box_bounds = box_bounds,
    .box_products = box_products,
    .scan_leaf = scan_leaf,
    .pack_rung = pack_rung,
    .climb = climb,
    .sweep_head = sweep_head,
    .pack_coarse = pack_coarse,
    .make_tile = make_tile,
    .sweep_rung = sweep_rung,
    .sift = sift,
    .take_away = take_away,
    .turn = turn,
    .weigh = weigh,
    .score_codes = score_codes,
    .group_ranks = group_ranks,
    .lowest_ranks = lowest_ranks,
};
