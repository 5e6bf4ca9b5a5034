"""An *audit* is one query's true neighbours, and what a walk needs in order to find each of them.

A walk has two knobs: the ratio at which it stops, and the number of usual errors within which a
node gets its true distance. An audit holds, for each k and each neighbour, the least *level* of
each knob. Audits are rows of a NumPy record array, so they are selected and saved as arrays are.
"""

from collections.abc import Sequence

import numpy as np

from pdci._base.runtime.workers import share
from pdci._base.types import Array
from pdci._engine.calibration.replay import Replay
from pdci._engine.calibration.truth import Oracle, Truth, depth_for
from pdci._search.links.compiled import SCANNED_FROM, walk_costs

# From 0.6 to 3.5, and finest near 1, where text embeddings have theirs.
RATIOS = 1 + 0.05 * np.sinh(np.linspace(-2.8, 4.6, 64))
SIGMAS = np.linspace(-1, 8, 217)
UNKNOWN = 255  # the level of a query that has too few neighbours, or ties whose end is not known
# For one k: what the walk is given beside its knobs, and what it costs in counted nanoseconds.
LIMITS = np.dtype(
    [
        ("k", "<u4"),
        ("max_visited", "<u4"),
        ("points", "<u8"),  # that the index had when these were measured
        ("usual_tau", "<f8"),
        ("exact_cost", "<f8"),
        ("costs", "<f8", len(RATIOS)),
    ]
)
_TRACKED = 24  # neighbours, of evenly spaced ranks, whose removal an audit notices
_LEAST_VISITS = 4096  # nodes; giving up sooner saves a tenth of a millisecond at most
_VISITS_A_NEIGHBOUR = 4
_LIVE_VISITS = 0.5  # of the usual limit, since a live audit's walk comes on top of an exact search
_GIVING_UP_COST = 3.5  # exact searches, as timed on token states; a hard query is hard for both
_COST_GROWTH = 0.6  # a walk's cost grows as about this power of k, on the benchmark's sets
_COSTED_QUERIES = 24
_USUAL_QUANTILE = 0.9
_QUERIES_A_JOB = 250


def record_type(limits: Array) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("key", "<i8"),
            ("neighbours", "<i8", _TRACKED),  # their ids
            ("ends", "<f8", 2),  # the distances of the nearest, and of the largest k's last
            ("radii", "<f8", 2),  # within which half of the neighbours lie, and all of them
            ("lost", "<f4"),  # the share of the neighbours that have been removed since
            ("growth", "<f4"),  # the points that have been added since, as a share of the index
            ("shrinkage", "<f4"),  # and those that have been removed
            ("outcomes", "<f4", (len(limits), 2)),  # for each k, as `Replay.run` has them
            ("needs", "u1", (int(limits["k"].sum()), 2)),  # k pairs of levels, for each k in turn
            ("views", "u1"),
        ]
    )


def audited(oracle: Oracle, limits: Array, truths: Sequence[Truth]) -> Array:
    none = np.zeros(0, record_type(limits))
    return np.concatenate([none, *(_audits_of(oracle, limits, truth) for truth in truths)])


def measure_limits(oracle: Oracle, ks: Array, truth: Truth) -> Array:
    structures = oracle.structures
    assert structures.links is not None
    costed = truth.part(slice(_COSTED_QUERIES))
    entry_cost, node_cost, neighbour_cost = walk_costs(structures.links)
    limits = np.zeros(len(ks), LIMITS)
    limits["k"] = ks
    limits["points"] = count = structures.store.count

    ends = ks[[0, -1]]
    # A stored point's own row, and a copy or two, cost nothing to find.
    exact = [oracle.cost(costed.queries.rows, k + 3) for k in ends]
    limits["exact_cost"] = np.interp(ks, ends, exact)
    affordable = max(min(exact[-1] / node_cost, SCANNED_FROM * count), _LEAST_VISITS)
    limits["max_visited"] = affordable + _VISITS_A_NEIGHBOUR * ks[-1]

    kth = truth.distances[:, np.minimum(ks, truth.distances.shape[1]) - 1]
    scores = Replay(structures, RATIOS, limits, truth).taus(kth)
    limits["usual_tau"] = np.quantile(scores, _USUAL_QUANTILE, axis=0)

    _, _, gains = Replay(structures, RATIOS, limits, costed).run(to_the_end=True)
    visits = gains[:, :, :-1].cumsum(axis=2)
    giving_up = min(_GIVING_UP_COST * exact[-1], node_cost * count)
    walks = np.where(np.isfinite(visits), node_cost * visits, giving_up)
    limits["costs"] = entry_cost + neighbour_cost * ks[:, None] + walks.mean(axis=0)
    return limits


def live_limits(limits: Array, k: int) -> Array:
    """Make limits for one k from those of the next k up, or else of the largest."""
    own = limits[[min(int(np.searchsorted(limits["k"], k)), len(limits) - 1)]]
    own["max_visited"] = np.maximum(_LIVE_VISITS * own["max_visited"], _LEAST_VISITS)
    if k > own["k"][0]:
        own["costs"] *= cost_growth(k / own["k"][0])
        own["max_visited"] += _VISITS_A_NEIGHBOUR * k
    own["k"] = k
    return own


def cost_growth(factor: float) -> float:
    """Estimate how a walk's cost grows when k grows by this factor."""
    return float(factor**_COST_GROWTH)


def _audits_of(oracle: Oracle, limits: Array, truth: Truth) -> Array:
    audits = np.zeros(len(truth.slots), record_type(limits))
    ks = limits["k"].tolist()
    found = truth.slots.shape[1]
    depth = min(depth_for(ks[-1]), found)
    tracked = np.arange(_TRACKED) * found // _TRACKED
    audits["key"] = truth.queries.keys
    audits["views"] = truth.views
    audits["neighbours"] = oracle.structures.store.id_view()[truth.slots[:, tracked]]
    audits["ends"] = truth.distances[:, [0, min(ks[-1], found) - 1]]
    audits["radii"] = truth.distances[:, [depth // 2, depth - 1]]

    def job(rows: slice, stop: Array) -> None:
        replay = Replay(oracle.structures, RATIOS, limits, truth.part(rows))
        needs, outcomes, _ = replay.run(to_the_end=False)
        audits["outcomes"][rows] = outcomes
        levels = [_levels(needs[:, place], k) for place, k in enumerate(ks)]
        audits["needs"][rows] = np.concatenate(levels, axis=1)

    share(job, len(audits), oracle.workers, _QUERIES_A_JOB)
    return audits


def _levels(needs: Array, k: int) -> Array:
    """Turn needs into [query, k, 2]. Of neighbours that tie, any k will do, so take the easiest."""
    levels = np.full((len(needs), k, 2), UNKNOWN, np.uint8)
    is_known = ~np.isnan(needs[:, 0, 0])
    if is_known.any():
        known = needs[is_known]
        easiest = np.take_along_axis(known, np.argsort(known[:, :, :1], axis=1)[:, :k], axis=1)
        levels[is_known, :, 0] = np.searchsorted(RATIOS, easiest[:, :, 0])
        levels[is_known, :, 1] = np.searchsorted(SIGMAS, easiest[:, :, 1])
    return levels
