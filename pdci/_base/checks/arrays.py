"""Checks of points and queries, and the choice of a storage type for them.

Large arrays are read a slice at a time, so that a check needs little memory and stops at Ctrl-C.
"""

from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from pdci._base.checks.conversion import MAX_VALUE, real_array
from pdci._base.types import Array, StorageType

# Each type holds every value of the ones before it.
AUTOMATIC_TYPES: tuple[StorageType, ...] = tuple(
    np.dtype(name) for name in ("uint8", "float16", "float32", "float64")
)
STORAGE_TYPES = (*AUTOMATIC_TYPES, np.dtype("int8"))  # the kernels number them in this order
MIN_COSINE_VALUE = 1e-150  # so that a squared length cannot underflow
_FEW_VALUES = 1 << 12
_SLICE_VALUES = 1 << 18


def vectors(value: Any, name: str, dim: int, metric: str) -> tuple[Array, bool]:
    """Give `value` as rows of `dim` usable numbers, and tell whether it was a single vector."""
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
    """Give `value` as usable rows of any one length."""
    array = real_array(value, "points")
    if array.ndim != 2 or len(array) < fewest or not array.size:
        raise ValueError(f"points must have shape (n, dim) with n >= {fewest}, not {array.shape}")
    in_range(array, "points")
    return array


def in_range(array: Array, name: str) -> None:
    """Refuse NaN, infinity and values too large to index."""
    if array.dtype.kind != "f":
        return
    # A small sum of squares proves it in one call, which matters for a single point.
    if array.size <= _FEW_VALUES and array.itemsize in (4, 8) and np.vdot(array, array) < 1e38:
        return
    for first, rows in _slices(array):
        if not -MAX_VALUE <= float(rows.min()) <= float(rows.max()) <= MAX_VALUE:
            finite = np.isfinite(rows)
            if not finite.all():
                _refuse(name, rows, first, ~finite, "values must be finite, not NaN or infinity")
            reason = f"values too large to index: the limit is {MAX_VALUE:g} in magnitude"
            _refuse(name, rows, first, np.abs(rows) > MAX_VALUE, reason)


def storage_for(
    points: Array, current: StorageType | None, fixed: bool, metric: str
) -> StorageType:
    """Choose the type that the store needs to take `points`, given its current one."""
    if current is not None and points.dtype == current:
        return current
    if fixed and current is not None:
        _refuse_unrepresentable(points, current, metric)
        return current
    own = points.dtype.newbyteorder("=")
    if own not in AUTOMATIC_TYPES:
        own = np.dtype(np.float64)
        if points.dtype.itemsize >= own.itemsize:
            _refuse_rounding(points, own, 'float64 would round it; dtype="float64" allows that')
    if current is None:
        return own
    if own.itemsize <= current.itemsize:
        return current
    fits = not any(_changed_by(rows, current).any() for _, rows in _slices(points))
    return current if fits else own


def _slices(array: Array) -> Iterable[tuple[int, Array]]:
    if 0 < array.size <= _SLICE_VALUES:
        return [(0, array)]
    step = max(1, _SLICE_VALUES // array.shape[1])
    return ((first, array[first : first + step]) for first in range(0, len(array), step))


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


def _refuse_unrepresentable(points: Array, dtype: StorageType, metric: str) -> None:
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        reason = f"{dtype} holds only whole numbers from {limits.min} to {limits.max}"
        _refuse_rounding(points, dtype, reason)
        return
    for first, rows in _slices(points):
        stored = _cast(rows, dtype)
        if np.isinf(stored).any():
            reason = f"{dtype} holds nothing beyond {float(np.finfo(dtype).max):g} in magnitude"
            _refuse("points", rows, first, np.isinf(stored), reason)
        if metric == "cosine":
            _refuse_zero_rows(stored, first, "points", f" once rounded to {dtype}")


def _refuse_zero_rows(rows: Array, first: int, name: str, when: str) -> None:
    if float(rows.max(axis=1).min()) >= MIN_COSINE_VALUE:  # the usual case, and far quicker
        return
    usable = np.abs(rows, dtype=np.float64).max(axis=1) >= MIN_COSINE_VALUE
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
