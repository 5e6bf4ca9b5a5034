"""Fills a new ladder with many points at once.

A first pass keeps a few coordinates of each point, by which they are cut into equal leaves. Each
leaf's points are then projected in full, so no more than one leaf's coordinates exist at a time.
"""

cimport cython
from libc.stdint cimport uint32_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from pdci._ladder.ladder cimport Ladder
from pdci._ladder.leaves cimport Box
from pdci._ladder.partition cimport Member, bisect
from pdci._ladder.projection cimport CHUNK, Head
from pdci._runtime.signals cimport check_signals
from pdci._storage.buffer cimport Buffer, address

cdef enum:
    KEY_DIRECTIONS = 16


cdef struct Group:
    Member *members
    size_t count, leaves


@cython.final
cdef class Job:
    cdef:
        Ladder ladder
        const uint32_t *sources
        Buffer keys
        size_t width
        vector[Head] heads
        vector[uint32_t] handles
        double clock


def fill(Ladder ladder, slots):
    """Index the points in `slots` as slots 0, 1, 2..."""
    cdef Job job = Job()
    cdef Buffer members = Buffer()
    cdef size_t count = len(slots), load = ladder.leaves.capacity - ladder.leaves.capacity // 8
    cdef size_t leaves = (count + load - 1) // load, level = 0
    while leaves_under(ladder, level + 1) < leaves:
        level += 1
    job.ladder, job.sources, job.keys = ladder, <uint32_t *>address(slots), Buffer()
    job.width = min(ladder.basis.head_width, <size_t>KEY_DIRECTIONS) + 1
    with nogil:
        job.keys.resize(count * job.width * sizeof(float))
        members.resize(count * sizeof(Member))
        ladder.reserve(count, count)
        ladder.leaves.pool.memory.resize(leaves * ladder.leaves.pool.item_bytes)
        take_keys(job, <Member *>members.data, count)
        ladder.tree.root = ladder.tree.new_node(level)
        fill_node(job, ladder.tree.root, Group(<Member *>members.data, count, leaves))
    ladder.built = ladder.peak = count


cdef size_t leaves_under(Ladder ladder, size_t levels) noexcept nogil:
    return ladder.tree.fanout * leaves_under(ladder, levels - 1) if levels else 1


cdef int take_keys(Job job, Member *members, size_t count) except -1 nogil:
    cdef float *keys = <float *>job.keys.data
    cdef size_t i, size, first = 0
    cdef Head head
    while first < count:
        size = min(count - first, <size_t>CHUNK)
        job.ladder.projector.load(job.sources + first, size, KEY_DIRECTIONS)
        for i in range(size):
            job.ladder.projector.head(i, &head)
            memcpy(keys + (first + i) * job.width, head.at, job.width * sizeof(float))
            members[first + i] = Member(0, first + i)
        first += size
        check_signals(&job.clock)
    return 0


cdef int fill_node(Job job, uint32_t node, Group group) except -1 nogil:
    cdef size_t each = leaves_under(job.ladder, job.ladder.tree.at(node).level)
    return add_children(job, node, group, (group.leaves + each - 1) // each)


cdef int add_children(Job job, uint32_t node, Group group, size_t children) except -1 nogil:
    check_signals(&job.clock)
    if children == 1:
        return add_child(job, node, group)
    cdef size_t leaves = group.leaves * (children // 2) // children
    cdef size_t count = group.count * leaves // group.leaves
    bisect(<float *>job.keys.data, job.width, job.width, group.members, group.count, count)
    add_children(job, node, Group(group.members, count, leaves), children // 2)
    group = Group(group.members + count, group.count - count, group.leaves - leaves)
    return add_children(job, node, group, children - children // 2)


cdef int add_child(Job job, uint32_t node, Group group) except -1 nogil:
    cdef uint32_t child, level = job.ladder.tree.at(node).level
    cdef Box box
    if level == 0:
        child = job.ladder.leaves.pool.take()
        enter_members(job, group, child)
        box = job.ladder.leaves.fill(child, job.heads.data(), job.handles.data(), group.count)
    else:
        child = job.ladder.tree.new_node(level - 1)
        fill_node(job, child, group)
        box = job.ladder.tree.box_of(child)
    return job.ladder.tree.attach(node, child, &box)


cdef int enter_members(Job job, Group group, uint32_t leaf) except -1 nogil:
    cdef uint32_t sources[CHUNK]
    cdef size_t i, size, first = 0
    job.heads.resize(group.count)
    job.handles.resize(group.count)
    while first < group.count:
        size = min(group.count - first, <size_t>CHUNK)
        for i in range(size):
            sources[i] = job.sources[group.members[first + i].second]
        job.ladder.projector.load(sources, size, job.ladder.basis.width)
        for i in range(first, first + size):
            job.handles[i] = job.ladder.enter(i - first, group.members[i].second, &job.heads[i])
            job.ladder.leaf_of()[job.handles[i]] = leaf
        first += size
    return 0
