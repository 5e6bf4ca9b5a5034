"""A sharded index's queries: every shard is asked, and the answers are merged."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import Where
from pdci._base.types import Array, Floats, Ids
from pdci.dask import _pieces, _state

_FILTER_BYTES = 200  # of a small array in a message
_BRIEF_IDS = 4096  # in the filters of a direct call, which goes to every worker whole


class ShardedQueries(_state.State):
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
        is_brief = len(arguments[0]) <= _state.BRIEF_ROWS and listed <= _BRIEF_IDS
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
        for rows in _pieces.slices(len(queries), row_bytes, _state.MESSAGE_BYTES):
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


def _merged(answers: Any) -> tuple[Floats, Ids]:
    distances, ids = (np.concatenate(part, axis=-1) for part in zip(*answers, strict=True))
    order = np.lexsort((ids, distances))
    return np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1)
