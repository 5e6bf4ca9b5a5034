"""Text ids as UTF-8 end to end, with one table from text to entry and one from number to entry.

`_base/names.py` says what the methods do. Queries use them during an update, so every change is
whole before the GIL is let go. A forgotten entry has the number -1, until the entries are packed.
"""


cdef enum:
    LOOKUPS = 16  # look-ups whose waits for memory overlap
    ITEMS_AT_ONCE = 1 << 13  # between chances for other threads and Ctrl-C

# Ids may come from strangers, who should not be able to choose ones that collide.
cdef uint64_t SEED = int.from_bytes(os.urandom(8), "little")


cdef struct Text:
    const char *bytes
    Py_ssize_t size


@cython.final
cdef class Entries:
    cdef:
        Buffer text, ends, numbers, by_text
        IdTable by_number  # as large as `by_text`
        size_t count

    def __init__(self):
        self.text = Buffer()
        self.ends = Buffer()
        self.numbers = Buffer()

    cdef inline int64_t start(self, size_t entry) noexcept nogil:
        return (<int64_t *>self.ends.data)[entry - 1] if entry else 0

    cdef inline Text at(self, size_t entry) noexcept nogil:
        return Text(self.text.data + self.start(entry), self.start(entry + 1) - self.start(entry))

    cdef inline int64_t *number(self, size_t entry) noexcept nogil:
        return <int64_t *>self.numbers.data + entry

    cdef inline uint32_t *home(self, uint64_t hash) noexcept nogil:
        return <uint32_t *>self.by_text.data + (hash & self.by_number.mask)

    cdef inline uint32_t tag(self, uint64_t hash) noexcept nogil:
        """Fill the bits of `by_text` that no entry needs, so other texts are seldom read."""
        return (hash >> 32) & ~self.by_number.mask

    cdef uint32_t *place(self, Text text, uint64_t hash) noexcept nogil:
        """Find where `by_text` has this text's tag and entry, or would have."""
        cdef Text other
        cdef uint32_t entry, tag = self.tag(hash)
        while self.home(hash)[0] != NONE:
            entry = self.home(hash)[0] ^ tag
            if entry <= self.by_number.mask:
                other = self.at(entry)
                if other.size == text.size and (
                    not text.size or memcmp(other.bytes, text.bytes, text.size) == 0
                ):
                    break
            hash += 1
        return self.home(hash)

    cdef int own(self) except -1:
        self.text.own()
        self.ends.own()
        return self.numbers.own()

    cdef int append(self, Text text, int64_t number) except -1 nogil:
        """Add an entry, which is in neither table yet."""
        cdef int64_t start = self.start(self.count)
        self.text.reserve(start + text.size + 1)
        self.ends.reserve(8 * self.count + 8)
        self.numbers.reserve(8 * self.count + 8)
        memcpy(self.text.data + start, text.bytes, text.size)
        (<int64_t *>self.ends.data)[self.count] = start + text.size
        self.number(self.count)[0] = number
        self.count += 1
        return 0

    cdef int make_tables(self, size_t room) except -1:
        cdef uint64_t hashes[LOOKUPS]
        cdef uint32_t *place
        cdef size_t i, first = 0
        cdef bint are_distinct = True
        self.by_number = table_of(self.numbers, self.count, room)
        self.by_text = Buffer()
        with nogil:
            self.by_text.resize(self.by_number.entries.capacity)
            memset(self.by_text.data, 0xff, self.by_text.capacity)
            while first < self.count:
                for i in range(min(self.count - first, <size_t>LOOKUPS)):
                    hashes[i] = hash_of(self.at(first + i))
                    prefetch(self.home(hashes[i]))
                for i in range(min(self.count - first, <size_t>LOOKUPS)):
                    place = self.place(self.at(first + i), hashes[i])
                    are_distinct &= place[0] == NONE
                    place[0] = self.tag(hashes[i]) | (first + i)
                first += LOOKUPS
        if not are_distinct:
            raise ValueError("a text id is there twice")
        return 0


