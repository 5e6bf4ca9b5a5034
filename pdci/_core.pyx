"""The paper's procedures, typed and without the GIL. reference.py has them in plain Python.

    construct        Algorithm 1: the simple indices T
    insert, delete   one point into, or out of, every simple index
    query            Algorithm 2: each composite index's candidates, then the k nearest of them

The candidates come from the prioritized walk below, or _search/dci/scan.pxi, whichever is cheaper.
The composite indices never affect each other, so each runs to its end before the next starts.
T is in _search/dci/indices.pxi, and a query's working memory in _search/dci/retrieval.pxi.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy
from libcpp.algorithm cimport make_heap

from pdci._base.runtime.signals cimport check_signals
from pdci._search.dci.compiled cimport WALK, Cursors, Indices, KeyTable, Place, SimpleIndex
from pdci._search.vectors.compiled cimport HeapEntry, address, replace_top

import numpy as np


def construct(D, slots, u, block_size):
    """Algorithm 1: index the points in these slots of the store D, as slots 0, 1, 2..."""
    L, m, _ = u.shape
    cdef Indices T = Indices(
        D, u, [SimpleIndex(D, block_size) for _ in range(L * m)], [KeyTable(m) for _ in range(L)]
    )
    cdef const uint32_t *sources = <uint32_t *>address(slots)
    cdef size_t i, j, l, n = len(slots)
    cdef double clock = 0
    if n == 0:
        return T
    with nogil:
        for l in range(T.L):
            (<KeyTable>T.tables[l]).resize(n)
        for i in range(n):
            p_bar = T.project_stored(sources[i])
            for l in range(T.L):
                memcpy((<KeyTable>T.tables[l]).keys(i), p_bar + l * T.m, T.m * sizeof(double))
            check_signals(&clock)
        for l in range(T.L):
            (<KeyTable>T.tables[l]).fit()
            for j in range(T.m):
                (<SimpleIndex>T.lists[l * T.m + j]).fill(
                    (<KeyTable>T.tables[l]).keys(0) + j, T.m, sources, n
                )
                check_signals(&clock)
    T.peak = n
    return T


cdef int insert(uint32_t slot, Indices T) except -1 nogil:
    """Add a stored point to every simple index."""
    cdef size_t l, j
    p_bar = T.project_stored(slot)
    for l in range(T.L):
        (<KeyTable>T.tables[l]).put(slot, p_bar + l * T.m)
        for j in range(T.m):
            (<SimpleIndex>T.lists[l * T.m + j]).add(p_bar[l * T.m + j], slot)
    return 0


cdef int delete(uint32_t slot, Indices T) except -1 nogil:
    """Take a stored point out of every simple index."""
    cdef size_t i
    for i in range(T.L * T.m):
        (<SimpleIndex>T.lists[i]).remove(T.key(slot, i), slot)
    return 0


cdef int query(
    Ranking ranking, Retrieval work, Budget budget, Subset allow, Search search
) except -1 nogil:
    """Algorithm 2. Returns whether the ladder spared true distances; the answer is the same."""
    cdef size_t l
    work.start(ranking.query.data(), budget, allow)
    work.candidates.clear()
    for l in range(work.T.L):
        retrieve(work, l, budget, allow, in_order=False)
        work.candidates.add(work.S.data(), work.S.size())
    if search is not None and search.run(work.candidates):
        return True
    ranking.read(work.candidates.slots.data(), work.candidates.size)
    return False


cdef int retrieve(
    Retrieval work, size_t l, Budget budget, Subset allow, bint in_order
) except -1 nogil:
    """Set `work.S` to the candidates of composite index l."""
    cdef void **T_l = work.T.lists.data() + l * work.T.m
    cdef const double *q_bar = work.q_bar.data() + l * work.T.m
    if work.route == WALK:
        return walk(work, T_l, q_bar, budget, allow)
    return work.scan.retrieve(
        <KeyTable>work.T.tables[l], T_l, q_bar, budget.k0, budget.visits, allow, in_order, work.S
    )


cdef int walk(
    Retrieval work, void **T, const double *q_bar, Budget budget, Subset allow
) except -1 nogil:
    """Run Algorithm 2's loop on one composite index. An exhausted list's gap is infinite."""
    cdef size_t i = 0
    cdef int64_t j, m = work.T.m
    cdef uint32_t h
    cdef double gap
    cdef HeapEntry *P = work.P.data()
    cdef Cursors *cursors = work.cursors.data()
    work.reset_walk()
    for j in range(m):
        cursors[j].below = cursors[j].above = (<SimpleIndex>T[j]).locate(q_bar[j], 0)
        P[j] = HeapEntry(-next_closest(<SimpleIndex>T[j], q_bar[j], cursors + j), -j)
    make_heap(P, P + m)
    while i < budget.visits and work.S.size() < budget.k0 and P[0].first > -INFINITY:
        j = -P[0].second
        h = cursors[j].next_slot
        gap = next_closest(<SimpleIndex>T[j], q_bar[j], cursors + j)
        replace_top(P, m, HeapEntry(-gap, -j))
        if work.C[h] == 0:
            work.visited.push_back(h)
        work.C[h] += 1
        if work.C[h] == m and (allow is None or allow.holds(h)):
            work.S.push_back(h)
        i += 1
    work.visits += i
    return 0


cdef inline double next_closest(SimpleIndex T_jl, double q_bar, Cursors *at) noexcept nogil:
    """Step to the list's next closest node, and return its gap."""
    cdef Place below = at.below
    cdef double gap_below = INFINITY
    cdef double gap_above = INFINITY
    if below.offset == 0 and below.block > 0:
        below = Place(below.block - 1, T_jl.directory[below.block - 1].size)
    if below.offset > 0:
        gap_below = q_bar - T_jl.keys(below.block)[below.offset - 1]
    if at.above.block < T_jl.directory.size():
        gap_above = T_jl.keys(at.above.block)[at.above.offset] - q_bar
    if gap_above < gap_below:
        at.next_slot = T_jl.slots(at.above.block)[at.above.offset]
        at.above.offset += 1
        if at.above.offset == T_jl.directory[at.above.block].size:
            at.above = Place(at.above.block + 1, 0)
        return gap_above
    if below.offset > 0:
        at.below = Place(below.block, below.offset - 1)
        at.next_slot = T_jl.slots(below.block)[below.offset - 1]
    return gap_below


# The paper's procedures end here. The engine also calls them through these two functions.


def apply_staged(Indices T):
    """Insert the store's staged points and delete those that are leaving."""
    cdef size_t i, end = T.store.count + T.store.staged
    cdef double clock = 0
    with nogil:
        for i in range(T.store.count, end):
            insert(i, T)
            check_signals(&clock)
        for i in range(T.store.leaving.size()):
            delete(T.store.leaving[i], T)
            check_signals(&clock)
    T.peak = max(T.peak, end)


cdef list candidates(Ranking ranking, Retrieval work, Budget budget, Subset allow):
    """Run Algorithm 2 up to its last line, and give each composite index's ids in order."""
    cdef size_t i, l
    cdef int64_t *ids
    cdef list S = []
    work.start(ranking.query.data(), budget, allow)
    for l in range(work.T.L):
        with nogil:
            retrieve(work, l, budget, allow, in_order=True)
        S_l = np.empty(work.S.size(), np.int64)
        ids = <int64_t *>address(S_l)
        for i in range(work.S.size()):
            ids[i] = work.T.store.ids()[work.S[i]]
        S.append(S_l)
        PyErr_CheckSignals()
    return S
