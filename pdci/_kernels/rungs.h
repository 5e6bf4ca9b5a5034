/* The ladder's bounds. With p and q on one rung's directions, a rung adds
 *
 *     shrink * (|p|^2 + |q|^2) - 2 * (coded p).(coded q) - 2 * |p - coded p| * |q|
 *
 * to a point's partial bound, which is never more than |p - q|^2. */

enum { BLOCK_VECTORS = PDCI_BLOCK / LANES, HEAD_QUADS = PDCI_HEAD / 4 };
enum { PREFETCH_LINES = 32, CLIMB_RUN = 256 };
#define ALL_LANES ((1u << LANES) - 1)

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
    query->length = -PDCI_LENGTH_GROWTH * sqrtf(squared + 0x1p-120f);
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

/* The partial bounds of LANES points, whose first codes are at `column`. */
OP vf partials_of(uint32_t quads, const uint32_t *column, const leaf_query *query) {
    vdot dots = vdot_start(-query->codes.offset);
    for (uint32_t quad = 0; quad < quads; quad++, column += PDCI_BLOCK)
        dots = vdot_add(dots, vi_load(column), vi_splat(query->codes.first[quad]),
                        vi_splat(query->codes.second[quad]));
    return vf_fma(vi_to_vf(vdot_value(dots)), vf_splat(query->step),
                  vf_load(column) + vf_splat(query->start));
}

/* The quickest bounds on a full rung 0. They may be a little looser. */
#ifdef NARROW_SUMS
typedef narrow_query quick_query;
#define aim_quickly aim_narrowly
OP vf quick_partials(const uint32_t *column, const narrow_query *query) {
    vi sums[2] = {vi_splat(query->starts[0]), vi_splat(query->starts[1])};
    for (int quad = 0; quad < HEAD_QUADS; quad++, column += PDCI_BLOCK)
        sums[quad % 2] = byte_dot(sums[quad % 2], vi_load(column), vi_splat(query->codes[quad]));
    return vf_fma(vi_to_vf(byte_dot_value(sums[0]) + byte_dot_value(sums[1])),
                  vf_splat(query->step), vf_load(column) + vf_splat(query->start));
}
#else
typedef leaf_query quick_query;
#define aim_quickly aim_at_leaf
#define quick_partials(column, query) partials_of(HEAD_QUADS, column, query)
#endif

OP const uint32_t *column_of(uint32_t quads, const pdci_leaf *leaf, size_t at) {
    return (const uint32_t *)(leaf + 1) + (at - at % PDCI_BLOCK) * (quads + 2) + at % PDCI_BLOCK;
}

OP vf rests_of(uint32_t quads, const uint32_t *column) {
    return vf_load(column + (quads + 1) * PDCI_BLOCK);
}

OP void prefetch_block(uint32_t quads, const pdci_leaf *leaf, size_t first) {
    for (uint32_t row = 0; row < quads + 2; row++)
        pdci_prefetch(column_of(quads, leaf, first) + row * PDCI_BLOCK);
}

/* No loop here both computes bounds and appends survivors. An append's address waits for the
 * bound, and CPUs that guard against speculative store bypass hold every later load until then. */
typedef struct {
    uint16_t at[PDCI_MAX_LEAF / LANES], mask[PDCI_MAX_LEAF / LANES];
    float partials[PDCI_MAX_LEAF];
    size_t count;
} columns;

/* Bound the columns that are listed, and append their survivors. `next` may be NULL. */
OP void finish_columns(uint32_t quads, const pdci_leaf *leaf, const pdci_leaf *next,
                       const pdci_head_query *head, pdci_test test, columns *listed,
                       pdci_survivors *survivors) {
    const uint32_t *seats = column_of(quads, leaf, head->capacity);
    const leaf_query query = aim_at_leaf(leaf, head);
    const pdci_survivors list = *survivors;
    const pdci_rest rest = head->rest;
    const size_t count = listed->count;
    size_t kept = list.count;
    for (size_t i = 0; i < count; i++) {
        const uint32_t *column = column_of(quads, leaf, listed->at[i]);
        vf partial = partials_of(quads, column, &query);
        pdci_prefetch(seats + listed->at[i]);
        if (next && i % BLOCK_VECTORS == 0) prefetch_block(quads, next, i * LANES);
        vf_store(listed->partials + i * LANES, partial);
        listed->mask[i] = (uint16_t)surviving(partial, rests_of(quads, column), rest, test);
    }
    listed->mask[count - 1] &= (uint16_t)first_lanes(leaf->count - listed->at[count - 1]);
    for (size_t i = 0; i < count; i++)
        kept = append(list, kept, listed->mask[i], vi_load(seats + listed->at[i]),
                      vf_load(listed->partials + i * LANES),
                      rests_of(quads, column_of(quads, leaf, listed->at[i])));
    survivors->count = kept;
}

OP void list_all_columns(const pdci_leaf *leaf, columns *listed) {
    listed->count = (leaf->count + LANES - 1) / LANES;
    for (size_t i = 0; i < listed->count; i++) listed->at[i] = (uint16_t)(i * LANES);
}

