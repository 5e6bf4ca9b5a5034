"""Cuts points into one piece a shard. An id's hash decides its shard, for good."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.types import Array, Ids, StorageType


class Piece(NamedTuple):
    rows: Ids  # in the caller's array, for error messages
    ids: Ids
    points: Array


class Rules(NamedTuple):
    """What a worker needs to check a chunk as the index would."""

    dim: int
    metric: str
    dtype: StorageType | None
    dtype_is_fixed: bool
    shards: int


def shard_of(ids: Ids, shards: int) -> Array:
    """Saves depend on this function. It mixes the bits, so ids with a stride spread evenly too."""
    mixed = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    numbers: Array = (mixed >> np.uint64(32)) % np.uint64(shards)
    return numbers


def places(ids: Ids, shards: int) -> dict[int, Ids]:
    """Give the positions of the ids that each shard owns, if it owns any."""
    owners = shard_of(ids, shards)
    return {int(shard): np.flatnonzero(owners == shard) for shard in np.unique(owners)}


def slices(count: int, row_bytes: int, most_bytes: int) -> Iterator[slice]:
    step = max(1, most_bytes // row_bytes)
    return (slice(first, first + step) for first in range(0, count, step))


def cut_chunk(chunk: Any, given_ids: Any, first_row: int, rules: Rules) -> list[Any]:
    """Give a piece or None for each shard, and last the type needed or the reason to refuse."""
    try:
        points, _ = checks.vectors(chunk, "points", rules.dim, rules.metric)
        ids, _ = checks.any_ids(given_ids, "ids")
        dtype = checks.storage_for(points, rules.dtype, rules.dtype_is_fixed, rules.metric)
    except (ValueError, TypeError) as error:
        return [*[None] * rules.shards, checks.from_row(error, first_row)]
    pieces: list[Piece | None] = [None] * rules.shards
    for shard, rows in places(ids, rules.shards).items():
        pieces[shard] = Piece(rows + first_row, ids[rows], points[rows].astype(dtype, copy=False))
    return [*pieces, dtype]
