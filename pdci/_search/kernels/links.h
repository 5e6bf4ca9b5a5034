/* Estimates of squared distances from link codes. They are hints, so no error is bounded here. */

OP vi add_squared_gaps(vi sum, vi a, vi b) {
    const vi gaps = pair_gaps(a, b);
    return pair_dot(sum, gaps, gaps);
}

enum { GROUP_VECTORS = 2, SUMMED_QUADS = 64, RUN = 16 };

/* Sums and differences of the two halves, interleaved `run` floats at a time. */
OP void butterflies(size_t run, const float *restrict from, size_t half, float *restrict to) {
    for (size_t i = 0; i < half; i += run)
        for (size_t j = 0; j < run; j++) {
            to[2 * i + j] = from[i + j] + from[half + i + j];
            to[2 * i + run + j] = from[i + j] - from[half + i + j];
        }
}

/* For a power of two, these passes are the Walsh-Hadamard transform. For other sizes they are
 * still orthogonal, and mix as well. */
static TARGET void turn(float *x, const float *signs, size_t size, size_t passes, float *spare) {
    float *from = spare, *to = x, *other;
    if (passes % 2 == 0) from = x, to = spare;
    for (size_t i = 0; i < size; i++) from[i] = x[i] * signs[i];
    for (size_t pass = 0; pass < passes; pass++) {
        if ((size_t)1 << pass < RUN)
            butterflies(1, from, size / 2, to);
        else
            butterflies(RUN, from, size / 2, to);
        other = from, from = to, to = other;
    }
}

static TARGET void take_away(const float *x, const float *z, const float *basis, size_t directions,
                             size_t stride, float *rest) {
    enum { VECTORS = 16 / LANES };
    for (size_t i = 0; i < stride; i += 16) {
        vf sums[2][VECTORS];
        for (int v = 0; v < VECTORS; v++)
            sums[0][v] = vf_splat(0), sums[1][v] = vf_splat(0);
        for (size_t u = 0; u < directions; u += 2)
            for (int odd = 0; odd < 2; odd++)
                for (int v = 0; v < VECTORS; v++)
                    sums[odd][v] = vf_fma(vf_splat(z[u + odd]),
                                          vf_load(basis + (u + odd) * stride + i + v * LANES),
                                          sums[odd][v]);
        for (int v = 0; v < VECTORS; v++)
            vf_store(rest + i + v * LANES, vf_load(x + i + v * LANES) - sums[0][v] - sums[1][v]);
    }
}

static TARGET void weigh(const float *tail, size_t start, pdci_code_query *query) {
    const size_t bytes = 64 * query->lines, size = bytes - start, planes = 8 / query->bits;
    uint32_t largest = bits_of_float(1e-30f);
    int32_t total = 0;
    for (size_t i = 0; i < planes * size; i++) {
        const uint32_t magnitude = bits_of_float(tail[i]) & 0x7fffffffu;
        largest = magnitude > largest ? magnitude : largest;
    }
    const float unit = float_from_bits(largest) / 127, inverse = 1 / unit;
    for (size_t plane = 0; plane < planes; plane++) {
        int8_t *restrict weights = query->weights + plane * bytes + start;
        for (size_t i = 0; i < size; i++) {
            weights[i] = (int8_t)nearest_code(tail[plane * size + i] * inverse);
            total += weights[i];
        }
    }
    query->step = -2 * unit;
    query->offset = (float)((1 << query->bits) - 1) * unit * (float)total;
}

