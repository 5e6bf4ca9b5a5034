"""The paper's T and u, with their upkeep. _core.pyx fills, updates and searches them."""


@cython.final
cdef class Indices:
    """The m * L simple indices, and beside each composite index the scan's table of its keys."""

    def __init__(self, Store store, u, list lists, list tables):
        cdef size_t i
        self.store = store
        self.L, self.m, _ = u.shape
        self._owned = u, lists, tables
        for i in range(len(lists)):
            self._u.push_back(<double *>address(u) + i * store.dim)
            self.lists.push_back(<void *>lists[i])
        for table in tables:
            self.tables.push_back(<void *>table)
        self._p.resize(store.dim)
        self._p_bar.resize(len(lists))

    cdef void project(self, const double *p, double *p_bar) noexcept nogil:
        kernels.sums(
            PRODUCT, FLOAT64, self._u.data(), NULL, self._u.size(), p, self.store.dim, p_bar
        )

    cdef const double *project_stored(self, size_t slot) noexcept nogil:
        """Give a stored point's m * L keys. The next call overwrites them, so no query uses it."""
        cdef size_t i
        self.store.load(slot, self._p.data())
        self.project(self._p.data(), self._p_bar.data())
        for i in range(self._u.size()):
            # A damaged mapped file must not break the lists' order.
            if not fabs(self._p_bar[i]) < 1e160:
                self._p_bar[i] = 0
        return self._p_bar.data()

    cdef double key(self, size_t slot, size_t i) noexcept nogil:
        """Give the key that a point has in `lists[i]`."""
        return (<KeyTable>self.tables[i // self.m]).keys(slot)[i % self.m]

    @property
    def nbytes(self):
        _, lists, tables = self._owned
        return sum([part.nbytes() for part in lists + tables])

    def update_cost(self, size_t added, size_t dropped):
        cdef size_t changed = added + dropped
        cdef size_t encoded_again = 0
        if changed > (<KeyTable>self.tables[0]).writes_until_refit:
            encoded_again = self.store.count
        return indices_update_cost(changed, self.lists.size(), self.store.dim, encoded_again)

    def copy(self, Store store):
        """Give the same indices, over a store that holds the same points."""
        u, lists, tables = self._owned
        cdef Indices twin = Indices(
            store, u, [one.copy(store) for one in lists], [one.copy() for one in tables]
        )
        twin.peak = self.peak
        return twin

    def apply_moves(self):
        """Give the points that the store has moved their new slots."""
        cdef size_t move, i, source, target
        cdef double clock = 0
        with nogil:
            for move in range(self.store.targets.size()):
                source = self.store.sources[move]
                target = self.store.targets[move]
                for i in range(self.lists.size()):
                    relabel(<SimpleIndex>self.lists[i], self.key(source, i), source, target)
                for i in range(self.L):
                    (<KeyTable>self.tables[i]).put(target, (<KeyTable>self.tables[i]).keys(source))
                check_signals(&clock)
        for i in range(self.L):
            (<KeyTable>self.tables[i]).resize(self.store.count)

    def check(self):
        cdef size_t i, slot
        _, lists, tables = self._owned
        for table in tables:
            table.check(self.store.count)
        for slot in range(self.store.count):
            p_bar = self.project_stored(slot)
            for i in range(len(lists)):
                assert self.key(slot, i) == p_bar[i]
        for i in range(len(lists)):
            assert lists[i].check() == sorted([
                (self.key(slot, i), self.store.ids()[slot], slot)
                for slot in range(self.store.count)
            ])
