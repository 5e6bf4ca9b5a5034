"""The recall of a walk among a filter's points, measured on the hardest kinds of filter.

A stop that was calibrated with no filter does not hold under one: the allowed points' links are
made up from further away, and the nearest allowed points may lie in several directions.
"""

import numpy as np

from pdci._base.types import Array
from pdci._engine.calibration.fit import Setting
from pdci._engine.calibration.sample import Sample
from pdci._engine.calibration.sources import Queries, Source
from pdci._engine.calibration.truth import VIEWS, Oracle, Truth
from pdci._engine.searcher import Plan
from pdci._search.links import build
from pdci._search.links.compiled import Allowed, Graph
from pdci._search.vectors.compiled import Subset

KS = np.array([1, 3, 10])  # a larger k needs no larger ratio
LEAST_SHARE = 0.06  # of the points; under a narrower filter a walk reads too many lists
FEWEST_POINTS = 5000  # with fewer, a scan of all their codes is as quick as a walk
_QUERIES = 300
_DEPTH = 16
_CELLS = 24  # each is wide enough to hold whole clusters
_ALLOWED_CELLS = 6
_WIDEST_HOLE = 500  # points around one query
_MOST_IN_HOLES = 0.6  # of all the points
_LEAK = 0.02  # of the points in holes are allowed: they are the nearest, and hard to reach
_ROUGH = Setting(1, 0)  # a walk that finds most of the nearest
_ALL_BUT_EXACT = Setting(1, 4)  # a scan


def measure(oracle: Oracle, source: Source) -> Sample:
    """Each filter is one of the sample's views, so a target must hold under all of them."""
    graph = oracle.structures.links
    assert graph is not None
    walker = oracle._replace(plan=lambda k: Plan(k, links=_ROUGH))
    drawn = source.draw(oracle.structures, source.keys(oracle.structures))
    hardest = drawn[-1].part(slice(_QUERIES))
    draws = np.random.default_rng(0).random(oracle.structures.store.count, np.float32)
    topics = build.cells(graph, _CELLS, oracle.workers) < _ALLOWED_CELLS
    candidates = drawn[0].part(slice(2 * _QUERIES))
    is_on_topic = topics[walker.nearest(candidates, 1).slots[:, 0]]
    off_topic = candidates.part(np.argsort(is_on_topic, kind="stable")[:_QUERIES])
    filters = [
        (hardest, draws < LEAST_SHARE),  # the first sets the costs
        (off_topic, topics),
        (off_topic, ~_holes(walker, off_topic) | (draws < _LEAK)),
    ]
    truths = [
        _under(oracle, graph, queries, is_allowed, view)
        for view, (queries, is_allowed) in zip(VIEWS, filters, strict=True)
        if is_allowed.sum() > 2 * _DEPTH
    ]
    return Sample.of_truths(oracle, source, KS, truths)


def _holes(walker: Oracle, queries: Queries) -> Array:
    """Mark the points that are among the nearest to any of the queries."""
    is_in_hole = np.zeros(walker.structures.store.count, bool)
    marked = 0
    for slots in walker.nearest(queries, _WIDEST_HOLE).slots.T:
        marked += len(np.unique(slots[~is_in_hole[slots]]))
        if marked > _MOST_IN_HOLES * len(is_in_hole):
            break
        is_in_hole[slots] = True
    return is_in_hole


def _under(oracle: Oracle, graph: Graph, queries: Queries, is_allowed: Array, view: int) -> Truth:
    subset = Subset.of_all(len(is_allowed), False)
    subset.mark(np.flatnonzero(is_allowed).astype(np.uint32), True)
    scanner = oracle._replace(plan=lambda k: Plan(k, allow=subset, codes=_ALL_BUT_EXACT))
    truth = scanner.nearest(queries, _DEPTH)
    truth.views[:] = view
    allowed = Allowed(graph, subset)
    allowed.choose_entries(graph, len(is_allowed))  # a real filter may be wide everywhere else
    return truth._replace(allowed=allowed)
