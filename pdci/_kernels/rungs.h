/* The ladder's bounds. With p and q on one rung's directions, a rung adds
 *
 *     shrink * (|p|^2 + |q|^2) - 2 * (coded p).(coded q) - 2 * |p - coded p| * |q|
 *
 * to a point's partial bound, which is never more than |p - q|^2. */

enum { BLOCK_VECTORS = PDCI_BLOCK / LANES, LINE_VECTORS = 16 / LANES, PREFETCH_LINES = 32 };
#define ALL_LANES ((1u << LANES) - 1)
#define LENGTH_GROWTH 2.004f /* the 2 above, and room for the rounding of its own term */

OP vf rest_gap(vf low, vf high, pdci_rest query) {
    vf below = vf_splat(query.low) - high;
    vf above = vf_fma(low, vf_splat(PDCI_REST_SHRINK), vf_splat(-query.high));
    return vf_max(vf_max(below, above), vf_splat(0));
}

OP unsigned surviving(vf partial, vf rest, pdci_rest query, pdci_test test) {
    vf gap = rest_gap(rest, rest, query);
    vf doubt = vf_min(rest * vf_splat(test.doubt * query.low), vf_splat(test.cap));
    return vf_at_most(vf_fma(gap, gap, partial) + doubt, vf_splat(test.limit));
}

OP unsigned first_lanes(size_t count) { return count < LANES ? (1u << count) - 1 : ALL_LANES; }

OP size_t append(pdci_survivors to, size_t at, unsigned mask, vi seat, vf partial, vf rest) {
    store_kept(to.seat + at, mask, seat);
    store_kept(to.partial + at, mask, vf_as_vi(partial));
    store_kept(to.rest + at, mask, vf_as_vi(rest));
    return at + bit_count(mask);
}

static TARGET void box_bounds(const pdci_node *node, const pdci_head_query *query, float *bounds,
                              float *middles) {
    for (uint32_t at = 0; at < node->count; at += LANES) {
        vf gap = rest_gap(vf_load(node->box[0][0] + at), vf_load(node->box[0][1] + at), query->rest);
        vf bound = gap * gap, middle = vf_splat(0);
        for (uint32_t u = 0; u < query->directions; u++) {
            vf z = vf_splat(query->z[u]);
            vf below = vf_load(node->box[u + 1][0] + at) - z;
            vf above = z - vf_load(node->box[u + 1][1] + at);
            gap = vf_max(vf_max(below, above), vf_splat(0));
            bound = vf_fma(gap, gap, bound);
            middle = vf_fma(below - above, below - above, middle);
        }
        vf_store(bounds + at, bound);
        vf_store(middles + at, middle * vf_splat(0.25f));
    }
}

/* The power of two that puts a vector of this squared length between 2^13 and 2^14, as its
 * exponent. The floor keeps products of steps clear of subnormal numbers. */
OP uint32_t code_exponent(float squared) {
    return ((bits_of_float(squared * 1.001f + 0x1p-90f) >> 23) + 127) / 2 - 13;
}

OP uint32_t nearest_code(float value) { return bits_of_float(value + 0x1.8p23f) - 0x4b400000u; }

/* Codes for `quads` rows of four directions, where z holds direction [quad][byte] at
 * [byte * quads + quad]. */
