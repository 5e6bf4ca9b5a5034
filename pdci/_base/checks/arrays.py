"""Checks of points and queries, and the choice of a storage type for them.

Large arrays are read a slice at a time, so that a check needs little memory and stops at Ctrl-C.
"""

import numbers
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from pdci._base.types import Array, StorageType

# Each type holds every value of the ones before it. The kernels number them in this order.
STORAGE_TYPES: tuple[StorageType, ...] = tuple(
    np.dtype(name) for name in ("uint8", "float16", "float32", "float64")
)
MAX_VALUE = 1e150  # so that a sum of squared differences cannot overflow
MIN_COSINE_VALUE = 1e-150  # so that a squared length cannot underflow
_SLICE_VALUES = 1 << 18
_LISTED_VALUES = 1 << 16
_KIND_NAMES = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}


def real_array(value: Any, name: str) -> Array:
    """`value` as an array of real numbers, in any layout; not a copy if it is one already."""
    if type(value) is np.ndarray:
        array = value
    elif hasattr(value, "nnz"):
        raise TypeError(f"{name} is a sparse matrix; make it dense first, with .toarray()")
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        row = np.argwhere(np.atleast_2d(np.ma.getmaskarray(value)))[0, 0]
        raise ValueError(f"{name}: row {row} has a masked value")
    else:
        try:
            array = _from_rows(value) if type(value) is list else np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name}: {_raggedness(value) or error}") from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    found = _KIND_NAMES.get(array.dtype.kind, f"values of type {array.dtype}")
    raise TypeError(f"{name} must hold real numbers, not {found}")


def vectors(value: Any, name: str, dim: int, metric: str) -> tuple[Array, bool]:
    """`value` as rows of `dim` usable numbers, and whether it was one vector, not a batch."""
    array = real_array(value, name)
    single = array.shape == (dim,)
    if single or array.shape == (0,):
        array = array.reshape(-1, dim)
    elif array.ndim != 2 or array.shape[1] != dim:
        raise ValueError(f"{name} must have shape ({dim},) or (n, {dim}), not {array.shape}")
    in_range(array, name)
    if metric == "cosine":
        for first, rows in _slices(array):
            _refuse_zero_rows(rows, first, name, "")
    return array, single


def point_set(value: Any, fewest: int) -> Array:
    """`value` as usable rows of any one length."""
    array = real_array(value, "points")
    if array.ndim != 2 or len(array) < fewest or not array.size:
        raise ValueError(f"points must have shape (n, dim) with n >= {fewest}, not {array.shape}")
    in_range(array, "points")
    return array


def in_range(array: Array, name: str) -> None:
    """Refuse NaN, infinity and values too large to index."""
    if array.dtype.kind != "f":
        return
    for first, rows in _slices(array):
        if not float(np.abs(rows).max()) <= MAX_VALUE:
            finite = np.isfinite(rows)
            if not finite.all():
                _refuse(name, rows, first, ~finite, "values must be finite, not NaN or infinity")
            reason = f"values too large to index: the limit is {MAX_VALUE:g} in magnitude"
            _refuse(name, rows, first, np.abs(rows) > MAX_VALUE, reason)


def storage_for(
    points: Array, current: StorageType | None, fixed: bool, metric: str
) -> StorageType:
    """The type that the store needs to take `points`, given its current one."""
    if current is not None and points.dtype == current:
        return current
    if fixed and current is not None:
        _refuse_misfits(points, current, metric)
        return current
    own = points.dtype.newbyteorder("=")
    if own not in STORAGE_TYPES:
        own = np.dtype(np.float64)
        if points.dtype.itemsize >= own.itemsize:
            _refuse_rounding(points, own, 'float64 would round it; dtype="float64" allows that')
    if current is None:
        return own
    if own.itemsize <= current.itemsize:
        return current
    fits = not any(_changed_by(rows, current).any() for _, rows in _slices(points))
    return current if fits else own


