"""Carries out an edit on the store, and on the structures that follow it.

1. Stage: the store copies the new rows in, and lists the old ones. Nothing shows yet.
2. Patch: each structure takes the new points in, and lets the old ones go.
3. Commit, which cannot fail: the store moves its last rows into the freed slots.
4. Each structure learns of those moves.
5. The new points get their links, which takes a search each and so needs the finished ladder.
   Queries see the whole edit without this step, so they may run between its slices.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from pdci import _core
from pdci._engine import building, policy
from pdci._engine.drafts import Edit
from pdci._engine.policy import Stale
from pdci._engine.state import State
from pdci._search.dci.compiled import Indices
from pdci._search.ladder.compiled import Ladder
from pdci._search.links import build
from pdci._search.links.compiled import Editor
from pdci._search.structures import Structures
from pdci._search.vectors.compiled import Store

_Follower = Ladder | Indices | Editor


def in_place(
    structures: Structures, edit: Edit, put_out_of_use: Callable[[], None], seal: Callable[[], None]
) -> None:
    """Patch the structures. A failure would leave them torn, so they are first put out of use."""
    store = structures.store
    try:
        if edit.file is not None and edit.file is not store.file:
            store.move_to(edit.file)  # a longer map of the same file
        store.stage(edit.ids, edit.parts.copy(), edit.dtype)
        followers = _with_room(edit, structures.ladder, structures.indices, structures.editor)
        put_out_of_use()
        _commit(store, followers, seal)
    finally:
        store.finish()


def link_some(state: State) -> bool:
    """Do one slice after `in_place`, while queries wait. Returns whether there is more to do."""
    structures = state.structures
    if structures.editor is not None and structures.ladder is not None:
        with contextlib.suppress(MemoryError):  # the next update goes on with it
            return structures.editor.link_some(structures.ladder, state.tuning.longest_pause)
    return False


def on_copies(
    state: State, edit: Edit, stale: Stale, publishing: AbstractContextManager[None]
) -> State:
    """Make the state after the edit. The old one goes on answering meanwhile."""
    old = state.structures
    rows_in_memory = edit.added if edit.file is None else 0
    store = old.store.successor(rows_in_memory, edit.dtype, publishing)
    if edit.file is not None:
        is_new = edit.is_in_new_file(state)
        store.move_to(edit.file, np.arange(store.count, dtype=np.uint32) if is_new else None)
    try:
        store.stage(edit.ids, edit.parts, edit.dtype)
        built = None
        patched = None
        if stale.ladder and store.count_after_commit >= state.tuning.ladder_from:
            stretch = building.stretch_of(state)
            built = building.new_ladder(store, store.slots_after_commit(), state.tuning, stretch)
        if old.ladder is not None and not stale.ladder:
            patched = old.ladder.successor(store, publishing)
        ladder = built or patched
        indices = None if stale.indices or old.indices is None else old.indices.copy(store)
        editor = None
        if old.links is not None and ladder is not None and not stale.links:
            editor = Editor(old.links.copy(store))
        _commit(store, _with_room(edit, patched, indices, editor), lambda: None)
    finally:
        store.finish()
    links = None
    if editor is not None and ladder is not None:
        with contextlib.suppress(MemoryError):  # the update stands, without links
            if stale.ladder:  # whose frame the codes are in
                keeps = policy.keeps_code_layout(state, ladder, store.count)
                editor.recode(lambda graph: build.recode(graph, ladder, keeps_layout=keeps))
            editor.link_some(ladder, math.inf)
            links = editor.graph
    new = Structures(store, ladder, indices, links)
    if not policy.keeps_calibration(old, new):
        state = state.over(new)
    return dataclasses.replace(
        state, structures=new, names=edit.names, columns=edit.columns, verify_mapped=None
    )


def _with_room(
    edit: Edit, ladder: Ladder | None, indices: Indices | None, editor: Editor | None
) -> list[_Follower]:
    """List the structures that exist, and reserve as much of their memory as can be."""
    if ladder is not None:
        ladder.make_room()
    if editor is not None:
        editor.make_room(edit.links)
    return [part for part in (ladder, indices, editor) if part is not None]


def _commit(store: Store, followers: list[_Follower], seal: Callable[[], None]) -> None:
    for follower in followers:
        if isinstance(follower, Indices):
            _core.apply_staged(follower)
        else:
            follower.apply_staged()
    if store.file is not None:
        store.file.check()
    seal()
    store.commit()
    for follower in followers:
        follower.apply_moves()
