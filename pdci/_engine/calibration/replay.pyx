"""What the links would find at every setting and every k, from one long walk a query.

Each true neighbour has a least ratio at which the nodes that led to it are all opened, and a least
number of sigmas within which it is a finalist.
"""

cimport cython
from libc.math cimport INFINITY, fabsf
from libc.stdint cimport uint8_t, uint32_t
from libcpp.algorithm cimport lower_bound, upper_bound
from libcpp.vector cimport vector

from pdci._search.links.compiled cimport (
    FEWEST_OPENED, TAU_SIGMAS, Allowed, LinkSearch, Step, Walk, far_query_margin, ratio_decay,
    replace_largest, stop_unit,
)
from pdci._base.runtime.signals cimport check_signals
from pdci._search.vectors.compiled cimport NONE, Ranking, address, type_number

import numpy as np

cdef enum:
    CHECK_INTERVAL = 128  # nodes, between looks at whether every neighbour has been met

cdef float TINY = 1e-30


cdef struct Neighbour:
    uint32_t node, place  # in the walk's order; NONE if it was not met
    double distance
    float need  # the least of any step that has a link to it


cdef struct Sighting:
    uint32_t neighbour, step


@cython.final
cdef class Replay:
    """The walks for the queries of one `Truth`."""

    cdef:
        object truth
        LinkSearch search
        Walk walk  # the search's
        Allowed allowed
        vector[size_t] ks
        vector[float] ratios, usual_taus
        size_t max_visited
        bint gave_up
        vector[Neighbour] neighbours
        vector[Sighting] sightings
        vector[uint32_t] ranks  # by node: from 1 for a neighbour, else 0
        vector[float] best
        vector[float] needs  # the ratio that each step needs, with the steps that led to it
        float largest_need
        vector[uint32_t] met_before, parents  # by step

    def __init__(self, structures, ratios, limits, truth):
        self.truth = truth
        self.search = LinkSearch(structures.links, structures.ladder, Ranking(structures.store))
        self.walk = self.search.walk
        self.walk.is_traced = True
        self.ratios = ratios
        self.ks = limits["k"]
        self.usual_taus = limits["usual_tau"]
        self.max_visited = limits["max_visited"].max()
        self.allowed = truth.allowed
        self.ranks.resize(self.search.graph.end)

    def taus(self, distances):
        """Turn each query's distances into scores."""
        scores = []
        for query, row in enumerate(distances.tolist()):
            load_query(self, query)
            self.search.query.start(self.search.ranking.query.data())
            scores.append([self.search.score_at(distance) for distance in row])
        return np.array(scores)

    def run(self, *, bint to_the_end):
        """Walk for each query, until its neighbours are met or else to the end. Give three arrays:

            needs     [query, k, neighbour, 2]: the least ratio and sigmas that find each neighbour,
                      or NaN for one that is not among the k
            outcomes  [query, k, 2]: the true tau, and a score's usual error as a share of it
            gains     [query, k, ratio], for walks to the end: the nodes that a search meets beyond
                      those at the ratio before, or inf if it gives up; then one for larger ratios
        """
        cdef size_t count = len(self.truth.slots)
        cdef size_t depth = self.truth.slots.shape[1]
        needs = np.full((count, self.ks.size(), depth, 2), np.nan, np.float32)
        outcomes = np.zeros((count, self.ks.size(), 2), np.float32)
        gains = np.zeros((count, self.ks.size(), self.ratios.size() + 1), np.float32)
        cdef float *need = <float *>address(needs)
        cdef float *outcome = <float *>address(outcomes)
        cdef float *gain = <float *>address(gains)
        cdef size_t query, row
        cdef double clock = 0
        for query in range(count):
            start(self, query)
            with nogil:
                run_walk(self, to_the_end)
                for row in range(self.ks.size()):
                    take_steps(self, row)
                    take_needs(self, self.ks[row], need, outcome)
                    if to_the_end:
                        count_met(self, gain)
                    need += 2 * depth
                    outcome += 2
                    gain += self.ratios.size() + 1
                check_signals(&clock)
        return needs, outcomes, gains


