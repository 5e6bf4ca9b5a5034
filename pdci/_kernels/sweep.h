/* Bounds for every point of a leaf at once, for batches whose bounds prune late.
 *
 * A leaf's lines are turned into a tile, which many queries then share. The queries' codes are
 * coarse, one byte a direction, so a rung adds
 *
 *     (shrink - eta) * (|p|^2 + |q|^2) - 2 * (coded p).(coded q) - 2 * |p - coded p| * |coded q|
 *
 * where eta = |q - coded q| / |q|. */

enum {
    RUNG_QUADS = PDCI_RUNG / 4,
    HALF_QUADS = RUNG_QUADS / 2,
    TILE_ROWS = PDCI_TILE_WORDS,
    STEP_ROW = RUNG_QUADS,
    BASE_ROW,
    ERROR_ROW,
    REST_ROW,
    SWEEP_VECTORS = 4,
    SWEEP_POINTS = SWEEP_VECTORS * LANES
};

/* The largest step of the query's codes that any limit calls for. */
OP float coarse_step(const float *z) {
    float step = 0x1p-58f;
    for (int u = 0; u < PDCI_RUNG; u++) step = fmaxf(step, fabsf(z[u]) / 127);
#ifdef NARROW_SUMS
    /* Two products must not saturate, and seven such pairs must fit 16 bits. Each limit leaves
     * half a step a code for rounding. */
    for (int lane = 0; lane < 4; lane++) {
        const float *pair = z + lane / 2 * 4 * HALF_QUADS + lane % 2 * 2;
        float total = 0;
        for (int quad = 0; quad < HALF_QUADS; quad++, pair += 4) {
            step = fmaxf(step, (fabsf(pair[0]) + fabsf(pair[1])) / 126.9f);
            total += fabsf(pair[0]) + fabsf(pair[1]);
        }
        step = fmaxf(step, total / (255 - HALF_QUADS));
    }
#endif
    return step;
}

static TARGET void pack_coarse(const float *z, pdci_coarse_query *query) {
    const float step = coarse_step(z);
    double squared = 0x1p-120, missed = 0, eta;
    uint32_t sums[2][2] = {{0}};
    for (int u = 0; u < PDCI_RUNG; u++) {
        int32_t code = (int32_t)nearest_code(z[u] / step);
        double miss = z[u] - (double)code * step;
        query->codes[u] = (int8_t)code;
        sums[u / (4 * HALF_QUADS)][u / 2 % 2] -= (uint32_t)code * CODE_OFFSET;
        squared += (double)z[u] * z[u];
        missed += miss * miss;
    }
    for (int half = 0; half < 2; half++)
#ifdef NARROW_SUMS
        query->starts[half] = (int32_t)((sums[half][0] & 0xffffu) | sums[half][1] << 16);
#else
        query->starts[half] = (int32_t)(sums[half][0] + sums[half][1]);
#endif
    eta = 1.002 * sqrt(missed / squared);
    query->step = -2 * step;
    query->share = (float)(1 - eta);
    query->base = (float)(squared * (PDCI_SHRINK - eta));
    query->length = (float)(-LENGTH_GROWTH * (sqrt(squared) + sqrt(missed)));
}

/* Blocks of SWEEP_POINTS points, with one row for each word of codes and for each float. */
static TARGET void make_tile(const pdci_line *lines, const uint32_t *seats, size_t count,
                             uint32_t *tile) {
    for (size_t i = 0; i < count; i++) pdci_prefetch(lines + seats[i]);
    for (size_t i = 0; i < count || i % SWEEP_POINTS; i++) {
        const pdci_line *line = lines + seats[i < count ? i : 0];
        uint32_t *word = tile + (i - i % SWEEP_POINTS) * TILE_ROWS + i % SWEEP_POINTS;
        float step = float_from_bits(line->rest_and_step << 16);
        for (int quad = 0; quad < RUNG_QUADS; quad++)
            memcpy(word + quad * SWEEP_POINTS, line->codes + 4 * quad, 4);
        word[STEP_ROW * SWEEP_POINTS] = bits_of_float(step);
        word[BASE_ROW * SWEEP_POINTS] = line->base_and_error;
        word[ERROR_ROW * SWEEP_POINTS] = bits_of_float((line->base_and_error & 255) * step / 64);
        word[REST_ROW * SWEEP_POINTS] = line->rest_and_step & 0xffff0000u;
    }
}

