/* The later rungs: bounds for scattered points, from one cache line each. */

enum { PREFETCH_LINES = 32, CLIMB_RUN = 256 };

static TARGET void pack_rung(const float *z, pdci_rung_query *query) {
    float shuffled[64] = {0};
    for (int u = 0; u < PDCI_RUNG; u++) shuffled[u % 4 * 16 + u / 4] = z[u];
    pack_query(16, shuffled, query);
    query->length /= 64;
}

/* What one later rung adds to the partial bounds, from the dot products and a line's last words. */
OP vf rung_term(vi dots, vi residual_and_step, vi base_and_error, const pdci_rung_query *query) {
    vf errors = vi_to_vf(base_and_error & vi_splat(255)) * vf_splat(query->length);
    vf in_steps = vf_fma(vi_to_vf(dots), vf_splat(query->step), errors);
    vf bases = vi_as_vf(base_and_error) + vf_splat(query->base);
    vf steps = vi_as_vf((residual_and_step & vi_splat(0x7fff)) << 16); /* they are positive */
    return vf_fma(in_steps, steps, bases);
}

OP vf residual_of(vi residual_and_step) { return vi_as_vf(residual_and_step & vi_splat(-65536)); }

/* Add a rung to the LANES survivors from `first`, in place, and return which of them pass it. */
OP unsigned climb_lanes(const pdci_line *lines, const pdci_rung_query *query, float limit,
                        pdci_survivors list, size_t first) {
    const pdci_line *line[LANES];
    vi dots[LANES], residual_and_step, base_and_error, total;
    vf partial, residual;
    for (int lane = 0; lane < LANES; lane++) {
        vdot dot = vdot_start(0);
        line[lane] = lines + list.handle[first + lane];
        for (int at = 0; at < 16; at += LANES)
            dot = vdot_add(dot, vi_load((const uint32_t *)line[lane] + at),
                           vi_load(query->first + at), vi_load(query->second + at));
        dots[lane] = vdot_value(dot);
    }
    load_last_words(line, &residual_and_step, &base_and_error);
    total = vi_totals(dots) - vi_splat(query->offset);
    partial = rung_term(total, residual_and_step, base_and_error, query);
    partial += vf_load(list.partial + first);
    residual = residual_of(residual_and_step);
    vf_store(list.partial + first, partial);
    vf_store(list.residual + first, residual);
    return surviving(partial, residual, query->residual, limit) & first_lanes(list.count - first);
}

static TARGET void climb(const pdci_line *lines, const pdci_rung_query *given,
                         float limit, pdci_survivors *survivors) {
    const pdci_rung_query query = *given;
    const pdci_survivors list = *survivors;
    size_t kept = 0;
    vi_store(list.handle + list.count, vi_splat(0)); /* spare lanes read a line that exists */
    for (size_t i = 0; i < list.count && i < PREFETCH_LINES; i++)
        pdci_prefetch(lines + list.handle[i]);
    for (size_t start = 0; start < list.count; start += CLIMB_RUN) {
        const size_t end = start + CLIMB_RUN < list.count ? start + CLIMB_RUN : list.count;
        unsigned masks[CLIMB_RUN / LANES];
        for (size_t i = start; i < end; i += LANES) {
            if (i + PREFETCH_LINES < list.count)
                for (int lane = 0; lane < LANES; lane++)
                    pdci_prefetch(lines + list.handle[i + PREFETCH_LINES + lane]);
            masks[(i - start) / LANES] = climb_lanes(lines, &query, limit, list, i);
        }
        for (size_t i = start; i < end; i += LANES)
            kept = append(list, kept, masks[(i - start) / LANES], vi_load(list.handle + i),
                          vf_load(list.partial + i), vf_load(list.residual + i));
    }
    survivors->count = kept;
}
