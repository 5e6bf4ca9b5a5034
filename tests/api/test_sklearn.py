"""The transformer, beside the one that it stands in for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs, make_swiss_roll
from sklearn.manifold import TSNE, Isomap
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator
from support import curved, manifold

from pdci.sklearn import PDCITransformer

pytestmark = pytest.mark.tooling
KINDS = (PDCITransformer, KNeighborsTransformer)
X, Y = make_blobs(1500, 12, centers=4, cluster_std=3, random_state=0)
ESTIMATORS = (PDCITransformer(), PDCITransformer(mode="connectivity", recall=0.9))
CHECKS = [pair for one in ESTIMATORS for pair in estimator_checks_generator(one)]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def assert_same_graph(ours, theirs):
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    np.testing.assert_array_equal(ours.indptr, theirs.indptr)
    np.testing.assert_array_equal(ours.indices, theirs.indices)
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-6)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("metric", ["minkowski", "euclidean", "l2", "sqeuclidean", "cosine"])
def test_the_graphs_are_the_same(mode, metric):
    ours, theirs = (kind(mode=mode, metric=metric, n_neighbors=7, n_jobs=2) for kind in KINDS)
    assert_same_graph(ours.fit_transform(X[50:]), theirs.fit_transform(X[50:]))
    assert_same_graph(ours.transform(X[:50]), theirs.transform(X[:50]))
    assert_same_graph(ours.kneighbors_graph(mode=mode), theirs.kneighbors_graph(mode=mode))
    for arguments in [(), (X[:5],), (X[:5], 3)]:
        np.testing.assert_allclose(ours.kneighbors(*arguments), theirs.kneighbors(*arguments))
    for name in ("n_samples_fit_", "n_features_in_", "effective_metric_"):
        assert getattr(ours, name) == getattr(theirs, name)


def both(consumer, neighbours):
    return [make_pipeline(kind(n_neighbors=neighbours), consumer()) for kind in KINDS]


def test_a_classifier():
    pipelines = both(lambda: KNeighborsClassifier(9, metric="precomputed", weights="distance"), 9)
    ours, theirs = (one.fit(X[200:], Y[200:]).predict_proba(X[:200]) for one in pipelines)
    np.testing.assert_allclose(ours, theirs)


def test_isomap():
    roll = make_swiss_roll(400, random_state=0)[0]
    pipelines = both(lambda: Isomap(n_neighbors=10, metric="precomputed", eigen_solver="dense"), 10)
    np.testing.assert_allclose(*(one.fit_transform(roll) for one in pipelines), atol=1e-8)


def test_dbscan():
    ours, theirs = (one.fit_predict(X) for one in both(lambda: DBSCAN(9, metric="precomputed"), 30))
    assert len(set(ours)) > 2
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.slow
def test_tsne():
    options = {"perplexity": 8, "init": "random", "max_iter": 250, "random_state": 0}
    pipelines = both(lambda: TSNE(metric="precomputed", **options), 25)
    np.testing.assert_allclose(*(one.fit_transform(X[:150]) for one in pipelines), atol=1e-3)


def test_duplicates_keep_their_zeros_and_a_point_is_not_its_own_neighbour():
    fitted = PDCITransformer(n_neighbors=2).fit(np.zeros((6, 2)))
    assert fitted.transform(np.zeros((1, 2))).nnz == 3
    assert fitted.kneighbors(return_distance=False).tolist() == [[1, 2], [0, 2], *[[0, 1]] * 4]


@pytest.mark.slow
def test_a_recall_target_is_reached_and_survives_pickling():
    rows = curved(9300, 256)
    fitted = PDCITransformer(n_neighbors=10, recall=0.9, prepare=True).fit(rows[300:])
    found = pickle.loads(pickle.dumps(fitted)).kneighbors(rows[:300])[0]
    exact = fitted.set_params(recall=None).kneighbors(rows[:300])[0]
    assert 0.895 <= (found <= exact[:, -1:]).mean() < 1


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "width"), [("distance", 11), ("connectivity", 10)])
def test_fit_transform_takes_the_whole_graph_and_prepares_only_for_other_queries(mode, width):
    rows = curved(9300, 256)
    transformer = PDCITransformer(n_neighbors=10, mode=mode, recall=0.9)
    graph = transformer.fit_transform(rows)
    assert not transformer._index.info().is_prepared
    distances, ids = transformer._index.neighbors(k=width - 1, recall=0.9)
    assert np.array_equal(graph.indices.reshape(-1, width), np.c_[np.arange(9300), ids])
    values = np.c_[np.zeros(9300), distances] if mode == "distance" else np.ones((9300, width))
    assert np.array_equal(graph.data.reshape(-1, width), values)
    transformer.transform(rows[:2])
    assert transformer._index.info().is_prepared


def test_column_names_are_checked():
    table = pd.DataFrame(X[:20, :2], columns=["x", "y"])
    fitted = PDCITransformer().fit(table)
    assert fitted.get_feature_names_out()[-1] == "pdcitransformer19"
    with pytest.raises(ValueError, match="same order"):
        fitted.transform(table[["y", "x"]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"p": 1}, "p=1"),
        ({"metric_params": {"p": 3}}, "p=3"),
        ({"metric": "manhattan"}, "manhattan"),
        ({"mode": "near"}, "mode"),
        ({"recall": 2}, "recall"),
        ({"n_neighbors": 20}, "n_neighbors = 21, n_samples_fit = 20"),
    ],
)
def test_what_it_cannot_do_is_an_error(options, cause):
    with pytest.raises(ValueError, match=cause):
        PDCITransformer(**options).fit_transform(X[:20])


def test_prepare_is_passed_on_and_older_pickles_lack_it():
    rows = manifold(1500, 20)
    fitted = PDCITransformer(recall=0.9, prepare=True).fit(rows)
    assert fitted._index.info().is_prepared
    assert (fitted.transform(rows[:50]).indices[::6] == np.arange(50)).all()
    del fitted.prepare
    assert pickle.loads(pickle.dumps(fitted)).get_params()["prepare"] is False
    with pytest.raises(TypeError, match="prepare"):
        PDCITransformer(prepare="yes").fit(rows)


@pytest.mark.parametrize("with_queries", [False, True])
def test_squared_distances_of_whole_numbers_are_whole(with_queries):
    points = np.random.default_rng(0).integers(0, 9, (200, 5))
    fitted = PDCITransformer(metric="sqeuclidean", n_neighbors=20).fit(points)
    squares, ids = fitted.kneighbors(points if with_queries else None)
    np.testing.assert_array_equal(squares, ((points[ids] - points[:, None]) ** 2).sum(axis=2))
