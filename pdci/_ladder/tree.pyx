"""Boxes around the leaves, and around groups of them: an R-tree with all leaves at one depth.

A node at level 0 holds leaves. A box may be larger than its points need, never smaller.
"""

cimport cython
from libc.stdint cimport uint32_t
from libc.string cimport memcpy
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair

from pdci._kernels.dispatch cimport FANOUT, HEAD, HeadQuery, Node, Residual, kernels
from pdci._ladder.leaves cimport Box, Leaves, Pool
from pdci._ladder.projection cimport Head
from pdci._storage.store cimport NONE


@cython.final
cdef class Tree:
    def __init__(self, Leaves leaves, size_t directions, size_t fanout):
        self.pool, self.leaves = Pool(sizeof(Node)), leaves
        self.directions, self.fanout = directions, fanout

    cdef uint32_t new_node(self, uint32_t level) except NONE nogil:
        cdef uint32_t number = self.pool.take()
        self.at(number).level, self.at(number).parent = level, NONE
        return number

    cdef uint32_t route(self, const Head *head) noexcept nogil:
        """The leaf for a new point. The boxes on the way down grow to hold it."""
        cdef HeadQuery point
        cdef float bounds[FANOUT]
        cdef float middles[FANOUT]
        cdef Node *node = self.at(self.root)
        cdef size_t i, best
        memcpy(point.z, &head.at[1], sizeof(point.z))
        point.residual, point.directions = Residual(head.at[0], head.at[0]), self.directions
        while True:
            kernels.box_bounds(node, &point, bounds, middles)
            best = 0
            for i in range(node.count):
                if bounds[i] + middles[i] / 64 < bounds[best] + middles[best] / 64:
                    best = i
            for i in range(self.directions + 1):
                node.box[i][0][best] = min(node.box[i][0][best], head.at[i])
                node.box[i][1][best] = max(node.box[i][1][best], head.at[i])
            node.credit[best] = max(node.credit[best], head.credit)
            if node.level == 0:
                return node.child[best]
            node = self.at(node.child[best])

    cdef int attach(self, uint32_t node, uint32_t child, const Box *box) except -1 nogil:
        """Add a child, whose box lies within those of the node's ancestors."""
        if self.at(node).count == self.fanout:
            return split(self, node, child, box)
        put_last(self, node, child, box)
        return 0

    cdef int detach(self, uint32_t node, uint32_t child) except -1 nogil:
        """Remove a child, and the node too if that empties it. Some leaf must remain."""
        cdef Node *at = self.at(node)
        cdef size_t place = place_of(at, child)
        cdef Box last = child_box(at, at.count - 1)
        at.count -= 1
        at.child[place] = at.child[at.count]
        set_child_box(at, place, &last)
        if at.count == 0:
            self.pool.spare.push_back(node)
            self.detach(at.parent, node)
        return 0

    cdef void rebox(self, uint32_t node, uint32_t child, const Box *box) noexcept nogil:
        set_child_box(self.at(node), place_of(self.at(node), child), box)

    cdef Box box_of(self, uint32_t node) noexcept nogil:
        cdef Node *at = self.at(node)
        cdef Box box = child_box(at, 0)
        cdef size_t i, u
        for i in range(1, at.count):
            for u in range(HEAD + 1):
                box.low[u] = min(box.low[u], at.box[u][0][i])
                box.high[u] = max(box.high[u], at.box[u][1][i])
            box.credit = max(box.credit, at.credit[i])
        return box


cdef inline size_t place_of(const Node *node, uint32_t child) noexcept nogil:
    cdef size_t place = 0
    while node.child[place] != child:
        place += 1
    return place


cdef Box child_box(const Node *node, size_t place) noexcept nogil:
    cdef Box box
    cdef size_t u
    for u in range(HEAD + 1):
        box.low[u], box.high[u] = node.box[u][0][place], node.box[u][1][place]
    box.credit = node.credit[place]
    return box


cdef void set_child_box(Node *node, size_t place, const Box *box) noexcept nogil:
    cdef size_t u
    for u in range(HEAD + 1):
        node.box[u][0][place], node.box[u][1][place] = box.low[u], box.high[u]
    node.credit[place] = box.credit


cdef void put_last(Tree tree, uint32_t node, uint32_t child, const Box *box) noexcept nogil:
    cdef Node *at = tree.at(node)
    at.child[at.count] = child
    set_child_box(at, at.count, box)
    at.count += 1
    if at.level == 0:
        tree.leaves.at(child).parent = node
    else:
        tree.at(child).parent = node


cdef int split(Tree tree, uint32_t node, uint32_t child, const Box *box) except -1 nogil:
    """Share a full node's children, and one more, with a new sibling."""
    cdef Box boxes[FANOUT + 1]
    cdef uint32_t children[FANOUT + 1]
    cdef pair[float, size_t] order[FANOUT + 1]
    cdef size_t i, count = tree.fanout + 1
    cdef uint32_t sibling = tree.new_node(tree.at(node).level)
    for i in range(tree.fanout):
        boxes[i], children[i] = child_box(tree.at(node), i), tree.at(node).child[i]
    boxes[tree.fanout], children[tree.fanout] = box[0], child
    cdef size_t u = most_spread(boxes, count)
    for i in range(count):
        order[i].first, order[i].second = middle(boxes + i, u), i
    sort(order, order + count)
    tree.at(node).count = 0
    for i in range(count):
        put_last(
            tree, node if i < count // 2 else sibling, children[order[i].second],
            boxes + order[i].second,
        )
    boxes[0], boxes[1] = tree.box_of(node), tree.box_of(sibling)
    if node == tree.root:
        tree.root = tree.new_node(tree.at(node).level + 1)
        put_last(tree, tree.root, node, boxes)
    tree.rebox(tree.at(node).parent, node, boxes)
    return tree.attach(tree.at(node).parent, sibling, boxes + 1)


cdef inline float middle(const Box *box, size_t u) noexcept nogil:
    cdef float value = (box.low[u] + box.high[u]) / 2
    return value if value == value else 0  # a NaN, from a damaged file, would break the sort


cdef size_t most_spread(const Box *boxes, size_t count) noexcept nogil:
    cdef double value, total, squares, widest = 0
    cdef size_t i, u, best = 0
    for u in range(HEAD + 1):
        total = squares = 0
        for i in range(count):
            value = middle(boxes + i, u) - middle(boxes, u)
            total += value
            squares += value * value
        if squares - total * total / count > widest:
            widest, best = squares - total * total / count, u
    return best
