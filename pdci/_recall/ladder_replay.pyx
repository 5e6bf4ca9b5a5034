"""What the ladder would find at each slack and each k, worked out without searching.

Only a query's true neighbours matter to its recall, and only they set tau once it is low. So their
bounds are taken once, and the search is replayed on them alone, in the order of their leaves.
Where the replay must guess at tau it guesses low, which can only understate the recall.
"""

cimport cython
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, NAN, log2
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.algorithm cimport sort
from libcpp.unordered_map cimport unordered_map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from pdci._kernels.dispatch cimport HEAD, Survivors, kernels
from pdci._ladder.frontier cimport Frontier
from pdci._ladder.guard cimport (
    OUTCOMES, TRAITS, Slack, Spread, spread_of, take_outcomes, take_traits
)
from pdci._ladder.ladder cimport Ladder
from pdci._ladder.ordering cimport Branch
from pdci._ladder.query cimport USUAL_SLACK, Query, bound_of, guess_of
from pdci._ladder.search cimport seed_points
from pdci._ladder.shortlist cimport Shortlist, move, seeds_tried
from pdci._runtime.signals cimport check_signals
from pdci._storage.buffer cimport address
from pdci._storage.ranking cimport Ranking
from pdci._storage.store cimport NONE, type_number

import numpy as np


cdef struct Neighbour:
    double distance
    float limit, near_limit  # those of a search whose tau is this distance
    Branch leaf
    size_t earlier_seeds  # the points of the leaves that a seeding opens before its own
    size_t likelier_seeds  # by rung 0 alone; with too many, a seeding does not try it
    float guess

ctypedef pair[pair[float, float], uint32_t] Turn  # its leaf's priority and its guess; its rank


@cython.final
cdef class Replay:
    cdef:
        Ladder ladder
        Ranking ranking
        Query query
        Frontier frontier
        Shortlist survivors
        vector[Neighbour] neighbours
        vector[float] bounds, products  # [neighbour][rung]
        vector[uint32_t] kept  # the neighbours that count, by rank
        vector[uint8_t] is_found
        vector[bool] is_wanted  # by handle
        vector[float] log2s, seed_guesses
        vector[uint32_t] deferred

    def __init__(self, Ladder ladder):
        self.ladder, self.ranking, self.query = ladder, Ranking(ladder.store), Query(ladder)
        self.frontier, self.survivors = Frontier(ladder.tree, self.query), Shortlist()
        self.is_wanted.resize(ladder.handle_end)

    def heads(self, queries):
        """Each query's coordinates on rung 0."""
        cdef int type = type_number(queries.dtype)
        heads = np.empty((len(queries), HEAD), np.float32)
        for query, head in zip(queries, heads):
            self.ranking.start(type, address(query), 1, INFINITY)
            self.query.start(self.ranking.query.data())
            memcpy(address(head), self.query.head.z, HEAD * sizeof(float))
        return heads

    def run(self, sample, ks, slacks, spread):
        """Recalls [view, query, k, level], the guard's traits [query, trait], and its outcomes
        [query, neighbour that is the k-th, outcome].

        A recall is NaN where a view keeps too few. `slacks` is [k, level, 2], in float32.
        """
        queries, slots, distances, counted = sample[:4]
        cdef size_t views = len(counted), count = len(queries), depth = slots.shape[1]
        cdef size_t levels = slacks.shape[1], row_bytes = queries.shape[1] * queries.itemsize
        cdef vector[size_t] sizes = ks
        recalls = np.empty((views, count, sizes.size(), levels), np.float32)
        traits = np.empty((count, TRAITS), np.float32)
        outcomes = np.empty((count, depth, OUTCOMES), np.float32)
        cdef Spread usual = spread_of(spread)
        cdef const char *rows = <char *>address(queries)
        cdef const uint32_t *slot = <uint32_t *>address(slots)
        cdef const double *distance = <double *>address(distances)
        cdef const uint8_t *mask = <uint8_t *>address(counted)
        cdef const Slack *slack = <Slack *>address(slacks)
        cdef float *recall = <float *>address(recalls)
        cdef float *trait = <float *>address(traits)
        cdef float *outcome = <float *>address(outcomes)
        cdef size_t i, j, view, each = sizes.size() * levels
        cdef int type = type_number(queries.dtype)
        cdef double clock = 0
        with nogil:
            for j in range(self.log2s.size(), depth + 1):
                self.log2s.push_back(log2(j))
            for i in range(count):
                self.ranking.start(type, rows + i * row_bytes, 1, INFINITY)
                take_bounds(self, slot + i * depth, distance + i * depth, depth)
                take_traits(&usual, self.query, self.frontier, trait + i * TRAITS)
                for j in range(depth):
                    take_outcomes(
                        self.query, self.neighbours[j].limit, outcome + (i * depth + j) * OUTCOMES
                    )
                for view in range(views):
                    if keep(self, mask + (view * count + i) * depth) or view == 0:
                        replay_all(self, sizes, slack, levels, recall + (view * count + i) * each)
                    else:
                        for j in range(each):
                            recall[(view * count + i) * each + j] = recall[i * each + j]
                check_signals(&clock)
        return recalls, traits, outcomes


