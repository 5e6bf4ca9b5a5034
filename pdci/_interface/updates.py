"""Adding and removing points."""

import abc
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pdci._base import checks
from pdci._base.types import Array, Ids, IdsLike, StorageType
from pdci._interface.collection import Collection


class Updates(Collection):
    def add(self, points: ArrayLike, ids: IdsLike | None = None, *, replace: bool = False) -> Array:
        """Copy one point of shape (dim,), or a batch of shape (n, dim), into the index.

        Args:
            points: Finite real numbers, at most 1e150 in magnitude. The first DataFrame's column
                names are kept, and later frames with the same names are matched to them.
            ids: One a point: integers from 0 to 2**63 - 1, or text of up to 65,535 bytes. The
                first points decide which. By default they count up from one past the largest
                integer id ever used.
            replace: Overwrite the points whose ids are in the index, and insert the others.

        Returns:
            The points' ids, as a 1-D array.

        Raises:
            ValueError, TypeError: For bad input or a duplicate id. Nothing is added.
        """
        rows, single = checks.vectors(points, "points", self._dim, self._metric)
        self._check_room(len(rows))
        replace = checks.replace_flag(replace, has_ids=ids is not None)
        given = None if ids is None else checks.any_ids(ids, "ids")[0]
        if given is not None and len(given) != len(rows):
            raise ValueError(f"ids: {len(given)} ids were given for {len(rows)} points")
        columns = checks.column_names(points)

        def put(numbers: Ids) -> None:
            self._check_room(self._count() + len(rows))
            fixed = self._fixed_dtype is not None
            dtype = checks.storage_for(rows, self._stored_dtype(), fixed, self._metric)
            self._put(self._in_order(rows, columns) if columns else rows, numbers, dtype)

        with self._writing:
            if not len(rows):
                return self._as_given(np.empty(0, np.int64))
            if given is not None and checks.is_text(given):
                self._put_named(given, replace, put)
            else:
                put(given := self._integer_ids(given, len(rows), replace))
            if columns and not single and not (self._frame_columns or self._columns):
                self._frame_columns = columns
        return given

    def remove(self, ids: IdsLike) -> None:
        """Remove the points with these ids. An unknown id is a KeyError, and nothing is removed."""
        given, _ = checks.any_ids(ids, "ids")
        if not checks.is_text(given):
            checks.distinct(given)
        with self._writing:
            numbers = self._present(given)
            if checks.is_text(given):
                checks.distinct(numbers, given)
            if len(numbers):
                self._discard(numbers)
                if self._names is not None:
                    self._names.forget(numbers)

    def clear(self) -> None:
        """Leave the index as if newly made, with the same settings and directions."""
        with self._writing:
            self._clear()
            self._names = self._frame_columns = None

    def _clear(self) -> None:
        self._start_empty()

    def _refuse_integer_ids(self, given: Ids | None) -> None:
        """If the index has text ids."""
        if given is not None:
            self._numbers(given, "ids")
        elif self._text_names() is not None:
            raise TypeError("ids are needed: this index has text ids, which are never automatic")
        self._names = None  # those of a first add that failed

    def _integer_ids(self, given: Ids | None, count: int, replace: bool) -> Ids:
        if self._names is not None:
            self._refuse_integer_ids(given)
        if given is None:
            return checks.automatic_ids(self._next_id(), count)
        checks.distinct(given)
        if not replace:
            checks.refuse_ids(given, self._has(given), must_be_present=False)
        return given

    def _put_named(self, texts: Array, replace: bool, put: Callable[[Ids], None]) -> None:
        names = self._text_names()
        known = self._numbers(texts, "ids")
        if names is None:
            names = self._names = self._new_names()
            is_taken = np.zeros(len(texts), bool)
        else:
            is_taken = self._has(known)
            if not replace:
                checks.refuse_ids(texts, is_taken, must_be_present=False)
            names.forget(known[~is_taken & (known >= 0)])  # left by a call that did not end
        numbers = names.enter(texts)
        try:
            checks.distinct(numbers, texts)
            put(numbers)
        except (TypeError, ValueError):  # a refusal; anything else may have come after the update
            names.forget(numbers[~is_taken])
            raise

    def _check_room(self, count: int) -> None:
        checks.room_for(count)

    @abc.abstractmethod
    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None: ...

    @abc.abstractmethod
    def _discard(self, ids: Ids) -> None: ...