/* Where survivors are rare, quick bounds rule most columns out. */
OP void list_likely_columns(const pdci_leaf *leaf, const pdci_leaf *next,
                            const pdci_head_query *head, pdci_test test, columns *listed) {
    const quick_query query = aim_quickly(leaf, head);
    const pdci_rest rest = head->rest;
    const size_t count = leaf->count;
    size_t found = 0;
    for (size_t start = 0; start < count; start += 64 * LANES) {
        uint64_t hits = 0;
        size_t first = start;
        for (int bit = 0; first < count && bit < 64; first += PDCI_BLOCK) {
            prefetch_block(HEAD_QUADS, next, first);
            for (int v = 0; v < BLOCK_VECTORS; v++, bit++) {
                const uint32_t *column = column_of(HEAD_QUADS, leaf, first) + v * LANES;
                vf partial = quick_partials(column, &query), rests = rests_of(HEAD_QUADS, column);
                hits |= (uint64_t)(surviving(partial, rests, rest, test) != 0) << bit;
            }
        }
        for (; hits && start + lowest_bit(hits) * LANES < count; hits &= hits - 1)
            listed->at[found++] = (uint16_t)(start + lowest_bit(hits) * LANES);
    }
    listed->count = found;
}

static TARGET void scan_leaf(const pdci_leaf *leaf, const pdci_leaf *next,
                             const pdci_head_query *query, const pdci_test *test, size_t expected,
                             pdci_survivors *survivors) {
    const uint32_t quads = query->quads;
    columns listed;
    for (int line = 0; line < 3; line++) pdci_prefetch((const char *)next + 64 * line);
    if (quads < HEAD_QUADS || 2 * LANES * expected > leaf->count) {
        list_all_columns(leaf, &listed);
    } else {
        list_likely_columns(leaf, next, query, *test, &listed);
        next = NULL;
    }
    if (listed.count && quads == HEAD_QUADS)
        finish_columns(HEAD_QUADS, leaf, next, query, *test, &listed, survivors);
    else if (listed.count)
        finish_columns(quads % HEAD_QUADS, leaf, next, query, *test, &listed, survivors);
}

/* What one later rung adds to the partial bounds, from the dot products and a line's last words. */
OP vf rung_term(vi dots, vi rest_and_step, vi base_and_error, const pdci_rung_query *query) {
    vf errors = vi_to_vf(base_and_error & vi_splat(255)) * vf_splat(query->length);
    vf in_steps = vf_fma(vi_to_vf(dots), vf_splat(query->step), errors);
    vf bases = vi_as_vf(base_and_error) + vf_splat(query->base);
    return vf_fma(in_steps, vi_as_vf(vi_upper_half(rest_and_step)), bases);
}

OP vf rest_of(vi rest_and_step) { return vi_as_vf(rest_and_step & vi_splat(-65536)); }

/* Add a rung to the LANES survivors from `first`, in place, and return which of them pass it. */
OP unsigned climb_lanes(const pdci_line *lines, const pdci_rung_query *query, pdci_test test,
                        pdci_survivors list, size_t first) {
    const pdci_line *line[LANES];
    vi dots[LANES], rest_and_step, base_and_error, total;
    vf partial, rest;
    for (int lane = 0; lane < LANES; lane++) {
        vdot dot = vdot_start(0);
        line[lane] = lines + list.seat[first + lane];
        for (int at = 0; at < 16; at += LANES)
            dot = vdot_add(dot, vi_load((const uint32_t *)line[lane] + at),
                           vi_load(query->first + at), vi_load(query->second + at));
        dots[lane] = vdot_value(dot);
    }
    load_last_words(line, &rest_and_step, &base_and_error);
    total = vi_totals(dots) - vi_splat(query->offset);
    partial = vf_load(list.partial + first) + rung_term(total, rest_and_step, base_and_error, query);
    rest = rest_of(rest_and_step);
    vf_store(list.partial + first, partial);
    vf_store(list.rest + first, rest);
    return surviving(partial, rest, query->rest, test) & first_lanes(list.count - first);
}

static TARGET void climb(const pdci_line *lines, const pdci_rung_query *given,
                         const pdci_test *given_test, pdci_survivors *survivors) {
    const pdci_rung_query query = *given;
    const pdci_test test = *given_test;
    const pdci_survivors list = *survivors;
    size_t kept = 0;
    vi_store(list.seat + list.count, vi_splat(0)); /* spare lanes read a line that exists */
    for (size_t i = 0; i < list.count && i < PREFETCH_LINES; i++) pdci_prefetch(lines + list.seat[i]);
    for (size_t start = 0; start < list.count; start += CLIMB_RUN) {
        const size_t end = start + CLIMB_RUN < list.count ? start + CLIMB_RUN : list.count;
        unsigned masks[CLIMB_RUN / LANES];
        for (size_t i = start; i < end; i += LANES) {
            if (i + PREFETCH_LINES < list.count)
                for (int lane = 0; lane < LANES; lane++)
                    pdci_prefetch(lines + list.seat[i + PREFETCH_LINES + lane]);
            masks[(i - start) / LANES] = climb_lanes(lines, &query, test, list, i);
        }
        for (size_t i = start; i < end; i += LANES)
            kept = append(list, kept, masks[(i - start) / LANES], vi_load(list.seat + i),
                          vf_load(list.partial + i), vf_load(list.rest + i));
    }
    survivors->count = kept;
}
