"""Runs queries, one after another, without the GIL. Each thread has a Searcher of its own."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from pdci cimport _core
from pdci._base cimport costs
from pdci._base.runtime.signals cimport check_signals
from pdci._search.dci.compiled cimport Budget, Retrieval
from pdci._search.kernels.dispatch cimport FLOAT16, SQUARE, kernels
from pdci._search.ladder.compiled cimport DECLINED, UNFINISHED, Ladder, Search, Sweep
from pdci._search.links.compiled cimport Allowed, LinkSearch, Setting, allowed_in
from pdci._search.vectors.compiled cimport (
    COSINE, BatchScan, Neighbour, Queries, Ranking, Store, Subset, address, type_number,
    write_sorted,
)

import numpy as np

from pdci._base.checks import STORAGE_TYPES
from pdci._base.explanation import Explanation

cnp.import_array()

include "exact.pxi"

ROUTES = (None, "walk", "scan")  # in the order of retrieval.pxd's Route

cdef size_t UNLIMITED = (<size_t>1) << 62
cdef dict TYPE_OF_NUMPYS = {dtype.num: type_number(dtype) for dtype in STORAGE_TYPES}


cdef enum:
    BY_SCAN, BY_LADDER, BY_LINKS, BY_ALLOWED_LINKS, BY_CODES

ROUTE_NAMES = ("full scan", "ladder", "links", "allowed links", "code scan")  # in that order


cdef struct Routes:  # by links
    bint uses_links, uses_allowed_links, uses_codes
    Setting links, allowed_links, codes
    size_t depth


@cython.final
cdef class Plan:
    """What is the same for every query of a call.

    Of the routes that it is given, each is tried in turn until one gives a trusted answer:

        links          a walk that knows no filter; with one, for the `depth` nearest points
        allowed_links  a walk among the allowed points
        codes          a scan of the allowed points' codes

    The last resort is exact: the ladder, or a scan of the rows.
    """

    cdef:
        readonly size_t k
        Routes routes
        Subset allow
        bint is_paper
        Budget budget
        readonly object reason  # a Reason, for `explain`

    def __init__(
        self, k, *, links=None, Subset allow=None,
        size_t depth=0, allowed_links=None, codes=None, budget=None, route=None,
        reason=None,
    ):
        self.k = k
        self.allow = allow
        self.reason = reason
        self.routes.depth = depth
        self.routes.uses_links = copy_setting(links, &self.routes.links)
        self.routes.uses_allowed_links = copy_setting(allowed_links, &self.routes.allowed_links)
        self.routes.uses_codes = copy_setting(codes, &self.routes.codes)
        self.is_paper = budget is not None
        if self.is_paper:
            self.budget.k0 = min(budget.k0 or UNLIMITED, <object>UNLIMITED)
            self.budget.visits = min(budget.k1 or UNLIMITED, <object>UNLIMITED) - 1
            self.budget.route = ROUTES.index(route if route in ROUTES else None)

    @property
    def is_approximate(self):
        return self.routes.uses_links or self.routes.uses_allowed_links or self.routes.uses_codes

    def under(self, Subset allow):
        """Give the same routes, under a filter."""
        cdef Plan plan = Plan.__new__(Plan)
        plan.k = self.k
        plan.routes = self.routes
        plan.reason = self.reason
        plan.allow = allow
        return plan

    def for_one_more(self):
        """Give the same search for a stored point, which will find itself too."""
        cdef Plan plan = self.under(None)
        plan.k += 1
        return plan


cdef bint copy_setting(given, Setting *setting) except -1:
    """Tell whether there was one."""
    if given is not None:
        setting[0] = given._asdict()
    return given is not None


@cython.final
cdef class Searcher:
    """Batches are C-contiguous arrays of a storage type."""

    cdef:
        Store store
        Ranking ranking
        readonly ExactSearch exact
        LinkSearch linked
        Allowed allowed  # the latest filter's
        Retrieval retrieval

    def __init__(self, Store store, ladder, T, links):
        self.store = store
        self.ranking = Ranking(store)
        self.exact = ExactSearch(ladder, self.ranking)
        self.linked = None if links is None else LinkSearch(links, ladder, self.ranking)
        self.retrieval = None if T is None else Retrieval(T)

    def nearest(self, Plan plan, queries, distances, ids, stop):
        """Fill `distances` and `ids`, unless another thread sets the flag in `stop`."""
        cdef Queries batch = as_batch(self, plan, queries, stop)
        answer_batch(self, plan, &batch, in_arrays(distances, ids))

    def neighbours(self, Plan plan, slots, visits):
        """Give stored points' nearest, by links. Each is among its own.

        `visits` is filled with the nodes that each met, or all if its search was exact.
        """
        cdef const uint32_t *slot = <uint32_t *>address(slots)
        cdef uint32_t *met = <uint32_t *>address(visits)
        cdef size_t row, count = len(slots)
        cdef bint is_walked
        distances = np.empty((count, plan.k))
        ids = np.empty((count, plan.k), np.int64)
        cdef Answers answers = in_arrays(distances, ids)
        with nogil:
            for row in range(count):
                self.ranking.start(self.store.type, self.store.row(slot[row]), plan.k, INFINITY)
                self.linked.start_at(slot[row])
                is_walked = answer(self, plan) == BY_LINKS
                met[row] = self.linked.walk.met if is_walked else self.store.count
                write(self.ranking.best, answers, row, plan.k)
        return distances, ids

    def within(self, Plan plan, queries, radii, stop):
        """Give each query's distances, and its ids, of all the points within its radius."""
        cdef Queries batch = as_batch(self, plan, queries, stop)
        cdef vector[vector[Neighbour]] lists = vector[vector[Neighbour]](batch.count)
        cdef size_t row, count
        batch.k = UNLIMITED
        batch.radii = <double *>address(radii)
        answer_batch(self, plan, &batch, Answers(NULL, NULL, lists.data()))
        all_distances = []
        all_ids = []
        for row in range(batch.count):
            count = lists[row].size()
            distances = np.empty(count)
            ids = np.empty(count, np.int64)
            write(lists[row], in_arrays(distances, ids), 0, count)
            vector[Neighbour]().swap(lists[row])  # which frees it
            all_distances.append(distances)
            all_ids.append(ids)
        return all_distances, all_ids

    cdef start(self, query, size_t k):
        self.ranking.start(type_number(query.dtype), address(query), k, INFINITY)

    def candidates(self, Plan plan, query):
        self.start(query, k=1)
        if plan.allow is not None:
            plan.allow.make_list()
        return _core.candidates(self.ranking, self.retrieval, plan.budget, plan.allow)

    def cost(self, query, size_t k, bint is_batch):
        """Give the cost of one exact search with no filter, in rough nanoseconds."""
        self.start(query, k)
        return self.exact.cost(is_batch)

    def explain(self, Plan plan, query):
        cdef int route
        self.start(query, plan.k)
        with nogil:
            route = answer(self, plan)
        work = dict(algorithm="exact", route=ROUTE_NAMES[route], rows_read=self.ranking.rows_read)
        if route in (BY_LINKS, BY_ALLOWED_LINKS):
            work.update(algorithm="recall", visits=self.linked.walk.met)
        if route == BY_CODES:
            work.update(algorithm="recall", visits=self.allowed.size)
        if route == BY_LADDER:
            work.update(leaves=self.exact.search.leaves_opened, rungs=tuple(self.exact.search.seen))
        if plan.is_paper:
            work.update(algorithm="paper", route=ROUTES[self.retrieval.route])
            work.update(candidates=self.retrieval.candidates.size, visits=self.retrieval.visits)
        return Explanation(**work)


