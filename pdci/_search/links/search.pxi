"""One query through the links: enter from the ladder, walk, and read the finalists."""


cdef enum:
    ENTRIES = 16  # about as many as opening one node brings
    # A product's best leaf is only a guess. With one leaf, walks among an attention head's keys
    # often began in the wrong cluster, and could not be certified.
    MORE_PRODUCT_LEAVES = 2
    READ_GROUP = 4  # the rows that the distance kernel takes at once

# Typical squared lengths that are added to the scores in a stretched frame. A walk's reach is a
# share of tau, which long points bring near zero. On attention keys this saved a third of the nodes
# met. Queries that are like the points have near answers, and for them it would be far too much.
cdef double PRODUCT_OFFSET = 2
# A walk that gives up after meeting this share of the nodes scores the rest in order, which costs a
# few times as much again. Calibration counts such a search as exact, so it reads many finalists.
# A query that is farther out than any of the sample's would have too many, and is finished exactly.
cdef double SCAN_FROM = 0.125
cdef float SAFE_SIGMAS = 4
SCANNED_FROM = SCAN_FROM


@cython.final
cdef class LinkSearch:
    """One thread's working memory for the links. Answers go to `ranking`."""

    def __init__(self, Graph graph, Ladder ladder, Ranking ranking):
        self.graph = graph
        self.ladder = ladder
        self.ranking = ranking
        self._own = NONE
        self.query = Query(ladder)
        self.walk = Walk(graph)
        self._entries = Shortlist()
        self._frontier = Frontier(ladder.tree, self.query)
        if ladder.basis.stretch is not None:
            self._score_offset = PRODUCT_OFFSET * ladder.basis.typical ** 2

    cdef void start_at(self, uint32_t slot) noexcept nogil:
        """Say that the next query is this stored point. Its largest products may lie elsewhere."""
        if self.graph.store.metric != INNER_PRODUCT:
            self._own = self.ladder.handle_of()[slot]

    cdef int enter(self, bint is_walk) except -1 nogil:
        """Have a started walk meet its own node, or else the likeliest points of its leaf."""
        cdef size_t i, possible_copies = 1
        self.query.start(self.ranking.query.data())
        self._slots.clear()
        if self._own == NONE:
            possible_copies = list_entries(self)
        else:
            list_entry(self, self._own)
            self._own = NONE
        # From handles to slots to nodes. Each is on its way from memory while the query is coded.
        cdef uint32_t *entries = self._slots.data()
        load_vector(self.walk.coder, self.query.x(), self.query.head.z)
        for i in range(self._slots.size()):
            entries[i] = self.ladder.slot_of()[entries[i]]
            prefetch(self.graph.node_of() + entries[i])
        make_query(self.walk.coder)
        self.walk.coder.query.base += self._score_offset
        for i in range(self._slots.size()):
            entries[i] = self.graph.node_of()[entries[i]]
        meet_if_allowed(self.walk, entries, possible_copies)
        self.possible_copies = self.walk.met
        meet_if_allowed(self.walk, self.graph.unlinked.data(), self.graph.unlinked.size())
        if self.walk.allowed == NULL:
            meet(self.walk, entries + possible_copies, self._slots.size() - possible_copies)
        elif is_walk:
            meet_allowed(self.walk, entries + possible_copies, self._slots.size() - possible_copies)
            meet(
                self.walk, (<Allowed>self.walk.allowed).entries.data(),
                (<Allowed>self.walk.allowed).entries.size(),
            )
        return 0

    cdef bint run(self, const Setting *setting, Allowed allowed, bint is_walk) except -1 nogil:
        """Walk, or else scan every allowed node's code. Tell whether the answer can be trusted.

        If not, the ranking's tau is still valid.
        """
        cdef float sigmas = setting.rerank_sigmas
        cdef size_t nodes = self.graph.end if allowed is None else allowed.size
        cdef bint is_scan = not is_walk
        self.walk.start(self.ranking.k, setting.ratio, setting.usual_tau, allowed)
        self.enter(is_walk)
        if not is_in_reach(self.walk.coder):
            return False
        cdef bint gave_up = is_walk and not self.walk.run(setting.max_visited)
        if gave_up and self.walk.met >= SCAN_FROM * nodes and self.walk.tau <= setting.max_tau:
            is_scan = True
            sigmas = max(sigmas, SAFE_SIGMAS)
        if is_scan:
            scan_unmet(self.walk, max(sigmas, 0) + TAU_SIGMAS)
        if not read_finalists(self, sigmas):
            return False
        if self.ranking.is_unbeatable():
            return True
        cdef float tau = self.score_at(self.ranking.tau)
        cdef float error = self.walk.coder.error_at(tau)
        cdef bint is_well_coded = error <= setting.max_error * fabsf(tau)
        if is_scan:
            return is_well_coded and tau <= self.walk.tau + TAU_SIGMAS * error
        return is_well_coded and not gave_up and tau <= setting.max_tau

    cdef float score_at(self, double distance) noexcept nogil:
        """Give the score that a perfect code would give a point at this distance."""
        cdef double score = self.query.limit(distance)
        if self.graph.store.metric == INNER_PRODUCT:
            score += self.ladder.basis.typical ** 2 + self._score_offset
        return score


