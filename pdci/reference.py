"""Prioritized DCI as the paper prints it, for reading. Nothing here is optimised or compiled.

The paper is Ke Li and Jitendra Malik, "Fast k-Nearest Neighbour Search via Prioritized DCI",
ICML 2017. Its names are kept, with the subscripts jl written `[l][j]` and counted from 0:

    D          the points, by id              m, L       simple indices a composite; composites
    u[l][j]    a unit direction               T[l][j]    a simple index: sorted (key, id) nodes
    p_bar      a point's projection, its key  q_bar      the query's projections
    P[l]       a priority queue of nodes      C[l][h]    how often point h has been visited
    S[l]       the retrieved candidates       k0, k1     the budgets of candidates and of visits

A node's *gap* is |p_bar - q_bar|. Each place where the code decides something that the paper
leaves open is marked "Departure".

Algorithm 1 is `construct`. Algorithm 2 is `_query`, which `query` and `trace` both run.

The functions take their arguments under those names. A point p and a query q are float64 arrays,
and i is an id. They check nothing; the class at the end does.

Example:
    >>> from pdci.reference import construct, delete, insert, query, trace
    >>> D = {0: numpy.array([0.0, 0.0]), 1: numpy.array([3.0, 4.0])}
    >>> u = numpy.eye(2)[None]  # L = 1 and m = 2, with the axes as directions
    >>> T = construct(D, u)
    >>> D[2] = numpy.array([6.0, 8.0])
    >>> insert(D[2], 2, T, u)
    >>> delete(D.pop(0), 0, T, u)
    >>> q = numpy.array([3.0, 0.0])
    >>> query(q, D, T, u, k=1, k0=1)
    [(4.0, 1)]
    >>> [(visit.id, visit.gap, visit.retrieved) for visit in trace(q, T, u, k0=1)]
    [(1, 0.0, False), (2, 3.0, False), (1, 4.0, True)]
"""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike, DTypeLike
from sortedcontainers import SortedList

from pdci._api import Index
from pdci._api.plain import Paper, Plain
from pdci._base.arithmetic import distance, dot, largest_gap
from pdci._base.backend.settings import Settings
from pdci._base.checks.options import Stop
from pdci._base.types import Floats

__all__ = ["PrioritizedDCI", "Visit", "construct", "delete", "insert", "query", "trace"]

_Points: TypeAlias = dict[int, Floats]
_SimpleIndex: TypeAlias = "SortedList[tuple[float, int]]"
_Indices: TypeAlias = list[list[_SimpleIndex]]
_Nodes: TypeAlias = Iterator[tuple[int, float, int]]
_Entry: TypeAlias = tuple[float, int, int, float]  # (priority, j, id, gap)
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


def _query(
    q: Floats, D: _Points, T: _Indices, u: Floats, k: int, k0: int, k1: int, run: _Run
) -> _Neighbours:
    """Algorithm 2, line for line. `run` supplies the empty sets and queues, and the metric."""
    L, m, _ = u.shape
    C: list[Counter[int]] = [Counter() for l in range(L)]
    q_bar = [[dot(q, u[l][j]) for j in range(m)] for l in range(L)]
    S = run.S
    P = run.P
    nodes = [[_closest_first(T[l][j], q_bar[l][j]) for j in range(m)] for l in range(L)]
    for l in range(L):
        for j in range(m):
            P[l].insert_next(j, nodes[l][j])
    for _ in range(1, k1):
        for l in range(L):
            if len(S[l]) < k0:
                j, h = P[l].pop()
                P[l].insert_next(j, nodes[l][j])
                C[l][h] += 1
                if C[l][h] == m:
                    S[l].append(h)
    return _closest(q, D, set().union(*S), run.metric)[:k]


