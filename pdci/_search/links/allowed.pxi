"""The nodes of the points that a filter allows, and those from which a walk among them starts.

A walk reaches an allowed node only from others nearby. An isolated node has too few of those, like
a sandal that looks like a sneaker when the filter is for sandals. So every walk scores them all.
"""


cdef enum:
    SPACED = 256  # entries from all over the filter, which may allow nothing near the query
    LINKS_AHEAD = 8  # nodes whose links are prefetched
    # Without isolated nodes, recall on Fashion's classes stopped at 0.96 however far a walk went.
    ENOUGH_LINKS = 2  # allowed ones; a node with fewer is judged by its links' links
    LISTS = 4  # of those
    MOST_CHANGES = 128  # so that the entries grow by half at most before they are chosen again

cdef double SPARSE = 0.05  # of an isolated node's links' links, at most, are allowed


@cython.final
cdef class Allowed:
    def __init__(self, Graph graph, Subset subset):
        """Set the allowed nodes' bits, by a visit to each allowed point or to each of the others.

        The subset's size must be its true one.
        """
        cdef size_t i, word, count = graph.store.count
        cdef uint64_t slots, flipped = -<uint64_t>(subset.size > count // 2)
        self._book = graph.book
        self.size = subset.size
        self.bits.assign(graph.end // 64 + 1, flipped)
        self.bits[graph.end // 64] &= (1ULL << graph.end % 64) - 1
        if flipped:
            for i in range(graph.spare.size()):
                flip(self, graph.spare[i])
            for i in range(graph.tombstones.size()):
                flip(self, graph.tombstones[i].first)
        for word in range(count // 64 + 1):
            slots = subset.word(word) ^ flipped
            if word == count // 64:
                slots &= (1ULL << count % 64) - 1
            while slots:
                flip(self, graph.node_of()[64 * word + lowest_bit(slots)])
                slots &= slots - 1

    def choose_entries(self, Graph graph, size_t among):
        """Choose the entries, spaced as for a filter of `among` points."""
        cdef vector[uint32_t] nodes
        cdef size_t i, word
        cdef size_t passed = 0
        cdef size_t spacing = among // SPACED + 1
        for word in range(self.bits.size()):
            passed += bit_count(self.bits[word])
            if passed >= spacing and self.bits[word]:
                self.entries.push_back(64 * word + lowest_bit(self.bits[word]))
                passed -= spacing
        list_maybe_isolated(self, graph, nodes)
        for i in range(nodes.size()):
            prefetch(graph.links(nodes[min(i + LINKS_AHEAD, nodes.size() - 1)]))
            if is_isolated(self, graph, nodes[i]):
                self.entries.push_back(nodes[i])


cdef Allowed allowed_in(Graph graph, Subset subset, bint with_entries):
    """Give a subset's nodes, which it then keeps. New links number their nodes afresh, and have a
    new codebook.

    It holds the GIL throughout, because threads may share the subset.
    """
    cdef Allowed allowed = subset.nodes
    if allowed is None or allowed._book is not graph.book:
        allowed = Allowed(graph, subset)
        subset.nodes = allowed
        take_over_entries(allowed, subset.earlier_nodes)
        subset.earlier_nodes = None
    if with_entries and allowed.entries.empty():
        allowed.choose_entries(graph, allowed.size)
    return allowed


cdef int take_over_entries(Allowed allowed, Allowed earlier) except -1:
    """Keep a nearly equal filter's entries, and add each new node, as it may be isolated."""
    cdef size_t word
    cdef uint64_t before, added
    cdef uint32_t node
    if earlier is None or earlier._book is not allowed._book or earlier.entries.empty():
        return 0
    allowed._changes = earlier._changes
    for word in range(allowed.bits.size()):
        before = earlier.bits[word] if word < earlier.bits.size() else 0
        allowed._changes += bit_count(allowed.bits[word] ^ before)
        if allowed._changes > MOST_CHANGES:
            allowed._changes = 0
            allowed.entries.clear()
            return 0
        added = allowed.bits[word] & ~before
        while added:
            allowed.entries.push_back(64 * word + lowest_bit(added))
            added &= added - 1
    for node in earlier.entries:
        if allowed.holds(node):
            allowed.entries.push_back(node)
    return 0


cdef inline void flip(Allowed allowed, uint32_t node) noexcept:
    allowed.bits[node >> 6] ^= 1ULL << (node & 63)


cdef int list_maybe_isolated(Allowed allowed, Graph graph, vector[uint32_t] &nodes) except -1:
    """List the allowed nodes that might be isolated. If few are barred, only their links can."""
    cdef bint are_few_barred = (graph.end - allowed.size) * graph.degree < allowed.size
    cdef const uint32_t *links
    cdef size_t i, word, node
    cdef uint64_t bits
    for word in range(allowed.bits.size()):
        bits = ~allowed.bits[word] if are_few_barred else allowed.bits[word]
        while bits:
            node = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            if not are_few_barred:
                nodes.push_back(node)
            elif node < graph.end:
                links = graph.links(node)
                for i in range(links[0]):
                    if allowed.holds(links[1 + i]):
                        nodes.push_back(links[1 + i])
    return 0


cdef inline bint is_isolated(Allowed allowed, Graph graph, uint32_t node) noexcept:
    cdef const uint32_t *links = graph.links(node)
    cdef size_t i
    cdef size_t found = 0
    cdef size_t seen = links[0]
    cdef size_t lists = min(<size_t>links[0], <size_t>LISTS)
    for i in range(links[0]):
        found += allowed.holds(links[1 + i])
        if found == ENOUGH_LINKS:
            return False
    for i in range(lists):
        graph.prefetch_links(links[1 + i])
    for i in range(lists):
        seen += graph.links(links[1 + i])[0]
        found += count_allowed(allowed, graph.links(links[1 + i]), node)
    return found <= SPARSE * seen


cdef inline size_t count_allowed(Allowed allowed, const uint32_t *links, uint32_t but) noexcept:
    cdef size_t i, count = 0
    for i in range(links[0]):
        count += allowed.holds(links[1 + i]) & (links[1 + i] != but)
    return count
