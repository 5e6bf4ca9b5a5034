/* Estimates of squared distances from link codes. They are hints, so no error is bounded here. */

enum { GROUP_VECTORS = 2, SUMMED_QUADS = 64 };

static TARGET void project_bytes(const float *x, float squared, const uint8_t *matrix,
                                 const float *scales, size_t directions, size_t stride,
                                 int32_t *packed, float *z) {
    const size_t quads = stride / 4;
    const uint32_t exponent = code_exponent(squared);
    const float inverse = float_from_bits((254 - exponent) << 23);
    int32_t *restrict first = packed, *restrict second = packed + quads;
    uint32_t total = 0;
    for (size_t i = 0; i < quads; i++) {
        uint32_t g0 = nearest_code(x[4 * i] * inverse), g1 = nearest_code(x[4 * i + 1] * inverse);
        uint32_t g2 = nearest_code(x[4 * i + 2] * inverse);
        uint32_t g3 = nearest_code(x[4 * i + 3] * inverse);
        pack_codes(g0, g1, g2, g3, first + i, second + i);
        total += g0 + g1 + g2 + g3;
    }
    for (size_t u = 0; u < directions; u += 16) {
        vi dots[16];
        for (int row = 0; row < 16; row += 4) {
            const uint8_t *rows = matrix + (u + row) * stride;
            vdot sums[4] = {vdot_start(0), vdot_start(0), vdot_start(0), vdot_start(0)};
            for (size_t i = 0; i < quads; i += LANES)
                for (int r = 0; r < 4; r++)
                    sums[r] = vdot_add(sums[r], vi_load(rows + r * stride + 4 * i),
                                       vi_load(first + i), vi_load(second + i));
            for (int r = 0; r < 4; r++) dots[row + r] = vdot_value(sums[r]);
        }
        for (int at = 0; at < 16; at += LANES) {
            vi sums = vi_totals(dots + at) - vi_splat((int32_t)(total * CODE_OFFSET));
            vf steps = vf_load(scales + u + at) * vf_splat(float_from_bits(exponent << 23));
            vf_store(z + u + at, vi_to_vf(sums) * steps);
        }
    }
}

OP vi code_dot(uint32_t lines, const uint8_t *code, const pdci_code_query *query) {
    const vi nibbles = vi_splat(0x0f0f0f0f);
    vi total = vi_splat(0);
    for (uint32_t first = 0; first < lines; first += 2) { /* two lines fill a 16-bit sum */
        const uint32_t end = 64 * (first + 2 < lines ? first + 2 : lines);
        vi sum = vi_splat(0);
        for (uint32_t at = 64 * first; at < end; at += 4 * LANES) {
            vi bytes = vi_load(code + at);
            sum = byte_dot(sum, bytes & nibbles, vi_load(query->low + at));
            sum = byte_dot(sum, bytes >> 4 & nibbles, vi_load(query->high + at));
        }
        total += byte_dot_value(sum);
    }
    return total;
}

/* Coordinates have 13 bits, so only a damaged file's sum can wrap. */
OP int32_t head_distance(const uint8_t *code, const int16_t *query) {
    int16_t head[PDCI_CODE_HEAD];
    uint32_t sum = 0;
    memcpy(head, code + 4, sizeof head);
    KEEP_LOOP
    for (int u = 0; u < PDCI_CODE_HEAD; u++) {
        int16_t gap = (int16_t)(head[u] - query[u]);
        sum += (uint32_t)(gap * gap);
    }
    return (int32_t)sum;
}

OP void score_lines(uint32_t lines, int has_head, const uint8_t *codes, const uint32_t *nodes,
                    size_t count, size_t listed, const pdci_code_query *query, float *scores) {
    for (size_t first = 0; first < count; first += LANES) {
        vi dots[LANES], word;
        int32_t words[LANES], heads[LANES];
        vf step, score;
        UNROLL
        for (int lane = 0; lane < LANES; lane++) {
            const size_t i = first + lane, ahead = i + PDCI_CODES_AHEAD;
            const uint8_t *code = codes + (size_t)nodes[i < count ? i : first] * 64 * lines;
            const size_t next = nodes[ahead < listed ? ahead : first];
            for (uint32_t line = 0; line < lines; line++)
                pdci_prefetch(codes + (next * lines + line) * 64);
            dots[lane] = code_dot(lines, code, query);
            memcpy(words + lane, code, 4);
            if (has_head) heads[lane] = head_distance(code, query->head);
        }
        word = vi_load(words);
        step = vi_as_vf(((word & vi_splat(255)) << 20) + vi_splat(PDCI_LEAST_STEP));
        score = vf_fma(vi_to_vf(vi_totals(dots)), vf_splat(query->step), vf_splat(query->offset));
        score = vf_fma(score, step, vi_as_vf(word & vi_splat(-256)) + vf_splat(query->base));
        if (has_head) score = vf_fma(vi_to_vf(vi_load(heads)), vf_splat(query->head_weight), score);
        vf_store(scores + first, score);
    }
}

