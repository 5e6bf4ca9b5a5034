"""The ladder's parts, and the updates that keep them current.

A point has a *handle*, its index into each later rung's lines. A bulk build numbers handles leaf by
leaf, so near points have near lines. Handles stay put when the store moves a row to another slot.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint32_t
from libcpp.vector cimport vector

from pdci._kernels.dispatch cimport HEAD, Line
from pdci._ladder.leaves cimport Box, Leaves
from pdci._ladder.partition cimport Member, bisect
from pdci._ladder.projection cimport CHUNK, Basis, Head, Projector
from pdci._ladder.tree cimport Tree
from pdci._runtime.signals cimport check_signals
from pdci._storage.buffer cimport Buffer
from pdci._storage.store cimport NONE, Store

cdef enum:
    # A point that the directions fit badly counts as this many, so that data of a new kind has
    # the directions learned again after an eighth of the points, as a moved mean does.
    OUTLIER_WEIGHT = 4


@cython.final
cdef class Ladder:
    """
    Attributes:
        built: The number of points that it was built with.
        peak: The most points that it has held.
        insertions: Those since it was built; an outlier counts as several.
    """

    def __init__(self, Store store, Basis basis, size_t leaf_size, size_t fanout, bint has_fronts):
        self.store, self.basis, self.projector = store, basis, Projector(basis, store)
        self.leaves = Leaves(basis.head_width, leaf_size, has_fronts)
        self.tree = Tree(self.leaves, basis.head_width, fanout)
        self._slot_of, self._leaf_of, self._handle_of = Buffer(), Buffer(), Buffer()
        self._line_buffers = [Buffer() for _ in range(basis.rungs)]
        for buffer in self._line_buffers:
            self._lines.push_back(<void *>buffer)

    @property
    def nbytes(self):
        return self.basis.nbytes + sum([buffer.capacity for buffer in buffers(self)])

    @property
    def drift(self):
        """How far the points' mean has moved since it was built, in typical lengths."""
        cdef double squared = 0
        cdef size_t u
        for u in range(HEAD):
            squared += self._shift[u] * self._shift[u]
        return sqrt(squared) / (self.basis.typical * max(self.store.count, <size_t>1))

    def make_room(self):
        """Take nearly all the memory that `apply_staged` will need, while failing costs nothing."""
        cdef size_t staged = self.store.staged
        cdef size_t leaves = self.leaves.pool.end + 2 * staged // self.leaves.capacity + 1
        for buffer in buffers(self):
            (<Buffer>buffer).own()
        self.reserve(
            self.handle_end + staged - min(staged, self.spare_handles.size()),
            self.store.count + staged,
        )
        self.leaves.pool.memory.reserve(leaves * self.leaves.pool.item_bytes)

    def apply_staged(self):
        """Insert the store's staged points and remove those that are leaving."""
        cdef size_t i, first = self.store.count, end = first + self.store.staged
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

    cdef int reserve(self, size_t handles, size_t slots) except -1 nogil:
        cdef size_t rung
        for rung in range(self.basis.rungs):
            (<Buffer>self._lines[rung]).reserve(handles * sizeof(Line))
        self._slot_of.reserve(handles * 4)
        self._leaf_of.reserve(handles * 4)
        return self._handle_of.reserve(slots * 4)

    cdef uint32_t enter(self, size_t point, uint32_t slot, Head *head) except NONE nogil:
        """Give a point that the projector has loaded a handle and lines, and set `head`."""
        cdef uint32_t handle = self.handle_end
        cdef size_t rung
        if self.spare_handles.empty():
            self.reserve(self.handle_end + 1, 0)
            self.handle_end += 1
        else:
            handle = self.spare_handles.back()
            self.spare_handles.pop_back()
        self.slot_of()[handle], self.handle_of()[slot] = slot, handle
        self.projector.head(point, head)
        for rung in range(self.basis.rungs):
            self.projector.line(point, rung, self.lines(rung) + handle)
        return handle


cdef list buffers(Ladder ladder):
    return ladder._line_buffers + [
        ladder._slot_of, ladder._leaf_of, ladder._handle_of, ladder.leaves.pool.memory,
        ladder.tree.pool.memory,
    ]


cdef int insert(Ladder ladder, size_t first_slot, size_t count) except -1 nogil:
    cdef uint32_t slots[CHUNK]
    cdef uint32_t handles[CHUNK]
    cdef Head heads[CHUNK]
    cdef size_t i, u
    cdef bint is_outlier
    for i in range(CHUNK):
        slots[i] = first_slot + i
    ladder.projector.load(slots, count, ladder.basis.width)
    for i in range(count):
        handles[i] = ladder.enter(i, slots[i], heads + i)
        is_outlier = heads[i].at[0] > ladder.basis.outlier_residual
        ladder.insertions += OUTLIER_WEIGHT if is_outlier else 1
        for u in range(HEAD):
            ladder._shift[u] += heads[i].at[1 + u]
    for i in range(count):
        place(ladder, heads + i, handles[i])
        ladder.leaves.at(ladder.leaf_of()[handles[i]]).arrivals += 1
    return 0