cdef Py_ssize_t list_entries(LinkSearch search) except -1 nogil:
    """List the entries' handles, and count those at the front that may equal the query."""
    cdef Survivors *points = &search._entries.points
    cdef float copy_limit = -INFINITY
    cdef uint32_t leaf = NONE
    cdef size_t i
    search._frontier.start()
    points.count = 0
    if search.graph.store.metric != INNER_PRODUCT:
        # A stored copy of the query lies in one of the boxes that hold the query.
        search.query.tighten(0)
        copy_limit = search.query.largest_bound
        search._frontier.list_pending()
        for i in range(1, search._frontier.pending.size()):
            scan_leaf(search, search._frontier.pending[i].number)
        leaf = NONE if search._frontier.pending.empty() else search._frontier.pending[0].number
        search.query.tighten(INFINITY)
        search._frontier.start()
    cdef size_t first = points.count
    scan_leaf(search, search._frontier.pop_nearest_leaf() if leaf == NONE else leaf)
    list_possible_copies(search, points, copy_limit)
    cdef size_t possible_copies = search._slots.size()
    list_likeliest(search, points, first)
    for i in range(MORE_PRODUCT_LEAVES if search.graph.store.metric == INNER_PRODUCT else 0):
        points.count = 0
        scan_leaf(search, search._frontier.pop_nearest_leaf())
        list_likeliest(search, points, 0)
    return possible_copies


cdef int scan_leaf(LinkSearch search, uint32_t leaf) except -1 nogil:
    if leaf == NONE:  # only a damaged file's boxes hold nothing
        return 0
    search._entries.make_room(search.ladder.leaves.capacity)
    kernels.scan_leaf(
        search.ladder.leaves.at(leaf), search.ladder.leaves.at(leaf), &search.query.head,
        search.query.largest_bound, search.ladder.leaves.capacity, &search._entries.points,
    )
    return 0


cdef inline int list_entry(LinkSearch search, uint32_t handle) except -1 nogil:
    search._slots.push_back(handle)
    prefetch(search.ladder.slot_of() + handle)
    return 0


cdef inline int meet_if_allowed(Walk walk, const uint32_t *nodes, size_t count) except -1 nogil:
    cdef size_t i
    for i in range(count):
        if walk.allowed == NULL or (<Allowed>walk.allowed).holds(nodes[i]):
            meet(walk, nodes + i, 1)
    return 0


cdef int list_possible_copies(
    LinkSearch search, const Survivors *points, float limit
) except -1 nogil:
    cdef size_t i, place
    search._places.resize(points.count)
    cdef uint32_t *places = search._places.data()
    for i in range(kernels.list_between(points.partial, points.count, -INFINITY, limit, places)):
        place = places[i]
        if bound_of(
            points.partial[place], points.residual[place], search.query.head.residual
        ) <= limit:
            list_entry(search, points.handle[place])
    return 0


cdef int list_likeliest(LinkSearch search, const Survivors *points, size_t first) except -1 nogil:
    """List the lowest bound in each of a few interleaved parts of the last leaf: nearly as good as
    the lowest of all, and found without a branch.

    A bound's last bits carry its place.
    """
    cdef float lowest[ENTRIES]
    cdef float marked[MAX_LEAF + ENTRIES]
    cdef uint32_t i, part, count = points.count - first
    for i in range(count):
        marked[i] = float_of(bits_of(points.partial[first + i]) & ~<uint32_t>(MAX_LEAF - 1) | i)
    for part in range(ENTRIES):
        lowest[part] = marked[count + part] = INFINITY
    for i in range((count + ENTRIES - 1) // ENTRIES):
        for part in range(ENTRIES):
            lowest[part] = min(lowest[part], marked[<size_t>i * ENTRIES + part])
    for part in range(ENTRIES):
        if lowest[part] < INFINITY:
            list_entry(search, points.handle[first + (bits_of(lowest[part]) & (MAX_LEAF - 1))])
    return 0


cdef bint read_finalists(LinkSearch search, float sigmas) except -1 nogil:
    """Read the k best by score, and then the others while they are within so many sigmas of the
    true tau.

    Tell whether there were k.
    """
    cdef float tau = search.walk.tau
    cdef float error = search.walk.coder.error_at(tau)
    cdef size_t i, count, at = 0
    if not tau < INFINITY:
        return False
    for i in range(search.possible_copies):
        search.walk.scores[i] = -FLT_MAX
    list_between(search.walk, -INFINITY, tau, search._finalists)
    read(search, search._finalists.data(), search._finalists.size())

    cdef float cut = tau + (max(sigmas, 0) + TAU_SIGMAS) * error
    cut = min(cut, search.score_at(search.ranking.tau) + sigmas * error, FLT_MAX)
    list_between(search.walk, tau, cut, search._finalists)
    for i in range(search._finalists.size()):
        prefetch(search.graph.slot_of() + <uint32_t>search._finalists[i])
    sort(search._finalists.begin(), search._finalists.end())
    while True:
        count = 0
        while count < READ_GROUP and at + count < search._finalists.size():
            if score_of(search._finalists[at + count]) > cut:
                break
            count += 1
        if not count:
            return search.ranking.best.size() == search.ranking.k
        read(search, &search._finalists[at], count)
        at += count
        cut = search.score_at(search.ranking.tau) + sigmas * error


cdef int read(LinkSearch search, const uint64_t *keys, size_t count) except -1 nogil:
    cdef size_t i
    search._slots.resize(count)
    for i in range(count):
        search._slots[i] = search.graph.slot_of()[<uint32_t>keys[i]]
    return search.ranking.read(search._slots.data(), count)


def row_cost(Graph graph):
    """Estimate the nanoseconds for each true distance."""
    return costs.row_cost(graph.store.dim, graph.store.row_bytes)


def walk_costs(Graph graph):
    """Estimate the nanoseconds for each search, for each node that it meets, and for each
    neighbour."""
    return (
        costs.entry_cost(graph.store.dim),
        costs.node_cost(graph.book.cost),
        costs.finalists_cost(row_cost(graph)),
    )
