"""Keeps the links current. Its first three methods follow an update's steps, as the ladder's do.

They only give nodes to the points that arrive, and hide those of the points that leave. Searches
then see the whole update. The linking is most of the work, and `link_some` does it a slice at a
time: by searching, or by following the changes that a folder's writer has logged.
"""


@cython.final
cdef class Editor:
    cdef:
        readonly Graph graph
        Linker linker
        object nodes  # for the staged points
        object changes  # that are still to be followed; None if the links are to be searched for

    def __init__(self, Graph graph):
        self.graph = graph
        self.linker = Linker(graph)

    def make_room(self, logged):
        """Reserve the update's memory.

        `logged` is the nodes and the changes, if the update comes from a log that has them.
        """
        cdef Graph graph = self.graph
        if logged is not None and graph.is_logged and are_free(graph, logged[0]):
            self.nodes, self.changes = logged
        else:
            self.nodes = graph.next_nodes(graph.store.staged)
            self.changes = None
            if logged is not None:
                graph.is_logged = False
        for buffer in buffers(graph):  # which may still be borrowed from a mapped file
            (<Buffer>buffer).own()
        cdef size_t end = int(self.nodes.max()) + 1 if len(self.nodes) else 0
        graph._links.reserve(end * (graph.degree + 1) * 4)
        reserve_all_but_links(graph, end, graph.store.count + graph.store.staged)

    def apply_staged(self):
        cdef Store store = self.graph.store
        cdef const uint32_t *nodes = <uint32_t *>address(self.nodes)
        cdef bint is_searched = self.changes is None
        cdef size_t i
        cdef double clock = 0
        with nogil:
            for i in range(store.leaving.size()):
                leave(self.graph, self.graph.node_of()[store.leaving[i]], is_searched)
            if not store.leaving.empty():
                prune_unlinked(self.graph)
            for i in range(store.staged):
                arrive(self.graph, self.linker, nodes[i], store.count + i)
                check_signals(&clock)
            prune_spare(self.graph, store.staged)

    def apply_moves(self):
        cdef Store store = self.graph.store
        cdef size_t i
        cdef uint32_t node, target
        for i in range(store.targets.size()):
            target = store.targets[i]
            node = self.graph.node_of()[store.sources[i]]
            self.graph.node_of()[target] = node
            self.graph.slot_of()[node] = target

    def recode(self, write_codes):
        """Have `write_codes(graph)` give it new codes. The tombstones need their old ones first."""
        unlink_tombstones(self.graph, self.linker, INFINITY)
        write_codes(self.graph)
        self.linker = Linker(self.graph)

    def link_some(self, Ladder ladder, double budget):
        """Link for about so many counted nanoseconds. Returns whether there is more to do.

        Searches may run between two calls, or after one that fails.
        """
        if self.changes is None:
            budget = unlink_tombstones(self.graph, self.linker, budget)
            link_new_nodes(self.graph, self.linker, ladder, budget)
            return not (self.graph.tombstones.empty() and self.graph.unlinked.empty())
        self.changes = self.changes[follow(self.graph, self.changes, budget):]
        if not len(self.changes):
            prune_unlinked(self.graph)
        return len(self.changes) > 0


cdef bint are_free(Graph graph, nodes) except -1:
    """Tell whether logged nodes can be given to the staged points, as they can if the log is
    sound."""
    cdef Store store = graph.store
    if len(np.unique(nodes)) != store.staged or not graph.tombstones.empty():
        return False
    if nodes.max(initial=0) > graph.end + store.file.capacity:
        return False
    slots = graph.arrays()["slots"].view(np.uint32)[nodes[nodes < graph.end]]
    return np.isin(slots[slots != NONE], store.leaving).all()


cdef int leave(Graph graph, uint32_t node, bint is_searched) except -1 nogil:
    graph.slot_of()[node] = NONE
    if is_searched:
        graph.tombstones.push_back(pair[uint32_t, uint32_t](node, word_of(graph.code(node))))
        set_first_word(graph, node, bits_of(INFINITY))
    else:
        vacate(graph, node)
        graph.spare.push_back(node)
    return 0


