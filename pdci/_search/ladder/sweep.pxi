"""Finishes many exact searches together, leaf by leaf, so that each leaf is fetched once for all.

A search whose bounds prune late takes most points up several rungs. For those, a leaf's lines are
turned into a tile, and each search bounds the whole tile with the arithmetic of a matrix product.
When few of a leaf's points are left for a search, it takes them up the other rungs as usual.
"""


cdef enum:
    WORDS = 4
    MOST_SEARCHES = 64 * WORDS
    FEWEST_SHARING = 8  # searches that pay for a tile
    SPARSE = 16  # a search climbs alone with less than one point in this many
    # What the waiting searches may hold between them, and what one holds: peaks from
    # `python -m benchmarks memory`, with room for its finalists.
    MOST_BYTES = 44 << 20
    SEARCH_BYTES = 128 << 10
    BYTES_A_NEIGHBOUR = 360
    BYTES_A_COORDINATE = 24
    FEW_FINALISTS = 2048  # besides two a neighbour


@cython.final
cdef class Sweep:
    """Run a query on the idle search; if that leaves it unfinished, `take_over`."""

    def __init__(self, Search first, size_t k):
        self.ladder = first.ladder
        self._k = k
        self._owned = [first]
        self._few = Shortlist()
        self._tile = Buffer()
        self._partials = Buffer()
        self.searches.push_back(<void *>first)
        cdef size_t each = k * BYTES_A_NEIGHBOUR + self.ladder.store.dim * BYTES_A_COORDINATE
        self._room = min(MOST_BYTES // (SEARCH_BYTES + each), <size_t>MOST_SEARCHES)

    cdef bint is_worthwhile(self) noexcept nogil:
        return self._room >= FEWEST_SHARING

    cdef bint is_full(self) noexcept nogil:
        return self.waiting >= self._room

    cdef int take_over(self) except -1 nogil:
        cdef size_t i, leaf, number = self.waiting
        cdef void *search = self.searches[number]
        if number == 0:
            self._wanted.assign(self.ladder.leaves.pool.end * WORDS, 0)
        for i in range((<Search>search).frontier.pending.size()):
            leaf = (<Search>search).frontier.pending[i].number
            self._wanted[leaf * WORDS + number // 64] |= <uint64_t>1 << number % 64
        (<Search>search)._finalists_room = FEW_FINALISTS + 2 * self._k
        self.waiting += 1
        if self.waiting == self.searches.size():
            with gil:
                self._owned.append(Search(self.ladder, Ranking(self.ladder.store)))
                self.searches.push_back(<void *>self._owned[self.waiting])
        lend_lists((<Search>search).frontier, (<Search>self.searches[self.waiting]).frontier)
        return 0

    cdef int finish(self, const uint8_t *stopped, double *clock) except -1 nogil:
        """Leave each waiting search's answer in its ranking."""
        cdef size_t i, leaf
        self.finished += self.waiting
        self._tile.reserve(MAX_LEAF * TILE_WORDS * 4)
        self._partials.reserve(self.waiting * stride(self) * sizeof(float))
        self._few.make_room(MAX_LEAF)
        for leaf in range(self.ladder.leaves.pool.end):
            if stopped[0]:
                return 0
            sweep_leaf(self, leaf)
            check_signals(clock)
        for i in range(self.waiting):
            finish_search(<Search>self.searches[i])
        lend_lists(
            (<Search>self.searches[self.waiting]).frontier, (<Search>self.searches[0]).frontier
        )
        return 0


cdef inline size_t stride(Sweep sweep) noexcept nogil:
    return (sweep.ladder.leaves.capacity + 63) // 64 * 64


cdef inline float *partials(Sweep sweep, size_t number) noexcept nogil:
    return <float *>sweep._partials.data + number * stride(sweep)


cdef int sweep_leaf(Sweep sweep, size_t number) except -1 nogil:
    cdef const Leaf *leaf = sweep.ladder.leaves.at(number)
    cdef uint32_t *tile = <uint32_t *>sweep._tile.data
    cdef size_t i, rung, kept
    cdef uint32_t one
    sweep._dense.clear()
    for i in range(sweep.waiting):
        if sweep._wanted[number * WORDS + i // 64] >> i % 64 & 1:
            if stays_dense(sweep, <Search>sweep.searches[i], number, 0, partials(sweep, i)):
                sweep._dense.push_back(i)
    rung = 0
    while rung < sweep.ladder.basis.rungs and sweep._dense.size() >= FEWEST_SHARING:
        kernels.make_tile(
            sweep.ladder.lines(rung), sweep.ladder.leaves.handles(number), leaf.count, tile
        )
        sweep.tiles += 1
        rung += 1
        kept = 0
        for i in range(sweep._dense.size()):
            one = sweep._dense[i]
            sweep._dense[kept] = one
            kept += stays_dense(
                sweep, <Search>sweep.searches[one], number, rung, partials(sweep, one)
            )
        sweep._dense.resize(kept)
    for i in range(sweep._dense.size()):
        one = sweep._dense[i]
        climb_alone(sweep, <Search>sweep.searches[one], number, rung, partials(sweep, one))
    return 0


cdef int stays_dense(
    Sweep sweep, Search search, size_t number, size_t rung, float *partials
) except -1 nogil:
    """Take a search up one rung of a leaf, from rung 0 on. If few are left, it goes on alone."""
    cdef const Leaf *leaf = sweep.ladder.leaves.at(number)
    cdef float limit = search.query.largest_bound
    cdef size_t alive
    if rung:
        alive = kernels.sweep_rung(
            <uint32_t *>sweep._tile.data, leaf.count, search.query.coarse_rung(rung - 1), limit,
            partials,
        )
    elif search.expected * SPARSE * 2 < leaf.count:
        visit(search, number)
        return False
    else:
        alive = kernels.sweep_head(leaf, &search.query.head, limit, partials)
        search.expected = (search.expected + alive) // 2
    if alive * SPARSE >= leaf.count:
        return True
    climb_alone(sweep, search, number, rung, partials)
    return False


cdef int climb_alone(
    Sweep sweep, Search search, size_t number, size_t climbed, const float *partials
) except -1 nogil:
    kernels.sift(
        sweep.ladder.leaves.at(number), sweep.ladder.leaves.handles(number),
        <uint32_t *>sweep._tile.data if climbed else NULL, partials, search.query.residual(climbed),
        search.query.largest_bound, &sweep._few.points,
    )
    return climb_and_read(search, &sweep._few.points, climbed)
