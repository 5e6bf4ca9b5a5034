"""One query up the ladder.

    seed      open the nearest leaves, and read the k points that look best: a first tau
    leaves    list the other leaves whose boxes are within the limit, and scan them, near ones first
    rungs     take the survivors up the later rungs, a few hundred at a time
    finals    read true distances, likeliest first, while a bound still leaves a chance

With doubt the search is approximate. It supposes that the parts of p and q which the rungs leave
out do not point the same way, and adds doubt.points * rest_p * rest_q to each bound; and it skips
the leaves whose boxes only just qualify, by taking doubt.leaves off their limit.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint32_t
from libcpp.algorithm cimport nth_element, pop_heap, push_heap

from pdci._bounds.aim cimport Aim, bound_of
from pdci._bounds.ladder cimport Ladder
from pdci._bounds.ordering cimport Branch, Guess, lowest, sort_into_buckets
from pdci._dispatch cimport FANOUT, RUNG, Node, Rest, Survivors, kernels, prefetch
from pdci._subset cimport Subset
from pdci._topk cimport Ranking, row_cost

cdef enum:
    SEED_POINTS = 700
    TRIAL_RUNGS = 2
    FIRST_BATCH = 64
    LAST_BATCH = 1024
    READ_GROUP = 4
    MOST_FINALISTS = 1 << 14

cdef extern from *:
    # What the rests add to a near point's squared distance, in units of their product.
    const float USUAL_DOUBT "1.5f"

cdef double CHEAP_ROW = 20  # nanoseconds; ordering such rows would cost more than reading them
cdef float MIDDLE_WEIGHT = 0.25  # of the distance to a box's middle, in the order of leaves


@cython.final
cdef class Shortlist:
    """The memory behind a kernel's list of survivors."""

    cdef int make_room(self, size_t more) except -1 nogil:
        cdef size_t size = self.points.count + more + 64
        if size > self._rest.size():
            self._seat.resize(size + size // 2)
            self._partial.resize(size + size // 2)
            self._rest.resize(size + size // 2)
            self.points = Survivors(
                self._seat.data(), self._partial.data(), self._rest.data(), self.points.count
            )
        return 0


@cython.final
cdef class Search:
    """One thread's working memory for the ladder. Answers go to `ranking`."""

    def __init__(self, Ladder ladder, Ranking ranking):
        self.ladder, self.ranking, self.aim = ladder, ranking, Aim(ladder)
        self._survivors, self._trial = Shortlist(), Shortlist()
        self.seen.resize(ladder.basis.rungs + 1)

    cdef int run(self, Subset allow, Doubt doubt, bint may_leave=False) except -1 nogil:
        """Answer the ranking's query.

        Returns DECLINED, with nothing ranked, if a scan is cheaper. With `may_leave`, a search
        that needs many leaves is left UNFINISHED, for a sweep of the leaves in `left`.
        """
        cdef size_t count = self.ladder.store.count if allow is None else allow.size
        cdef size_t i, batch = FIRST_BATCH if self.ladder.basis.rungs else 1
        cdef bint wants_most = self.ranking.tau == INFINITY and self.ranking.k > count // 2
        self._row_cost = row_cost(self.ladder.store)
        cdef double budget = INFINITY if allow is None else count * self._row_cost
        if wants_most or budget < least_cost(self, count):
            return DECLINED
        start(self, doubt)
        if self.ranking.tau == INFINITY:
            seed(self, allow)
        list_leaves(self)
        self.expected //= 8
        for i in range(self.left.size()):
            if may_leave and is_worth_sharing(self, i):
                return leave(self, i)
            if not may_hold(self, &self.left[i]):
                continue
            scan(self, self.left[i].number, next_leaf(self, i), allow)
            if self._survivors.points.count >= batch:
                self.settle(&self._survivors.points, 0)
                batch = min(2 * batch, <size_t>LAST_BATCH) if self.ladder.basis.rungs else 1
            if allow is not None and cost(self) > budget:
                self.ranking.restart()
                return DECLINED
        self.conclude()
        return FINISHED

    cdef int settle(self, Survivors *points, size_t climbed) except -1 nogil:
        """Take points up the remaining rungs, and read those that are likely to lower tau."""
        while points.count and climbed < self.ladder.basis.rungs:
            if climbed == self.aim.projected:
                # Projecting the query on one more rung costs as much as reading some rows.
                self._passed_over += points.count
                if self._passed_over < self._rung_price:
                    break
                self._passed_over = 0
            self.seen[climbed + 1] += points.count
            kernels.climb(
                self.ladder.lines(climbed), self.aim.rung(climbed), &self.aim.test, points
            )
            climbed += 1
        if self._row_cost < CHEAP_ROW:
            return read_in_any_order(self, points)
        if points.count:
            add_finalists(self, points, self.aim.rest(climbed))
            points.count = 0
            read_likely(self)
        if self._finalists.size() > MOST_FINALISTS:
            read_remaining(self)
        return 0

    cdef int visit(self, uint32_t leaf) except -1 nogil:
        """Scan one leaf that is in the cache already."""
        scan(self, leaf, leaf, None)
        if self._survivors.points.count >= 4 * FIRST_BATCH:
            self.settle(&self._survivors.points, 0)
        return 0

    cdef int conclude(self) except -1 nogil:
        self.settle(&self._survivors.points, 0)
        return read_remaining(self)

    cdef void lend_lists(self, Search other) noexcept nogil:
        """They grow with the index, so searches that wait for a sweep pass one set along."""
        self._leaves.swap(other._leaves)
        self.left.swap(other.left)


cdef inline bint is_worth_sharing(Search search, size_t opened) noexcept nogil:
    """Whether tau has had its chance to fall, and other searches will want the leaves left too."""
    cdef size_t leaves = search.left.size() - opened
    if opened < 2 + leaves // 20 and search.seen[1] < 1500:
        return False
    return leaves >= 8 + search.ladder.leaves.pool.end // 32


cdef int leave(Search search, size_t first) except -1 nogil:
    cdef size_t i, kept = 0
    search.settle(&search._survivors.points, 0)
    for i in range(first, search.left.size()):
        search.left[kept] = search.left[i]
        kept += may_hold(search, &search.left[i])
    search.left.resize(kept)
    return UNFINISHED


cdef double projection_cost(Search search, size_t directions) noexcept nogil:
    return directions * search.ladder.basis.stride * 0.07


cdef double least_cost(Search search, size_t allowed) noexcept nogil:
    """Rough nanoseconds for even an easy search. A narrow filter leaves tau large."""
    cdef double count = search.ladder.store.count
    cdef double leaves = min(count, 12000 * sqrt(count / (allowed + 1))) * 2.5
    if not search.ladder.basis.rungs:
        leaves /= 10
    return projection_cost(search, search.ladder.basis.width) + leaves


cdef double cost(Search search) noexcept nogil:
    return search.seen[0] * 2.5 + search.ranking.rows_read * search._row_cost


cdef int start(Search search, Doubt doubt) except -1 nogil:
    search.aim.start(search.ranking.query.data(), doubt.points)
    search.aim.tighten(search.ranking.tau)
    search._leaf_share = 1 - doubt.leaves
    search._rung_price = <size_t>(projection_cost(search, RUNG) / search._row_cost)
    search.leaves_opened = search._passed_over = search._survivors.points.count = 0
    search.expected = search.ladder.leaves.capacity
    search.seen.assign(search.seen.size(), 0)
    search._finalists.clear()
    search._branches.clear()
    search._branches.push_back(Branch(0, 0, 0, INFINITY, search.ladder.tree.root, False))
    return 0


cdef inline bint may_hold(Search search, const Branch *branch) noexcept nogil:
    """Whether a box may hold a point that is within the limit."""
    cdef double limit = <double>search.aim.test.limit + branch.credit
    if search.aim.test.doubt == 0 or branch.bound <= search.aim.near_limit + branch.credit:
        return branch.bound <= limit
    cdef float doubt = search.aim.test.doubt * branch.rest * search.aim.head.rest.low
    return branch.bound <= limit * search._leaf_share and branch.bound + doubt <= limit


cdef int open_node(
    Search search, uint32_t number, vector[Branch] &nodes, vector[Branch] &leaves, bint as_heap
) except -1 nogil:
    cdef const Node *node = search.ladder.tree.at(number)
    cdef vector[Branch] *children = &leaves if node.level == 0 else &nodes
    cdef float bounds[FANOUT]
    cdef float middles[FANOUT]
    cdef Branch child
    cdef size_t i
    kernels.box_bounds(node, &search.aim.head, bounds, middles)
    for i in range(node.count):
        child = Branch(
            bounds[i] + MIDDLE_WEIGHT * middles[i] - node.credit[i], bounds[i], node.box[0][0][i],
            node.credit[i], node.child[i], node.level == 0,
        )
        if may_hold(search, &child):
            children.push_back(child)
            if as_heap:
                push_heap(children.begin(), children.end(), is_later)
    return 0


cdef inline bint is_later(const Branch &a, const Branch &b) noexcept nogil:
    return a.priority > b.priority


cdef int seed(Search search, Subset allow) except -1 nogil:
    cdef size_t k = search.ranking.k
    cdef size_t points = max(<size_t>SEED_POINTS, 8 * k) if search.ladder.basis.rungs else 2 * k
    cdef vector[Branch] *queue = &search._branches
    cdef Branch nearest
    while not queue.empty() and (search.seen[0] < points or search._survivors.points.count < k):
        pop_heap(queue.begin(), queue.end(), is_later)
        nearest = queue.back()
        queue.pop_back()
        if nearest.is_leaf:
            scan(search, nearest.number, nearest.number, allow)
        else:
            open_node(search, nearest.number, queue[0], queue[0], True)
    if search._survivors.points.count > k:
        read_likeliest_seeds(search)
    return search.settle(&search._survivors.points, 0)


cdef int read_likeliest_seeds(Search search) except -1 nogil:
    """Read k survivors, and keep those of the others that the new limit leaves a chance."""
    cdef Survivors *seeds = &search._survivors.points
    cdef Survivors *trial = &search._trial.points
    cdef size_t i, place, k = search.ranking.k, size = min(3 * k + 8, seeds.count)
    cdef size_t rungs = min(search.ladder.basis.rungs, <size_t>TRIAL_RUNGS)
    cdef Rest rest = search.aim.head.rest
    search._scores.resize(seeds.count)
    cdef float *scores = search._scores.data()
    guess_all(seeds.partial, seeds.rest, seeds.count, rest, scores)
    size = lowest(scores, seeds.count, size if rungs else k, search._guesses)
    cdef Guess *guesses = search._guesses.data()
    trial.count = 0
    search._trial.make_room(size)
    if rungs:
        for i in range(size):
            trial.seat[i] = seeds.seat[guesses[i].second]
            trial.partial[i] = seeds.partial[guesses[i].second]
        trial.count = size
        for i in range(rungs):
            kernels.climb(search.ladder.lines(i), search.aim.rung(i), &search.aim.test, trial)
        for i in range(trial.count):
            guesses[i].first = guess_of(trial.partial[i], trial.rest[i], search.aim.rest(rungs))
    if size > k:
        nth_element(guesses, guesses + k - 1, guesses + size, is_smaller)
    for i in range(k):
        place = guesses[i].second
        trial.seat[i] = search.ladder.slot_of()[seeds.seat[place]]
        seeds.partial[place] = INFINITY
    search.ranking.read(trial.seat, k)
    search.aim.tighten(search.ranking.tau)
    size = 0
    for i in range(seeds.count):
        move(seeds, size, i)
        size += seeds.partial[i] <= search.aim.test.limit
    seeds.count = size
    return 0


cdef void guess_all(
    const float *partials, const float *rests, size_t count, Rest query, float *scores
) noexcept nogil:
    cdef size_t i
    for i in range(count):
        scores[i] = guess_of(partials[i], rests[i], query)


cdef inline float guess_of(float partial, float rest, Rest query) noexcept nogil:
    return bound_of(partial, rest, query) + USUAL_DOUBT * rest * query.low


cdef inline bint is_smaller(const Guess &a, const Guess &b) noexcept nogil:
    return a.first < b.first


cdef inline void move(Survivors *points, size_t to, size_t source) noexcept nogil:
    points.seat[to] = points.seat[source]
    points.partial[to], points.rest[to] = points.partial[source], points.rest[source]


cdef int list_leaves(Search search) except -1 nogil:
    """Open every node that is left, and put the leaves in rough order of priority."""
    cdef Branch branch
    search._leaves.clear()
    while not search._branches.empty():
        branch = search._branches.back()
        search._branches.pop_back()
        if not may_hold(search, &branch):
            continue
        if branch.is_leaf:
            search._leaves.push_back(branch)
        else:
            open_node(search, branch.number, search._branches, search._leaves, False)
    return sort_into_buckets(search._leaves, search.left)


cdef inline uint32_t next_leaf(Search search, size_t i) noexcept nogil:
    """The leaf to prefetch."""
    cdef size_t ahead
    for ahead in range(i + 1, min(i + 8, search.left.size())):
        if may_hold(search, &search.left[ahead]):
            return search.left[ahead].number
    return search.left[i].number


cdef int scan(Search search, uint32_t leaf, uint32_t ahead, Subset allow) except -1 nogil:
    cdef Survivors *points = &search._survivors.points
    cdef size_t i, kept = points.count
    search._survivors.make_room(search.ladder.leaves.capacity)
    kernels.scan_leaf(
        search.ladder.leaves.at(leaf), search.ladder.leaves.at(ahead), &search.aim.head,
        &search.aim.test, search.expected, points,
    )
    search.expected = (search.expected + points.count - kept) // 2
    search.leaves_opened += 1
    search.seen[0] += search.ladder.leaves.at(leaf).count
    if allow is not None:
        for i in range(kept, points.count):
            move(points, kept, i)
            kept += allow.holds(search.ladder.slot_of()[points.seat[i]])
        points.count = kept
    return 0


cdef int read_in_any_order(Search search, Survivors *points) except -1 nogil:
    cdef size_t i, count = points.count
    points.count = 0
    for i in range(count):
        points.seat[i] = search.ladder.slot_of()[points.seat[i]]
    search.ranking.read(points.seat, count)
    search.aim.tighten(search.ranking.tau)
    return 0


cdef int add_finalists(Search search, const Survivors *points, Rest rest) except -1 nogil:
    cdef float bound, product
    cdef size_t i
    for i in range(points.count):
        prefetch(search.ladder.slot_of() + points.seat[i])
    for i in range(points.count):
        bound = bound_of(points.partial[i], points.rest[i], rest)
        product = points.rest[i] * rest.low
        search._finalists.push_back(Finalist(
            bound + USUAL_DOUBT * product, bound, search.aim.test.doubt * product,
            search.ladder.slot_of()[points.seat[i]],
        ))
        push_heap(search._finalists.begin(), search._finalists.end(), is_less_likely)
    return 0


cdef inline bint is_less_likely(const Finalist &a, const Finalist &b) noexcept nogil:
    return a.guess > b.guess


cdef inline bint has_chance(Search search, const Finalist *point) noexcept nogil:
    return point.bound + min(point.doubt, search.aim.test.cap) <= search.aim.test.limit


cdef int read_likely(Search search) except -1 nogil:
    cdef vector[Finalist] *heap = &search._finalists
    cdef uint32_t slots[READ_GROUP]
    cdef size_t count = READ_GROUP
    cdef float limit
    while count == READ_GROUP:
        count = 0
        limit = search.aim.test.limit
        while count < READ_GROUP and not heap.empty() and heap.front().guess <= limit:
            slots[count] = heap.front().slot
            count += has_chance(search, &heap.front())
            pop_heap(heap.begin(), heap.end(), is_less_likely)
            heap.pop_back()
        search.ranking.read(slots, count)
        search.aim.tighten(search.ranking.tau)
    return 0


cdef int read_remaining(Search search) except -1 nogil:
    """Few of these will lower tau, so their order does not matter."""
    cdef uint32_t slots[8 * READ_GROUP]
    cdef size_t i, count = 0, total = search._finalists.size()
    for i in range(total):
        slots[count] = search._finalists[i].slot
        count += has_chance(search, &search._finalists[i])
        if count == 8 * READ_GROUP or i + 1 == total:
            search.ranking.read(slots, count)
            search.aim.tighten(search.ranking.tau)
            count = 0
    search._finalists.clear()
    return 0
