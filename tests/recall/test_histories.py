"""A recall target holds after any history of updates, and is seldom calibrated again."""

import copy
import functools
import pickle

import numpy as np
import pytest
from support import (
    METRICS,
    assert_equal,
    assert_target,
    curved,
    filled,
    members_of,
    packed,
    saved_bytes,
    slow,
    true_distances,
)

import pdci
from pdci._recall import tiers

COUNT, DIM = 12_000, 192
SURFACE = curved(9000, 48)


@pytest.fixture
def calibrations(calls_of):
    return calls_of(tiers, "samples")


@functools.cache
def topics():
    """A prepared index of 40 topics; queries of the first 8; and 95% of those 8's points."""
    rng = np.random.default_rng(0)
    centres = 0.4 * rng.standard_normal((40, DIM))
    bases = rng.standard_normal((40, 12, DIM)) / np.sqrt(12)

    def draw(kinds):
        points = centres[kinds] + 0.3 * rng.standard_normal((len(kinds), DIM))
        for kind, basis in enumerate(bases):
            points[kinds == kind] += rng.standard_normal(((kinds == kind).sum(), 12)) @ basis
        return points.astype(np.float32)

    kinds = rng.integers(40, size=COUNT)
    index = filled(draw(kinds))
    index.calibrate(draw(rng.integers(8, size=1000)))
    index.prepare()
    near = np.flatnonzero((kinds < 8) & (rng.random(COUNT) > 0.05))
    return index, draw(rng.integers(8, size=2000)), rng.permutation(near)


@pytest.mark.parametrize("batch", [COUNT, *slow(100, 1)])
def test_the_target_holds_while_the_points_near_the_queries_go(batch):
    original, queries, near = topics()
    index = copy.deepcopy(original)
    for part in np.array_split(near, 1 if batch == COUNT else 6):
        for first in range(0, len(part), batch):
            index.remove(part[first : first + batch])
        for target in (0.9, 0.99):
            assert_target(index, queries, 10, target)


def test_no_query_waits_for_a_prepared_index_to_calibrate_for_a_large_k(calibrations):
    index, queries = copy.deepcopy(topics()[0]), topics()[1]
    calibrations.clear()
    for options in ({"k": 101}, {"k": 3000}, {"k": 150, "exclude": [0]}):
        assert_equal(
            index.query(queries[0], recall=0.9, **options), index.query(queries[0], **options)
        )
        assert "calibrate() with this k" in index.explain(queries[0], recall=0.9, **options).reason
    assert_equal(index.neighbors(0, 150, recall=0.9), index.neighbors(0, 150))
    assert not calibrations
    index.calibrate(queries[:1000], 150)
    assert_target(index, queries[1000:], 150, 0.9)


def test_a_large_k_that_was_named_before_the_points_came_is_calibrated():
    index = pdci.PrioritizedDCI(48)
    index.calibrate(k=150)
    index.prepare()
    index.add(SURFACE[:3000])
    assert index.explain(SURFACE[-1], 150, recall=0.9).algorithm == "recall"
    assert (
        index.neighbors(range(99), 150, recall=0.9)[0] > index.neighbors(range(99), 150)[0]
    ).any()


def calibrated(metric="euclidean", has_sample=True, kind=pdci.PrioritizedDCI):
    index = filled(SURFACE[:4000], kind=kind, metric=metric)
    index.calibrate(SURFACE[8000:] if has_sample else None)
    return index


@pytest.mark.parametrize("has_sample", [True, False])
@pytest.mark.parametrize("metric", ["euclidean", *slow("cosine", "inner_product")])
def test_even_churn_needs_no_new_calibration(metric, has_sample, calibrations):
    index = calibrated(metric, has_sample)
    for first in range(0, 1600, 20):
        index.add(SURFACE[4000 + first : 4020 + first])
        index.remove(range(first, first + 20))
    assert len(calibrations) == 1
    assert_target(index, SURFACE[6000:8000], 10, 0.9)


@pytest.mark.parametrize("place", ["memory", "folder"])
@pytest.mark.parametrize("metric", METRICS)
def test_the_watch_agrees_with_brute_force_after_any_updates(metric, place, tmp_path):
    def in_folder(dim, **options):
        return pdci.open(tmp_path, dim, **options)

    rng, later = np.random.default_rng(0), iter(SURFACE[4000:])
    index = calibrated(metric, kind=in_folder if place == "folder" else pdci.PrioritizedDCI)
    for size in (1, 7, 300, 1, 40, 260):
        ids = rng.choice(list(index), 2 * size, replace=False)
        index.remove(ids[:size])
        index.add([next(later) for _ in range(size)], ids[size:], replace=True)
        index.add([next(later) for _ in range(size)])
    loaded = pickle.loads(pickle.dumps(index))
    getattr(index, "close", int)()
    (watch,), ids = loaded._backend.snapshot().calibration.watches, np.array(list(loaded))
    assert not watch.unseen
    assert not watch.tally.is_first.all()
    for watcher in range(0, len(watch.balls.picks), 16):
        query = SURFACE[8000:][watch.balls.picks[watcher]]
        scores = true_distances(loaded[ids], query, metric) ** (2 if metric == "euclidean" else 1)
        held = watch.tally.ids[watch.tally.watchers == watcher]
        assert sorted(held) == ids[scores <= watch.balls.radii[watcher, 1]].tolist()


@pytest.mark.parametrize("change", ["crowding", "nearest go"])
def test_a_small_change_near_the_queries_brings_a_new_calibration(change, calibrations):
    queries = SURFACE[8000:8300]
    index = filled(np.vstack([queries + 0.01, SURFACE[:4000]]))
    index.calibrate(queries)
    if change == "crowding":
        index.add(0.9 * queries[:30].repeat(40, axis=0))
    else:
        index.remove(range(300))
    assert len(calibrations) == 2
    assert index.measure(queries, 1, recall=0.9).exact_share < 0.2


@pytest.mark.parametrize(("has_sample", "count"), [(True, 1), (False, 2)])
def test_a_new_kind_of_point_matters_if_queries_are_like_the_points(
    has_sample, count, calibrations
):
    index, others = calibrated(has_sample=has_sample), curved(2300, 48, seed=1)[:, ::-1] * 2
    index.add(others[:300])
    assert len(calibrations) == count
    if not has_sample:
        assert_target(index, others[300:], 10, 0.9, share=0.5)


def test_a_calibration_that_was_saved_without_a_watch_serves_until_an_update(
    calibrations, tmp_path
):
    members = members_of(saved_bytes(calibrated()))
    del members["cache/recall"]["tiers"][0]["watch"]
    (tmp_path / "index").write_bytes(packed(members))
    index = pickle.loads(pickle.dumps(pdci.load(tmp_path / "index")))
    assert_target(index, SURFACE[6000:8000], 10, 0.9)
    assert len(calibrations) == 1
    index.remove(0)
    index.remove(1)
    assert len(calibrations) == 2
