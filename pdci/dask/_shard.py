"""What runs on a worker. Shards live in this module, where Dask neither copies nor spills them.

An update is staged and checked on every shard before any shard takes it. The client then names
the update as the state that it expects, and a shard takes it at the first call that does so. A
client that is interrupted at any point therefore sees all of an update or none.
"""

import dataclasses
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import pdci
from pdci._base import checks
from pdci._base.types import Array, Ids
from pdci.dask._pieces import Piece


class Address(NamedTuple):
    name: str  # of the sharded index
    number: int
    state: str  # the last update, or the save that it was loaded from


class MissingError(Exception):
    """This worker does not hold that state of the shard, whose number is the argument."""


class Checked(NamedTuple):
    new: int  # ids that the shard does not hold yet
    largest_id: int
    refusal: tuple[tuple[int, int], Exception] | None  # with its rank among refusals


@dataclasses.dataclass
class _Shard:
    index: pdci.PrioritizedDCI
    state: str
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    pieces: dict[str, list[Piece]] = dataclasses.field(default_factory=dict)
    ready: dict[str, Callable[[], object]] = dataclasses.field(default_factory=dict)


_shards: dict[tuple[str, int], _Shard] = {}


def create(at: Address, settings: dict[str, Any]) -> None:
    _shards[at[:2]] = _Shard(pdci.PrioritizedDCI(**settings), at.state)


def load(at: Address, path: str, count: int, settings: dict[str, Any]) -> None:
    index = pdci.load(path)
    found = (len(index), index.dim, index.metric)
    expected = (count, settings["dim"], settings["metric"])
    if found != expected or not np.array_equal(index.directions, settings["directions"]):
        raise pdci.IndexFileError(f"cannot load {path}: it is not the shard that the save lists")
    _shards[at[:2]] = _Shard(index, at.state)


def drop(index: str) -> None:
    for key in list(_shards):
        if key[0] == index:
            _shards.pop(key, None)


def call(at: Address, method: str, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    return getattr(_settled(at).index, method)(*arguments, **options)


def stage(at: Address, update: str, piece: Piece | None) -> None:
    shard = _settled(at)
    if piece is not None:
        with shard.lock:
            shard.pieces.setdefault(update, []).append(piece)


def prepare_add(at: Address, update: str, replace: bool) -> Checked:
    shard = _settled(at)
    pieces = sorted(shard.pieces.pop(update, []), key=lambda piece: int(piece.rows[0]))
    if not pieces:
        return Checked(0, -1, None)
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
        return Checked(0, -1, (rank, checks.renumbered(error, lambda row: f"row {rows[row]}")))
    checks.room_for(len(shard.index) + len(ids))
    points = _joined(pieces, len(ids))
    shard.ready[update] = lambda: shard.index.add(points, ids, replace=replace)
    return Checked(len(ids) - int(taken.sum()), int(ids.max()), None)


def prepare(at: Address, update: str, method: str, *arguments: Array | Ids | int) -> None:
    """Make ready an update that has been checked already."""
    shard = _settled(at)
    shard.ready[update] = lambda: getattr(shard.index, method)(*arguments)


def abandon(at: Address, update: str) -> None:
    shard = _shards.get(at[:2])
    if shard is not None:
        shard.pieces.pop(update, None)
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
