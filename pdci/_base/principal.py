"""Principal axes of a sample."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pdci._base import batching, checks
from pdci._base.types import Array, Floats

_SLAB_VALUES = 2**21
_SAMPLE_ROWS = 8192
_SAMPLE_VALUES = 2**25
_EXACT_UP_TO = 1600  # dimensions; above it the axes are found by sketching
_SPARE_AXES = 32


def principal_directions(
    points: ArrayLike, m: int = 15, L: int = 3, *, components: int = 32, seed: int | None = 0
) -> Floats:
    """Random unit directions within the points' leading principal components.

    Pass them to an index as `directions=`. On real data the paper's query then needs far fewer
    candidates for the same recall. They are pdci's addition: the paper's directions are
    independent of the data, and its analysis does not cover these. For the cosine metric, scale
    the points to unit length first.

    Args:
        points: Shape (n, dim). At most 8,192 of them are used.
        m: As for `PrioritizedDCI`.
        L: As for `PrioritizedDCI`.
        components: How many leading components the directions are drawn within.
        seed: For the sample and the directions.

    Returns:
        An array of shape (L, m, dim).

    Raises:
        ValueError: There are fewer than two points, or a value is not finite.

    Example:
        >>> points = numpy.random.default_rng(0).standard_normal((500, 64))
        >>> index = pdci.PrioritizedDCI(64, directions=pdci.principal_directions(points))
        >>> index.directions.shape
        (3, 15, 64)
    """
    rows = checks.point_set(points, fewest=2)
    checks.simple_index_count(m, L)
    count = min(checks.whole_number(components, "components"), rows.shape[1], len(rows) - 1)
    rng = np.random.default_rng(checks.seed(seed))
    size = min(len(rows), sample_rows(rows.shape[1]))
    sample = rows[rng.choice(len(rows), size, replace=False)].astype(np.float64)
    sample -= sample.mean(axis=0)
    sample /= np.abs(sample).max() or 1
    leading = axes(sample, count)
    directions: Floats = rng.standard_normal((L, m, len(leading))) @ leading
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return directions


def sample_rows(dim: int) -> int:
    return min(_SAMPLE_ROWS, _SAMPLE_VALUES // dim)


def is_exact(sample: Array) -> bool:
    """Tell whether `axes` costs the same however many are wanted."""
    return bool(sample.shape[1] <= min(len(sample), _EXACT_UP_TO))


def axes(sample: Array, wanted: int) -> Floats:
    """Give the leading axes of centred rows in random order, as rows; fewer if the rows run out."""
    return (_exact(sample) if is_exact(sample) else _sketched(sample, wanted))[:wanted]


def _exact(sample: Array) -> Floats:
    """Find every axis. Float64 keeps the small axes of a steep spectrum apart."""
    dim = sample.shape[1]
    scatter = np.zeros((dim, dim))
    for slab in batching.sliced(sample, _SLAB_VALUES // dim):
        rows = slab.astype(np.float64)
        scatter += rows.T @ rows
    return np.linalg.eigh(scatter)[1].T[::-1]


def _sketched(sample: Array, wanted: int) -> Floats:
    """Find the axes within a subspace: that of some rows, after one step of power iteration."""
    rows = sample[: min(wanted + _SPARE_AXES, sample.shape[1])]
    subspace = np.linalg.qr(rows.T)[0]
    if len(rows) < len(sample):
        others = sample[-8 * len(rows) :]
        subspace = np.linalg.qr(others.T @ (others @ subspace))[0]
    directions: Floats = _exact(sample @ subspace) @ subspace.T
    return directions
