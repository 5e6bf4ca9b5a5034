"""Inner product with queries of another kind than the points, for which the frame is stretched."""

import io

import numpy as np
import pytest
from hard_cases import CASES, split
from support import (
    LINKED,
    TINY,
    assert_equal,
    assert_exact,
    assert_target,
    brute_force,
    filled,
    ladder_bounds,
    members_of,
    packed,
    reloaded,
    saved_bytes,
    structures,
    true_distances,
    tuned,
)

import pdci
from pdci._engine.calibration.sources import StandIns
from pdci._engine.calibration.truth import Oracle

DIM = 72


def lopsided(count, dim=DIM, seed=0):
    """Like a language model's last states, nearly all of each lies along two directions."""
    rng = np.random.default_rng(seed)
    axes = np.random.default_rng(dim).standard_normal((2, dim))
    along = rng.standard_normal((count, 2)) * [20, 10] + [80, 0]
    return (
        along @ axes / dim**0.5 + rng.standard_normal((count, dim)) / np.arange(1, dim + 1) ** 0.5
    )


def items(count, seed=1):
    """They vary little where the queries are long, and their lengths differ."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(np.random.default_rng(DIM).standard_normal((2, DIM)).T)[0]
    rows = rng.standard_normal((count, DIM)) / np.arange(1, DIM + 1) ** 0.5
    rows -= 0.97 * rows @ axes @ axes.T
    return (rows * rng.uniform(0.5, 1.5, (count, 1))).astype(np.float32)


def stretch_of(index):
    return structures(index).ladder.basis.stretch


def rows_read(index, queries):
    return np.mean([index.explain(query).rows_read for query in queries])


@pytest.fixture(scope="module")
def prepared():
    index = filled(items(6000), kind=tuned(**LINKED), metric="inner_product")
    index.calibrate(lopsided(1000))
    index.prepare()
    return index


@pytest.mark.one_in(5)
@pytest.mark.parametrize("dim", [2, 40, 100])
@pytest.mark.parametrize("case", CASES)
def test_every_bound_is_within_its_limit(case, dim, kernel):
    points, queries = split(case, 600, dim)
    index = tuned(**TINY)(dim, metric="inner_product")
    index.calibrate(lopsided(1000, dim))  # with no ladder to compare with, the stretch is taken
    index.add(points[:500])
    index.add(points[500:] * 40)
    assert stretch_of(index) is not None
    ladder = structures(index).ladder
    for query in (*queries, *lopsided(3, dim, seed=1), *stretch_of(index).directions[:1] * 1e-9):
        distances = true_distances(structures(index).store.row_view(), query, "inner_product")
        for swept in (False, True):
            bounds, limits = ladder_bounds(ladder, query.copy(), distances, swept)
            assert (bounds <= limits).all()


def test_calibrating_makes_exact_search_read_less_and_changes_no_answer():
    points, queries = items(4000), lopsided(30, seed=2)
    index = filled(points, metric="inner_product")
    before = rows_read(index, queries)
    index.calibrate(lopsided(1000))
    assert rows_read(index, queries) < before / 4
    assert_equal(index.query(queries, 10), brute_force(points, queries, 10, "inner_product"))


@pytest.mark.parametrize(
    ("metric", "sample"),
    [
        ("cosine", lopsided(1000)),
        ("inner_product", np.zeros((1000, DIM))),
        ("inner_product", np.random.default_rng(0).standard_normal((4000, DIM))),
    ],
    ids=["another metric", "no directions", "even queries"],
)
def test_where_there_is_nothing_to_stretch(metric, sample):
    index = filled(items(2000), metric=metric)
    index.calibrate(sample)
    assert stretch_of(index) is None


def test_calibration_takes_no_neighbour_for_a_copy_when_the_points_lie_far_from_zero():
    index = filled(items(3000) + 30, metric="inner_product")
    index.calibrate(lopsided(1000))
    assert stretch_of(index) is not None
    stand_ins = StandIns(50, midpoints=0)
    (points,) = stand_ins.draw(structures(index), stand_ins.keys(structures(index)))
    truths = Oracle(structures(index)).in_each_view(points, 10)
    assert all(truth.counted.all() for truth in truths)


def test_the_same_kind_of_sample_keeps_the_links(prepared):
    index = reloaded(prepared)
    links = structures(index).links
    index.calibrate(lopsided(1000, seed=3))
    assert structures(index).links is links


@pytest.mark.one_in(2)
@pytest.mark.parametrize("target", [0.9, 0.99])
def test_the_target_holds_under_filters_and_through_updates(prepared, target):
    index, queries = reloaded(prepared), lopsided(1500, seed=2)
    assert_target(index, queries, 10, target)
    assert_target(index, queries, 10, target, way=None, allow=index.filter(range(0, 6000, 3)))
    favourites = np.unique(index.query(queries[:50], 3)[1])
    assert_target(index, queries, 10, target, way=None, exclude=favourites)
    ladder = structures(index).ladder
    index.remove(favourites)
    for seed in range(2, 6):
        index.add(items(900, seed))
    assert structures(index).ladder.basis is not ladder.basis
    assert stretch_of(index) is ladder.basis.stretch
    assert_target(index, queries, 10, target)
    assert_exact(index, queries[:5])
    index.verify()


@pytest.mark.slow
def test_preparing_again_stretches_for_the_queries_that_were_learned_from():
    index = filled(items(6000), kind=tuned(**LINKED), metric="inner_product")
    index.prepare(learn=True)
    index.query(lopsided(6000), recall=0.9)
    assert stretch_of(index) is None
    index.prepare()
    assert stretch_of(index) is not None
    assert_target(index, lopsided(1500, seed=2), 10, 0.9)


def test_a_file_keeps_the_stretch_under_a_version_that_earlier_releases_ignore(prepared):
    assert members_of(saved_bytes(prepared))["cache/ladder"]["version"] == 4
    queries = lopsided(30, seed=2)
    loaded = reloaded(prepared)
    np.testing.assert_array_equal(stretch_of(loaded).factors, stretch_of(prepared).factors)
    assert_equal(loaded.query(queries, recall=0.9), prepared.query(queries, recall=0.9))


@pytest.mark.parametrize(
    ("member", "factor"), [("factors", 0), ("factors", np.nan), ("stretched", 1.01)]
)
def test_a_forged_stretch_is_refused(prepared, member, factor):
    members = members_of(saved_bytes(prepared))
    members[f"cache/{member}"] = members[f"cache/{member}"] * factor
    with pytest.raises(pdci.IndexFileError, match="search cache"):
        pdci.load(io.BytesIO(packed(members)))
