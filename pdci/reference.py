"""Prioritized DCI as the paper prints it, for reading. Nothing here is optimised or compiled.

The paper is Ke Li and Jitendra Malik, "Fast k-Nearest Neighbour Search via Prioritized DCI",
ICML 2017. Its names are kept, with the subscripts jl written [l][j] and counted from 0:

    D          the points, by id              m, L       simple indices a composite; composites
    u[l][j]    a unit direction               T[l][j]    a simple index: sorted (key, id) nodes
    p_bar      a point's projection, its key  q_bar      the query's projections
    P[l]       a priority queue of nodes      C[l][h]    how often point h has been visited
    S[l]       the retrieved candidates       k0, k1     the budgets of candidates and of visits

A node's *gap* is |p_bar - q_bar|. Each place where the code decides something that the paper
leaves open is marked "Departure".
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from sortedcontainers import SortedList

from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import Where
from pdci._base.types import Array, Floats, Ids, StorageType
from pdci._interface import Interface
from pdci._paper.arithmetic import distance, dot, largest_gap, unit

__all__ = ["PrioritizedDCI", "Visit", "construct", "delete", "insert", "query", "trace"]

_Points: TypeAlias = dict[int, Floats]
_SimpleIndex: TypeAlias = "SortedList[tuple[float, int]]"
_Indices: TypeAlias = list[list[_SimpleIndex]]
_Nodes: TypeAlias = Iterator[tuple[int, float, int]]
_Queue: TypeAlias = list[tuple[float, int, int, float]]
_Neighbours: TypeAlias = list[tuple[float, int]]


def construct(D: _Points, u: Floats) -> _Indices:
    """Algorithm 1: build the m * L simple indices of the points D.

    Departure: the random unit vectors u, of shape (L, m, d), are passed in and not drawn here, so
    that two implementations can be given the same ones.
    """
    L, m, _ = u.shape
    T: _Indices = [[SortedList() for j in range(m)] for l in range(L)]
    for j in range(m):
        for l in range(L):
            for i, p in D.items():
                p_bar = dot(p, u[l][j])
                T[l][j].add((p_bar, i))
    return T


def insert(p: Floats, i: int, T: _Indices, u: Floats) -> None:
    """Add the point p, with id i, to every simple index. The paper gives no listing for it."""
    L, m, _ = u.shape
    for j in range(m):
        for l in range(L):
            T[l][j].add((dot(p, u[l][j]), i))


def delete(p: Floats, i: int, T: _Indices, u: Floats) -> None:
    """Take the point p, with id i, out of every simple index."""
    L, m, _ = u.shape
    for j in range(m):
        for l in range(L):
            T[l][j].remove((dot(p, u[l][j]), i))


def query(
    q: Floats,
    D: _Points,
    T: _Indices,
    u: Floats,
    k: int,
    *,
    k0: int | None = None,
    k1: int | None = None,
    allow: Container[int] | None = None,
    metric: str = "euclidean",
    prioritized: bool = True,
) -> _Neighbours:
    """Algorithm 2: the k candidates nearest to q, as sorted (distance, id) pairs.

    Each composite index retrieves at most k0 candidates and, as in the listing, makes at most
    k1 - 1 visits. None is no limit. If there are fewer than k candidates, all are returned.
    With prioritized=False this is standard DCI, the paper's forerunner: see `_enqueue_next`.
    """
    S, _ = _retrieve(q, T, u, k0, k1, allow, prioritized)
    return _closest(q, D, set().union(*S), metric)[:k]


def _retrieve(
    q: Floats,
    T: _Indices,
    u: Floats,
    k0: int | None,
    k1: int | None,
    allow: Container[int] | None,
    prioritized: bool = True,
    visits: "list[Visit] | None" = None,
) -> tuple[list[list[int]], int]:
    """Algorithm 2 up to its last line: the candidates S, in order, and the number of visits."""
    L, m, _ = u.shape
    n = len(T[0][0])
    k0 = n if k0 is None else k0
    k1 = m * n + 1 if k1 is None else k1

    C: list[Counter[int]] = [Counter() for l in range(L)]
    q_bar = [[dot(q, u[l][j]) for j in range(m)] for l in range(L)]
    S: list[list[int]] = [[] for l in range(L)]
    P: list[_Queue] = [[] for l in range(L)]
    nodes = [[_closest_first(T[l][j], q_bar[l][j]) for j in range(m)] for l in range(L)]
    for l in range(L):
        for j in range(m):
            _enqueue_next(P[l], j, nodes[l][j], prioritized)
    for _ in range(1, min(k1, m * n + 1)):  # Departure: there are only m * n nodes to visit
        for l in range(L):
            if len(S[l]) < k0:
                _priority, j, h, gap = heapq.heappop(P[l])
                _enqueue_next(P[l], j, nodes[l][j], prioritized)
                C[l][h] += 1
                if C[l][h] == m and (allow is None or h in allow):  # Departure: the filter
                    S[l].append(h)
                if visits is not None:  # only for `trace`
                    queue = [entry[:3] for entry in sorted(P[l])]
                    visits.append(Visit(l, j, h, gap, C[l][h], S[l][-1:] == [h], queue))
    return S, sum(C[l].total() for l in range(L))


def _closest_first(T_jl: _SimpleIndex, q_bar: float) -> _Nodes:
    """The nodes of one simple index as (rank, gap, id), each the next closest to q_bar.

    Departure: the paper is silent on ties. Here a key equal to q_bar counts as above it, each
    side is read outward, and of two equal gaps the one below comes first.
    """
    above = T_jl.bisect_left((q_bar, -1))
    below = above - 1
    for rank in range(len(T_jl)):
        gap_below = q_bar - T_jl[below][0] if below >= 0 else math.inf
        gap_above = T_jl[above][0] - q_bar if above < len(T_jl) else math.inf
        if gap_below <= gap_above:
            yield rank, gap_below, T_jl[below][1]
            below -= 1
        else:
            yield rank, gap_above, T_jl[above][1]
            above += 1


def _enqueue_next(P_l: _Queue, j: int, nodes: _Nodes, prioritized: bool = True) -> None:
    """Insert the next closest node of simple index j into the queue.

    The paper pops the highest priority -gap; heapq pops the smallest entry, so it holds +gap.
    Standard DCI differs only here: ordering by rank makes the simple indices take turns.
    Departure: of two equal gaps the smaller j comes first, and an exhausted index leaves the queue.
    """
    node = next(nodes, None)
    if node is not None:
        rank, gap, h = node
        priority = gap if prioritized else rank
        heapq.heappush(P_l, (priority, j, h, gap))


def _closest(q: Floats, D: _Points, ids: Iterable[int], metric: str) -> _Neighbours:
    """The given points by true distance from q. Departure: of two ties the smaller id is first."""
    return sorted((distance(D[i], q, metric), i) for i in ids)


# The paper's algorithms end here. The rest is pdci's: the trace, exact search, and the class.


class Visit(NamedTuple):
    """One step of Algorithm 2."""

    l: int  # the composite index, whose queue was popped
    j: int  # the simple index that the node came from
    id: int  # the point
    gap: float
    counted: int  # the point's visits so far, with this one
    retrieved: bool  # whether this visit made it a candidate
    queue: list[tuple[float, int, int]]  # what waits afterwards, as (priority, j, id), next first


def trace(
    q: Floats,
    T: _Indices,
    u: Floats,
    *,
    k0: int | None = None,
    k1: int | None = None,
    prioritized: bool = True,
) -> list[Visit]:
    """Every visit that `query` makes with these arguments, in order."""
    visits: list[Visit] = []
    _retrieve(q, T, u, k0, k1, None, prioritized, visits)
    return visits


class _Outcome(NamedTuple):
    neighbours: _Neighbours
    explanation: Explanation


def _exact_query(
    q: Floats,
    D: _Points,
    T: _Indices,
    u: Floats,
    k: int,
    radius: float,
    allow: Container[int] | None,
    metric: str,
) -> _Outcome:
    """The k nearest points within `radius`: the walk of one composite index, with a certain stop.

    A gap is never more than the Euclidean distance, and a point that is not yet retrieved still
    has a visit to come. So once the next gap exceeds tau, the k-th best distance so far, no such
    point can be nearer. In more than a few dimensions that happens only near the end of the walk.
    """
    m = len(u[0])
    C: Counter[int] = Counter()
    P: _Queue = []
    nodes = [_closest_first(T[0][j], dot(q, u[0][j])) for j in range(m)]
    for j in range(m):
        _enqueue_next(P, j, nodes[j])
    found: SortedList[tuple[float, int]] = SortedList()
    certain_gap = largest_gap(radius, q, metric)
    while P and P[0][0] <= certain_gap:
        _priority, j, h, _gap = heapq.heappop(P)
        _enqueue_next(P, j, nodes[j])
        C[h] += 1
        if C[h] == m and (allow is None or h in allow):
            found.add((distance(D[h], q, metric), h))
            if len(found) >= k:
                tau = min(found[k - 1][0], radius)
                certain_gap = largest_gap(tau, q, metric)
    work = Explanation(algorithm="exact", route="walk", visits=C.total(), rows_read=len(found))
    return _Outcome([pair for pair in found[:k] if pair[0] <= radius], work)


class PrioritizedDCI(Interface):
    """The functions above behind the interface of `pdci.PrioritizedDCI`, with the same results.

    A recall target gets the exact answer, `workers` is ignored, and there are no locks.
    """

    def _start_empty(self) -> None:
        self._stored: dict[int, Array] = {}
        self._D: _Points = {}
        self._T = construct(self._D, self._directions)
        self._dtype = self._fixed_dtype
        self._largest_id = -1

    def _as_searched(self, vector: Array) -> Floats:
        p = vector.astype(np.float64)
        return unit(p) if self._metric == "cosine" else p

    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None:
        self._discard(ids[self._has(ids)])
        self._dtype = dtype
        self._largest_id = max(self._largest_id, int(ids.max()))
        for point, i in zip(points, ids.tolist(), strict=True):
            self._stored[i] = point.astype(dtype)
            self._D[i] = self._as_searched(self._stored[i])
            insert(self._D[i], i, self._T, self._directions)

    def _discard(self, ids: Ids) -> None:
        for i in ids.tolist():
            delete(self._D.pop(i), i, self._T, self._directions)
            del self._stored[i]

    def _allowed(self, where: Where) -> set[int]:
        allowed = set(self._D)
        if where.allow is not None:
            allowed &= set(self._listed(where.allow, "allow").tolist())
        if where.exclude is not None:
            allowed -= set(self._listed(where.exclude, "exclude").tolist())
        return allowed

    def _search(self, vector: Array, k: int, radius: float, stop: Stop, where: Where) -> _Outcome:
        q, D, T, u = self._as_searched(vector), self._D, self._T, self._directions
        allowed = self._allowed(where)
        if self._metric == "inner_product":  # gaps say nothing of it, so scan
            found = [pair for pair in _closest(q, D, allowed, self._metric) if pair[0] <= radius]
            work = Explanation(algorithm="exact", route="full scan", rows_read=len(allowed))
            return _Outcome(found[:k], work)
        if not stop.has_budget:
            return _exact_query(q, D, T, u, k, radius, allowed, self._metric)
        S, visits = _retrieve(q, T, u, stop.k0, stop.k1, allowed)
        found = _closest(q, D, set().union(*S), self._metric)
        work = Explanation(
            algorithm="paper",
            route="walk",
            candidates=len(found),
            visits=visits,
            rows_read=len(found),
        )
        return _Outcome(found[:k], work)

    def _nearest(
        self, queries: Array, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]:
        distances = np.full((len(queries), k), np.inf)
        ids = np.full((len(queries), k), -1, np.int64)
        for row, (q, where) in enumerate(zip(queries, itertools.cycle(wheres))):
            for rank, pair in enumerate(self._search(q, k, math.inf, stop, where).neighbours):
                distances[row, rank], ids[row, rank] = pair
        return distances, ids

    def _within(
        self, queries: Array, radii: list[float], wheres: list[Where], workers: int
    ) -> tuple[list[Floats], list[Ids]]:
        answers = [
            self._search(q, len(self._D), radius, Stop(), where).neighbours
            for q, radius, where in zip(queries, radii, itertools.cycle(wheres))
        ]
        distances = [np.array([pair[0] for pair in found], np.float64) for found in answers]
        return distances, [np.array([pair[1] for pair in found], np.int64) for found in answers]

    def _retrieved(self, query: Array, stop: Stop, where: Where) -> list[Ids]:
        q, allowed = self._as_searched(query[0]), self._allowed(where)
        S, _ = _retrieve(q, self._T, self._directions, stop.k0, stop.k1, allowed)
        return [np.array(S_l, np.int64) for S_l in S]

    def _explained(self, query: Array, k: int, stop: Stop, where: Where) -> Explanation:
        return self._search(query[0], k, math.inf, stop, where).explanation

    def _calibrate_on(self, queries: Array, k: int) -> None:
        """Exact answers meet every recall target, so there is nothing to calibrate."""

    def _prepare(self, workers: int) -> None:
        """Nor to prepare."""

    def _count(self) -> int:
        return len(self._D)

    def _next_id(self) -> int:
        return self._largest_id + 1

    def _stored_dtype(self) -> StorageType | None:
        return self._dtype

    def _ids(self) -> Ids:
        return np.array(list(self._D), np.int64)

    def _has(self, ids: Ids) -> Array:
        return np.array([i in self._D for i in ids.tolist()], bool)

    def _vectors(self, ids: Ids) -> Array:
        return np.array([self._stored[i] for i in ids.tolist()], self._dtype).reshape(-1, self._dim)
