"""Each point's node: its code and its links.

A node keeps its number while the store moves rows. A link to a vacated node scores infinity, and
one to a node that has been used again leads somewhere else: either costs time and nothing more.

Links follow Euclidean distance. Under inner product a code's score has a norm term taken off, as
the ladder's bounds have, and the answers lie on the rim of the points. So there links follow the
distance after each x is inverted to x / |x|^2, as Zhou and others (2019) propose, which brings the
rim together. That only divides a squared distance by both squared lengths.

An update only gives nodes and takes them away. updates.pxi sees to their links afterwards.
"""


@cython.final
cdef class Graph:
    def __init__(self, Store store, Codebook book, size_t degree):
        self.store = store
        self.degree = degree
        self._links = Buffer()
        self._slot_of = Buffer()
        self._node_of = Buffer()
        self.take_book(book)

    def take_book(self, Codebook book):
        """Drop the codes, and make room for this book's. They are still to be written."""
        self.book = book
        self._codes = Buffer()
        self._norm_terms = Buffer()
        reserve_all_but_links(self, self.end, 0)

    @property
    def nbytes(self):
        return sum([buffer.capacity for buffer in buffers(self)])

    def number(self, Ladder ladder):
        """Give every point a node, in the ladder's order: near ones lie together."""
        cdef size_t handle
        cdef uint32_t slot
        reserve_all_but_links(self, self.store.count, self.store.count)
        for handle in range(ladder.handle_end):
            slot = ladder.slot_of()[handle]
            if slot < self.store.count and ladder.handle_of()[slot] == handle:
                self.slot_of()[self.end] = slot
                self.node_of()[slot] = self.end
                self.end += 1

    def update_cost(self, size_t added, size_t dropped):
        """Estimate an update without its linking.

        Each point may write to a page that is new to the process.
        """
        cdef double coding = costs.projection_cost(2 * self.book.head, self.store.dim)
        return added * coding + costs.copy_cost((added + dropped) * 4096.0)

    def linking_cost(self, size_t added, size_t dropped):
        return costs.links_update_cost(added, dropped, self.degree, self.book.cost)

    def copy(self, Store store):
        """Copy the graph, over a store that holds the same points."""
        cdef Graph copy = Graph(store, self.book, self.degree)
        copy._codes = self._codes.copy(self.end * self.book.code_bytes)
        copy._norm_terms = self._norm_terms.copy(self.end * norm_term_bytes(self))
        copy._links = self._links.copy(self.end * (self.degree + 1) * 4)
        copy._slot_of = self._slot_of.copy(self.end * 4)
        copy._node_of = self._node_of.copy(store.count * 4)
        copy.end = self.end
        copy.spare = self.spare
        copy.unlinked = self.unlinked
        copy.tombstones = self.tombstones
        copy.is_logged = self.is_logged
        copy._changes = self._changes
        return copy

    def next_nodes(self, size_t count):
        """Give the nodes that so many new points are to get."""
        cdef size_t i, spares = self.spare.size()
        nodes = np.empty(count, np.uint32)
        for i in range(count):
            nodes[i] = self.spare[spares - 1 - i] if i < spares else self.end + i - spares
        return nodes

    def start_log(self):
        """Note that a folder now holds the links as they are."""
        cdef vector[uint32_t] none
        self.is_logged = True
        self._changes.swap(none)

    def changes(self):
        """Give the changes to the links since `start_log`.

        Each is a node, a mask of the words of its links that changed, in two halves, and those
        words.
        """
        cdef const char *start = <char *>self._changes.data()
        return np.frombuffer(start[:4 * self._changes.size()], np.uint32)

    def write_codes(self, size_t first, size_t end):
        cdef Projector projector = Projector(self.book.basis, self.store)
        cdef Coder coder = Coder(self.book)
        cdef uint32_t nodes[CHUNK]
        cdef uint32_t slots[CHUNK]
        cdef size_t i, count
        with nogil:
            while first < end:
                count = 0
                while count < CHUNK and first < end:
                    nodes[count] = first
                    slots[count] = self.slot_of()[first]
                    if slots[count] == NONE:
                        vacate(self, first)
                    else:
                        count += 1
                    first += 1
                projector.load(slots, count, self.book.head)
                for i in range(count):
                    code_point(self, nodes[i], coder, projector, i)

    def arrays(self):
        """Give views of bytes that are valid until the next update."""
        return {
            "codes": self._codes.view(self.end * self.book.code_bytes),
            "credits": self._norm_terms.view(self.end * norm_term_bytes(self)),
            "links": self._links.view(self.end * (self.degree + 1) * 4),
            "slots": self._slot_of.view(self.end * 4),
        }

    def restore(self, read):
        """Fill an empty graph from `read(name)`. ValueError if the parts do not fit together."""
        self._codes = borrow(read("codes"))
        self._norm_terms = borrow(read("credits"))
        self._links = borrow(read("links"))
        self._slot_of = borrow(read("slots"))
        self.end = self._slot_of.capacity // 4
        self._node_of.resize(self.store.count * 4)
        if not (
            self.end < NONE and self._codes.capacity == self.end * self.book.code_bytes
            and self._norm_terms.capacity == self.end * norm_term_bytes(self)
            and self._links.capacity == self.end * (self.degree + 1) * 4
            and take_in_nodes(self)
        ):
            raise ValueError("the search cache's links do not fit together")

    def check(self):
        cdef Graph copy = Graph(self.store, self.book, self.degree)
        cdef size_t slot
        parts = self.arrays()
        copy.restore(lambda name: parts[name].copy())
        tombstones = [entry.first for entry in self.tombstones]
        assert sorted(copy.spare) == sorted(list(self.spare) + tombstones)
        for slot in range(self.store.count):
            assert copy.node_of()[slot] == self.node_of()[slot]
        for first in range(0, self.end, 2**16):
            copy.write_codes(first, min(first + 2**16, self.end))
        assert np.mean(copy.arrays()["codes"] == parts["codes"]) > 0.9  # kernels round apart


