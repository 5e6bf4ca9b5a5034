"""Boxes around the leaves, and around groups of them: R-trees with all leaves at one depth.

A node at level 0 holds leaves. A box may be larger than its points need, never smaller.

Ordinary data has one tree. One odd point would spoil its leaf's codes and every box above, so each
shell of far-out points has a tree of its own, and beside it an overflow tree for points that
came later, and lay outside the range of the leaf that they were sent to.
"""


@cython.final
cdef class Tree:
    def __init__(self, Leaves leaves, size_t directions, size_t fanout):
        self.pool = Pool(sizeof(Node))
        self.leaves = leaves
        self.directions = directions
        self.fanout = fanout
        for tree in range(TREES):
            self.roots[tree] = NONE


cdef uint32_t new_node(Tree tree, uint32_t level) except NONE nogil:
    cdef uint32_t number = tree.pool.take()
    tree.at(number).level = level
    tree.at(number).parent = NONE
    return number


cdef uint32_t nearest_leaf(Tree tree, size_t which, const Head *head) noexcept nogil:
    """Find the leaf for a new point, or give NONE if there is no such tree."""
    cdef HeadQuery point
    cdef float bounds[FANOUT]
    cdef float middles[FANOUT]
    cdef uint32_t number = tree.roots[which]
    cdef const Node *node
    cdef size_t i, best
    memcpy(point.z, &head.at[1], sizeof(point.z))
    point.residual = Residual(head.at[0], head.at[0])
    point.directions = tree.directions
    while number != NONE:
        node = tree.at(number)
        kernels.box_bounds(node, &point, bounds, middles)
        best = 0
        for i in range(node.count):
            if bounds[i] + middles[i] / 64 < bounds[best] + middles[best] / 64:
                best = i
        number = node.child[best]
        if node.level == 0:
            break
    return number


cdef void widen_boxes(Tree tree, uint32_t leaf, const Head *head) noexcept nogil:
    """Make the leaf's box, and those above it, hold a point."""
    cdef uint32_t child = leaf
    cdef uint32_t number = tree.leaves.at(leaf).parent
    cdef Node *node
    cdef size_t u, place
    while number != NONE:
        node = tree.at(number)
        place = place_of(node, child)
        for u in range(tree.directions + 1):
            node.box[u][0][place] = min(node.box[u][0][place], head.at[u])
            node.box[u][1][place] = max(node.box[u][1][place], head.at[u])
        node.norm_term[place] = max(node.norm_term[place], head.norm_term)
        child = number
        number = node.parent


cdef size_t tree_of(Tree tree, uint32_t node) noexcept nogil:
    """Give the place of the node's root in `roots`."""
    cdef size_t which = 0
    while tree.at(node).parent != NONE:
        node = tree.at(node).parent
    while tree.roots[which] != node:
        which += 1
    return which


cdef inline size_t tree_of_leaf(Tree tree, uint32_t leaf) noexcept nogil:
    return tree_of(tree, tree.leaves.at(leaf).parent)


cdef bint is_alone(Tree tree, uint32_t leaf) noexcept nogil:
    """Tell whether the leaf's tree has no other leaf."""
    cdef uint32_t node = tree.leaves.at(leaf).parent
    while node != NONE and tree.at(node).count == 1:
        node = tree.at(node).parent
    return node == NONE


cdef int attach(Tree tree, uint32_t node, uint32_t child, const Box *box) except -1 nogil:
    """Add a child, whose box lies within those of the node's ancestors."""
    if tree.at(node).count == tree.fanout:
        return split_node(tree, node, child, box)
    put_last(tree, node, child, box)
    return 0


cdef int detach(Tree tree, uint32_t node, uint32_t child) except -1 nogil:
    """Remove a child, and the node too if that empties it."""
    cdef Node *at = tree.at(node)
    cdef size_t place = place_of(at, child)
    cdef Box last = child_box(at, at.count - 1)
    at.count -= 1
    at.child[place] = at.child[at.count]
    set_child_box(at, place, &last)
    if at.count:
        return 0
    tree.pool.spare.push_back(node)
    if at.parent != NONE:
        return detach(tree, at.parent, node)
    tree.roots[tree_of(tree, node)] = NONE
    return 0


cdef void rebox(Tree tree, uint32_t node, uint32_t child, const Box *box) noexcept nogil:
    set_child_box(tree.at(node), place_of(tree.at(node), child), box)


cdef Box box_of(Tree tree, uint32_t node) noexcept nogil:
    cdef Node *at = tree.at(node)
    cdef Box box = child_box(at, 0)
    cdef size_t i, u
    for i in range(1, at.count):
        for u in range(HEAD + 1):
            box.low[u] = min(box.low[u], at.box[u][0][i])
            box.high[u] = max(box.high[u], at.box[u][1][i])
        box.norm_term = max(box.norm_term, at.norm_term[i])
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
        box.low[u] = node.box[u][0][place]
        box.high[u] = node.box[u][1][place]
    box.norm_term = node.norm_term[place]
    return box


cdef void set_child_box(Node *node, size_t place, const Box *box) noexcept nogil:
    cdef size_t u
    for u in range(HEAD + 1):
        node.box[u][0][place] = box.low[u]
        node.box[u][1][place] = box.high[u]
    node.norm_term[place] = box.norm_term


cdef void put_last(Tree tree, uint32_t node, uint32_t child, const Box *box) noexcept nogil:
    cdef Node *at = tree.at(node)
    at.child[at.count] = child
    set_child_box(at, at.count, box)
    at.count += 1
    if at.level == 0:
        tree.leaves.at(child).parent = node
    else:
        tree.at(child).parent = node


cdef int split_node(Tree tree, uint32_t node, uint32_t child, const Box *box) except -1 nogil:
    """Share a full node's children, and one more, with a new sibling."""
    cdef Box boxes[FANOUT + 1]
    cdef uint32_t children[FANOUT + 1]
    cdef float middles[FANOUT + 1][HEAD + 1]
    cdef Member order[FANOUT + 1]
    memset(middles, 0, sizeof(middles))  # or GCC warns
    cdef size_t i, u, count = tree.fanout + 1
    cdef uint32_t root, sibling = new_node(tree, tree.at(node).level)
    for i in range(tree.fanout):
        boxes[i] = child_box(tree.at(node), i)
        children[i] = tree.at(node).child[i]
    boxes[tree.fanout] = box[0]
    children[tree.fanout] = child
    for i in range(count):
        order[i].second = i
        for u in range(HEAD + 1):
            middles[i][u] = middle(boxes + i, u)
    bisect(middles[0], HEAD + 1, HEAD + 1, order, count, count // 2)
    sort(&order[0], &order[count])  # libc++ refuses the array type that Cython would infer
    tree.at(node).count = 0
    for i in range(count):
        put_last(
            tree, node if i < count // 2 else sibling, children[order[i].second],
            boxes + order[i].second,
        )
    boxes[0] = box_of(tree, node)
    boxes[1] = box_of(tree, sibling)
    if tree.at(node).parent == NONE:
        root = new_node(tree, tree.at(node).level + 1)
        tree.roots[tree_of(tree, node)] = root
        put_last(tree, root, node, boxes)
    rebox(tree, tree.at(node).parent, node, boxes)
    return attach(tree, tree.at(node).parent, sibling, boxes + 1)


cdef inline float middle(const Box *box, size_t u) noexcept nogil:
    cdef float value = (box.low[u] + box.high[u]) / 2
    return value if value == value else 0  # a NaN, from a damaged file, would break the sort
