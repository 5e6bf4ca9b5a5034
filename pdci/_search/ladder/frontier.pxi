"""Which leaves a search scans, and in what order: the nearest few exactly, the others roughly."""


# Of the distance to a box's middle, in the order of leaves. In many dimensions a query is inside
# several boxes, whose bounds alone would tie.
cdef float MIDDLE_WEIGHT = 0.25


@cython.final
cdef class Frontier:
    """The nodes and leaves that one search has not opened yet."""

    def __init__(self, Tree tree, Query query):
        self.tree = tree
        self.query = query

    cdef int start(self) except -1 nogil:
        cdef size_t tree
        self._branches.clear()
        for tree in range(<size_t>TREES):
            if self.tree.roots[tree] != NONE:
                self._branches.push_back(root_of(self, tree))
                push_heap(self._branches.begin(), self._branches.end(), is_later)
        return 0

    cdef uint32_t pop_nearest_leaf(self) except? NONE nogil:
        """Take the nearest leaf that is left, or give NONE after the last."""
        cdef Branch nearest
        while not self._branches.empty():
            pop_heap(self._branches.begin(), self._branches.end(), is_later)
            nearest = self._branches.back()
            self._branches.pop_back()
            if nearest.is_leaf:
                return nearest.number
            open_node(self, nearest.number, self._branches, as_heap=True)
        return NONE

    cdef int list_pending(self) except -1 nogil:
        """Open every node that remains, and put the leaves in rough order of priority."""
        cdef Branch branch
        self._leaves.clear()
        while not self._branches.empty():
            branch = self._branches.back()
            self._branches.pop_back()
            if not self.may_hold(&branch):
                continue
            if branch.is_leaf:
                self._leaves.push_back(branch)
            else:
                open_node(self, branch.number, self._leaves, as_heap=False)
        return sort_into_buckets(self._leaves, self.pending)


cdef Branch root_of(Frontier frontier, size_t tree) noexcept nogil:
    """Bound a whole tree.

    A shell's points are no nearer than its floor, less the query's length.
    """
    cdef double gap = frontier.query.basis.floors[tree // 2] * (1 - SHELL_MARGIN)
    gap -= sqrt(frontier.query.squared) * (1 + SHELL_MARGIN)
    if gap <= 0 or frontier.query.metric == INNER_PRODUCT:
        return Branch(-INFINITY, 0, INFINITY, frontier.tree.roots[tree], is_leaf=False)
    return Branch(gap * gap, gap * gap, 0, frontier.tree.roots[tree], is_leaf=False)


cdef int drop_pending(Frontier frontier, size_t scanned) except -1 nogil:
    """Keep only the leaves after the first `scanned` that are still within the limit."""
    cdef size_t i, kept = 0
    for i in range(scanned, frontier.pending.size()):
        frontier.pending[kept] = frontier.pending[i]
        kept += frontier.may_hold(&frontier.pending[i])
    frontier.pending.resize(kept)
    return 0


cdef void lend_lists(Frontier frontier, Frontier other) noexcept nogil:
    """Swap the lists of leaves.

    They grow with the index, so searches that wait for a sweep pass one set along.
    """
    frontier._leaves.swap(other._leaves)
    frontier.pending.swap(other.pending)


cdef int open_node(
    Frontier frontier, uint32_t number, vector[Branch] &leaves, bint as_heap
) except -1 nogil:
    cdef const Node *node = frontier.tree.at(number)
    cdef vector[Branch] *children = &leaves if node.level == 0 else &frontier._branches
    cdef float bounds[FANOUT]
    cdef float priorities[FANOUT]
    cdef Branch child
    cdef size_t i
    bound_children(node, frontier.query, bounds, priorities)
    for i in range(node.count):
        child = Branch(priorities[i], bounds[i], node.norm_term[i], node.child[i], node.level == 0)
        if frontier.may_hold(&child):
            children.push_back(child)
            if as_heap:
                push_heap(children.begin(), children.end(), is_later)
    return 0


cdef inline void bound_children(
    const Node *node, Query query, float *bounds, float *priorities
) noexcept nogil:
    """Under inner product, a box is also bounded by the largest product that it could hold."""
    cdef float products[FANOUT]
    cdef size_t i
    kernels.box_bounds(node, &query.head, bounds, priorities)
    if query.metric != INNER_PRODUCT:
        for i in range(node.count):
            priorities[i] = bounds[i] + MIDDLE_WEIGHT * priorities[i]
        return
    kernels.box_products(node, &query.head, products, priorities)
    for i in range(node.count):
        priorities[i] = -priorities[i] if priorities[i] > -INFINITY else INFINITY
        if node.norm_term[i] < NO_BOUND_NORM_TERM:
            bounds[i] = max(
                bounds[i], query.squared - 2 * products[i] + BOX_SHRINK * node.norm_term[i]
            )


cdef inline bint is_later(const Branch &a, const Branch &b) noexcept nogil:
    return a.priority > b.priority
