"""Checks of ids. Integers travel as int64 arrays, and text ids as object arrays of `str`."""

import contextlib
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import numpy as np

from pdci._base.batching import batched, sliced
from pdci._base.checks.conversion import without_torch
from pdci._base.checks.messages import warn
from pdci._base.types import Array, Ids

MAX_ID = 2**63 - 1
MAX_TEXT_BYTES = 65_535
_SHOWN_LENGTH = 100
_ITEMS_AT_ONCE = 2**14  # no other thread runs meanwhile


def shown(id: Any) -> str:
    """Format an id for a message."""
    if not isinstance(id, str):
        return str(id)
    text = str.__repr__(id)
    return text if len(text) <= _SHOWN_LENGTH else f"{text[:_SHOWN_LENGTH]}...{text[-1]}"


def is_text(ids: Array) -> bool:
    return ids.dtype.kind == "O"


def any_ids(value: Any, name: str) -> tuple[Array, bool]:
    """Give `value` as a new 1-D array of one kind of id, and tell whether it was one id."""
    if type(value) is int and 0 <= value <= MAX_ID:  # the checks below cost a fifth of a removal
        return np.array([value], np.int64), True
    if isinstance(value, str):
        return _from_slices([[value]], name), True
    if isinstance(value, bytes):
        raise TypeError(f"{name} must be integers or str, not bytes")
    if np.ma.is_masked(value):
        raise ValueError(f"{name}: row {np.argmax(np.ma.getmaskarray(value))} is masked")
    if hasattr(value, "__array__"):
        array = np.asarray(without_torch(value, name))
        if array.ndim == 0:
            return _from_slices([[array[()]]], name), True
        return _from_array(array, name), False
    if isinstance(value, Iterable):
        return _from_slices(batched(value, _ITEMS_AT_ONCE), name), False
    return _from_slices([[value]], name), True


def row_ids(value: Any, rows: int) -> Array:
    """Give the ids for so many points, in their order."""
    ids = any_ids(value, "ids")[0]
    if len(ids) != rows:
        raise ValueError(f"ids: {len(ids)} ids were given for {rows} points")
    if rows > 1 and isinstance(value, set | frozenset):
        warn("ids is a set, which has no order, so points may get each other's ids; pass a list")
    return ids


def if_one_id(value: Any) -> Array:
    """Give an array of this id; or an empty one, if `value` is not a single valid id."""
    if not isinstance(value, Iterator | range):
        with contextlib.suppress(TypeError, ValueError):
            ids, single = any_ids(value, "id")
            if single:
                return ids
    return np.empty(0, np.int64)


def distinct(ids: Ids, given: Array | None = None) -> None:
    """Refuse an id that is given twice. `given` is the text ids that these stand for."""
    if len(ids) < 2 or (ids[1:] > ids[:-1]).all():
        return
    ordered = np.sort(ids)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        first, second = np.flatnonzero(ids == repeated[0])[:2]
        id = shown((ids if given is None else given)[first])
        raise ValueError(f"ids: rows {first} and {second} are both {id}, a duplicate id")


def refuse_ids(ids: Array, present: Array, *, must_be_present: bool) -> None:
    """Raise for the first id that is unknown, or else for the first that is taken."""
    if np.count_nonzero(present) == (len(ids) if must_be_present else 0):
        return
    row = int(np.argmax(present != must_be_present))
    if must_be_present:
        raise KeyError(f"ids: row {row} is {shown(ids[row])}, which is not in the index")
    raise ValueError(
        f"ids: row {row} is {shown(ids[row])}, which is already in the index; "
        "pass replace=True to overwrite a duplicate id"
    )


def ids_left(next_id: int, count: int) -> None:
    """Refuse so many automatic ids if they would pass the limit."""
    if next_id + count - 1 > MAX_ID:
        raise ValueError(
            f"ids: too few automatic ids are left after {next_id - 1}, the largest ever used; "
            "pass ids of your own"
        )


def _from_array(array: Array, name: str) -> Array:
    if array.ndim != 1:
        raise ValueError(f"{name} must be one id or a 1-D array of ids, not shape {array.shape}")
    if array.dtype.kind == "b":
        raise TypeError(f"{name} is a boolean array; pass the ids themselves, as in ids[mask]")
    if array.dtype.kind in "OUT":
        return _from_slices((part.tolist() for part in sliced(array, _ITEMS_AT_ONCE)), name)
    if array.dtype.kind not in "iu":  # NumPy's own scalars know how precise they are
        return _from_slices(batched(array, _ITEMS_AT_ONCE), name)
    ids = array.astype(np.int64)
    if len(ids) and ids.min() < 0:  # unsigned ids past the limit have wrapped
        row = int(np.argmax(ids < 0))
        _out_of_range(array[row], name, row)
    return ids


def _from_slices(slices: Iterable[list[Any]], name: str) -> Array:
    """The first id decides the kind of all."""
    parts: list[Array] = []
    for items in slices:
        if not parts:
            are_text = isinstance(items[0], str)
        rows = enumerate(items, len(parts) * _ITEMS_AT_ONCE)
        if are_text:
            if not _are_plain_texts(items):
                items = [_one_text(item, name, row) for row, item in rows]
            parts.append(np.fromiter(items, object, len(items)))
        else:
            # Left to itself, NumPy would turn True into 1 and large integers into floats.
            if set(map(type, items)) != {int} or min(items) < 0 or max(items) > MAX_ID:
                items = [_one_id(item, name, row) for row, item in rows]
            parts.append(np.array(items, np.int64))
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts or [np.empty(0, np.int64)])


def _one_id(value: Any, name: str, row: int) -> int:
    if isinstance(value, float | np.floating):
        if not float(value).is_integer():
            raise ValueError(f"{name}: row {row} is {value}; an id must be a whole number")
        if abs(float(value)) >= 2.0 ** (np.finfo(type(value)).nmant + 1):
            raise ValueError(
                f"{name}: row {row} is {value}, a float too large to name one id; use integers"
            )
    elif isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        kind = "boolean" if isinstance(value, bool | np.bool_) else type(value).__name__
        rule = "an id must be an integer, or text like all the others"
        raise TypeError(f"{name}: row {row} is {value!r} ({kind}); {rule}")
    if not 0 <= int(value) <= MAX_ID:
        _out_of_range(value, name, row)
    return int(value)


def _out_of_range(value: Any, name: str, row: int) -> NoReturn:
    fault = "negative" if value < 0 else "too large"
    raise ValueError(f"{name}: row {row} is {value}, which is {fault}; ids run from 0 to 2**63 - 1")


def _are_plain_texts(items: list[Any]) -> bool:
    if set(map(type, items)) != {str} or max(map(len, items)) > MAX_TEXT_BYTES // 4:
        return False
    try:
        "".join(items).encode()
    except UnicodeError:
        return False
    return True


def _one_text(value: Any, name: str, row: int) -> str:
    where = f"{name}: row {row} is {shown(value)}"
    if not isinstance(value, str):
        raise TypeError(
            f"{where} ({type(value).__name__}), but row 0 is text; "
            "ids must be all text or all integers"
        )
    try:
        encoded = str.encode(value)
    except UnicodeError:
        raise ValueError(f"{where}, which has a lone surrogate, so it is not valid text") from None
    if len(encoded) > MAX_TEXT_BYTES:
        raise ValueError(
            f"{where}, which takes {len(encoded):,} bytes in UTF-8; the limit is {MAX_TEXT_BYTES:,}"
        )
    return encoded.decode()
