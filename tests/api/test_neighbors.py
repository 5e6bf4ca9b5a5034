"""The neighbours of stored points."""

import pickle

import numpy as np
import pytest
from support import (
    METRICS,
    TINY,
    TWINS,
    assert_equal,
    brute_force,
    filled,
    manifold,
    true_distances,
    tuned,
)

from pdci._base.backend import neighbours
from pdci._engine import whole_graph
from pdci._engine.calibration.truth import Oracle
from pdci._search.links import build


def others(points, k, metric="euclidean", allowed=None):
    allowed = np.arange(len(points)) if allowed is None else np.asarray(allowed)
    rows = [
        brute_force(points[kept], [point], k, metric, kept)
        for own, point in enumerate(points)
        for kept in [allowed[allowed != own]]
    ]
    return tuple(np.vstack(part) for part in zip(*rows, strict=True))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", [TWINS["reference"], tuned(**TINY)])
def test_a_point_is_left_out_and_its_copies_are_not(kind, metric, monkeypatch):
    monkeypatch.setattr(neighbours, "_VALUES_AT_ONCE", 200)
    points = manifold(90, 5)
    points[50:60] = points[0]  # more copies than k
    order = np.random.default_rng(0).permutation(90)
    index = filled(points[order], order, kind, metric=metric, m=2, L=1)
    distances, ids = others(points, 4, metric)
    assert_equal(index.neighbors(k=4, workers=2), (distances, ids))
    assert_equal(index.neighbors([59, 3, 3], 4), (distances[[59, 3, 3]], ids[[59, 3, 3]]))
    assert_equal(index.neighbors(55, 4), (distances[55], ids[55]))
    even = range(0, 90, 2)
    assert_equal(index.neighbors(k=4, allow=even), others(points, 4, metric, even))
    ranked = others(points, 8, metric)
    assert_equal(index.neighbors(k=4, exclude=ids), (ranked[0][:, 4:], ranked[1][:, 4:]))


@pytest.mark.parametrize("kind", TWINS.values())
def test_too_few_points(kind):
    index = kind(1)
    assert index.neighbors(k=3)[1].shape == (0, 3)
    index.add([[0], [2]])
    assert_equal(index.neighbors(k=2), ([[2, np.inf], [2, np.inf]], [[1, -1], [0, -1]]))
    assert index.neighbors([], 2)[0].shape == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize("prepared", [False, True])
@pytest.mark.parametrize("k", [1, 10])
def test_a_recall_target_counts_only_the_others(k, prepared):
    points = manifold(12_000, 64)
    index = filled(points, kind=tuned(route="links"))
    if prepared:
        index.prepare()
    own = np.arange(0, 12_000, 3)  # too few for a calibration of their own
    distances, ids = index.neighbors(own, k, recall=0.9)
    assert not (ids == own[:, None]).any()
    reached = np.mean(distances <= index.neighbors(own, k)[0][:, -1:])
    assert 0.895 <= reached < 1 if prepared else reached == 1


@pytest.fixture
def links_look_cheap(monkeypatch):
    """So that an index small enough for a test takes the route of a large one."""
    monkeypatch.setattr(Oracle, "cost", lambda *_, **__: 1e6)


def recall_of(distances, exact):
    return np.mean(distances <= exact[:, -1:])


@pytest.mark.usefixtures("links_look_cheap")
@pytest.mark.one_in(7)
@pytest.mark.parametrize(
    ("metric", "k", "target", "copies"),
    [
        ("euclidean", 10, 0.9, 1),
        ("cosine", 1, 0.9, 1),
        ("euclidean", 5, 0.9, 30),
        ("euclidean", 30, 0.99, 1),
        ("cosine", 150, 0.95, 1),
        ("euclidean", 50, 0.95, 10),
        ("inner_product", 10, 0.9, 1),
    ],
)
def test_the_whole_graph_reaches_its_target_and_leaves_the_index_as_it_was(
    metric, k, target, copies, monkeypatch
):
    points = manifold(9000 // copies, 40).repeat(copies, axis=0)
    index = filled(points, np.random.default_rng(0).permutation(9000), metric=metric)
    exact = index.neighbors(k=k)[0]
    before = pickle.dumps(index)
    monkeypatch.setattr(neighbours, "searched", None)
    distances, ids = index.neighbors(k=k, recall=target)
    assert recall_of(distances, exact) >= target - 0.005
    assert pickle.dumps(index) == before
    assert_equal(index.neighbors(k=k, recall=target, workers=2), (distances, ids))
    for own in range(0, 9000, 100):
        assert len({own, *ids[own]}) == k + 1
        assert (
            distances[own].tolist() == true_distances(index[ids[own]], index[own], metric).tolist()
        )


@pytest.mark.slow
@pytest.mark.usefixtures("links_look_cheap")
def test_many_points_walk_the_links_that_the_index_has(monkeypatch):
    points = manifold(12_000, 64)
    index = filled(points, kind=tuned(route="links"))
    index.prepare()
    index.remove(range(0, 12_000, 20))
    index.add(manifold(300, 64))
    own = np.random.default_rng(0).choice(list(index), 9000)  # some of them twice
    exact = index.neighbors(own)[0]
    monkeypatch.setattr(build, "build", None)
    monkeypatch.setattr(neighbours, "searched", None)
    distances, ids = index.neighbors(own, recall=0.9)
    assert 0.895 <= recall_of(distances, exact) < 1
    assert not (ids == own[:, None]).any()


@pytest.mark.slow
@pytest.mark.parametrize(("count", "dim"), [(30_000, 200), (30_000, 3)])
def test_no_links_are_built_where_the_exact_graph_is_cheaper(count, dim, monkeypatch):
    index = filled(np.random.default_rng(0).standard_normal((count, dim), np.float32))
    monkeypatch.setattr(build, "build", None)
    assert_equal(index.neighbors(recall=0.95), index.neighbors())


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no memory", "poor links"])
def test_the_graph_is_exact_if_the_links_fail(fault, monkeypatch):
    def without_memory(*_):
        raise MemoryError

    index = filled(np.random.default_rng(0).standard_normal((8200, 200), np.float32))
    monkeypatch.setattr(whole_graph, "_expected_cost", lambda *_: 0)
    if fault == "no memory":
        monkeypatch.setattr(build, "build", without_memory)
    assert_equal(index.neighbors(recall=0.99), index.neighbors())
