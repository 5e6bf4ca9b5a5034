"""A query's filters as one set of slots. Those of a lasting filter are kept, and follow updates."""

import weakref
from typing import NamedTuple, Protocol

from pdci._backend import admission
from pdci._backend.protocol import Contents
from pdci._base import filters
from pdci._base.filters import Filter, Where
from pdci._base.types import Array
from pdci._storage.store import Store
from pdci._storage.subset import Subset

_FEW_IDS = 256  # looking up so few costs nothing


class _Stored(Contents, Protocol):
    @property
    def store(self) -> Store: ...


class _Kept(NamedTuple):
    writes: int
    points: int
    subset: Subset


class Subsets:
    """It serves one store and its successors."""

    def __init__(self) -> None:
        self._kept: weakref.WeakKeyDictionary[Filter, _Kept] = weakref.WeakKeyDictionary()

    def of(self, contents: _Stored, where: Where, must_list: bool) -> tuple[Subset | None, int]:
        """With a size that is the same whether it is listed or not. Threads share only a list."""
        store, (allow, exclude) = contents.store, where
        if exclude is None and not isinstance(allow, Filter):
            if allow is None:
                return None, store.count
            ids = admission.listed(contents, allow, "allow")
            return Subset.of(store, ids, must_list or len(ids) <= _FEW_IDS), len(ids)
        if allow is None:
            subset = Subset.of_all(store.count, True)
        else:
            subset = self._slots(contents, allow, "allow").copy(store.count)
        if isinstance(exclude, Filter):
            subset.take_out(self._slots(contents, exclude, "exclude"))
        elif exclude is not None:
            subset.mark(store.slots(admission.listed(contents, exclude, "exclude")), False)
        if must_list:
            subset.list_slots()
        return subset, subset.size

    def _slots(self, contents: _Stored, some: Array | Filter, name: str) -> Subset:
        if not isinstance(some, Filter):
            return _looked_up(contents, some, name)
        store, kept = contents.store, self._kept.get(some)
        if kept is not None and kept.writes == store.writes and kept.points == store.count:
            return kept.subset
        written = store.written_since(kept.writes) if kept is not None and kept.writes else None
        if kept is None or written is None:
            subset = _looked_up(contents, some, name)
        else:
            holds = filters.holds(some, admission.as_given(contents, store.id_view()[written]))
            subset = kept.subset.copy(store.count)
            subset.mark(written[holds], True)
            subset.mark(written[~holds], False)
        self._kept[some] = _Kept(store.writes, store.count, subset)
        return subset


def _looked_up(contents: _Stored, some: Array | Filter, name: str) -> Subset:
    subset = Subset.of_all(contents.count, False)
    subset.mark(contents.store.slots(admission.listed(contents, some, name)), True)
    return subset
