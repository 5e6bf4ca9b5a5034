"""Rung 0. Each leaf codes its points from an origin and a step of its own, so codes are fine where
the points are dense. kernels.h has the layout.
"""


cdef double HEADROOM = 1.125  # so that most later points fit the leaf's codes as they are

cdef enum:  # in steps
    EDGE = 100
    CONCENTRATED = 32

cdef size_t FEW_POINTS = 64  # coding so few again takes about as long as an add


@cython.final
cdef class Leaves:
    def __init__(self, size_t directions, size_t capacity, bint has_front):
        self.capacity = capacity
        self.quads = (directions + 3) // 4
        self._block_bytes = (self.quads + 2) * BLOCK * 4
        self._front_start = sizeof(Leaf) + capacity // BLOCK * self._block_bytes + capacity * 4
        self.has_front = has_front and 4 * self.quads == HEAD
        front_bytes = capacity * (FRONT_QUADS + 1) * 4 if self.has_front else 0
        self.pool = Pool(self._front_start + front_bytes)


cdef Box fill_leaf(Leaves leaves, size_t number, const Head *heads, size_t count) noexcept nogil:
    """Make these the leaf's points, and return their box."""
    cdef Leaf *leaf = leaves.at(number)
    cdef Box box = box_around(heads, count)
    cdef double reach = 2.0 ** -53
    cdef float origin
    cdef size_t i
    for i in range(HEAD):
        origin = (box.low[i + 1] + box.high[i + 1]) / 2
        leaf.origin[i % 4 * 8 + i // 4] = origin
        reach = max(reach, <double>box.high[i + 1] - origin, origin - <double>box.low[i + 1])
    leaf.step = reach * HEADROOM / 127
    leaf.error = 0
    leaf.reach = 0
    leaf.count = 0
    for i in range(count):
        append_point(leaves, number, heads + i)
    return box


cdef bint append_point(Leaves leaves, size_t number, const Head *head) noexcept nogil:
    """Add a point to a leaf with room.

    False if its codes were clipped: valid, but imprecise.
    """
    cdef Leaf *leaf = leaves.at(number)
    cdef uint32_t *word = first_word(leaves, leaf, leaf.count)
    cdef double offset, in_steps
    cdef double squared = 0
    cdef double missed = 0
    cdef double inverse = 1 / <double>leaf.step
    cdef size_t quad, byte, coded = 0
    cdef uint32_t *front
    cdef uint8_t code
    for quad in range(leaves.quads):
        for byte in range(4):
            offset = <double>head.at[1 + 4 * quad + byte] - leaf.origin[8 * byte + quad]
            in_steps = offset * inverse + 128
            code = <uint8_t>(min(max(1.0, in_steps), 255.0) + 0.5)
            (<uint8_t *>(word + quad * BLOCK))[byte] = code
            squared += offset * offset
            coded += (code - 128) * (code - 128)
            missed += (in_steps - code) * (in_steps - code)
        if leaves.has_front and quad < FRONT_QUADS:
            front = front_word(leaves, leaf, leaf.count)
            front[quad * BLOCK] = word[quad * BLOCK]
            (<float *>front)[FRONT_QUADS * BLOCK] = squared * SHRINK - head.norm_term
    (<float *>word)[leaves.quads * BLOCK] = squared * SHRINK - head.norm_term
    (<float *>word)[(leaves.quads + 1) * BLOCK] = head.at[0]
    leaf.error = max(leaf.error, <float>((sqrt(missed) + 2.0 ** -20) * leaf.step))
    leaf.reach = max(leaf.reach, <float>(sqrt(coded) * leaf.step))
    leaves.handles(number)[leaf.count] = head.handle
    leaf.count += 1
    return missed <= 2 * leaves.quads


cdef bint is_out_of_range(
    Leaves leaves, size_t number, const Head *head, float steps
) noexcept nogil:
    """Tell whether a point lies so many steps from the origin of a leaf that holds many
    others."""
    cdef const Leaf *leaf = leaves.at(number)
    cdef float reach = 0
    cdef size_t u
    for u in range(4 * leaves.quads):
        reach = max(reach, <float>fabs(head.at[1 + u] - leaf.origin[u % 4 * 8 + u // 4]))
    return reach > steps * leaf.step and leaf.count > FEW_POINTS


cdef bint take_out(Leaves leaves, size_t number, uint32_t handle) noexcept nogil:
    """Remove a point. False if the codes of those that stay are now needlessly coarse."""
    cdef Leaf *leaf = leaves.at(number)
    cdef uint32_t *handles = leaves.handles(number)
    cdef size_t row, lane = 0
    while handles[lane] != handle:
        lane += 1
    leaf.count -= 1
    handles[lane] = handles[leaf.count]
    cdef uint32_t *hole = first_word(leaves, leaf, lane)
    cdef uint32_t *last = first_word(leaves, leaf, leaf.count)
    cdef bint set_the_range = is_at_edge(leaves, hole)
    for row in range(leaves.quads + 2):
        hole[row * BLOCK] = last[row * BLOCK]
    if leaves.has_front:
        hole = front_word(leaves, leaf, lane)
        last = front_word(leaves, leaf, leaf.count)
        for row in range(FRONT_QUADS + 1):
            hole[row * BLOCK] = last[row * BLOCK]
    return not (set_the_range and is_concentrated(leaves, leaf))


cdef bint is_at_edge(Leaves leaves, const uint32_t *word) noexcept nogil:
    cdef size_t u
    for u in range(4 * leaves.quads):
        if abs(code_at(word, u) - 128) >= EDGE:
            return True
    return False


cdef bint is_concentrated(Leaves leaves, Leaf *leaf) noexcept nogil:
    cdef const uint32_t *first = first_word(leaves, leaf, 0)
    cdef size_t lane, u
    for lane in range(1, leaf.count):
        for u in range(4 * leaves.quads):
            if abs(code_at(first_word(leaves, leaf, lane), u) - code_at(first, u)) > CONCENTRATED:
                return False
    return True


cdef inline int code_at(const uint32_t *word, size_t u) noexcept nogil:
    return (<const uint8_t *>(word + u // 4 * BLOCK))[u % 4]


cdef inline uint32_t *first_word(Leaves leaves, Leaf *leaf, size_t lane) noexcept nogil:
    return <uint32_t *>(<char *>(leaf + 1) + lane // BLOCK * leaves._block_bytes) + lane % BLOCK


cdef inline uint32_t *front_word(Leaves leaves, Leaf *leaf, size_t lane) noexcept nogil:
    cdef uint32_t *front = <uint32_t *>(<char *>leaf + leaves._front_start)
    return front + lane // BLOCK * BLOCK * (FRONT_QUADS + 1) + lane % BLOCK


cdef Box box_around(const Head *heads, size_t count) noexcept nogil:
    cdef Box box
    cdef size_t i, u
    for u in range(HEAD + 1):
        box.low[u] = box.high[u] = heads[0].at[u]
    box.norm_term = 0
    for i in range(count):
        for u in range(HEAD + 1):
            box.low[u] = min(box.low[u], heads[i].at[u])
            box.high[u] = max(box.high[u], heads[i].at[u])
        box.norm_term = max(box.norm_term, heads[i].norm_term)
    return box
