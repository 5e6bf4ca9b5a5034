"""A sharded index's updates: each is checked on every shard before any takes it."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import dask
import dask.array
import numpy as np
from distributed import fire_and_forget
from numpy.typing import ArrayLike

from pdci._base import checks
from pdci._base.types import Array, Ids, IdsLike, StorageType
from pdci.dask import _cluster, _pieces, _shard, _state

_MESSAGES_IN_FLIGHT = 8


class ShardedUpdates(_state.State):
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

    def _put(self, points: Array, ids: Ids, dtype: StorageType) -> None:
        def messages() -> Any:
            for number, rows in _pieces.places(ids, self._shards).items():
                for part in _pieces.slices(
                    len(rows), self._dim * dtype.itemsize + 16, _state.MESSAGE_BYTES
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

    def _check_room(self, count: int) -> None:
        """Each shard has a limit of its own, and checks it."""


@dataclasses.dataclass(frozen=True)
class _Prepared:
    gains: dict[int, int]  # in points, for each shard that changes
    dtype: StorageType | None
    next_id: int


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
