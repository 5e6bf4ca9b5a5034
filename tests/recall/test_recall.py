"""Recall targets."""

import pickle

import numpy as np
import pytest
from support import METRICS, assert_equal, filled, manifold, true_distances

from pdci import reference

ROWS = manifold(13_000, 120)
ROWS /= np.linalg.norm(ROWS, axis=1, keepdims=True)  # or inner product is too easy to ever miss
POINTS, QUERIES = ROWS[1000:], ROWS[:1000]


def recall_of(index, queries, k, target):
    exact = index.query(queries, k)[0]
    return np.mean(index.query(queries, k, recall=target)[0] <= exact[:, -1:])


def rung_work(index, **options):
    return sum(sum(index.explain(query, **options).rungs) for query in QUERIES[:50])


@pytest.fixture(scope="module", params=METRICS)
def index(request):
    return filled(POINTS, metric=request.param)


@pytest.mark.parametrize("k", [1, 10, 100])
@pytest.mark.parametrize("target", [0.9, 0.99])
def test_held_out_queries_reach_the_target_with_less_work(index, k, target):
    # A search that ignores its target can be too good as well as too poor.
    assert target - 0.005 <= recall_of(index, QUERIES, k, target) <= target + 0.05
    assert index.explain(QUERIES[0], k, recall=target).algorithm == "recall"
    assert rung_work(index, k=k, recall=target) < rung_work(index, k=k)


def test_distances_are_true_and_sorted_however_they_are_asked_for(index):
    distances, ids = index.query(QUERIES[:40], recall=0.9)
    assert_equal(index.query(QUERIES[:40], recall=0.9, workers=3), (distances, ids))
    for query, found, found_ids in zip(QUERIES, distances, ids, strict=False):
        assert_equal(index.query(query, recall=0.9), (found, found_ids))
        assert found.tolist() == true_distances(POINTS[found_ids], query, index.metric).tolist()
        assert found.tolist() == sorted(found)
        assert len(set(found_ids)) == 10


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("k", [1, 10])
def test_equal_and_very_near_points_are_always_found(metric, k, kernel):
    rng = np.random.default_rng(1)
    points = POINTS[:5000].copy()
    points[::50] += rng.standard_normal((100, 120)) * 3  # outliers that the directions miss
    index = filled(points, metric=metric)
    for queries in (points[::5], points[::5] + rng.standard_normal((1000, 120)) * 1e-3):
        assert index.query(queries, k, recall=0.5)[1][:, 0].tolist() == list(range(0, 5000, 5))
    assert index.explain(points[0], k, recall=0.5).algorithm == "recall"


@pytest.mark.parametrize(
    "options", [{"recall": 1}, {"recall": 0.99999}, {"recall": 0.5, "allow": range(0, 12_000, 2)}]
)
def test_some_targets_are_met_by_an_exact_search(index, options):
    assert index.explain(QUERIES[0], **options).algorithm == "exact"
    exact = index.query(QUERIES[:50], allow=options.get("allow"))
    assert_equal(index.query(QUERIES[:50], **options), exact)


def test_the_reference_answers_exactly():
    index = filled(POINTS[:100], kind=reference.PrioritizedDCI, m=2, L=1)
    index.calibrate(QUERIES[:5])
    assert_equal(index.query(QUERIES[:3], recall=0.5), index.query(QUERIES[:3]))


def test_queries_of_another_kind_are_followed_saved_and_kept_through_changes():
    strangers = manifold(2000, 120, seed=3)
    sample, held_out = strangers[:1000].copy(), strangers[1000:]
    index = filled(POINTS[:6000])
    assert recall_of(index, held_out, 10, 0.95) < 0.9
    index.calibrate(sample, 10)
    sample[:] = 0
    assert recall_of(index, held_out, 10, 0.95) >= 0.945
    loaded = pickle.loads(pickle.dumps(index))
    loaded.add(POINTS[6000:])
    assert recall_of(loaded, held_out, 10, 0.95) >= 0.945


def test_too_few_calibration_queries_mean_an_exact_search():
    index = filled(POINTS[:3000])
    index.calibrate(QUERIES[:20])
    assert index.explain(QUERIES[0], recall=0.99).algorithm == "exact"


def test_calibration_is_kept_until_the_data_has_changed_enough():
    index = filled(POINTS[:8000])
    index.query(QUERIES[0], recall=0.9)
    ladder, first = index._engine.caches.ladder, dict(index._engine.caches.calibrations)
    for count, renewed in ((50, False), (1000, True)):
        index.add(POINTS[len(index) : len(index) + count])
        index.query(QUERIES[0], recall=0.9)
        assert index._engine.caches.ladder is ladder
        assert (index._engine.caches.calibrations != first) == renewed


def test_the_target_holds_after_the_data_is_replaced():
    index = filled(POINTS[:5000])
    index.query(QUERIES[0], recall=0.95)
    noise = np.random.default_rng(0).standard_normal((6000, 120))
    for first in range(0, 5000, 250):
        index.add(noise[first : first + 250], range(first, first + 250), replace=True)
    assert recall_of(index, noise[5000:], 10, 0.95) >= 0.945


@pytest.mark.parametrize("unit_length", [False, True])
def test_under_inner_product_a_copy_of_the_query_is_found_if_it_belongs(unit_length):
    points = manifold(8000, 100) + 0.1
    if unit_length:
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    index, own = filled(points, metric="inner_product"), np.arange(500)[:, None]
    belongs = (index.query(points[:500])[1] == own).any(axis=1)
    assert belongs.sum() > 50
    assert index.explain(points[0], recall=0.5).algorithm == "recall"
    assert (index.query(points[:500], recall=0.5)[1] == own).any(axis=1)[belongs].all()
