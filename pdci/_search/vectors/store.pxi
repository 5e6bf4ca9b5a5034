"""The stored rows and their ids.

Rows fill slots 0 to count - 1 with no holes. An update has steps, so that search structures can
follow it, or fail to, before anything is lost:

    stage     new rows are staged past the last slot, and the slots to free are listed
    commit    the last rows move into the freed slots; cannot fail
    finish    clears up, after a commit or in place of one

A long update takes those steps on a *successor*, while queries go on. The two stores share their
rows, so its commit moves none, and only notes where each is. Once queries have gone over to the
successor, `move_rows` moves them.

Rows in a file never move: only their places do. They are written before they are staged.
"""


cdef enum:
    COPY_BYTES = 1 << 24  # between looks for Ctrl-C
    FETCHED_ROWS = 256  # from a file, at once
    KEPT_WRITES = 1 << 12  # a filter that has missed more looks all its ids up again

cdef object ABSENT = np.uint32(NONE)


cdef int type_number(dtype) except -1:
    return STORAGE_TYPES.index(dtype)


@cython.final
cdef class Store:
    def __init__(self, dim, metric, dtype):
        self.dim = dim
        self.metric = METRICS.index(metric)
        self.next_id = 0
        self._rows = Buffer()
        self._ids = Buffer()
        self.metric_name = metric
        self._written.resize(KEPT_WRITES)
        set_dtype(self, dtype)
        rehash(self, 0)

    def restore(self, rows, ids):
        """Take over saved arrays. The rows are of the store's type."""
        self._rows = borrow(rows)
        self.restore_ids(ids)

    def restore_ids(self, ids):
        """Take over saved ids, which are distinct. For rows in a file, `move_to` follows."""
        self._ids = borrow(ids)
        self.count = len(ids)
        rehash(self, self.count)

    def move_to(self, RowMap file, places=None):
        """Read the rows from these places of this file; by default, from the same ones."""
        if places is not None:
            self._places = borrow(places)
            self._place_of = <uint32_t *>self._places.data
        self.file = file
        self._rows = file.rows
        set_dtype(self, file.dtype)
        self._stride = file.stride

    def place_view(self):
        """Give the rows' places in the file by slot, valid until the next update."""
        return self._places.view(self.count * 4).view(np.uint32)

    def note_next_id(self, next_id):
        self.next_id = max(self.next_id, next_id)

    @property
    def nbytes(self):
        """Count the bytes of memory, and none of a file."""
        cdef Buffer rows = self._rows if self.file is None else self._places
        return rows.capacity + self._ids.capacity + self._table.entries.capacity

    def id_view(self):
        """Give the ids by slot, staged ones included, valid until the next update."""
        return self._ids.view((self.count + self.staged) * 8).view(np.int64)

    def row_view(self):
        """Give the rows by slot, valid until the next update."""
        if self._place_of != NULL:
            return self.rows(np.arange(self.count))
        return rows_up_to(self, self.count)

    def rows(self, slots):
        """Copy the rows in these slots."""
        if self.file is not None:
            return fetched(self, np.ascontiguousarray(slots, np.uint32))
        if self._place_of == NULL:
            return rows_up_to(self, self.count)[slots]
        return rows_up_to(self, self._rows.capacity // self.row_bytes)[self.place_view()[slots]]

    @property
    def owns_rows(self):
        return self._shared_rows is None

    def slots(self, ids):
        """Give the slot of each id, or NONE if it is absent."""
        slots = np.empty(len(ids), np.uint32)
        look_up_ids(self._table, ids, <uint32_t *>address(slots))
        return slots

    def has(self, ids):
        if len(ids) == 1:  # in a third of the time
            return np.array([look_up_ids(self._table, ids, NULL) == 1])
        return self.slots(ids) != ABSENT

    def count_of(self, ids):
        """Count the ids that are present."""
        return look_up_ids(self._table, ids, NULL)

    def written_since(self, size_t writes):
        """Give the slots that have had a new id since then, or None if that is too long ago."""
        if self.writes - writes > KEPT_WRITES:
            return None
        slots = [self._written[write % KEPT_WRITES] for write in range(writes, self.writes)]
        return np.array([slot for slot in slots if slot < self.count], np.uint32)

    def update_cost(self, size_t added, size_t dropped, dtype):
        cdef double rows = added + dropped
        cdef double ids = rows
        if copies_rows(self, added) or (added and dtype is not self.dtype):
            rows += self.count
        if not self._table.has_room_for(self.count + added):
            ids += self.count
        return costs.copy_cost(rows * max(self.row_bytes, self.dim)) + costs.table_cost(ids)

    def successor(self, size_t added, dtype, publishing):
        """Make a store of the same points, which takes one update without disturbing this."""
        cdef Store twin = Store(self.dim, self.metric_name, self.dtype)
        cdef size_t size = (self.count + added) * self.row_bytes
        twin.count = self.count
        twin.next_id = self.next_id
        twin.writes = self.writes
        twin._written = self._written
        twin._ids = self._ids.copy(self.count * 8)
        twin._table = copy_table(self._table, twin._ids)
        twin._rows = self._rows
        twin._shared_rows = self._rows
        twin.commits = self.commits
        if self.file is not None:
            twin.move_to(self.file, self.place_view().copy())
            return twin
        if added and dtype is not self.dtype:
            return twin  # widening gives it rows of its own
        if copies_rows(self, added):
            room = size + self._rows.capacity // 8
            twin._rows = self._rows.copy(self.count * self.row_bytes, room)
        elif size > self._rows.capacity:
            with publishing:
                self._rows.reserve(size)
        return twin

    def move_rows(self, publishing):
        """Move the rows to their slots, once no query is left on the predecessor."""
        cdef size_t slot
        if self.file is not None:
            self._shared_rows = None
            return
        if self._place_of != NULL:
            with nogil:
                for slot in range(self.count):
                    if self._place_of[slot] != slot:
                        memcpy(
                            self._rows.data + slot * self.row_bytes, self.row(slot), self.row_bytes
                        )
            with publishing:
                self._place_of = NULL
        self._places = None
        self._shared_rows = None
        if self._rows.is_mapped():
            with nogil:
                self._rows.trim(self.count * self.row_bytes)
        elif self._rows.capacity > 2 * self.count * self.row_bytes:
            with publishing:
                self._rows.trim(self.count * self.row_bytes)

    def stage(self, ids, list parts, dtype):
        """Stage new rows under the first of `ids`, and list all that are present as leaving.

        `parts` has the rows in pieces. It is emptied, so that each can be freed once it is copied.
        With a file, its one piece is the places of rows that are in the file already.
        """
        cdef const int64_t *id = <int64_t *>address(ids)
        cdef size_t i, count = len(ids)
        cdef size_t added = sum([len(part) for part in parts])
        cdef uint32_t slot
        if self.staged or not self.leaving.empty():
            self.finish()  # Ctrl-C came just as the last update was being cleared up
        if added and dtype is not self.dtype:
            widen(self, dtype, added)
        if self.file is None:
            self._rows.own()
        else:
            stage_places(self, parts[0] if added else None)
        self._ids.own()
        with nogil:
            for i in range(count):
                slot = self.find(id[i])
                if slot != NONE:
                    self.leaving.push_back(slot)
            list_moves(self, self.count + added)
        if added:
            if not self._table.has_room_for(self.count + added):
                rehash(self, self.count + added)
            self._ids.reserve((self.count + added) * 8)
            memcpy(self.ids() + self.count, id, added * 8)
            self.staged = added
        if added and self.file is None:
            stage_rows(self, parts)
        if self.file is None and self._rows is self._shared_rows and not self.targets.empty():
            self._new_places = borrow(self.slots_after_commit())

    @property
    def count_after_commit(self):
        return self.count + self.staged - self.leaving.size()

    def slots_after_commit(self):
        """Give, for each slot after the commit, the slot that its row is in now."""
        slots = np.arange(self.count_after_commit, dtype=np.uint32)
        cdef uint32_t *slot = <uint32_t *>address(slots)
        cdef size_t i
        for i in range(self.targets.size()):
            slot[self.targets[i]] = self.sources[i]
        return slots

    def commit(self):
        """Carry out the change. The moves stay readable, with their old ids, until `finish`."""
        cdef int64_t *ids = self.ids()
        cdef int64_t largest = -1
        cdef size_t i, slot, end = self.count + self.staged
        for slot in range(self.count, end):
            largest = max(largest, ids[slot])
        self.next_id = max(self.next_id, int(largest) + 1)
        if self._new_places is not None:
            self._places = self._new_places
            self._place_of = <uint32_t *>self._new_places.data
        with nogil:
            for i in range(self.leaving.size()):
                erase_id(self._table, ids[self.leaving[i]])
            for slot in range(self.count, end):
                self._table.entry(ids[slot])[0] = slot
                note_write(self, slot)
            for i in range(self.targets.size()):
                slot = self.sources[i]
                if self.file is not None:
                    (<uint32_t *>self._places.data)[self.targets[i]] = self._place_of[slot]
                elif self._place_of == NULL:
                    memcpy(<char *>self.row(self.targets[i]), self.row(slot), self.row_bytes)
                ids[self.targets[i]] = ids[slot]
                self._table.entry(ids[slot])[0] = self.targets[i]
                note_write(self, self.targets[i])
        self.count = end - self.leaving.size()
        self.staged = 0
        self._narrower = None
        self.commits += 1

    def finish(self):
        """Forget the staged change, committed or not, and free what is no longer needed."""
        if self._narrower is not None:
            dtype, self._rows = self._narrower
            set_dtype(self, dtype)
        self.staged = 0
        self._narrower = None
        self._new_places = None
        release(self.leaving)
        release(self.sources)
        release(self.targets)
        if self.file is not None:
            self._places.trim(self.count * 4)
            self._place_of = <uint32_t *>self._places.data
        elif self._rows is not self._shared_rows:
            self._rows.trim(self.count * self.row_bytes)
        self._ids.trim(self.count * 8)
        if self._table.mask > 8 * self.count + 1024:
            try:
                rehash(self, self.count)
            except MemoryError:
                pass  # the large table still works

    cdef uint32_t find(self, int64_t id) noexcept nogil:
        return self._table.entry(id)[0]

    cdef double load(self, size_t slot, double *vector) noexcept nogil:
        """Write a row as searches see it, in float64, and return its scale."""
        cdef const void *row = self.row(slot)
        cdef double scale = self.scale_of(self.type, row)
        kernels.widen(self.type, row, self.dim, scale, vector)
        return scale

    cdef double scale_of(self, int type, const void *row) noexcept nogil:
        """Give what searches multiply a row by. For cosine, that brings it to unit length."""
        cdef double squared = 1
        if self.metric == COSINE:
            kernels.sums(SQUARE, type, &row, NULL, 1, NULL, self.dim, &squared)
        return 1.0 / sqrt(squared)

    def check(self):
        cdef size_t slot
        for slot in range(self.count):
            assert self.find(self.ids()[slot]) == slot
        table = self._table.entries.view(self._table.entries.capacity).view(np.uint32)
        assert np.count_nonzero(table != NONE) == self.count
        assert self.staged == 0 and self.leaving.empty()


cdef inline void note_write(Store store, uint32_t slot) noexcept nogil:
    store._written[store.writes % KEPT_WRITES] = slot
    store.writes += 1


cdef object rows_up_to(Store store, size_t end):
    view = store._rows.view(end * store.row_bytes)
    return view.view(store.dtype or np.float64).reshape(-1, store.dim)


cdef object fetched(Store store, slots):
    cdef const uint32_t *slot = <uint32_t *>address(slots)
    cdef size_t i, count = slots.size
    rows = np.empty((*slots.shape, store.dim), store.dtype)
    cdef char *out = <char *>address(rows)
    if count and slots.max() >= store.count:
        raise IndexError("a slot is past the last")
    with nogil:
        for i in range(count):
            if i % FETCHED_ROWS == 0:
                store.notice_disk_reads()
                store.will_read(slot + i, min(count - i, <size_t>FETCHED_ROWS))
            memcpy(out + i * store.row_bytes, store.row(slot[i]), store.row_bytes)
    return rows


cdef int stage_rows(Store store, list parts) except -1:
    cdef size_t first, end = store.count + store.staged
    store._rows.reserve(end * store.row_bytes)
    while parts:
        first = end - len(parts[len(parts) - 1])
        part = parts.pop()
        if end - first == 1 and part.dtype is store.dtype and cnp.PyArray_ISCARRAY_RO(part):
            # Making views would take a tenth of a single add's time.
            memcpy(store._rows.data + first * store.row_bytes, address(part), store.row_bytes)
        else:
            copy_rows(rows_up_to(store, end)[first:], part)
        end = first
    return 0


cdef int stage_places(Store store, places) except -1:
    store._places.own()
    store._place_of = <uint32_t *>store._places.data
    if places is not None:
        store._places.reserve((store.count + len(places)) * 4)
        store._place_of = <uint32_t *>store._places.data
        memcpy(store._places.data + store.count * 4, address(places), len(places) * 4)
    return 0


cdef bint copies_rows(Store store, size_t added) noexcept:
    """Tell whether making the rows writable, with room for so many more, takes a copy."""
    cdef bint grows = (store.count + added) * store.row_bytes > store._rows.capacity
    return store.file is None and (
        store._rows.is_borrowed() or (grows and not store._rows.is_mapped())
    )


cdef int rehash(Store store, size_t room) except -1:
    store._table = table_of(store._ids, store.count, room)
    return 0


cdef int set_dtype(Store store, dtype) except -1:
    if dtype is None:
        store.type = 0
        store.dtype = None
        store.row_bytes = 0
    else:
        store.type = type_number(dtype)
        store.dtype = STORAGE_TYPES[store.type]
        store.row_bytes = store.dim * dtype.itemsize
    store._stride = store.row_bytes
    return 0


cdef int widen(Store store, dtype, size_t more) except -1:
    """Move to a wider type. The old rows are kept until the commit, for a way back."""
    cdef Buffer wide = Buffer()
    old_rows = store.row_view()
    wide.resize((store.count + more) * store.dim * dtype.itemsize)
    store._narrower = (store.dtype, store._rows)
    store._rows = wide
    set_dtype(store, dtype)
    return copy_rows(store.row_view(), old_rows)


cdef int copy_rows(target, source) except -1:
    cdef size_t first, count = len(source)
    cdef size_t step = COPY_BYTES // (target.shape[1] * 8)
    if count <= step:
        target[...] = source
        return 0
    for first in range(0, count, step):
        target[first:first + step] = source[first:first + step]
        PyErr_CheckSignals()
    return 0


cdef int list_moves(Store store, size_t end) except -1 nogil:
    cdef size_t slot, passed = 0
    cdef size_t kept = end - store.leaving.size()
    sort(store.leaving.begin(), store.leaving.end())
    while passed < store.leaving.size() and store.leaving[passed] < kept:
        store.targets.push_back(store.leaving[passed])
        passed += 1
    for slot in range(kept, end):
        if passed < store.leaving.size() and store.leaving[passed] == slot:
            passed += 1
        else:
            store.sources.push_back(slot)
    return 0


cdef void release(vector[uint32_t] &slots) noexcept:
    cdef vector[uint32_t] empty
    slots.swap(empty)
