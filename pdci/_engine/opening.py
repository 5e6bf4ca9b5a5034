"""Makes a `Local`: a new one, or one from a saved file or a folder, whole or damaged."""

import contextlib
import dataclasses
import errno
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pdci._base import checks
from pdci._base.backend.settings import Settings
from pdci._base.backend.values import Add, Clear
from pdci._base.directions import adopt_directions
from pdci._base.errors import IndexFileError
from pdci._base.tuning import Tuning
from pdci._base.types import Ids
from pdci._engine import saving
from pdci._engine.local import Local, replayed
from pdci._engine.state import State
from pdci._persist.file import atomic, contents
from pdci._persist.folder import manifest, opening, salvage
from pdci._persist.journal import IN_MEMORY, Journal, LoggedUpdate


def new(
    settings: Settings, tuning: Tuning, *, is_prepared: bool = False, journal: Journal = IN_MEMORY
) -> Local:
    empty = State.empty(settings, tuning)
    return Local(dataclasses.replace(empty, is_prepared=is_prepared), journal)


def loaded(file: contents.File, tuning: Tuning, *, is_mapped: bool = False) -> Local:
    return Local(saving.read(file, tuning, is_mapped=is_mapped))


@contextlib.contextmanager
def replacing(path: str, on_wait: Callable[[], None]) -> Iterator[Journal]:
    """Give a new index's journal. An old index stays whole until the new one's first update."""
    is_new = not os.path.exists(path)
    atomic.make_folder(path)
    journal = opening.writer(path, saving.restorer(Tuning()), math.inf, on_wait)
    try:
        yield journal
    finally:
        journal.close(None)
        if is_new and os.listdir(path) == [manifest.LOCK]:
            os.unlink(os.path.join(path, manifest.LOCK))
            os.rmdir(path)


def opened(
    folder: str | os.PathLike[str],
    given: dict[str, Any],
    tuning: Tuning,
    *,
    readonly: bool = False,
    on_wait: Callable[[], None] | None = None,
    timeout: float = 0,
) -> Local:
    """Open the index in a folder.

    `given` has arguments of the constructor. With `dim` among them, it may create the index.
    A writer with `on_wait` waits for as long as it takes.
    """
    path = os.path.abspath(os.fsdecode(folder))
    settings = None
    if not opening.has_index(path):
        if given.get("dim") is None or readonly:
            advice = "" if readonly else "; to create one, give its dim"
            raise FileNotFoundError(errno.ENOENT, f"there is no index in this folder{advice}", path)
        settings = Settings.checked(**given)
        atomic.make_folder(path)
    restore = saving.restorer(tuning)
    if readonly:
        journal = opening.reader(path, restore)
    else:
        journal = opening.writer(path, restore, math.inf if on_wait else timeout, on_wait)
    try:
        if settings is not None and not opening.is_index(path):
            local = new(settings, tuning, journal=journal)
            local.apply(Clear())
            return local
        tail = journal.tail()
        assert tail is not None
        state = replayed(tail.checkpoint, tail.updates)
        _refuse_other_settings(state, given, path)
        tail.acknowledge()
        journal.clear_up()
        if readonly or given.get("dtype") is None or state.settings.fixed_dtype is not None:
            return Local(state, journal)
        # The points chose this type. Now the user has, so later points must not widen it.
        fixed = state.settings._replace(fixed_dtype=state.dtype)
        local = Local(dataclasses.replace(state, settings=fixed), journal)
        local.checkpoint()
        return local
    except BaseException:
        journal.close(None)
        raise


def salvaged_folder(remains: salvage.Remains, journal: Journal) -> Local:
    template = saving.state_of(remains.template, Tuning())
    empty = State.empty(template.settings, Tuning())
    if template.names is None:  # so that the ids of lost points are not given out again
        empty.store.note_next_id(template.next_id)
    start = dataclasses.replace(template.over(empty.structures), names=None, columns=None)
    local = Local(start, journal)
    local.apply(Add(remains.batches, columns=template.columns))
    if not local.count:
        local.apply(Clear())
    return local


def salvaged_file(path: str) -> Local:
    try:
        saved, _ = contents.read(path, lambda reader, saved: saved, has_caches=False)
        return Local(saving.state_of(saved, Tuning()))
    except IndexFileError as error:
        cause = "a saved file has one checksum for all its vectors, so only damage to its search "
        raise ValueError(f"{error}; {cause}structures can be mended") from None


def copy_folder(reader: Local, folder: str, without: Ids) -> None:
    """Write a reader's points to an empty folder. The reader is then fit only to be closed."""
    state = reader.state()
    rows = state.store.file
    if rows is not None and len(without):
        removal = LoggedUpdate(without[:0], np.empty(0, np.uint32), without, rows, None)
        state = replayed(state, [removal])
    journal = opening.writer(folder, saving.restorer(state.tuning))
    try:
        journal.compact(saving.to_save(state))
    finally:
        journal.close(None)
    reader.state()  # which raises if its files were changed meanwhile


def _refuse_other_settings(state: State, given: dict[str, Any], path: str) -> None:
    settings = state.settings
    L, m, dim = settings.directions.shape
    own = {"dim": dim, "metric": settings.metric, "dtype": state.dtype, "seed": settings.seed}
    directions = given.get("directions")
    if directions is None:  # or else the constructor ignores m and L
        own |= {"m": m, "L": L}
    elif not np.array_equal(settings.directions, adopt_directions(directions, dim)):
        raise ValueError(f"the index in {path} has other directions")
    for name, mine in own.items():
        value = given.get(name)
        if value is not None:
            value = checks.storage_type(value) if name == "dtype" else value
            if mine is None or mine != value:
                raise ValueError(f"the index in {path} has {name} {mine}, not {value}")
