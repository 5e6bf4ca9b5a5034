"""Points, held-out queries and their true neighbours."""

import functools
import os
from pathlib import Path

import numpy as np

from benchmarks import products, sources

WIDE = ("mpnet", "tokens", "resnet", "tokens3072")
REAL = ("mnist", "fashion", "cifar100", "patches", "wordnet", "sentences", *WIDE, "vocabulary")
PRODUCTS = ("logits", "attention", "recommender")
QUERIES = 1000
_TRUE_K = 100


def folder() -> Path:
    return Path(os.environ.get("PDCI_DATA") or Path.home() / ".cache" / "pdci-data")


class DataSet:
    """Float32 rows in a fixed shuffle. The first ones are queries, and stay out of the index.

    So do `other_queries`, which are there to calibrate on.
    """

    metric = "euclidean"

    def __init__(
        self, name: str, rows: np.ndarray, queries: int = QUERIES, others: int = 0
    ) -> None:
        order = np.random.default_rng(0).permutation(len(rows))
        rows = rows[order].astype(np.float32)
        self.places = order[queries + others :]  # of the points, among the rows that were given
        self.name, self.dim = name, rows.shape[1]
        self.queries, self.other_queries, self.points = np.split(rows, [queries, queries + others])

    @functools.cached_property
    def true_distances(self) -> np.ndarray:
        """Each query's 100 smallest, by brute force in float64."""
        queries = self.queries.astype(np.float64)
        nearest = []
        for first in range(0, len(self.points), 2**14):
            points = self.points[first : first + 2**14].astype(np.float64)
            scores = self._scores(queries, points)
            kept = min(_TRUE_K, len(points))
            best = np.argpartition(scores, kept - 1, axis=1)[:, :kept]
            nearest.append((np.take_along_axis(scores, best, axis=1), best + first))
        scores, ids = (np.hstack(part) for part in zip(*nearest, strict=True))
        best = np.argsort(scores, axis=1)[:, :_TRUE_K]
        return np.sort(self.distances(np.take_along_axis(ids, best, axis=1)), axis=1)

    def _scores(self, queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", points, points) - 2 * queries @ points.T

    def distances(self, ids: np.ndarray) -> np.ndarray:
        rows = zip(self.queries.astype(np.float64), ids, strict=False)
        found = np.array([np.linalg.norm(self.points[row] - query, axis=1) for query, row in rows])
        return np.where(ids < 0, np.inf, found)

    def recalls(self, ids: np.ndarray) -> np.ndarray:
        """For each of the first queries, the share of its answer as near as the true k-th."""
        ids = np.asarray(ids, np.int64).reshape(len(ids), -1)
        kth = self.true_distances[: len(ids), ids.shape[1] - 1, None]
        return np.mean(self.distances(ids) <= kth + abs(kth) * 1e-12, axis=1)

    def recall(self, ids: np.ndarray) -> float:
        return float(self.recalls(ids).mean())


class ProductSet(DataSet):
    """A set for inner product, which brings its own queries."""

    metric = "inner_product"

    def __init__(self, name: str, rows: np.ndarray) -> None:
        super().__init__(name, rows[products.QUERY_ROWS :], queries=0)
        self.queries, self.other_queries = rows[: 2 * QUERIES].reshape(2, QUERIES, -1)

    def _scores(self, queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        return -queries @ points.T

    def distances(self, ids: np.ndarray) -> np.ndarray:
        rows = zip(self.queries.astype(np.float64), ids, strict=False)
        found = np.array([-self.points[row] @ query for query, row in rows])
        return np.where(ids < 0, np.inf, found)


@functools.cache
def real(name: str) -> DataSet:
    if name in PRODUCTS:
        return ProductSet(name, sources.folder_entry(folder(), name))
    return DataSet(name, sources.folder_entry(folder(), name), others=QUERIES)


def noise(count: int, dim: int) -> DataSet:
    rows = np.random.default_rng(dim).standard_normal((count + QUERIES, dim), np.float32)
    return DataSet(f"noise, {dim}-D", rows)


def clumps(count: int, dim: int, queries: int) -> DataSet:
    """A thousand Gaussian clumps, whose sizes and widths each span two orders of magnitude."""
    rng = np.random.default_rng(dim)
    shares = 10 ** rng.uniform(-2, 0, 1000)
    clump = rng.choice(1000, count + queries, p=shares / shares.sum())
    widths = 10 ** rng.uniform(-3.5, -1.5, (1000, 1))
    rows = rng.random((1000, dim))[clump] + widths[clump] * rng.standard_normal((len(clump), dim))
    return DataSet(f"clumps, {dim}-D", rows, queries)
