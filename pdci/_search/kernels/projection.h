/* Projection on the ladder's directions, in float32 with a known worst error. */

static TARGET double centre(const double *v, const double *middle, double scale, size_t dim,
                            float *x) {
    const void *row = x;
    double squared;
    for (size_t i = 0; i < dim; i++) {
        /* Clamping after the cast is the same, and compilers vectorise it on floats. */
        float value = (float)((v[i] - middle[i]) * scale);
        value = value < (float)PDCI_CLAMP ? value : (float)PDCI_CLAMP;
        x[i] = value > -(float)PDCI_CLAMP ? value : -(float)PDCI_CLAMP;
    }
    {
        vd running[4] = {vd_splat(0), vd_splat(0), vd_splat(0), vd_splat(0)};
        double lanes[DOUBLE_LANES];
        size_t i = 0;
        for (; i + 4 * DOUBLE_LANES <= dim; i += 4 * DOUBLE_LANES)
            for (int part = 0; part < 4; part++) {
                vd value = vd_load(PDCI_FLOAT32, row, i + part * DOUBLE_LANES);
                running[part] += value * value;
            }
        vd_store(lanes, running[0] + running[1] + running[2] + running[3]);
        for (squared = 0; i < dim; i++) squared += (double)x[i] * x[i];
        for (int lane = 0; lane < DOUBLE_LANES; lane++) squared += lanes[lane];
    }
    return squared;
}

/* A float sum takes at most 32 terms before it moves to a double: see PDCI_SUM_DEPTH. */
enum { SLAB = 32 * LANES, TILE_POINTS = 3, TILE_DIRECTIONS = 4 };

OP void project_tile(int points, const float *x, const float *basis, size_t stride, size_t length,
                     double (*totals)[TILE_DIRECTIONS]) {
    vf running[TILE_POINTS][TILE_DIRECTIONS];
    for (int p = 0; p < points; p++)
        for (int u = 0; u < TILE_DIRECTIONS; u++) running[p][u] = vf_splat(0);
    for (size_t i = 0; i < length; i += LANES)
        for (int u = 0; u < TILE_DIRECTIONS; u++) {
            vf direction = vf_load(basis + u * stride + i);
            for (int p = 0; p < points; p++)
                running[p][u] = vf_fma(vf_load(x + p * stride + i), direction, running[p][u]);
        }
    for (int p = 0; p < points; p++)
        add_four_totals(running[p][0], running[p][1], running[p][2], running[p][3], totals[p]);
}

/* A slab of the directions stays in the nearest cache while every point passes it. */
OP void project_group(const float *x, size_t points, const float *basis, size_t stride, float *z,
                      size_t z_stride) {
    double totals[PDCI_CHUNK][TILE_DIRECTIONS];
    memset(totals, 0, points * sizeof *totals);
    for (size_t start = 0; start < stride; start += SLAB) {
        const size_t length = start + SLAB < stride ? SLAB : stride - start;
        size_t p = 0;
        for (; p + TILE_POINTS <= points; p += TILE_POINTS)
            project_tile(TILE_POINTS, x + p * stride + start, basis + start, stride, length,
                         totals + p);
        for (; p < points; p++)
            project_tile(1, x + p * stride + start, basis + start, stride, length, totals + p);
    }
    for (size_t p = 0; p < points; p++)
        for (int u = 0; u < TILE_DIRECTIONS; u++) z[p * z_stride + u] = (float)totals[p][u];
}

static TARGET void project(const float *x, size_t points, const float *basis, size_t directions,
                           size_t stride, float *z, size_t z_stride) {
    for (size_t u = 0; u < directions; u += TILE_DIRECTIONS, basis += TILE_DIRECTIONS * stride)
        if (points == 1)
            project_group(x, 1, basis, stride, z + u, z_stride);
        else
            project_group(x, points, basis, stride, z + u, z_stride);
}
