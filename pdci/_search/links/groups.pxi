"""Each member's few nearest in a group of nodes, from all the distances between their codes.

A member's others fall into a few dozen *classes* by their places, and only the nearest of each
class is kept. That takes no branch. Now and then it hides one of the few nearest behind another,
and the next nearest then serves as well.
"""


cdef enum:
    MEMBERS_AHEAD = 8
    SLAB = 64  # rows that are unpacked at once, and stay in the nearest cache
    ROW_CLASSES = 16  # of the members in earlier blocks; the later ones have a class for each lane

cdef float FAR_AWAY = 1e30


@cython.final
cdef class Nearest:
    """Working memory. A place in `found` is NONE if there were too few others."""

    cdef:
        Graph graph
        vector[uint64_t] found  # [member][rank]: keys of places among the others, nearest first
        Group _group
        Buffer _rows, _tile
        vector[int32_t] _by_row  # [row of the slab][class]
        vector[int32_t] _by_column  # [block][class][member of the block]

    def __init__(self, Graph graph):
        self.graph = graph
        self._rows = Buffer()
        self._tile = Buffer()
        self._group.quads = 2 * graph.book.tail_bytes // graph.book.bits
        self._group.head_pairs = graph.book.head // 2
        self._group.head_weight = graph.book.head_step * graph.book.head_step

    cdef int find(
        self, const uint32_t *members, size_t count, const uint32_t *others, size_t other_count,
        size_t wanted,
    ) except -1 nogil:
        """If the others are the members, each pair is measured once, for both of its members."""
        cdef bint is_mutual = members == others
        cdef size_t blocks = (other_count + GROUP_BLOCK - 1) // GROUP_BLOCK
        cdef size_t block, row, own, size, table, first = 0
        self.found.resize(count * wanted)
        self._by_column.assign((blocks + 1) * ROW_CLASSES * GROUP_BLOCK, INT32_MAX)
        lay_tile(self, others, other_count)
        while first < count:
            size = min(count - first, <size_t>SLAB)
            lay_rows(self, members + first, size)
            self._by_row.assign(SLAB * GROUP_BLOCK, INT32_MAX)
            for block in range(blocks):
                row = 0
                while row < size and not (is_mutual and first + row >= (block + 1) * GROUP_BLOCK):
                    # Where only the rows are to hear of a pair, a spare table takes the columns'.
                    table = block if is_mutual and first + row < block * GROUP_BLOCK else blocks
                    kernels.group_ranks(
                        &self._group, row, block, first + row, &self._by_row[row * GROUP_BLOCK],
                        &self._by_column[(table * ROW_CLASSES + row % ROW_CLASSES) * GROUP_BLOCK],
                    )
                    if is_mutual and table == blocks:  # each row has just met itself
                        for own in range(row, row + GROUP_ROWS):
                            self._by_row[own * GROUP_BLOCK + own % GROUP_BLOCK] = INT32_MAX
                    row += GROUP_ROWS
            for row in range(size):
                choose_nearest(self, first + row, other_count, wanted, is_mutual)
            first += size
        return 0


cdef void choose_nearest(
    Nearest nearest, size_t member, size_t other_count, size_t wanted, bint is_mutual
) noexcept nogil:
    cdef int32_t ranks[GROUP_CLASSES]
    cdef int32_t lowest[GROUP_CLASSES]
    cdef size_t i, lane = member % GROUP_BLOCK
    cdef size_t column = (member - lane) * ROW_CLASSES + lane
    cdef uint32_t place
    memcpy(ranks, &nearest._by_row[member % SLAB * GROUP_BLOCK], 4 * GROUP_BLOCK)
    for i in range(<size_t>ROW_CLASSES):
        ranks[GROUP_BLOCK + i] = (
            nearest._by_column[column + i * GROUP_BLOCK] if is_mutual else INT32_MAX
        )
    kernels.lowest_ranks(ranks, wanted, lowest)
    for i in range(wanted):
        place = lowest[i] & (GROUP_LIMIT - 1)
        if lowest[i] == INT32_MAX or place >= other_count:
            place = NONE
        nearest.found[member * wanted + i] = key_of(float_of(lowest[i] & -GROUP_LIMIT), place)


cdef inline void unpack(Graph graph, uint32_t node, uint32_t *words, size_t stride) noexcept nogil:
    cdef const uint8_t *code = graph.code(node)
    cdef const uint8_t *tail = code + graph.book.tail_start
    cdef size_t i, plane
    cdef size_t bits = graph.book.bits
    cdef size_t quads = graph.book.tail_bytes // 4
    cdef uint32_t mask = 0x01010101u * ((1 << bits) - 1)
    for plane in range(8 // bits):
        for i in range(quads):
            words[i * stride] = word_of(tail + 4 * i) >> plane * bits & mask
        words += quads * stride
    for i in range(graph.book.head // 2):
        words[0] = word_of(code + 4 + 4 * i)
        words += stride
    words[0] = bits_of(base_of(code) + graph.norm_term(node))
    words[stride] = bits_of(step_of(code) * sqrt(graph.book.shrink) / 2)
    words[2 * stride] = bits_of(graph.weight(node))


cdef int lay_tile(Nearest nearest, const uint32_t *nodes, size_t count) except -1 nogil:
    cdef size_t i, words = nearest._group.quads + nearest._group.head_pairs + 3
    cdef size_t block_words = GROUP_BLOCK * words
    cdef size_t blocks = (count + GROUP_BLOCK - 1) // GROUP_BLOCK
    nearest._tile.reserve(blocks * block_words * 4)
    cdef uint32_t *tile = <uint32_t *>nearest._tile.data
    cdef uint32_t *last_block = tile + (blocks - 1) * block_words
    memset(last_block, 0, block_words * 4)
    for i in range(<size_t>GROUP_BLOCK):  # a lane that no point takes is far from all
        last_block[block_words - 3 * GROUP_BLOCK + i] = bits_of(FAR_AWAY)
        last_block[block_words - GROUP_BLOCK + i] = bits_of(1)
    for i in range(count):
        nearest.graph.prefetch_code(nodes[min(i + MEMBERS_AHEAD, count - 1)])
        unpack(
            nearest.graph, nodes[i], tile + i // GROUP_BLOCK * block_words + i % GROUP_BLOCK,
            GROUP_BLOCK,
        )
    nearest._group.tile = tile
    return 0


cdef int lay_rows(Nearest nearest, const uint32_t *nodes, size_t count) except -1 nogil:
    cdef size_t i, at
    cdef size_t quads = nearest._group.quads
    cdef size_t width = quads + nearest._group.head_pairs + 4
    cdef uint32_t *row
    cdef int32_t total, largest = (1 << nearest.graph.book.bits) - 1
    nearest._rows.reserve(SLAB * width * 4)
    nearest._group.rows = <uint32_t *>nearest._rows.data
    for i in range(count):
        nearest.graph.prefetch_code(nodes[i])
    for i in range((count + GROUP_ROWS - 1) // GROUP_ROWS * GROUP_ROWS):
        row = <uint32_t *>nearest._rows.data + i * width
        total = 0
        unpack(nearest.graph, nodes[min(i, count - 1)], row, 1)
        for at in range(quads):
            total += row[at] * 0x01010101u >> 24
            row[at] = centred(row[at], largest)
        row[width - 1] = largest * (2 * total - 4 * largest * <int32_t>quads)
    return 0
