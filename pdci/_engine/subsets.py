"""A query's filters as one set of slots. Those of a lasting filter are kept, and follow updates."""

from typing import Any, NamedTuple

from pdci._base import filters
from pdci._base.backend import admission
from pdci._base.filters import Filter, Where
from pdci._engine.state import State
from pdci._search.vectors.compiled import Subset

_FEW_IDS = 256  # looking up so few costs nothing


class _Kept(NamedTuple):
    writes: int
    points: int
    ids: int  # that the filter had
    subset: Subset


def of(state: State, where: Where, *, is_listed: bool) -> Subset | None:
    """Give the allowed slots. If `is_listed`, their size is true and threads may share them."""
    store = state.store
    allow, exclude = where
    if exclude is None and not isinstance(allow, Filter):
        if allow is None:
            return None
        ids = admission.listed(state, allow, "allow")
        return Subset.of(store, ids, is_listed or len(ids) <= _FEW_IDS)
    if is_lasting(where):
        return kept(state, allow, exclude)
    if allow is None:
        subset = Subset.of_all(store.count, holds=True)
    elif isinstance(allow, Filter):
        subset = kept(state, allow, None).copy(store.count)
    else:
        subset = Subset.of_all(store.count, holds=False)
        subset.mark(store.slots(admission.listed(state, allow, "allow")), holds=True)
    if isinstance(exclude, Filter):
        subset.keep_only(kept(state, None, exclude))
    elif exclude is not None:
        subset.mark(store.slots(admission.listed(state, exclude, "exclude")), holds=False)
    return subset


def kept(state: State, allow: Any, exclude: Any) -> Subset:
    """Give the points that one lasting filter leaves. The other argument is None."""
    is_allow = allow is not None
    some = allow if is_allow else exclude
    known = state.kept_subsets[is_allow]
    store = state.store
    last: _Kept | None = known.get(some)
    ids = filters.ids_of(some)
    now = store.writes, store.count, len(ids)
    if last is not None and last[:3] == now:
        return last.subset
    written = store.written_since(last.writes) if last is not None and last.writes else None
    if last is None or written is None:
        subset = Subset.of_all(store.count, holds=not is_allow)
    else:
        holds = filters.holds(some, admission.as_given(state, store.id_view()[written]))
        subset = last.subset.copy(store.count)
        subset.mark(written[holds], is_allow)
        subset.mark(written[~holds], not is_allow)
        ids = ids[last.ids :]
    numbers = admission.listed(state, ids, "allow" if is_allow else "exclude")
    subset.mark(store.slots(numbers), is_allow)
    known[some] = _Kept(*now, subset)
    return subset


def is_lasting(where: Where) -> bool:
    """Tell whether it is one `Filter` alone, so that what a search learns of it is kept."""
    return {type(where.allow), type(where.exclude)} == {Filter, type(None)}
