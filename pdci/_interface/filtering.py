"""Filters: making a lasting one, and reading `allow` and `exclude`."""

import inspect
import warnings

from pdci._base import filters
from pdci._base.filters import Filter, FilterLike, Where
from pdci._base.types import Array, Ids, IdsLike
from pdci._interface.collection import Collection


class Filtering(Collection):
    def filter(self, ids: IdsLike) -> Filter:
        """A set of ids to pass as `allow` or `exclude`, for faster queries than the ids give.

        It stays right as points come and go: an id that is not in the index is ignored until it
        is added.
        """
        masks: list[tuple[str, int]] = []
        made = Filter(filters.ids_of(filters.one(ids, "ids", masks)))
        self._warn_of(masks)
        with self._reading:
            self._numbers(filters.ids_of(made)[:1], "ids")
        return made

    def _wheres(
        self, allow: FilterLike | None, exclude: FilterLike | None, queries: int
    ) -> list[Where]:
        masks: list[tuple[str, int]] = []
        wheres = filters.wheres(allow, exclude, queries, masks)
        self._warn_of(masks)
        return wheres

    def _warn_of(self, masks: list[tuple[str, int]]) -> None:
        for name, length in masks:
            if length == len(self):
                message = (
                    f"{name} looks like a mask, but is read as the ids 0 and 1; pass the ids "
                    "themselves, as in numpy.flatnonzero(mask)"
                )
                return warnings.warn(message, UserWarning, stacklevel=_callers_level())

    def _listed(self, some: Array | Filter, name: str) -> Ids:
        """A filter's numbers, less those of unknown text."""
        ids = filters.ids_of(some)
        numbers = self._numbers(ids, name)
        return numbers if numbers is ids else numbers[numbers >= 0]


def _callers_level() -> int:
    """The stack level, for the function that asks, of the first frame outside pdci."""
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pdci."):
        level, frame = level + 1, frame.f_back
    return level
