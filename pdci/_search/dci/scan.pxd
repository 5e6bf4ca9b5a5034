cdef struct Visit:
    double gap
    uint32_t list_and_side  # 2 * j, plus 1 above the query
    uint32_t slot
    double outward_key      # negated below the query, as the id is
    int64_t outward_id


@cython.final
cdef class KeyTable:
    cdef:
        size_t m, count, writes_until_refit
        double _step
        vector[double] _lows
        Buffer _keys, _codes

    cdef inline double *keys(self, size_t slot) noexcept nogil:
        return <double *>self._keys.data + slot * self.m

    cdef int resize(self, size_t count) except -1 nogil
    cdef int put(self, size_t slot, const double *keys) except -1 nogil
    cdef int fit(self) except -1 nogil


@cython.final
cdef class Scan:
    cdef:
        Store store
        int _last_cutoff
        vector[uint8_t] _query, _code_gaps, _allowed_gaps
        vector[uint32_t] _slots
        vector[double] _gaps, _ranked
        vector[Visit] _visits

    cdef int retrieve(
        self, KeyTable table, void **lists, const double *q_bar, size_t k0, size_t visits,
        Subset allow, bint in_order, vector[uint32_t] &S
    ) except -1 nogil
