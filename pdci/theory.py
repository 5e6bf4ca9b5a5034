"""The paper's analysis, as rules of thumb. To get a budget that is measured, use `index.tune`."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pdci._base import checks
from pdci._base.types import Array, Floats

__all__ = ["budget", "intrinsic_dimension"]

_MOST_POINTS = 100_000
_CENTRES = 1000
_BATCHES = 20  # of centres, so that a batch's products take at most 40 MB


def intrinsic_dimension(points: ArrayLike, *, k: int = 10, seed: int | None = 0) -> float:
    """Estimate how many dimensions the points really fill: the paper's d' = 1 / log2(gamma).

    A ball that holds k points must grow by some factor gamma to hold 2k. The paper's relative
    sparsity takes the worst gamma over all balls, which one cluster of ties brings down to 1.
    This takes the median over balls around 1,000 of the points, and counts equal points once.
    Where the density is locally even, that median is 2 ** (1 / d') for any k.

    Like all such estimates it runs low when d' is above about log2(n), and a regular grid, whose
    distances are tied, misleads it.

    Args:
        points: Shape (n, dim), with more than 2k distinct rows. At most 100,000 are used.
        k: The number of points in the smaller ball: the scale that the estimate describes.
        seed: For the samples.

    Returns:
        The estimate, which is never more than dim.

    Raises:
        ValueError: There are too few distinct points, or a value is not finite.

    Example:
        >>> rng = numpy.random.default_rng(0)
        >>> flat = rng.random((2000, 2)) @ rng.standard_normal((2, 50))  # a plane in 50 dimensions
        >>> round(pdci.theory.intrinsic_dimension(flat))
        2
    """
    k = checks.whole_number(k, "k")
    rows = checks.point_set(points, fewest=2 * k + 1)
    rng = np.random.default_rng(checks.seed(seed))
    rows = rows[rng.permutation(len(rows))[: max(_MOST_POINTS, 4 * k)]]
    if rows.dtype.kind == "f":
        rows += 0.0  # so that -0.0 has the bytes of 0.0
    rows = rows[list({row.tobytes(): place for place, row in enumerate(rows)}.values())]
    if len(rows) <= 2 * k:
        raise ValueError(f"points has {len(rows)} distinct rows; k = {k} needs {2 * k + 1}")
    radii = _radii(rows, 2 * k + 1)  # column 0 is the centre itself
    gamma = float(np.median(radii[:, 2 * k] / np.maximum(radii[:, k], 1e-150)))
    return min(float(rows.shape[1]), 1 / math.log2(gamma) if gamma > 1 else math.inf)


def _radii(rows: Array, count: int) -> Floats:
    """Give the distances from each centre to its nearest rows, with nothing that is compiled."""
    points = rows.astype(np.float64)
    points -= np.median(points[:_CENTRES], axis=0)  # far from 0, the products would lose digits
    half_squares = np.einsum("ij,ij->i", points, points) / 2
    radii = []
    for centres in np.array_split(points[:_CENTRES], _BATCHES):
        for centre, products in zip(centres, centres @ points.T, strict=True):
            nearest = np.argpartition(half_squares - products, count - 1)[:count]
            radii.append(np.linalg.norm(points[nearest] - centre, axis=1))
    return np.sort(radii, axis=1)


def budget(n: int, k: int, m: int, intrinsic_dim: float) -> tuple[int, int]:
    """The paper's (k0, k1), as a heuristic and never a guarantee.

        k0 = k * max(log2(n / k), (n / k) ** (1 - m / d'))
        k1 = m * k * max(log2(n / k), (n / k) ** (1 - 1 / d'))

    The paper gives only orders of growth; the constants are taken as 1 here. Its Lemma 1 also
    holds only in two dimensions, and in more these budgets are often far too small.

    Args:
        n: The number of points in the index.
        k: The number of neighbours.
        m: The number of simple indices in a composite index.
        intrinsic_dim: The paper's d', as from `intrinsic_dimension`.

    Returns:
        `k0` and `k1`, to pass to `query`.

    Raises:
        ValueError: An argument is not positive.

    Example:
        >>> pdci.theory.budget(n=10_240, k=10, m=15, intrinsic_dim=2)
        (100, 4801)
    """
    n = checks.whole_number(n, "n")
    k = checks.whole_number(k, "k")
    m = checks.whole_number(m, "m")
    dimension = checks.real_number(intrinsic_dim, "intrinsic_dim")
    if dimension <= 0:
        raise ValueError(f"intrinsic_dim must be above 0, not {intrinsic_dim}")

    def points(exponent: float) -> int:
        ratio = max(n / k, 1)
        return min(n, round(k * max(1, math.log2(ratio), ratio**exponent)))

    # The listing stops one visit short of k1.
    return points(1 - m / dimension), m * points(1 - 1 / dimension) + 1