cdef int take_bounds(
    Replay replay, const uint32_t *slots, const double *distances, size_t depth
) except -1 nogil:
    cdef size_t j, rungs = replay.ladder.basis.rungs + 1
    cdef unordered_map[uint32_t, uint32_t] ranks  # by handle
    cdef unordered_map[uint32_t, Branch] leaves
    cdef unordered_map[uint32_t, size_t] seeds
    cdef Neighbour *one
    cdef uint32_t handle, leaf
    replay.query.start(replay.ranking.query.data())
    list_seeds(replay, depth, seeds)
    replay.query.test.slack = 1  # so that there is a near limit
    replay.neighbours.resize(depth)
    for j in range(depth):
        one = &replay.neighbours[j]
        replay.query.tighten(distances[j])
        one.distance = distances[j]
        one.limit, one.near_limit = replay.query.test.limit, replay.query.near_limit
        handle = replay.ladder.handle_of()[slots[j]]
        leaf, ranks[handle] = replay.ladder.leaf_of()[handle], j
        replay.is_wanted[handle] = True
        if not leaves.count(leaf):
            leaves[leaf] = replay.frontier.branch_of(leaf)
        one.leaf = leaves[leaf]
        one.earlier_seeds = seeds[leaf] if seeds.count(leaf) else NONE
    replay.query.test.slack = 0
    replay.bounds.assign(depth * rungs, INFINITY)
    replay.products.assign(depth * rungs, 0)
    replay.survivors.points.count = 0
    for entry in leaves:
        scan_for_neighbours(replay, entry.first)
    for known in ranks:
        replay.is_wanted[known.first] = False
    climb(replay, ranks)
    for j in range(depth):
        one = &replay.neighbours[j]
        one.guess = replay.bounds[(j + 1) * rungs - 1]
        one.guess += USUAL_SLACK * replay.products[(j + 1) * rungs - 1]
        one.likelier_seeds = count_below(
            replay.seed_guesses,
            replay.bounds[j * rungs] + USUAL_SLACK * replay.products[j * rungs],
        )
    return 0


cdef size_t count_below(const vector[float] &values, float limit) noexcept nogil:
    cdef size_t i, count = 0
    for i in range(values.size()):
        count += values[i] < limit
    return count


cdef int list_seeds(
    Replay replay, size_t k, unordered_map[uint32_t, size_t] &earlier
) except -1 nogil:
    cdef Survivors *seeds = &replay.survivors.points
    cdef size_t i, points = 0
    cdef uint32_t leaf
    seeds.count = 0
    replay.frontier.start()
    while points < seed_points(replay.ladder, k):
        leaf = replay.frontier.pop_nearest_leaf()
        if leaf == NONE:
            break
        earlier[leaf] = points
        points += replay.ladder.leaves.at(leaf).count
        scan(replay, leaf)
    replay.seed_guesses.resize(seeds.count)
    for i in range(seeds.count):
        replay.seed_guesses[i] = guess_of(
            seeds.partial[i], seeds.residual[i], replay.query.head.residual
        )
    return 0


cdef int scan(Replay replay, uint32_t leaf) except -1 nogil:
    replay.survivors.make_room(replay.ladder.leaves.capacity)
    kernels.scan_leaf(
        replay.ladder.leaves.at(leaf), replay.ladder.leaves.at(leaf), &replay.query.head,
        &replay.query.test, replay.ladder.leaves.capacity, &replay.survivors.points,
    )
    return 0


cdef int scan_for_neighbours(Replay replay, uint32_t leaf) except -1 nogil:
    cdef Survivors *points = &replay.survivors.points
    cdef size_t i, kept = points.count
    scan(replay, leaf)
    for i in range(kept, points.count):
        if replay.is_wanted[points.handle[i]]:
            move(points, kept, i)
            kept += 1
    points.count = kept
    return 0


cdef int climb(Replay replay, unordered_map[uint32_t, uint32_t] &ranks) except -1 nogil:
    cdef Survivors *points = &replay.survivors.points
    cdef size_t i, at, rung, rungs = replay.ladder.basis.rungs + 1
    for rung in range(rungs):
        if rung:
            kernels.climb(
                replay.ladder.lines(rung - 1), replay.query.rung(rung - 1), &replay.query.test,
                points,
            )
        for i in range(points.count):
            at = ranks[points.handle[i]] * rungs + rung
            replay.bounds[at] = bound_of(
                points.partial[i], points.residual[i], replay.query.residual(rung)
            )
            replay.products[at] = points.residual[i] * replay.query.residual(rung).low
    return 0


cdef int keep(Replay replay, const uint8_t *counted) except -1 nogil:
    """Returns whether any neighbour is left out."""
    cdef size_t j
    replay.kept.clear()
    for j in range(replay.neighbours.size()):
        if counted[j]:
            replay.kept.push_back(j)
    return replay.kept.size() < replay.neighbours.size()


