"""Finds the neighbours of many stored points to a recall target, by a walk from each one's node.

It uses the index's links, or else builds some for the call. Exact answers for a sample of the
points show how far the walks must go, or that the exact search is cheaper.
"""

import dataclasses
import math
from statistics import NormalDist

import numpy as np

from pdci._base.backend.neighbours import without_themselves
from pdci._base.runtime import progress
from pdci._base.runtime.workers import share
from pdci._base.types import Array, Floats, Ids
from pdci._engine import batches
from pdci._engine.calibration import audit, margin
from pdci._engine.calibration.fit import Setting
from pdci._engine.calibration.truth import Oracle
from pdci._engine.searcher import Plan
from pdci._search.links import build
from pdci._search.links.compiled import walk_costs
from pdci._search.structures import Structures

_SAMPLE = 1000  # as a calibration's
_COSTED_POINTS = 16
_RATIOS = (0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.45, 1.6, 1.8, 2.1, 2.5)
_POINTS_A_JOB = 1024
_LINKING_SHARE = 0.5  # of the time, for the progress bar; an estimate
# Links and a walk cost about so many nanoseconds for each point, and for each of its coordinates,
# at k = 10 and a recall of 0.95. The benchmark's sets have intrinsic dimensions of 10 to 21. On
# Gaussian noise, whose are higher, the cost rises about as their cube.
_PER_POINT, _PER_COORDINATE = 12_000, 8
_USUAL_K, _USUAL_LOSS, _USUAL_DIMENSION = 10, 0.05, 20


def sample_size(target: float) -> int:
    return max(_SAMPLE, 2 * margin.fewest_queries(target))


def attempt(
    structures: Structures, slots: Array, k: int, target: float, workers: int
) -> tuple[Floats, Ids] | None:
    """Answer for these points, among which near ones lie together; or give None, for exact."""
    sample = np.random.default_rng(0).choice(slots, sample_size(target), replace=False)
    rows = structures.store.rows(sample)
    oracle = Oracle(structures, workers)
    exact_cost = oracle.cost(rows[:_COSTED_POINTS], k + 1, is_batch=True)
    if structures.links is None:
        nearest = Plan(build.PAIRED_NEIGHBOURS + 1)
        paired = rows[: build.PAIRED_POINTS]
        distances, near = batches.nearest(structures, nearest, paired, workers)
        if _expected_cost(structures, distances, k, target) > exact_cost * len(slots):
            return None
        assert structures.ladder is not None
        near = structures.store.slots(near.ravel()).reshape(near.shape)
        with progress.part(_LINKING_SHARE):
            links = build.build(structures.store, structures.ladder, near, workers, target)
        structures = dataclasses.replace(structures, links=links)
    truth = batches.nearest(structures, Plan(k + 1), rows, workers)
    kth = without_themselves(structures.store.id_view()[sample], *truth)[0][:, -1:]
    plan = _certified_plan(structures, sample, kth, k, target, exact_cost, workers)
    return plan and _walked(structures, plan, slots, workers)[:2]


def _expected_cost(structures: Structures, distances: Floats, k: int, target: float) -> float:
    """Estimate the whole graph's cost by links, from some points' distances to their nearest."""
    store = structures.store
    # Where the points fill d dimensions, a nearer neighbour is at d / (d + 1) of a distance.
    shares = np.mean(distances[:, 1:-1], axis=1) / (distances[:, -1] + math.ulp(0))
    dimension = 1 / max(1 - np.median(shares), 1e-3) - 1
    dimension *= {"euclidean": 1, "cosine": 2}.get(store.metric_name, 0)
    cost = (_PER_POINT + _PER_COORDINATE * store.dim) * max(dimension / _USUAL_DIMENSION, 1) ** 3
    return (
        store.count * cost * audit.cost_growth(k / _USUAL_K * (_USUAL_LOSS / (1 - target)) ** 0.3)
    )


def _certified_plan(
    structures: Structures,
    sample: Array,
    kth: Floats,
    k: int,
    target: float,
    exact_cost: float,
    workers: int,
) -> Plan | None:
    """Walk ever further for the sample, until it vouches for the target or costs too much."""
    assert structures.links is not None
    entry_cost, node_cost, neighbour_cost = walk_costs(structures.links)
    sigmas = NormalDist().inv_cdf(max(target, 0.5))

    def plan_at(ratio: float) -> Plan:
        return Plan(k + 1, links=Setting(ratio, sigmas * ratio))

    recalls = []
    for ratio in _RATIOS:
        with progress.part(0):
            distances, _, visits = _walked(structures, plan_at(ratio), sample, workers)
        if entry_cost + node_cost * visits.mean() + neighbour_cost * k > exact_cost:
            break
        recalls.append(margin.certified(np.mean(distances <= kth, axis=1), k))
        if recalls[-1] >= target:
            # Recall rises ever more slowly, so a line between two trials errs on the safe side.
            return plan_at(np.interp(target, recalls[-2:], _RATIOS[: len(recalls)][-2:]))
    return None


def _walked(
    structures: Structures, plan: Plan, slots: Array, workers: int
) -> tuple[Floats, Ids, Array]:
    """Give each point's distances and neighbours, and the number of nodes that its search met."""
    distances, ids = batches.blank(len(slots), plan.k - 1)
    visits = np.empty(len(slots), np.uint32)
    own = structures.store.id_view()[slots]
    count = progress.counter(len(slots))

    def job(rows: slice, stop: Array) -> None:
        with batches.searcher(structures) as searcher:
            found = searcher.neighbours(plan, slots[rows], visits[rows])
        distances[rows], ids[rows] = without_themselves(own[rows], *found)
        count(rows.stop - rows.start)

    share(job, len(slots), workers, _POINTS_A_JOB)
    return distances, ids, visits
