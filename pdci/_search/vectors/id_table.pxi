"""Finds an id's slot: a hash table of slots, whose keys are in the store's array of ids."""


cdef size_t FEW_IDS = 4096  # looking them up takes less time than getting the GIL back can


@cython.final
cdef class IdTable:
    """id_table.pxd has its look-ups, which are inlined."""


cdef Py_ssize_t look_up_ids(IdTable table, ids, uint32_t *slots) except -1:
    """Count the ids that are present, and write their slots unless `slots` is NULL."""
    cdef const int64_t *first = <int64_t *>address(ids)
    cdef size_t count = len(ids)
    if count <= FEW_IDS:
        return find_all(table, first, count, slots)
    with nogil:
        count = find_all(table, first, count, slots)
    return count


cdef void erase_id(IdTable table, int64_t id) noexcept nogil:
    """Remove an id. Later entries of its run move back, so there are no tombstones."""
    cdef uint32_t *entries = <uint32_t *>table.entries.data
    cdef const int64_t *ids = <int64_t *>table.ids.data
    cdef size_t mask = table.mask
    cdef size_t hole = table.entry(id) - entries
    cdef size_t at = (hole + 1) & mask
    while entries[at] != NONE:
        if ((at - table.home(ids[entries[at]])) & mask) >= ((at - hole) & mask):
            entries[hole] = entries[at]
            hole = at
        at = (at + 1) & mask
    entries[hole] = NONE


cdef IdTable copy_table(IdTable table, Buffer ids):
    """Copy the table, for use with a copy of the ids."""
    cdef IdTable twin = IdTable()
    twin.ids = ids
    twin.entries = table.entries.copy(table.entries.capacity)
    twin.mask = table.mask
    return twin


cdef IdTable table_of(Buffer ids, size_t count, size_t room):
    cdef IdTable table = IdTable()
    cdef size_t slot
    table.ids = ids
    table.entries = Buffer()
    table.mask = 15
    while not table.has_room_for(room):
        table.mask = 2 * table.mask + 1
    with nogil:
        table.entries.resize((table.mask + 1) * 4)
        memset(table.entries.data, 0xff, table.entries.capacity)
        for slot in range(count):
            table.entry((<int64_t *>ids.data)[slot])[0] = slot
    return table


cdef size_t find_all(
    IdTable table, const int64_t *ids, size_t count, uint32_t *slots
) noexcept nogil:
    cdef size_t i, present = 0
    cdef uint32_t slot
    for i in range(count):
        slot = table.entry(ids[i])[0]
        present += slot != NONE
        if slots != NULL:
            slots[i] = slot
    return present
