"""What runs on a worker. Shards live in this module, where Dask neither copies nor spills them.

Dask may run any task twice, so each does the same the second time.
"""

import dataclasses
import io
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker, secede

from pdci._base import checks
from pdci._base.backend.settings import Settings
from pdci._base.backend.values import Add, Batch, Calibrate, Prepare, Update
from pdci._base.errors import IndexFileError
from pdci._base.tuning import Tuning
from pdci._base.types import Array, Ids
from pdci._engine import saving
from pdci._engine.drafts import Draft
from pdci._engine.local import Local
from pdci._engine.state import State
from pdci.dask._folder import Folder
from pdci.dask._pieces import Piece, shard_of


class Address(NamedTuple):
    name: str  # of the sharded index
    number: int
    state: str  # the last update, or the save that it was loaded from


class MissingError(Exception):
    """This worker does not hold that state of the shard, whose number is the argument."""


class Checked(NamedTuple):
    rows: int = 0  # that were staged
    new: int = 0  # ids that the shard does not hold yet
    largest_id: int = -1
    refusal: tuple[tuple[int, int], Exception] | None = None  # with its rank among refusals


class Origin(NamedTuple):
    """A save, and the number of shards that it is to be cut into."""

    folder: Folder
    save: str  # part of every file's name
    counts: list[int]  # of the points in each shard's file
    shards: int

    def file(self, number: int) -> str:
        return f"shard-{number}-{self.save}.pdci"


@dataclasses.dataclass
class _Shard:
    local: Local
    state: str
    worker: str = dataclasses.field(default_factory=lambda: get_worker().address)
    publishing: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    drafting: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    pieces: dict[str, dict[int, Piece]] = dataclasses.field(default_factory=dict)  # by first row
    latest: str = ""  # of the updates that it was asked to draft, whose names rise
    ready: tuple[Draft | None, Checked] | None = None  # for that one


_shards: dict[tuple[str, int], _Shard] = {}
_turns_to_draft: dict[str, threading.Semaphore] = {}  # by worker


# Coming and going


def start(at: Address, settings: Settings, origin: Origin | None) -> int:
    """Start a shard on this worker, and return its count."""
    if origin is None:
        return adopt(at, State.empty(settings, Tuning()))
    if origin.shards == len(origin.counts):
        return adopt(at, _loaded(origin, at.number, settings))
    return adopt(at, _gathered(origin, at.number, settings))


def adopt(at: Address, loaded: State) -> int:
    _shards[at[:2]] = _Shard(Local(loaded), at.state)
    return loaded.count


def drop(index: str, worker: str) -> None:
    """Workers that are threads of one process share this module."""
    for key, shard in list(_shards.items()):
        if (key[0], shard.worker) == (index, worker):
            _shards.pop(key, None)


def _loaded(origin: Origin, number: int, settings: Settings) -> State:
    with origin.folder.reading(origin.file(number)) as file:
        loaded = saving.read(file, Tuning())
    is_alike = (loaded.count, loaded.settings[:2]) == (origin.counts[number], settings[:2])
    if not is_alike or not np.array_equal(loaded.settings.directions, settings.directions):
        path = origin.folder.path_of(origin.file(number))
        raise IndexFileError(f"cannot load {path}: it is not the shard that the save lists")
    return loaded


def _gathered(origin: Origin, number: int, settings: Settings) -> State:
    """Collect this shard's points from each of the save's, one file at a time."""
    local = Local(State.empty(settings, Tuning()))
    afterwards = list[Update]()

    def batches() -> Iterator[Batch]:
        for old_number in range(len(origin.counts)):
            old = _loaded(origin, old_number, settings)
            own = old.ids()[shard_of(old.ids(), origin.shards) == number]
            afterwards[:] = [Calibrate(rows, k) for k, rows in old.calibration.user_queries.items()]
            if old.is_prepared:
                afterwards.append(Prepare(learn=old.calibration.learner is not None))
            batch = Batch(old.vectors(own), own)
            del old
            yield batch

    local.apply(Add(batches()))
    for update in afterwards:
        local.apply(update)
    return local.state()


