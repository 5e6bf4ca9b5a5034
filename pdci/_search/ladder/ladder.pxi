"""The ladder's parts, and the updates that keep them current.

A point has a *handle*, its index into each later rung's lines. A bulk build numbers handles leaf by
leaf, so near points have near lines. Handles stay put when the store moves a row to another slot.
"""


cdef enum:
    # A point that the directions fit badly counts as this many, so that data of a new kind has
    # the directions learned again after an eighth of the points, as a moved mean does.
    OUTLIER_WEIGHT = 4
    # In a leaf's steps, where codes reach 127. Coding a leaf again costs ten adds or more in many
    # dimensions. In a few it is cheap, and a limit of 160 steps cost queries 40% more leaves.
    RANGE_IN_MANY = 128
    RANGE_IN_FEW = 1024


@cython.final
cdef class Ladder:
    """
    Attributes:
        built: The number of points that it was built with.
        peak: The most points that it has held.
        insertions: Those since it was built; an outlier counts as several.
    """

    def __init__(self, Store store, Basis basis, size_t leaf_size, size_t fanout, bint has_fronts):
        self.store = store
        self.basis = basis
        self.projector = Projector(basis, store)
        self.leaves = Leaves(basis.head_width, leaf_size, has_fronts)
        self.tree = Tree(self.leaves, basis.head_width, fanout)
        self._slot_of = Buffer()
        self._leaf_of = Buffer()
        self._handle_of = Buffer()
        self._line_buffers = [Buffer() for _ in range(basis.rungs)]
        for buffer in self._line_buffers:
            self._lines.push_back(<void *>buffer)

    @property
    def nbytes(self):
        return self.basis.nbytes + sum([buffer.capacity for buffer in buffers(self)])

    @property
    def drift(self):
        """Tell how far the points' mean has moved since it was built, in typical lengths."""
        cdef double squared = 0
        cdef size_t u
        for u in range(HEAD):
            squared += self._shift[u] * self._shift[u]
        return sqrt(squared) / (self.basis.typical * max(self.store.count, <size_t>1))

    def are_far_out(self, slots):
        trees = [tree_of_leaf(self.tree, leaf) for leaf in self.leaves_of(slots).tolist()]
        return np.array(trees) > 1

    def leaves_of(self, slots):
        """Give each slot's leaf. Leaves with near numbers mostly lie near each other."""
        handles = self._handle_of.view(4 * self.store.count).view(np.uint32)[slots]
        return self._leaf_of.view(4 * self.handle_end).view(np.uint32)[handles]

    def update_cost(self, size_t added, size_t dropped):
        return costs.ladder_update_cost(added, dropped, self.basis.width, self.basis.stride)

    def successor(self, Store store, publishing):
        """Make a copy that can take the store's staged update without disturbing this one.

        They share the lines, which are most of it: an update writes only those that are not in use.
        """
        cdef Ladder copy = Ladder(
            store, self.basis, self.leaves.capacity, self.tree.fanout, self.leaves.has_front
        )
        cdef size_t rung, size = handles_for(self, store.staged) * sizeof(Line)
        cdef Buffer lines
        for rung in range(self.basis.rungs):
            lines = <Buffer>self._lines[rung]
            if lines.is_borrowed() or (size > lines.capacity and not lines.is_mapped()):
                lines = lines.copy(self.handle_end * sizeof(Line))
            elif size > lines.capacity:
                with publishing:
                    lines.reserve(size)
            copy._line_buffers[rung] = lines
            copy._lines[rung] = <void *>lines
        copy.leaves.pool = self.leaves.pool.copy()
        copy.tree.pool = self.tree.pool.copy()
        copy._slot_of = self._slot_of.copy(self.handle_end * 4)
        copy._leaf_of = self._leaf_of.copy(self.handle_end * 4)
        copy._handle_of = self._handle_of.copy(store.count * 4)
        copy.tree.roots = self.tree.roots
        copy._shift = self._shift
        copy.handle_end = self.handle_end
        copy.spare_handles = self.spare_handles
        copy.built = self.built
        copy.peak = self.peak
        copy.insertions = self.insertions
        return copy

    def make_room(self):
        """Take nearly all the memory that `apply_staged` will need, while failing costs nothing."""
        cdef size_t staged = self.store.staged
        cdef size_t leaves = self.leaves.pool.end + 2 * staged // self.leaves.capacity + 1
        for buffer in buffers(self):
            (<Buffer>buffer).own()
        reserve(self, handles_for(self, staged), self.store.count + staged)
        self.leaves.pool.memory.reserve(leaves * self.leaves.pool.item_bytes)

    def apply_staged(self):
        """Insert the store's staged points and remove those that are leaving."""
        cdef size_t i
        cdef size_t first = self.store.count
        cdef size_t end = first + self.store.staged
        cdef double clock = 0
        with nogil:
            while first < end:
                insert(self, first, min(end - first, <size_t>CHUNK))
                first += CHUNK
                check_signals(&clock)
            for i in range(self.store.leaving.size()):
                remove(self, self.store.leaving[i])
                check_signals(&clock)
        self.peak = max(self.peak, end - self.store.leaving.size())

    def apply_moves(self):
        """Give the points that the store has moved their new slots."""
        cdef size_t i
        cdef uint32_t handle
        for i in range(self.store.targets.size()):
            handle = self.handle_of()[self.store.sources[i]]
            self.handle_of()[self.store.targets[i]] = handle
            self.slot_of()[handle] = self.store.targets[i]


