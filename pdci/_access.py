"""What the command line needs of an index beyond the public interface."""

import contextlib
import sys
from collections.abc import Iterator

from pdci._base.types import Array
from pdci.index import PrioritizedDCI


def column_names(index: PrioritizedDCI) -> list[str] | None:
    """The coordinates' names, if the index was made from a table that had some."""
    return index._columns


def frame_column_names(index: PrioritizedDCI) -> list[str] | None:
    """Those of its first DataFrame. Unlike the others, they only ever reorder."""
    return index._frame_columns


def has_text_ids(index: PrioritizedDCI) -> bool:
    return index._text_names() is not None


def name_columns(index: PrioritizedDCI, names: list[str] | None) -> None:
    index._columns = names


def seed_of(index: PrioritizedDCI) -> int | None:
    return index._seed


def memory_bytes(index: PrioritizedDCI) -> int:
    """Of the vectors and every search structure."""
    return index._engine.nbytes


def has_had_points(index: PrioritizedDCI) -> bool:
    """If so, the kind of its ids is decided."""
    return index._next_id() > 0


def is_prepared(index: PrioritizedDCI) -> bool:
    return index._targets.is_prepared


def holds(index: PrioritizedDCI, ids: Array) -> Array:
    return index._has(index._numbers(ids, "ids"))


@contextlib.contextmanager
def filling(index: PrioritizedDCI) -> Iterator[None]:
    """For a new index: many small adds, and then one build, where each would bring rebuilds."""
    tuning = index._engine.tuning
    index._engine.tuning = tuning._replace(ladder_from=sys.maxsize)
    try:
        yield
    finally:
        index._engine.tuning = tuning
    index._caches()