/* The tail's bytes start at or after `first`, which is a whole number of vectors. */
OP vi code_dot(int bits, size_t first, size_t bytes, const uint8_t *code, const int8_t *weights) {
    const size_t summed = bits == 4 ? 128 : 256; /* bytes that fill a 16-bit sum */
    const vi mask = vi_splat(0x01010101 * ((1 << bits) - 1));
    vi total = vi_splat(0);
    for (; first < bytes; first += summed) {
        const size_t end = first + summed < bytes ? first + summed : bytes;
        vi sum = vi_splat(0);
        for (size_t at = first; at < end; at += 4 * LANES) {
            const vi values = vi_load(code + at);
            UNROLL
            for (int plane = 0; plane < 8 / bits; plane++)
                sum = byte_dot(sum, values >> plane * bits & mask,
                               vi_load(weights + plane * bytes + at));
        }
        total += byte_dot_value(sum);
    }
    return total;
}

/* Coordinates have 13 bits, so only a damaged file's sum can wrap. */
OP vi head_gaps(size_t head_bytes, const uint8_t *code, const pdci_code_query *query) {
    vi sum = vi_splat(0);
    for (size_t at = 0; at < head_bytes; at += 4 * LANES)
        sum = add_squared_gaps(sum, vi_load(code + at) & vi_load(query->is_head + at / 2),
                               vi_load(query->head + at / 2));
    return sum;
}

OP void score_layout(int bits, size_t head_bytes, size_t lines, const uint8_t *codes,
                     const uint32_t *nodes, size_t count, size_t listed,
                     const pdci_code_query *query, float *scores) {
    const size_t bytes = 64 * lines, tail_start = head_bytes - head_bytes % (4 * LANES);
    for (size_t first = 0; first < count; first += LANES) {
        vi dots[LANES], heads[LANES], word;
        int32_t words[LANES];
        vf step, score;
        KEEP_LOOP
        for (int lane = 0; lane < LANES; lane++) {
            const size_t i = first + lane, ahead = i + PDCI_CODES_AHEAD;
            if (i >= count) {
                dots[lane] = heads[lane] = vi_splat(words[lane] = 0);
                continue;
            }
            const uint8_t *code = codes + nodes[i] * bytes;
            const uint8_t *next = codes + nodes[ahead < listed ? ahead : i] * bytes;
            for (size_t line = 0; line < lines; line++) pdci_prefetch(next + 64 * line);
            dots[lane] = code_dot(bits, tail_start, bytes, code, query->weights);
            if (head_bytes) heads[lane] = head_gaps(head_bytes, code, query);
            memcpy(words + lane, code, 4);
        }
        word = vi_load(words);
        step = vi_as_vf(((word & vi_splat(PDCI_STEP_MASK)) << 16) + vi_splat(PDCI_LEAST_STEP));
        score = vf_fma(vi_to_vf(vi_totals(dots)), vf_splat(query->step), vf_splat(query->offset));
        score = vf_fma(score, step,
                       vi_as_vf(word & vi_splat(~PDCI_STEP_MASK)) + vf_splat(query->base));
        if (head_bytes)
            score = vf_fma(vi_to_vf(vi_totals(heads)), vf_splat(query->head_weight), score);
        vf_store(scores + first, score);
    }
}

#define SCORE(bits, head_bytes, lines) \
    score_layout(bits, head_bytes, lines, codes, nodes, count, listed, query, scores)
#define SCORE_LINES(bits, head_bytes) \
    (query->lines == 2 ? SCORE(bits, head_bytes, 2) : SCORE(bits, head_bytes, query->lines))
#define SCORE_HEAD(bits)                               \
    (query->head_bytes == 0    ? SCORE_LINES(bits, 0)  \
     : query->head_bytes == 32 ? SCORE_LINES(bits, 32) \
                               : SCORE_LINES(bits, 64))

/* Each layout gets a loop of its own, in which its sizes are constants. */
static TARGET void score_codes(const uint8_t *codes, const uint32_t *nodes, size_t count,
                               size_t listed, const pdci_code_query *query, float *scores) {
    query->bits == 1 ? SCORE_HEAD(1) : query->bits == 2 ? SCORE_HEAD(2) : SCORE_HEAD(4);
}

#define EACH_PAIR \
    UNROLL for (int r = 0; r < PDCI_GROUP_ROWS; r++) UNROLL for (int v = 0; v < GROUP_VECTORS; v++)
