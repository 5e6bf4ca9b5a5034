"""What every backend offers. There are three: `Local`, `Plain` and `Sharded`.

Searches know points by integers only. A text id stands for one, its *number*; an integer id is its
own number. Filters go down as the user gave them, and all other ids as numbers.
"""

from contextlib import AbstractContextManager
from typing import Any, Protocol

from pdci._base.backend.settings import Columns, Settings
from pdci._base.backend.values import Request, Update
from pdci._base.explanation import Explanation
from pdci._base.info import Info
from pdci._base.names import Names
from pdci._base.types import Array, Floats, Ids, StorageType


class Contents(Protocol):
    """These are the points of an index at one moment."""

    @property
    def settings(self) -> Settings: ...

    @property
    def columns(self) -> Columns | None: ...

    @property
    def names(self) -> Names | None:
        """This is None unless the first points had text ids."""

    @property
    def count(self) -> int: ...

    @property
    def next_id(self) -> int:
        """This is one past the largest number that was ever used."""

    @property
    def dtype(self) -> StorageType | None: ...

    def ids(self) -> Ids:
        """List the ids, in no order."""

    def has(self, ids: Ids) -> Array: ...

    def vectors(self, ids: Ids) -> Array: ...


class Backend(Protocol):
    """Call `state`, the searches and `info` within `reading` or `long_reading`, which keep the
    index still. The other methods see to their own turns.
    """

    @property
    def settings(self) -> Settings: ...

    @property
    def count(self) -> int:
        """It needs no lock, and so may be out of date."""

    @property
    def reading(self) -> AbstractContextManager[Any]: ...

    @property
    def long_reading(self) -> AbstractContextManager[Any]:
        """Use this for work that other queries should not have to wait for."""

    def state(self) -> Contents: ...

    def nearest(self, request: Request) -> tuple[Floats, Ids]: ...

    def within(self, request: Request) -> tuple[list[Floats], list[Ids]]: ...

    def neighbours(self, ids: Ids, request: Request) -> tuple[Floats, Ids]:
        """Search for these stored points, instead of the request's queries."""

    def candidates(self, request: Request) -> list[Ids]: ...

    def explain(self, request: Request) -> Explanation: ...

    def info(self) -> Info: ...

    def shortcut(
        self, query: object, k: int, recall: float | None, allow: object, exclude: object
    ) -> tuple[Floats, Array] | None:
        """Answer one unchecked query, or give None if it needs the checks after all."""

    def apply(self, update: Update) -> Array | None:
        """Make all of the update or none of it. An `Add` returns its points' ids."""

    def verify(self) -> None: ...


def describe(contents: Contents, **built: Any) -> Info:
    """`built` has the fields of `Info` that only the backend knows."""
    L, m, dim = contents.settings.directions.shape
    return Info(
        count=contents.count,
        dim=dim,
        metric=contents.settings.metric,
        dtype=contents.dtype,
        m=m,
        L=L,
        has_text_ids=contents.names is not None,
        columns=None if contents.columns is None else tuple(contents.columns.names),
        **built,
    )
