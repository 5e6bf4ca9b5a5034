"""Gets new points to the shards that own them. Each returns those shards, and the type needed."""

import itertools
from typing import Any

import dask
import dask.array
import numpy as np

from pdci._base.batching import batched
from pdci._base.types import Array, Ids, StorageType
from pdci.dask import _pieces, _shard
from pdci.dask._snapshot import MESSAGE_BYTES, ShardedSnapshot

_MESSAGES_IN_FLIGHT = 8


def from_client(
    snapshot: ShardedSnapshot, update: str, points: Array, ids: Ids, dtype: StorageType
) -> tuple[set[int], StorageType]:
    cluster = snapshot.cluster
    owned = _pieces.places(ids, snapshot.shards)
    row_bytes = points.shape[1] * dtype.itemsize + 16
    messages = (
        (number, _pieces.Piece(rows[part], ids[rows[part]], points[rows[part]].astype(dtype)))
        for number, rows in owned.items()
        for part in _pieces.slices(len(rows), row_bytes, MESSAGE_BYTES)
    )
    for batch in batched(messages, _MESSAGES_IN_FLIGHT):
        cluster.gather(
            [cluster.submit(n, _shard.stage, update, piece) for n, piece in batch], owned
        )
    return set(owned), dtype


def from_workers(
    snapshot: ShardedSnapshot, update: str, array: Any, ids: Any
) -> tuple[set[int], StorageType]:
    """Stage the chunks of a Dask array, and those of its ids."""
    cluster = snapshot.cluster
    settings = snapshot.settings
    shards = snapshot.shards
    is_fixed = settings.fixed_dtype is not None
    rules = _pieces.Rules(settings.dim, settings.metric, snapshot.dtype, is_fixed, shards)
    starts = [0, *itertools.accumulate(array.chunks[0])][:-1]
    chunks = zip(array.to_delayed()[:, 0], ids.to_delayed(), starts, strict=True)
    cut = dask.delayed(_pieces.cut_chunk, nout=shards + 1)
    parts = [part for chunk in chunks for part in cut(*chunk, rules)]
    futures = cluster.client.compute(parts)
    verdicts = futures[shards :: shards + 1]
    staged = [
        cluster.submit(number, _shard.stage, update, piece)
        for number in range(shards)
        for piece in futures[number :: shards + 1]
    ]
    del futures  # so that Dask frees each piece once it is staged
    dtypes = cluster.gather(verdicts + staged, range(shards))[: len(verdicts)]
    for verdict in dtypes:
        if isinstance(verdict, Exception):
            raise verdict
    return set(range(shards)), max(dtypes, key=lambda dtype: dtype.itemsize)


def with_known_chunks(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def chunked_ids(ids: Any, chunks: tuple[int, ...]) -> Any:
    if isinstance(ids, dask.array.Array):
        ids = with_known_chunks(ids)
    else:
        ids = dask.array.from_array(ids, chunks=-1, name=False)
    if ids.shape != (sum(chunks),):
        raise ValueError(f"ids: {ids.size} ids were given for {sum(chunks)} points")
    return ids.rechunk((chunks,))