# Calls that only read


def call(at: Address, function: Callable[..., Any] | None, *arguments: Any) -> Any:
    """`function` takes the shard's `Local` first. None frees the shard."""
    if function is None:
        return _shards.pop(at[:2], None) is not None
    local = _settled(at).local
    with local.long_reading:
        return function(local, *arguments)


def count(local: Local) -> int:
    return local.count


def ids(local: Local) -> Ids:
    return local.state().ids()


def has(local: Local, ids: Ids) -> Array:
    return local.state().has(ids)


def vectors(local: Local, ids: Ids) -> Array:
    return local.state().vectors(ids)


def save(local: Local, folder: Folder, file: str) -> None:
    with folder.writing(file) as opened:
        local.save(opened)


def saved_bytes(local: Local) -> bytes:
    file = io.BytesIO()
    local.save(file)
    return file.getvalue()


# Updates


def stage(at: Address, update: str, piece: Piece | None) -> None:
    shard = _settled(at)
    if piece is not None:
        shard.pieces.setdefault(update, {})[int(piece.rows[0])] = piece


def draft(at: Address, name: str, update: Update) -> Checked:
    """Draft an update. The points of an `Add` are the pieces that were staged under this name.

    A draft spoils any other, so an update that was given up must not be drafted late.
    """
    shard = _settled(at)
    with shard.drafting:
        if shard.latest < name:
            shard.ready = None
            shard.latest = name
            with _beside_queries():
                if isinstance(update, Add):
                    shard.ready = _drafted_pieces(shard, name, update.replace)
                else:
                    shard.ready = shard.local.draft(update), Checked()
        if shard.latest != name or shard.ready is None:
            raise RuntimeError(f"shard {at.number} failed to take the update, so none has")
        return shard.ready[1]


def abandon(at: Address, name: str) -> None:
    shard = _shards.get(at[:2])
    if shard is not None:
        shard.pieces.pop(name, None)
        with shard.drafting:
            if shard.latest <= name:
                shard.ready = None
                shard.latest = name


def _beside_queries() -> threading.Semaphore:
    """Give this task's thread back to the worker, or batches of queries would wait for the update.

    The semaphore still keeps to one draft for each of its threads, which bounds their memory.
    """
    worker = get_worker()
    secede()
    threads = getattr(getattr(worker, "state", None), "nthreads", 1)
    return _turns_to_draft.setdefault(worker.address, threading.Semaphore(threads))


def _drafted_pieces(shard: _Shard, name: str, replace: bool) -> tuple[Draft | None, Checked]:
    pieces = [piece for _, piece in sorted(shard.pieces.pop(name, {}).items())]
    if not pieces:
        return None, Checked()
    rows, ids = (np.concatenate([piece[part] for piece in pieces]) for part in (0, 1))
    taken = shard.local.state().has(ids)
    rank = (0, 0)
    try:
        ordered = np.sort(ids)
        rank = (0, int(ordered[np.argmax(np.diff(ordered, append=-1) == 0)]))
        checks.distinct(ids)
        rank = (1, int(rows[np.argmax(taken)]))
        if not replace:
            checks.refuse_ids(ids, taken, must_be_present=False)
    except ValueError as error:
        refusal = checks.renumbered(error, lambda row: f"row {rows[row]}")
        return None, Checked(len(ids), refusal=(rank, refusal))
    # Each piece is let go of as it is taken, so that the points are not held twice.
    batches = (Batch(it.points, it.ids) for it in (pieces.pop(0) for _ in range(len(pieces))))
    checked = Checked(len(ids), len(ids) - int(taken.sum()), int(ids.max()))
    return shard.local.draft(Add(batches, replace=True)), checked


def _settled(at: Address) -> _Shard:
    shard = _shards.get(at[:2])
    if shard is None:
        raise MissingError(at.number)
    with shard.publishing:
        if shard.state != at.state:
            if shard.latest != at.state or shard.ready is None:
                raise MissingError(at.number)
            shard.local.publish(shard.ready[0])
            shard.state = at.state
            shard.ready = None
            shard.pieces.clear()
    return shard