OP void pack_query(int quads, const float *z, pdci_rung_query *query) {
    float squares[16], squared = 0, inverse;
    uint32_t exponent, total = 0;
    for (int i = 0; i < quads; i++)
        squares[i] = (z[i] * z[i] + z[quads + i] * z[quads + i]) +
                     (z[2 * quads + i] * z[2 * quads + i] + z[3 * quads + i] * z[3 * quads + i]);
    for (int i = 0; i < quads; i += 4)
        squared += (squares[i] + squares[i + 2]) + (squares[i + 1] + squares[i + 3]);
    exponent = code_exponent(squared);
    inverse = float_from_bits((254 - exponent) << 23);
    KEEP_LOOP
    for (int i = 0; i < quads; i++) {
        uint32_t g0 = nearest_code(z[i] * inverse), g1 = nearest_code(z[quads + i] * inverse);
        uint32_t g2 = nearest_code(z[2 * quads + i] * inverse);
        uint32_t g3 = nearest_code(z[3 * quads + i] * inverse);
        pack_codes(g0, g1, g2, g3, query->first + i, query->second + i);
        total += g0 + g1 + g2 + g3;
    }
    query->offset = (int32_t)(total * CODE_OFFSET);
    query->step = -2 * float_from_bits(exponent << 23);
    query->base = squared * PDCI_SHRINK;
    query->length = -LENGTH_GROWTH * sqrtf(squared + 0x1p-120f);
}

static TARGET void pack_rung(const float *z, pdci_rung_query *query) {
    float shuffled[64] = {0};
    for (int u = 0; u < PDCI_RUNG; u++) shuffled[u % 4 * 16 + u / 4] = z[u];
    pack_query(16, shuffled, query);
    query->length /= 64;
}

/* A query in the frame of one leaf. */
typedef struct {
    pdci_rung_query codes;
    float step, start;
} leaf_query;

OP leaf_query aim_at_leaf(const pdci_leaf *leaf, const pdci_head_query *head) {
    leaf_query query;
    float z[PDCI_HEAD];
    for (int u = 0; u < PDCI_HEAD; u++) z[u] = head->shuffled[u] - leaf->origin[u];
    pack_query(8, z, &query.codes);
    query.step = query.codes.step * leaf->step;
    query.start = query.codes.base + query.codes.length * leaf->error;
    return query;
}

OP void block_partials(uint32_t quads, const uint32_t *block, const leaf_query *query,
                       vf *partials) {
    vdot dots[BLOCK_VECTORS];
    for (int v = 0; v < BLOCK_VECTORS; v++) dots[v] = vdot_start(-query->codes.offset);
    for (uint32_t quad = 0; quad < quads; quad++, block += PDCI_BLOCK) {
        vi a = vi_splat(query->codes.first[quad]), b = vi_splat(query->codes.second[quad]);
        for (int v = 0; v < BLOCK_VECTORS; v++)
            dots[v] = vdot_add(dots[v], vi_load(block + v * LANES), a, b);
    }
    for (int v = 0; v < BLOCK_VECTORS; v++)
        partials[v] = vf_fma(vi_to_vf(vdot_value(dots[v])), vf_splat(query->step),
                             vf_load(block + v * LANES) + vf_splat(query->start));
}

OP void scan_blocks(uint32_t quads, const pdci_leaf *leaf, const pdci_leaf *next,
                    const pdci_head_query *head, pdci_test test, pdci_survivors *survivors) {
    const size_t block_words = (quads + 2) * PDCI_BLOCK, count = leaf->count;
    const uint32_t *blocks = (const uint32_t *)(leaf + 1), *ahead = (const uint32_t *)(next + 1);
    const uint32_t *seats = blocks + head->capacity / PDCI_BLOCK * block_words;
    const pdci_rest rest = head->rest;
    const leaf_query query = aim_at_leaf(leaf, head);
    float partials[PDCI_MAX_LEAF];
    uint32_t hits[PDCI_MAX_LEAF / LANES + 1];
    size_t hit_count = 0, kept = survivors->count;

    for (int line = 0; line < 3; line++) pdci_prefetch((const char *)next + 64 * line);
    /* Survivors are rare and scattered, so they are noted without a branch and copied later. */
    for (size_t first = 0; first < count; first += PDCI_BLOCK, ahead += block_words) {
        const uint32_t *block = blocks + first / PDCI_BLOCK * block_words;
        vf partial[BLOCK_VECTORS];
        for (uint32_t row = 0; row < quads + 2; row++) pdci_prefetch(ahead + row * PDCI_BLOCK);
        block_partials(quads, block, &query, partial);
        for (int v = 0; v < BLOCK_VECTORS; v++) {
            vf rests = vf_load(block + (quads + 1) * PDCI_BLOCK + v * LANES);
            unsigned mask = surviving(partial[v], rests, rest, test);
            vf_store(partials + first + v * LANES, partial[v]);
            hits[hit_count] = (uint32_t)(first + v * LANES) << 16 | mask;
            hit_count += mask != 0;
        }
    }
    for (size_t hit = 0; hit < hit_count && hits[hit] >> 16 < count; hit++) {
        size_t at = hits[hit] >> 16;
        const uint32_t *rests = blocks + (at / PDCI_BLOCK + 1) * block_words - PDCI_BLOCK;
        kept = append(*survivors, kept, hits[hit] & first_lanes(count - at), vi_load(seats + at),
                      vf_load(partials + at), vf_load(rests + at % PDCI_BLOCK));
    }
    survivors->count = kept;
}