cdef int arrive(Graph graph, Linker linker, uint32_t node, uint32_t slot) except -1 nogil:
    while graph.end <= node:  # a log skips the nodes of points that came and went
        graph.slot_of()[graph.end] = NONE
        memset(graph.links(graph.end), 0, 4 * (graph.degree + 1))  # unused places are saved too
        vacate(graph, graph.end)
        graph.spare.push_back(graph.end)
        graph.end += 1
    graph.slot_of()[node] = slot
    graph.node_of()[slot] = node
    graph.links(node)[0] = 0
    linker.projector.load(&slot, 1, graph.book.head)
    code_point(graph, node, linker.walk.coder, linker.projector, 0)
    graph.unlinked.push_back(node)
    return 0


cdef int prune_spare(Graph graph, size_t taken) except -1 nogil:
    """Remove reused nodes from the free list. They are usually the last."""
    cdef size_t i, kept = graph.spare.size()
    while taken:
        kept -= 1
        taken -= graph.slot_of()[graph.spare[kept]] != NONE
    for i in range(kept, graph.spare.size()):
        graph.spare[kept] = graph.spare[i]
        kept += graph.slot_of()[graph.spare[i]] == NONE
    graph.spare.resize(kept)
    return 0


cdef int prune_unlinked(Graph graph) except -1 nogil:
    """Remove from `unlinked` the nodes that have left, or got links."""
    cdef size_t i, kept = 0
    cdef uint32_t node
    for i in range(graph.unlinked.size()):
        node = graph.unlinked[i]
        graph.unlinked[kept] = node
        kept += graph.slot_of()[node] != NONE and not graph.links(node)[0]
    graph.unlinked.resize(kept)
    return 0


cdef double unlink_tombstones(Graph graph, Linker linker, double budget) except? -1:
    """Unlink removed nodes, and return what is left of the budget.

    The tombstones' codes are back meanwhile, so that links pass on through a whole region that has
    left.
    """
    cdef double clock = 0
    cdef double cost = graph.linking_cost(0, 1)
    cdef size_t i, done = 0
    for i in range(graph.tombstones.size()):
        set_first_word(graph, graph.tombstones[i].first, graph.tombstones[i].second)
    try:
        with nogil:
            while done < graph.tombstones.size() and budget >= 0:
                linker.unlink(graph.tombstones[done].first)
                graph.spare.push_back(graph.tombstones[done].first)
                done += 1
                budget -= cost
                check_signals(&clock)
    finally:
        graph.tombstones.erase(graph.tombstones.begin(), graph.tombstones.begin() + done)
        for i in range(graph.tombstones.size()):
            set_first_word(graph, graph.tombstones[i].first, bits_of(INFINITY))
    return budget


cdef int link_new_nodes(Graph graph, Linker linker, Ladder ladder, double budget) except -1:
    cdef double clock = 0
    cdef double cost = graph.linking_cost(1, 0)
    cdef size_t done = 0
    try:
        with nogil:
            while done < graph.unlinked.size() and budget >= 0:
                linker.link(ladder, graph.unlinked[done])
                done += 1
                budget -= cost
                check_signals(&clock)
    finally:
        graph.unlinked.erase(graph.unlinked.begin(), graph.unlinked.begin() + done)
    return 0


cdef size_t follow(Graph graph, changes, double budget) except? 0:
    """Apply logged changes, and return how many words that took.

    Whatever they are, the links stay in range.
    """
    cdef const uint32_t *words = <uint32_t *>address(changes)
    cdef size_t place
    cdef size_t at = 0
    cdef size_t size = len(changes)
    cdef uint32_t node
    cdef uint64_t mask
    with nogil:
        while at + 3 <= size and budget >= 0:
            node = words[at]
            mask = words[at + 1] | <uint64_t>words[at + 2] << 32
            at += 3
            while mask and at < size:
                place = lowest_bit(mask)
                if node < graph.end and place <= graph.degree:
                    graph.links(node)[place] = words[at]
                mask &= mask - 1
                at += 1
            if node < graph.end:
                bring_in_range(graph, node)
            budget -= costs.copy_cost(4096)  # a reader may have to copy the page
    return at if at + 3 <= size else size


cdef inline void bring_in_range(Graph graph, uint32_t node) noexcept nogil:
    """Clamp a node's links. A link to a point that came and went may lie past the last node."""
    cdef uint32_t *links = graph.links(node)
    cdef size_t i
    links[0] = min(links[0], <uint32_t>graph.degree)
    for i in range(1, links[0] + 1):
        links[i] = links[i] if links[i] < graph.end else node
