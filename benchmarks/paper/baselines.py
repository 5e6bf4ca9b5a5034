"""The methods that the paper compares with. Each gives candidates, whose number is its cost."""

import numpy as np

_SLAB_ROWS = 4096
CODEBOOKS = ("uniform", "corners", "small")


def project(points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """One row a direction, in the directions' type."""
    keys = np.empty((len(directions), len(points)), directions.dtype)
    for first in range(0, len(points), _SLAB_ROWS):
        rows = points[first : first + _SLAB_ROWS].astype(directions.dtype)
        keys[:, first : first + _SLAB_ROWS] = directions @ rows.T
    return keys


class StandardDCI:
    """The simple indices take turns, so a point is retrieved at the turn of its largest rank."""

    def __init__(self, points: np.ndarray, directions: np.ndarray) -> None:
        self.directions = directions
        keys = project(points, directions.reshape(-1, points.shape[1]))
        self.ids = np.argsort(keys, axis=1)
        self.keys = np.take_along_axis(keys, self.ids, axis=1)

    def candidates(self, query: np.ndarray, k0: int) -> list[np.ndarray]:
        """For each composite index, its first k0 points in the order of retrieval."""
        m, count = self.directions.shape[1], self.keys.shape[1]
        turns, found = np.arange(count, dtype=np.int32) * m, []
        for l, q_bar in enumerate(self.directions @ query):
            last_visit, visit = np.zeros(count, np.int32), np.empty(count, np.int32)
            for j in range(m):
                # The gaps fall and then rise, and a stable sort merges two such runs in one pass.
                nearest_first = np.argsort(np.abs(self.keys[l * m + j] - q_bar[j]), kind="stable")
                visit[self.ids[l * m + j][nearest_first]] = turns + j
                np.maximum(last_visit, visit, out=last_visit)
            found.append(np.argsort(last_visit)[:k0])
        return found


class LSH:
    """Datar, Immorlica, Indyk and Mirrokni's hashes: floor((a.v + b) / width), with Gaussian a."""

    def __init__(
        self, points: np.ndarray, hashes: int = 24, tables: int = 100, seed: int = 0
    ) -> None:
        rng = np.random.default_rng(seed)
        self.shape = (tables, hashes)
        self.a = rng.standard_normal((tables * hashes, points.shape[1]), np.float32)
        self.b = rng.random((tables, hashes, 1), np.float32)  # in widths
        self._mix = rng.integers(0, 2**63, (hashes, 1)) * 2 + 1
        self._projected = project(points, self.a).reshape(tables, hashes, -1)

    def fill(self, width: float) -> None:
        """Each table is the points, sorted by a 64-bit digest of their hashes."""
        self.width = width
        digests = np.array([self._digests(self._projected[t], t) for t in range(self.shape[0])])
        self.ids = np.argsort(digests, axis=1).astype(np.int32)
        self.digests = np.take_along_axis(digests, self.ids, axis=1)

    @property
    def nbytes(self) -> int:
        """Of the tables alone."""
        return self.ids.nbytes + self.digests.nbytes

    def candidates(self, queries: np.ndarray) -> np.ndarray:
        """For each query and point, whether they share a bucket in some table."""
        projected = project(queries, self.a).reshape(*self.shape, -1)
        found = np.zeros((len(queries), self.ids.shape[1]), bool)
        for table, (ids, digests) in enumerate(zip(self.ids, self.digests, strict=True)):
            own = self._digests(projected[table], table)
            starts, ends = (np.searchsorted(digests, own, side) for side in ("left", "right"))
            for row in np.flatnonzero(ends > starts):
                found[row, ids[starts[row] : ends[row]]] = True
        return found

    def _digests(self, projected: np.ndarray, table: int) -> np.ndarray:
        hashes = np.floor(projected / np.float32(self.width) + self.b[table]).astype(np.int64)
        return (hashes * self._mix).sum(axis=0)


def random_codebook(kind: str, subspaces: int, dim: int, seed: int = 0) -> np.ndarray:
    """256 entries a subspace, which know only that pixels run from 0 to 255.

    The paper does not say how it drew its own, so three kinds are tried: even over that cube, at
    its corners, and huddled at its middle, where an entry stands for little more than a direction.
    """
    even = np.random.default_rng(seed).random((subspaces, 256, dim // subspaces), np.float32)
    return 255 * {"uniform": even, "corners": even.round(), "small": 0.375 + even / 4}[kind]


def trained_codebook(points: np.ndarray, subspaces: int) -> np.ndarray:
    """Faiss's k-means codebook."""
    import faiss

    quantizer = faiss.ProductQuantizer(points.shape[1], subspaces, 8)
    quantizer.train(np.ascontiguousarray(points, np.float32))
    return faiss.vector_to_array(quantizer.centroids).reshape(subspaces, 256, -1)


def quantized(points: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    """Each point as its codes stand for it. Product quantization ranks by distance to these."""
    result, width = np.empty(points.shape, np.float32), codebook.shape[2]
    halves = (codebook**2).sum(axis=2) / 2
    for first in range(0, len(points), _SLAB_ROWS // 4):
        rows = slice(first, first + _SLAB_ROWS // 4)
        slab = points[rows].astype(np.float32)
        for subspace, entries in enumerate(codebook):
            columns = slice(subspace * width, (subspace + 1) * width)
            scores = slab[:, columns] @ entries.T
            scores -= halves[subspace]
            result[rows, columns] = entries[scores.argmax(axis=1)]
    return result


def squared_distances(queries: np.ndarray, points: np.ndarray, dtype: type) -> np.ndarray:
    """In float64 they are exact for pixels."""
    rows = queries.astype(dtype)
    squares = np.einsum("ij,ij->i", points, points, dtype=dtype)
    return (rows**2).sum(axis=1)[:, None] - 2 * project(points, rows) + squares
