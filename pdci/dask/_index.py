"""The public class, and its saves. It inherits the argument checks of one index."""

import os
from typing import Any, NoReturn, cast

from distributed import Client

from pdci._base import checks
from pdci._storage.names import CompactNames
from pdci.dask import _cluster, _manifest, _shard
from pdci.dask._cluster import Cluster, Place
from pdci.dask._folder import Folder
from pdci.dask._holds import Hold
from pdci.dask._queries import ShardedQueries
from pdci.dask._updates import ShardedUpdates

_MOST_SHARDS = 2**16


class ShardedIndex(ShardedUpdates, ShardedQueries):
    """`pdci.PrioritizedDCI`'s interface, over shards that stay in Dask workers' memory.

    Exact answers equal those of one index. `k0`, `k1`, `recall` and `workers` apply to each shard.

    Args:
        client: A synchronous `distributed.Client`. pdci must be installed on its workers.
        dim: The number of coordinates of a point.
        shards: By default, one for each worker that there is now. It is fixed from then on.
        index_options: As for `pdci.PrioritizedDCI`. All shards share one set of directions.
    """

    def __init__(
        self, client: Client, dim: int, shards: int | None = None, **index_options: Any
    ) -> None:
        self._connect(client)
        if shards is None:
            shards = len(_cluster.running_workers(client)) or 1
        self._shards = checks.whole_number(shards, "shards", most=_MOST_SHARDS)
        super().__init__(dim, **index_options)

    @property
    def shards(self) -> int:
        """The number of shards."""
        return self._shards

    def save(
        self, folder: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None
    ) -> None:
        """Save to a folder that the client and all workers reach by the same path, or to a URL.

        The previous save there stays whole until this one is. It is then removed, unless another
        index that is alive came from it. `storage_options` go to fsspec.
        """
        target = Folder(folder, storage_options)
        with self._writing:
            cluster, numbers = self._cluster, range(self._shards)
            saved = _manifest.Manifest(
                _cluster.token(),
                self._settings(),
                self._dtype,
                self._next,
                [place.count for place in cluster.places],
                self._frame_columns,
                cast(CompactNames | None, self._text_names()),
            )
            ids = None if saved.names is None else self._ids()
            origin = _origin(target, saved, self._shards)
            target.make()
            hold = Hold(target, saved.save)
            try:
                cluster.recovering(
                    lambda: cluster.gather(
                        [cluster.submit(n, _shard.save, target, origin.files[n]) for n in numbers],
                        numbers,
                    )
                )
                _manifest.write(target, saved, ids)
            except BaseException:
                hold.release()
                raise
            old, cluster.origin, cluster.hold = cluster.hold, origin, hold
            for place in cluster.places:
                place.is_changed = False
            if old is not None:
                old.release()
            _manifest.remove_other_saves(target, saved.save)

    def close(self) -> None:
        """Free the shards. So does closing the client, or dropping the index."""
        with self._writing, self._lock.publishing:
            self._cluster.close()

    def __enter__(self) -> "ShardedIndex":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a ShardedIndex cannot be pickled; use save(folder) and pdci.dask.load")

    def _clear(self) -> None:
        old = self._cluster
        if old.is_closed:
            raise ValueError("the index is closed")
        with self._lock.publishing:
            self._start_empty()
        old.close()


def load(
    client: Client,
    folder: str | os.PathLike[str],
    *,
    shards: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> ShardedIndex:
    """Open a save. Its shards are spread over the workers that there are now.

    Args:
        shards: Another number of shards. Each new one then reads all of the save, and is built.
        storage_options: For fsspec, if `folder` is a URL.

    Raises:
        pdci.IndexFileError: The manifest or a shard is damaged, or needs a newer pdci.
    """
    index = ShardedIndex.__new__(ShardedIndex)
    index._connect(client)
    source = Folder(folder, storage_options)
    while True:  # until the hold is in time: a writer may be replacing the save
        hold = Hold(source, save := _manifest.current_save(source))
        if (
            _manifest.current_save(source) == save
            and (saved := _manifest.read(source)).save == save
        ):
            break
    count = (
        len(saved.counts)
        if shards is None
        else checks.whole_number(shards, "shards", most=_MOST_SHARDS)
    )
    places = [Place(saved.save) for _ in range(count)]
    index._cluster = Cluster(client, saved.settings, places, _origin(source, saved, count), hold)
    index._frame_columns, index._names = saved.frame_columns, saved.names
    index._shards, index._dtype, index._next = len(places), saved.dtype, saved.next_id
    index._dim, index._metric, index._fixed_dtype, index._seed, index._directions = (
        saved.settings[name] for name in ("dim", "metric", "dtype", "seed", "directions")
    )
    return index


def _origin(folder: Folder, saved: _manifest.Manifest, shards: int) -> _shard.Origin:
    files = list(map(saved.shard_file, range(len(saved.counts))))
    return _shard.Origin(folder, files, saved.counts, shards)
