"""The backend of a sharded index. It sends requests and updates on to a `Local` on each worker.

Every shard drafts an update, beside its queries, before any publishes it. The client then names the
update as the state that it expects, and a shard publishes it at the first call that does so. A
client that is interrupted at any point therefore sees all of an update or none.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, cast

import dask.array
import numpy as np
from distributed import fire_and_forget

from pdci._base import checks
from pdci._base.backend import admission, protocol
from pdci._base.backend.settings import Settings
from pdci._base.backend.values import Add, Clear, Remove, Update
from pdci._base.info import Info
from pdci._base.runtime import progress
from pdci._base.runtime.lock import Lock
from pdci._base.types import Array, Ids, StorageType
from pdci._engine.local import Local
from pdci._search.vectors.compiled import CompactNames
from pdci.dask import _cluster, _pieces, _queries, _saves, _shard, _staging
from pdci.dask._cluster import Cluster
from pdci.dask._folder import Folder
from pdci.dask._snapshot import ShardedSnapshot

_Drafted = tuple[ShardedSnapshot, dict[int, int]]  # what follows, and the points that shards gain


class Sharded(_queries.Queries):
    def __init__(self, snapshot: ShardedSnapshot) -> None:
        self._snapshot = snapshot
        self._lock = Lock()
        self._serials = itertools.count()
        self.reading = self._lock.reading
        self.long_reading = self._lock.long_reading

    @property
    def settings(self) -> Settings:
        return self._snapshot.settings

    def state(self) -> ShardedSnapshot:
        return self._snapshot

    # Updates

    def apply(self, update: Update) -> Array | None:
        with self._lock.updating:
            if isinstance(update, Add):
                return self._add(update)
            if isinstance(update, Remove):
                self._remove(admission.leaving(self._snapshot, update.ids))
            elif isinstance(update, Clear):
                self._clear()
            else:
                self._send(dict.fromkeys(range(self._snapshot.shards), update))
        return None

    def add_chunks(self, array: Any, ids: Any, replace: bool) -> Array:
        """Add a Dask array, whose ids are an array of either kind, or None. It has some rows."""
        with self._lock.updating:
            snapshot = self._snapshot
            names = None
            numbers = ids
            is_text = isinstance(ids, np.ndarray) and checks.is_text(ids)
            if is_text:
                admission.refuse_ids(snapshot, ids, replace)
                numbers, names = admission.numbered(snapshot, ids, CompactNames)
            elif ids is None:
                admission.refuse_ids(snapshot, None, replace)
                checks.ids_left(snapshot.next_id, len(array))
                rows = dask.array.arange(len(array), chunks=array.chunks[:1], dtype=np.int64)
                numbers = rows + snapshot.next_id
            elif snapshot.names is not None:
                admission.refuse_ids(snapshot, np.asarray(ids[:1]), replace=True)
            chunked = _staging.chunked_ids(numbers, array.chunks[0])
            self._put(
                dataclasses.replace(snapshot, names=cast(CompactNames | None, names)),
                lambda update: _staging.from_workers(snapshot, update, array, chunked),
                len(array),
                replace,
            )
        return cast(Array, ids if is_text else chunked.astype(np.int64))

    def _add(self, add: Add) -> Array:
        snapshot = self._snapshot
        parts = list[Array]()
        arrivals = admission.admit(snapshot, add, CompactNames, lambda rows, _: parts.append(rows))
        given, ids, dtype, names, columns = arrivals
        if parts and dtype is not None:
            (points,) = parts  # `Index.add` sends one batch
            self._put(
                dataclasses.replace(
                    snapshot, names=cast(CompactNames | None, names), columns=columns
                ),
                lambda update: _staging.from_client(snapshot, update, points, ids, dtype),
                len(ids),
                replace=True,  # ids that are taken have been refused
            )
        return given

    def _put(
        self,
        after: ShardedSnapshot,
        stage: Callable[[str], tuple[set[int], StorageType]],
        rows: int,
        replace: bool,
    ) -> None:
        cluster = after.cluster

        def draft(update: str) -> _Drafted:
            touched, dtype = stage(update)
            futures = [cluster.submit(n, _shard.draft, update, Add((), replace)) for n in touched]
            verdicts = dict(zip(touched, cluster.gather(futures, touched), strict=True))
            refusals = [check.refusal for check in verdicts.values() if check.refusal]
            if refusals:
                raise min(refusals, key=lambda refusal: refusal[0])[1]
            if sum(check.rows for check in verdicts.values()) != rows:
                raise RuntimeError("some of the points did not reach their shards; none were added")
            next_id = max(after.next_id, *(check.largest_id + 1 for check in verdicts.values()))
            gains = {number: check.new for number, check in verdicts.items() if check.rows}
            return dataclasses.replace(after, dtype=dtype, next_id=next_id), gains

        self._update(draft)

    def _remove(self, ids: Ids) -> None:
        owned = _pieces.places(ids, self._snapshot.shards)
        self._send({number: Remove(ids[rows]) for number, rows in owned.items()})
        names = self._snapshot.names
        if names is not None:
            names.forget(ids)

    def _send(self, updates: dict[int, Update]) -> None:
        cluster = self._snapshot.cluster
        gains = {n: -len(it.ids) if isinstance(it, Remove) else 0 for n, it in updates.items()}

        def draft(update: str) -> _Drafted:
            futures = [cluster.submit(n, _shard.draft, update, it) for n, it in updates.items()]
            count = progress.counter(len(futures))
            for future in futures if progress.is_shown() else ():
                future.add_done_callback(lambda _: count(1))
            cluster.gather(futures, updates)
            return self._snapshot, gains

        self._update(draft)

    def _update(self, draft: Callable[[str], _Drafted]) -> None:
        cluster = self._snapshot.cluster

        def attempt() -> tuple[str, _Drafted, list[int]]:
            update = f"{next(self._serials):020}-{_cluster.token()}"
            starts = cluster.starts()
            try:
                return update, draft(update), starts
            except BaseException:
                numbers = range(len(cluster.places))
                fire_and_forget([cluster.submit(n, _shard.abandon, update) for n in numbers])
                raise

        while True:
            update, (snapshot, gains), starts = cluster.recovering(attempt)
            with self._lock.publishing:
                if starts == cluster.starts():  # or else a query has brought a shard back meanwhile
                    places = cluster.places_after(update, gains)
                    # One statement without a call, which Ctrl-C cannot cut in two.
                    cluster.places[:], self._snapshot = places, snapshot
                    break
        with contextlib.suppress(MemoryError):  # it stands, and the next call has them try again
            cluster.ask(dict.fromkeys(gains, (_shard.count,)), is_brief=True)

    def _clear(self) -> None:
        old = self._snapshot
        if old.cluster.is_closed:
            raise ValueError("the index is closed")
        new = started(old.cluster.client, old.settings, old.shards)
        with self._lock.publishing:
            self._snapshot = new
        old.cluster.close()

    # The whole index

    def info(self) -> Info:
        snapshot = self._snapshot
        infos: list[Info] = snapshot.cluster.ask_all(Local.info, is_brief=True)
        recalls = [it.audited_recall for it in infos if it.audited_recall is not None]
        return protocol.describe(
            snapshot,
            nbytes=sum(it.nbytes for it in infos)
            + (snapshot.names.nbytes if snapshot.names else 0),
            is_prepared=all(it.is_prepared for it in infos),
            has_links=any(it.has_links for it in infos),
            is_learning=all(it.is_learning for it in infos),
            audits=sum(it.audits for it in infos),
            audited_recall=float(np.mean(recalls)) if recalls else None,
        )

    def verify(self) -> None:
        with self._lock.saving:
            self._snapshot.cluster.ask_all(Local.verify)

    def save(self, folder: Folder) -> None:
        with self._lock.updating:
            _saves.save(self._snapshot, folder)

    def close(self) -> None:
        with self._lock.updating, self._lock.publishing:
            self._snapshot.cluster.close()


def started(client: Any, settings: Settings, shards: int) -> ShardedSnapshot:
    """Start the shards of a new index."""
    places = [_cluster.Place(_cluster.token()) for _ in range(shards)]
    return ShardedSnapshot(settings, Cluster(client, settings, places), settings.fixed_dtype)
