cdef enum:
    MOST_LINKS = 63


@cython.final
cdef class Graph:
    cdef:
        readonly Store store
        readonly Codebook book
        readonly size_t degree, end
        Buffer _codes, _norm_terms, _links, _slot_of, _node_of
        vector[uint32_t] spare
        vector[uint32_t] unlinked  # nodes with a code and no links yet; every search meets them
        # Nodes whose points have left, but not yet their links; each with its code's first word.
        vector[pair[uint32_t, uint32_t]] tombstones
        public bint is_logged  # whether a folder's checkpoint and log give these very links
        vector[uint32_t] _changes  # that are not in the log yet

    cdef inline uint8_t *code(self, size_t node) noexcept nogil:
        return <uint8_t *>self._codes.data + node * self.book.code_bytes

    cdef inline uint32_t *links(self, size_t node) noexcept nogil:
        """Give a node's count of links, and then the links."""
        return <uint32_t *>self._links.data + node * (self.degree + 1)

    cdef inline uint32_t *slot_of(self) noexcept nogil:
        return <uint32_t *>self._slot_of.data

    cdef inline uint32_t *node_of(self) noexcept nogil:
        return <uint32_t *>self._node_of.data

    cdef inline float norm_term(self, size_t node) noexcept nogil:
        return (<float *>self._norm_terms.data)[node] if self.store.metric == INNER_PRODUCT else 0

    cdef inline float weight(self, size_t node) noexcept nogil:
        """Give what a node's squared distances are multiplied by. graph.pxi says why."""
        cdef float NEAREST = 0.01  # of a typical squared length; it keeps the centre's finite
        cdef float typical = self.book.basis.typical * self.book.basis.typical
        if self.store.metric != INNER_PRODUCT:
            return 1
        return typical / max(self.norm_term(node) + typical, NEAREST * typical)

    cdef inline void prefetch_code(self, size_t node) noexcept nogil:
        cdef size_t line
        for line in range(self.book.code_bytes // 64):
            prefetch(self.code(node) + 64 * line)

    cdef inline void prefetch_links(self, size_t node) noexcept nogil:
        cdef size_t line
        for line in range((self.degree + 1) // 16):
            prefetch(self.links(node) + 16 * line)

    cdef inline void distances(
        self, const CodeQuery *query, const uint32_t *nodes, size_t count, size_t listed,
        float *scores,
    ) noexcept nogil:
        """Estimate the distances that links go by, but for the weight of the query's own node."""
        cdef size_t i
        kernels.score_codes(self.code(0), nodes, count, listed, query, scores)
        if self.store.metric == INNER_PRODUCT:
            for i in range(count):
                scores[i] = (scores[i] + self.norm_term(nodes[i])) * self.weight(nodes[i])
