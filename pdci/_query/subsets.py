"""A query's filters as one set of slots. A lasting filter keeps its own, and follows updates."""

from collections.abc import Callable
from typing import NamedTuple

from pdci._base.filters import Filter, Where
from pdci._base.types import Array, Ids
from pdci._storage.store import Store
from pdci._storage.subset import Subset

_FEW_IDS = 256  # looking up so few costs nothing


class _Kept(NamedTuple):
    lineage: object
    writes: int
    points: int
    subset: Subset


class Subsets(NamedTuple):
    store: Store
    listed: Callable[[Array | Filter, str], Ids]  # the numbers of ids as the user gives them
    as_given: Callable[[Ids], Array]  # and back

    def of(self, where: Where, must_list: bool) -> tuple[Subset | None, int]:
        """With a size that is the same whether it is listed or not. Threads share only a list."""
        store, (allow, exclude) = self.store, where
        if exclude is None and not isinstance(allow, Filter):
            if allow is None:
                return None, store.count
            ids = self.listed(allow, "allow")
            return Subset.of(store, ids, must_list or len(ids) <= _FEW_IDS), len(ids)
        if allow is None:
            subset = Subset.of_all(store.count, True)
        else:
            subset = self._slots(allow, "allow").copy(store.count)
        if isinstance(exclude, Filter):
            subset.take_out(self._slots(exclude, "exclude"))
        elif exclude is not None:
            subset.mark(store.slots(self.listed(exclude, "exclude")), False)
        if must_list:
            subset.list_slots()
        return subset, subset.size

    def _slots(self, some: Array | Filter, name: str) -> Subset:
        if not isinstance(some, Filter):
            return self._looked_up(some, name)
        store, kept = self.store, some._slots
        written = None
        if kept is not None and kept.lineage is store.lineage:
            subset: Subset = kept.subset
            if kept.writes == store.writes and kept.points == store.count:
                return subset
            written = store.written_since(kept.writes) if kept.writes else None
        if written is None:
            subset = self._looked_up(some, name)
        else:
            holds = some._holds(self.as_given(store.id_view()[written]))
            subset = subset.copy(store.count)
            subset.mark(written[holds], True)
            subset.mark(written[~holds], False)
        some._slots = _Kept(store.lineage, store.writes, store.count, subset)
        return subset

    def _looked_up(self, some: Array | Filter, name: str) -> Subset:
        subset = Subset.of_all(self.store.count, False)
        subset.mark(self.store.slots(self.listed(some, name)), True)
        return subset
