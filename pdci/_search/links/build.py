"""Builds the links, or writes their codes again for a new ladder."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdci._base.runtime import progress
from pdci._base.runtime.workers import share
from pdci._base.types import Array
from pdci._search.ladder.compiled import Ladder
from pdci._search.links import layout
from pdci._search.links.compiled import (
    MEMBERS_A_LEADER,
    MOST_LEADERS,
    MOST_LINES,
    Candidates,
    Codebook,
    Graph,
    Proposer,
)
from pdci._search.links.layout import Pairs
from pdci._search.vectors.compiled import Store

PAIRED_POINTS = 128
PAIRED_NEIGHBOURS = 12
_RECODED_LINKS = 6  # a node's first links stand in for its neighbours
_NODES_A_JOB = 8192  # between chances for Ctrl-C
_BUILDING_BYTES = 320  # a point, for its candidates, beyond the links that take their place
# For the progress bar: rough shares of a build's time. They are estimates.
_CODING_SHARE = 0.05
_GROUPING_SHARE = 0.1
_PROPOSING_SHARE = 0.6


class Effort(NamedTuple):
    degree: int  # with their count, whole cache lines
    first_groups: int  # that a node joins
    second_groups: int  # that it joins within each
    neighbours: int = 3  # that it is proposed to in each
    largest_group: int = 1024
    is_pruned: bool = True  # if not, all of the proposals that a node keeps become its links

    @property
    def candidates(self) -> int:
        """The proposals that a node keeps."""
        return (self.degree + 1) // 2 + _BUILDING_BYTES // 8 if self.is_pruned else self.degree + 1


# On WordNet, 12 groups a node in place of 30 cost a quarter more query time. On pictures, groups
# agree on a point's nearest, so more neighbours in fewer groups give better links.
_FOR_FLAT = Effort(47, 10, 3)
_FOR_STEEP = Effort(31, 6, 2, 6, 256)
# A walk from a point's own node need not travel, so fewer groups and no pruning will do. These were
# the fastest of about twenty efforts on WordNet and Fashion, at a recall of 0.95.
_FOR_FLAT_GRAPH = Effort(47, 6, 2, 6, is_pruned=False)
_FOR_STEEP_GRAPH = Effort(31, 4, 1, 8, 512, is_pruned=False)
# Ten times as many points for each miss that is allowed take twice the groups, as on Sentences.
_USUAL_POINTS_A_MISS = 100_000 / 0.05
_GROUPS_POWER = 0.3
_MOST_GROWTH = 4


def build(
    store: Store, ladder: Ladder, near: Array, workers: int, graph_target: float = 0
) -> Graph:
    """Build the links: for any query, or only for the stored points' neighbours at a target.

    `near` has a row of slots for each of some points: itself, and then its neighbours.
    """
    pairs = Pairs.of(store, ladder.basis, near)
    effort = _effort(store, pairs.is_flat(ladder.basis), graph_target)
    graph = Graph(store, _codebook(store, ladder, pairs, effort.degree), effort.degree)
    graph.number(ladder)

    with progress.part(_CODING_SHARE):
        _for_nodes(graph.write_codes, graph.end, workers)
    with progress.part(_GROUPING_SHARE):
        groups = _first_groups(graph, effort, workers)
    with progress.part(_PROPOSING_SHARE):
        candidates = _proposed(graph, effort, groups, workers)
    _for_nodes(candidates.make_links, graph.end, workers)
    candidates.hand_over()
    return graph


def _effort(store: Store, is_flat: bool, graph_target: float) -> Effort:
    effort = _FOR_FLAT if is_flat else _FOR_STEEP
    if graph_target and store.metric_name != "inner_product":
        effort = _FOR_FLAT_GRAPH if is_flat else _FOR_STEEP_GRAPH
        points_a_miss = store.count / (1 - graph_target)
        growth = np.clip((points_a_miss / _USUAL_POINTS_A_MISS) ** _GROUPS_POWER, 1, _MOST_GROWTH)
        effort = effort._replace(first_groups=round(growth * effort.first_groups))
    if _room_for_lines(store.dim, effort.degree) < 2:
        return effort._replace(degree=_FOR_STEEP.degree)
    return effort


def _proposed(graph: Graph, effort: Effort, groups: list[Array], workers: int) -> Candidates:
    candidates = Candidates(graph, effort)
    one_at_a_time = threading.Lock()
    done = progress.counter(sum(map(len, groups)))

    def propose(numbers: slice, stop: Array) -> None:
        proposer = Proposer(graph, effort)
        for members in groups[numbers]:
            if not stop[0]:
                proposer.propose(members)
                with one_at_a_time:
                    candidates.take(proposer)
                done(len(members))

    share(propose, len(groups), workers, 8)
    return candidates


def recode(graph: Graph, ladder: Ladder, *, keeps_layout: bool = False) -> None:
    """Write new codes in this ladder's frame, for a graph that no query can see yet."""
    if keeps_layout:
        book = Codebook(ladder.basis, graph.book.layout)
    else:
        book = _codebook(graph.store, ladder, _linked_pairs(graph, ladder), graph.degree)
    graph.take_book(book)
    with progress.part(0):
        _for_nodes(graph.write_codes, graph.end, 1)


