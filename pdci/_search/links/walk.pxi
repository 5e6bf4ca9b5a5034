"""Best first through the graph, until the next score exceeds `ratio` times tau, the k-th best.

Nodes are opened a little ahead of the scoring, so that their links' codes are always on their way
from memory. The order hardly depends on k or the ratio, so one walk can calibrate them all.

Under a filter, only allowed nodes are scored. As in ACORN, a node that has too few allowed links
makes up the number with those of its barred links.
"""


cdef enum:  # nodes. From 8 and 8 to 32 and 32, these were the fastest on WordNet and MNIST.
    BATCH = 16  # scored at once, at least
    HELD = 32  # listed behind them, to be prefetched
    LISTS_AHEAD = 4  # barred nodes whose links are prefetched
    SCANNED = 256  # scored at once by a scan
    WANTED = 32  # allowed links; from 24 to 40, WordNet's times at one recall were within a tenth


@cython.final
cdef class Walk:
    """Working memory. Make the coder's query, `start`, `meet` some nodes, and `run`."""

    def __init__(self, Graph graph):
        self.graph = graph
        self.coder = Coder(graph.book)

    cdef int start(self, size_t k, float ratio, float usual_tau, Allowed allowed) except -1 nogil:
        cdef size_t i
        cdef uint64_t *is_met = self._is_met.data()
        for i in range(self.met):
            is_met[self.nodes[i] >> 6] = 0
        for i in range(self._barred.size()):
            is_met[self._barred[i] >> 6] = 0
        self.met = self.scored = self.opened = 0
        self._barred.clear()
        self._open.clear()
        self.trace.clear()
        self._is_met.resize(self.graph.end // 64 + 1)
        self._best.assign(k, INFINITY)
        self._k = k
        self._ratio = ratio
        self._usual_tau = usual_tau
        self.tau = self._least = self._threshold = INFINITY
        self.allowed = NULL if allowed is None else <void *>allowed
        return 0

    cdef int bar(self, uint32_t node) except -1 nogil:
        """Keep the walk away from a node."""
        self._barred.push_back(node)
        self._is_met[node >> 6] |= <uint64_t>1 << (node & 63)
        return 0

    cdef bint run(self, size_t max_visited) except -1 nogil:
        """Walk, and return False if it stopped at `max_visited` nodes. It can then be run on."""
        while not self.opened and self.scored < self.met:  # the entries
            score(self, min(self.met, self.scored + SCANNED))
        while self.met < max_visited:
            while self.met - self.scored < BATCH + HELD and is_worth_opening(self):
                open_best(self)
            if self.met == self.scored:
                return True
            if self.met - self.scored < BATCH + HELD:
                score(self, self.met)
            else:
                score(self, self.scored + (self.met - self.scored - HELD) // 8 * 8)
        return False

    cdef int score_all(self) except -1 nogil:
        return score(self, self.met)


cdef int meet(Walk walk, const uint32_t *nodes, size_t count) except -1 nogil:
    cdef size_t i, met = walk.met
    make_room(walk, count)
    cdef uint32_t *listed = walk.nodes.data()
    cdef uint64_t *is_met = walk._is_met.data()
    cdef uint64_t word
    cdef uint32_t node
    for i in range(count):
        node = nodes[i]
        word = is_met[node >> 6]
        listed[met] = node
        met += 1 - (word >> (node & 63) & 1)
        is_met[node >> 6] = word | <uint64_t>1 << (node & 63)
    for i in range(walk.met, min(met, walk.scored + CODES_AHEAD)):
        walk.graph.prefetch_code(listed[i])
    walk.met = met
    return 0


cdef int meet_allowed(Walk walk, const uint32_t *nodes, size_t count) except -1 nogil:
    """Of at most MOST_LINKS nodes, meet those that are allowed, or else the others' links."""
    cdef uint32_t found[2 * MOST_LINKS]
    cdef uint32_t barred[MOST_LINKS + 1]
    cdef const uint32_t *links
    cdef size_t i
    cdef size_t bars = 0
    cdef size_t kept = copy_allowed(walk, nodes, count, found)
    cdef size_t wanted = min(count, <size_t>WANTED)
    if kept < wanted:
        for i in range(count):
            barred[bars] = nodes[i]
            bars += not ((<Allowed>walk.allowed).holds(nodes[i]) | walk.has_met(nodes[i]))
    for i in range(min(bars, <size_t>LISTS_AHEAD)):
        walk.graph.prefetch_links(barred[i])
    for i in range(bars):
        if kept >= wanted:
            break
        walk.graph.prefetch_links(barred[min(i + LISTS_AHEAD, bars - 1)])
        walk.bar(barred[i])
        links = walk.graph.links(barred[i])
        kept += copy_allowed(walk, links + 1, links[0], found + kept)
    return meet(walk, found, kept)


cdef int scan_unmet(Walk walk, float sigmas) except -1 nogil:
    """Score every allowed node that is not met yet, and keep those within `sigmas` of tau."""
    cdef uint32_t nodes[SCANNED + CODES_AHEAD + 64]
    cdef size_t i, word
    cdef size_t count = 0
    cdef uint64_t bits
    score(walk, walk.met)
    for word in range(walk._is_met.size()):
        bits = ~walk._is_met[word]
        if walk.allowed != NULL:
            bits &= (<Allowed>walk.allowed).bits[word]
        while bits:
            nodes[count] = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            count += nodes[count] < walk.graph.end
        if count >= SCANNED + CODES_AHEAD:
            sift(walk, nodes, SCANNED, count, sigmas)
            count -= SCANNED
            for i in range(count):
                nodes[i] = nodes[SCANNED + i]
    return sift(walk, nodes, count, count, sigmas)


cdef int list_between(Walk walk, float low, float high, vector[uint64_t] &keys) except -1 nogil:
    """List the nodes that scored above `low` and at most `high`, in the order met."""
    cdef const float *scores = walk.scores.data()
    cdef uint32_t *places = walk._places.data()
    cdef size_t i, count = kernels.list_between(scores, walk.scored, low, high, places)
    keys.resize(count)
    for i in range(count):
        keys[i] = key_of(scores[places[i]], walk.nodes[places[i]])
    return 0


cdef inline int make_room(Walk walk, size_t more) except -1 nogil:
    if walk.met + more + 32 > walk.scores.size():
        walk.nodes.resize(2 * (walk.met + more + 32))
        walk.scores.resize(walk.nodes.size())
        walk._places.resize(walk.nodes.size())
    return 0


cdef inline float reach_of(Walk walk) noexcept nogil:
    """Give the largest score of a node that is worth opening now."""
    cdef float decay = 0 if walk.is_euclidean else ratio_decay(walk.opened, walk._k)
    cdef float share = walk._ratio - 1 - decay
    if not walk.tau < INFINITY:
        return INFINITY
    cdef float unit = stop_unit(walk.tau, walk._least, share < 0)
    # One usual error more, so that a query whose estimates are poor goes further than others.
    cdef float error = 0 if walk.is_euclidean else walk.coder.error_at(walk.tau)
    return walk.tau + share * unit + far_query_margin(walk.tau, walk._usual_tau) + error


cdef inline bint is_worth_opening(Walk walk) noexcept nogil:
    if walk._open.empty():
        return False
    return walk.opened < FEWEST_OPENED or score_of(walk._open[0]) <= reach_of(walk)


cdef inline int open_best(Walk walk) except -1 nogil:
    cdef uint32_t place = <uint32_t>pop(walk._open)
    cdef const uint32_t *links = walk.graph.links(walk.nodes[place])
    if not walk._open.empty():
        walk.graph.prefetch_links(walk.nodes[<uint32_t>walk._open[0]])
    if walk.is_traced:
        walk.trace.push_back(Step(place, walk.scored, walk.met))
    walk.opened += 1
    if walk.allowed == NULL:
        return meet(walk, links + 1, links[0])
    return meet_allowed(walk, links + 1, links[0])


cdef inline size_t copy_allowed(
    Walk walk, const uint32_t *nodes, size_t count, uint32_t *found
) noexcept nogil:
    cdef const uint64_t *bits = (<Allowed>walk.allowed).bits.data()
    cdef size_t i, kept = 0
    cdef uint32_t node
    for i in range(count):
        node = nodes[i]
        found[kept] = node
        kept += bits[node >> 6] >> (node & 63) & 1
    return kept


cdef inline int score(Walk walk, size_t end) except -1 nogil:
    cdef size_t i
    cdef size_t kept = 0
    cdef size_t first = walk.scored
    cdef size_t count = end - first
    cdef size_t listed = walk.met - first
    cdef uint32_t *passed = walk._places.data()
    cdef const uint32_t *nodes = walk.nodes.data() + first
    cdef float *scores = walk.scores.data() + first
    if walk.is_euclidean:
        walk.graph.distances(&walk.coder.query, nodes, count, listed, scores)
    else:
        kernels.score_codes(walk.graph.code(0), nodes, count, listed, &walk.coder.query, scores)
    walk.scored = end
    # Few pass, and at random. Listing them first spares the mispredicted branches.
    for i in range(count):
        passed[kept] = i
        kept += scores[i] < walk._threshold
    for i in range(kept):
        if scores[passed[i]] < walk.tau:
            walk.graph.prefetch_links(nodes[passed[i]])
            prefetch(walk.graph.slot_of() + nodes[passed[i]])
            take_among_best(walk, scores[passed[i]])
    if walk.scored > BATCH * FEWEST_OPENED:  # until then all are kept, to have some to open
        walk._threshold = max(walk.tau, reach_of(walk))
    for i in range(kept):
        if scores[passed[i]] <= walk._threshold:
            push(walk._open, key_of(scores[passed[i]], first + passed[i]))
    return 0


cdef inline void take_among_best(Walk walk, float score) noexcept nogil:
    replace_largest(walk._best.data(), walk._k, score)
    walk.tau = walk._best[0]
    walk._least = min(walk._least, score)


cdef int sift(
    Walk walk, const uint32_t *nodes, size_t count, size_t listed, float sigmas
) except -1 nogil:
    cdef float scores[SCANNED + CODES_AHEAD + 16]
    cdef float threshold = walk.tau + sigmas * walk.coder.error_at(walk.tau)
    cdef size_t i
    kernels.score_codes(walk.graph.code(0), nodes, count, listed, &walk.coder.query, scores)
    make_room(walk, count)
    for i in range(count):
        if scores[i] <= threshold:
            walk.nodes[walk.met] = nodes[i]
            walk.scores[walk.met] = scores[i]
            walk.met += 1
            if scores[i] < walk.tau:
                take_among_best(walk, scores[i])
    walk.scored = walk.met
    return 0


cdef inline int push(vector[uint64_t] &heap, uint64_t key) except -1 nogil:
    """The key passes every ancestor, so there is no branch on the keys."""
    cdef size_t at = heap.size()
    cdef uint64_t parent
    heap.push_back(key)
    while at:
        parent = heap[(at - 1) // 2]
        heap[at] = max(parent, key)
        key = min(parent, key)
        at = (at - 1) // 2
    heap[at] = key
    return 0


cdef inline uint64_t pop(vector[uint64_t] &heap) noexcept nogil:
    """The hole sinks to the bottom without a branch on the keys, and the last key rises from it."""
    cdef uint64_t *keys = heap.data()
    cdef size_t at = 0
    cdef size_t child = 1
    cdef size_t size = heap.size() - 1
    cdef uint64_t first = keys[0]
    cdef uint64_t last = keys[size]
    while child < size:
        child += keys[child + 1] < keys[child]
        keys[at] = keys[child]
        at = child
        child = 2 * child + 1
    while at and last < keys[(at - 1) // 2]:
        keys[at] = keys[(at - 1) // 2]
        at = (at - 1) // 2
    keys[at] = last
    heap.pop_back()
    return first
