"""The recall of a walk among a filter's points, measured on the hardest kinds of filter.

A stop that was calibrated with no filter does not hold under one: the allowed points' links are
made up from further away, and the nearest allowed points may lie in several directions.
"""

from collections.abc import Sequence

import numpy as np

from pdci._base.types import Array
from pdci._links import build
from pdci._links.allowed import Allowed
from pdci._query.searcher import Plan
from pdci._recall import links_curves
from pdci._recall.links_curves import LinkCurves, Setting
from pdci._recall.sample import Sample, Sampler
from pdci._storage.subset import Subset

KS = np.array([1, 3, 10])  # a larger k needs no larger ratio
LEAST_SHARE = 0.06  # of the points; under a narrower filter a walk reads too many lists
_FEWEST_POINTS = 5000  # with fewer, a scan of all their codes is as quick as a walk
_QUERIES, _DEPTH = 300, 16
_CELLS, _ALLOWED_CELLS = 24, 6  # each is wide enough to hold whole clusters
_WIDEST_HOLE, _MOST_IN_HOLES = 500, 0.6  # points around one query; and of all, around any query
_LEAK = 0.02  # of the points in holes are allowed: they are the nearest, and hard to reach
_ROUGH = Setting(1, 0, np.inf, 2**32, np.inf, np.inf)  # a walk that finds most of the nearest
_ALL_BUT_EXACT = _ROUGH._replace(errors=4)  # a scan


def measure(sampler: Sampler, samples: Sequence[Sample]) -> LinkCurves | None:
    """The first sample's queries are the usual ones, and the last's are the hardest."""
    graph, count = sampler.structures.links, sampler.store.count
    if graph is None or count < _FEWEST_POINTS:
        return None
    draws = np.random.default_rng(0).random(count, np.float32)
    topics = build.cells(graph, _CELLS, sampler.workers) < _ALLOWED_CELLS
    usual = samples[0].part(np.argsort(topics[samples[0].slots[:, 0]], kind="stable")[:_QUERIES])
    filters = [
        (samples[-1].part(slice(_QUERIES)), draws < LEAST_SHARE),  # the first sets the costs
        (usual, topics),  # which the queries lie outside of, as far as there are enough
        (usual, ~_holes(sampler, usual.queries) | (draws < _LEAK)),
    ]
    filtered = [_under(sampler, *each) for each in filters if each[1].sum() > 2 * _DEPTH]
    return links_curves.measure(sampler, filtered, KS)[0]


def _holes(sampler: Sampler, queries: Array) -> Array:
    """Which points are among the nearest to any of the queries."""
    count, walker = sampler.store.count, sampler._replace(plan=lambda k: Plan(k, links=_ROUGH))
    is_in_hole, holes = np.zeros(count, bool), 0
    for slots in walker.of_queries(queries, _WIDEST_HOLE).slots.T:
        holes += len(np.unique(slots[~is_in_hole[slots]]))
        if holes > _MOST_IN_HOLES * count:
            break
        is_in_hole[slots] = True
    return is_in_hole


def _under(sampler: Sampler, sample: Sample, is_allowed: Array) -> Sample:
    graph = sampler.structures.links
    assert graph is not None
    subset = Subset.of_all(len(is_allowed), False)
    subset.mark(np.flatnonzero(is_allowed).astype(np.uint32), True)
    sampler = sampler._replace(plan=lambda k: Plan(k, allow=subset, codes=_ALL_BUT_EXACT))
    found = sampler.of_queries(sample.queries, _DEPTH, sample.left_out)
    allowed = Allowed(graph, subset)
    allowed.choose_entries(graph, len(is_allowed))  # a real filter may be wide everywhere else
    return found._replace(allowed=allowed)
