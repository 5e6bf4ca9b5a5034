"""The points that no rung ruled out. Those likely to lower tau are read at once; the others wait,
in the hope that a lower tau will rule them out."""


cdef enum:
    READ_GROUP = 4  # the rows that the distance kernel takes at once
    LATE_GROUP = 128  # enough to be screened in float32 first
    MOST_REQUESTED = 32  # a usual depth of a disk's queue
    MOST_FINALISTS = 1 << 14  # 256 kB


cdef int take_finalists(Search search, Survivors *points, size_t climbed) except -1 nogil:
    """Empty a list of points that have passed `climbed` later rungs."""
    if not costs.is_worth_ordering(search._row_cost):
        return read_in_any_order(search, points)
    if points.count:
        add(search, points, climbed)
        points.count = 0
        if search.ladder.store.is_cold():
            request_likely(search)
        read_likely(search)
    if search._finalists.size() > search._finalists_room:
        read_remaining(search)
    return 0


cdef int read_remaining(Search search) except -1 nogil:
    """Read the waiting points. Few of them will lower tau, so their order does not matter."""
    cdef uint32_t slots[LATE_GROUP]
    cdef size_t i
    cdef size_t count = 0
    cdef size_t total = search._finalists.size()
    for i in range(total):
        slots[count] = search._finalists[i].slot
        count += has_chance(search.query, &search._finalists[i])
        if count == LATE_GROUP or i + 1 == total:
            read(search, slots, count)
            count = 0
    search._finalists.clear()
    return 0


cdef inline int read(Search search, const uint32_t *slots, size_t count) except -1 nogil:
    search.ranking.read(slots, count)
    search.query.tighten(search.ranking.tau)
    return 0


cdef int read_in_any_order(Search search, Survivors *points) except -1 nogil:
    cdef size_t i, count = points.count
    points.count = 0
    for i in range(count):
        points.handle[i] = search.ladder.slot_of()[points.handle[i]]
    return read(search, points.handle, count)


cdef int add(Search search, const Survivors *points, size_t climbed) except -1 nogil:
    cdef Residual residual = search.query.residual(climbed)
    cdef const uint32_t *slot_of = search.ladder.slot_of()
    cdef Finalist point
    cdef size_t i
    for i in range(points.count):
        prefetch(slot_of + points.handle[i])
    for i in range(points.count):
        point.estimate = estimate_of(points.partial[i], points.residual[i], residual)
        point.bound = bound_of(points.partial[i], points.residual[i], residual)
        point.slot = slot_of[points.handle[i]]
        search._finalists.push_back(point)
        push_heap(search._finalists.begin(), search._finalists.end(), is_less_likely)
    return 0


cdef inline bint is_less_likely(const Finalist &a, const Finalist &b) noexcept nogil:
    return a.estimate > b.estimate


cdef inline bint has_chance(Query query, const Finalist *point) noexcept nogil:
    return point.bound <= query.largest_bound


cdef void request_likely(Search search) noexcept nogil:
    """Request the likely rows.

    They are read a few at a time, and a disk is far faster if it is asked for all at once.
    """
    cdef size_t i
    for i in range(min(search._finalists.size(), <size_t>MOST_REQUESTED)):
        if search._finalists[i].estimate <= search.query.largest_bound:
            search.ladder.store.will_read(&search._finalists[i].slot, 1)


cdef int read_likely(Search search) except -1 nogil:
    cdef vector[Finalist] *heap = &search._finalists
    cdef uint32_t slots[READ_GROUP]
    cdef size_t count = READ_GROUP
    cdef float limit
    while count == READ_GROUP:
        count = 0
        limit = search.query.largest_bound
        while count < READ_GROUP and not heap.empty() and heap.front().estimate <= limit:
            slots[count] = heap.front().slot
            count += has_chance(search.query, &heap.front())
            pop_heap(heap.begin(), heap.end(), is_less_likely)
            heap.pop_back()
        read(search, slots, count)
    return 0