cdef int replay_all(
    Replay replay, vector[size_t] &ks, const Slack *slacks, size_t levels, float *recalls
) except -1 nogil:
    cdef vector[Turn] turns
    cdef size_t i, level
    cdef float recall
    for i in range(ks.size()):
        order(replay, ks[i], turns)
        for level in range(i * levels, (i + 1) * levels):
            recall = NAN
            if ks[i] < replay.kept.size():
                recall = recall_of(replay, ks[i], slacks[level], turns)
            recalls[level] = recall
    return 0


cdef int order(Replay replay, size_t k, vector[Turn] &turns) except -1 nogil:
    """First the seeds that are tried, then the other seeds, and then leaf by leaf."""
    cdef const Neighbour *one
    cdef size_t rank, seeds = seed_points(replay.ladder, k)
    cdef size_t left_out = replay.neighbours.size() - replay.kept.size()
    cdef size_t tried = seeds_tried(replay.ladder, k) + left_out
    turns.resize(replay.kept.size())
    for rank in range(replay.kept.size()):
        one = &replay.neighbours[replay.kept[rank]]
        turns[rank].first.first = one.leaf.priority
        if one.earlier_seeds < seeds:
            turns[rank].first.first = -INFINITY if one.likelier_seeds < tried else -FLT_MAX
        turns[rank].first.second, turns[rank].second = one.guess, rank
        if turns[rank].first != turns[rank].first:  # a damaged file's NaN would break the sort
            turns[rank].first.first = turns[rank].first.second = INFINITY
    sort(turns.begin(), turns.end())
    return 0


cdef struct Progress:
    size_t k, found, worst  # the rank that sets tau, once k are found
    float limit, near_limit


cdef float recall_of(Replay replay, size_t k, Slack slack, vector[Turn] &turns) except -1 nogil:
    cdef Progress at = Progress(k, 0, 0, 0, 0)
    cdef Progress at_leaf  # a leaf's points all climb before any is read
    cdef const Neighbour *one
    cdef size_t i, rank, hits = 0
    cdef bint is_seed
    replay.is_found.assign(turns.size(), False)
    replay.deferred.clear()
    set_limits(replay, &at)
    for i in range(turns.size()):
        rank, is_seed = turns[i].second, turns[i].first.first <= -FLT_MAX
        if i == 0 or turns[i].first.first != turns[i - 1].first.first:
            at_leaf = at
        if at.found == k and rank > at.worst:
            continue
        one = &replay.neighbours[replay.kept[rank]]
        if turns[i].first.first == -INFINITY and at.found < k:
            find(replay, &at, rank)
            at_leaf = at
        elif (
            (is_seed or opens(replay, &one.leaf, slack, &at_leaf))
            and passes(replay, rank, is_seed, slack, &at_leaf)
        ):
            if one.guess <= at.limit:
                find(replay, &at, rank)
            else:
                replay.deferred.push_back(rank)
    for i in range(replay.deferred.size()):
        rank = replay.deferred[i]
        if at.found < k or rank < at.worst:
            if passes(replay, rank, replay.ladder.basis.rungs, slack, &at):
                find(replay, &at, rank)
    cdef double tau = replay.neighbours[replay.kept[k - 1]].distance
    for rank in range(turns.size()):
        if replay.neighbours[replay.kept[rank]].distance > tau:
            break
        hits += replay.is_found[rank]
    return <float>hits / k


cdef inline bint opens(
    Replay replay, const Branch *leaf, Slack slack, const Progress *at
) noexcept nogil:
    return replay.frontier.passes(leaf, at.limit, at.near_limit, slack.points, slack.leaves)


cdef inline bint passes(
    Replay replay, size_t rank, size_t first_rung, Slack slack, const Progress *at
) noexcept nogil:
    cdef size_t i, rungs = replay.ladder.basis.rungs + 1, start = replay.kept[rank] * rungs
    cdef float cap = at.limit - at.near_limit
    for i in range(start + first_rung, start + rungs):
        if replay.bounds[i] + min(slack.points * replay.products[i], cap) > at.limit:
            return False
    return True


cdef inline void find(Replay replay, Progress *at, size_t rank) noexcept nogil:
    replay.is_found[rank] = True
    if at.found < at.k:
        at.found += 1
        at.worst = max(at.worst, rank)
    else:
        replay.is_found[at.worst] = False
        while not replay.is_found[at.worst]:
            at.worst -= 1
    set_limits(replay, at)


cdef inline void set_limits(Replay replay, Progress *at) noexcept nogil:
    """Until k known neighbours are found, tau lies beyond the last of them.

    With c found, it is at about k / c times that one's rank. Limits rise with the logarithm of
    rank, at the rate that the last half of the neighbours shows.
    """
    cdef size_t rank = at.worst if at.found == at.k else replay.kept.size() - 1
    cdef const Neighbour *worst = &replay.neighbours[replay.kept[rank]]
    at.limit, at.near_limit = worst.limit, worst.near_limit
    if at.found < at.k:
        at.limit += (
            (worst.limit - replay.neighbours[replay.kept[rank // 2]].limit)
            * (replay.log2s[at.k] - replay.log2s[at.found + 1])
        )