def _closest_first(T_jl: _SimpleIndex, q_bar: float) -> _Nodes:
    """Yield the nodes of one simple index as (rank, gap, id), each the next closest to q_bar.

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


class _Queue:
    """P[l], which holds the next node of each simple index.

    The paper pops the highest priority -gap; heapq pops the smallest entry, so it holds +gap.
    Standard DCI differs only here: ordering by rank makes the simple indices take turns.
    Departure: of two equal gaps the smaller j comes first, and an exhausted index leaves the queue.
    """

    def __init__(self, prioritized: bool = True) -> None:
        self._prioritized = prioritized
        self.heap: list[_Entry] = []
        self.pops = 0

    def insert_next(self, j: int, nodes: _Nodes) -> None:
        """Insert the next closest node of simple index j."""
        node = next(nodes, None)
        if node is not None:
            rank, gap, h = node
            priority = gap if self._prioritized else rank
            heapq.heappush(self.heap, (priority, j, h, gap))

    def pop(self) -> tuple[int, int]:
        """Remove the first node, and give its simple index j and its point h."""
        self.pops += 1
        return heapq.heappop(self.heap)[1:3]


def _closest(q: Floats, D: _Points, ids: Iterable[int], metric: str) -> _Neighbours:
    """Sort the points by true distance from q. Departure: of two ties the smaller id is first."""
    return sorted((distance(D[i], q, metric), i) for i in ids)


# The paper's algorithms end here. The rest is pdci's: the options, the trace, exact search, and
# the class. The options reach Algorithm 2 only through the sets and queues that it is given.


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
    """Run Algorithm 2, and give the k candidates nearest to q as sorted (distance, id) pairs.

    Each composite index retrieves at most k0 candidates and, as in the listing, makes at most
    k1 - 1 visits. None is no limit. If there are fewer than k candidates, all are returned.
    Only the ids in `allow` are retrieved, if it is given, and `metric` ranks the candidates.
    With prioritized=False this is standard DCI, the paper's forerunner: see `_Queue`.
    """
    run = _Run([_Queue(prioritized) for _ in T], allow, metric)
    return _query(q, D, T, u, k, *_budgets(T, k0, k1), run)


def _budgets(T: _Indices, k0: int | None, k1: int | None) -> tuple[int, int]:
    """Give k0 and k1 as numbers. Departure: there are only m * n nodes to visit."""
    n = len(T[0][0])
    largest_k1 = len(T[0]) * n + 1
    if k1 is None or k1 > largest_k1:
        k1 = largest_k1
    return n if k0 is None else k0, k1


class _Candidates(list[int]):
    """S[l], in the order of retrieval. Departure: it takes only the points that a filter allows."""

    def __init__(self, allow: Container[int] | None) -> None:
        self._allow = allow

    def append(self, h: int) -> None:
        if self._allow is None or h in self._allow:
            super().append(h)


class _Run:
    """The sets and queues of one run of Algorithm 2, which its caller may read afterwards."""

    def __init__(
        self, P: Sequence[_Queue], allow: Container[int] | None = None, metric: str = "euclidean"
    ) -> None:
        self.P = P
        self.S = [_Candidates(allow) for _ in P]
        self.metric = metric


class _TracedQueue(_Queue):
    """A queue that keeps its contents, in order, after each insertion."""

    def __init__(self, prioritized: bool) -> None:
        super().__init__(prioritized)
        self.history: list[list[_Entry]] = []

    def insert_next(self, j: int, nodes: _Nodes) -> None:
        super().insert_next(j, nodes)
        self.history.append(sorted(self.heap))


class Visit(NamedTuple):
    """One step of Algorithm 2, from `trace`.

    Attributes:
        l: The composite index, whose queue was popped.
        j: The simple index that the node came from.
        id: The point.
        gap: The distance from the node's key to the query's.
        counted: The point's visits so far, with this one.
        retrieved: Whether this visit made it a candidate.
        queue: What waits afterwards, as (priority, j, id), with the next one first.
    """

    l: int
    j: int
    id: int
    gap: float
    counted: int
    retrieved: bool
    queue: list[tuple[float, int, int]]


def trace(
    q: Floats,
    T: _Indices,
    u: Floats,
    *,
    k0: int | None = None,
    k1: int | None = None,
    prioritized: bool = True,
) -> list[Visit]:
    """List every visit that `query` makes with these arguments, in order."""
    m = len(T[0])
    P = [_TracedQueue(prioritized) for _ in T]
    # The answer is not wanted, so q can serve as every point.
    _query(q, defaultdict(lambda: q), T, u, 0, *_budgets(T, k0, k1), _Run(P))
    visits = {}
    for l, P_l in enumerate(P):
        C: Counter[int] = Counter()
        # The first m insertions fill the queue, and each later one ends a visit.
        for step, (before, after) in enumerate(pairwise(P_l.history[m - 1 :])):
            _, j, h, gap = before[0]
            C[h] += 1
            visits[step, l] = Visit(l, j, h, gap, C[h], C[h] == m, [entry[:3] for entry in after])
    return [visits[turn] for turn in sorted(visits)]


def _exact_query(
    q: Floats,
    D: _Points,
    T: _Indices,
    u: Floats,
    k: int,
    radius: float,
    allow: Container[int] | None,
    metric: str,
) -> tuple[_Neighbours, int]:
    """Walk one composite index until the k nearest within `radius` are certain to be retrieved.

    A gap is never more than the Euclidean distance, and a point that is not yet retrieved still
    has a visit to come. So once the next gap exceeds tau, the k-th best distance so far, no such
    point can be nearer. In more than a few dimensions that happens only near the end of the walk.
    Returns the retrieved points, nearest first, and the number of visits.
    """
    m = len(u[0])
    C: Counter[int] = Counter()
    P = _Queue()
    nodes = [_closest_first(T[0][j], dot(q, u[0][j])) for j in range(m)]
    for j in range(m):
        P.insert_next(j, nodes[j])
    found: SortedList[tuple[float, int]] = SortedList()
    certain_gap = largest_gap(radius, q, metric)
    while P.heap and P.heap[0][0] <= certain_gap:
        j, h = P.pop()
        P.insert_next(j, nodes[j])
        C[h] += 1
        if C[h] == m and (allow is None or h in allow):
            found.add((distance(D[h], q, metric), h))
            if len(found) >= k:
                tau = min(found[k - 1][0], radius)
                certain_gap = largest_gap(tau, q, metric)
    return list(found), P.pops


def _budgeted_query(
    q: Floats, D: _Points, T: _Indices, u: Floats, stop: Stop, allow: set[int], metric: str
) -> tuple[_Neighbours, Sequence[list[int]], int]:
    """Run Algorithm 2, and give all its candidates by distance, S, and the number of visits."""
    run = _Run([_Queue() for _ in T], allow, metric)
    found = _query(q, D, T, u, len(D), *_budgets(T, stop.k0, stop.k1), run)
    return found, run.S, sum(P_l.pops for P_l in run.P)


_PAPER = Paper(construct, insert, delete, _budgeted_query, _closest, _exact_query)


class PrioritizedDCI(Index):
    """The functions above behind the methods of `pdci.PrioritizedDCI`, with the same arguments.

    Its exact answers, and those of `k0` and `k1`, equal the compiled index's bit for bit. A recall
    target gets the exact answer, `workers` is ignored, and it has no locks and no `save`.

    Example:
        >>> index = pdci.reference.PrioritizedDCI(2, m=2, L=1)
        >>> ids = index.add([[0, 0], [3, 4], [6, 8]])
        >>> index.query([3, 0], k=2, k0=3)
        (array([3., 4.]), array([0, 1]))
    """

    _backend: Plain

    def __init__(
        self,
        dim: int,
        *,
        m: int = 15,
        L: int = 3,
        metric: str = "euclidean",
        dtype: DTypeLike | None = None,
        seed: int | None = 0,
        directions: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            Plain(_PAPER, Settings.checked(dim, m, L, metric, dtype, seed, directions))
        )

    def __getstate__(self) -> dict[str, Any]:
        return self._backend.for_pickle()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(Plain.restored(_PAPER, state))
