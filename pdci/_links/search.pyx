"""One query through the links: enter from the ladder, walk, and read the finalists."""

cimport cython
from libc.math cimport INFINITY, fabsf
from libc.stdint cimport uint32_t

from pdci._base.bits cimport bits_of, float_of
from pdci._base cimport costs
from pdci._kernels.dispatch cimport MAX_LEAF, Survivors, kernels, prefetch
from pdci._ladder.frontier cimport Frontier
from pdci._ladder.ladder cimport Ladder
from pdci._ladder.ordering cimport count_at_most
from pdci._ladder.query cimport Query, bound_of
from pdci._ladder.shortlist cimport Shortlist
from pdci._links.coder cimport score_of
from pdci._links.graph cimport Graph
from pdci._links.walk cimport Walk
from pdci._storage.ranking cimport Ranking
from pdci._storage.store cimport INNER_PRODUCT, NONE
from pdci._storage.subset cimport Subset

cdef enum:
    ENTRIES = 16  # about as many as opening one node brings
    CALIBRATED_K = 100  # at the least
    DEPTH_A_NEIGHBOUR = 4  # a larger k needs no larger ratio, so the curves stretch this far
    READ_GROUP = 4  # the rows that the distance kernel takes at once


@cython.final
cdef class LinkSearch:
    """One thread's working memory for the links. Answers go to `ranking`."""

    def __init__(self, Graph graph, Ladder ladder, Ranking ranking):
        self.graph, self.ladder, self.ranking = graph, ladder, ranking
        self.query, self.walk, self._entries = Query(ladder), Walk(graph), Shortlist()
        self._frontier = Frontier(ladder.tree, self.query)

    cdef int enter(self) except -1 nogil:
        """Have a started walk meet the likeliest points of the query's own leaf."""
        cdef Survivors *points = &self._entries.points
        cdef float nothing = -INFINITY
        cdef uint32_t leaf = NONE
        cdef size_t i
        self.query.start(self.ranking.query.data())
        self._frontier.start()
        points.count = 0
        if self.graph.store.metric != INNER_PRODUCT:
            # A stored copy of the query lies in one of the boxes that hold the query.
            self.query.tighten(0)
            nothing = self.query.test.limit
            self._frontier.list_pending()
            for i in range(1, self._frontier.pending.size()):
                scan(self, self._frontier.pending[i].number)
            leaf = NONE if self._frontier.pending.empty() else self._frontier.pending[0].number
            self.query.tighten(INFINITY)
            self._frontier.start()
        cdef size_t first = points.count
        scan(self, self._frontier.pop_nearest_leaf() if leaf == NONE else leaf)
        self._slots.clear()
        list_suspects(self, points, nothing)
        cdef size_t suspects = self._slots.size()
        list_likeliest(self, points, first)
        # The entries' nodes are on their way from memory while the query is coded.
        self.walk.coder.load(self.query.x(), self.query.head.z)
        cdef uint32_t *entries = self._slots.data()
        for i in range(self._slots.size()):
            entries[i] = self.graph.node_of()[entries[i]]
        self.walk.meet(entries, suspects)
        self.suspects = self.walk.met
        self.walk.meet(entries + suspects, self._slots.size() - suspects)
        self.walk.meet(self.graph.loose.data(), self.graph.loose.size())
        self.walk.coder.make_query()
        return 0

    cdef bint run(self, const Setting *setting, Subset allow) except -1 nogil:
        """Whether the answer in the ranking can be vouched for. If not, its tau is still valid."""
        self.walk.start(self.ranking.k, setting.ratio, setting.usual_tau)
        self.enter()
        cdef bint is_finished = self.walk.run(setting.most_met, allow)
        if not self.walk.tau < INFINITY:
            return False
        cdef float error = self.walk.coder.error_at(self.walk.tau)
        read_finalists(self, setting.errors * error, error, allow)
        cdef float tau = self.score_at(self.ranking.tau)
        if self.ranking.is_unbeatable():
            return True
        if not self.ranking.tau < INFINITY:
            return False
        if allow is not None and self._finalists.size() > deepest(self.ranking.k):
            return False
        error = self.walk.coder.error_at(tau)
        return is_finished and tau <= setting.most_tau and error <= setting.most_error * fabsf(tau)

    cdef float score_at(self, double distance) noexcept nogil:
        """The score that a perfect code would give a point at this distance."""
        cdef double score = self.query.limit(distance)
        if self.graph.store.metric == INNER_PRODUCT:
            score += self.ladder.basis.typical ** 2
        return score


cdef int scan(LinkSearch search, uint32_t leaf) except -1 nogil:
    if leaf == NONE:  # only a damaged file's boxes hold nothing
        return 0
    search._entries.make_room(search.ladder.leaves.capacity)
    kernels.scan_leaf(
        search.ladder.leaves.at(leaf), search.ladder.leaves.at(leaf), &search.query.head,
        &search.query.test, search.ladder.leaves.capacity, &search._entries.points,
    )
    return 0


cdef inline int list_entry(LinkSearch search, uint32_t handle) except -1 nogil:
    search._slots.push_back(search.ladder.slot_of()[handle])
    prefetch(search.graph.node_of() + search._slots.back())
    return 0


cdef int list_suspects(LinkSearch search, const Survivors *points, float limit) except -1 nogil:
    cdef size_t i
    for i in range(points.count if count_at_most(points.partial, points.count, limit) else 0):
        if bound_of(points.partial[i], points.residual[i], search.query.head.residual) <= limit:
            list_entry(search, points.handle[i])
    return 0


cdef int list_likeliest(LinkSearch search, const Survivors *points, size_t first) except -1 nogil:
    """The lowest bound in each of a few interleaved parts of the last leaf: nearly as good as the
    lowest of all, and found without a branch. A bound's last bits carry its place."""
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


cdef int read_finalists(LinkSearch search, float margin, float error, Subset allow) except -1 nogil:
    """The k best by score, and then the others while they are within `margin` of the true tau."""
    cdef uint32_t slots[16 * READ_GROUP]
    cdef size_t count, most, at = 0, k = search.ranking.k
    cdef float cut = INFINITY
    cdef uint32_t slot
    for count in range(search.suspects):
        search.walk.scores[count] = -INFINITY
    search.walk.list_within(
        search.walk.tau + max(margin, 0) + tau_errors() * error, search._finalists
    )
    for count in range(search._finalists.size()):
        prefetch(search.graph.slot_of() + <uint32_t>search._finalists[count])
    while True:
        count, most = 0, READ_GROUP
        if search.ranking.rows_read < k:
            most = min(k - search.ranking.rows_read, <size_t>16 * READ_GROUP)
        else:
            cut = search.score_at(search.ranking.tau) + margin
        while count < most and at < search._finalists.size():
            if score_of(search._finalists[at]) > cut:
                break
            slot = search.graph.slot_of()[<uint32_t>search._finalists[at]]
            slots[count] = slot
            count += allow is None or allow.holds(slot)
            at += 1
        if not count:
            return 0
        search.ranking.read(slots, count)


cpdef size_t deepest(size_t k) noexcept nogil:
    """How many points may lie within a filtered walk's tau, for calibration to cover it."""
    return DEPTH_A_NEIGHBOUR * max(k, <size_t>CALIBRATED_K)


def walk_costs(Graph graph):
    """Rough nanoseconds: for each search, for each node that it meets, and for each neighbour."""
    return (
        costs.entry_cost(graph.store.dim),
        costs.node_cost(graph.book.code_bytes // 64),
        costs.finalists_cost(costs.row_cost(graph.store.dim, graph.store.row_bytes)),
    )
