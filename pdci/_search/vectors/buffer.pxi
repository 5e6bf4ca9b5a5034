"""Growable memory that starts on a cache line, or is borrowed from an array until it changes.

A buffer that is borrowed from a `SharedFile` goes on sharing the file's pages after that, with
its copies and with other processes. Only the pages that it writes to become its own.
"""


cdef extern from "pages.h" nogil:
    const bint MAPS "PDCI_MAPS"
    const size_t HUGE_PAGE "PDCI_HUGE_PAGE"
    size_t mapped_size "pdci_mapped_size"(size_t size)
    char *map_block "pdci_map"(char *block, size_t old_size, size_t size)
    char *map_over "pdci_map_over"(int file, size_t offset, size_t file_size, size_t size)
    void unmap "pdci_unmap"(char *start, size_t size)
    long long stamp "pdci_stamp"(int descriptor)
    bint pdci_holds(int descriptor, size_t end, const char *bytes, size_t size)


cdef enum:
    LINE = 64
    PAGE = 4096  # the smallest


@cython.final
cdef class Buffer:
    """New bytes are not cleared. A call that fails leaves the contents as they were."""

    def __dealloc__(self):
        if self._mapped:
            with nogil:  # which takes milliseconds
                unmap(self._block, self._mapped)
        else:
            free(self._block)

    cdef int reserve(self, size_t size) except -1 nogil:
        """Make room for `size` bytes, with some to spare so that growth is amortised."""
        if size > self.capacity:
            self.resize(max(size, self.capacity + self.capacity // 8))
        return 0

    cdef int resize(self, size_t size) except -1 nogil:
        if not reallocate(self, size):
            with gil:
                raise MemoryError(f"pdci could not allocate {size:,} bytes")
        return 0

    cdef void trim(self, size_t size) noexcept nogil:
        """Give memory back once much of it lies beyond the `size` bytes in use."""
        cdef bint is_roomy = size + size // 3 + 4096 < self.capacity
        if self._block != NULL and not self.shares_pages() and is_roomy:
            reallocate(self, size + size // 16)

    cdef int own(self) except -1:
        """Copy borrowed memory, so that it may be written to."""
        if self._lender is not None:
            self.resize(self.capacity)
            self._lender = None
        return 0

    cdef Buffer copy(self, size_t size, size_t room=0):
        """Copy the first bytes, with at least as much room as this has."""
        cdef Buffer twin = Buffer()
        twin._origin = self._origin
        twin._file = self._file
        with nogil:
            twin.resize(max(self.capacity, room))
            if self.shares_pages():
                copy_changes(self, twin.data, size)
            elif size:
                memcpy(twin.data, self.data, size)
        return twin

    cdef object view(self, size_t size):
        """Give the first bytes as an array, valid until the buffer is resized."""
        cdef cnp.npy_intp length = size
        if size == 0:
            return cnp.PyArray_SimpleNew(1, &length, cnp.NPY_UINT8)
        array = cnp.PyArray_SimpleNewFromData(1, &length, cnp.NPY_UINT8, self.data)
        cnp.set_array_base(array, self)
        return array


@cython.final
cdef class Pool:
    """Numbered items of one size. A freed one is cleared and used again."""

    def __init__(self, size_t item_bytes):
        self.memory = Buffer()
        self.item_bytes = item_bytes

    cdef uint32_t take(self) except NONE nogil:
        cdef uint32_t number = self.end
        if self.spare.empty():
            self.memory.reserve((self.end + 1) * self.item_bytes)
            self.end += 1
        else:
            number = self.spare.back()
            self.spare.pop_back()
        memset(self.at(number), 0, self.item_bytes)
        return number

    cdef Pool copy(self):
        cdef Pool twin = Pool(self.item_bytes)
        twin.memory = self.memory.copy(self.end * self.item_bytes)
        twin.end = self.end
        twin.spare = self.spare
        return twin


class SharedFile:
    """A mapped file, which must not change."""

    def __init__(self, descriptor):
        self._descriptor = os.dup(descriptor)
        weakref.finalize(self, os.close, self._descriptor).atexit = False
        self._stamp = stamp(descriptor)
        # `cp -a` cuts the file, fills it again and restores its time. But the cut discards every
        # page that this process has made its own, which this one then shows.
        self._canary = mmap.mmap(descriptor, 1, access=mmap.ACCESS_COPY)
        self._canary[0] ^= 1
        self._pages = mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
        try:
            self._pages.madvise(mmap.MADV_HUGEPAGE)
        except (AttributeError, OSError):
            pass  # it only saves TLB misses

    def has_changed(self):
        """Tell whether the file has been written to. Only Linux is asked."""
        return stamp(self._descriptor) != self._stamp or self._canary[0] == self._pages[0]

    def part(self, size_t offset, size_t size):
        """Give a read-only array of bytes, for `borrow`. It must start on a cache line."""
        pages = np.frombuffer(self._pages, np.uint8)
        cdef Buffer buffer = Buffer()
        buffer.data = <char *>address(pages) + offset
        buffer.capacity = size
        buffer._lender = buffer._file = self
        if MAPS:
            buffer._origin = Extent(self._descriptor, offset, size)
        array = buffer.view(size)
        array.flags.writeable = False
        return array


def holds(int descriptor, size_t end, bytes expected):
    """Tell whether a file has these bytes, at most 8, just before `end`. Only Linux is asked."""
    return pdci_holds(descriptor, end, expected, len(expected))


cdef bint reallocate(Buffer buffer, size_t size) noexcept nogil:
    if buffer.shares_pages():
        return remap_over_file(buffer, size)
    if buffer._mapped or (MAPS and size >= HUGE_PAGE):
        return remap(buffer, size)
    return reallocate_on_heap(buffer, size)


cdef bint remap(Buffer buffer, size_t size) noexcept nogil:
    cdef size_t before = buffer._mapped
    cdef size_t after = mapped_size(size + LINE)
    cdef char *block = buffer._block
    if after <= before:
        buffer.capacity = size  # first, in case another thread forks
        buffer._mapped = after
        if after < before:
            unmap(block + after, before - after)
        return True
    block = map_block(block if before else NULL, before, after)
    if block == NULL:
        return False
    if not before:
        if buffer.capacity:
            memcpy(block, buffer.data, min(size, buffer.capacity))
        free(buffer._block)
    buffer._block = block
    buffer.data = block
    buffer.capacity = size
    buffer._mapped = after
    return True


cdef bint remap_over_file(Buffer buffer, size_t size) noexcept nogil:
    """Such a block cannot grow, so it is given room to spare, which costs only addresses."""
    cdef Extent origin = buffer._origin
    cdef size_t lead = origin.offset % HUGE_PAGE  # so that the file's huge pages stay whole
    cdef size_t room = lead + max(size + size // 4, origin.size)
    cdef char *block
    if lead + size + LINE > buffer._mapped:
        room = (room // HUGE_PAGE + 2) * HUGE_PAGE
        block = map_over(origin.descriptor, origin.offset - lead, lead + origin.size, room)
        if block == NULL:
            return False
        if buffer._mapped:
            copy_changes(buffer, block + lead, buffer.capacity)
            unmap(buffer._block, buffer._mapped)
        buffer._block = block
        buffer.data = block + lead
        buffer._mapped = room
    buffer.capacity = size
    return True


cdef void copy_changes(Buffer source, char *target, size_t size) noexcept nogil:
    """Copy to a new block over the same file. A page that is the same in both stays shared."""
    cdef size_t step, at = 0
    while at < size and source._mapped:  # or else it is only borrowed, and has no changes
        step = min(size - at, PAGE - <size_t>(target + at) % PAGE)
        if memcmp(target + at, source.data + at, step):
            memcpy(target + at, source.data + at, step)
        at += step


cdef bint reallocate_on_heap(Buffer buffer, size_t size) noexcept nogil:
    cdef:
        bint borrowed = buffer._block == NULL
        size_t old_lead = 0 if borrowed else buffer.data - buffer._block
        size_t kept = min(size, buffer.capacity)
        char *block = <char *>realloc(buffer._block, size + LINE)
        char *data
    if block == NULL:
        return False
    data = block + (LINE - <size_t>block % LINE) % LINE
    if borrowed and kept:
        memcpy(data, buffer.data, kept)
    elif kept and data != block + old_lead:
        memmove(data, block + old_lead, kept)
    buffer._block = block
    buffer.data = data
    buffer.capacity = size
    return True


def allocate(size_t size):
    """Give an uncleared array of bytes that `borrow` can later take over without a copy."""
    cdef Buffer buffer = Buffer()
    buffer.resize(size)
    return buffer.view(size)


cdef Buffer borrow(array):
    """Give a buffer over a contiguous array's memory. Call `own` before writing to it."""
    cdef Buffer buffer = Buffer()
    owner = array
    while isinstance(owner, cnp.ndarray):
        owner = owner.base
    if isinstance(owner, Buffer) and (<Buffer>owner).data == address(array):
        return owner
    buffer.data = <char *>address(array)
    buffer.capacity = array.nbytes
    buffer._lender = array
    if <size_t>buffer.data % LINE:
        buffer.own()
    return buffer


cdef void *address(array) except? NULL:
    """Give the address where a C-contiguous array's values start."""
    if not cnp.PyArray_IS_C_CONTIGUOUS(<cnp.ndarray?>array):
        raise ValueError("the array is not contiguous")
    return cnp.PyArray_DATA(<cnp.ndarray>array)
