"""Finds links without searching, after the idea of PiPNN.

Each node joins the groups of its few nearest *leaders*, which are random nodes. A large group is
split in the same way. In a small one, each member and its few nearest are proposed to each other.
What a node keeps does not depend on the order of proposals, so neither does it on the threads.
"""


cdef enum:
    BUCKET = 8  # proposals in a cache line
    PROPOSALS_AHEAD = 16
    DISTANCE_SAMPLES = 8
    DEEPEST = 6  # splits; past them, a group is of copies

cpdef enum:  # build.py makes the first groups by the same numbers
    MEMBERS_A_LEADER = 100
    MOST_LEADERS = 1000

# Of a group's usual squared distance: above what the codes' error makes of no distance at all.
cdef float COPY_SHARE = 0.08
cdef float MANY_COPIES = 0.2  # of a group; fewer leave the others enough neighbours
cdef uint64_t EMPTY = ~(<uint64_t>0)


cdef struct Proposal:
    uint64_t key
    size_t bucket


@cython.final
cdef class Candidates:
    """Each node's nearest proposals. A proposal's hash picks one of the node's buckets.

    The links take the proposals' place, so a build never holds both.
    """

    cdef:
        Graph graph
        Buffer keys
        size_t width  # the proposals that a node keeps
        bint is_pruned

    def __init__(self, Graph graph, effort):
        cdef size_t width = effort.candidates
        assert width % BUCKET == 0 and graph.degree < 2 * width <= 2 * MOST_CANDIDATES
        self.graph = graph
        self.keys = Buffer()
        self.width = width
        self.is_pruned = effort.is_pruned
        with nogil:
            self.keys.resize(graph.end * width * 8)
            memset(self.keys.data, 0xff, self.keys.capacity)

    def take(self, Proposer proposer):
        """Take a proposer's proposals. Only one thread at a time may call it."""
        cdef const Proposal *proposals = proposer.proposals.data()
        cdef size_t i, count = proposer.proposals.size()
        cdef uint64_t *keys = <uint64_t *>self.keys.data
        with nogil:
            for i in range(count):
                prefetch(keys + proposals[min(i + PROPOSALS_AHEAD, count - 1)].bucket * BUCKET)
                keep(keys + proposals[i].bucket * BUCKET, proposals[i].key)
        proposer.proposals.clear()

    def make_links(self, size_t first, size_t end):
        cdef Pruner pruner = Pruner(self.graph)
        cdef uint64_t *keys
        cdef uint32_t *links
        cdef size_t i, node, count
        with nogil:
            for node in range(first, end):
                keys = <uint64_t *>self.keys.data + node * self.width
                links = <uint32_t *>keys
                count = 0
                for i in range(self.width):
                    keys[count] = keys[i]
                    count += keys[i] != EMPTY
                if self.is_pruned:
                    for i in range(count):
                        self.graph.prefetch_code(<uint32_t>keys[i])
                    sort(keys, keys + count)
                    pruner.choose(node, keys, count, links)
                else:
                    count = min(count, self.graph.degree)
                    for i in range(count):
                        links[1 + i] = <uint32_t>keys[i]
                    links[0] = count

    def hand_over(self):
        """Give the graph the links, once all are made."""
        cdef size_t node, used, size = 4 * (self.graph.degree + 1)
        cdef const char *links
        with nogil:
            for node in range(self.graph.end):
                links = self.keys.data + node * self.width * 8
                used = 4 * ((<const uint32_t *>links)[0] + 1)
                memmove(self.keys.data + node * size, links, used)
                memset(self.keys.data + node * size + used, 0, size - used)
            self.keys.resize(self.graph.end * size)
        self.graph._links = self.keys
        self.keys = None


cdef inline void keep(uint64_t *bucket, uint64_t key) noexcept nogil:
    cdef uint64_t nearer
    cdef bint is_known = False
    cdef size_t i
    for i in range(BUCKET):
        is_known |= <uint32_t>bucket[i] == <uint32_t>key
    key = EMPTY if is_known else key
    for i in range(BUCKET):
        nearer = min(bucket[i], key)
        key = max(bucket[i], key)
        bucket[i] = nearer


