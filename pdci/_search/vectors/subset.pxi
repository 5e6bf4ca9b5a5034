"""A set of stored points: a filter's allowed ones, or Algorithm 2's candidates.

A *listed* subset knows its slots. Looking up many ids can cost more than the query itself, so a
large filter on one query starts as a bitmap over ids, which threads must not share. A bitmap over
slots may be shared, and is listed when that is first needed.
"""


cdef enum:
    BITS_PER_ID = 256  # a sparser bitmap costs more to clear than the look-ups that it saves
    PROBES = 32  # they tell a half from a quarter nearly always
    MOST_PLAIN = 1000  # ids; for more, the general checks are as quick


@cython.final
cdef class Subset:
    def __init__(self, Store store):
        self.store = store
        self.listed = True

    @staticmethod
    def of(Store store, ids, bint listed):
        """Give the stored points among `ids`. Until listed, `size` is a rough upper bound."""
        cdef Subset subset = Subset(store)
        subset._id_array = ids
        subset._ids = <int64_t *>address(ids)
        subset.listed = False
        subset._is_by_id = True
        subset.size = len(ids)
        if not listed:
            subset._first_id = np.min(ids)
            subset._id_span = <uint64_t>np.max(ids) - subset._first_id
        with nogil:
            if listed or subset._id_span // BITS_PER_ID > subset.size:
                subset.make_list()
            else:
                mark_ids(subset)
                if is_mostly_absent(subset):
                    subset.make_list()
        return subset

    @staticmethod
    def of_all(size_t count, bint holds):
        """Give every slot below `count`, or none. Like a copy, it can change until listed."""
        cdef Subset subset = Subset(None)
        subset.listed = False
        subset.size = count if holds else 0
        subset._bits.assign(count // 64 + 1, ~0ULL if holds else 0)
        subset._bits[count // 64] &= (1ULL << count % 64) - 1
        return subset

    @staticmethod
    def without(Store store, ids):
        """Give every point but these, or None unless they are a few plain ids."""
        cdef int64_t numbers[MOST_PLAIN]
        cdef Py_ssize_t i, count = read_plain(ids, numbers)
        cdef uint32_t slot
        if count < 0:
            return None
        cdef Subset subset = Subset.of_all(store.count, holds=True)
        for i in range(count):
            slot = store.find(numbers[i])
            if slot != NONE and subset.holds(slot):
                subset._bits[slot >> 6] ^= 1ULL << (slot & 63)
                subset.size -= 1
        return subset

    def copy(self, size_t count):
        """Copy the slots below `count`."""
        cdef Subset twin = Subset(None)
        cdef uint64_t beyond = ~((1ULL << count % 64) - 1)
        cdef size_t word
        twin.listed = False
        twin.size = self.size
        twin._bits = self._bits
        twin.earlier_nodes = self.nodes or self.earlier_nodes
        for word in range(count // 64, twin._bits.size()):
            twin.size -= bit_count(twin._bits[word] & beyond)
            twin._bits[word] &= ~beyond
            beyond = ~0ULL
        twin._bits.resize(count // 64 + 1)
        return twin

    def mark(self, slots, bint holds):
        """Put these slots in, or take them out. NONE is passed over."""
        cdef const uint32_t *slot = <uint32_t *>address(slots)
        cdef size_t i, count = len(slots)
        for i in range(count):
            if slot[i] != NONE and self.holds(slot[i]) != holds:
                self._bits[slot[i] >> 6] ^= 1ULL << (slot[i] & 63)
                self.size += 1 if holds else -1

    def keep_only(self, Subset other):
        cdef size_t word
        for word in range(self._bits.size()):
            self.size -= bit_count(self._bits[word] & ~other._bits[word])
            self._bits[word] &= other._bits[word]

    cdef int clear(self) except -1 nogil:
        cdef size_t i
        for i in range(self.slots.size()):
            self._bits[self.slots[i] >> 6] = 0
        self.slots.clear()
        self.size = 0
        self._bits.resize(self.store.count // 64 + 1)
        return 0

    cdef int add(self, const uint32_t *slots, size_t count) except -1 nogil:
        cdef size_t i
        cdef uint32_t slot
        self.slots.resize(self.size + count)
        for i in range(count):
            slot = slots[i]
            self.slots[self.size] = slot
            self.size += not self.holds(slot)
            self._bits[slot >> 6] |= 1ULL << (slot & 63)
        self.slots.resize(self.size)
        return 0

    cdef int make_list(self) except -1 nogil:
        """List the slots, unless that has been done."""
        cdef uint32_t slots[256]
        cdef size_t i, count = self.size
        cdef size_t found = 0
        if self.store is not None and self.listed:  # no other thread can be listing it
            return 0
        if not self._is_by_id:
            with gil:  # so that one thread does it all
                return list_bits(self)
        self.listed = True
        self._is_by_id = False
        self._bits.clear()
        self.clear()
        for i in range(count):
            slots[found] = self.store.find(self._ids[i])
            found += slots[found] != NONE
            if found == 256:
                self.add(slots, found)
                found = 0
        return self.add(slots, found)


cdef Py_ssize_t read_plain(ids, int64_t *numbers) except -2:
    """Copy the ids and return how many there are, or -1 if they need the general checks."""
    cdef bint is_array = cnp.PyArray_CheckExact(ids) and cnp.PyArray_NDIM(ids) == 1
    cdef int overflow
    if is_array and not (cnp.PyArray_TYPE(ids) == cnp.NPY_INT64 and cnp.PyArray_ISCARRAY_RO(ids)):
        return -1
    if not (is_array or type(ids) is list) or len(ids) > MOST_PLAIN:
        return -1
    cdef Py_ssize_t i, count = len(ids)
    for i in range(count):
        if is_array:
            numbers[i] = (<int64_t *>cnp.PyArray_DATA(ids))[i]
        else:
            id = (<list>ids)[i]
            numbers[i] = PyLong_AsLongLongAndOverflow(id, &overflow) if type(id) is int else -1
        if numbers[i] < 0:
            return -1
    return count


cdef int list_bits(Subset subset) except -1:
    cdef size_t word
    cdef uint64_t bits
    if subset.listed:
        return 0
    subset.slots.reserve(subset.size)
    for word in range(subset._bits.size()):
        bits = subset._bits[word]
        while bits:
            subset.slots.push_back(64 * word + lowest_bit(bits))
            bits &= bits - 1
    subset.listed = True
    return 0


cdef bint is_mostly_absent(Subset subset) noexcept nogil:
    """Tell whether over half of the ids are repeats or, by a few probes, belong to no point."""
    cdef size_t i, distinct = 0
    cdef size_t present = 0
    for i in range(subset._bits.size()):
        distinct += bit_count(subset._bits[i])
    for i in range(PROBES):
        present += subset.store.find(subset._ids[i * subset.size // PROBES]) != NONE
    return 2 * distinct * present < PROBES * subset.size


cdef int mark_ids(Subset subset) except -1 nogil:
    subset._bits.resize(subset._id_span // 64 + 1)
    cdef uint64_t *bits = subset._bits.data()
    cdef const int64_t *ids = subset._ids
    cdef uint64_t bit, first = subset._first_id
    cdef size_t i, part, quarter = subset.size // 4
    # Neighbours in sorted ids share a word, so four far-apart runs keep the stores independent.
    for i in range(quarter):
        for part in range(4):
            bit = ids[part * quarter + i] - first
            bits[bit >> 6] |= 1ULL << (bit & 63)
    for i in range(4 * quarter, subset.size):
        bit = ids[i] - first
        bits[bit >> 6] |= 1ULL << (bit & 63)
    return 0
