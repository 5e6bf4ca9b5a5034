"""Which of a node's candidates become its links: none that a nearer link *covers*, by being much
closer to it than the node is. So links point different ways."""


cdef enum:
    MOST_CANDIDATES = 128

# A ratio of squared distances. From 1.1 to 1.4, query times on the benchmark's sets were within a
# tenth; lower ones build faster, and higher ones keep more links.
cdef float COVER = 1.2


@cython.final
cdef class Pruner:
    cdef:
        Graph graph
        CodeQuery _query

    def __init__(self, Graph graph):
        self.graph = graph
        start_code_query(graph.book, &self._query)

    cdef void measure(
        self, uint32_t node, const uint32_t *others, size_t count, float *distances
    ) noexcept nogil:
        query_of_code(
            self.graph.book, self.graph.code(node), self.graph.norm_term(node), &self._query
        )
        self.graph.distances(&self._query, others, count, count, distances)
        cdef float weight = self.graph.weight(node)
        cdef size_t i
        for i in range(count):
            distances[i] *= weight

    cdef void choose(
        self, uint32_t node, const uint64_t *candidates, size_t count, uint32_t *links
    ) noexcept nogil:
        """Write a node's links, from sorted keys, which they may overwrite."""
        cdef uint32_t others[MOST_CANDIDATES]
        cdef float from_node[MOST_CANDIDATES + 16]
        cdef float from_link[MOST_CANDIDATES + 16]
        cdef size_t i, kept
        for i in range(count):
            others[i] = <uint32_t>candidates[i]
        self.measure(node, others, count, from_node)  # a key may be another kind of estimate
        links[0] = 0
        while count and links[0] < self.graph.degree:
            links[0] += 1
            links[links[0]] = others[0]
            self.measure(others[0], others + 1, count - 1, from_link)
            kept = 0
            for i in range(1, count):
                others[kept] = others[i]
                from_node[kept] = from_node[i]
                kept += not covers(from_link[i - 1], from_node[kept])
            count = kept

    cdef bint offer(self, uint32_t node, uint32_t newcomer) noexcept nogil:
        """Link to a newcomer, unless it is covered or too far, and drop the links it covers."""
        cdef float from_node[MOST_LINKS + 17]
        cdef float from_newcomer[MOST_LINKS + 16]
        cdef uint32_t others[MOST_LINKS + 1]
        cdef uint32_t *links = self.graph.links(node)
        cdef size_t i
        cdef size_t kept = 0
        cdef size_t farthest = 0
        cdef size_t count = links[0]
        for i in range(count):
            others[i] = links[1 + i]
            if others[i] == newcomer:
                return True
            self.graph.prefetch_code(others[i])
        others[count] = newcomer
        self.measure(node, others, count + 1, from_node)
        self.measure(newcomer, others, count, from_newcomer)
        cdef float distance = from_node[count]
        for i in range(count):
            if from_node[i] <= distance and covers(from_newcomer[i], distance):
                return False
        for i in range(count):
            if from_node[i] < INFINITY and others[i] != node and not (
                distance < from_node[i] and covers(from_newcomer[i], from_node[i])
            ):
                links[1 + kept] = others[i]
                from_node[kept] = from_node[i]
                if from_node[kept] > from_node[farthest]:
                    farthest = kept
                kept += 1
        if kept < self.graph.degree:
            links[0] = kept + 1
            links[1 + kept] = newcomer
        elif distance < from_node[farthest]:
            links[1 + farthest] = newcomer
        else:
            return False
        return True


cdef inline bint covers(float from_link, float from_node) noexcept nogil:
    """Estimates between copies are at or below zero. Copies do not cover each other."""
    return (COVER * from_link < from_node) & (from_node > 0)
