"""The owner of an index's state, and the one path that changes it.

Every update takes its turn and then the same steps:

    decide    check it against the state, and ask the policy what it makes stale
    reserve   claim room in the journal
    build     make the next state, beside queries; a patch skips this
    seal      make it count in the journal
    publish   let queries see it; a patch is made now, while they wait, and then linked

Nothing is seen before it is sealed. state.py says which lock guards each part of the state.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from pdci._base import checks
from pdci._base.backend import admission, protocol
from pdci._base.backend.settings import Settings
from pdci._base.backend.values import Add, Calibrate, Clear, Prepare, Remove, Request, Update
from pdci._base.errors import IndexFileError
from pdci._base.explanation import Explanation
from pdci._base.info import Info
from pdci._base.runtime import progress
from pdci._base.runtime.lock import Lock, watch_forks
from pdci._base.types import Array, Floats, Ids
from pdci._engine import building, editing, planner, policy, saving, searching
from pdci._engine.drafts import Draft, Edit, Patch, Replacement
from pdci._engine.policy import Parts
from pdci._engine.searcher import quick_query
from pdci._engine.state import State
from pdci._persist.file import contents
from pdci._persist.journal import IN_MEMORY, Checkpoint, Journal, LoggedUpdate
from pdci._search.vectors.compiled import CompactNames

watch_forks()

_T = TypeVar("_T")
_SHORTCUT_K = 4096  # a searcher that has held many more neighbours is not worth keeping


class Local:
    """The backend of an index in memory or, with a folder's journal, on disk."""

    _state: State

    def __init__(self, state: State, journal: Journal = IN_MEMORY) -> None:
        self.folder = journal.folder
        self.is_closed = False
        self._journal = journal
        self._were_indices_wanted = False  # by a query, since the last replacement
        self._lock = Lock()
        self.reading = self._lock.reading
        self.long_reading = self._lock.long_reading
        self._updating = self._lock.updating
        self._publishing = self._lock.publishing
        self._install(state)

    def _install(self, state: State) -> None:
        """This is the only assignment of the state. The caller is `publishing` or `building`."""
        self._state = state

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def count(self) -> int:
        """It is known even if the index is damaged."""
        return self._state.count

    def state(self) -> State:
        self._check_open()
        self._journal.check()
        return self._state

    def _check_open(self) -> None:
        if self.is_closed:
            raise ValueError(f"the index in {self.folder} is closed")
        self._state.check_rows()

    # Queries. Except for `shortcut`, the caller is `reading`.

    def shortcut(
        self, query: object, k: int, recall: float | None, allow: object, exclude: object
    ) -> tuple[Floats, Array] | None:
        if not 0 < k <= _SHORTCUT_K or not (recall is None or type(recall) is float):
            return None
        with self.reading:
            state = self._state
            is_on_disk = self.folder is not None
            if is_on_disk:
                self._journal.check()
            is_unfiltered = allow is None and exclude is None
            if is_unfiltered:
                plan = planner.known(state, k, recall)
            else:
                plan = planner.known_under(state, k, recall, allow, exclude)
            if plan is None:
                return None
            found = quick_query(state.structures.idle_searchers, query, plan)
            learner = state.calibration.learner
            if learner is not None and found and recall is not None and is_unfiltered:
                learner.note_one(state.structures, cast(Array, query), found[0], recall)
            if is_on_disk:
                state.check_rows()
            if not found or state.names is None:
                return found
            return found[0], state.names.texts_of(found[1])

    def nearest(self, request: Request) -> tuple[Floats, Ids]:
        return self._search(searching.nearest, request)

    def within(self, request: Request) -> tuple[list[Floats], list[Ids]]:
        return self._search(searching.within, request)

    def candidates(self, request: Request) -> list[Ids]:
        return self._search(searching.candidates, request, Parts(indices=True))

    def explain(self, request: Request) -> Explanation:
        return self._search(searching.explain, request)

    def neighbours(self, ids: Ids, request: Request) -> tuple[Floats, Ids]:
        if planner.suits_whole_graph(self.state(), ids, request):
            return self._search(searching.many_neighbours, request, Parts(), ids)
        needs = planner.needs_for_neighbours(self.state(), request)
        return self._search(searching.neighbours, request, needs, ids)

    def _search(
        self, run: Callable[..., _T], request: Request, needs: Parts | None = None, *more: Ids
    ) -> _T:
        state = self._state_with(needs or planner.needs(self.state(), request))
        answer = run(state, request, *more)
        state.check_rows()
        return answer

    def _state_with(self, parts: Parts) -> State:
        """Build the parts that the state lacks. If several queries need one, they take turns."""
        if policy.lacks(self.state(), parts):
            with self._lock.building, progress.part(0):
                self._were_indices_wanted |= parts.indices
                self._install(building.searchable(self._state, wants_indices=parts.indices))
                if parts.origin is not None:
                    self._install(building.calibrated(self._state, origins=[parts.origin]))
        return self._state

    def _wants_indices(self) -> bool:
        return self._were_indices_wanted or self._state.structures.indices is not None

    # Updates. The caller of each private method is `updating`.

    def apply(self, update: Update) -> Array | None:
        with self._updating:
            try:
                draft, ids = self._draft(update)
                self._publish(draft, self._journal)
                if self.folder is not None:
                    self._maintain_folder()
                return ids
            except BaseException:
                with contextlib.suppress(Exception):  # the next update tries again
                    self._state.store.move_rows(self._publishing)
                    self._recover()
                raise

    def draft(self, update: Update) -> Draft | None:
        """Do the first half of `apply`. A shard must wait to hear that all the others are ready."""
        with self._updating:
            return self._draft(update)[0]

    def publish(self, draft: Draft | None) -> None:
        with self._updating:
            self._publish(draft, self._journal)

    def _draft(self, update: Update) -> tuple[Draft | None, Array | None]:
        """There is no draft if nothing is to change. An `Add` also gives its points' ids."""
        self._check_open()
        self._journal.begin()
        self._recover()
        state = self._state
        if isinstance(update, Clear):
            return Replacement(State.empty(state.settings, state.tuning)), None
        if state.verify_mapped is not None:
            state.verify_mapped()
        if isinstance(update, Add):
            return self._draft_add(update)
        if isinstance(update, Remove):
            ids = admission.leaving(state, update.ids)
            edit = Edit(ids, 0, [], None, None, state.names, state.columns)
            return self._draft_edit(edit) if len(ids) else None, None
        if isinstance(update, Calibrate):
            return Replacement(building.calibrated_on(state, update.queries, update.k)), None
        assert isinstance(update, Prepare)
        return Replacement(building.prepared(state, update.workers, update.learn)), None

    def _draft_add(self, add: Add) -> tuple[Draft | None, Array]:
        state = self._state
        writer = self._journal.row_writer(state.store)
        given, ids, dtype, names, columns = admission.admit(state, add, CompactNames, writer.append)
        if not len(ids):
            return None, given
        checks.room_for(state.count + len(ids))
        edit = Edit(ids, len(ids), *writer.rows(), dtype, cast(CompactNames | None, names), columns)
        return self._draft_edit(edit, add.workers), given

    def _draft_edit(self, edit: Edit, workers: int = 1, *, is_replayed: bool = False) -> Draft:
        old = self._state
        if not old.store.owns_rows:  # Ctrl-C came at the end of the last update
            old.store.move_rows(self._publishing)
        if old.calibration.samples:
            removed = edit.ids[old.has(edit.ids)]
            count = max(old.count, 1)
            old.calibration.note_changes(removed, edit.added, count, is_replayed=is_replayed)
        stale, is_brief = policy.decide(old, edit)
        is_plain = edit.changes_only_points(old)
        if is_plain and not is_replayed:
            links = old.structures.links
            are_links_logged = links is not None and links.is_logged and not stale.links
            nodes = links.next_nodes(edit.added) if links and are_links_logged else None
            self._journal.reserve(edit.ids, edit.names, nodes)
        if is_plain and is_brief:
            return Patch(edit)
        try:
            new = editing.on_copies(old, edit, stale, self._publishing)
        except MemoryError:
            # In a folder the structures are most of the memory, so queries wait instead.
            if not is_plain or old.store.file is None:
                raise
            return Patch(edit, stale.ladder or old.calibration.changes.needs_refresh)
        new = building.completed(new, wants_indices=self._wants_indices(), workers=workers)
        return Replacement(new, edit, stale.ladder or new.calibration is not old.calibration)

    def _publish(self, draft: Draft | None, journal: Journal) -> None:
        if draft is None:
            return
        has_more_to_link = False
        if isinstance(draft, Replacement):
            draft.state.check_rows()
            saved = saving.to_save(draft.state)
            self._follow(journal.commit(saved, is_rebuilt=draft.is_slow_to_replay), draft.state)
            self._replace(draft.state)
        else:
            with self._publishing:
                self._patch(draft, journal)
                has_more_to_link = editing.link_some(self._state)
        edit = draft.edit
        if edit is not None and edit.names is not None and edit.added < len(edit.ids):
            edit.names.forget(edit.ids[edit.added :])
        while has_more_to_link:  # queries get a turn after each slice
            with self._publishing:
                has_more_to_link = editing.link_some(self._state)

    def _patch(self, patch: Patch, journal: Journal) -> None:
        """The structures are out of use meanwhile, so a failure drops them and tears none."""
        if patch.drops_structures:
            self._install(self._state.bare)
        state = self._state
        commits = state.store.commits
        try:
            editing.in_place(
                state.structures, patch.edit, lambda: self._install(state.bare), journal.seal
            )
            self._install(state)
        except MemoryError:  # after the commit the update stands, and only structures are lost
            if state.store.commits == commits:
                raise

    def _replace(self, state: State) -> None:
        old = self._state  # so that it is freed only after queries have gone on
        with self._publishing:
            self._install(state)
            self._were_indices_wanted = False
        if state.store is not old.store:
            state.store.move_rows(self._publishing)

    # The journal

    def refresh(self) -> bool:
        """Take in the updates that another process has made, and return whether there were any."""
        with self._updating:
            self._check_open()
            return not self._journal.is_writer and self._take_in_tail()

    def flush(self) -> None:
        with self._updating:
            self._check_open()
            self._flush()

    def checkpoint(self) -> None:
        """Keep what has changed apart from the points, now or else with the next checkpoint."""
        with self._updating:
            written = self._journal.checkpoint_if_room(saving.to_save(self._state))
            if self._follow(written, self._state):
                self._journal.confirm()

    def close(self) -> None:
        with self._updating:
            if self.is_closed:
                return
            try:
                self._flush()
                self._keep_what_was_learned()
            finally:
                state = self._state
                self.is_closed = True
                self._replace(State.empty(state.settings, state.tuning))
                self._journal.close(saving.to_save(state))

    def _maintain_folder(self) -> None:
        """After an update, log what it did to the links, and write a checkpoint if one is due."""
        journal = self._journal
        journal.confirm()
        links = self._state.structures.links
        if links is not None:
            changes = links.changes()
            if len(changes) and journal.log_links(changes):
                links.start_log()
                journal.confirm()
        if self._follow(journal.checkpoint_if_due(saving.to_save(self._state)), self._state):
            journal.confirm()

    def _follow(self, checkpoint: Checkpoint | None, state: State) -> bool:
        """Bring memory in line with a checkpoint of this state, if one was written."""
        if checkpoint is None:
            return False
        if state.structures.links is not None:
            state.structures.links.start_log()
        if checkpoint.new_rows is not None:
            with self._publishing:
                state.store.move_to(checkpoint.new_rows, np.arange(state.count, dtype=np.uint32))
        return True

    def _keep_what_was_learned(self) -> None:
        learner = self._state.calibration.learner
        if learner is not None and learner.has_news and self._journal.is_writer:
            with contextlib.suppress(OSError, MemoryError, IndexFileError):  # that costs only time
                self._journal.checkpoint_if_room(saving.to_save(self._state))

    def _flush(self) -> None:
        try:
            self._recover()
        finally:
            self._journal.flush()

    def _recover(self) -> None:
        """After an update that failed, the folder is right and memory must follow it."""
        if self._journal.is_ahead:
            self._take_in_tail()
        self._journal.clear_up()

    def _take_in_tail(self) -> bool:
        tail = self._journal.tail()
        if tail is None:
            return False
        if tail.checkpoint is None:
            for logged in tail.updates:
                self.replay(logged)
        elif tail.checkpoint.settings[:2] != self.settings[:2]:
            raise IndexFileError(f"{self.folder} now holds another index; open it again")
        else:
            new = replayed(tail.checkpoint, tail.updates)
            new = building.with_own_learner(new, self._state.calibration.learner)
            self._replace(building.completed(new, wants_indices=self._wants_indices()))
        tail.acknowledge()
        return True

    def replay(self, logged: LoggedUpdate) -> None:
        """Make updates that a log holds already. Doing so twice changes nothing more."""
        state = self._state
        removed = admission.numbers_of(state, logged.removed, "ids")
        if state.names is None:  # an id that came and went is still not to be used again
            state.store.note_next_id(int(removed.max(initial=-1)) + 1)
        added = admission.numbered(state, logged.added, CompactNames)[0]
        if logged.links is None and state.structures.links is not None:
            state.structures.links.is_logged = False  # its own searches will make other links
        edit = Edit(
            ids=np.concatenate([added, removed[state.has(removed)]]),
            added=len(added),
            parts=[logged.row_numbers],
            file=logged.file,
            dtype=state.dtype,
            names=state.names,
            columns=state.columns,
            links=logged.links,
        )
        self._publish(self._draft_edit(edit, is_replayed=True), IN_MEMORY)

    # The whole index

    def info(self) -> Info:
        state = self.state()
        learner = state.calibration.learner
        return protocol.describe(
            state,
            nbytes=state.structures.nbytes + (state.names.nbytes if state.names else 0),
            is_prepared=state.is_prepared,
            has_links=state.structures.links is not None,
            is_learning=learner is not None,
            audits=learner.audits if learner else 0,
            audited_recall=learner.audited_recall if learner else None,
            folder=self.folder,
        )

    def verify(self) -> None:
        with self._lock.saving:
            self.state().verify()
            self._journal.verify()

    def save(self, file: contents.File) -> None:
        with self._lock.saving:
            state = self._state_with(Parts())
            if state.verify_mapped is not None:
                state.verify_mapped()
            contents.write(file, saving.to_save(state))


def replayed(checkpoint: State, updates: list[LoggedUpdate]) -> State:
    """No query can see it yet, so nothing need be copied for their sake."""
    tuning = checkpoint.tuning
    alone = Local(dataclasses.replace(checkpoint, tuning=tuning._replace(longest_pause=math.inf)))
    for logged in updates:
        alone.replay(logged)
    return dataclasses.replace(alone.state(), tuning=tuning)
