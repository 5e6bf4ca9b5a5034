"""A stand-in for scikit-learn's KNeighborsTransformer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import pdci
from pdci._base import batching, checks
from pdci._base.runtime import extras
from pdci._base.types import Array, Floats, Ids

with extras.needing("sklearn", "pdci.sklearn"):
    import sklearn
    from joblib import effective_n_jobs
    from scipy import sparse
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["PDCITransformer"]

_METRICS = {
    "euclidean": "euclidean",
    "l2": "euclidean",
    "sqeuclidean": "euclidean",
    "cosine": "cosine",
}
_MODES = ("distance", "connectivity")
_SLAB_VALUES = 2**18


class PDCITransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns samples into a sparse graph of their nearest fitted samples.

    The search is pdci's exact one, or its recall-target one; neither is the paper's algorithm.
    Of neighbours at the same distance, the one fitted earlier comes first. Input must be dense.

    Args:
        mode: "distance" stores n_neighbors + 1 distances a row, as KNeighborsTransformer does;
            "connectivity" stores n_neighbors ones.
        n_neighbors: The number of neighbours. A fitted sample counts as its own neighbour.
        metric: "minkowski" with p=2, "euclidean", "l2", "sqeuclidean" or "cosine".
        p: The power of the Minkowski metric, which must be 2.
        metric_params: It may hold only p.
        n_jobs: Threads, counted as joblib does.
        recall: A target for the mean recall; None is exact. So is `transform` for over 100
            neighbours.
        prepare: Have `fit` prepare the index. That takes longer, but with `recall`, `transform`
            needs it to be any faster than exact search. None prepares if `recall` is given.
        algorithm: Ignored, so that existing calls work.
        leaf_size: Ignored too.

    Example:
        >>> from pdci.sklearn import PDCITransformer
        >>> PDCITransformer(n_neighbors=1).fit_transform([[0], [1], [5]]).toarray()
        array([[0., 1., 0.],
               [1., 0., 0.],
               [0., 4., 0.]])
    """

    prepare: bool | None = False  # for pickles of a release that lacked it

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        recall: float | None = None,
        prepare: bool | None = None,
    ) -> None:
        self.mode = mode
        self.n_neighbors = n_neighbors
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.n_jobs = n_jobs
        self.recall = recall
        self.prepare = prepare

    def fit(self, X: ArrayLike, y: object = None) -> PDCITransformer:
        """Index the samples.

        Args:
            X: The samples, of shape (n_samples, n_features).
            y: Ignored.

        Returns:
            This transformer.

        Raises:
            ValueError: A parameter is not supported, or a value is not finite.

        Example:
            >>> pdci.sklearn.PDCITransformer().fit([[0], [1], [5]]).n_samples_fit_
            3
        """
        self._fit(X)
        self._prepare_if_wanted()
        return self

    def fit_transform(self, X: ArrayLike, y: object = None) -> Any:
        """Index the samples, and make the graph from each to its nearest.

        With `recall`, the graph is that of `neighbors`, with each sample first in its own row. The
        index is then prepared only when other queries come.

        Args:
            X: The samples, of shape (n_samples, n_features).
            y: Ignored.

        Returns:
            A CSR matrix of shape (n_samples, n_samples).

        Raises:
            ValueError: As for `fit` and `transform`.

        Example:
            >>> pdci.sklearn.PDCITransformer(n_neighbors=1).fit_transform([[0], [1], [5]]).shape
            (3, 3)
        """
        self._fit(X)
        others = self.n_neighbors - (self.mode == "connectivity")
        if self.recall is None or not 0 < others < self.n_samples_fit_:
            return self.transform(X)
        distances, ids = self.kneighbors(None, others)
        own = np.arange(len(ids))
        return self._graph(np.c_[0 * own, distances], np.c_[own, ids], self.mode)

    def _prepare_if_wanted(self) -> None:
        is_wanted = self.recall is not None if self.prepare is None else self.prepare
        if is_wanted and not self._index.info().is_prepared:
            self._index.prepare(effective_n_jobs(self.n_jobs))

    def _fit(self, X: ArrayLike) -> None:
        _check_mode(self.mode)
        if self.n_neighbors is not None:  # as in scikit-learn, each call may then give its own
            checks.whole_number(self.n_neighbors, "n_neighbors")
        checks.stop(None, None, self.recall, "euclidean")
        if self.prepare is not None:
            checks.flag(self.prepare, "prepare")
        metric = self._effective_metric()
        points = self._rows(X, reset=True)
        index = pdci.PrioritizedDCI(points.shape[1], metric=_METRICS[metric])
        index.add(points)
        self._index = index
        self.effective_metric_ = metric
        self.effective_metric_params_: dict[str, Any] = {}
        self.n_samples_fit_ = self._n_features_out = len(points)

    def transform(self, X: ArrayLike) -> Any:
        """Make the graph from each row of X to its nearest fitted samples.

        Args:
            X: The queries, of shape (n_queries, n_features).

        Returns:
            A CSR matrix of shape (n_queries, n_samples_fit_). Each row is stored nearest first.

        Raises:
            ValueError: It is not fitted, or it was fitted on too few samples.

        Example:
            >>> fitted = pdci.sklearn.PDCITransformer(n_neighbors=1).fit([[0], [1], [5]])
            >>> fitted.transform([[4]]).toarray()
            array([[0., 3., 1.]])
        """
        check_is_fitted(self)
        return self.kneighbors_graph(X, self.n_neighbors + (self.mode == "distance"), self.mode)

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> tuple[Floats, Ids] | Ids:
        """Find the nearest fitted samples.

        Args:
            X: The queries. By default they are the fitted samples, each left out of its own answer.
            n_neighbors: The number of neighbours, in place of the transformer's own.
            return_distance: With False, only the indices are returned.

        Returns:
            The distances and the indices, each of shape (n_queries, n_neighbors), nearest first.

        Raises:
            ValueError: It is not fitted, or it was fitted on too few samples.

        Example:
            >>> fitted = pdci.sklearn.PDCITransformer().fit([[0], [1], [5]])
            >>> fitted.kneighbors([[4]], n_neighbors=2)
            (array([[1., 3.]]), array([[2, 1]]))
        """
        check_is_fitted(self)
        given = self.n_neighbors if n_neighbors is None else n_neighbors
        k = checks.whole_number(given, "n_neighbors")
        count = self.n_samples_fit_
        if k + (X is None) > count:
            raise ValueError(
                f"Expected n_neighbors {'<' if X is None else '<='} n_samples_fit, "
                f"but n_neighbors = {k}, n_samples_fit = {count}"
            )
        options: dict[str, Any] = {"recall": self.recall, "workers": effective_n_jobs(self.n_jobs)}
        queries = None if X is None else self._rows(X, reset=False)
        if queries is None:
            distances, ids = self._index.neighbors(None, k, **options)
        else:
            self._prepare_if_wanted()
            distances, ids = self._index.query(queries, k, **options)
        if self.effective_metric_ == "sqeuclidean":
            distances, ids = self._squared(queries, ids)
        return (distances, ids) if return_distance else ids

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """Give the answer of `kneighbors` as a graph. It raises the same errors.

        Args:
            X: As for `kneighbors`.
            n_neighbors: As for `kneighbors`.
            mode: "connectivity" stores ones. "distance" stores distances, even those of zero.

        Returns:
            A CSR matrix of shape (n_queries, n_samples_fit_).

        Example:
            >>> fitted = pdci.sklearn.PDCITransformer().fit([[0], [1], [5]])
            >>> fitted.kneighbors_graph([[4]], n_neighbors=2).toarray()
            array([[0., 1., 1.]])
        """
        _check_mode(mode)
        distances, ids = self.kneighbors(X, n_neighbors)
        return self._graph(distances, ids, mode)

    def _graph(self, distances: Floats, ids: Ids, mode: str) -> Any:
        values = distances.ravel() if mode == "distance" else np.ones(ids.size)
        starts = np.arange(0, ids.size + 1, ids.shape[1])
        wants_array = sklearn.get_config().get("sparse_interface") == "sparray"
        kind = sparse.csr_array if wants_array else sparse.csr_matrix
        return kind((values, ids.ravel(), starts), shape=(len(ids), self.n_samples_fit_))

    def _squared(self, queries: Array | None, ids: Ids) -> tuple[Floats, Ids]:
        """Compute from the rows, since the square of a rounded root is off even for integers."""
        squares = np.empty(ids.shape)
        step = _SLAB_VALUES // (ids.shape[1] * self._index.dim) + 1
        for rows in batching.sliced(np.arange(len(ids)), step):
            own = self._index[rows] if queries is None else queries[rows]
            others = self._index[ids[rows].ravel()].reshape(len(rows), ids.shape[1], -1)
            gaps = np.subtract(others, own[:, None], dtype=np.float64)
            squares[rows] = np.einsum("ijk,ijk->ij", gaps, gaps)
        order = np.lexsort((ids, squares))
        return np.take_along_axis(squares, order, 1), np.take_along_axis(ids, order, 1)

    def _rows(self, X: ArrayLike, reset: bool) -> Array:
        rows: Array = validate_data(
            self, X, reset=reset, dtype=[np.float64, *checks.AUTOMATIC_TYPES]
        )
        return rows

    def _effective_metric(self) -> str:
        extra = {
            name: value for name, value in (self.metric_params or {}).items() if value is not None
        }
        p = extra.pop("p", self.p)
        metric = "euclidean" if self.metric == "minkowski" and p == 2 else self.metric
        if extra or not isinstance(metric, str) or metric not in _METRICS:
            raise ValueError(
                f"metric must be 'minkowski' with p=2 or one of {', '.join(map(repr, _METRICS))}, "
                f"not {self.metric!r} with p={p} and metric_params={self.metric_params}"
            )
        return metric


def _check_mode(mode: str) -> None:
    if mode not in _MODES:
        raise ValueError(f"mode must be 'distance' or 'connectivity', not {mode!r}")