def _from_rows(rows: list[Any]) -> Array:
    """A slice at a time, since no other thread runs while NumPy reads a list."""
    first = np.asarray(rows[:1])
    step = _LISTED_VALUES // max(first.size, 1) + 1
    if len(rows) <= step:
        return np.asarray(rows)
    array = np.zeros((len(rows), *first.shape[1:]), first.dtype)
    for start in range(0, len(rows), step):
        part = np.asarray(rows[start : start + step])
        if part.shape[1:] != first.shape[1:] or part.dtype.kind not in "fiub":
            return np.asarray(rows)
        array = array.astype(np.promote_types(array.dtype, part.dtype), copy=False)
        array[start : start + step] = part
    return array


def _slices(array: Array) -> Iterator[tuple[int, Array]]:
    step = max(1, _SLICE_VALUES // array.shape[1])
    for first in range(0, len(array), step):
        yield first, array[first : first + step]


def _cast(rows: Array, dtype: StorageType) -> Array:
    with np.errstate(all="ignore"):
        return rows.astype(dtype)


def _changed_by(rows: Array, dtype: StorageType) -> Array:
    stored = _cast(rows, dtype)
    # The first test misses 64-bit integers, which it compares as floats; the second misses wraps.
    changed: Array = (stored != rows) | (_cast(stored, rows.dtype) != rows)
    return changed


def _refuse_rounding(points: Array, dtype: StorageType, reason: str) -> None:
    for first, rows in _slices(points):
        changed = _changed_by(rows, dtype)
        if changed.any():
            _refuse("points", rows, first, changed, reason)


def _refuse_misfits(points: Array, dtype: StorageType, metric: str) -> None:
    if dtype.kind == "u":
        _refuse_rounding(points, dtype, "uint8 holds only whole numbers from 0 to 255")
        return
    for first, rows in _slices(points):
        stored = _cast(rows, dtype)
        if np.isinf(stored).any():
            reason = f"{dtype} holds nothing beyond {float(np.finfo(dtype).max):g} in magnitude"
            _refuse("points", rows, first, np.isinf(stored), reason)
        if metric == "cosine":
            _refuse_zero_rows(stored, first, "points", f" once rounded to {dtype}")


def _refuse_zero_rows(rows: Array, first: int, name: str, when: str) -> None:
    if rows.dtype.kind == "f" and rows.dtype.itemsize >= 8:
        usable = np.abs(rows).max(axis=1) >= MIN_COSINE_VALUE
    else:
        usable = rows.any(axis=1)
    if not usable.all():
        row = int(np.argmin(usable))
        if rows[row].any():
            fault = f"too short for the cosine metric: no value reaches {MIN_COSINE_VALUE:g}"
        else:
            fault = f"a zero vector{when}, which has no cosine distance"
        raise ValueError(f"{name}: row {first + row} is {fault}")


def _refuse(name: str, rows: Array, first: int, bad: Array, reason: str) -> NoReturn:
    row, column = np.argwhere(bad)[0]
    value = rows[row, column]
    raise ValueError(f"{name}: row {first + row}, column {column} is {value!s}; {reason}")


def _raggedness(rows: Any) -> str | None:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            return f"row {row} has {length} values, but row 0 has {lengths[0]}"
    return None


def _from_objects(array: Array, name: str) -> Array:
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array or a list, not {type(array.item()).__name__}")
    if array.ndim == 1 and len(array) and isinstance(array[0], np.ndarray | list | tuple):
        return real_array(list(array), name)  # a table's column with one vector in each cell
    result = np.empty(array.shape)
    for place, value in np.ndenumerate(array):
        where = f"{name}: row {place[0] if array.ndim > 1 else 0}, column {place[-1]}"
        if not isinstance(value, numbers.Real | Decimal | np.bool_):
            raise TypeError(f"{where} is {value!r}, not a real number")
        try:
            result[place] = value
        except OverflowError:
            raise ValueError(f"{where} is too large to index: the limit is {MAX_VALUE:g}") from None
    return result
