"""What the client knows of a sharded index, and lookups."""

from typing import Any

import numpy as np
from distributed import Client

from pdci._base.types import Array, Ids, StorageType
from pdci._interface import Interface
from pdci._runtime.lock import Lock
from pdci._storage.names import CompactNames
from pdci.dask import _cluster, _pieces
from pdci.dask._cluster import Cluster, Place

MESSAGE_BYTES = 2**23  # Dask warns of larger tasks
BRIEF_ROWS = 8  # of a direct call, which waits for none of a worker's threads


class State(Interface):
    _shards: int

    def _connect(self, client: Client) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise TypeError(f"client must be a synchronous distributed.Client, not {client!r}")
        self._client, self._lock = client, Lock()
        self._reading, self._long_reading = self._lock.reading, self._lock.long_reading
        self._writing = self._lock.updating

    def _settings(self) -> dict[str, Any]:
        return {
            "dim": self._dim,
            "metric": self._metric,
            "dtype": self._fixed_dtype,
            "seed": self._seed,
            "directions": self._directions,
        }

    def _start_empty(self) -> None:
        places = [Place(_cluster.token()) for _ in range(self._shards)]
        self._cluster = Cluster(self._client, self._settings(), places)
        self._dtype, self._next = self._fixed_dtype, 0

    def _new_names(self) -> CompactNames:
        return CompactNames()

    def _count(self) -> int:
        return sum(place.count for place in self._cluster.places)

    def _next_id(self) -> int:
        return self._next

    def _stored_dtype(self) -> StorageType | None:
        return self._dtype

    def _ids(self) -> Ids:
        return np.concatenate(self._cluster.call("_ids", dict.fromkeys(range(self._shards), ())))

    def _has(self, ids: Ids) -> Array:
        return self._looked_up("_has", ids, np.empty(len(ids), bool))

    def _vectors(self, ids: Ids) -> Array:
        return self._looked_up("_vectors", ids, np.empty((len(ids), self._dim), self._dtype))

    def _looked_up(self, method: str, ids: Ids, out: Array) -> Array:
        for part in _pieces.slices(len(ids), 8, MESSAGE_BYTES):
            owned = _pieces.places(ids[part], self._shards)
            answers = self._cluster.call(
                method,
                {n: (ids[part][rows],) for n, rows in owned.items()},
                len(ids) <= BRIEF_ROWS,
            )
            for rows, answer in zip(owned.values(), answers, strict=True):
                out[part][rows] = answer
        return out
