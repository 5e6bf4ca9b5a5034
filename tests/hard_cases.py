"""Data that tempts a bound to drop a true neighbour. Each case is a function of (count, dim)."""

import numpy as np
from support import manifold


def plain(count, dim):
    return manifold(count, dim).astype(np.float64)


def rng():
    return np.random.default_rng(5)


def constant_columns(count, dim):
    points = plain(count, dim)
    points[:, ::2] = 7e4
    return points


def huge_outliers(count, dim):
    points = plain(count, dim)
    points[::300] *= 1e12
    points[1::700] *= 1e60
    return points


def tight_clusters(count, dim):
    centres = rng().standard_normal((20, dim)) * 1e4
    return centres[rng().integers(0, 20, count)] + plain(count, dim) * 1e-2


def equal_points(count, dim):
    points = plain(count, dim)
    points[rng().random(count) < 0.8] = points[0]
    return points


CASES = {
    "plain": plain,
    "flat spectrum": lambda count, dim: rng().standard_normal((count, dim)),
    "offset of 1e6": lambda count, dim: plain(count, dim) * 1e-3 + 1e6,
    "scale of 1e-15": lambda count, dim: plain(count, dim) * 1e-15,
    "scale of 1e15": lambda count, dim: plain(count, dim) * 1e15,
    "scale of 1e-145": lambda count, dim: plain(count, dim) * 1e-145,
    "scale of 1e143": lambda count, dim: plain(count, dim) * 1e143,
    "wild columns": lambda count, dim: plain(count, dim) * 10 ** rng().uniform(-8, 8, dim),
    "wild rows": lambda count, dim: plain(count, dim) * 10 ** rng().uniform(-8, 8, (count, 1)),
    "constant columns": constant_columns,
    "rank 1": lambda count, dim: np.outer(rng().standard_normal(count) * 6e6, plain(1, dim)),
    "huge outliers": huge_outliers,
    "tight clusters far apart": tight_clusters,
    "thousands of equal points": equal_points,
    "all equal": lambda count, dim: np.full((count, dim), 0.1),
    "ties at the k-th place": lambda count, dim: rng().integers(1, 3, (count, dim)) * 1.0,
}


def split(case, count, dim):
    """Points, and queries: held out, stored, nearly stored, and far outside the data."""
    rows = CASES[case](count + 6, dim)
    held_out, points = rows[-6:], rows[:-6]
    far = [held_out[0] * 1e6, -held_out[1] * 300, held_out[2] * 1e-4]
    return points, np.vstack([held_out, points[:3], points[3:5] * (1 + 1e-9), far])
