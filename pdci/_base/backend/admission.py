"""Checks an update against the points that are there, and translates between ids and numbers.

A text id is entered in the names before its point is added, and forgotten after it is removed.
Whether it is in the index depends on its number alone, so a failed update can leave one behind.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdci._base import checks, filters
from pdci._base.backend.protocol import Contents
from pdci._base.backend.settings import Columns, in_order
from pdci._base.backend.values import Add
from pdci._base.names import Names
from pdci._base.types import Array, Ids, StorageType


class Arrivals(NamedTuple):
    """These are the points of an `Add` that has passed, and what the index will have with them."""

    given: Array  # their ids, as the user knows them
    numbers: Ids
    dtype: StorageType | None
    names: Names | None
    columns: Columns | None


def admit(
    contents: Contents,
    add: Add,
    new_names: Callable[[], Names],
    keep: Callable[[Array, StorageType], None],
) -> Arrivals:
    """Check each batch, and pass its points to `keep` with the type that all so far need."""
    settings = contents.settings
    dtype = contents.dtype
    columns = contents.columns or add.columns
    is_fixed = settings.fixed_dtype is not None
    count = 0
    parts = []
    for points, ids, their_columns in add.batches:
        if not len(points):
            continue
        checks.room_for(count + len(points))  # before anything is allocated for them
        try:
            refuse_ids(contents, ids, add.replace)
            dtype = checks.storage_for(points, dtype, is_fixed, settings.metric)
        except (TypeError, ValueError) as error:
            raise checks.from_row(error, count) from None
        keep(in_order(points, their_columns, columns), dtype)
        if ids is not None:
            parts.append(ids)
        count += len(points)
    if not parts:  # the ids are automatic, or there are no points
        checks.ids_left(contents.next_id, count)
        numbers = np.arange(contents.next_id, contents.next_id + count, dtype=np.int64)
        return Arrivals(as_given(contents, numbers), numbers, dtype, contents.names, columns)
    given = parts[0] if len(parts) == 1 else np.concatenate(parts)
    numbers, names = numbered(contents, given, new_names)
    return Arrivals(given, numbers, dtype, names, columns)


def refuse_ids(contents: Contents, ids: Array | None, replace: bool) -> None:
    """Refuse ids of the wrong kind and, unless they are to be replaced, those that are taken."""
    if ids is None:
        if contents.names is not None:
            raise TypeError("ids are needed: this index has text ids, which are never automatic")
        return
    numbers = numbers_of(contents, ids, "ids")
    if not replace:
        checks.refuse_ids(ids, contents.has(numbers), must_be_present=False)


def numbered(
    contents: Contents, ids: Array, new_names: Callable[[], Names]
) -> tuple[Ids, Names | None]:
    """Give the numbers of points that are to be added, and the names that know them."""
    if not checks.is_text(ids):
        checks.distinct(ids)
        return ids, None
    names = contents.names
    if names is None:
        names = new_names()
        is_new = np.ones(len(ids), bool)
    else:
        known = names.numbers_of(ids)
        is_new = ~contents.has(known)
        names.forget(known[is_new & (known >= 0)])  # or they would keep an old rank in the order
    numbers = names.enter(ids)
    try:
        checks.distinct(numbers, ids)
    except ValueError:
        names.forget(numbers[is_new])
        raise
    return numbers, names


def leaving(contents: Contents, ids: Array) -> Ids:
    """Give the numbers of points that are to be removed."""
    numbers = present(contents, ids)
    checks.distinct(numbers, ids)
    return numbers


def numbers_of(contents: Contents, ids: Array, name: str) -> Ids:
    """Give their numbers, with -1 for an unknown text id. Ids of the wrong kind are refused."""
    names = contents.names
    is_text = checks.is_text(ids)
    if is_text and names is not None:
        return names.numbers_of(ids)
    if len(ids) and (names is not None or (is_text and contents.next_id)):
        kind = "integer" if is_text else "text"
        raise TypeError(f"{name}: row 0 is {checks.shown(ids[0])}, but this index has {kind} ids")
    return np.full(len(ids), -1, np.int64) if is_text else ids


def present(contents: Contents, ids: Array) -> Ids:
    """Give their numbers. One that is not in the index is a KeyError."""
    numbers = numbers_of(contents, ids, "ids")
    checks.refuse_ids(ids, contents.has(numbers), must_be_present=True)
    return numbers


def listed(contents: Contents, some: Array | filters.Filter, name: str) -> Ids:
    """Give a filter's numbers, less those of unknown text."""
    ids = filters.ids_of(some)
    numbers = numbers_of(contents, ids, name)
    return numbers if numbers is ids else numbers[numbers >= 0]


def as_given(contents: Contents, numbers: Ids) -> Array:
    """Give the ids that these numbers stand for."""
    return numbers if contents.names is None else contents.names.texts_of(numbers)
