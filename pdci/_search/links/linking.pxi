"""Links one new node, or mends the links around one that has left. The graph notes each change."""


cdef enum:
    LEAF_ENTRIES = 32  # from the new point's leaf
    MAX_VISITED = 20000  # a walk among many copies has no other end
    BEAMS_A_LINK = 2  # the beam, in degrees; see `python -m benchmarks links` for what it leaves

cdef float CANDIDATE_REACH = 1.3  # times the beam's last score; the nearest 128 are taken


@cython.final
cdef class Linker:
    cdef:
        Graph graph
        Walk walk
        Pruner pruner
        Projector projector
        vector[uint64_t] _candidates
        uint32_t _latest

    def __init__(self, Graph graph):
        self.graph = graph
        self.walk = Walk(graph)
        self.pruner = Pruner(graph)
        self.projector = Projector(graph.book.basis, graph.store)
        self.walk.is_euclidean = True
        self._latest = NONE

    cdef int link(self, Ladder ladder, uint32_t node) except -1 nogil:
        cdef uint32_t *links = self.graph.links(node)
        cdef uint32_t slot = self.graph.slot_of()[node]
        cdef uint32_t none = 0
        cdef size_t i
        cdef bint is_reachable = False
        self.projector.load(&slot, 1, self.graph.book.head)
        load_vector(self.walk.coder, self.projector.x(0), self.projector.z(0))
        make_query(self.walk.coder)
        self.walk.start(BEAMS_A_LINK * self.graph.degree, 1, INFINITY, None)
        self.walk.bar(node)  # a link to the point that had it before may lead there
        enter(self, ladder, slot)
        self.walk.run(MAX_VISITED)
        cdef float reach = min(CANDIDATE_REACH * fabs(self.walk.tau), FLT_MAX)  # not a vacant one
        list_between(self.walk, -INFINITY, reach, self._candidates)
        cdef uint64_t *keys = self._candidates.data()
        cdef size_t count = min(self._candidates.size(), <size_t>MOST_CANDIDATES)
        nth_element(keys, keys + count, keys + self._candidates.size())
        sort(keys, keys + count)

        self.pruner.choose(node, keys, count, links)
        note_change(self.graph, node, &none)
        for i in range(links[0]):
            self.graph.prefetch_links(links[1 + i])
        for i in range(links[0]):
            is_reachable |= offer(self, links[1 + i], node)
        if links[0] and not is_reachable:
            force_link(self.graph, links[1], node)
        self._latest = node
        return 0

    cdef int unlink(self, uint32_t node) except -1 nogil:
        """Join each of its links with the nearest other one that it does not link to yet."""
        cdef uint32_t others[MOST_LINKS]
        cdef float distances[MOST_LINKS + 16]
        cdef uint32_t *links = self.graph.links(node)
        cdef uint32_t partner, had = links[0]
        cdef size_t i, j, count = 0
        cdef float least
        vacate(self.graph, node)
        for i in range(had):
            self.graph.prefetch_links(links[1 + i])
            self.graph.prefetch_code(links[1 + i])
        for i in range(had):
            others[count] = links[1 + i]
            count += base_of(self.graph.code(others[count])) < INFINITY
        links[0] = 0
        note_change(self.graph, node, &had)
        for i in range(count):
            drop_link(self.graph, others[i], node)
        for i in range(count):
            self.pruner.measure(others[i], others, count, distances)
            partner = NONE
            least = INFINITY
            for j in range(count):
                if distances[j] < least and j != i:
                    if not place_of(self.graph, others[i], others[j]):
                        partner = others[j]
                        least = distances[j]
            if partner != NONE:
                offer(self, others[i], partner)
                offer(self, partner, others[i])
        return 0


cdef int enter(Linker linker, Ladder ladder, uint32_t slot) except -1 nogil:
    """Start the walk from the point's own leaf and the latest arrival; failing those, from
    anywhere."""
    cdef uint32_t node, leaf = ladder.leaf_of()[ladder.handle_of()[slot]]
    cdef const uint32_t *handles = ladder.leaves.handles(leaf)
    cdef size_t i, count = ladder.leaves.at(leaf).count
    for i in range(LEAF_ENTRIES):
        node = linker.graph.node_of()[ladder.slot_of()[handles[i * count // LEAF_ENTRIES]]]
        if linker.graph.links(node)[0]:
            meet(linker.walk, &node, 1)
    if linker.walk.met < LEAF_ENTRIES // 2:
        for i in range(LEAF_ENTRIES):
            node = i * linker.graph.end // LEAF_ENTRIES
            if linker.graph.links(node)[0]:
                meet(linker.walk, &node, 1)
    if not linker.walk.met:  # so that a graph with no links at all can grow some
        count = min(linker.graph.store.count, <size_t>LEAF_ENTRIES)
        meet(linker.walk, linker.graph.node_of(), count)
    if linker._latest != NONE:
        meet(linker.walk, &linker._latest, 1)
    return 0


cdef bint offer(Linker linker, uint32_t node, uint32_t newcomer) except -1 nogil:
    cdef uint32_t before[MOST_LINKS + 1]
    memcpy(before, linker.graph.links(node), 4 * (linker.graph.degree + 1))
    if not linker.pruner.offer(node, newcomer):
        return False
    note_change(linker.graph, node, before)
    return True


cdef int force_link(Graph graph, uint32_t node, uint32_t other) except -1 nogil:
    cdef uint32_t before[MOST_LINKS + 1]
    cdef uint32_t *links = graph.links(node)
    memcpy(before, links, 4 * (graph.degree + 1))
    links[0] = min(links[0] + 1, <uint32_t>graph.degree)
    links[links[0]] = other
    return note_change(graph, node, before)


cdef int drop_link(Graph graph, uint32_t node, uint32_t other) except -1 nogil:
    cdef uint32_t before[MOST_LINKS + 1]
    cdef uint32_t *links = graph.links(node)
    cdef size_t place = place_of(graph, node, other)
    if not place:
        return 0
    memcpy(before, links, 4 * (graph.degree + 1))
    links[place] = links[links[0]]
    links[0] -= 1
    return note_change(graph, node, before)


cdef inline uint32_t place_of(Graph graph, uint32_t node, uint32_t other) noexcept nogil:
    """Give the place of `other` among the node's links, from 1 on, or else 0."""
    cdef const uint32_t *links = graph.links(node)
    cdef uint32_t i, place = 0
    for i in range(1, links[0] + 1):
        place = max(place, i if links[i] == other else <uint32_t>0)
    return place
