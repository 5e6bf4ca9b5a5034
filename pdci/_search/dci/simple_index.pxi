"""A simple index: the points' slots, sorted by (key, id).

Entries lie in short sorted blocks, found through a directory of each block's last key, so an
update is two bisections and a move within one block. A Fenwick tree over the blocks' sizes gives
an entry's rank. A full block splits in two, and one under a quarter full joins a neighbour.
"""


ctypedef pair[int64_t, uint32_t] IdAndSlot
ctypedef pair[double, IdAndSlot] Entry


@cython.final
cdef class SimpleIndex:
    def __init__(self, Store store, size_t capacity):
        """Start empty. `capacity`, the entries in a full block, is even and at least 4."""
        self.store = store
        self.capacity = capacity
        self._pool = Pool(capacity * 12)

    cdef int fill(
        self, const double *keys, size_t stride, const uint32_t *sources, size_t count
    ) except -1 nogil:
        """Start with slots 0 to count - 1, whose ids are now in the slots `sources`."""
        cdef vector[Entry] entries
        cdef size_t i, block, first, size, load = self.capacity - self.capacity // 8
        cdef size_t blocks = (count + load - 1) // load
        entries.resize(count)
        for i in range(count):
            entries[i] = Entry(keys[i * stride], IdAndSlot(self.store.ids()[sources[i]], i))
        sort(entries.begin(), entries.end())
        self._pool.memory.resize(blocks * self._pool.item_bytes)
        self._pool.end = blocks
        self.directory.resize(blocks)
        for block in range(blocks):
            first = block * count // blocks
            size = (block + 1) * count // blocks - first
            self.directory[block] = Block(entries[first + size - 1].first, block, size)
            for i in range(size):
                self.keys(block)[i] = entries[first + i].first
                self.slots(block)[i] = entries[first + i].second.second
        self.count = count
        return rebuild_fenwick_tree(self)

    cdef int add(self, double key, uint32_t slot) except -1 nogil:
        cdef Place place = self.locate(key, self.store.ids()[slot])
        cdef size_t half = self.capacity // 2
        if self.directory.empty():
            new_block(self, 0)
            rebuild_fenwick_tree(self)
        elif place.block == self.directory.size():
            place = Place(place.block - 1, self.directory.back().size)
        if self.directory[place.block].size == self.capacity:
            new_block(self, place.block + 1)
            redistribute(self, place.block, half)
            rebuild_fenwick_tree(self)
            if place.offset > half:
                place = Place(place.block + 1, place.offset - half)
        move(
            self, Place(place.block, place.offset + 1), place,
            self.directory[place.block].size - place.offset,
        )
        self.keys(place.block)[place.offset] = key
        self.slots(place.block)[place.offset] = slot
        grow(self, place.block, 1)
        return 0

    cdef int remove(self, double key, uint32_t slot) except -1 nogil:
        cdef Place place = find(self, key, slot)
        cdef size_t size = self.directory[place.block].size - 1
        move(self, place, Place(place.block, place.offset + 1), size - place.offset)
        grow(self, place.block, -1)
        if self.count == 0:
            drop_block(self, 0)
        elif size < self.capacity // 4 and self.directory.size() > 1:
            join(self, min(place.block, self.directory.size() - 2))
        return 0

    cdef Place locate(self, double key, uint64_t id, double origin=0) noexcept nogil:
        """Find the first entry that is not below (key, id), once `origin` is taken from its key."""
        cdef const uint64_t *ids = <uint64_t *>self.store.ids()
        cdef size_t middle, block = 0
        cdef size_t low = 0
        cdef size_t high = self.directory.size()
        cdef Block *entry
        cdef double found
        while block < high:
            middle = (block + high) // 2
            entry = &self.directory[middle]
            found = entry.last_key - origin
            if found < key or (found == key and ids[self.slots(middle)[entry.size - 1]] < id):
                block = middle + 1
            else:
                high = middle
        if block == self.directory.size():
            return Place(block, 0)
        cdef const double *keys = self.keys(block)
        high = self.directory[block].size
        while low < high:
            middle = (low + high) // 2
            found = keys[middle] - origin
            if found < key or (found == key and ids[self.slots(block)[middle]] < id):
                low = middle + 1
            else:
                high = middle
        return Place(block, low)

    def copy(self, Store store):
        cdef SimpleIndex twin = SimpleIndex(store, self.capacity)
        twin._pool = self._pool.copy()
        twin.count = self.count
        twin.directory = self.directory
        twin._fenwick_tree = self._fenwick_tree
        return twin

    def nbytes(self):
        return (
            self._pool.memory.capacity + self.directory.capacity() * sizeof(Block)
            + (self._fenwick_tree.capacity() + self._pool.spare.capacity()) * 4
        )

    def check(self):
        """Assert the invariants, and return the entries as (key, id, slot)."""
        cdef size_t block, size, i, slot
        entries = []
        for block in range(self.directory.size()):
            size = self.directory[block].size
            assert 0 < size <= self.capacity
            assert size >= self.capacity // 4 or self.directory.size() == 1
            assert self.directory[block].last_key == self.keys(block)[size - 1]
            assert rank(self, Place(block, 0)) == <size_t>len(entries)
            for i in range(size):
                slot = self.slots(block)[i]
                entries.append((self.keys(block)[i], self.store.ids()[slot], slot))
        assert <size_t>len(entries) == self.count
        return entries