cdef int reserve(Ladder ladder, size_t handles, size_t slots) except -1 nogil:
    cdef size_t rung
    for rung in range(ladder.basis.rungs):
        (<Buffer>ladder._lines[rung]).reserve(handles * sizeof(Line))
    ladder._slot_of.reserve(handles * 4)
    ladder._leaf_of.reserve(handles * 4)
    return ladder._handle_of.reserve(slots * 4)


cdef int enter(Ladder ladder, size_t point, uint32_t slot, Head *head) except -1 nogil:
    """Give a point that the projector has loaded a handle and lines, and set `head`."""
    cdef uint32_t handle = ladder.handle_end
    cdef size_t rung
    if handles_for(ladder, 1) > ladder.handle_end:
        reserve(ladder, ladder.handle_end + 1, 0)
        ladder.handle_end += 1
    else:
        handle = ladder.spare_handles.back()
        ladder.spare_handles.pop_back()
    ladder.slot_of()[handle] = slot
    ladder.handle_of()[slot] = handle
    take_head(ladder.projector, point, head)
    head.handle = handle
    for rung in range(ladder.basis.rungs):
        take_line(ladder.projector, point, rung, ladder.lines(rung) + handle)
    return 0


cdef list buffers(Ladder ladder):
    return ladder._line_buffers + [
        ladder._slot_of, ladder._leaf_of, ladder._handle_of, ladder.leaves.pool.memory,
        ladder.tree.pool.memory,
    ]


cdef inline size_t handles_for(Ladder ladder, size_t added) noexcept nogil:
    """Count the handles needed with `added` more points.

    Over a shared file no handle is used again, as its lines would cost a page each.
    """
    cdef size_t spare = 0 if ladder._slot_of.shares_pages() else ladder.spare_handles.size()
    return ladder.handle_end + added - min(added, spare)


cdef int insert(Ladder ladder, size_t first_slot, size_t count) except -1 nogil:
    cdef uint32_t slots[CHUNK]
    cdef Head heads[CHUNK]
    cdef size_t i, tree
    cdef uint32_t leaf
    cdef float reach = RANGE_IN_MANY if ladder.basis.dim > HEAD else RANGE_IN_FEW
    for i in range(CHUNK):
        slots[i] = first_slot + i
    ladder.projector.load(slots, count, ladder.basis.width)
    for i in range(count):
        enter(ladder, i, slots[i], heads + i)
        ladder.insertions += OUTLIER_WEIGHT if is_outlier(ladder, heads + i) else 1
        shift(ladder, i, 1)
    for i in range(count):
        tree = 2 * heads[i].shell
        leaf = nearest_leaf(ladder.tree, tree, heads + i)
        if leaf != NONE and is_out_of_range(ladder.leaves, leaf, heads + i, reach):
            tree += 1
            leaf = nearest_leaf(ladder.tree, tree, heads + i)
        if leaf == NONE:
            ladder.tree.roots[tree] = new_node(ladder.tree, 0)
            new_leaf(ladder, ladder.tree.roots[tree], heads + i, 1)
        else:
            add_to_leaf(ladder, leaf, heads + i)
    return 0


cdef inline bint is_outlier(Ladder ladder, const Head *head) noexcept nogil:
    return head.at[0] > ladder.basis.outlier_residual


cdef void shift(Ladder ladder, size_t point, double sign) noexcept nogil:
    """Shift the mean by a point that the projector has loaded.

    A far-out one counts as if it were at the limit.
    """
    cdef double length = sqrt(ladder.projector.squared[point])
    cdef double longest = ladder.basis.far_out_length
    cdef double weight = sign * longest / max(length, longest)
    cdef size_t u
    for u in range(HEAD):
        ladder._shift[u] += weight * ladder.projector.z(point)[u]


