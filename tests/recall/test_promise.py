"""The recall promise, on data whose stored points are a poor guide to its queries."""

import itertools
import random

import numpy as np
import pytest
from support import METRICS, assert_target, filled, manifold, share_taking, slow

from pdci._recall import copies, margin

DIM, COUNT, QUERIES = 80, 6000, 4000


def draw(rng, count, decay, clumps, offset):
    points = rng.standard_normal((count, DIM)) * decay ** np.arange(DIM)
    if clumps:
        centres = np.random.default_rng(clumps).standard_normal((clumps, DIM))
        points += centres[rng.integers(0, clumps, count)] * decay ** np.arange(DIM)
    return (points + offset).astype(np.float32)


def assert_promise(index, queries, way="recall", share=0.5):
    """Among copies, a query's recall at k = 10 varies as much as at k = 1."""
    for k, target in ((1, 0.9), (1, 0.99), (7, 0.95), (10, 0.99), (100, 0.9)):
        assert_target(index, queries[:: 1 if k <= 10 else 2], k, target, way, share)


def assert_promise_on(metric, decay, clumps, offset, group, copied_share, noise, drift):
    rng, kind = np.random.default_rng(0), (decay, clumps, offset)
    copied = draw(rng, int(copied_share * COUNT) // group, *kind).repeat(group, axis=0)
    copied += noise * draw(rng, len(copied), decay, 0, 0)
    index = filled(np.vstack([copied, draw(rng, COUNT - len(copied), *kind)]), metric=metric)
    assert_promise(index, draw(rng, QUERIES, *kind))
    if drift:
        arrivals = draw(rng, int(drift * COUNT) + QUERIES, *kind)[:, ::-1]
        index.add(arrivals[QUERIES:])
        assert_promise(index, arrivals[:QUERIES], way=None)  # they may count as strangers


@pytest.mark.parametrize(
    "case",
    [
        ["euclidean", 0.97, 0, 0, 2, 0.5, 0, 0],
        *slow(
            ["euclidean", 0.97, 0, 0, 2, 1, 0, 0],
            ["euclidean", 0.97, 0, 0, 12, 1, 1e-3, 0],
            ["euclidean", 0.97, 5, 0, 12, 1, 0, 0],
            ["euclidean", 1, 0, 0, 12, 1, 0, 0],
            ["cosine", 0.97, 0, 0, 200, 0.5, 1e-3, 0],
            ["inner_product", 1, 0, 3, 1, 1, 0, 0],
            ["euclidean", 0.97, 0, 0, 1, 1, 0, 0.08],
        ),
    ],
    ids=str,
)
def test_the_promise_holds_with_copies_an_offset_or_drift(case):
    assert_promise_on(*case)


def mixtures(count):
    choices = [METRICS, [0.93, 0.97, 1], [0, 5, 200], [0, 3], [1, 2, 12, 40], [0.5, 1]]
    cases = list(itertools.product(*choices, [0, 1e-3, 0.2], [0, 0.08, 0.4]))
    random.Random(0).shuffle(cases)
    return cases[:count]


@pytest.mark.slow
@pytest.mark.parametrize("case", mixtures(12), ids=str)
def test_the_promise_holds_with_any_mixture_of_those_and_clumps(case):
    assert_promise_on(*case)


@pytest.mark.slow
@pytest.mark.parametrize("clumps", [0, 5])
def test_the_promise_holds_for_copies_of_a_few_points(clumps):
    """New queries are unlike 150 distinct points, so about half of them get the exact search."""
    rng, kind = np.random.default_rng(0), (0.97, clumps, 0)
    index = filled(draw(rng, COUNT // 40, *kind).repeat(40, axis=0))
    assert_promise(index, draw(rng, QUERIES, *kind), share=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
def test_the_promise_holds_for_strangers_near_and_far(metric):
    rng = np.random.default_rng(1)
    index = filled(draw(rng, 2 * COUNT, 0.97, 0, 0), metric=metric)
    usual, reversed_ = draw(rng, QUERIES, 0.97, 0, 0), draw(rng, QUERIES, 0.97, 0, 0)[:, ::-1]
    assert share_taking("recall", index, usual, recall=0.9) > 0.9
    for queries in (reversed_, 0.3 * reversed_, usual + 0.3 * reversed_, 1.3 * usual):
        assert_promise(index, queries, way=None)  # a stranger may get the exact search


@pytest.mark.one_in(3)
@pytest.mark.parametrize(("group", "noise"), [(2, 0), (12, 1e-3), (150, 0)])
def test_tune_leaves_copies_out(group, noise):
    rng = np.random.default_rng(0)
    points = draw(rng, 3000 // group, 0.9, 0, 0)[:, :30].repeat(group, axis=0)
    index = filled(points + noise * rng.standard_normal(points.shape), m=5, L=2)
    queries = draw(rng, QUERIES, 0.9, 0, 0)[:, :30]
    k0, k1 = index.tune(1, 0.9)
    assert k0 < len(index)
    assert np.mean(index.query(queries, 1, k0=k0, k1=k1)[0] <= index.query(queries, 1)[0]) >= 0.895


def test_copies_end_at_the_last_wide_gap():
    lengths = np.array(
        [
            [1.0, 1.1, 1.2, 1.3, 1.4],
            [0.0, 1.1, 1.2, 1.3, 1.4],
            [0.0, 0.1, 0.1, 1.3, 1.4],
            [1.3, 0.1, 1.4, 1.2, 0.1],
            [0.5, 1.0, 1.5, 1.8, 2.0],
            [0.0, 0.0, 0.0, 0.0, 0.0],
        ]
    )
    marked = ["".join(map(str, row)) for row in copies.mark(lengths).astype(int)]
    assert marked == ["00000", "10000", "11100", "01001", "00000", "11111"]


def test_a_sample_certifies_less_than_it_shows_and_the_worse_view_decides():
    easy, hard = np.ones(1000), (np.arange(1000) >= 100).astype(float)
    assert margin.certified(hard[None]) == pytest.approx(0.9 - 3 * 0.3 / 1000**0.5 + 0.002)
    assert margin.certified(np.stack([easy, hard])) == margin.certified(hard[None])
    assert 0.998 < margin.certified(np.stack([easy, easy * np.nan])) < 0.999
    assert margin.certified(easy[None] * np.nan) == 0


@pytest.mark.one_in(2)
@pytest.mark.parametrize("scale", [30, 1000])
def test_a_minority_of_the_queries_does_not_bear_all_of_the_loss(scale):
    rows = manifold(6000, 100, intrinsic=15)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    points, queries = rows[2000:], rows[:2000] * scale
    points[::10] *= scale
    assert_target(filled(points), queries, 10, 0.9)


def test_a_fitted_tail_sees_past_one_hard_query_and_seldom_certifies_too_much():
    rng, knobs, gains, excesses = np.random.default_rng(0), np.linspace(0, 10, 41), [], []
    for _ in range(200):
        needs = rng.exponential(size=(300, 10, 1))  # so the true loss is exp(-knob)
        needs[0] = 9
        recalls = (needs <= knobs).mean(axis=1)
        fitted = margin.certified_by_tail(recalls, knobs, 10)
        gains.append(
            np.argmax(margin.certified(recalls[None], 10) >= 0.99) - np.argmax(fitted >= 0.99)
        )
        excesses.append((fitted - (1 - np.exp(-knobs))).max())
    assert np.median(gains) >= 4
    assert np.mean(np.array(excesses) > 0.005) < 0.02
    assert not margin.certified_by_tail(recalls[:20], knobs, 10).any()
    assert not margin.certified_by_tail(recalls * np.nan, knobs, 10).any()
