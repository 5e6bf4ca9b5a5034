"""The ladder's insides, for the tests."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t

from pdci._bounds.aim cimport Aim, bound_of
from pdci._bounds.ladder cimport Ladder
from pdci._bounds.projection cimport Head, Projector
from pdci._bounds.search cimport Shortlist
from pdci._buffer cimport address
from pdci._dispatch cimport (
    FANOUT, FLOAT64, HEAD, MAX_LEAF, TILE_WORDS, Leaf, Node, Survivors, kernels
)
from pdci._store cimport NONE
from pdci._topk cimport Ranking

import numpy as np

from pdci._bounds import cache


def check(Ladder ladder):
    """Assert that the links are whole and that every box holds its points."""
    cdef size_t leaf_size = ladder.leaves.capacity
    cdef Ladder copy = Ladder(ladder.store, ladder.basis, leaf_size, ladder.tree.fanout)
    cdef Projector projector = Projector(ladder.basis, ladder.store)
    cdef Head head
    cdef uint32_t slot, seat, child, node
    cdef size_t u, place
    parts = cache.arrays(ladder)
    cache.restore(copy, ladder.tree.root, lambda name: parts[name].copy())
    assert sorted(copy.spare_seats) == sorted(ladder.spare_seats)
    assert sorted(copy.leaves.pool.spare) == sorted(ladder.leaves.pool.spare)
    assert sorted(copy.tree.pool.spare) == sorted(ladder.tree.pool.spare)
    for slot in range(ladder.store.count):
        seat = ladder.seat_of()[slot]
        assert seat == copy.seat_of()[slot] and ladder.leaf_of()[seat] == copy.leaf_of()[seat]
        projector.load(&slot, 1, HEAD)
        projector.head(0, &head)
        child = ladder.leaf_of()[seat]
        node = ladder.leaves.at(child).parent
        while node != NONE:
            place = place_in(ladder.tree.at(node), child)
            assert head.credit <= ladder.tree.at(node).credit[place]
            for u in range(HEAD + 1):
                assert ladder.tree.at(node).box[u][0][place] <= head.at[u]
                assert ladder.tree.at(node).box[u][1][place] >= head.at[u]
            child, node = node, ladder.tree.at(node).parent


def shape(Ladder ladder):
    """(leaves, levels of nodes)."""
    leaves = ladder.leaves.pool.end - ladder.leaves.pool.spare.size()
    return leaves, ladder.tree.at(ladder.tree.root).level + 1


def bounds(Ladder ladder, query, distances, bint swept):
    """Every bound that could discard each point, and the limit that its true distance sets.

    `query` is float64 and `distances` goes by slot. Row 0 of the bounds is the largest among a
    point's boxes, and row 1 + r is rung r. A point that a kernel lost has an infinite bound.
    With `swept`, the rungs' bounds are those of a sweep.
    """
    cdef Ranking ranking = Ranking(ladder.store)
    cdef Aim aim = Aim(ladder)
    ranking.aim(FLOAT64, address(query), 1, INFINITY)
    aim.start(ranking.query.data(), 0)
    table = np.full((ladder.basis.rungs + 2, ladder.store.count), np.inf)
    fill_table(ladder, aim, ladder.tree.root, -INFINITY, <double *>address(table))
    if swept and ladder.basis.rungs:
        table[1:] = np.inf
        for leaf in set(range(ladder.leaves.pool.end)) - set(ladder.leaves.pool.spare):
            fill_from_sweep(ladder, aim, leaf, <double *>address(table))
    return table, np.array([np.float32(aim.limit(distance)) for distance in distances])


cdef size_t place_in(const Node *node, uint32_t child) noexcept:
    cdef size_t place = 0
    while node.child[place] != child:
        place += 1
    return place


cdef int fill_table(Ladder ladder, Aim aim, uint32_t number, double above, double *table) except -1:
    cdef const Node *node = ladder.tree.at(number)
    cdef float boxes[FANOUT]
    cdef float middles[FANOUT]
    cdef double box
    cdef size_t i
    kernels.box_bounds(node, &aim.head, boxes, middles)
    for i in range(node.count):
        box = max(above, <double>boxes[i] - node.credit[i])
        if node.level:
            fill_table(ladder, aim, node.child[i], box, table)
        else:
            fill_from_leaf(ladder, aim, node.child[i], box, table)
    return 0


cdef int fill_from_leaf(Ladder ladder, Aim aim, uint32_t leaf, double box, double *table) except -1:
    cdef Shortlist shortlist = Shortlist()
    cdef Survivors *points = &shortlist.points
    cdef size_t i, rung, slot, count = ladder.store.count
    shortlist.make_room(ladder.leaves.capacity)
    cdef const Leaf *at = ladder.leaves.at(leaf)
    kernels.scan_leaf(at, at, &aim.head, &aim.test, 0, points)
    for rung in range(ladder.basis.rungs + 1):
        if rung:
            kernels.climb(ladder.lines(rung - 1), aim.rung(rung - 1), &aim.test, points)
        for i in range(points.count):
            slot = ladder.slot_of()[points.seat[i]]
            table[slot] = box
            table[(rung + 1) * count + slot] = bound_of(
                points.partial[i], points.rest[i], aim.rest(rung)
            )
    return 0


cdef int fill_from_sweep(Ladder ladder, Aim aim, uint32_t number, double *table) except -1:
    cdef Shortlist shortlist = Shortlist()
    cdef Survivors *points = &shortlist.points
    cdef const Leaf *leaf = ladder.leaves.at(number)
    cdef const uint32_t *seats = ladder.leaves.seats(number)
    cdef uint32_t tile[MAX_LEAF * TILE_WORDS]
    cdef float partials[MAX_LEAF]
    cdef float limit = aim.test.limit
    cdef size_t i, rung
    shortlist.make_room(MAX_LEAF)
    kernels.sweep_head(leaf, &aim.head, limit, partials)
    for rung in range(ladder.basis.rungs + 1):
        if rung:
            kernels.make_tile(ladder.lines(rung - 1), seats, leaf.count, tile)
            kernels.sweep_rung(tile, leaf.count, aim.coarse_rung(rung - 1), limit, partials)
        points.count = 0
        kernels.sift(
            leaf, seats, &tile[0] if rung else NULL, partials, aim.rest(rung), limit, points
        )
        for i in range(points.count):
            table[(rung + 1) * ladder.store.count + ladder.slot_of()[points.seat[i]]] = bound_of(
                points.partial[i], points.rest[i], aim.rest(rung)
            )
    return 0
