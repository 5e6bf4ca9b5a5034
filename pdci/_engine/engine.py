"""The store, and the search structures that follow its updates.

The structures are caches: all of them can be built again from the store. An update that fails
while it is changing one drops it, and the next query that needs it builds it again.

A brief update changes the engine while queries wait. A long one changes a *successor*, which copies
whatever it patches, and then takes the engine's place.
"""

import contextlib
import dataclasses
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pdci import _core
from pdci._base.types import Array, Floats, Ids, StorageType
from pdci._engine.rebuilds import Change
from pdci._engine.tuning import Tuning
from pdci._ladder import audit, bulk, directions
from pdci._ladder.ladder import Ladder
from pdci._links import build
from pdci._links.graph import Graph
from pdci._links.updates import Editor
from pdci._storage.store import Store

# (dimensions, points a leaf): the fastest on a million clumped points, by `benchmarks batches`.
_SMALL_LEAVES = ((2, 32), (4, 48), (12, 128), (32, 256))
_NO_IDS = np.empty(0, np.int64)


@dataclasses.dataclass(frozen=True)
class Caches:
    """Replaced as a whole, so that a reader which builds a part never shows half of it."""

    ladder: Ladder | None = None
    indices: _core.Indices | None = None
    links: Graph | None = None
    # The points that the ladder's directions were learned from.
    sample_ids: Ids = dataclasses.field(default_factory=lambda: _NO_IDS)
    # Working memory that queries leave here between calls. It points into these structures.
    workspaces: list[Any] = dataclasses.field(default_factory=list, init=False)


