"""A query's filters as one set of slots. Those of a lasting filter are kept, and follow updates."""

from collections import defaultdict
from typing import Any, NamedTuple, Protocol
from weakref import WeakKeyDictionary

from pdci._base import filters
from pdci._base.backend import admission
from pdci._base.backend.protocol import Contents
from pdci._base.filters import Filter, Where
from pdci._search.vectors.compiled import Store, Subset

_FEW_IDS = 256  # looking up so few costs nothing


class _Stored(Contents, Protocol):
    @property
    def store(self) -> Store: ...


class _Kept(NamedTuple):
    writes: int
    points: int
    ids: int  # that the filter had
    subset: Subset


class Subsets:
    """It serves one store and its successors."""

    def __init__(self) -> None:
        # By whether the filter is what a query allows, and then by the filter.
        self._kept: dict[bool, WeakKeyDictionary[Filter, _Kept]] = defaultdict(WeakKeyDictionary)

    def of(self, contents: _Stored, where: Where, *, is_listed: bool) -> Subset | None:
        """Give the allowed slots. If `is_listed`, their size is true and threads may share them."""
        store = contents.store
        allow, exclude = where
        if exclude is None and not isinstance(allow, Filter):
            if allow is None:
                return None
            ids = admission.listed(contents, allow, "allow")
            return Subset.of(store, ids, is_listed or len(ids) <= _FEW_IDS)
        if is_lasting(where):
            return self.kept(contents, allow, exclude)
        if allow is None:
            subset = Subset.of_all(store.count, holds=True)
        elif isinstance(allow, Filter):
            subset = self.kept(contents, allow, None).copy(store.count)
        else:
            subset = Subset.of_all(store.count, holds=False)
            subset.mark(store.slots(admission.listed(contents, allow, "allow")), holds=True)
        if isinstance(exclude, Filter):
            subset.keep_only(self.kept(contents, None, exclude))
        elif exclude is not None:
            subset.mark(store.slots(admission.listed(contents, exclude, "exclude")), holds=False)
        return subset

    def kept(self, contents: _Stored, allow: Any, exclude: Any) -> Subset:
        """Give the points that one lasting filter leaves. The other argument is None."""
        is_allow = allow is not None
        some = allow if is_allow else exclude
        known = self._kept[is_allow]
        store = contents.store
        kept = known.get(some)
        ids = filters.ids_of(some)
        now = store.writes, store.count, len(ids)
        if kept is not None and kept[:3] == now:
            return kept.subset
        written = store.written_since(kept.writes) if kept is not None and kept.writes else None
        if kept is None or written is None:
            subset = Subset.of_all(store.count, holds=not is_allow)
        else:
            holds = filters.holds(some, admission.as_given(contents, store.id_view()[written]))
            subset = kept.subset.copy(store.count)
            subset.mark(written[holds], is_allow)
            subset.mark(written[~holds], not is_allow)
            ids = ids[kept.ids :]
        numbers = admission.listed(contents, ids, "allow" if is_allow else "exclude")
        subset.mark(store.slots(numbers), is_allow)
        known[some] = _Kept(*now, subset)
        return subset


def is_lasting(where: Where) -> bool:
    """Tell whether it is one `Filter` alone, so that what a search learns of it is kept."""
    return {type(where.allow), type(where.exclude)} == {Filter, type(None)}