static TARGET void score_codes(const uint8_t *codes, const uint32_t *nodes, size_t count,
                               size_t listed, const pdci_code_query *query, float *scores) {
    const uint32_t lines = query->lines;
    if (query->has_head && lines == 2)
        score_lines(2, 1, codes, nodes, count, listed, query, scores);
    else if (query->has_head)
        score_lines(lines, 1, codes, nodes, count, listed, query, scores);
    else if (lines == 2)
        score_lines(2, 0, codes, nodes, count, listed, query, scores);
    else if (lines == 3)
        score_lines(3, 0, codes, nodes, count, listed, query, scores);
    else
        score_lines(lines, 0, codes, nodes, count, listed, query, scores);
}

#define EACH_PAIR \
    UNROLL for (int r = 0; r < PDCI_GROUP_ROWS; r++) UNROLL for (int v = 0; v < GROUP_VECTORS; v++)
#define ROW_WORD(word) vi_splat((int32_t)rows[r * width + (word)])
#define TILE_WORD(word) vi_load(column + (word) * PDCI_GROUP_BLOCK + v * LANES)

/* Every step treats a pair's two points alike, so a pair has one distance in every group. */
static TARGET void group_distances(const pdci_group *group, size_t row, size_t block,
                                   const float *row_limits, const float *limits, float *distances,
                                   uint32_t *nearer) {
    const size_t quads = group->quads, last = quads + group->head, width = last + 3;
    const uint32_t *rows = group->rows + row * width;
    for (int r = 0; r < PDCI_GROUP_ROWS; r++) nearer[r] = 0;
    for (int at = 0; at < PDCI_GROUP_BLOCK; at += GROUP_VECTORS * LANES) {
        const uint32_t *column = group->tile + block * PDCI_GROUP_BLOCK * (last + 2) + at;
        vi dots[PDCI_GROUP_ROWS][GROUP_VECTORS], sums[PDCI_GROUP_ROWS][GROUP_VECTORS];
        vf heads[PDCI_GROUP_ROWS][GROUP_VECTORS];
        EACH_PAIR dots[r][v] = vi_splat(0);
        for (size_t first = 0; first < quads; first += SUMMED_QUADS) {
            const size_t end = first + SUMMED_QUADS < quads ? first + SUMMED_QUADS : quads;
            EACH_PAIR sums[r][v] = vi_splat(0);
            for (size_t quad = first; quad < end; quad++)
                EACH_PAIR sums[r][v] = byte_dot(sums[r][v], TILE_WORD(quad), ROW_WORD(quad));
            EACH_PAIR dots[r][v] += byte_dot_value(sums[r][v]);
        }
        EACH_PAIR heads[r][v] = vi_as_vf(TILE_WORD(last)) + vi_as_vf(ROW_WORD(last));
        for (size_t u = quads; u < last; u++) EACH_PAIR {
            vf gap = vi_as_vf(TILE_WORD(u)) - vi_as_vf(ROW_WORD(u));
            heads[r][v] = vf_fma(gap, gap, heads[r][v]);
        }
        EACH_PAIR {
            const int lane = at + v * LANES;
            vf steps = vi_as_vf(TILE_WORD(last + 1)) * vi_as_vf(ROW_WORD(last + 1));
            vi dot = ROW_WORD(last + 2) - dots[r][v] - dots[r][v];
            vf distance = vf_fma(vi_to_vf(dot + dot), steps, heads[r][v]);
            vf limit = vf_max(vf_load(limits + lane), vf_splat(row_limits[r]));
            vf_store(distances + r * PDCI_GROUP_BLOCK + lane, distance);
            nearer[r] |= (~vf_at_most(limit, distance) & ALL_LANES) << lane;
        }
    }
}
