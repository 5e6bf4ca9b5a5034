"""One query up the ladder.

    seed      open the nearest leaves, and read the k points that look best: a first tau
    leaves    list the other leaves whose boxes are within the limit, and scan them, near ones first
    rungs     take the survivors up the later rungs, a few hundred at a time
    finals    read true distances, likeliest first, while a bound still leaves a chance
"""


cdef enum:
    # Survivors that climb together. Few at first, while tau falls fast; then enough to prefetch.
    FIRST_BATCH = 64
    LAST_BATCH = 1024
    FILTER_GROUP = 256
    TWO_LEAVES = 700
    SEEDS_A_NEIGHBOUR = 8
    LARGEST_K = 1 << 17  # seeding takes about 300 bytes a neighbour, and a scan only the answer's

# Of the leaves that are pending under a filter's first tau: nearly all on text, half on pictures.
cdef double SCANNED_SHARE = 0.5


@cython.final
cdef class Search:
    """One thread's working memory for the ladder. Answers go to `ranking`."""

    def __init__(self, Ladder ladder, Ranking ranking):
        self.ladder = ladder
        self.ranking = ranking
        self.query = Query(ladder)
        self.frontier = Frontier(ladder.tree, self.query)
        self._survivors = Shortlist()
        self._trial = Shortlist()
        self.seen.resize(ladder.basis.rungs + 1)

    cdef int run(self, Subset allow, bint may_leave=False) except -1 nogil:
        """Answer the ranking's query exactly.

        Returns DECLINED, with nothing ranked, if a scan is cheaper. With `may_leave`, a search
        that needs many leaves is left UNFINISHED, for a sweep of the frontier's pending ones.
        """
        cdef size_t count = self.ladder.store.count if allow is None else allow.size
        cdef bint is_k_too_large = self.ranking.tau == INFINITY and (
            self.ranking.k > min(count // 2, <size_t>LARGEST_K)
        )
        self._row_cost = costs.row_cost(self.ladder.store.dim, self.ladder.store.row_bytes)
        cdef double budget = INFINITY if allow is None else count * self._row_cost
        if is_k_too_large or budget < self.least_cost(count):
            return DECLINED
        start(self)
        if self.ranking.tau == INFINITY:
            seed(self, allow)
        return scan_pending(self, allow, budget, may_leave)

    cdef double cost(self) noexcept nogil:
        """Give the cost of the search so far.

        It is counted and not timed, so it is the same on every run.
        """
        cdef double bounding = costs.leaf_cost(self.seen[0]) + costs.line_cost(lines_seen(self))
        return projecting(self) + bounding + self.ranking.rows_read * self._row_cost

    cdef double cost_beside_scan(self, bint is_swept) noexcept nogil:
        """Give it at the prices of a search that prunes little, by itself or in a sweep."""
        cdef double reading = self.ranking.rows_read * self._row_cost
        cdef size_t lines = lines_seen(self)
        return projecting(self) + costs.dense_cost(self.seen[0], lines, reading, is_swept)

    cdef double least_cost(self, size_t allowed) noexcept nogil:
        return (
            costs.projection_cost(self.ladder.basis.width, self.ladder.basis.stride)
            + costs.least_leaf_cost(self.ladder.store.count, allowed, self.ladder.basis.rungs)
        )


cdef int climb_and_read(Search search, Survivors *points, size_t climbed) except -1 nogil:
    """Take points up the remaining rungs, and read those that are likely to lower tau."""
    while points.count and climbed < search.ladder.basis.rungs:
        if climbed == search.query.projected:
            # Projecting the query on one more rung costs as much as reading some rows.
            search._passed_over += points.count
            rung_cost = costs.projection_cost(RUNG, search.ladder.basis.stride)
            if search._passed_over * search._row_cost < rung_cost:
                break
            search._passed_over = 0
        search.seen[climbed + 1] += points.count
        kernels.climb(
            search.ladder.lines(climbed), search.query.rung(climbed), search.query.largest_bound,
            points,
        )
        climbed += 1
    return take_finalists(search, points, climbed)


cdef int visit(Search search, uint32_t leaf) except -1 nogil:
    """Scan one leaf that is in the cache already."""
    scan(search, leaf, leaf, None)
    if search._survivors.points.count >= 4 * FIRST_BATCH:
        climb_and_read(search, &search._survivors.points, 0)
    return 0


cdef int finish_search(Search search) except -1 nogil:
    climb_and_read(search, &search._survivors.points, 0)
    return read_remaining(search)


cdef int scan_pending(Search search, Subset allow, double budget, bint may_leave) except -1 nogil:
    cdef size_t i, batch = FIRST_BATCH
    search.frontier.list_pending()
    if search.frontier.pending.size() * leaf_cost(search) * SCANNED_SHARE > budget:
        search.ranking.restart()
        return DECLINED
    search.expected //= 8  # seeds met no limit
    for i in range(search.frontier.pending.size()):
        if may_leave and costs.is_worth_sweeping(
            i, search.frontier.pending.size() - i, search.seen[1], search.ladder.leaves.pool.end,
            may_tau_fall=search.ranking.k <= search.ladder.store.count,
        ):
            climb_and_read(search, &search._survivors.points, 0)
            drop_pending(search.frontier, i)
            return UNFINISHED
        if not search.frontier.may_hold(&search.frontier.pending[i]):
            continue
        scan(search, search.frontier.pending[i].number, search.frontier.leaf_after(i), allow)
        if search._survivors.points.count >= (batch if search.ladder.basis.rungs else 1):
            climb_and_read(search, &search._survivors.points, 0)
            batch = min(2 * batch, <size_t>LAST_BATCH)
        if allow is not None and search.cost() > budget:
            search.ranking.restart()
            return DECLINED
    finish_search(search)
    return FINISHED


cdef double projecting(Search search) noexcept nogil:
    return costs.projection_cost(HEAD + RUNG * search.query.projected, search.ladder.basis.stride)


cdef size_t lines_seen(Search search) noexcept nogil:
    cdef size_t rung, lines = 0
    for rung in range(1, search.seen.size()):
        lines += search.seen[rung]
    return lines


cdef double leaf_cost(Search search) noexcept nogil:
    return costs.leaf_cost(<double>search.ladder.store.count / search.ladder.leaves.pool.end)


cdef int start(Search search) except -1 nogil:
    search.query.start(search.ranking.query.data())
    search.query.tighten(search.ranking.tau)
    search.leaves_opened = 0
    search._passed_over = 0
    search._survivors.points.count = 0
    search._finalists.clear()
    search._finalists_room = MOST_FINALISTS
    search.expected = search.ladder.leaves.capacity
    search.seen.assign(search.seen.size(), 0)
    return search.frontier.start()


cdef int seed(Search search, Subset allow) except -1 nogil:
    cdef size_t k = search.ranking.k
    cdef size_t points = 2 * k  # that the nearest leaves must hold, for a first tau
    if search.ladder.basis.rungs:
        points = max(<size_t>TWO_LEAVES, SEEDS_A_NEIGHBOUR * k)
    cdef uint32_t leaf
    while search.seen[0] < points or search._survivors.points.count < k:
        leaf = search.frontier.pop_nearest_leaf()
        if leaf == NONE:
            break
        scan(search, leaf, leaf, allow)
    if search._survivors.points.count > k:
        read_likeliest(search, &search._survivors.points)
    return climb_and_read(search, &search._survivors.points, 0)


cdef int scan(Search search, uint32_t leaf, uint32_t ahead, Subset allow) except -1 nogil:
    cdef Survivors *points = &search._survivors.points
    cdef size_t kept = points.count
    search._survivors.make_room(search.ladder.leaves.capacity)
    kernels.scan_leaf(
        search.ladder.leaves.at(leaf), search.ladder.leaves.at(ahead), &search.query.head,
        search.query.largest_bound, search.expected, points,
    )
    search.expected = (search.expected + points.count - kept) // 2
    search.leaves_opened += 1
    search.seen[0] += search.ladder.leaves.at(leaf).count
    if allow is not None:
        keep_allowed(points, kept, search.ladder.slot_of(), allow)
    return 0


cdef void keep_allowed(
    Survivors *points, size_t first, const uint32_t *slot_of, Subset allow
) noexcept nogil:
    """Filter the points from `first` on.

    A narrow filter has many survivors and keeps few, so only those move.
    """
    cdef uint32_t places[FILTER_GROUP]
    cdef const uint32_t *handle = points.handle
    cdef size_t i, found
    cdef size_t kept = first
    cdef size_t count = points.count
    while first < count:
        found = 0
        for i in range(first, min(count, first + FILTER_GROUP)):
            places[found] = i
            found += allow.holds(slot_of[handle[i]])
        for i in range(found):
            move(points, kept + i, places[i])
        kept += found
        first += FILTER_GROUP
    points.count = kept
