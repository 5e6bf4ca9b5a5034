/* Rough products with whole rows, from which a scan rules most of them out. */

enum { PRODUCT_ROWS = LANES == 16 ? 12 : 4, PRODUCT_VECTORS = 2 }; /* what the registers hold */

enum { LONG_ROW = 1024 };

/* From place n on, this is LANES - n zeros and then ones. */
static const float tail_weights[32] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
                                       1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

/* For four rows, each one's product with the query and with itself. */
OP void rough_sums(const float *const *rows, const float *const *next, const float *query,
                   size_t dim, size_t lead, double *products, double *squares) {
    vf product[4], square[4];
    for (int r = 0; r < 4; r++) product[r] = square[r] = vf_splat(0);
    for (size_t i = 0; i + LANES <= dim; i += LANES)
        for (int r = 0; r < 4; r++) {
            const vf values = vf_load(rows[r] + i);
            if (i % 16 == 0) pdci_prefetch(next[r] + lead + i);
            product[r] = vf_fma(values, vf_load(query + i), product[r]);
            square[r] = vf_fma(values, values, square[r]);
        }
    for (int r = 0; r < 4 && dim % LANES; r++) { /* the last vector overlaps the one before it */
        const vf is_new = vf_load(tail_weights + 16 - LANES + dim % LANES);
        const vf values = vf_load(rows[r] + dim - LANES) * is_new;
        product[r] = vf_fma(values, vf_load(query + dim - LANES), product[r]);
        square[r] = vf_fma(values, values, square[r]);
    }
    add_four_totals(product[0], product[1], product[2], product[3], products);
    add_four_totals(square[0], square[1], square[2], square[3], squares);
}

OP void bound_sums(int term, const double *products, const double *squares, float slack,
                   float *restrict bounds) {
    KEEP_LOOP
    for (size_t r = 0; r < 16; r++) {
        const float product = (float)products[r], square = (float)squares[r];
        const float bound = term == PDCI_DIFFERENCE ? (1 - slack) * square - 2 * product
                            : term == PDCI_PRODUCT  ? -product - slack * sqrtf(square)
                                                    : -product / sqrtf(square);
        /* A mask, since a compiler does not vectorise a choice between floats that may trap. */
        const uint32_t trusted = 0u - ((square > PDCI_LEAST_ROUGH) & (square < PDCI_MOST_ROUGH));
        const uint32_t lowest = bits_of_float(-FLT_MAX);
        bounds[r] = float_from_bits((bits_of_float(bound) & trusted) | (lowest & ~trusted));
    }
}

static TARGET void bound_rows(int term, const void *const *rows, size_t count, const float *query,
                              size_t dim, float slack, float *bounds) {
    const float *const *floats = (const float *const *)rows;
    /* The next four rows are prefetched, unless they would push these out of the nearest cache. */
    const size_t lead = dim < LONG_ROW ? 0 : LONG_ROW / 4;
    for (size_t first = 0; first < count; first += 16) {
        double products[16] = {0}, squares[16] = {0};
        UNROLL
        for (size_t r = 0; r < 16; r += 4) {
            const size_t at = first + r, next = !lead && at + 4 < count ? at + 4 : at;
            rough_sums(floats + at, floats + next, query, dim, lead, products + r, squares + r);
        }
        if (term == PDCI_DIFFERENCE)
            bound_sums(PDCI_DIFFERENCE, products, squares, slack, bounds + first);
        else if (term == PDCI_PRODUCT)
            bound_sums(PDCI_PRODUCT, products, squares, slack, bounds + first);
        else
            bound_sums(PDCI_SCALED_DIFFERENCE, products, squares, slack, bounds + first);
    }
}

static TARGET void code_pairs(const float *x, size_t pairs, float scale, uint32_t *restrict words) {
    for (size_t i = 0; i < pairs; i++)
        words[i] = (nearest_code(x[2 * i] * scale) & 0xffff) |
                   nearest_code(x[2 * i + 1] * scale) << 16;
}

OP void bound_some(const int32_t *queries, const uint32_t *column, size_t pairs, float *bounds) {
    vi sums[PRODUCT_ROWS][PRODUCT_VECTORS];
    UNROLL
    for (int r = 0; r < PRODUCT_ROWS; r++)
        for (int v = 0; v < PRODUCT_VECTORS; v++) sums[r][v] = vi_splat(0);
    for (size_t pair = 0; pair < pairs; pair++, column += PDCI_PANEL) {
        UNROLL
        for (int r = 0; r < PRODUCT_ROWS; r++)
            for (int v = 0; v < PRODUCT_VECTORS; v++)
                sums[r][v] = pair_dot(sums[r][v], vi_load(column + v * LANES),
                                      vi_splat(queries[r * (pairs + 1) + pair]));
    }
    UNROLL
    for (int r = 0; r < PRODUCT_ROWS; r++)
        for (int v = 0; v < PRODUCT_VECTORS; v++) {
            vf query_step = vi_as_vf(vi_splat(queries[r * (pairs + 1) + pairs]));
            vf steps = query_step * vf_load(column + v * LANES);
            vf bases = vf_load(column + PDCI_PANEL + v * LANES);
            vf_store(bounds + r * PDCI_PANEL_POINTS + v * LANES,
                     vf_fma(vi_to_vf(sums[r][v]), steps, bases));
        }
}

static TARGET void bound_panels(const uint32_t *queries, const uint32_t *points, size_t pairs,
                                float *bounds) {
    for (int at = 0; at < PDCI_PANEL; at += PRODUCT_VECTORS * LANES)
        for (int row = 0; row < PDCI_QUERY_PANEL; row += PRODUCT_ROWS)
            bound_some((const int32_t *)queries + row * (pairs + 1), points + at, pairs,
                       bounds + row * PDCI_PANEL_POINTS + at);
}

static TARGET size_t list_between(const float *values, size_t count, float low, float high,
                                  uint32_t *places) {
    size_t found = 0;
    for (size_t start = 0; start < count; start += 64) {
        const size_t size = count - start < 64 ? count - start : 64;
        uint64_t hits = 0;
        for (size_t i = 0; i < size; i += LANES) {
            vf some = vf_load(values + start + i);
            unsigned mask = vf_at_most(some, vf_splat(high)) & ~vf_at_most(some, vf_splat(low));
            hits |= (uint64_t)mask << i;
        }
        hits &= ~(uint64_t)0 >> (64 - size);
        for (; hits; hits &= hits - 1) places[found++] = (uint32_t)(start + lowest_bit(hits));
    }
    return found;
}
