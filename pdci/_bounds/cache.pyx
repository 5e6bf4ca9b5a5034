"""A ladder as arrays of bytes, and back. Every number that is used as an index is checked."""

from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memset
from libcpp.vector cimport vector

from pdci._bounds.ladder cimport Ladder
from pdci._bounds.leaves cimport Pool
from pdci._buffer cimport Buffer, borrow
from pdci._dispatch cimport Line, Node
from pdci._store cimport NONE

cdef enum:
    MAX_LEVEL = 64


def layout(Ladder ladder):
    """The numbers that `restore` and the Ladder's constructor need, beside the arrays."""
    return {
        "leaf_size": ladder.leaves.capacity, "fanout": ladder.tree.fanout, "root": ladder.tree.root
    }


def arrays(Ladder ladder):
    """Views, valid until the next update."""
    parts = {
        "nodes": pool_view(ladder.tree.pool),
        "leaves": pool_view(ladder.leaves.pool),
        "slots": ladder._slot_of.view(ladder.seat_end * 4),
    }
    for rung, buffer in enumerate(ladder._line_buffers, 1):
        parts[f"rung{rung}"] = (<Buffer>buffer).view(ladder.seat_end * sizeof(Line))
    return parts


def restore(Ladder ladder, uint32_t root, read):
    """Fill an empty ladder from `read(name)`. ValueError if the parts do not fit together."""
    cdef size_t rung
    cdef Buffer lines
    restore_pool(ladder.tree.pool, read("nodes"))
    restore_pool(ladder.leaves.pool, read("leaves"))
    ladder._slot_of = borrow(read("slots"))
    ladder.seat_end, ladder.tree.root = ladder._slot_of.capacity // 4, root
    require(ladder.store.count <= ladder.seat_end < NONE, "seats")
    for rung in range(ladder.basis.rungs):
        lines = borrow(read(f"rung{rung + 1}"))
        require(lines.capacity == ladder.seat_end * sizeof(Line), "rungs")
        ladder._line_buffers[rung], ladder._lines[rung] = lines, <void *>lines
    ladder._leaf_of.resize(ladder.seat_end * 4)
    ladder._seat_of.resize(ladder.store.count * 4)
    relink(ladder)


cdef int relink(Ladder ladder) except -1:
    """Walk the tree, check every link, and derive the maps and lists that are not saved."""
    cdef vector[uint8_t] nodes, leaves
    cdef size_t seat
    nodes.resize(ladder.tree.pool.end)
    leaves.resize(ladder.leaves.pool.end)
    memset(ladder.leaf_of(), 0xff, ladder.seat_end * 4)
    memset(ladder.seat_of(), 0xff, ladder.store.count * 4)
    require(ladder.tree.root < nodes.size(), "root")
    require(ladder.tree.at(ladder.tree.root).level < MAX_LEVEL, "root")
    cdef size_t count = link_node(
        ladder, ladder.tree.root, NONE, ladder.tree.at(ladder.tree.root).level, nodes, leaves
    )
    require(count == ladder.store.count, "points")
    list_spares(ladder.tree.pool, nodes)
    list_spares(ladder.leaves.pool, leaves)
    ladder.spare_seats.clear()
    for seat in range(ladder.seat_end):
        if ladder.leaf_of()[seat] == NONE:
            ladder.spare_seats.push_back(seat)
    return 0


cdef inline int require(bint condition, str part) except -1:
    if not condition:
        raise ValueError(f"the search cache's {part} do not fit the rest")
    return 0


cdef object pool_view(Pool pool):
    return pool.memory.view(pool.end * pool.item_bytes)


cdef int restore_pool(Pool pool, array) except -1:
    pool.memory = borrow(array)
    pool.end = pool.memory.capacity // pool.item_bytes
    return require(pool.end < NONE and pool.memory.capacity % pool.item_bytes == 0, "sizes")


cdef int list_spares(Pool pool, vector[uint8_t] &used) except -1:
    cdef size_t number
    pool.spare.clear()
    for number in range(pool.end):
        if not used[number]:
            pool.spare.push_back(number)
    return 0


cdef Py_ssize_t link_node(
    Ladder ladder, uint32_t number, uint32_t parent, uint32_t level, vector[uint8_t] &nodes,
    vector[uint8_t] &leaves
) except -1:
    """Returns the number of points below the node."""
    require(number < nodes.size() and not nodes[number], "nodes")
    cdef const Node *node = ladder.tree.at(number)
    cdef Py_ssize_t count = 0
    cdef size_t i
    nodes[number] = True
    require(node.parent == parent and node.level == level, "nodes")
    require(0 < node.count <= ladder.tree.fanout, "nodes")
    for i in range(node.count):
        if level:
            count += link_node(ladder, node.child[i], number, level - 1, nodes, leaves)
        else:
            count += link_leaf(ladder, node.child[i], number, leaves)
    return count


cdef Py_ssize_t link_leaf(
    Ladder ladder, uint32_t number, uint32_t parent, vector[uint8_t] &leaves
) except -1:
    require(number < leaves.size() and not leaves[number], "leaves")
    cdef size_t i, count = ladder.leaves.at(number).count
    cdef uint32_t seat, slot
    leaves[number] = True
    require(ladder.leaves.at(number).parent == parent and count < ladder.leaves.capacity, "leaves")
    for i in range(count):
        seat = ladder.leaves.seats(number)[i]
        require(seat < ladder.seat_end, "seats")
        slot = ladder.slot_of()[seat]
        require(slot < ladder.store.count and ladder.seat_of()[slot] == NONE, "slots")
        ladder.seat_of()[slot], ladder.leaf_of()[seat] = seat, number
    return count
