"""Recall targets."""

import pickle

import numpy as np
import pytest
from support import (
    assert_equal,
    assert_true_and_steady,
    filled,
    manifold,
    slow,
    structures,
)

from pdci import reference
from pdci._ladder import bulk
from pdci._recall import margin, tiers

ROWS = manifold(13_000, 120, intrinsic=40)
ROWS /= np.linalg.norm(ROWS, axis=1, keepdims=True)  # or inner product is too easy to ever miss
POINTS, QUERIES = ROWS[1000:], ROWS[:1000]


def recall_of(index, queries, k, target):
    exact = index.query(queries, k)[0]
    return np.mean(index.query(queries, k, recall=target)[0] <= exact[:, -1:])


def rung_work(index, **options):
    return sum(sum(index.explain(query, **options).rungs) for query in QUERIES[:50])


def share_exact(index, queries, **options):
    return np.mean([index.explain(query, **options).algorithm == "exact" for query in queries])


@pytest.fixture
def samples_drawn(calls_of):
    """One entry for each calibration."""
    return calls_of(tiers, "samples")


@pytest.fixture(scope="module", params=["euclidean", *slow("cosine", "inner_product")])
def index(request):
    return filled(POINTS, metric=request.param)


@pytest.mark.parametrize("k", [1, 10, 100])
@pytest.mark.parametrize("target", [0.9, 0.99])
def test_held_out_queries_reach_the_target_with_less_work(index, k, target, request):
    # A search that ignores its target can be too good as well as too poor.
    most = target + (0.05 if k == 1 else 0.025)
    reached = recall_of(index, QUERIES, k, target)
    assert target - 0.005 <= reached < 0.9995
    assert index.explain(QUERIES[0], k, recall=target).algorithm == "recall"
    assert rung_work(index, k=k, recall=target) < rung_work(index, k=k)
    if (index.metric, k, target) == ("inner_product", 10, 0.9):
        reason = "holding its hardest group of queries to the target lifts the mean to 0.9257"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError))
    assert reached <= most


def test_distances_are_true_and_sorted_however_they_are_asked_for(index):
    assert_true_and_steady(index, QUERIES[:40])


@pytest.mark.one_in(8)
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("k", [1, 10])
def test_equal_and_very_near_points_are_always_found(metric, k, kernel):
    rng = np.random.default_rng(1)
    points = POINTS[:5000].copy()
    # Outliers that the directions miss; enough of them for calibration to cover.
    points[::10] += rng.standard_normal((500, 120)) * 3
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
    index.calibrate(QUERIES)
    assert_equal(index.query(QUERIES[:3], recall=0.5), index.query(QUERIES[:3]))


def test_queries_of_another_kind_are_followed_saved_and_kept_through_changes():
    strangers = manifold(2000, 120, seed=3)
    sample, held_out = strangers[:1000].copy(), strangers[1000:]
    index = filled(POINTS[:6000])
    assert share_exact(index, held_out, recall=0.95) > 0.9
    index.calibrate(sample, 10)
    sample[:] = 0
    assert share_exact(index, held_out, recall=0.95) < 0.05
    for k in (1, 9, 10, 11, 100):
        assert 0.945 <= recall_of(index, held_out, k, 0.95) < 0.99
    loaded = pickle.loads(pickle.dumps(index))
    loaded.add(POINTS[6000:])
    assert recall_of(loaded, held_out, 10, 0.95) >= 0.945


def test_too_few_calibration_queries_get_a_warning_and_an_exact_search():
    index = filled(POINTS[:3000])
    with pytest.warns(UserWarning, match=r"\(20\).* 0\.99 needs \d+") as caught:
        index.calibrate(QUERIES[:20])
    assert caught[0].filename == __file__
    assert index.explain(QUERIES[0], recall=0.99).algorithm == "exact"


@pytest.mark.parametrize("target", [0.9, 0.95, 0.99, 0.999])
def test_the_warning_names_the_fewest_queries_that_can_certify_a_target(target):
    fewest = margin.fewest_queries(target)
    enough, too_few = (margin.certified(np.ones((1, n))) for n in (fewest, fewest - 1))
    assert too_few < target <= enough + 1e-12


