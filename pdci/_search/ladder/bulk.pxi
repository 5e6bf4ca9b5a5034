"""Fills a new ladder with many points at once.

A first pass keeps a few coordinates of each point, by which they are cut into equal leaves. They
are freed before the ladder takes up memory, and each leaf's points are then projected in full.
"""


cdef enum:
    KEY_DIRECTIONS = 16


cdef struct Group:
    Member *members
    size_t count, leaves


cdef struct Child:  # that is yet to be put in its parent
    uint32_t parent
    uint32_t node  # NONE for a leaf
    Group group


@cython.final
cdef class Job:
    cdef:
        Ladder ladder
        const uint32_t *sources
        Buffer keys
        size_t width
        vector[vector[Member]] shells
        vector[Child] children  # each after its own
        vector[Head] heads
        double clock


def fill_ladder(Ladder ladder, slots):
    """Index the points in `slots` as slots 0, 1, 2..."""
    cdef Job job = Job()
    cdef Group group
    cdef Child child
    cdef size_t shell, size
    cdef size_t count = len(slots)
    cdef size_t load = ladder.leaves.capacity - ladder.leaves.capacity // 8
    cdef size_t leaves = 0
    job.ladder = ladder
    job.sources = <uint32_t *>address(slots)
    job.keys = Buffer()
    job.width = min(ladder.basis.head_width, <size_t>KEY_DIRECTIONS) + 1
    with nogil:
        take_keys(job, count)
        for shell in range(SHELLS):
            size = job.shells[shell].size()
            group = Group(job.shells[shell].data(), size, (size + load - 1) // load)
            leaves += group.leaves
            if size:
                ladder.tree.roots[2 * shell] = cut(job, group, root_level(ladder.tree, group))
    job.keys = None
    with nogil:
        reserve(ladder, count, count)
        ladder.leaves.pool.memory.resize(leaves * ladder.leaves.pool.item_bytes)
        for child in job.children:
            add_child(job, child)
            check_signals(&job.clock)
    ladder.built = ladder.peak = count


cdef int take_keys(Job job, size_t count) except -1 nogil:
    """Keep each point's leading coordinates, and sort the points into shells."""
    cdef size_t i, point, key_bytes = job.width * sizeof(float)
    cdef Head head
    job.keys.resize(count * key_bytes)
    job.shells.resize(SHELLS)
    job.shells[0].reserve(count)
    for i in range(count):
        point = load_in_turn(job.ladder.projector, job.sources, count, i, KEY_DIRECTIONS)
        take_head(job.ladder.projector, point, &head)
        memcpy(job.keys.data + i * key_bytes, head.at, key_bytes)
        job.shells[head.shell].push_back(Member(0, i))
        if point == 0:
            check_signals(&job.clock)
    return 0


cdef size_t root_level(Tree tree, Group group) noexcept nogil:
    cdef size_t level = 0
    while tree.fanout ** (level + 1) < group.leaves:
        level += 1
    return level


cdef uint32_t cut(Job job, Group group, size_t level) except NONE nogil:
    """Make an empty node for these points, order them leaf by leaf, and list what is below it."""
    cdef uint32_t node = new_node(job.ladder.tree, level)
    cut_among(job, node, group, (group.leaves - 1) // job.ladder.tree.fanout ** level + 1)
    return node


cdef int cut_among(Job job, uint32_t parent, Group group, size_t children) except -1 nogil:
    cdef size_t level = job.ladder.tree.at(parent).level
    cdef uint32_t node = NONE
    check_signals(&job.clock)
    if children == 1:
        if level:
            node = cut(job, group, level - 1)
        job.children.push_back(Child(parent, node, group))
        return 0
    cdef size_t leaves = group.leaves * (children // 2) // children
    cdef size_t count = group.count * leaves // group.leaves
    bisect(<float *>job.keys.data, job.width, job.width, group.members, group.count, count)
    cut_among(job, parent, Group(group.members, count, leaves), children // 2)
    cdef Group rest = Group(group.members + count, group.count - count, group.leaves - leaves)
    return cut_among(job, parent, rest, children - children // 2)


cdef int add_child(Job job, Child child) except -1 nogil:
    cdef uint32_t sources[MAX_LEAF]
    cdef size_t i, point, count = child.group.count
    cdef Box box
    if child.node != NONE:
        box = box_of(job.ladder.tree, child.node)
        return attach(job.ladder.tree, child.parent, child.node, &box)
    job.heads.resize(count)
    for i in range(count):
        sources[i] = job.sources[child.group.members[i].second]
    for i in range(count):
        point = load_in_turn(job.ladder.projector, sources, count, i, job.ladder.basis.width)
        enter(job.ladder, point, child.group.members[i].second, &job.heads[i])
    return new_leaf(job.ladder, child.parent, job.heads.data(), count)
