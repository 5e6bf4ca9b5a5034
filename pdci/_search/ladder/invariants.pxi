"""Checks the ladder's invariants, and shows its bounds to the tests."""


def check_ladder(Ladder ladder):
    """Assert that the links are whole and that every box holds its points."""
    cdef Ladder copy = Ladder(
        ladder.store, ladder.basis, ladder.leaves.capacity, ladder.tree.fanout,
        ladder.leaves.has_front,
    )
    cdef Projector projector = copy.projector
    cdef Head head
    cdef uint32_t slot, handle, child, node
    cdef size_t u, place
    cdef double epsilon = ladder.basis.epsilon
    cdef double tolerance, coordinate_tolerance, residual_tolerance
    parts = ladder_arrays(ladder)
    restore_ladder(copy, ladder.tree.roots, lambda name: parts[name].copy())
    assert sorted(copy.spare_handles) == sorted(ladder.spare_handles)
    assert sorted(copy.leaves.pool.spare) == sorted(ladder.leaves.pool.spare)
    assert sorted(copy.tree.pool.spare) == sorted(ladder.tree.pool.spare)
    for slot in range(ladder.store.count):
        handle = ladder.handle_of()[slot]
        assert handle == copy.handle_of()[slot]
        assert ladder.leaf_of()[handle] == copy.leaf_of()[handle]
        projector.load(&slot, 1, HEAD)
        take_head(projector, 0, &head)
        child = ladder.leaf_of()[handle]
        node = ladder.leaves.at(child).parent
        floor = ladder.basis.floors[tree_of(ladder.tree, node) // 2]
        assert projector.squared[0] >= floor * floor * (1 - 1e-4)
        # The boxes may have been saved under another kernel, which rounds differently.
        coordinate_tolerance = 2 * epsilon * sqrt(projector.squared[0])
        residual_tolerance = sqrt(2 * CANCELLATION * epsilon * projector.squared[0])
        while node != NONE:
            place = place_of(ladder.tree.at(node), child)
            assert head.norm_term * (1 - 2 * epsilon) <= ladder.tree.at(node).norm_term[place]
            for u in range(HEAD + 1):
                tolerance = coordinate_tolerance if u else residual_tolerance
                assert ladder.tree.at(node).box[u][0][place] <= head.at[u] + tolerance
                assert ladder.tree.at(node).box[u][1][place] >= head.at[u] - tolerance
            child = node
            node = ladder.tree.at(node).parent


def probe(Ladder ladder, values, distances, bint swept):
    """Bound everything for a query in float64, with no limit in force.

    Gives the branches of every tree, each point's bounds as (rung, slot, bound), and the limit
    that each of `distances` sets. With `swept`, the points' bounds are those of a sweep.
    """
    cdef Search search = Search(ladder, Ranking(ladder.store))
    cdef size_t i = 0
    search.ranking.start(FLOAT64, address(values), 1, INFINITY)
    start(search)
    bounds = []
    while i < search.frontier._branches.size():
        branch = search.frontier._branches[i]
        if branch.is_leaf:
            bounds += probe_leaf(ladder, search.query, branch.number, swept)
        else:
            open_node(search.frontier, branch.number, search.frontier._branches, as_heap=False)
        i += 1
    return search.frontier._branches, bounds, [search.query.limit(tau) for tau in distances]


cdef list probe_leaf(Ladder ladder, Query query, uint32_t number, bint swept):
    cdef Shortlist shortlist = Shortlist()
    cdef Survivors *points = &shortlist.points
    cdef const Leaf *leaf = ladder.leaves.at(number)
    cdef const uint32_t *handles = ladder.leaves.handles(number)
    cdef uint32_t tile[MAX_LEAF * TILE_WORDS]
    cdef float partials[MAX_LEAF]
    cdef size_t i, rung
    shortlist.make_room(MAX_LEAF)
    bounds = []
    for rung in range(ladder.basis.rungs + 1):
        if swept and rung:
            kernels.make_tile(ladder.lines(rung - 1), handles, leaf.count, tile)
            kernels.sweep_rung(tile, leaf.count, query.coarse_rung(rung - 1), NO_LIMIT, partials)
            points.count = 0
            kernels.sift(leaf, handles, tile, partials, query.residual(rung), NO_LIMIT, points)
        elif swept:
            kernels.sweep_head(leaf, &query.head, NO_LIMIT, partials)
            kernels.sift(leaf, handles, NULL, partials, query.residual(rung), NO_LIMIT, points)
        elif rung:
            kernels.climb(ladder.lines(rung - 1), query.rung(rung - 1), NO_LIMIT, points)
        else:
            kernels.scan_leaf(leaf, leaf, &query.head, NO_LIMIT, 0, points)
        for i in range(points.count):
            bound = bound_of(points.partial[i], points.residual[i], query.residual(rung))
            bounds.append((rung, ladder.slot_of()[points.handle[i]], bound))
    return bounds