def test_one_calibration_serves_every_k_up_to_100_and_every_target(samples_drawn):
    index = filled(POINTS[:4000])
    for k, target in ((10, 0.9), (1, 0.99), (7, 0.5), (13, 0.95), (100, 0.97)):
        assert index.explain(QUERIES[0], k, recall=target).algorithm == "recall"
    assert len(samples_drawn) == 1
    for k in (101, 150, 200):
        assert 0.895 <= recall_of(index, QUERIES[:300], k, 0.9) < 1
    assert len(samples_drawn) == 2


def test_a_query_uses_the_users_set_with_the_nearest_k():
    index = filled(POINTS[:4000])
    with pytest.warns(UserWarning, match="too few queries"):
        index.calibrate(QUERIES[:2], k=1)  # which certify nothing
    index.calibrate(QUERIES, k=21)
    shares = [share_exact(index, QUERIES[:20], k=k, recall=0.9) for k in (1, 11, 12, 100)]
    assert shares == [1, 1, 0, 0]
    with pytest.warns(UserWarning, match="too few queries"):
        index.calibrate(QUERIES[:2], k=21)
    assert share_exact(index, QUERIES[:20], k=21, recall=0.9) == 1


def test_calibration_is_kept_until_the_data_has_changed_enough(samples_drawn):
    index = filled(POINTS[:4000])
    index.query(QUERIES[0], recall=0.9)
    for count, calibrations in ((25, 1), (2000, 2)):
        index.add(POINTS[len(index) : len(index) + count])
        index.query(QUERIES[0], recall=0.9)
        assert len(samples_drawn) == calibrations


@pytest.mark.slow
def test_a_sliding_window_keeps_its_target_and_seldom_calibrates(samples_drawn, calls_of):
    index, hits, rebuilds = filled(POINTS[:1500]), [], calls_of(bulk, "fill")
    for step, point in enumerate(POINTS[1500:3500]):
        found = index.query(point, recall=0.9)
        hits.append(np.mean(found[0] <= index.query(point)[0][-1]))
        index.add(point)
        index.remove(step)
    assert len(rebuilds) > 1
    assert 1 < len(samples_drawn) < 20
    assert share_exact(index, QUERIES[:100], recall=0.9) < 0.1
    assert 0.895 <= np.mean(hits) < 1


@pytest.mark.one_in(3)
@pytest.mark.parametrize("change", ["grow", "shrink", "replace"])
def test_a_bulk_change_is_calibrated_at_once(change):
    index = filled(POINTS[:4000])
    index.query(QUERIES[0], recall=0.9)
    if change == "shrink":
        index.remove(range(2000))
    else:
        index.add(
            POINTS[4000:8000],
            range(4000) if change == "replace" else None,
            replace=change == "replace",
        )
    assert share_exact(index, QUERIES[:100], recall=0.9) < 0.1


def test_an_index_that_removals_take_below_1024_points_is_exact():
    index = filled(POINTS[:1100])
    assert index.explain(QUERIES[0], recall=0.5).algorithm == "recall"
    index.remove(range(77))
    assert structures(index).ladder is not None
    assert_equal(index.query(QUERIES, recall=0.5), index.query(QUERIES))


@pytest.mark.one_in(2)
@pytest.mark.parametrize(("metric", "share"), [("euclidean", 1 / 4), ("cosine", 1 / 16)])
def test_points_well_within_the_kth_distance_are_always_found(metric, share):
    rng = np.random.default_rng(2)
    noise = rng.standard_normal((1000, 120)) * rng.uniform(0.005, 0.02, (1000, 1))
    index, queries = filled(POINTS, metric=metric), POINTS[:1000] + noise
    exact, found = index.query(queries), index.query(queries, recall=0.3)
    is_near = exact[0] <= share * found[0][:, -1:]
    assert is_near.sum() > 300
    assert (found[1] != exact[1]).mean() > 0.05
    np.testing.assert_array_equal(found[1][is_near], exact[1][is_near])


@pytest.mark.slow
def test_the_target_holds_after_the_data_is_replaced():
    index = filled(POINTS[:5000])
    index.query(QUERIES[0], recall=0.95)
    noise = np.random.default_rng(0).standard_normal((6000, 120))
    for first in range(0, 5000, 250):
        index.add(noise[first : first + 250], range(first, first + 250), replace=True)
    assert recall_of(index, noise[5000:], 10, 0.95) >= 0.945


@pytest.mark.one_in(2)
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
