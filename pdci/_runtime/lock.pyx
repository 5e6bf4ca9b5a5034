"""Many readers or one writer, served in order of arrival.

The state changes only while the GIL is held, in compiled code that no signal handler can cut in
two. So an uncontended lock costs two counter updates, and Ctrl-C cannot leave it half taken.
"""

cimport cython

import os
import threading
import weakref


@cython.final
cdef class Waiter:
    cdef:
        object gate
        bint writes, admitted


@cython.final
cdef class Lock:
    """Use `with lock.reading` or `with lock.writing`. Neither may be nested."""

    cdef:
        Py_ssize_t readers
        bint writer
        list queue
        readonly object building  # for what a reader builds on demand
        object __weakref__

    def __init__(self):
        self.reset()
        locks[id(self)] = self

    @property
    def reading(self):
        return Side(self, False)

    @property
    def writing(self):
        return Side(self, True)

    @property
    def waiting(self):
        return len(self.queue)

    cdef int reset(self) except -1:
        self.readers, self.writer, self.queue, self.building = 0, False, [], threading.RLock()
        return 0

    cdef inline bint take(self, bint writes) noexcept:
        if self.writer or (writes and self.readers):
            return False
        self.writer = writes
        self.readers += not writes
        return True

    cdef int acquire(self, bint writes) except -1:
        if not self.queue and self.take(writes):
            return 0
        cdef Waiter waiter = Waiter()
        waiter.gate, waiter.writes = threading.Lock(), writes
        waiter.gate.acquire(False)
        self.queue.append(waiter)
        try:
            self.admit()  # making the waiter may have let other threads run
            waiter.gate.acquire()
        except BaseException:
            if waiter.admitted:
                self.release(writes)
            else:
                self.queue.remove(waiter)
                self.admit()
            raise
        return 0

    cdef int release(self, bint writes) except -1:
        if writes:
            self.writer = False
        elif self.readers:
            self.readers -= 1
        return self.admit()

    cdef int admit(self) except -1:
        cdef Waiter waiter
        while self.queue and self.take((<Waiter>self.queue[0]).writes):
            waiter = self.queue.pop(0)
            waiter.admitted = True
            waiter.gate.release()
        return 0


@cython.final
cdef class Side:
    cdef:
        Lock lock
        bint writes

    def __init__(self, Lock lock, bint writes):
        self.lock, self.writes = lock, writes

    def __enter__(self):
        self.lock.acquire(self.writes)

    def __exit__(self, kind, error, traceback):
        self.lock.release(self.writes)


# A child of fork has only the forking thread, so no update may be half done at that moment.
cdef object locks = weakref.WeakValueDictionary()
cdef object forking = threading.local()


def hold_writers_off():
    forking.held = []
    for reference in locks.valuerefs():
        lock = reference()
        if lock is not None:
            (<Lock>lock).acquire(False)
            forking.held.append(lock)


def let_writers_in():
    while forking.held:
        (<Lock>forking.held.pop()).release(False)


def renew_locks():
    forking.held = []
    for lock in list(locks.values()):
        (<Lock>lock).reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=hold_writers_off, after_in_parent=let_writers_in, after_in_child=renew_locks
    )