cdef void vacate(Graph graph, uint32_t node) noexcept nogil:
    memset(graph.code(node), 0, graph.book.code_bytes)
    set_first_word(graph, node, bits_of(INFINITY))
    if graph.store.metric == INNER_PRODUCT:
        (<float *>graph._norm_terms.data)[node] = 0


cdef int note_change(Graph graph, uint32_t node, const uint32_t *before) except -1 nogil:
    """Record a change for the log. `before` is what the node's links were."""
    cdef const uint32_t *links = graph.links(node)
    cdef uint64_t mask = 0
    cdef size_t i
    if not graph.is_logged:
        return 0
    for i in range(links[0] + 1):
        mask |= <uint64_t>(i > before[0] or links[i] != before[i]) << i
    if not mask:
        return 0
    if graph._changes.capacity() < graph._changes.size() + MOST_LINKS + 4:  # whole or not at all
        graph._changes.reserve(2 * graph._changes.size() + MOST_LINKS + 4)
    graph._changes.push_back(node)
    graph._changes.push_back(<uint32_t>mask)
    graph._changes.push_back(mask >> 32)
    for i in range(links[0] + 1):
        if mask >> i & 1:
            graph._changes.push_back(links[i])
    return 0


cdef int reserve_all_but_links(Graph graph, size_t nodes, size_t slots) except -1 nogil:
    graph._codes.reserve(nodes * graph.book.code_bytes)
    graph._norm_terms.reserve(nodes * norm_term_bytes(graph))
    graph._slot_of.reserve(nodes * 4)
    return graph._node_of.reserve(slots * 4)


cdef void code_point(
    Graph graph, uint32_t node, Coder coder, Projector projector, size_t point
) noexcept nogil:
    """Give a node the code of one of the projected points."""
    cdef double squared = projector.squared[point]
    load_vector(coder, projector.x(point), projector.z(point))
    if graph.store.metric == INNER_PRODUCT:
        (<float *>graph._norm_terms.data)[node] = squared - graph.book.basis.typical ** 2
    write_code(coder, graph.norm_term(node), graph.code(node))


cdef inline void set_first_word(Graph graph, uint32_t node, uint32_t word) noexcept nogil:
    memcpy(graph.code(node), &word, 4)


cdef inline size_t norm_term_bytes(Graph graph) noexcept nogil:
    return sizeof(float) if graph.store.metric == INNER_PRODUCT else 0


cdef list buffers(Graph graph):
    return [graph._codes, graph._norm_terms, graph._links, graph._slot_of, graph._node_of]


cdef bint take_in_nodes(Graph graph) except -1:
    """Work out what is not saved, and tell whether the slots and the links are in range."""
    cdef const uint32_t *links
    cdef size_t i, node
    cdef uint32_t slot
    cdef uint32_t largest = 0
    memset(graph.node_of(), 0xff, graph.store.count * 4)
    for node in range(graph.end):
        slot = graph.slot_of()[node]
        links = graph.links(node)
        if slot == NONE:
            graph.spare.push_back(node)
            if bits_of(base_of(graph.code(node))) != bits_of(INFINITY):
                return False
        elif slot < graph.store.count and graph.node_of()[slot] == NONE:
            graph.node_of()[slot] = node
            if not links[0]:
                graph.unlinked.push_back(node)
        else:
            return False
        if links[0] > graph.degree:
            return False
        for i in range(links[0]):
            largest = max(largest, links[1 + i])
    return largest < graph.end and graph.end == graph.store.count + graph.spare.size()
