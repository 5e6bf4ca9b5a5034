"""Chooses among the exact routes, which all give the same answers.

The ladder is far the fastest where its bounds prune. That depends on the queries as much as on the
points, so the choice goes by the counted costs of the latest searches.
"""


cdef enum:
    FEWEST_TOGETHER = 24  # queries; fewer share too little work
    LONGEST_STREAK = 7  # so one search in 128 tries a ladder that keeps losing
    FEWEST_TRIED = 2  # queries of a batch, by the ladder
    MOST_TRIED = 16
    TRIAL_STEP = 7  # sixteenths of the batch, so that even the first few are far apart
    TRIAL_PARTS = 40  # beyond the fewest, it may cost one part in so many of the product
    QUERIES_A_TRIAL = 4096  # on noise, the fewest cost as much as 100 of a product's

EXACT_ROUTES = (None, "ladder", "scan")
cdef enum:
    CHEAPER_ROUTE, LADDER_ROUTE, SCAN_ROUTE
cdef int forced_route = CHEAPER_ROUTE


def force_exact_route(name):
    """For tests: take "ladder" or "scan" wherever possible. It returns the last choice."""
    global forced_route
    before = EXACT_ROUTES[forced_route]
    forced_route = EXACT_ROUTES.index(name)
    return before


cdef struct Answers:  # rows of k, or for radii a list for each query
    double *distances
    int64_t *ids
    vector[Neighbour] *lists


@cython.final
cdef class ExactSearch:
    cdef:
        Store store
        Ranking ranking
        Search search  # None without a ladder
        size_t streak  # of searches by the ladder that cost more than a scan
        size_t scans_due  # before the ladder is tried again
        double swept_cost  # of a query, by the latest trial
        size_t trial_k, queries_since_trial
        readonly size_t swept, tiles, multiplied  # so far; the tests cannot tell by the answers

    def __init__(self, Ladder ladder, Ranking ranking):
        self.store = ranking.store
        self.ranking = ranking
        self.search = None if ladder is None else Search(ladder, ranking)

    cdef bint run(self, Subset allow) except -1 nogil:
        """Answer the ranking's query, and tell whether the ladder did.

        Each time that the ladder loses to a scan, it is left out for twice as many queries.
        """
        cdef bint may_scan = allow is None and self.may_scan()
        if may_scan and (self.scans_due or forced_route == SCAN_ROUTE):
            self.scans_due -= self.scans_due > 0
        elif self.search is not None and self.search.run(allow):
            if may_scan:
                self.note_cost(self.search.cost_beside_scan(is_swept=False))
            return True
        self.ranking.read_all(allow)
        return False

    cdef double cost(self, bint is_batch) except -1:
        """Count the cheaper route's cost for the ranking's query, alone or in a large batch."""
        cdef double scan = self.ranking.scan_cost()
        if is_batch:
            scan = self.product_cost(self.store.count, QUERIES_A_TRIAL)
        if self.search is None or not self.search.run(None):
            return scan
        if is_batch:
            return min(self.search.cost_beside_scan(is_swept=True), scan)
        return min(self.search.cost(), scan)

    cdef double product_cost(self, size_t points, size_t queries) noexcept:
        return points * costs.product_cost(self.store.dim, queries, kernels.product_nanoseconds)

    cdef bint may_scan(self) noexcept nogil:
        """Rows that come from a disk cost far more than is counted."""
        return forced_route != LADDER_ROUTE and not self.store.is_cold()

    cdef void note_cost(self, double cost) noexcept nogil:
        if cost > self.ranking.scan_cost():
            self.scans_due = (1 << self.streak) - 1
            self.streak = min(self.streak + 1, <size_t>LONGEST_STREAK)
        else:
            self.streak = 0

    cdef bint run_together(self, const Queries *queries, Subset allow, Answers answers) except -1:
        """Answer a batch if its queries can share their work, and tell whether they could."""
        if queries.count < FEWEST_TOGETHER:
            return False
        if self.prefers_product(queries, allow):
            multiply(BatchScan(self.store), queries, allow, answers)
            self.multiplied += queries.count
            return True
        if allow is not None or not self.search.ladder.basis.rungs:
            return False
        cdef Sweep sweep = Sweep(self.search, queries.k if queries.radii == NULL else 0)
        if not sweep.is_worthwhile():
            return False
        with nogil:
            sweep_batch(sweep, queries, answers)
        self.swept += sweep.finished
        self.tiles += sweep.tiles
        return True

    cdef bint prefers_product(self, const Queries *queries, Subset allow) except -1:
        if self.search is None or forced_route == SCAN_ROUTE:
            return True
        cdef size_t count = self.store.count if allow is None else allow.size
        cdef double cost = self.product_cost(count, queries.count)
        if not self.may_scan():
            return False
        if allow is not None:
            return cost < self.search.least_cost(count)
        cdef bint is_alike = queries.k == self.trial_k and queries.radii == NULL
        if not is_alike or self.queries_since_trial >= QUERIES_A_TRIAL:
            with nogil:
                self.try_ladder(queries, cost * queries.count / TRIAL_PARTS)
        self.queries_since_trial += queries.count
        return cost < self.swept_cost

    cdef int try_ladder(self, const Queries *queries, double budget) except -1 nogil:
        cdef size_t row, tried = 0
        cdef double total = 0
        while total < INFINITY and tried < (MOST_TRIED if budget > 0 else FEWEST_TRIED):
            row = TRIAL_STEP * (tried + 1) % MOST_TRIED * queries.count // MOST_TRIED
            start_query(self.ranking, queries, row)
            if self.search.run(None):
                total += self.search.cost_beside_scan(is_swept=True)
                budget -= self.search.cost_beside_scan(is_swept=False)
            else:
                total = INFINITY
            tried += 1
        self.swept_cost = total / tried
        self.trial_k = queries.k
        self.queries_since_trial = 0
        return 0