def quick_query(list idle, query, Plan plan):
    """Answer one unchecked query. Give None unless it needs no care and a searcher is idle."""
    cdef int type = plain_type(query, (<Searcher>idle[0]).store) if idle else -1
    cdef cnp.npy_intp length = plan.k
    if type < 0:
        return None
    cdef Searcher searcher = idle.pop()
    cdef cnp.ndarray distances = cnp.PyArray_EMPTY(1, &length, cnp.NPY_FLOAT64, 0)
    cdef cnp.ndarray ids = cnp.PyArray_EMPTY(1, &length, cnp.NPY_INT64, 0)
    cdef const void *values = cnp.PyArray_DATA(<cnp.ndarray>query)
    with nogil:
        searcher.ranking.start(type, values, plan.k, INFINITY)
        answer(searcher, plan)
        write_sorted(
            searcher.ranking.best, <double *>cnp.PyArray_DATA(distances),
            <int64_t *>cnp.PyArray_DATA(ids), plan.k,
        )
    idle.append(searcher)
    return distances, ids


cdef Queries as_batch(Searcher searcher, Plan plan, queries, stop) except *:
    return Queries(
        <char *>address(queries), len(queries), searcher.store.dim * queries.itemsize,
        type_number(queries.dtype), plan.k, NULL, <uint8_t *>address(stop),
    )


