"""The unit directions of the simple indices, shared by the compiled index and the reference."""

import numpy as np
from numpy.typing import ArrayLike

from pdci._base import arithmetic, checks
from pdci._base.types import Floats


def adopt_directions(directions: ArrayLike, dim: int) -> Floats:
    """Make a checked copy of these directions, at unit length."""
    given = checks.real_array(directions, "directions")
    if given.ndim != 3 or given.shape[2] != dim or given.size == 0:
        raise ValueError(f"directions must have shape (L, m, {dim}), not {given.shape}")
    checks.simple_index_count(given.shape[1], given.shape[0])
    checks.in_range(given.reshape(-1, dim), "directions")
    units = np.array(given, dtype=np.float64, order="C")
    for l, j in np.ndindex(units.shape[:2]):
        u = units[l, j]
        if not u.any():
            raise ValueError(f"directions[{l}, {j}] is a zero vector, so it has no direction")
        # Unit vectors are kept bit for bit, so one index's directions reproduce it in another.
        if abs(arithmetic.length(u) - 1.0) > arithmetic.rounding(dim):
            u[:] = arithmetic.unit(u / np.abs(u).max())
    units.flags.writeable = False
    return units