@cython.final
cdef class CompactNames:
    cdef:
        Entries entries
        size_t forgotten
        int64_t next_number

    def __init__(self):
        self.entries = Entries()
        self.entries.make_tables(0)

    @property
    def nbytes(self):
        cdef Entries it = self.entries
        return it.text.capacity + it.ends.capacity + it.numbers.capacity + 2 * it.by_text.capacity

    def numbers_of(self, texts):
        return look_up(self, texts, enters=False)

    def enter(self, texts):
        return look_up(self, texts, enters=True)

    def texts_of(self, cnp.ndarray numbers):
        numbers = cnp.PyArray_GETCONTIGUOUS(numbers)
        cdef cnp.ndarray texts = cnp.PyArray_EMPTY(
            cnp.PyArray_NDIM(numbers), cnp.PyArray_DIMS(numbers), cnp.NPY_OBJECT, 0
        )
        cdef PyObject **out = <PyObject **>cnp.PyArray_DATA(texts)
        cdef size_t i, size, first = 0
        cdef size_t count = cnp.PyArray_SIZE(numbers)
        cdef Text found[LOOKUPS]
        while first < count:
            size = min(count - first, <size_t>LOOKUPS)
            find_texts(self.entries, <int64_t *>cnp.PyArray_DATA(numbers) + first, size, found)
            for i in range(size):
                if found[i].size >= 0:
                    text = PyUnicode_DecodeUTF8(found[i].bytes, found[i].size, NULL)
                    Py_INCREF(text)
                    Py_XDECREF(out[first + i])
                    out[first + i] = <PyObject *>text
            first += LOOKUPS
            let_others_run(first)
        return texts

    def forget(self, numbers):
        cdef const int64_t *number = <int64_t *>address(numbers)
        cdef uint32_t entry
        cdef size_t i
        self.entries.own()
        for i in range(len(numbers)):
            entry = self.entries.by_number.entry(number[i])[0]
            if entry != NONE:
                erase_id(self.entries.by_number, number[i])
                self.entries.number(entry)[0] = -1
                self.forgotten += 1
            let_others_run(i + 1)
        if 4 * self.forgotten > self.entries.count:
            pack(self, 0)

    def arrays(self, numbers):
        """Give the text of these numbers end to end, and where each ends."""
        cdef Entries chosen = Entries()
        cdef const int64_t *number = <int64_t *>address(numbers)
        cdef size_t i, size, first = 0
        cdef size_t count = len(numbers)
        cdef Text found[LOOKUPS]
        while first < count:
            size = min(count - first, <size_t>LOOKUPS)
            find_texts(self.entries, number + first, size, found)
            for i in range(size):
                assert found[i].size >= 0
                chosen.append(found[i], 0)
            first += LOOKUPS
            let_others_run(first)
        return chosen.text.view(chosen.start(count)), chosen.ends.view(8 * count).view(np.int64)

    def restore(self, numbers, text, ends, next_number):
        """Take over saved arrays, whose ends are in order. ValueError if a text is there twice."""
        cdef Entries entries = Entries()
        entries.text = borrow(text)
        entries.ends = borrow(ends)
        entries.numbers = borrow(numbers)
        entries.count = len(numbers)
        entries.make_tables(entries.count)
        self.entries = entries
        self.next_number = next_number


cdef inline int let_others_run(size_t done) except -1:
    if done % ITEMS_AT_ONCE == 0:
        with nogil:
            pass
        PyErr_CheckSignals()
    return 0


cdef uint64_t hash_of(Text text) noexcept nogil:
    cdef uint64_t word, hash = SEED + text.size
    cdef Py_ssize_t at = 0
    while at < text.size:
        word = 0
        if at + 8 <= text.size:
            memcpy(&word, text.bytes + at, 8)
        else:
            memcpy(&word, text.bytes + at, text.size - at)
        hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL
        hash = (hash ^ (hash >> 32)) * 0xD6E8FEB86659FD93ULL
        hash ^= hash >> 29
        at += 8
    return hash


cdef void find_texts(Entries entries, const int64_t *numbers, size_t count, Text *texts) noexcept:
    """Find the text of each number. One that is unknown gets a size of -1."""
    cdef uint32_t found[LOOKUPS]
    cdef size_t i
    for i in range(count):
        prefetch(entries.by_number.first_place(numbers[i]))
    for i in range(count):
        found[i] = entries.by_number.entry(numbers[i])[0]
        if found[i] != NONE:
            prefetch(<int64_t *>entries.ends.data + found[i])
    for i in range(count):
        texts[i] = Text(NULL, -1) if found[i] == NONE else entries.at(found[i])
        prefetch(texts[i].bytes)


cdef object look_up(CompactNames names, texts, bint enters):
    texts = np.ascontiguousarray(texts, object)
    numbers = np.empty(len(texts), np.int64)
    cdef int64_t *number = <int64_t *>address(numbers)
    cdef PyObject **items = <PyObject **>address(texts)
    cdef size_t i, size, first = 0
    cdef size_t count = len(texts)
    cdef Text group[LOOKUPS]
    cdef uint64_t hashes[LOOKUPS]
    if enters and not names.entries.by_number.has_room_for(names.entries.count + count):
        pack(names, count)
    elif enters:
        names.entries.own()
    while first < count:
        size = min(count - first, <size_t>LOOKUPS)
        for i in range(size):
            group[i].bytes = PyUnicode_AsUTF8AndSize(<object>items[first + i], &group[i].size)
            hashes[i] = hash_of(group[i])
            prefetch(names.entries.home(hashes[i]))
            if enters:
                prefetch(names.entries.by_number.first_place(names.next_number + i))
        for i in range(size):
            number[first + i] = number_of(names, group[i], hashes[i], enters)
        first += LOOKUPS
        let_others_run(first)
    return numbers


cdef int64_t number_of(CompactNames names, Text text, uint64_t hash, bint enters) except -2:
    cdef uint32_t *place = names.entries.place(text, hash)
    cdef uint32_t entry = place[0] & names.entries.by_number.mask
    cdef int64_t number = -1 if place[0] == NONE else names.entries.number(entry)[0]
    if number >= 0 or not enters:
        return number
    if place[0] == NONE:
        entry = names.entries.count
        names.entries.append(text, -1)
        place[0] = names.entries.tag(hash) | entry
    else:
        names.forgotten -= 1
    names.entries.by_number.vacancy(names.next_number)[0] = entry
    names.entries.number(entry)[0] = names.next_number
    names.next_number += 1
    return names.next_number - 1


cdef int pack(CompactNames names, size_t more) except -1:
    """Copy the entries that are in use, aside, with room for more."""
    cdef Entries old = names.entries
    cdef Entries new = Entries()
    cdef size_t entry
    with nogil:
        for entry in range(old.count):
            if old.number(entry)[0] >= 0:
                new.append(old.at(entry), old.number(entry)[0])
    new.make_tables(new.count + new.count // 8 + more)
    names.entries = new
    names.forgotten = 0
    return 0
