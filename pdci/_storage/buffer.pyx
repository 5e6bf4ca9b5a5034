"""Growable memory that starts on a cache line, or is borrowed from an array until it changes."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove

cnp.import_array()


cdef extern from "pages.h" nogil:
    const bint MAPS "PDCI_MAPS"
    const size_t HUGE_PAGE "PDCI_HUGE_PAGE"
    size_t mapped_size "pdci_mapped_size"(size_t size)
    char *map_block "pdci_map"(char *block, size_t old_size, size_t size)
    void unmap "pdci_unmap"(char *start, size_t size)


cdef enum:
    LINE = 64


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
        if self._block != NULL and size + size // 3 + 4096 < self.capacity:
            reallocate(self, size + size // 16)

    cdef int own(self) except -1:
        """Copy borrowed memory, so that it may be written to."""
        if self._lender is not None:
            self.resize(self.capacity)
            self._lender = None
        return 0

    cdef Buffer copy(self, size_t size, size_t room=0):
        """Of the first bytes, with at least as much room as this has."""
        cdef Buffer twin = Buffer()
        with nogil:
            twin.resize(max(self.capacity, room))
            if size:
                memcpy(twin.data, self.data, size)
        return twin

    cdef object view(self, size_t size):
        """The first bytes as an array, valid until the buffer is resized."""
        cdef cnp.npy_intp length = size
        if size == 0:
            return cnp.PyArray_SimpleNew(1, &length, cnp.NPY_UINT8)
        array = cnp.PyArray_SimpleNewFromData(1, &length, cnp.NPY_UINT8, self.data)
        cnp.set_array_base(array, self)
        return array


cdef bint reallocate(Buffer buffer, size_t size) noexcept nogil:
    if buffer._mapped or (MAPS and size >= HUGE_PAGE):
        return remap(buffer, size)
    return reallocate_on_heap(buffer, size)


cdef bint remap(Buffer buffer, size_t size) noexcept nogil:
    cdef size_t before = buffer._mapped, after = mapped_size(size + LINE)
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
    buffer._block, buffer.data, buffer.capacity, buffer._mapped = block, block, size, after
    return True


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
    buffer._block, buffer.data, buffer.capacity = block, data, size
    return True


def allocate(size_t size):
    """An uncleared array of bytes that `borrow` can later take over without a copy."""
    cdef Buffer buffer = Buffer()
    buffer.resize(size)
    return buffer.view(size)


cdef Buffer borrow(array):
    """A buffer over a contiguous array's memory. Call `own` before writing to it."""
    cdef Buffer buffer = Buffer()
    owner = array
    while isinstance(owner, cnp.ndarray):
        owner = owner.base
    if isinstance(owner, Buffer) and (<Buffer>owner).data == address(array):
        return owner
    buffer.data, buffer.capacity, buffer._lender = <char *>address(array), array.nbytes, array
    if <size_t>buffer.data % LINE:
        buffer.own()
    return buffer


cdef void *address(array) except? NULL:
    """Where a C-contiguous array's values start."""
    if not cnp.PyArray_IS_C_CONTIGUOUS(<cnp.ndarray?>array):
        raise ValueError("the array is not contiguous")
    return cnp.PyArray_DATA(<cnp.ndarray>array)
