"""Keeps the links current. Its first three methods follow an update's steps, as the ladder's do."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset
from libcpp.vector cimport vector

from pdci._ladder.ladder cimport Ladder
from pdci._ladder.projection cimport Projector
from pdci._links.graph cimport MOST_LINKS, Graph, load_point
from pdci._links.pruning cimport MOST_CANDIDATES, Pruner
from pdci._links.walk cimport Walk
from pdci._runtime.signals cimport check_signals
from pdci._storage.store cimport NONE

cdef enum:
    ENTRIES = 32  # from the new point's leaf
    MOST_MET = 20000  # a walk among many copies has no other end
    BEAMS_A_LINK = 2  # the beam, in degrees; see `python -m benchmarks links` for what it leaves

cdef float CANDIDATE_REACH = 1.3  # times the beam's last score; the nearest 128 are taken


@cython.final
cdef class Editor:
    cdef:
        readonly Graph graph
        Walk walk
        Pruner pruner
        Projector projector
        vector[uint32_t] arrivals  # slots
        vector[uint64_t] candidates
        size_t old_count
        uint32_t latest

    def __init__(self, Graph graph, Editor earlier=None):
        """An earlier editor hands over the points that it has not linked yet."""
        self.graph, self.walk, self.pruner = graph, Walk(graph), Pruner(graph)
        self.projector, self.walk.is_euclidean = Projector(graph.book.basis, graph.store), True
        self.latest = NONE
        if earlier is not None:
            self.arrivals.swap(earlier.arrivals)

    def make_room(self):
        self.graph.own()
        self.graph.reserve(0, self.graph.store.count + self.graph.store.staged)

    def apply_staged(self):
        """Unlink the points that are leaving. New ones wait for `link_arrivals`."""
        cdef size_t i
        cdef double clock = 0
        self.old_count = self.graph.store.count
        with nogil:
            for i in range(self.graph.store.staged):
                self.graph.node_of()[self.old_count + i] = NONE
            for i in range(self.graph.store.leaving.size()):
                unlink(self, self.graph.node_of()[self.graph.store.leaving[i]])
                check_signals(&clock)

    def apply_moves(self):
        cdef size_t i
        cdef uint32_t node, target
        for i in range(self.old_count, self.graph.store.count):
            self.arrivals.push_back(i)
        for i in range(self.graph.store.targets.size()):
            target = self.graph.store.targets[i]
            node = self.graph.node_of()[target] = self.graph.node_of()[self.graph.store.sources[i]]
            if node == NONE:
                self.arrivals.push_back(target)
            else:
                self.graph.slot_of()[node] = target

    def link_arrivals(self, Ladder ladder):
        cdef vector[uint32_t] arrivals
        cdef size_t i
        cdef double clock = 0
        arrivals.swap(self.arrivals)
        self.graph.reserve(self.graph.store.count, 0)  # spare nodes are used first
        with nogil:
            for i in range(arrivals.size()):
                link(self, ladder, arrivals[i])
                check_signals(&clock)


cdef int link(Editor editor, Ladder ladder, uint32_t slot) except -1 nogil:
    cdef size_t i
    cdef bint is_reachable = False
    editor.projector.load(&slot, 1, editor.graph.book.head)
    cdef double squared = load_point(editor.walk.coder, editor.projector, 0)
    editor.walk.coder.make_query()
    editor.walk.start(BEAMS_A_LINK * editor.graph.degree, 1, INFINITY)
    enter(editor, ladder, slot)
    editor.walk.run(MOST_MET, None)
    editor.walk.list_within(CANDIDATE_REACH * fabs(editor.walk.tau) + 1e-30, editor.candidates)

    cdef uint32_t node = take_node(editor.graph, slot)
    editor.graph.code_loaded(editor.walk.coder, node, squared)
    editor.pruner.choose(
        node, editor.candidates.data(), min(editor.candidates.size(), <size_t>MOST_CANDIDATES)
    )
    cdef uint32_t *links = editor.graph.links(node)
    for i in range(links[0]):
        editor.graph.prefetch_links(links[1 + i])
    for i in range(links[0]):
        is_reachable |= editor.pruner.offer(links[1 + i], node)
    if links[0] and not is_reachable:
        force_link(editor.graph, links[1], node)
    editor.latest = node
    return 0


cdef int enter(Editor editor, Ladder ladder, uint32_t slot) except -1 nogil:
    """From the point's own leaf and the latest arrival; failing those, from anywhere."""
    cdef uint32_t node, leaf = ladder.leaf_of()[ladder.handle_of()[slot]]
    cdef const uint32_t *handles = ladder.leaves.handles(leaf)
    cdef size_t i, count = ladder.leaves.at(leaf).count
    for i in range(ENTRIES):
        node = editor.graph.node_of()[ladder.slot_of()[handles[i * count // ENTRIES]]]
        if node != NONE:
            editor.walk.meet(&node, 1)
    if editor.walk.met < ENTRIES // 2:
        for i in range(ENTRIES):
            node = i * editor.graph.end // ENTRIES
            editor.walk.meet(&node, 1)
    return editor.walk.meet(&editor.latest, editor.latest != NONE)


cdef uint32_t take_node(Graph graph, uint32_t slot) noexcept nogil:
    cdef uint32_t node = graph.end
    if graph.spare.empty():
        graph.end += 1
    else:
        node = graph.spare.back()
        graph.spare.pop_back()
    graph.slot_of()[node], graph.node_of()[slot] = slot, node
    memset(graph.links(node), 0, 4 * (graph.degree + 1))  # unused places are saved too
    return node


cdef void force_link(Graph graph, uint32_t node, uint32_t other) noexcept nogil:
    cdef uint32_t *links = graph.links(node)
    links[0] = min(links[0] + 1, <uint32_t>graph.degree)
    links[links[0]] = other


cdef int unlink(Editor editor, uint32_t node) except -1 nogil:
    """Join each of its links with the nearest other one that it does not link to yet."""
    cdef uint32_t others[MOST_LINKS]
    cdef float distances[MOST_LINKS + 16]
    cdef uint32_t *links = editor.graph.links(node)
    cdef size_t i, j, count = 0
    cdef uint32_t partner
    cdef float least
    editor.graph.spare.push_back(node)
    editor.graph.slot_of()[node] = NONE
    editor.graph.vacate(node)
    for i in range(links[0]):
        editor.graph.prefetch_links(links[1 + i])
        editor.graph.prefetch_code(links[1 + i])
    for i in range(links[0]):
        others[count] = links[1 + i]
        count += editor.graph.slot_of()[others[count]] != NONE
    links[0] = 0
    for i in range(count):
        drop_link(editor.graph, others[i], node)
    for i in range(count):
        editor.pruner.measure(others[i], others, count, distances)
        partner, least = NONE, INFINITY
        for j in range(count):
            if distances[j] < least and j != i and not has_link(editor.graph, others[i], others[j]):
                partner, least = others[j], distances[j]
        if partner != NONE:
            editor.pruner.offer(others[i], partner)
            editor.pruner.offer(partner, others[i])
    return 0


cdef inline bint has_link(Graph graph, uint32_t node, uint32_t other) noexcept nogil:
    cdef const uint32_t *links = graph.links(node)
    cdef uint32_t matches = 0
    cdef size_t i
    for i in range(links[0]):
        matches += links[1 + i] == other
    return matches


cdef void drop_link(Graph graph, uint32_t node, uint32_t other) noexcept nogil:
    cdef uint32_t *links = graph.links(node)
    cdef size_t i, kept = 0
    for i in range(links[0]):
        links[1 + kept] = links[1 + i]
        kept += links[1 + i] != other
    links[0] = kept
