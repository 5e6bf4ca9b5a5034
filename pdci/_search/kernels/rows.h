/* True distances and keys, in the one order of pdci/_base/arithmetic.py. */

enum { SUM_VECTORS = 8 / DOUBLE_LANES, ROWS_AT_ONCE = 4, ROWS_AHEAD = 8, STREAMED_BYTES = 512 };

#define TERM(term, p, scale, q)                                                       \
    ((term) == PDCI_DIFFERENCE          ? ((p) - (q)) * ((p) - (q))                   \
     : (term) == PDCI_SCALED_DIFFERENCE ? ((p) * (scale) - (q)) * ((p) * (scale) - (q)) \
     : (term) == PDCI_PRODUCT           ? (p) * (q)                                   \
                                        : (p) * (p))

OP size_t size_of(int type) {
    return type == PDCI_FLOAT64 ? 8 : type == PDCI_FLOAT32 ? 4 : type == PDCI_FLOAT16 ? 2 : 1;
}

/* Add a row's last coordinates to its eight running sums, and those to each other. It is not
 * inlined: a copy for each term and type would double the time that a kernel takes to compile. */
static TARGET NOT_INLINED double finish_sum(int term, int type, const void *row, double scale,
                                            const double *query, size_t dim, double *lanes) {
    double total = 0;
    for (size_t i = dim - dim % 8; i < dim; i++) {
        double p = element(type, row, i);
        lanes[i % 8] += TERM(term, p, scale, query[i]);
    }
    for (int lane = 0; lane < 8; lane++) total += lanes[lane];
    return total;
}

/* The order of a row's additions is fixed, so only several rows at once can hide their latency.
 * Rows `first` to `end` are fetched in step with these: memory serves many streams faster. */
OP void sum_rows(int term, int type, int count, size_t first, size_t end, const void *const *rows,
                 const double *scales, const double *query, size_t dim, double *out) {
    vd running[ROWS_AT_ONCE][SUM_VECTORS];
    for (int r = 0; r < count; r++)
        for (int v = 0; v < SUM_VECTORS; v++) running[r][v] = vd_splat(0);
    for (size_t i = 0; i + 8 <= dim; i += 8) {
        if (first < end && i * size_of(type) % 64 == 0)
            for (size_t r = first; r < end; r++)
                pdci_prefetch((const char *)rows[r] + i * size_of(type));
        for (int v = 0; v < SUM_VECTORS; v++) {
            size_t at = i + v * DOUBLE_LANES;
            vd q = term == PDCI_SQUARE ? vd_splat(0) : vd_load(PDCI_FLOAT64, query, at);
            for (int r = 0; r < count; r++) {
                vd p = vd_load(type, rows[r], at);
                running[r][v] += TERM(term, p, vd_splat(scales[r]), q);
            }
        }
    }
    for (int r = 0; r < count; r++) {
        double lanes[8];
        for (int v = 0; v < SUM_VECTORS; v++) vd_store(lanes + v * DOUBLE_LANES, running[r][v]);
        out[r] = finish_sum(term, type, rows[r], scales ? scales[r] : 1, query, dim, lanes);
    }
}

/* The arguments of `sums` that need no copy of the loops for each value. */
typedef struct {
    const void *const *rows;
    const double *scales, *query;
    size_t count, dim;
    double *out;
} sum_task;

OP void sum_all(int term, int type, sum_task task) {
    const int is_scaled = term == PDCI_SCALED_DIFFERENCE;
    const size_t count = task.count;
    const size_t ahead = task.dim * size_of(type) >= STREAMED_BYTES ? ROWS_AHEAD : 0;
    size_t r = 0, fetched = ROWS_AT_ONCE;
#define SUM_ROWS(at_once, first, end)                                                         \
    sum_rows(term, type, at_once, first, end, task.rows + r, is_scaled ? task.scales + r : 0, \
             task.query, task.dim, task.out + r)
    for (; r + ROWS_AT_ONCE <= count; r += ROWS_AT_ONCE) {
        const size_t wanted = r + ROWS_AT_ONCE + ahead, end = wanted < count ? wanted : count;
        SUM_ROWS(ROWS_AT_ONCE, fetched - r, ahead ? end - r : 0);
        fetched = end;
    }
    for (; r + 2 <= count; r += 2) SUM_ROWS(2, 0, 0);
    if (r < count) SUM_ROWS(1, 0, 0);
}

OP void sum_any_type(int term, int type, sum_task task) {
    switch (type) {
    case PDCI_UINT8: sum_all(term, PDCI_UINT8, task); break;
    case PDCI_INT8: sum_all(term, PDCI_INT8, task); break;
    case PDCI_FLOAT16: sum_all(term, PDCI_FLOAT16, task); break;
    case PDCI_FLOAT32: sum_all(term, PDCI_FLOAT32, task); break;
    default: sum_all(term, PDCI_FLOAT64, task);
    }
}

static TARGET void sums(int term, int type, const void *const *rows, const double *scales,
                        size_t count, const double *query, size_t dim, double *out) {
    const sum_task task = {rows, scales, query, count, dim, out};
    if (term == PDCI_DIFFERENCE)
        sum_any_type(PDCI_DIFFERENCE, type, task);
    else if (term == PDCI_SCALED_DIFFERENCE)
        sum_any_type(PDCI_SCALED_DIFFERENCE, type, task);
    else if (term == PDCI_PRODUCT)
        sum_any_type(PDCI_PRODUCT, type, task);
    else
        sum_any_type(PDCI_SQUARE, type, task);
}

OP void widen_row(int type, const void *row, size_t dim, double scale, double *out) {
    size_t i = 0;
    for (; i + DOUBLE_LANES <= dim; i += DOUBLE_LANES)
        vd_store(out + i, vd_load(type, row, i) * vd_splat(scale));
    for (; i < dim; i++) out[i] = element(type, row, i) * scale;
}

static TARGET void widen(int type, const void *row, size_t dim, double scale, double *out) {
    switch (type) {
    case PDCI_UINT8: widen_row(PDCI_UINT8, row, dim, scale, out); break;
    case PDCI_INT8: widen_row(PDCI_INT8, row, dim, scale, out); break;
    case PDCI_FLOAT16: widen_row(PDCI_FLOAT16, row, dim, scale, out); break;
    case PDCI_FLOAT32: widen_row(PDCI_FLOAT32, row, dim, scale, out); break;
    default: widen_row(PDCI_FLOAT64, row, dim, scale, out);
    }
}
