"""An index as a collection of points: its settings, and lookups."""

import abc
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pdci._base import checks
from pdci._base.names import Names, PlainNames
from pdci._base.types import Array, Floats, Ids, IdsLike, StorageType
from pdci._paper.directions import adopt_directions, draw_directions


class Collection(abc.ABC):
    _reading: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
    _long_reading: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
    _writing: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
    _names: Names | None = None
    _frame_columns: list[str] | None = None  # of the first table that was added
    _columns: list[str] | None = None  # of the command line's table

    def __init__(
        self,
        dim: int,
        *,
        m: int = 15,
        L: int = 3,
        metric: str = "euclidean",
        dtype: DTypeLike | None = None,
        seed: int | None = 0,
        directions: ArrayLike | None = None,
    ) -> None:
        self._dim = checks.whole_number(dim, "dim", most=checks.MAX_DIM)
        self._metric = checks.metric(metric)
        self._fixed_dtype = checks.storage_type(dtype)
        self._seed = checks.seed(seed)
        if directions is None:
            self._directions = draw_directions(self._dim, m, L, self._seed)
        else:
            self._directions = adopt_directions(directions, self._dim)
        self._start_empty()

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self._dim

    @property
    def m(self) -> int:
        """The number of simple indices in a composite index."""
        return int(self._directions.shape[1])

    @property
    def L(self) -> int:
        """The number of composite indices."""
        return int(self._directions.shape[0])

    @property
    def metric(self) -> str:
        """One of "euclidean", "cosine" and "inner_product"."""
        return self._metric

    @property
    def dtype(self) -> StorageType | None:
        """The storage type; None while it waits for the first points to decide it."""
        with self._reading:
            return self._stored_dtype()

    @property
    def directions(self) -> Floats:
        """The simple indices' unit directions: read-only, of shape (L, m, dim)."""
        return np.broadcast_to(self._directions, self._directions.shape)

    def __len__(self) -> int:
        with self._reading:
            return self._count()

    def __contains__(self, id: Any) -> bool:
        if not checks.is_any_id(id):
            return False
        ids = checks.any_ids(id, "id")[0]
        with self._reading:
            is_of_kind = checks.is_text(ids) == (self._text_names() is not None)
            return is_of_kind and bool(self._has(self._numbers(ids, "id"))[0])

    def __iter__(self) -> Iterator[Any]:
        """The ids as they were when iteration began: integers rising, or text as it was added."""
        with self._long_reading:
            ids = self._as_given(np.sort(self._ids()))
        return iter(ids) if checks.is_text(ids) else map(int, ids)

    def __getitem__(self, ids: IdsLike) -> Array:
        """A copy of one stored vector, or of several as rows, in the storage type."""
        wanted, single = checks.any_ids(ids, "ids")
        with self._reading if single else self._long_reading:
            rows = self._vectors(self._present(wanted))
        return rows[0] if single else rows

    def __repr__(self) -> str:
        return (
            f"<{type(self).__module__}.{type(self).__name__}: {len(self)} points, dim={self.dim}, "
            f"m={self.m}, L={self.L}, metric={self.metric!r}, dtype={self.dtype}>"
        )

    def _text_names(self) -> Names | None:
        """None unless the first points had text ids. They may be entered before those points."""
        return self._names if self._names is not None and self._next_id() else None

    def _new_names(self) -> Names:
        return PlainNames()

    def _numbers(self, ids: Array, name: str) -> Ids:
        """The integers that searches know these ids by; -1 for text that is unknown."""
        names, is_text = self._text_names(), checks.is_text(ids)
        if is_text and names is not None:
            return names.numbers_of(ids)
        if len(ids) and (names is not None or (is_text and self._next_id())):
            kind = "integer" if is_text else "text"
            raise TypeError(
                f"{name}: row 0 is {checks.shown(ids[0])}, but this index has {kind} ids"
            )
        return np.full(len(ids), -1, np.int64) if is_text else ids

    def _present(self, ids: Array) -> Ids:
        numbers = self._numbers(ids, "ids")
        checks.refuse_ids(ids, self._has(numbers), must_be_present=True)
        return numbers

    def _as_given(self, numbers: Ids) -> Array:
        names = self._text_names()
        return numbers if names is None else names.texts_of(numbers)

    def _in_order(self, rows: Array, columns: list[str] | None) -> Array:
        """Names only ever reorder: rows with any others are read by position."""
        own = self._frame_columns or self._columns
        if columns is None or own is None or columns == own or sorted(columns) != sorted(own):
            return rows
        places = {name: place for place, name in enumerate(columns)}
        return rows[:, [places[name] for name in own]]

    @abc.abstractmethod
    def _start_empty(self) -> None: ...

    @abc.abstractmethod
    def _count(self) -> int: ...

    @abc.abstractmethod
    def _next_id(self) -> int: ...

    @abc.abstractmethod
    def _stored_dtype(self) -> StorageType | None: ...

    @abc.abstractmethod
    def _ids(self) -> Ids: ...

    @abc.abstractmethod
    def _has(self, ids: Ids) -> Array: ...

    @abc.abstractmethod
    def _vectors(self, ids: Ids) -> Array: ...
