"""What the command line needs of an index beyond the public interface."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

from pdci._base.types import Array
from pdci._disk.index import DiskIndex
from pdci.index import PrioritizedDCI

_T = TypeVar("_T")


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


def is_on_disk(index: PrioritizedDCI) -> bool:
    return isinstance(index, DiskIndex)


def as_one_update(index: PrioritizedDCI, updates: Callable[[], _T]) -> _T:
    """In a folder, they count all together or not at all."""
    return index._as_one(updates) if isinstance(index, DiskIndex) else updates()


def verify_rows(index: PrioritizedDCI) -> None:
    """In a folder, each is otherwise verified only when it is first read."""
    if isinstance(index, DiskIndex) and index._rows is not None:
        for _ in index._row_chunks(index._rows.chunk_rows):
            pass