@cython.final
cdef class Proposer:
    """One thread's working memory."""

    cdef:
        Nearest nearest
        Pruner pruner
        vector[Proposal] proposals
        size_t second_groups, largest_group, neighbours, buckets

    def __init__(self, Graph graph, effort):
        self.nearest = Nearest(graph)
        self.neighbours = effort.neighbours
        self.second_groups = effort.second_groups
        self.largest_group = effort.largest_group
        self.pruner = Pruner(graph)
        self.buckets = effort.candidates // BUCKET

    def nearest_leaders(self, members, leaders, size_t wanted):
        """Give places among the leaders, a row a member."""
        cdef const uint32_t *member = <uint32_t *>address(members)
        cdef const uint32_t *leader = <uint32_t *>address(leaders)
        cdef size_t i
        cdef size_t count = len(members)
        cdef size_t leader_count = len(leaders)
        places = np.empty((count, wanted), np.uint16)
        cdef unsigned short *place = <unsigned short *>address(places)
        with nogil:
            self.nearest.find(member, count, leader, leader_count, wanted)
            for i in range(count * wanted):
                place[i] = min(<uint32_t>self.nearest.found[i], leader_count - 1)
        return places

    def propose(self, members):
        cdef const uint32_t *member = <uint32_t *>address(members)
        cdef size_t count = len(members)
        with nogil:
            propose_in(self, member, count, 0)


cdef int propose_in(
    Proposer proposer, const uint32_t *members, size_t count, size_t depth
) except -1 nogil:
    cdef size_t first = 0
    if count > proposer.largest_group and depth < DEEPEST:
        return split(proposer, members, count, depth)
    while first + 1 < count:
        pair_up(proposer, members + first, min(count - first, proposer.largest_group))
        first += proposer.largest_group // 2 if count > proposer.largest_group else count
    return 0


cdef int split(
    Proposer proposer, const uint32_t *members, size_t count, size_t depth
) except -1 nogil:
    cdef size_t i, wanted = 1 if depth else proposer.second_groups
    cdef vector[uint32_t] leaders
    cdef vector[vector[uint32_t]] groups
    cdef uint32_t place
    groups.resize(min(count // MEMBERS_A_LEADER + 2 * wanted, <size_t>MOST_LEADERS))
    for i in range(groups.size()):  # one from each stretch of the members
        leaders.push_back(
            members[(i * count + scrambled(members[i] + count) % count) // groups.size()]
        )
    proposer.nearest.find(members, count, leaders.data(), leaders.size(), wanted)
    for i in range(count * wanted):
        place = <uint32_t>proposer.nearest.found[i]
        if place != NONE:
            groups[place].push_back(members[i // wanted])
            if i % wanted == 0:  # a longer link, which leads out of a clump of copies
                add(proposer, members[i // wanted], leaders[place], proposer.nearest.found[i])
    for i in range(groups.size()):
        propose_in(proposer, groups[i].data(), groups[i].size(), depth + 1)
    return 0


cdef int pair_up(Proposer proposer, const uint32_t *members, size_t count) except -1 nogil:
    """Copies are each other's nearest, so one of each kind is paired up again without them."""
    cdef vector[uint32_t] firsts
    cdef size_t i, rank, other
    cdef uint64_t key
    cdef bint is_first
    cdef float copy_distance = COPY_SHARE * usual_distance(proposer, members, count)
    proposer.nearest.find(members, count, members, count, proposer.neighbours)
    for i in range(count):
        is_first = True
        for rank in range(proposer.neighbours):
            key = proposer.nearest.found[i * proposer.neighbours + rank]
            other = <uint32_t>key
            if other != NONE:
                add(proposer, members[i], members[other], key)
                add(proposer, members[other], members[i], key)
                is_first &= not (other < i and score_of(key) < copy_distance)
        if is_first:
            firsts.push_back(members[i])
    if 1 < firsts.size() < (1 - MANY_COPIES) * count:
        pair_up(proposer, firsts.data(), firsts.size())
    return 0


cdef float usual_distance(Proposer proposer, const uint32_t *members, size_t count) noexcept nogil:
    """Average the distances from the first member to a few others."""
    cdef uint32_t others[DISTANCE_SAMPLES]
    cdef float distances[DISTANCE_SAMPLES + 16]
    cdef float total = 0
    cdef size_t i
    for i in range(DISTANCE_SAMPLES):
        others[i] = members[(i + 1) * (count - 1) // DISTANCE_SAMPLES]
    proposer.pruner.measure(members[0], others, DISTANCE_SAMPLES, distances)
    for i in range(DISTANCE_SAMPLES):
        total += distances[i]
    return total / DISTANCE_SAMPLES


cdef inline int add(Proposer proposer, size_t node, uint32_t other, uint64_t key) except -1 nogil:
    cdef size_t buckets = proposer.buckets
    if node != other:
        proposer.proposals.push_back(
            Proposal(key >> 32 << 32 | other, node * buckets + scrambled(other) % buckets)
        )
    return 0
