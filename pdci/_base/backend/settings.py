"""What an index is made with, and the names of its columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pdci._base import checks
from pdci._base.directions import adopt_directions
from pdci._base.types import Array, Floats, StorageType


class Settings(NamedTuple):
    dim: int
    metric: str
    fixed_dtype: StorageType | None  # None lets the points decide
    seed: int | None
    directions: Floats  # of shape (L, m, dim)

    @staticmethod
    def checked(
        dim: int,
        m: int = 15,
        L: int = 3,
        metric: str = "euclidean",
        dtype: DTypeLike | None = None,
        seed: int | None = 0,
        directions: ArrayLike | None = None,
    ) -> "Settings":
        """Make them from a constructor's arguments."""
        dim = checks.whole_number(dim, "dim", most=checks.MAX_DIM)
        metric = checks.metric(metric)
        fixed = checks.storage_type(dtype)
        seed = checks.seed(seed)
        if directions is None:  # these are uniform on the sphere, once they have unit length
            checks.simple_index_count(m, L)
            directions = np.random.default_rng(seed).standard_normal((L, m, dim))
        return Settings(dim, metric, fixed, seed, adopt_directions(directions, dim))


class Columns(NamedTuple):
    """These are the coordinates' names, from the first table that was added."""

    names: list[str]
    are_required: bool = False  # of later files, as the command line demands of its own

    @staticmethod
    def of_saved(required: list[str] | None, optional: list[str] | None) -> "Columns | None":
        """Read them from a file, which keeps the two kinds under two keys."""
        if required is not None:
            return Columns(required, are_required=True)
        return None if optional is None else Columns(optional)


def in_order(rows: Array, given: list[str] | None, own: Columns | None) -> Array:
    """Put the columns in the index's order. Rows with any other names are read by position."""
    if given is None or own is None or given == own.names or sorted(given) != sorted(own.names):
        return rows
    positions = {name: position for position, name in enumerate(given)}
    return rows[:, [positions[name] for name in own.names]]