def _linked_pairs(graph: Graph, ladder: Ladder) -> Pairs:
    parts = graph.arrays()
    links = parts["links"].view(np.uint32).reshape(graph.end, -1)
    slots = parts["slots"].view(np.uint32)
    nodes = np.random.default_rng(0).integers(0, graph.end, 4 * PAIRED_POINTS)
    nodes = nodes[links[nodes, 0] >= _RECODED_LINKS]
    near = slots[np.c_[nodes, links[nodes, 1 : 1 + _RECODED_LINKS]]]
    near = near[(near < graph.store.count).all(axis=1)]
    return Pairs.of(graph.store, ladder.basis, near if len(near) else np.zeros((1, 2), np.uint32))


def cells(graph: Graph, count: int, workers: int) -> Array:
    """For each slot, give the number of the nearest of so many random points."""
    slots = graph.arrays()["slots"].view(np.uint32)
    nodes = np.flatnonzero(slots < graph.store.count).astype(np.uint32)
    found = np.empty(len(nodes), np.uint16)
    found[slots[nodes]] = _nearest_leaders(graph, _FOR_STEEP, nodes, count, 1, workers)[:, 0]
    return found


def _room_for_lines(dim: int, degree: int) -> int:
    """Count the cache lines that a code may have.

    Links may take dim / 4 + 280 bytes a point. The maps and the norm term take 12.
    """
    return (dim // 4 + 280 - 12 - 4 * (degree + 1)) // 64


def _codebook(store: Store, ladder: Ladder, pairs: Pairs, degree: int) -> Codebook:
    most_lines = min(max(1, _room_for_lines(store.dim, degree)), MOST_LINES)
    return Codebook(ladder.basis, layout.choose(store, ladder.basis, pairs, most_lines))


def _for_nodes(step: Callable[[int, int], None], count: int, workers: int) -> None:
    done = progress.counter(count)

    def job(nodes: slice, stop: Array) -> None:
        step(nodes.start, nodes.stop)
        done(nodes.stop - nodes.start)

    share(job, count, workers, _NODES_A_JOB)


def _first_groups(graph: Graph, effort: Effort, workers: int) -> list[Array]:
    nodes = np.arange(graph.end, dtype=np.uint32)
    count = min(MOST_LEADERS, len(nodes) // MEMBERS_A_LEADER + effort.first_groups, len(nodes))
    wanted = min(effort.first_groups, count)
    places = _nearest_leaders(graph, effort, nodes, count, wanted, workers)
    members = (np.argsort(places.ravel(), kind="stable") // wanted).astype(np.uint32)
    return np.split(members, np.bincount(places.ravel(), minlength=count).cumsum()[:-1])


def _nearest_leaders(
    graph: Graph, effort: Effort, nodes: Array, count: int, wanted: int, workers: int
) -> Array:
    """For each node, give the numbers of its nearest among `count` random ones."""
    leaders = np.random.default_rng(0).choice(nodes, count, replace=False)
    places = np.empty((len(nodes), wanted), np.uint16)

    def assign(first: int, end: int) -> None:
        places[first:end] = Proposer(graph, effort).nearest_leaders(
            nodes[first:end], leaders, wanted
        )

    _for_nodes(assign, len(nodes), workers)
    return places
