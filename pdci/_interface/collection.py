"""An index as a collection of points: its settings, and lookups."""

import abc
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pdci._base import checks
from pdci._base.types import Array, Floats, Ids, IdsLike, StorageType
from pdci._paper.directions import adopt_directions, draw_directions


class Collection(abc.ABC):
    _reading: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
    _long_reading: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
    _writing: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()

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
        if not checks.is_id(id):
            return False
        with self._reading:
            return bool(self._has(np.array([id], np.int64))[0])

    def __iter__(self) -> Iterator[int]:
        """The ids in rising order, as they were when iteration began."""
        with self._reading:
            ids = self._ids()
        ids.sort()
        return map(int, ids)

    def __getitem__(self, ids: IdsLike) -> Array:
        """A copy of one stored vector, or of several as rows, in the storage type."""
        wanted, single = checks.id_array(ids, "ids")
        with self._reading:
            checks.refuse_ids(wanted, self._has(wanted), must_be_present=True)
            rows = self._vectors(wanted)
        return rows[0] if single else rows

    def __repr__(self) -> str:
        return (
            f"<{type(self).__module__}.{type(self).__name__}: {len(self)} points, dim={self.dim}, "
            f"m={self.m}, L={self.L}, metric={self.metric!r}, dtype={self.dtype}>"
        )

    @abc.abstractmethod
    def _start_empty(self) -> None: ...

    @abc.abstractmethod
    def _count(self) -> int: ...

    @abc.abstractmethod
    def _stored_dtype(self) -> StorageType | None: ...

    @abc.abstractmethod
    def _ids(self) -> Ids: ...

    @abc.abstractmethod
    def _has(self, ids: Ids) -> Array: ...

    @abc.abstractmethod
    def _vectors(self, ids: Ids) -> Array: ...
