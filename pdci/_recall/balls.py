"""The balls around a watch's queries, and the test of which of them a new point falls in."""

from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats, Ids

# Products in float32 take half the time. They serve if no ball is this small beside the whole.
_SMALLEST_IN_FLOAT32 = 1e-2
_FAR = 1e15  # in scaled units: outside every ball, and no product with it overflows
_TINY = 1e-150


class Balls(NamedTuple):
    picks: Ids  # each watcher's own id, or its row among the user's queries
    radii: Floats  # [watcher, inner or outer], as scores: distances, or squares of Euclidean ones
    sizes: Ids  # the same shape: the points in each at first
    points: int  # in the index at first
    most_unseen: int  # changed points that may wait to be taken in


class Sieve:
    """A point is in a ball if its product with the centre, less its own term, reaches a floor."""

    def __init__(self, metric: str, queries: Array, radii: Floats) -> None:
        self._metric, self._is_euclidean = metric, metric == "euclidean"
        self._origin = queries.mean(axis=0, dtype=np.float64) * self._is_euclidean
        size = max(np.abs(queries - self._origin).max(), np.abs(radii).max() ** 0.5, _TINY)
        self._scale = 1.0 if metric == "cosine" else 1 / size
        centres, terms = self._scaled(queries)
        radii = radii * self._scale * self._scale
        self._floors = terms[:, None] - radii / 2 if self._is_euclidean else -radii
        self._floors += metric == "cosine"
        is_fine = np.abs(radii[:, 1]).min() < _SMALLEST_IN_FLOAT32 * np.square(centres).sum(1).max()
        self._centres = centres.T.astype(np.float64 if is_fine else np.float32)

    def sift(self, rows: Array) -> tuple[Ids, Ids, Array]:
        """Each pair of a row and an outer ball that holds it, and whether the inner one does."""
        scaled, terms = self._scaled(rows)
        products = scaled.clip(-_FAR, _FAR).astype(self._centres.dtype) @ self._centres
        pairs = np.flatnonzero(products >= terms[:, None] + self._floors[:, 1])
        places, balls = np.divmod(pairs, len(self._floors))
        return places, balls, products[places, balls] >= terms[places] + self._floors[balls, 0]

    def _scaled(self, rows: Array) -> tuple[Floats, Floats]:
        """With each one's own term, which under the Euclidean metric is half its square."""
        scaled = rows - self._origin
        with np.errstate(over="ignore"):
            scaled *= self._scale
            squares = np.einsum("ij,ij->i", scaled, scaled)
        if self._metric == "cosine":
            scaled /= np.sqrt(squares)[:, None]
        return scaled, squares / 2 if self._is_euclidean else np.zeros(len(rows))
