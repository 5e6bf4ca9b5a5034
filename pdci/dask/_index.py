"""The public class, which only picks its backend."""

from __future__ import annotations

import os
from typing import Any, NoReturn

import dask.array
import numpy as np
from distributed import Client
from numpy.typing import ArrayLike

from pdci._api import Index
from pdci._base import checks
from pdci._base.backend.settings import Settings
from pdci._base.types import Array, IdsLike
from pdci.dask import _cluster, _saves, _sharded, _staging
from pdci.dask._folder import Folder
from pdci.dask._sharded import Sharded

_MOST_SHARDS = 2**16


class ShardedIndex(Index):
    """An index in shards that stay in Dask workers' memory, with the methods of any index.

    Exact answers equal those of one index. `k0`, `k1`, `recall` and `workers` apply to each shard.
    `recall` is answered exactly until you call `prepare`.
    Queries go on during an update. It is a context manager that closes itself.

    Args:
        client: A synchronous `distributed.Client`. pdci must be installed on its workers.
        dim: The number of coordinates of a point.
        shards: The number of shards. By default, there is one for each worker that there is now.
        **index_options: As for `pdci.PrioritizedDCI`. All shards share one set of directions.

    Raises:
        ShardLostError: From any method, if a worker has died with changes that were not saved.

    Example:
        ```python
        index = pdci.dask.ShardedIndex(distributed.Client(), dim=384)
        ```
    """

    _backend: Sharded

    def __init__(
        self,
        client: Client,
        dim: int,
        shards: int | None = None,
        *,
        _backend: Sharded | None = None,
        **index_options: Any,
    ) -> None:
        if _backend is None:
            _check_client(client)
            count = _shard_count(shards) or len(_cluster.running_workers(client)) or 1
            _backend = Sharded(
                _sharded.started(client, Settings.checked(dim, **index_options), count)
            )
        super().__init__(_backend)

    @property
    def shards(self) -> int:
        """The number of shards."""
        return self._backend.state().shards

    def add(self, points: ArrayLike, ids: IdsLike | None = None, *, replace: bool = False) -> Array:
        """Add points, as one index would. An add that is refused changes no shard.

        The chunks of a Dask array go from worker to worker, never through the client. Its `ids`
        may be a Dask array too, and the integer ids that are returned for it are one. Text ids
        stay in the client. The arguments and errors are those of `pdci.PrioritizedDCI.add`.

        Example:
            ```python
            ids = index.add(dask.array.from_zarr("points.zarr"))
            ```
        """
        array: Any = points
        if not isinstance(array, dask.array.Array) or array.ndim == 1:
            return super().add(points, ids, replace=replace)
        replace = checks.replace_flag(replace, has_ids=ids is not None)
        array = _staging.with_known_chunks(array)
        if array.ndim != 2 or array.shape[1] != self.dim:
            raise ValueError(f"points must have shape (n, {self.dim}), not {array.shape}")
        if isinstance(ids, dask.array.Array) and ids.dtype.kind not in "OUT":
            ids = _staging.chunked_ids(ids, array.chunks[0])
        elif ids is not None:
            ids = checks.row_ids(ids, len(array))
        if not len(array):
            none: Array = dask.array.empty(0, dtype=np.int64)
            return none
        return self._backend.add_chunks(array.rechunk({1: -1}), ids, replace)

    def save(
        self, folder: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None
    ) -> None:
        """Save the index, for `pdci.dask.load`.

        The previous save there stays whole until this one is. It is then removed, unless another
        index that is alive came from it.

        Args:
            folder: A folder that the client and all workers reach by the same path, or a URL.
            storage_options: For fsspec, if `folder` is a URL.

        Raises:
            OSError: A file could not be written, or the client cannot see a worker's.

        Example:
            ```python
            index.save("shards")
            ```
        """
        self._backend.save(Folder(folder, storage_options))

    def close(self) -> None:
        """Free the shards. So does closing the client, or dropping the index.

        Example:
            ```python
            index.close()
            ```
        """
        self._backend.close()

    def __enter__(self) -> ShardedIndex:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a ShardedIndex cannot be pickled; use save(folder) and pdci.dask.load")


def load(
    client: Client,
    folder: str | os.PathLike[str],
    *,
    shards: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> ShardedIndex:
    """Open a save. Its shards are spread over the workers that there are now.

    Args:
        client: As for `ShardedIndex`.
        folder: Where `ShardedIndex.save` wrote.
        shards: Another number of shards. Each new one then reads all of the save, and is built.
        storage_options: For fsspec, if `folder` is a URL.

    Returns:
        The index.

    Raises:
        pdci.IndexFileError: The manifest or a shard is damaged, or needs a newer pdci.

    Example:
        ```python
        index = pdci.dask.load(client, "s3://bucket/index")
        ```
    """
    _check_client(client)
    backend = Sharded(_saves.load(client, Folder(folder, storage_options), _shard_count(shards)))
    return ShardedIndex(client, backend.settings.dim, _backend=backend)


def _check_client(client: Client) -> None:
    if not isinstance(client, Client) or client.asynchronous:
        raise TypeError(f"client must be a synchronous distributed.Client, not {client!r}")


def _shard_count(shards: int | None) -> int | None:
    return None if shards is None else checks.whole_number(shards, "shards", most=_MOST_SHARDS)