cdef int load_query(Replay replay, size_t query) except -1:
    values = replay.truth.queries.rows[query]
    replay.search.ranking.start(type_number(values.dtype), address(values), 1, INFINITY)
    return 0


cdef int start(Replay replay, size_t query) except -1:
    """Start a walk that is barred from the points that do not count."""
    truth = replay.truth
    cdef const uint32_t *node_of = replay.search.graph.node_of()
    cdef const uint32_t *slots = <uint32_t *>address(truth.slots[query])
    cdef const double *distances = <double *>address(truth.distances[query])
    cdef const uint8_t *counted = <uint8_t *>address(truth.counted[query])
    cdef size_t j
    load_query(replay, query)
    replay.walk.start(replay.ks.back(), replay.ratios.back(), INFINITY, replay.allowed)
    for slot in truth.queries.left_out[query].tolist():
        replay.walk.bar(node_of[<uint32_t>slot])
    replay.neighbours.clear()
    for j in range(truth.slots.shape[1]):
        if counted[j]:
            replay.neighbours.push_back(Neighbour(node_of[slots[j]], NONE, distances[j], 0))
        else:
            replay.walk.bar(node_of[slots[j]])
    return 0


cdef int run_walk(Replay replay, bint to_the_end) except -1 nogil:
    cdef size_t i, j
    cdef size_t known = 0
    cdef size_t wanted = min(replay.ks.back(), replay.neighbours.size())
    replay.search.enter(is_walk=True)
    replay.gave_up = False
    while not replay.walk.run(replay.walk.met + CHECK_INTERVAL):
        replay.gave_up = replay.walk.met >= replay.max_visited
        while known < wanted and replay.walk.has_met(replay.neighbours[known].node):
            known += 1
        if replay.gave_up or (known == wanted and not to_the_end):
            replay.walk.score_all()
            break
    cdef const uint32_t *nodes = replay.walk.nodes.data()
    for j in range(replay.neighbours.size()):
        replay.ranks[replay.neighbours[j].node] = j + 1
    for i in range(replay.walk.met):
        if replay.ranks[nodes[i]]:
            replay.neighbours[replay.ranks[nodes[i]] - 1].place = i
    list_sightings(replay)
    for j in range(replay.neighbours.size()):
        replay.ranks[replay.neighbours[j].node] = 0
    return list_parents(replay)


cdef int list_sightings(Replay replay) except -1 nogil:
    """List every step that links to a neighbour.

    A shorter walk may skip the step that met a neighbour first, and still meet it at another.
    """
    cdef const uint32_t *links
    cdef size_t i, step
    replay.sightings.clear()
    for step in range(replay.walk.trace.size()):
        links = replay.search.graph.links(replay.walk.nodes[replay.walk.trace[step].place])
        for i in range(links[0]):
            if replay.ranks[links[1 + i]]:
                replay.sightings.push_back(Sighting(replay.ranks[links[1 + i]] - 1, step + 1))
    return 0


cdef int list_parents(Replay replay) except -1 nogil:
    cdef size_t i, steps = replay.walk.trace.size()
    replay.met_before.resize(steps)
    replay.parents.resize(steps)
    for i in range(steps):
        replay.met_before[i] = replay.walk.trace[i].met
    for i in range(steps):
        replay.parents[i] = step_that_met(replay, replay.walk.trace[i].place)
    replay.met_before.push_back(replay.walk.met)
    return 0


cdef inline uint32_t step_that_met(Replay replay, uint32_t place) noexcept nogil:
    """Give the step that met a node, counted from 1, or 0 for an entry."""
    return upper_bound(
        replay.met_before.begin(), replay.met_before.end(), place
    ) - replay.met_before.begin()