class Engine:
    def __init__(self, store: Store, u: Floats, tuning: Tuning) -> None:
        self.store = store
        self.tuning = tuning
        self.caches = Caches()
        self.changes = 0  # points added or removed, ever
        self.builds = 0  # of the ladder, ever
        self._editor: Editor | None = None
        self._asked_for: set[str] = set()  # shared with successors, which may be under way
        self._u = u
        self._no_room_for_ladder = False

    @property
    def version(self) -> tuple[int, int]:
        return self.builds, self.changes

    @property
    def nbytes(self) -> int:
        parts = (self.store, self.caches.ladder, self.caches.indices, self.caches.links)
        return sum(part.nbytes for part in parts if part is not None)

    def update(
        self, ids: Ids, points: Array | None, dtype: StorageType | None, change: Change
    ) -> None:
        """Drop those of `ids` that are present, and add `points` under them; all or nothing.

        1. Stage: the store copies the new rows in, and lists the old ones. Nothing shows yet.
        2. Rebuild, aside, each structure that is due; reserve memory in the others, or in copies.
        3. Patch those others. They are unhooked meanwhile, so a failure only drops them.
        4. Commit, which cannot fail: the store moves its last rows into the freed slots.
        5. Tell the patched structures of those moves, and hook every structure up again.
        6. Link the new points, which takes a search each and so needs the finished ladder.
        """
        store = self.store
        try:
            store.stage(ids, points, dtype)

            old = self.caches
            new = old if store.is_settled else self._rebuilt_where_due(old, change)
            is_ladder_kept, are_indices_kept = new.ladder is old.ladder, new.indices is old.indices
            if not store.is_settled:
                new = self._copied(new)
            patched: list[Ladder | _core.Indices | Editor] = []
            if is_ladder_kept and new.ladder is not None:
                new.ladder.make_room()
                patched.append(new.ladder)
            if are_indices_kept and new.indices is not None:
                patched.append(new.indices)
            editor, self._editor = self._editor, None
            if new.links is not None:
                editor = editor if editor and editor.graph is new.links else Editor(new.links)
                editor.make_room()
                patched.append(editor)

            self.caches = Caches()
            for cache in patched:
                cache.apply_staged()

            self.changes += store.staged + store.dropped
            self._no_room_for_ladder = False
            store.commit()

            for cache in patched:
                cache.apply_moves()
            self.caches = new if new.links is None else dataclasses.replace(new, links=None)
        finally:
            store.finish()

        if editor is not None and new.links is not None:
            with contextlib.suppress(MemoryError):  # the update stands, without links
                self._link_arrivals(editor, new)

    def ready(self, building: AbstractContextManager[None], indices: bool = False) -> Caches:
        """The caches, with the ladder if one is due, and the simple indices if they are wanted."""
        caches = self.caches
        if self._lacks_ladder(caches) or (indices and caches.indices is None):
            with building:
                caches = self.caches
                if self._lacks_ladder(caches):
                    try:
                        self.caches = caches = self._with_ladder(caches, self._slots())
                    except MemoryError:  # until the next update, scans give the same answers
                        self._no_room_for_ladder = True
                if indices and caches.indices is None:
                    self._asked_for.add("indices")
                    self.caches = caches = self._with_indices(caches, self._slots())
        return caches

    def inherit_indices(self, predecessor: "Engine") -> None:
        """A query may have built them since this engine was copied."""
        indices = predecessor.caches.indices
        if self.caches.indices is None and indices is not None and indices.store is self.store:
            self.caches = dataclasses.replace(self.caches, indices=indices)

    def check(self) -> None:
        """Assert every structure's invariants."""
        self.store.check()
        if self.caches.ladder is not None:
            audit.check(self.caches.ladder)
        if self.caches.indices is not None:
            self.caches.indices.check()
        if self.caches.links is not None:
            self.caches.links.check()

    def _link_arrivals(self, editor: Editor, caches: Caches) -> None:
        ladder = caches.ladder
        assert ladder is not None
        if editor.graph.book.basis is not ladder.basis:
            editor = Editor(build.recoded(self.store, editor.graph, ladder), editor)
            caches = dataclasses.replace(caches, links=editor.graph)
        editor.link_arrivals(ladder)
        self.caches, self._editor = caches, editor

    def _lacks_ladder(self, caches: Caches) -> bool:
        due = caches.ladder is None and self.store.count >= self.tuning.ladder_from
        return due and not self._no_room_for_ladder

    def _slots(self) -> Array:
        return np.arange(self.store.count, dtype=np.uint32)

    def _rebuilt_where_due(self, caches: Caches, change: Change) -> Caches:
        if change.are_links_due:
            caches = dataclasses.replace(caches, links=None)
        if change.is_ladder_due and change.count < self.tuning.ladder_from:
            caches = Caches(indices=caches.indices)
        elif change.is_ladder_due:
            caches = self._with_ladder(caches, self.store.slots_after_commit())
        if change.are_indices_due or (caches.indices is None and "indices" in self._asked_for):
            caches = self._with_indices(caches, self.store.slots_after_commit())
        return caches

    def _copied(self, caches: Caches) -> Caches:
        """With a copy of each structure that belongs to the predecessor."""
        parts: list[Any] = [
            part if part is None or part.store is self.store else part.copy(self.store)
            for part in (caches.ladder, caches.indices, caches.links)
        ]
        return Caches(parts[0], parts[1], parts[2], caches.sample_ids)

    def _with_ladder(self, caches: Caches, slots: Array) -> Caches:
        basis, sample_ids, front_share = directions.learn(
            self.store, slots, self.tuning.memory_share
        )
        has_fronts = front_share >= self.tuning.fronts_from
        ladder = Ladder(self.store, basis, self._leaf_size(), self.tuning.fanout, has_fronts)
        bulk.fill(ladder, slots)
        self.builds += 1
        return Caches(ladder, caches.indices, caches.links, sample_ids)

    def _leaf_size(self) -> int:
        """In few dimensions boxes prune well, and a small leaf has finer codes."""
        sizes = [size for dim, size in _SMALL_LEAVES if self.store.dim <= dim]
        return min([self.tuning.leaf_size, *sizes])

    def _with_indices(self, caches: Caches, slots: Array) -> Caches:
        indices = _core.construct(self.store, slots, self._u, self.tuning.block_size)
        return dataclasses.replace(caches, indices=indices)
