cimport cython


cdef enum Kind:
    READING, LONG_READING, SAVING, UPDATING, PUBLISHING, BUILDING, CALIBRATING, FORKING


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class Claim:
    cdef:
        Kind kind
        size_t thread
        bint is_granted
        bint is_nested  # its thread has another claim
        bint is_older  # than the update that waits to publish
        object gate


@cython.final
cdef class Lock:
    cdef:
        list claims  # in order of arrival
        size_t _first_reader
        bint _has_other_readers  # these two are of the time since `is_shared` was last asked
        double _shared_until
        object __weakref__

    cdef Claim claim(self, Kind kind)
    cdef int withdraw(self, Claim claim) except -1
    cdef int keep_only_mine(self) except -1


cdef list every_lock()