cdef int take_steps(Replay replay, size_t row) except -1 nogil:
    """Fill `needs` for one of the ks. The first of `best` is then the walk's tau."""
    cdef size_t k = replay.ks[row]
    cdef const float *scores = replay.walk.scores.data()
    cdef size_t i
    cdef size_t scored = 0
    cdef size_t steps = replay.walk.trace.size()
    cdef float need, score, least = INFINITY
    cdef Step step
    replay.best.assign(k, INFINITY)
    replay.needs.assign(steps + 1, 0)
    replay.largest_need = 0
    cdef float *best = replay.best.data()
    for i in range(steps + 1):
        step = replay.walk.trace[i] if i < steps else Step(0, replay.walk.scored, 0)
        while scored < step.scored:
            if scores[scored] < best[0]:
                replace_largest(best, k, scores[scored])
                least = min(least, scores[scored])
            scored += 1
        if FEWEST_OPENED <= i < steps and best[0] < INFINITY:
            score = scores[step.place] - far_query_margin(best[0], replay.usual_taus[row])
            score -= replay.walk.coder.error_at(best[0])
            need = 1 + (score - best[0]) / (stop_unit(best[0], least, score < best[0]) + TINY)
            need += ratio_decay(i, k)
            replay.needs[i + 1] = max(need, replay.needs[replay.parents[i]])
            replay.largest_need = max(replay.largest_need, need)
    return 0


cdef void count_met(Replay replay, float *gains) noexcept nogil:
    cdef size_t i
    gains[0] = replay.met_before[0]
    for i in range(1, replay.needs.size()):
        gains[level_of(replay, replay.needs[i])] += replay.met_before[i] - replay.met_before[i - 1]
    if replay.gave_up:
        gains[level_of(replay, replay.largest_need)] = INFINITY


cdef inline size_t level_of(Replay replay, float need) noexcept nogil:
    return lower_bound(replay.ratios.begin(), replay.ratios.end(), need) - replay.ratios.begin()


cdef int take_needs(Replay replay, size_t k, float *needs, float *outcome) except -1 nogil:
    cdef size_t j
    cdef size_t count = replay.neighbours.size()
    if k >= count or replay.neighbours[k - 1].distance == replay.neighbours.back().distance:
        return 0  # too few, or ties whose end is not known
    cdef double kth = replay.neighbours[k - 1].distance
    cdef float score
    cdef float tau = replay.best[0]
    cdef float true_tau = replay.search.score_at(kth)
    # A finalist is judged by the k best that were read before it. While a true neighbour is not
    # among those, their last is no nearer than the runner-up.
    cdef float runner_up = replay.search.score_at(replay.neighbours[k].distance)
    cdef float error = replay.walk.coder.error_at(tau)
    cdef uint32_t place
    cdef Neighbour *sighted
    outcome[0] = true_tau
    outcome[1] = replay.walk.coder.error_at(true_tau) / (fabsf(true_tau) + TINY)
    for j in range(count):
        replay.neighbours[j].need = INFINITY
    for j in range(replay.sightings.size()):
        sighted = &replay.neighbours[replay.sightings[j].neighbour]
        sighted.need = min(sighted.need, replay.needs[replay.sightings[j].step])
    for j in range(count):
        if replay.neighbours[j].distance > kth:
            break
        place = replay.neighbours[j].place
        needs[2 * j] = INFINITY
        needs[2 * j + 1] = -INFINITY
        if place == NONE:
            if replay.gave_up:  # a larger ratio ends in an exact search
                needs[2 * j] = replay.largest_need
            continue
        needs[2 * j] = min(replay.needs[step_that_met(replay, place)], replay.neighbours[j].need)
        score = replay.walk.scores[place]
        if score > tau and place >= replay.search.possible_copies:
            needs[2 * j + 1] = max((score - runner_up) / error, (score - tau) / error - TAU_SIGMAS)
    return 0
