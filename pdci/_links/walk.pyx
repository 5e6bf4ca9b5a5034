"""Best first through the graph, until the next score exceeds `ratio` times tau, the k-th best.

Nodes are opened a little ahead of the scoring, so that their links' codes are always on their way
from memory. The order hardly depends on k or the ratio, so one walk can calibrate them all.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libcpp.algorithm cimport sort

from pdci._kernels.dispatch cimport CODES_AHEAD, kernels
from pdci._links.coder cimport Coder, key_of, score_of
from pdci._links.graph cimport Graph
from pdci._storage.subset cimport Subset

cdef enum:  # nodes. From 8 and 8 to 32 and 32, these were the fastest on WordNet and MNIST.
    BATCH = 16  # scored at once, at least
    HELD = 32  # listed behind them, to be prefetched


@cython.final
cdef class Walk:
    """Working memory. Make the coder's query, `start`, `meet` some nodes, and `run`."""

    def __init__(self, Graph graph):
        self.graph, self.coder = graph, Coder(graph.book)

    cdef int start(self, size_t k, float ratio, float usual_tau) except -1 nogil:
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
        self._k, self._ratio, self._usual_tau = k, ratio, usual_tau
        self.tau = self._least = self._stop = self._bar = INFINITY
        return 0

    cdef int bar(self, uint32_t node) except -1 nogil:
        """Keep the walk away from a node."""
        self._barred.push_back(node)
        self._is_met[node >> 6] |= <uint64_t>1 << (node & 63)
        return 0

    cdef int meet(self, const uint32_t *nodes, size_t count) except -1 nogil:
        cdef size_t i, met = self.met
        if met + count + 32 > self.scores.size():
            self.nodes.resize(2 * (met + count + 32))
            self.scores.resize(self.nodes.size())
        cdef uint32_t *listed = self.nodes.data()
        cdef uint64_t *is_met = self._is_met.data()
        cdef uint64_t word
        cdef uint32_t node
        for i in range(count):
            node = nodes[i]
            word = is_met[node >> 6]
            listed[met] = node
            met += 1 - (word >> (node & 63) & 1)
            is_met[node >> 6] = word | <uint64_t>1 << (node & 63)
        for i in range(self.met, min(met, self.scored + CODES_AHEAD)):
            self.graph.prefetch_code(listed[i])
        self.met = met
        return 0

    cdef bint run(self, size_t most_met, Subset allow) except -1 nogil:
        """False if it stopped at `most_met` nodes. It can then be run on."""
        if not self.scored:
            score(self, self.met, allow)
        while self.met < most_met:
            while self.met - self.scored < BATCH + HELD and is_worth_opening(self):
                open_best(self)
            if self.met == self.scored:
                return True
            if self.met - self.scored < BATCH + HELD:
                score(self, self.met, allow)
            else:
                score(self, self.scored + (self.met - self.scored - HELD) // 8 * 8, allow)
        return False

    cdef int score_all(self) except -1 nogil:
        return score(self, self.met, None)

    cdef int list_within(self, float cut, vector[uint64_t] &keys) except -1 nogil:
        """The nodes that scored below `cut`, best first."""
        cdef const float *scores = self.scores.data()
        cdef size_t i
        keys.clear()
        for i in range(self.scored):
            if scores[i] < cut:
                keys.push_back(key_of(scores[i], self.nodes[i]))
        sort(keys.begin(), keys.end())
        return 0


cdef inline bint is_worth_opening(Walk walk) noexcept nogil:
    if walk._open.empty():
        return False
    return walk.opened < fewest_opened() or score_of(walk._open[0]) <= walk._stop


cdef inline int open_best(Walk walk) except -1 nogil:
    cdef uint32_t place = <uint32_t>pop(walk._open)
    cdef const uint32_t *links = walk.graph.links(walk.nodes[place])
    if not walk._open.empty():
        walk.graph.prefetch_links(walk.nodes[<uint32_t>walk._open[0]])
    if walk.is_traced:
        walk.trace.push_back(Step(place, walk.scored, walk.met))
    walk.opened += 1
    return walk.meet(links + 1, links[0])


cdef inline int score(Walk walk, size_t end, Subset allow) except -1 nogil:
    cdef size_t i, first = walk.scored, count = end - first, listed = walk.met - first
    cdef const uint32_t *nodes = walk.nodes.data() + first
    cdef float *scores = walk.scores.data() + first
    if walk.is_euclidean:
        walk.graph.distances(&walk.coder.query, nodes, count, listed, scores)
    else:
        kernels.score_codes(walk.graph.code(0), nodes, count, listed, &walk.coder.query, scores)
    walk.scored = end
    for i in range(count):
        if scores[i] < walk._bar:
            accept(walk, first + i, allow)
    return 0


cdef inline int accept(Walk walk, size_t place, Subset allow) except -1 nogil:
    cdef float unit, score = walk.scores[place]
    cdef uint32_t node = walk.nodes[place]
    push(walk._open, key_of(score, place))
    if score < walk.tau:
        walk.graph.prefetch_links(node)
        if allow is None or allow.holds(walk.graph.slot_of()[node]):
            replace_largest(walk._best.data(), walk._k, score)
            walk.tau, walk._least = walk._best[0], min(walk._least, score)
            if walk.tau < INFINITY:
                unit = stop_unit(walk.tau, walk._least, walk._ratio < 1)
                walk._stop = walk.tau + (walk._ratio - 1) * unit + detour(walk.tau, walk._usual_tau)
                walk._bar = max(walk.tau, walk._stop)
    return 0


cdef inline int push(vector[uint64_t] &heap, uint64_t key) except -1 nogil:
    cdef size_t at = heap.size()
    heap.push_back(key)
    while at and key < heap[(at - 1) // 2]:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = key
    return 0


cdef inline uint64_t pop(vector[uint64_t] &heap) noexcept nogil:
    """The hole sinks to the bottom without a branch on the keys, and the last key rises from it."""
    cdef uint64_t *keys = heap.data()
    cdef size_t at = 0, child = 1, size = heap.size() - 1
    cdef uint64_t first = keys[0], last = keys[size]
    while child < size:
        child += keys[child + 1] < keys[child]
        keys[at] = keys[child]
        at, child = child, 2 * child + 1
    while at and last < keys[(at - 1) // 2]:
        keys[at] = keys[(at - 1) // 2]
        at = (at - 1) // 2
    keys[at] = last
    heap.pop_back()
    return first