cdef void discount(Ladder ladder, uint32_t slot, uint32_t leaf) noexcept nogil:
    """Take a leaving point out of the reasons for a rebuild."""
    cdef Head head
    cdef size_t u
    if tree_of_leaf(ladder.tree, leaf) == 0:  # there the leaf's origin is near enough
        for u in range(HEAD):
            ladder._shift[u] -= ladder.leaves.at(leaf).origin[u % 4 * 8 + u // 4]
        return
    ladder.projector.load(&slot, 1, HEAD)
    take_head(ladder.projector, 0, &head)
    shift(ladder, 0, -1)
    if is_outlier(ladder, &head):
        ladder.insertions -= min(ladder.insertions, <size_t>OUTLIER_WEIGHT - 1)


cdef int new_leaf(Ladder ladder, uint32_t node, const Head *heads, size_t count) except -1 nogil:
    """Make a leaf of these points, as a child of the node."""
    cdef uint32_t leaf = ladder.leaves.pool.take()
    cdef Box box = fill_leaf(ladder.leaves, leaf, heads, count)
    cdef size_t i
    for i in range(count):
        ladder.leaf_of()[heads[i].handle] = leaf
    return attach(ladder.tree, node, leaf, &box)


cdef void refill(Ladder ladder, uint32_t leaf, vector[Head] &heads) noexcept nogil:
    """Leave a leaf with only these of its points, coded afresh."""
    cdef Box box = fill_leaf(ladder.leaves, leaf, heads.data(), heads.size())
    rebox(ladder.tree, ladder.leaves.at(leaf).parent, leaf, &box)


cdef int add_to_leaf(Ladder ladder, uint32_t leaf, const Head *head) except -1 nogil:
    widen_boxes(ladder.tree, leaf, head)
    cdef bint fits = append_point(ladder.leaves, leaf, head)
    ladder.leaf_of()[head.handle] = leaf
    if ladder.leaves.at(leaf).count == ladder.leaves.capacity:
        split_leaf(ladder, leaf)
    elif not fits:
        recode(ladder, leaf)
    return 0


cdef int remove(Ladder ladder, uint32_t slot) except -1 nogil:
    cdef uint32_t handle = ladder.handle_of()[slot]
    cdef uint32_t leaf = ladder.leaf_of()[handle]
    discount(ladder, slot, leaf)
    cdef bint is_fine = take_out(ladder.leaves, leaf, handle)
    ladder.slot_of()[handle] = NONE
    ladder.spare_handles.push_back(handle)
    cdef size_t count = ladder.leaves.at(leaf).count
    if not count or (count <= ladder.leaves.capacity // 8 and not is_alone(ladder.tree, leaf)):
        merge_leaf(ladder, leaf)
    elif not is_fine:
        recode(ladder, leaf)
    return 0


cdef int project_again(Ladder ladder, uint32_t leaf, vector[Head] &heads) except -1 nogil:
    """Project a leaf's points from their rows: coding them from their old codes would pile up
    error."""
    cdef uint32_t slots[MAX_LEAF]
    cdef size_t i, point, count = ladder.leaves.at(leaf).count
    heads.resize(count)
    for i in range(count):
        heads[i].handle = ladder.leaves.handles(leaf)[i]
        slots[i] = ladder.slot_of()[heads[i].handle]
    for i in range(count):
        point = load_in_turn(ladder.projector, slots, count, i, HEAD)
        take_head(ladder.projector, point, &heads[i])
    return 0


cdef int recode(Ladder ladder, uint32_t leaf) except -1 nogil:
    cdef vector[Head] heads
    project_again(ladder, leaf, heads)
    refill(ladder, leaf, heads)
    return 0


cdef int split_leaf(Ladder ladder, uint32_t leaf) except -1 nogil:
    cdef vector[Head] heads, staying, leaving
    cdef Member members[MAX_LEAF]
    cdef size_t i, count = ladder.leaves.capacity
    project_again(ladder, leaf, heads)
    for i in range(count):
        members[i].second = i
    bisect(heads[0].at, HEAD + 1, sizeof(Head) // sizeof(float), members, count, count // 2)
    for i in range(count // 2):
        staying.push_back(heads[members[i].second])
        leaving.push_back(heads[members[count // 2 + i].second])
    refill(ladder, leaf, staying)
    return new_leaf(ladder, ladder.leaves.at(leaf).parent, leaving.data(), leaving.size())


cdef int merge_leaf(Ladder ladder, uint32_t leaf) except -1 nogil:
    """Merge a nearly empty leaf into its neighbours."""
    cdef vector[Head] heads
    cdef size_t i, tree = tree_of_leaf(ladder.tree, leaf)
    project_again(ladder, leaf, heads)
    detach(ladder.tree, ladder.leaves.at(leaf).parent, leaf)
    ladder.leaves.pool.spare.push_back(leaf)
    for i in range(heads.size()):
        add_to_leaf(ladder, nearest_leaf(ladder.tree, tree, &heads[i]), &heads[i])
    return 0
