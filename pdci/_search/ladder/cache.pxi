"""Turns a ladder into arrays of bytes, and back.

Every number that is used as an index is checked.
"""


cdef enum:
    MAX_LEVEL = 64


def ladder_layout(Ladder ladder):
    """Give the numbers that `restore` and the Ladder's constructor need, beside the arrays."""
    return {
        "leaf_size": ladder.leaves.capacity, "fanout": ladder.tree.fanout,
        "roots": ladder.tree.roots, "has_fronts": ladder.leaves.has_front,
    }


def ladder_arrays(Ladder ladder):
    """Give views that are valid until the next update."""
    parts = {
        "nodes": pool_view(ladder.tree.pool),
        "leaves": pool_view(ladder.leaves.pool),
        "slots": ladder._slot_of.view(ladder.handle_end * 4),
    }
    for rung, buffer in enumerate(ladder._line_buffers, 1):
        parts[f"rung{rung}"] = (<Buffer>buffer).view(ladder.handle_end * sizeof(Line))
    return parts


def restore_ladder(Ladder ladder, roots, read):
    """Fill an empty ladder from `read(name)`. ValueError if the parts do not fit together."""
    cdef size_t rung
    cdef Buffer lines
    restore_pool(ladder.tree.pool, read("nodes"))
    restore_pool(ladder.leaves.pool, read("leaves"))
    ladder._slot_of = borrow(read("slots"))
    ladder.handle_end = ladder._slot_of.capacity // 4
    require(len(roots) <= TREES, "roots")
    for tree, root in enumerate(roots):
        require(type(root) is int and 0 <= root <= NONE, "roots")
        ladder.tree.roots[tree] = root
    require(ladder.store.count <= ladder.handle_end < NONE, "handles")
    for rung in range(ladder.basis.rungs):
        lines = borrow(read(f"rung{rung + 1}"))
        require(lines.capacity == ladder.handle_end * sizeof(Line), "rungs")
        ladder._line_buffers[rung] = lines
        ladder._lines[rung] = <void *>lines
    ladder._leaf_of.resize(ladder.handle_end * 4)
    ladder._handle_of.resize(ladder.store.count * 4)
    relink(ladder)


cdef int relink(Ladder ladder) except -1:
    """Walk the tree, check every link, and derive the maps and lists that are not saved."""
    cdef vector[uint8_t] nodes, leaves
    cdef size_t handle, tree, count = 0
    cdef uint32_t root
    nodes.resize(ladder.tree.pool.end)
    leaves.resize(ladder.leaves.pool.end)
    memset(ladder.leaf_of(), 0xff, ladder.handle_end * 4)
    memset(ladder.handle_of(), 0xff, ladder.store.count * 4)
    for tree in range(<size_t>TREES):
        root = ladder.tree.roots[tree]
        if root != NONE:
            require(root < nodes.size() and ladder.tree.at(root).level < MAX_LEVEL, "roots")
            count += link_node(ladder, root, NONE, ladder.tree.at(root).level, nodes, leaves)
    require(count == ladder.store.count, "points")
    list_spares(ladder.tree.pool, nodes)
    list_spares(ladder.leaves.pool, leaves)
    for handle in range(ladder.handle_end):
        if ladder.leaf_of()[handle] == NONE:
            ladder.spare_handles.push_back(handle)
    return 0


cdef inline int require(bint condition, str part) except -1:
    if not condition:
        raise ValueError(f"the search cache's {part} do not fit together")
    return 0


cdef object pool_view(Pool pool):
    return pool.memory.view(pool.end * pool.item_bytes)


cdef int restore_pool(Pool pool, array) except -1:
    pool.memory = borrow(array)
    pool.end = pool.memory.capacity // pool.item_bytes
    return require(pool.end < NONE and pool.memory.capacity % pool.item_bytes == 0, "sizes")


cdef int list_spares(Pool pool, vector[uint8_t] &used) except -1:
    cdef size_t number
    for number in range(pool.end):
        if not used[number]:
            pool.spare.push_back(number)
    return 0


cdef Py_ssize_t link_node(
    Ladder ladder, uint32_t number, uint32_t parent, uint32_t level, vector[uint8_t] &nodes,
    vector[uint8_t] &leaves
) except -1:
    """Check a node's links, and count the points below the node."""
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
    cdef uint32_t handle, slot
    leaves[number] = True
    require(ladder.leaves.at(number).parent == parent and count < ladder.leaves.capacity, "leaves")
    for i in range(count):
        handle = ladder.leaves.handles(number)[i]
        require(handle < ladder.handle_end, "handles")
        slot = ladder.slot_of()[handle]
        require(slot < ladder.store.count and ladder.handle_of()[slot] == NONE, "slots")
        ladder.handle_of()[slot] = handle
        ladder.leaf_of()[handle] = number
    return count
