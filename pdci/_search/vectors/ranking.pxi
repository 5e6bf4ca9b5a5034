"""One query's k best points by (distance, id). Every true distance is computed here."""


cdef enum:
    # Rows that the distance kernel takes at once. It fetches long ones ahead by itself, and those
    # should still be in the cache when cosine reads them a second time.
    FEW = 12
    GROUP = 96
    GROUP_BYTES = 1 << 18
    PREFETCH_BYTES = 256  # the CPU's own prefetcher takes over from there


@cython.final
cdef class Ranking:
    def __init__(self, Store store):
        self.store = store
        self.query.resize(store.dim)
        self._rough_query.resize(store.dim)

    cdef void start(self, int type, const void *query, size_t k, double radius) noexcept nogil:
        """Start on a query that wants its k nearest points within `radius`."""
        cdef double scale = self.store.scale_of(type, query)
        kernels.widen(type, query, self.store.dim, scale, self.query.data())
        self.store.notice_disk_reads()
        self.k = k
        self.radius = radius
        self.rows_read = 0
        self.restart()

    cdef void restart(self) noexcept nogil:
        self.best.clear()
        self.tau = self.radius

    cdef void restart_within_tau(self) noexcept nogil:
        self.radius = self.tau
        self.restart()

    cdef bint keep_allowed(self, Subset allow, size_t k) noexcept nogil:
        """Go on as a search for k with the allowed ones of the best. Tell if there are enough."""
        cdef size_t i, kept = 0
        sort(self.best.begin(), self.best.end())
        for i in range(self.best.size()):
            self.best[kept] = self.best[i]
            kept += allow.holds(self.store.find(self.best[i].second))
        self.k = k
        while self.best.size() > min(kept, k):
            self.best.pop_back()
        make_heap(self.best.begin(), self.best.end())
        self.tau = self.best[0].first if kept >= k else self.radius
        return kept >= k

    cdef bint is_unbeatable(self) noexcept nogil:
        return self.tau == 0 and self.store.metric != INNER_PRODUCT

    cdef int read(self, const uint32_t *slots, size_t count) except -1 nogil:
        """Offer these points, none of which has been offered before."""
        if not is_worth_screening(self, count) or not screen(self, slots, count):
            read_each(self, slots, count)
        self.rows_read += count
        return 0

    cdef int read_all(self, Subset allow) except -1 nogil:
        """Scans go each way in turn, so that each starts on the rows that are still cached."""
        cdef uint32_t slots[PANEL_POINTS]
        cdef uint32_t i, size, first = 0
        cdef uint32_t last = self.store.count - 1
        if allow is not None:
            allow.make_list()
            return self.read(allow.slots.data(), allow.size)
        self._is_backwards = not self._is_backwards and self.store.file is None
        while first < self.store.count:
            size = min(self.store.count - first, <size_t>PANEL_POINTS)
            for i in range(size):
                slots[i] = first + i
            for i in range(size if self._is_backwards else 0):
                slots[i] = last - slots[i]
            self.read(slots, size)
            first += size
        return 0

    cdef double scan_cost(self) noexcept nogil:
        if not can_screen(self.store):
            return self.store.count * costs.row_cost(self.store.dim, self.store.row_bytes)
        return costs.screening_cost(self.store.count, self.store.row_bytes)


cdef void write_sorted(
    vector[Neighbour] &best, double *distances, int64_t *ids, size_t count
) noexcept nogil:
    """Write an answer, padded to `count` entries."""
    cdef size_t i
    if not is_sorted(best.begin(), best.end()):
        sort(best.begin(), best.end())
    for i in range(best.size()):
        distances[i] = best[i].first
        ids[i] = best[i].second
    for i in range(best.size(), count):
        distances[i] = INFINITY
        ids[i] = -1


cdef inline size_t group_size(Store store) noexcept nogil:
    if store.row_bytes < 2 * PREFETCH_BYTES:
        return FEW
    return min(max(GROUP_BYTES // store.row_bytes // FEW, <size_t>1) * FEW, <size_t>GROUP)


cdef inline void prefetch_row(Store store, uint32_t slot) noexcept nogil:
    cdef size_t line
    for line in range((min(store.row_bytes, <size_t>PREFETCH_BYTES) + 63) // 64):
        prefetch(store.unchecked_row(slot) + 64 * line)
    prefetch(store.ids() + slot)


cdef int read_each(Ranking ranking, const uint32_t *slots, size_t count) except -1 nogil:
    cdef double distances[GROUP]
    cdef size_t i, size, first = 0
    cdef size_t step = group_size(ranking.store)
    ranking.store.will_read(slots, count)
    for i in range(min(count, <size_t>FEW)):
        prefetch_row(ranking.store, slots[i])
    while first < count:
        for i in range(first + step, min(count, first + step + FEW)):
            prefetch_row(ranking.store, slots[i])
        size = min(count - first, step)
        measure(ranking, slots + first, size, distances)
        for i in range(size):
            if distances[i] <= ranking.tau:
                offer(ranking, Neighbour(distances[i], ranking.store.ids()[slots[first + i]]))
        first += step
    return 0


cdef inline void measure(
    Ranking ranking, const uint32_t *slots, size_t count, double *out
) noexcept nogil:
    """Compute the reported distances, as in pdci/_base/arithmetic.py."""
    cdef const void *rows[GROUP]
    cdef double scales[GROUP]
    cdef const double *query = ranking.query.data()
    cdef size_t i, dim = ranking.store.dim
    cdef int type = ranking.store.type
    if not count:
        return
    ranking.store.find_rows(slots, count, rows)
    if ranking.store.metric == EUCLIDEAN:
        kernels.sums(DIFFERENCE, type, rows, NULL, count, query, dim, out)
        for i in range(count):
            out[i] = sqrt(out[i])
    elif ranking.store.metric == COSINE:
        if ranking.scales == NULL:
            kernels.sums(SQUARE, type, rows, NULL, count, NULL, dim, scales)
            for i in range(count):
                scales[i] = 1.0 / sqrt(scales[i])
        else:
            for i in range(count):
                scales[i] = ranking.scales[slots[i]]
        kernels.sums(SCALED_DIFFERENCE, type, rows, scales, count, query, dim, out)
        for i in range(count):
            out[i] = 0.5 * out[i]
    else:
        kernels.sums(PRODUCT, type, rows, NULL, count, query, dim, out)
        for i in range(count):
            out[i] = 0.0 - out[i]


cdef int offer(Ranking ranking, Neighbour point) except -1 nogil:
    """Keep a point if it is among the best: a list until it has k, then a worst-first heap."""
    if ranking.best.size() < ranking.k:
        ranking.best.push_back(point)
        if ranking.best.size() < ranking.k:
            return 0
        make_heap(ranking.best.begin(), ranking.best.end())
    elif point < ranking.best[0]:
        replace_top(ranking.best.data(), ranking.k, point)
    ranking.tau = ranking.best[0].first
    return 0
