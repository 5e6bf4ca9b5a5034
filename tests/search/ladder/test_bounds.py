"""The bound itself: no box and no rung may put a point beyond the limit of its own distance."""

import numpy as np
import pytest
from hard_cases import CASES, split
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import (
    KERNELS,
    METRICS,
    TINY,
    filled,
    ladder_bounds,
    manifold,
    structures,
    true_distances,
    tuned,
    using_kernel,
)


def bounds_and_limits(index, query, swept=False):
    distances = true_distances(structures(index).store.row_view(), query, index.metric)
    return ladder_bounds(structures(index).ladder, np.array(query, np.float64), distances, swept)


HARD_INPUTS = {
    "case": st.sampled_from(list(CASES)),
    "metric": st.sampled_from(METRICS),
    "dim": st.sampled_from([1, 2, 5, 32, 40, 100, 200]),
    "late": st.sampled_from([1, 1e-3, 40, 1e5]),
    "builder": st.sampled_from(KERNELS),
    "searcher": st.sampled_from(KERNELS),
}


def assert_bounds_within_limits(case, metric, dim, late, builder, searcher):
    points, queries = split(case, 900, dim)
    assume(metric != "cosine" or np.abs(points[800:] * late).max(axis=1).min() >= 1e-150)
    with using_kernel(builder):
        index = filled(points[:800], kind=tuned(**TINY), metric=metric)
        index.add(points[800:] * late)
    with using_kernel(searcher):
        for query in (*queries, points[-1] * late):
            for swept in (False, True):
                bounds, limits = bounds_and_limits(index, query, swept)
                assert (bounds <= limits).all()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("examples", [25, 150])
def test_every_bound_is_within_the_limit_of_the_true_distance(examples):
    settings(max_examples=examples)(given(**HARD_INPUTS)(assert_bounds_within_limits))()


@pytest.mark.one_in(5)
@pytest.mark.parametrize("swept", [False, True])
@pytest.mark.parametrize("dim", [2, 32, 88, 200])
def test_the_last_bound_is_close_when_the_rungs_cover_every_direction(dim, swept, kernel):
    points = np.random.default_rng(0).standard_normal((6000, dim))
    bounds, limits = bounds_and_limits(filled(points), points[0] + 0.5, swept)
    assert np.median(bounds[-1] / limits) > 0.97


def test_each_rung_is_tighter_than_the_last():
    points = manifold(6000, 200)
    bounds, limits = bounds_and_limits(filled(points), points[0] * 1.1)
    assert len(bounds) > 3
    assert (np.diff((bounds / limits).mean(axis=1)) > 0).all()


@pytest.mark.one_in(14)
@pytest.mark.parametrize("spikes", [1, 2, 3, 8, 200])
def test_codes_at_their_extremes_do_not_overflow_a_sum(spikes, kernel):
    """Points and queries with a few equal coordinates, on the ladder's own directions."""
    rng = np.random.default_rng(spikes)
    index = filled(rng.standard_normal((2000, 200)), kind=tuned(memory_share=9))
    basis = structures(index).ladder.basis
    runs = [np.roll(np.arange(200) < spikes, start) for start in range(0, 200, 2)]
    extremes = np.vstack([runs, np.negative(runs, dtype=float)]) @ basis.directions * 9
    index.add(extremes)
    assert structures(index).ladder.basis is basis
    for query in extremes[::3]:
        for swept in (False, True):
            bounds, limits = bounds_and_limits(index, query, swept)
            assert (bounds <= limits).all()
