"""The public class. The argument checks are those of one index, which it inherits."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, cast

import dask
import dask.array
import numpy as np
from distributed import Client, fire_and_forget
from numpy.typing import ArrayLike

from pdci._base import checks
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import Where
from pdci._base.types import Array, Floats, Ids, IdsLike, StorageType
from pdci._interface import Interface
from pdci._runtime.lock import Lock
from pdci._storage.names import CompactNames
from pdci.dask import _cluster, _manifest, _pieces, _shard
from pdci.dask._cluster import Cluster, Place
from pdci.dask._folder import Folder
from pdci.dask._holds import Hold

_MESSAGE_BYTES = 2**23  # Dask warns of larger tasks
_MESSAGES_IN_FLIGHT = 8
_FILTER_BYTES = 200  # of a small array in a message
# A direct call goes to every worker whole, and waits for none of their threads.
_BRIEF_ROWS, _BRIEF_IDS = 8, 4096
_MOST_SHARDS = 2**16


class ShardedIndex(Interface):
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

    def add(self, points: ArrayLike, ids: IdsLike | None = None, *, replace: bool = False) -> Array:
        """Add points, as one index would. An add that is refused changes no shard.

        The chunks of a Dask array go from worker to worker, never through the client. Its `ids`
        may be a Dask array too, and the integer ids that are returned for it are one. Text ids
        stay in the client.
        """
        array: Any = points
        if not isinstance(array, dask.array.Array) or array.ndim == 1:
            return super().add(points, ids, replace=replace)
        replace = checks.replace_flag(replace, has_ids=ids is not None)
        array = _with_known_chunks(array)
        if array.ndim != 2 or array.shape[1] != self._dim:
            raise ValueError(f"points must have shape (n, {self._dim}), not {array.shape}")
        array = array.rechunk({1: -1})
        if ids is not None and not (
            isinstance(ids, dask.array.Array) and ids.dtype.kind not in "OUT"
        ):
            ids = checks.any_ids(ids, "ids")[0]
        given = None if ids is None else _chunked_ids(ids, array.chunks[0])

        def put(numbers: Any) -> None:
            chunked = None if numbers is None else _chunked_ids(numbers, array.chunks[0])
            self._add(
                lambda update: self._stage_chunks(update, array, chunked), len(array), replace
            )

        with self._writing:
            first_id = self._next if len(array) else 0
            if len(array) and isinstance(ids, np.ndarray) and checks.is_text(ids):
                self._put_named(ids, replace, put)
                return ids
            if len(array):
                if self._names is not None:
                    self._refuse_integer_ids(None if given is None else np.asarray(given[:1]))
                if given is None:
                    checks.ids_left(first_id, len(array))
                put(given)
        if given is None:
            given = (
                dask.array.arange(len(array), chunks=(array.chunks[0],), dtype=np.int64) + first_id
            )
        lazy_ids: Ids = given.astype(np.int64)
        return lazy_ids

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

    def _clear(self) -> None:
        old = self._cluster
        if old.is_closed:
            raise ValueError("the index is closed")
        with self._lock.publishing:
            self._start_empty()
        old.close()

    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None:
        def messages() -> Any:
            for number, rows in _pieces.places(ids, self._shards).items():
                for part in _pieces.slices(
                    len(rows), self._dim * dtype.itemsize + 16, _MESSAGE_BYTES
                ):
                    some = rows[part]
                    yield number, _pieces.Piece(some, ids[some], points[some].astype(dtype))

        def stage(update: str) -> tuple[set[int], StorageType]:
            touched: set[int] = set()
            cluster, waiting = self._cluster, messages()
            while batch := list(itertools.islice(waiting, _MESSAGES_IN_FLIGHT)):
                touched.update(number for number, _ in batch)
                futures = [cluster.submit(n, _shard.stage, update, piece) for n, piece in batch]
                cluster.gather(futures, touched)
            return touched, dtype

        self._add(stage, len(ids), replace=True)  # the inherited add has refused ids that are taken

    def _stage_chunks(self, update: str, array: Any, ids: Any) -> tuple[set[int], StorageType]:
        rules = _pieces.Rules(
            self._dim, self._metric, self._dtype, self._fixed_dtype is not None, self._shards
        )
        starts = [0, *itertools.accumulate(array.chunks[0])][:-1]
        id_chunks = [self._next + start for start in starts] if ids is None else ids.to_delayed()
        cut = dask.delayed(_pieces.cut_chunk, nout=self._shards + 1)
        parts = [
            part
            for chunk, chunk_ids, start in zip(
                array.to_delayed()[:, 0], id_chunks, starts, strict=True
            )
            for part in cut(chunk, chunk_ids, start, rules)
        ]
        futures = self._client.compute(parts)
        verdicts = futures[self._shards :: self._shards + 1]
        staged = [
            self._cluster.submit(number, _shard.stage, update, piece)
            for number in range(self._shards)
            for piece in futures[number :: self._shards + 1]
        ]
        del futures  # so that Dask frees each piece once it is staged
        dtypes = self._cluster.gather(verdicts + staged, range(self._shards))[: len(verdicts)]
        for verdict in dtypes:
            if isinstance(verdict, Exception):
                raise verdict
        return set(range(self._shards)), max(dtypes, key=lambda dtype: dtype.itemsize)

    def _add(
        self, stage: Callable[[str], tuple[set[int], StorageType]], rows: int, replace: bool
    ) -> None:
        def prepare(update: str) -> _Prepared:
            touched, dtype = stage(update)
            futures = [
                self._cluster.submit(n, _shard.prepare_add, update, replace) for n in touched
            ]
            verdicts = dict(zip(touched, self._cluster.gather(futures, touched), strict=True))
            if refusals := [check.refusal for check in verdicts.values() if check.refusal]:
                raise min(refusals, key=lambda refusal: refusal[0])[1]
            if sum(check.rows for check in verdicts.values()) != rows:
                raise RuntimeError("some of the points did not reach their shards; none were added")
            gains = {
                number: check.new for number, check in verdicts.items() if check.largest_id >= 0
            }
            next_id = max(self._next, *(check.largest_id + 1 for check in verdicts.values()))
            return _Prepared(gains, dtype, next_id)

        self._update(prepare)

    def _discard(self, ids: Ids) -> None:
        owned = {n: ids[rows] for n, rows in _pieces.places(ids, self._shards).items()}
        calls = {number: ("remove", some) for number, some in owned.items()}
        self._update_by(calls, {number: -len(some) for number, some in owned.items()})

    def _calibrate_on(self, queries: Array, k: int) -> None:
        self._update_all("calibrate", queries, k)

    def _prepare(self, workers: int) -> None:
        self._update_all("prepare", workers)

    def _update_all(self, *call: Any) -> None:
        numbers = range(self._shards)
        self._update_by(dict.fromkeys(numbers, call), dict.fromkeys(numbers, 0))

    def _update_by(self, calls: dict[int, Any], gains: dict[int, int]) -> None:
        def prepare(update: str) -> _Prepared:
            futures = [self._cluster.submit(n, _shard.prepare, update, *calls[n]) for n in calls]
            self._cluster.gather(futures, calls)
            return _Prepared(gains, self._dtype, self._next)

        self._update(prepare)

    def _update(self, prepare: Callable[[str], "_Prepared"]) -> None:
        cluster = self._cluster

        def attempt() -> tuple[str, _Prepared, list[int]]:
            update, starts = _cluster.token(), cluster.starts()
            try:
                return update, prepare(update), starts
            except BaseException:
                fire_and_forget(
                    [cluster.submit(n, _shard.abandon, update) for n in range(self._shards)]
                )
                raise

        while True:
            update, prepared, starts = cluster.recovering(attempt)
            with self._lock.publishing:
                if starts == cluster.starts():  # or else a query has brought a shard back meanwhile
                    return self._publish(update, prepared)

    def _publish(self, update: str, prepared: "_Prepared") -> None:
        """A shard takes the update at its next call."""
        cluster = self._cluster
        places = [
            dataclasses.replace(
                place, state=update, count=place.count + prepared.gains[n], is_changed=True
            )
            if n in prepared.gains
            else place
            for n, place in enumerate(cluster.places)
        ]
        # One statement without a call, which Ctrl-C cannot cut in two.
        cluster.places[:], self._dtype, self._next = places, prepared.dtype, prepared.next_id
        cluster.call("__len__", dict.fromkeys(prepared.gains, ()))

    def _ask(self, method: str, *arguments: Any, wheres: list[Where], **options: Any) -> list[Any]:
        """Each shard's answer to one call, with its own part of each filter."""
        sides = {
            name: [self._listed(some, name) for some in side]
            for name, side in zip(Where._fields, zip(*wheres, strict=True), strict=True)
            if side[0] is not None
        }
        owners = {
            name: [_pieces.shard_of(ids, self._shards) for ids in side]
            for name, side in sides.items()
        }

        def call(number: int) -> tuple[str, Any, dict[str, Any]]:
            filters = {}
            for name, side in sides.items():
                own = [ids[at == number] for ids, at in zip(side, owners[name], strict=True)]
                filters[name] = own[0] if len(own) == 1 else own
            return method, arguments, options | filters

        listed = sum(len(ids) for side in sides.values() for ids in side)
        is_brief = len(arguments[0]) <= _BRIEF_ROWS and listed <= _BRIEF_IDS
        return self._cluster.ask({n: call(n) for n in range(self._shards)}, is_brief)

    def _nearest(
        self, queries: Array, k: int, stop: Stop, wheres: list[Where], workers: int
    ) -> tuple[Floats, Ids]:
        distances, ids = (
            np.full((len(queries), k), np.inf),
            np.full((len(queries), k), -1, np.int64),
        )
        kept = max(1, min(k, self._count()))
        for rows, theirs in self._messages(queries, wheres, kept * self._shards):
            answers = self._ask(
                "query", queries[rows], kept, wheres=theirs, workers=workers, **stop._asdict()
            )
            distances[rows, :kept], ids[rows, :kept] = (part[:, :kept] for part in _merged(answers))
        return distances, ids

    def _within(
        self, queries: Array, radii: list[float], wheres: list[Where], workers: int
    ) -> tuple[list[Floats], list[Ids]]:
        merged: list[tuple[Floats, Ids]] = []
        for rows, theirs in self._messages(queries, wheres, 0):
            answers = self._ask(
                "query_radius", queries[rows], np.array(radii[rows]), wheres=theirs, workers=workers
            )
            by_query = zip(*(zip(*answer, strict=True) for answer in answers), strict=True)
            merged.extend(map(_merged, by_query))
        return [found[0] for found in merged], [found[1] for found in merged]

    def _messages(
        self, queries: Array, wheres: list[Where], answer_bytes: int
    ) -> Iterator[tuple[slice, list[Where]]]:
        row_bytes = max(self._dim * queries.itemsize + 8, answer_bytes)
        if len(wheres) > 1:
            sizes = [len(some) for where in wheres for some in where if some is not None]
            row_bytes += _FILTER_BYTES + 8 * sum(sizes) // len(wheres)
        for rows in _pieces.slices(len(queries), row_bytes, _MESSAGE_BYTES):
            yield rows, wheres if len(wheres) == 1 else wheres[rows]

    def _retrieved(self, query: Array, stop: Stop, where: Where) -> list[Ids]:
        answers = self._ask("candidates", query, stop.k0, stop.k1, wheres=[where])
        return [np.concatenate(lists) for lists in zip(*answers, strict=True)]

    def _explained(self, query: Array, k: int, stop: Stop, where: Where) -> Explanation:
        works: list[Explanation] = self._ask("explain", query, k, wheres=[where], **stop._asdict())
        rungs = itertools.zip_longest(*(work.rungs for work in works), fillvalue=0)
        counters = ("candidates", "visits", "leaves", "rows_read")
        return Explanation(
            algorithm=max(work.algorithm for work in works),  # "recall", if any shard's is
            route=max(work.route for work in works),
            rungs=tuple(map(sum, rungs)),
            **{name: sum(getattr(work, name) for work in works) for name in counters},
        )

    def _new_names(self) -> CompactNames:
        return CompactNames()

    def _count(self) -> int:
        return sum(place.count for place in self._cluster.places)

    def _check_room(self, count: int) -> None:
        """Each shard has a limit of its own, and checks it."""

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
        for part in _pieces.slices(len(ids), 8, _MESSAGE_BYTES):
            owned = _pieces.places(ids[part], self._shards)
            answers = self._cluster.call(
                method,
                {n: (ids[part][rows],) for n, rows in owned.items()},
                len(ids) <= _BRIEF_ROWS,
            )
            for rows, answer in zip(owned.values(), answers, strict=True):
                out[part][rows] = answer
        return out


@dataclasses.dataclass(frozen=True)
class _Prepared:
    gains: dict[int, int]  # in points, for each shard that changes
    dtype: StorageType | None
    next_id: int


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


def _merged(answers: Any) -> tuple[Floats, Ids]:
    distances, ids = (np.concatenate(part, axis=-1) for part in zip(*answers, strict=True))
    order = np.lexsort((ids, distances))
    return np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1)


def _with_known_chunks(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _chunked_ids(ids: Any, chunks: tuple[int, ...]) -> Any:
    if isinstance(ids, dask.array.Array):
        ids = _with_known_chunks(ids)
    else:
        ids = dask.array.from_array(ids, chunks=-1, name=False)
    if ids.shape != (sum(chunks),):
        raise ValueError(f"ids: {ids.size} ids were given for {sum(chunks)} points")
    return ids.rechunk((chunks,))
