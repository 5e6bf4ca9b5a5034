"""A sharded index's queries: every shard is sent the request, and the answers are merged."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pdci._base.backend import admission
from pdci._base.backend.neighbours import by_nearest
from pdci._base.backend.values import Request
from pdci._base.explanation import Explanation
from pdci._base.filters import Where
from pdci._base.types import Array, Floats, Ids
from pdci._engine.local import Local
from pdci.dask import _pieces
from pdci.dask._snapshot import BRIEF_ROWS, MESSAGE_BYTES, ShardedSnapshot

_FILTER_BYTES = 200  # of a small array in a message
_BRIEF_IDS = 4096  # in the filters of a direct call, which goes to every worker whole


class Queries:
    """The backend's searches. Its subclass `Sharded` owns the snapshot, and makes the updates."""

    _snapshot: ShardedSnapshot

    @property
    def count(self) -> int:
        return self._snapshot.count

    def shortcut(self, *arguments: object) -> None:
        return None

    def nearest(self, request: Request) -> tuple[Floats, Ids]:
        shape = (len(request.queries), request.k)
        kept = max(1, min(request.k, self.count))
        distances = np.full(shape, np.inf)
        ids = np.full(shape, -1, np.int64)
        for rows in _messages(request, kept * self._snapshot.shards):
            answers = _ask(self._snapshot, Local.nearest, request.part(rows)._replace(k=kept))
            distances[rows, :kept], ids[rows, :kept] = (part[:, :kept] for part in _merged(answers))
        return distances, ids

    def within(self, request: Request) -> tuple[list[Floats], list[Ids]]:
        merged: list[tuple[Floats, Ids]] = []
        for rows in _messages(request, 0):
            answers = _ask(self._snapshot, Local.within, request.part(rows))
            by_query = zip(*(zip(*answer, strict=True) for answer in answers), strict=True)
            merged.extend(map(_merged, by_query))
        return [found[0] for found in merged], [found[1] for found in merged]

    def candidates(self, request: Request) -> list[Ids]:
        answers = _ask(self._snapshot, Local.candidates, request)
        return [np.concatenate(lists) for lists in zip(*answers, strict=True)]

    def explain(self, request: Request) -> Explanation:
        works: list[Explanation] = _ask(self._snapshot, Local.explain, request)
        rungs = itertools.zip_longest(*(work.rungs for work in works), fillvalue=0)
        counters = ("candidates", "visits", "leaves", "rows_read")
        totals: dict[str, Any] = {
            name: sum(getattr(work, name) for work in works) for name in counters
        }
        # It says "recall" if any shard's does.
        lead = max(works, key=lambda work: (work.algorithm, work.route))
        return dataclasses.replace(lead, rungs=tuple(map(sum, rungs)), **totals)

    neighbours = by_nearest


def _ask(snapshot: ShardedSnapshot, search: Callable[..., Any], request: Request) -> list[Any]:
    """Ask each shard, with its own part of each filter."""
    listed = 0

    def by_shard(some: Any, name: str) -> list[Array | None]:
        nonlocal listed
        if some is None:
            return [None] * snapshot.shards
        ids = admission.listed(snapshot, some, name)
        listed += len(ids)
        owners = _pieces.shard_of(ids, snapshot.shards)
        return [ids[owners == number] for number in range(snapshot.shards)]

    sides = [(by_shard(allow, "allow"), by_shard(bar, "exclude")) for allow, bar in request.wheres]
    calls = {
        n: (search, request._replace(wheres=[Where(allow[n], bar[n]) for allow, bar in sides]))
        for n in range(snapshot.shards)
    }
    return snapshot.cluster.ask(
        calls, is_brief=len(request.queries) <= BRIEF_ROWS and listed <= _BRIEF_IDS
    )


def _messages(request: Request, answer_bytes: int) -> Iterator[slice]:
    queries = request.queries
    wheres = request.wheres
    row_bytes = max(queries.shape[1] * queries.itemsize + 8, answer_bytes)
    if len(wheres) > 1:
        sizes = [len(some) for where in wheres for some in where if some is not None]
        row_bytes += _FILTER_BYTES + 8 * sum(sizes) // len(wheres)
    return _pieces.slices(len(queries), row_bytes, MESSAGE_BYTES)


def _merged(answers: Any) -> tuple[Floats, Ids]:
    distances, ids = (np.concatenate(part, axis=-1) for part in zip(*answers, strict=True))
    order = np.lexsort((ids, distances))
    return np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1)
