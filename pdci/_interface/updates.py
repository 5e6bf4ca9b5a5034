"""Adding and removing points."""

import abc

from numpy.typing import ArrayLike

from pdci._base import checks
from pdci._base.types import Array, Ids, IdsLike, StorageType
from pdci._interface.collection import Collection


class Updates(Collection):
    def add(self, points: ArrayLike, ids: IdsLike | None = None, *, replace: bool = False) -> Ids:
        """Copy one point of shape (dim,), or a batch of shape (n, dim), into the index.

        Args:
            points: Finite real numbers, at most 1e150 in magnitude.
            ids: One integer from 0 to 2**63 - 1 a point. By default they count up from one past
                the largest id ever used.
            replace: Overwrite the points whose ids are in the index, and insert the others.

        Returns:
            The points' ids, as a 1-D array.

        Raises:
            ValueError, TypeError: For bad input or a duplicate id. Nothing is added.
        """
        rows, _ = checks.vectors(points, "points", self._dim, self._metric)
        self._check_room(len(rows))
        replace = checks.replace_flag(replace, has_ids=ids is not None)
        if ids is not None:
            new_ids, _ = checks.id_array(ids, "ids")
            if len(new_ids) != len(rows):
                raise ValueError(f"ids: {len(new_ids)} ids were given for {len(rows)} points")
            checks.distinct(new_ids)
        with self._writing:
            if ids is None:
                new_ids = checks.automatic_ids(self._next_id(), len(rows))
            elif not replace:
                checks.refuse_ids(new_ids, self._has(new_ids), must_be_present=False)
            if len(rows):
                self._check_room(self._count() + len(rows))
                fixed = self._fixed_dtype is not None
                dtype = checks.storage_for(rows, self._stored_dtype(), fixed, self._metric)
                self._put(rows, new_ids, dtype)
        return new_ids

    def remove(self, ids: IdsLike) -> None:
        """Remove the points with these ids. An unknown id is a KeyError, and nothing is removed."""
        old_ids, _ = checks.id_array(ids, "ids")
        checks.distinct(old_ids)
        with self._writing:
            checks.refuse_ids(old_ids, self._has(old_ids), must_be_present=True)
            if len(old_ids):
                self._discard(old_ids)

    def clear(self) -> None:
        """Leave the index as if newly made, with the same settings and directions."""
        with self._writing:
            self._clear()

    def _clear(self) -> None:
        self._start_empty()

    def _check_room(self, count: int) -> None:
        checks.room_for(count)

    @abc.abstractmethod
    def _next_id(self) -> int: ...

    @abc.abstractmethod
    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None: ...

    @abc.abstractmethod
    def _discard(self, ids: Ids) -> None: ...
