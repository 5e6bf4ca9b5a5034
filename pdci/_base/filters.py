"""Which points a query may return: the arguments `allow` and `exclude`, and `Filter`."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.types import Array, IdsLike

_INTEGERS = (int, np.int64, np.int32)


class Filter:
    """A set of ids, made by `index.filter`, to pass as `allow` or `exclude`.

    It has `len`, `in` and iteration, and it can be pickled.

    Example:
        >>> index = pdci.PrioritizedDCI(1)
        >>> ids = index.add([[0], [1], [2]])
        >>> odd = index.filter([1, 3, 5])
        >>> len(odd), 3 in odd
        (3, True)
    """

    def __init__(self, ids: Array) -> None:
        is_text = checks.is_text(ids)
        self._ids: Array = np.fromiter(dict.fromkeys(ids), object) if is_text else np.unique(ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator[Any]:
        ids: list[Any] = self._ids.tolist()
        return iter(ids)

    def __contains__(self, id: Any) -> bool:
        return any(holds(self, checks.if_one_id(id)))

    def __repr__(self) -> str:
        return f"<pdci filter of {len(self)} ids>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Filter, (self._ids,)

    @functools.cached_property
    def _texts(self) -> frozenset[str]:
        return frozenset(self._ids)


FilterLike = IdsLike | Filter | Iterable[IdsLike | Filter]


class Where(NamedTuple):
    """These are one query's filters; or those of every query, if it is alone in its list."""

    allow: Array | Filter | None = None
    exclude: Array | Filter | None = None


EVERYWHERE = [Where()]


def ids_of(some: Array | Filter) -> Array:
    return some._ids if isinstance(some, Filter) else some


def grow(some: Filter, ids: Array) -> None:
    """Add those of these rising ids that are beyond its own. What an index knows of it holds."""
    some._ids = np.concatenate([some._ids, ids[ids > some._ids[-1:].max(initial=-1)]])


def holds(some: Filter, ids: Array) -> Array:
    """Tell which of these ids are in the filter."""
    if not len(some) or checks.is_text(ids) != checks.is_text(some._ids):
        return np.zeros(len(ids), bool)
    if checks.is_text(ids):
        return np.array([id in some._texts for id in ids], bool)
    found: Array = some._ids.take(some._ids.searchsorted(ids), mode="clip") == ids
    return found


def wheres(allow: Any, exclude: Any, queries: int, points: int) -> list[Where]:
    """Give each query's filters, for an index that holds so many points."""
    if allow is None and exclude is None:
        return EVERYWHERE
    sides = [_each(allow, "allow", queries, points), _each(exclude, "exclude", queries, points)]
    if len(sides[0]) != len(sides[1]):
        sides = [side if len(side) == queries else side * queries for side in sides]
    return list(map(Where, *sides)) or EVERYWHERE


def one(value: Any, name: str, points: int) -> Array | Filter:
    if isinstance(value, Filter):
        return value
    if _is_sparse(value) and value.shape[:-1] in ((), (1,)):
        value = value.reshape(1, -1).tocsr().nonzero()[1]
    ids = checks.any_ids(_without_padding(value), name)[0]
    is_bytes = str(getattr(value, "dtype", "")).lower().endswith("int8")
    if is_bytes and len(ids) == points > 0 and ids.max() <= 1:
        checks.warn(  # in the same words for each query's filter, so that Python shows it once
            f"{name.partition('[')[0]} looks like a mask, but is read as the ids 0 and 1; pass the "
            "ids themselves, as in numpy.flatnonzero(mask)"
        )
    return ids


def _without_padding(value: Any) -> Any:
    """Drop the -1 or None that pads a short answer, so that an answer can serve as a filter."""
    if isinstance(value, list | tuple | set | frozenset):
        if not (None in value or -1 in value):
            return value
        return [id for id in value if id is not None and not (type(id) in _INTEGERS and id == -1)]
    if getattr(value, "ndim", 0) != 1 or np.ma.is_masked(value):
        return value
    ids = np.asarray(checks.without_torch(value, "ids"))
    if ids.dtype.kind == "O":
        return _without_padding(ids.tolist())
    return ids[ids != -1] if ids.dtype.kind == "i" and ids.min(initial=0) == -1 else value


def _each(value: Any, name: str, queries: int, points: int) -> list[Any]:
    if value is None:
        return [None]
    if not _is_one_for_each(value):
        return [one(value, name, points)]
    if _is_sparse(value):
        rows, columns = value.tocsr().nonzero()
        parts = np.split(columns, rows.searchsorted(np.arange(1, value.shape[0] + 1)))[:-1]
    else:
        parts = list(np.asarray(value) if hasattr(value, "iloc") else value)
    if len(parts) != queries:
        raise ValueError(
            f"{name} has {len(parts)} filters for {queries} queries; give one for each, "
            "or one 1-D array of ids for all"
        )
    for row, part in enumerate(parts):
        if not _is_collection(part):
            raise TypeError(f"{name}: row {row} is {part!r}; each query's filter is a list of ids")
    return [one(part, f"{name}[{row}]", points) for row, part in enumerate(parts)]


def _is_one_for_each(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return _is_collection(next((part for part in value if part is not None), None))
    if getattr(value, "ndim", 0) == 1 and getattr(value, "dtype", None) == np.dtype(object):
        return _is_collection(next(iter(value), None))
    return getattr(value, "ndim", 0) == 2


def _is_sparse(value: Any) -> bool:
    """Tell whether it is one of SciPy's, whose columns then stand for ids."""
    return hasattr(value, "tocsr")


def _is_collection(value: Any) -> bool:
    is_one = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_one