cdef int multiply(BatchScan scan, const Queries *queries, Subset allow, Answers answers) except -1:
    cdef size_t row
    with nogil:
        if allow is not None:
            allow.make_list()
        scan.run(queries, allow)
        for row in range(queries.count):
            write(scan.found[row], answers, row, queries.k)
    return 0


cdef int sweep_batch(Sweep sweep, const Queries *queries, Answers answers) except -1 nogil:
    """Start each search by itself. Those that need many leaves are finished by sweeps."""
    cdef vector[size_t] waiting_rows
    cdef size_t i, row
    cdef void *search
    cdef bint has_enough_to_sweep
    cdef int outcome
    cdef double clock = 0
    for row in range(queries.count):
        if queries.stopped[0]:
            break
        search = sweep.searches[sweep.waiting]
        start_query((<Search>search).ranking, queries, row)
        has_enough_to_sweep = sweep.waiting + queries.count - row >= FEWEST_TOGETHER
        outcome = (<Search>search).run(None, may_leave=has_enough_to_sweep)
        if outcome == UNFINISHED:
            waiting_rows.push_back(row)
            sweep.take_over()
        else:
            if outcome == DECLINED:
                (<Search>search).ranking.read_all(None)
            write((<Search>search).ranking.best, answers, row, queries.k)
        if sweep.is_full() or (sweep.waiting and row + 1 == queries.count):
            sweep.finish(queries.stopped, &clock)
            for i in range(sweep.waiting):
                write((<Search>sweep.searches[i]).ranking.best, answers, waiting_rows[i], queries.k)
            sweep.waiting = 0
            waiting_rows.clear()
        check_signals(&clock)
    return 0


cdef inline void start_query(Ranking ranking, const Queries *queries, size_t row) noexcept nogil:
    cdef double radius = INFINITY if queries.radii == NULL else queries.radii[row]
    ranking.start(queries.type, queries.rows + row * queries.row_bytes, queries.k, radius)


cdef inline void write(
    vector[Neighbour] &best, Answers answers, size_t row, size_t k
) noexcept nogil:
    if answers.lists == NULL:
        write_sorted(best, answers.distances + row * k, answers.ids + row * k, k)
    else:
        sort(best.begin(), best.end())  # now, without the GIL
        best.swap(answers.lists[row])
