"""What runs on a worker. Shards live in this module, where Dask neither copies nor spills them.

An update is staged and checked on every shard before any shard takes it. The client then names
the update as the state that it expects, and a shard takes it at the first call that does so. A
client that is interrupted at any point therefore sees all of an update or none.

Dask may run any task twice, so each does the same the second time.
"""

import dataclasses
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker

import pdci
from pdci import _access
from pdci._base import checks
from pdci._base.types import Array, Ids
from pdci.dask._folder import Folder
from pdci.dask._pieces import Piece, shard_of

DROP = "drop"  # in place of a method


class Address(NamedTuple):
    name: str  # of the sharded index
    number: int
    state: str  # the last update, or the save that it was loaded from


class MissingError(Exception):
    """This worker does not hold that state of the shard, whose number is the argument."""


class Checked(NamedTuple):
    rows: int  # that were staged
    new: int  # ids that the shard does not hold yet
    largest_id: int
    refusal: tuple[tuple[int, int], Exception] | None  # with its rank among refusals


class Origin(NamedTuple):
    """A save, and the number of shards that it is to be cut into."""

    folder: Folder
    files: list[str]
    counts: list[int]
    shards: int


@dataclasses.dataclass
class _Shard:
    index: pdci.PrioritizedDCI
    state: str
    worker: str = dataclasses.field(default_factory=lambda: get_worker().address)
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    pieces: dict[str, dict[int, Piece]] = dataclasses.field(default_factory=dict)  # by first row
    verdicts: dict[str, Checked | None] = dataclasses.field(default_factory=dict)
    ready: dict[str, Callable[[], object]] = dataclasses.field(default_factory=dict)


_shards: dict[tuple[str, int], _Shard] = {}


def start(at: Address, settings: dict[str, Any], origin: Origin | None) -> int:
    """Returns the shard's count."""
    if origin is None:
        index = pdci.PrioritizedDCI(**settings)
    elif origin.shards == len(origin.files):
        index = _loaded(origin, at.number, settings)
    else:
        index = _gathered(origin, at.number, settings)
    return adopt(at, index)


def adopt(at: Address, index: pdci.PrioritizedDCI) -> int:
    _shards[at[:2]] = _Shard(index, at.state)
    return len(index)


def save(at: Address, folder: Folder, file: str) -> None:
    index = _settled(at).index
    with folder.writing(file) as opened:
        index.save(opened)


def drop(index: str, worker: str) -> None:
    """Workers that are threads of one process share this module."""
    for key, shard in list(_shards.items()):
        if (key[0], shard.worker) == (index, worker):
            _shards.pop(key, None)


def _loaded(origin: Origin, number: int, settings: dict[str, Any]) -> pdci.PrioritizedDCI:
    with origin.folder.reading(origin.files[number]) as file:
        index = pdci.load(file)
    found = (len(index), index.dim, index.metric)
    expected = (origin.counts[number], settings["dim"], settings["metric"])
    if found != expected or not np.array_equal(index.directions, settings["directions"]):
        path = origin.folder.path_of(origin.files[number])
        raise pdci.IndexFileError(f"cannot load {path}: it is not the shard that the save lists")
    return index


def _gathered(origin: Origin, number: int, settings: dict[str, Any]) -> pdci.PrioritizedDCI:
    """This shard's points from each of the save's, one file at a time."""
    index = pdci.PrioritizedDCI(**settings)
    with _access.filling(index):
        for old_number in range(len(origin.files)):
            old = _loaded(origin, old_number, settings)
            ids = old._ids()
            own = ids[shard_of(ids, origin.shards) == number]
            index.add(old[own], own)
            user_queries, is_prepared = old._targets.user_queries, old._targets.is_prepared
            del old
    for k, queries in user_queries.items():
        index.calibrate(queries, k)
    if is_prepared:
        index.prepare()
    return index


def call(at: Address, method: str, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    if method == DROP:
        return _shards.pop(at[:2], None) is not None
    return getattr(_settled(at).index, method)(*arguments, **options)


def stage(at: Address, update: str, piece: Piece | None) -> None:
    shard = _settled(at)
    if piece is not None:
        with shard.lock:
            shard.pieces.setdefault(update, {})[int(piece.rows[0])] = piece


def prepare_add(at: Address, update: str, replace: bool) -> Checked:
    shard = _settled(at)
    with shard.lock:
        if update not in shard.verdicts:
            shard.verdicts[update] = None  # the pieces are used up, even if it fails
            shard.verdicts[update] = _checked(shard, update, replace)
        if (verdict := shard.verdicts[update]) is None:
            raise RuntimeError(f"shard {at.number} failed to take the points, and none were added")
    return verdict


def _checked(shard: _Shard, update: str, replace: bool) -> Checked:
    pieces = [piece for _, piece in sorted(shard.pieces.pop(update, {}).items())]
    if not pieces:
        return Checked(0, 0, -1, None)
    rows, ids = (np.concatenate([piece[part] for piece in pieces]) for part in (0, 1))
    taken, rank = shard.index._has(ids), (0, 0)
    try:
        ordered = np.sort(ids)
        rank = (0, int(ordered[np.argmax(np.diff(ordered, append=-1) == 0)]))
        checks.distinct(ids)
        rank = (1, int(rows[np.argmax(taken)]))
        if not replace:
            checks.refuse_ids(ids, taken, must_be_present=False)
    except ValueError as error:
        refusal = checks.renumbered(error, lambda row: f"row {rows[row]}")
        return Checked(len(ids), 0, -1, (rank, refusal))
    checks.room_for(len(shard.index) + len(ids))
    points = _joined(pieces, len(ids))
    shard.ready[update] = lambda: shard.index.add(points, ids, replace=replace)
    return Checked(len(ids), len(ids) - int(taken.sum()), int(ids.max()), None)


def prepare(at: Address, update: str, method: str, *arguments: Array | Ids | int) -> None:
    """Make ready an update that has been checked already."""
    shard = _settled(at)
    shard.ready[update] = lambda: getattr(shard.index, method)(*arguments)


def abandon(at: Address, update: str) -> None:
    shard = _shards.get(at[:2])
    if shard is not None:
        shard.pieces.pop(update, None)
        shard.verdicts.pop(update, None)
        shard.ready.pop(update, None)


def _settled(at: Address) -> _Shard:
    shard = _shards.get(at[:2])
    if shard is None:
        raise MissingError(at.number)
    with shard.lock:
        if shard.state != at.state:
            if at.state not in shard.ready:
                raise MissingError(at.number)
            shard.ready[at.state]()
            shard.state = at.state
            shard.ready.clear()
            shard.verdicts.clear()
            shard.pieces.clear()
    return shard


def _joined(pieces: list[Piece], count: int) -> Array:
    """Frees each piece as it goes, so that the points are not held twice."""
    dtype = max((piece.points.dtype for piece in pieces), key=lambda kind: kind.itemsize)
    points = np.empty((count, pieces[0].points.shape[1]), dtype)
    while pieces:
        part = pieces.pop().points
        points[count - len(part) : count] = part
        count -= len(part)
    return points