static TARGET void scan_leaf(const pdci_leaf *leaf, const pdci_leaf *next,
                             const pdci_head_query *query, const pdci_test *test,
                             pdci_survivors *survivors) {
    if (query->quads == PDCI_HEAD / 4)
        scan_blocks(PDCI_HEAD / 4, leaf, next, query, *test, survivors);
    else
        scan_blocks(query->quads % (PDCI_HEAD / 4), leaf, next, query, *test, survivors);
}

/* What one later rung adds to the partial bounds, from the dot products and a line's last words. */
OP vf rung_term(vi dots, vi rest_and_step, vi base_and_error, const pdci_rung_query *query) {
    vf errors = vi_to_vf(base_and_error & vi_splat(255)) * vf_splat(query->length);
    vf in_steps = vf_fma(vi_to_vf(dots), vf_splat(query->step), errors);
    vf bases = vi_as_vf(base_and_error) + vf_splat(query->base);
    return vf_fma(in_steps, vi_as_vf(vi_upper_half(rest_and_step)), bases);
}

OP vf rest_of(vi rest_and_step) { return vi_as_vf(rest_and_step & vi_splat(-65536)); }

static TARGET void climb(const pdci_line *lines, const pdci_rung_query *given,
                         const pdci_test *given_test, pdci_survivors *survivors) {
    const pdci_rung_query query = *given;
    const pdci_test test = *given_test;
    const pdci_survivors list = *survivors;
    size_t kept = 0;
    vi_store(list.seat + list.count, vi_splat(0)); /* spare lanes read a line that exists */
    for (size_t i = 0; i < list.count && i < PREFETCH_LINES; i++) pdci_prefetch(lines + list.seat[i]);
    for (size_t i = 0; i < list.count; i += LANES) {
        const pdci_line *line[LANES];
        vi dots[LANES], rest_and_step, base_and_error, total;
        vf partial, rest;
        if (i + PREFETCH_LINES < list.count)
            for (int lane = 0; lane < LANES; lane++)
                pdci_prefetch(lines + list.seat[i + PREFETCH_LINES + lane]);
        for (int lane = 0; lane < LANES; lane++) {
            vdot dot = vdot_start(0);
            line[lane] = lines + list.seat[i + lane];
            for (int at = 0; at < 16; at += LANES)
                dot = vdot_add(dot, vi_load((const uint32_t *)line[lane] + at),
                               vi_load(query.first + at), vi_load(query.second + at));
            dots[lane] = vdot_value(dot);
        }
        load_last_words(line, &rest_and_step, &base_and_error);
        total = vi_totals(dots) - vi_splat(query.offset);
        partial = vf_load(list.partial + i) + rung_term(total, rest_and_step, base_and_error, &query);
        rest = rest_of(rest_and_step);
        kept = append(list, kept,
                      surviving(partial, rest, query.rest, test) & first_lanes(list.count - i),
                      vi_load(list.seat + i), partial, rest);
    }
    survivors->count = kept;
}