#define ROW_WORD(word) vi_splat((int32_t)rows[r * width + (word)])
#define TILE_WORD(word) vi_load(column + (word) * PDCI_GROUP_BLOCK + v * LANES)

OP void lower(int32_t *lowest, int32_t rank) { *lowest = rank < *lowest ? rank : *lowest; }

/* Every step treats a pair's two points alike, so a pair has one distance in every group. */
static TARGET void group_ranks(const pdci_group *group, size_t row, size_t block, int32_t place,
                               int32_t *restrict by_row, int32_t *restrict by_column) {
    const size_t quads = group->quads, last = quads + group->head_pairs, width = last + 4;
    const uint32_t *rows = group->rows + row * width;
    int32_t distances[PDCI_GROUP_ROWS][PDCI_GROUP_BLOCK];
    for (int at = 0; at < PDCI_GROUP_BLOCK; at += GROUP_VECTORS * LANES) {
        const uint32_t *column = group->tile + block * PDCI_GROUP_BLOCK * (last + 3) + at;
        vi dots[PDCI_GROUP_ROWS][GROUP_VECTORS], sums[PDCI_GROUP_ROWS][GROUP_VECTORS];
        EACH_PAIR dots[r][v] = vi_splat(0);
        for (size_t first = 0; first < quads; first += SUMMED_QUADS) {
            const size_t end = first + SUMMED_QUADS < quads ? first + SUMMED_QUADS : quads;
            EACH_PAIR sums[r][v] = vi_splat(0);
            for (size_t quad = first; quad < end; quad++)
                EACH_PAIR sums[r][v] = byte_dot(sums[r][v], TILE_WORD(quad), ROW_WORD(quad));
            EACH_PAIR dots[r][v] += byte_dot_value(sums[r][v]);
        }
        EACH_PAIR sums[r][v] = vi_splat(0);
        for (size_t pair = quads; pair < last; pair++)
            EACH_PAIR sums[r][v] = add_squared_gaps(sums[r][v], TILE_WORD(pair), ROW_WORD(pair));
        EACH_PAIR {
            vf steps = vi_as_vf(TILE_WORD(last + 1)) * vi_as_vf(ROW_WORD(last + 1));
            vi dot = ROW_WORD(last + 3) - dots[r][v] - dots[r][v];
            vf bases = vi_as_vf(TILE_WORD(last)) + vi_as_vf(ROW_WORD(last));
            vf heads = vf_fma(vi_to_vf(sums[r][v]), vf_splat(group->head_weight), bases);
            vf weights = vi_as_vf(TILE_WORD(last + 2)) * vi_as_vf(ROW_WORD(last + 2));
            vf distance = vf_fma(vi_to_vf(dot + dot), steps, heads) * weights;
            vi_store(distances[r] + at + v * LANES, vf_as_vi(distance));
        }
    }
    for (int r = 0; r < PDCI_GROUP_ROWS; r++) {
        KEEP_LOOP
        for (int lane = 0; lane < PDCI_GROUP_BLOCK; lane++) {
            const int32_t rank = distances[r][lane] & -PDCI_GROUP_LIMIT;
            lower(by_row++, rank | ((int32_t)block * PDCI_GROUP_BLOCK + lane));
            lower(by_column++, rank | (place + r));
        }
    }
}

static TARGET void lowest_ranks(const int32_t *ranks, size_t wanted, int32_t *lowest) {
    int32_t last = INT32_MIN;
    for (size_t found = 0; found < wanted; found++) {
        int32_t next = INT32_MAX;
        KEEP_LOOP
        for (int i = 0; i < PDCI_GROUP_CLASSES; i++) {
            const int32_t is_taken = -(ranks[i] <= last); /* a mask, since an `if` is not vectorised */
            lower(&next, (ranks[i] & ~is_taken) | (INT32_MAX & is_taken));
        }
        lowest[found] = last = next;
    }
}
