"""Lists, tables and tensors as NumPy arrays of real numbers. No other library is imported."""

import numbers
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from pdci._base.batching import sliced
from pdci._base.types import Array

MAX_VALUE = 1e150  # so that a sum of squared differences cannot overflow
_LISTED_VALUES = 1 << 16  # read at once; no other thread runs while NumPy reads a list
_KIND_NAMES = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}
_PLAIN_TYPES = {list, tuple, np.ndarray, float, int}


def real_array(value: Any, name: str) -> Array:
    """Give `value` as an array of real numbers, in any layout. Such an array is not copied."""
    if type(value) is np.ndarray:
        array = value
    elif hasattr(value, "nnz"):
        raise TypeError(f"{name} is a sparse matrix; make it dense first, with .toarray()")
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        row = np.argwhere(np.atleast_2d(np.ma.getmaskarray(value)))[0, 0]
        raise ValueError(f"{name}: row {row} has a masked value")
    elif isinstance(value, list | tuple):
        array = _from_rows(value, name)
    else:
        array = np.asarray(without_torch(value, name))
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    found = _KIND_NAMES.get(array.dtype.kind, f"values of type {array.dtype}")
    raise TypeError(f"{name} must hold real numbers, not {found}")


def without_torch(value: Any, name: str) -> Any:
    """Give a PyTorch tensor as an array, and anything else as it is."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(value, torch.Tensor):
        return value
    if value.device.type != "cpu":
        raise TypeError(f"{name} is a tensor on {value.device}; move it first, with .cpu()")
    if value.layout != torch.strided:
        raise TypeError(f"{name} is a sparse tensor; make it dense first, with .to_dense()")
    value = value.detach()
    return (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)


def column_names(value: Any) -> list[str] | None:
    """Give a table's names for the coordinates, or a Series's, if they are distinct strings."""
    if type(value) is np.ndarray:
        return None
    if hasattr(type(value), "iloc") and value.ndim == 1:
        is_vector = not len(value) or not _is_row(value.iloc[0])
        names = value.index if is_vector else ()
    else:
        attribute = "column_names" if hasattr(type(value), "column_names") else "columns"
        names = getattr(value, attribute, ())
    if not len(names) or not all(isinstance(name, str) for name in names):
        return None
    return list(map(str, names)) if len(set(names)) == len(names) else None


def _is_row(value: Any) -> bool:
    return (
        hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def _from_rows(rows: Sequence[Any], name: str) -> Array:
    if not set(map(type, rows)) <= _PLAIN_TYPES:
        for number, row in enumerate(rows):
            if np.ma.isMaskedArray(row) and np.ma.is_masked(row):
                raise ValueError(f"{name}: row {number if _is_row(row) else 0} has a masked value")
        rows = [without_torch(row, name) for row in rows]
    try:
        return _in_slices(rows)
    except ValueError as error:
        raise ValueError(f"{name}: {_raggedness(rows) or error}") from None


def _in_slices(rows: Sequence[Any]) -> Array:
    step = _LISTED_VALUES // max(np.size(rows[:1]), 1) + 1
    if len(rows) <= step:
        return np.asarray(rows)
    return np.concatenate([np.asarray(part) for part in sliced(rows, step)])


def _raggedness(rows: Sequence[Any]) -> str | None:
    for number, row in enumerate(rows):
        if not _is_row(row) and (row is None or str(row) in ("nan", "<NA>", "NaT")):
            return f"row {number} is missing: it is {row}, not a vector"
    lengths = [len(row) if _is_row(row) else 1 for row in rows]
    for number, length in enumerate(lengths):
        if length != lengths[0]:
            return f"row {number} has {length} values, but row 0 has {lengths[0]}"
    return None


def _from_objects(array: Array, name: str) -> Array:
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array or a list, not {type(array.item()).__name__}")
    if array.size == len(array) and any(map(_is_row, array.flat)):
        return real_array(list(array.flat), name)  # a table's column with one vector in each cell
    result = np.empty(array.shape)
    for position, value in np.ndenumerate(array):
        where = f"{name}: row {position[0] if array.ndim > 1 else 0}, column {position[-1]}"
        if not isinstance(value, numbers.Real | Decimal | np.bool_):
            raise TypeError(f"{where} is {value!r}, not a real number")
        try:
            result[position] = value
        except OverflowError:
            raise ValueError(f"{where} is too large to index: the limit is {MAX_VALUE:g}") from None
    return result