cdef void relabel(
    SimpleIndex index, double key, uint32_t old_slot, uint32_t new_slot
) noexcept nogil:
    cdef Place place = find(index, key, old_slot)
    index.slots(place.block)[place.offset] = new_slot


cdef size_t rank(SimpleIndex index, Place place) noexcept nogil:
    """Count the entries before `place`."""
    cdef size_t total = place.offset
    cdef size_t at = place.block
    while at:
        total += index._fenwick_tree[at]
        at &= at - 1
    return total


cdef size_t count_below(
    SimpleIndex index, double q, double difference, bint or_equal
) noexcept nogil:
    """Count the keys for which the rounded key - q is below `difference`."""
    cdef uint64_t id = ~0ULL if or_equal else 0  # past every id, or before them all
    return rank(index, index.locate(difference, id, origin=q))


cdef Place find(SimpleIndex index, double key, uint32_t slot) noexcept nogil:
    """Find an entry that exists. While a point is being replaced, two can share a key and an id."""
    cdef Place place = index.locate(key, index.store.ids()[slot])
    while index.slots(place.block)[place.offset] != slot:
        place.offset += 1
        if place.offset == index.directory[place.block].size:
            place = Place(place.block + 1, 0)
    return place


cdef inline void move(SimpleIndex index, Place to, Place source, size_t count) noexcept nogil:
    memmove(index.keys(to.block) + to.offset, index.keys(source.block) + source.offset, count * 8)
    memmove(index.slots(to.block) + to.offset, index.slots(source.block) + source.offset, count * 4)


cdef inline void set_size(SimpleIndex index, size_t block, size_t size) noexcept nogil:
    index.directory[block].size = size
    if size:
        index.directory[block].last_key = index.keys(block)[size - 1]


cdef void grow(SimpleIndex index, size_t block, int change) noexcept nogil:
    cdef size_t at = block + 1
    set_size(index, block, index.directory[block].size + change)
    index.count += change
    while at <= index.directory.size():
        index._fenwick_tree[at] += change
        at += at & (0 - at)


cdef int rebuild_fenwick_tree(SimpleIndex index) except -1 nogil:
    """Call this after any block has been added, dropped or evened out."""
    cdef size_t at, parent, blocks = index.directory.size()
    index._fenwick_tree.assign(blocks + 1, 0)
    for at in range(1, blocks + 1):
        index._fenwick_tree[at] += index.directory[at - 1].size
        parent = at + (at & (0 - at))
        if parent <= blocks:
            index._fenwick_tree[parent] += index._fenwick_tree[at]
    return 0


cdef int new_block(SimpleIndex index, size_t block) except -1 nogil:
    cdef uint32_t number = index._pool.take()
    index.directory.insert(index.directory.begin() + block, Block(0, number, 0))
    return 0


cdef int drop_block(SimpleIndex index, size_t block) except -1 nogil:
    index._pool.spare.push_back(index.directory[block].number)
    index.directory.erase(index.directory.begin() + block)
    return 0


cdef void redistribute(SimpleIndex index, size_t block, size_t wanted) noexcept nogil:
    """Pass entries between `block` and the next, until `block` has `wanted` of them."""
    cdef size_t left = index.directory[block].size
    cdef size_t right = index.directory[block + 1].size
    if wanted < left:
        move(index, Place(block + 1, left - wanted), Place(block + 1, 0), right)
        move(index, Place(block + 1, 0), Place(block, wanted), left - wanted)
    else:
        move(index, Place(block, left), Place(block + 1, 0), wanted - left)
        move(index, Place(block + 1, 0), Place(block + 1, wanted - left), left + right - wanted)
    set_size(index, block, wanted)
    set_size(index, block + 1, left + right - wanted)


cdef int join(SimpleIndex index, size_t block) except -1 nogil:
    """Merge `block` with the next, or even them out if one block would be nearly full."""
    cdef size_t total = index.directory[block].size + index.directory[block + 1].size
    if total > index.capacity - index.capacity // 4:
        redistribute(index, block, total // 2)
    else:
        redistribute(index, block, total)
        drop_block(index, block + 1)
    return rebuild_fenwick_tree(index)