static TARGET size_t sweep_head(const pdci_leaf *leaf, const pdci_head_query *head, float limit,
                                float *partials) {
    const uint32_t *block = (const uint32_t *)(leaf + 1);
    const leaf_query query = aim_at_leaf(leaf, head);
    size_t alive = 0, first = 0;
    for (; first < leaf->count; first += PDCI_BLOCK, block += (PDCI_HEAD / 4 + 2) * PDCI_BLOCK) {
        vf bounds[BLOCK_VECTORS];
        block_partials(PDCI_HEAD / 4, block, &query, bounds);
        for (int v = 0; v < BLOCK_VECTORS; v++) {
            vf_store(partials + first + v * LANES, bounds[v]);
            alive += bit_count(vf_at_most(bounds[v], vf_splat(limit)));
        }
    }
    for (size_t i = leaf->count; i % SWEEP_POINTS; i++) {
        alive -= i < first && partials[i] <= limit;
        partials[i] = INFINITY;
    }
    return alive;
}

static TARGET size_t sweep_rung(const uint32_t *tile, size_t count, const pdci_coarse_query *query,
                                float limit, float *partials) {
    size_t alive = 0;
    for (size_t first = 0; first < count; first += SWEEP_POINTS, tile += TILE_ROWS * SWEEP_POINTS) {
        vi sums[2][SWEEP_VECTORS];
        for (int half = 0; half < 2; half++)
            for (int v = 0; v < SWEEP_VECTORS; v++) sums[half][v] = vi_splat(query->starts[half]);
        for (int at = 0; at < HALF_QUADS; at++)
            for (int half = 0; half < 2; half++) {
                const int quad = half * HALF_QUADS + at;
                int32_t codes;
                memcpy(&codes, query->codes + 4 * quad, 4);
                for (int v = 0; v < SWEEP_VECTORS; v++)
                    sums[half][v] = coarse_add(
                        sums[half][v], vi_load(tile + quad * SWEEP_POINTS + v * LANES), vi_splat(codes));
            }
        for (int v = 0; v < SWEEP_VECTORS; v++) {
            const uint32_t *column = tile + v * LANES;
            vf dots = vi_to_vf(coarse_value(sums[0][v]) + coarse_value(sums[1][v]));
            vf term = vf_fma(vf_load(column + BASE_ROW * SWEEP_POINTS), vf_splat(query->share),
                             vf_splat(query->base));
            term = vf_fma(vf_load(column + ERROR_ROW * SWEEP_POINTS), vf_splat(query->length), term);
            term = vf_fma(dots * vf_splat(query->step), vf_load(column + STEP_ROW * SWEEP_POINTS), term);
            term += vf_load(partials + first + v * LANES);
            vf_store(partials + first + v * LANES, term);
            alive += bit_count(vf_at_most(term, vf_splat(limit)));
        }
    }
    return alive;
}

static TARGET void sift(const pdci_leaf *leaf, const uint32_t *seats, const uint32_t *tile,
                        const float *partials, pdci_rest query, float limit,
                        pdci_survivors *survivors) {
    const pdci_test test = {limit, 0, 0};
    const size_t count = leaf->count, block_words = (PDCI_HEAD / 4 + 2) * PDCI_BLOCK;
    const pdci_survivors list = *survivors;
    size_t kept = list.count;
    for (size_t at = 0; at < count; at += LANES) {
        const uint32_t *rests =
            tile ? tile + (at - at % SWEEP_POINTS) * TILE_ROWS + REST_ROW * SWEEP_POINTS + at % SWEEP_POINTS
                 : (const uint32_t *)(leaf + 1) + (at / PDCI_BLOCK + 1) * block_words - PDCI_BLOCK +
                       at % PDCI_BLOCK;
        vf partial = vf_load(partials + at), rest = vf_load(rests);
        kept = append(list, kept, surviving(partial, rest, query, test) & first_lanes(count - at),
                      vi_load(seats + at), partial, rest);
    }
    survivors->count = kept;
}