cdef Answers in_arrays(distances, ids) except *:
    return Answers(<double *>address(distances), <int64_t *>address(ids), NULL)


cdef int answer_batch(
    Searcher searcher, Plan plan, const Queries *batch, Answers answers
) except -1:
    cdef size_t row
    cdef double clock = 0
    if not (plan.is_paper or plan.is_approximate):
        if searcher.exact.run_together(batch, plan.allow, answers):
            return 0
    with nogil:
        for row in range(batch.count):
            if batch.stopped[0]:
                break
            start_query(searcher.ranking, batch, row)
            answer(searcher, plan)
            write(searcher.ranking.best, answers, row, plan.k)
            check_signals(&clock)
    return 0


cdef int answer(Searcher searcher, Plan plan) except -1 nogil:
    """Answer the query that the ranking has started on, and return the route."""
    if plan.is_paper:
        if plan.allow is not None:
            plan.allow.make_list()
        return _core.query(
            searcher.ranking, searcher.retrieval, plan.budget, plan.allow, searcher.exact.search
        )
    cdef int route = BY_SCAN if searcher.linked is None else answer_by_links(searcher, plan)
    if route != BY_SCAN:
        return route
    return BY_LADDER if searcher.exact.run(plan.allow) else BY_SCAN


cdef int answer_by_links(Searcher searcher, Plan plan) except -1 nogil:
    """Try the plan's routes by links, and return BY_SCAN if no route gives a trusted answer.

    One that fails leaves its tau for the next.
    """
    cdef const Routes *routes = &plan.routes
    cdef bint is_trusted
    if routes.uses_links:
        searcher.ranking.k = max(plan.k, routes.depth)
        is_trusted = searcher.linked.run(&routes.links, None, is_walk=True)
        if plan.allow is not None:
            is_trusted &= searcher.ranking.keep_allowed(plan.allow, plan.k)
        if is_trusted:
            return BY_LINKS
        searcher.ranking.restart_within_tau()
    if not (routes.uses_allowed_links or routes.uses_codes):
        return BY_SCAN
    with gil:
        searcher.allowed = allowed_in(searcher.linked.graph, plan.allow, routes.uses_allowed_links)
    if routes.uses_allowed_links:
        if searcher.linked.run(&routes.allowed_links, searcher.allowed, is_walk=True):
            return BY_ALLOWED_LINKS
        searcher.ranking.restart_within_tau()
    if routes.uses_codes:
        if searcher.linked.run(&routes.codes, searcher.allowed, is_walk=False):
            return BY_CODES
        searcher.ranking.restart_within_tau()
    return BY_SCAN


cdef int plain_type(query, Store store) noexcept:
    """Give the storage type of an array that the argument checks would pass as it is; or -1."""
    if not cnp.PyArray_CheckExact(query):
        return -1
    cdef cnp.ndarray array = <cnp.ndarray>query
    if cnp.PyArray_NDIM(array) != 1 or <size_t>cnp.PyArray_DIM(array, 0) != store.dim:
        return -1
    if not cnp.PyArray_ISCARRAY_RO(array):
        return -1
    cdef const void *values = cnp.PyArray_DATA(array)
    cdef int type = TYPE_OF_NUMPYS.get(cnp.PyArray_TYPE(array), -1)
    cdef double squared
    if type < 0 or (type == FLOAT16 and not are_finite(<const uint16_t *>values, store.dim)):
        return -1
    kernels.sums(SQUARE, type, &values, NULL, 1, NULL, store.dim, &squared)
    cdef bint is_usable = squared < 1e298 and (squared > 1e-280 or store.metric != COSINE)
    return type if is_usable else -1


cdef bint are_finite(const uint16_t *halves, size_t count) noexcept:
    """The kernels take that for granted. One more than a full exponent reaches the sign bit."""
    cdef uint16_t raised = 0
    cdef size_t i
    for i in range(count):
        raised |= (halves[i] & 0x7fff) + 0x400
    return raised < 0x8000