cdef int place(Ladder ladder, const Head *head, uint32_t handle) except -1 nogil:
    cdef uint32_t leaf = ladder.tree.route(head)
    cdef bint fits = ladder.leaves.append(leaf, head, handle)
    ladder.leaf_of()[handle] = leaf
    if ladder.leaves.at(leaf).count == ladder.leaves.capacity:
        split(ladder, leaf)
    elif not fits:
        recode(ladder, leaf)
    return 0


cdef int remove(Ladder ladder, uint32_t slot) except -1 nogil:
    cdef uint32_t handle = ladder.handle_of()[slot], leaf = ladder.leaf_of()[handle]
    cdef size_t u
    for u in range(HEAD):  # the leaf's origin is near enough
        ladder._shift[u] -= ladder.leaves.at(leaf).origin[u % 4 * 8 + u // 4]
    cdef bint is_fine = ladder.leaves.take_out(leaf, handle)
    ladder.slot_of()[handle] = NONE
    ladder.spare_handles.push_back(handle)
    if (
        ladder.leaves.at(leaf).count <= ladder.leaves.capacity // 8
        and ladder.leaves.pool.end - ladder.leaves.pool.spare.size() > 1
    ):
        dissolve(ladder, leaf)
    elif not is_fine and ladder.leaves.at(leaf).count:
        recode(ladder, leaf)
    return 0


cdef int project_again(
    Ladder ladder, uint32_t leaf, vector[Head] &heads, vector[uint32_t] &handles
) except -1 nogil:
    """A leaf's points, from their rows: coding them from their old codes would pile up error."""
    cdef uint32_t slots[CHUNK]
    cdef size_t i, size, first = 0, count = ladder.leaves.at(leaf).count
    handles.assign(ladder.leaves.handles(leaf), ladder.leaves.handles(leaf) + count)
    heads.resize(count)
    while first < count:
        size = min(count - first, <size_t>CHUNK)
        for i in range(size):
            slots[i] = ladder.slot_of()[handles[first + i]]
        ladder.projector.load(slots, size, HEAD)
        for i in range(size):
            ladder.projector.head(i, &heads[first + i])
        first += size
    return 0


cdef int recode(Ladder ladder, uint32_t leaf) except -1 nogil:
    cdef vector[Head] heads
    cdef vector[uint32_t] handles
    project_again(ladder, leaf, heads, handles)
    cdef Box box = ladder.leaves.fill(leaf, heads.data(), handles.data(), heads.size())
    ladder.tree.rebox(ladder.leaves.at(leaf).parent, leaf, &box)
    return 0


cdef int split(Ladder ladder, uint32_t leaf) except -1 nogil:
    cdef vector[Head] heads, sorted_heads
    cdef vector[uint32_t] handles, sorted_handles
    cdef vector[Member] members
    cdef size_t i, count = ladder.leaves.capacity, half = count // 2
    project_again(ladder, leaf, heads, handles)
    for i in range(count):
        members.push_back(Member(0, i))
    bisect(heads[0].at, HEAD + 1, sizeof(Head) // sizeof(float), members.data(), count, half)
    for i in range(count):
        sorted_heads.push_back(heads[members[i].second])
        sorted_handles.push_back(handles[members[i].second])
    cdef uint32_t sibling = ladder.leaves.pool.take(), parent = ladder.leaves.at(leaf).parent
    cdef Box box = ladder.leaves.fill(leaf, sorted_heads.data(), sorted_handles.data(), half)
    ladder.tree.rebox(parent, leaf, &box)
    box = ladder.leaves.fill(sibling, &sorted_heads[half], &sorted_handles[half], count - half)
    ladder.leaves.at(leaf).arrivals //= 2
    ladder.leaves.at(sibling).arrivals = ladder.leaves.at(leaf).arrivals
    for i in range(half, count):
        ladder.leaf_of()[sorted_handles[i]] = sibling
    return ladder.tree.attach(parent, sibling, &box)


cdef int dissolve(Ladder ladder, uint32_t leaf) except -1 nogil:
    """Merge a nearly empty leaf into its neighbours."""
    cdef vector[Head] heads
    cdef vector[uint32_t] handles
    cdef size_t i
    project_again(ladder, leaf, heads, handles)
    ladder.tree.detach(ladder.leaves.at(leaf).parent, leaf)
    ladder.leaves.pool.spare.push_back(leaf)
    for i in range(heads.size()):
        place(ladder, &heads[i], handles[i])
    return 0
