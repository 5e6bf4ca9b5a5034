"""Turns the arguments of a public method into a checked request or update."""

from contextlib import AbstractContextManager
from typing import Any

from numpy.typing import ArrayLike

from pdci._base import checks, filters
from pdci._base.backend import admission, settings
from pdci._base.backend.protocol import Backend
from pdci._base.backend.values import Add, Batch, Calibrate, Request
from pdci._base.filters import Filter, FilterLike
from pdci._base.types import Array, IdsLike
from pdci._engine.calibration import margin

_SHORT_BATCH = 4  # queries; others can wait for so few
_COMMON_TARGETS = (0.9, 0.95, 0.99)


def for_queries(
    backend: Backend,
    queries: ArrayLike,
    k: int = 1,
    recall: float | None = None,
    k0: int | None = None,
    k1: int | None = None,
    allow: FilterLike | None = None,
    exclude: FilterLike | None = None,
    workers: int = 1,
) -> tuple[Request, bool]:
    """Make the request, and tell whether there was one query rather than a batch."""
    rows, single = _vectors(backend, queries, "queries")
    k = checks.neighbour_count(k, len(rows))
    stop = checks.stop(k0, k1, recall, backend.settings.metric)
    wheres = filters.wheres(allow, exclude, len(rows), backend.count)
    workers = checks.worker_count(workers)
    return Request(rows, k, stop, wheres, workers, record_queries=True), single


def for_one_query(backend: Backend, query: ArrayLike, *options: Any, **named: Any) -> Request:
    rows, _ = _vectors(backend, query, "query")
    if len(rows) != 1:
        raise ValueError(f"query must be one vector of shape ({rows.shape[1]},), not {rows.shape}")
    return for_queries(backend, rows, *options, **named)[0]


def reading_for(backend: Backend, request: Request) -> AbstractContextManager[Any]:
    return backend.reading if len(request.queries) <= _SHORT_BATCH else backend.long_reading


def in_order(backend: Backend, request: Request, queries: ArrayLike) -> Request:
    """Put the columns of a DataFrame in the index's order. Call it while reading."""
    names = checks.column_names(queries)
    if names is None:
        return request
    own = backend.state().columns
    return request._replace(queries=settings.in_order(request.queries, names, own))


def addition(backend: Backend, points: ArrayLike, ids: IdsLike | None, replace: bool) -> Add:
    rows, single = _vectors(backend, points, "points")
    replace = checks.replace_flag(replace, has_ids=ids is not None)
    given = None if ids is None else checks.row_ids(ids, len(rows))
    names = checks.column_names(points)
    columns = settings.Columns(names) if names and len(rows) and not single else None
    return Add([Batch(rows, given, names)], replace, columns)


def calibration(backend: Backend, queries: ArrayLike | None, k: int) -> Calibrate:
    k = checks.neighbour_count(k, 1)
    if queries is None:
        return Calibrate(None, k)
    rows, _ = _vectors(backend, queries, "queries")
    if not len(rows):
        raise ValueError("queries is empty; pass some, or None if they are like the points")
    with backend.reading:
        rows = in_order(backend, Request(rows), queries).queries
    needs = {target: margin.fewest_queries(target) for target in _COMMON_TARGETS}
    if len(rows) < max(needs.values()):
        listed = ", ".join(f"{target} needs {count}" for target, count in needs.items())
        checks.warn(
            f"too few queries to calibrate on ({len(rows)}), so high recall targets will be met by "
            f"an exact search. At the very least, {listed}; about 1,000 are best. If your queries "
            "are like your points, call calibrate() with none"
        )
    return Calibrate(rows, k)


def lasting_filter(backend: Backend, ids: IdsLike) -> Filter:
    made = Filter(filters.ids_of(filters.one(ids, "ids", backend.count)))
    with backend.reading:  # refuses ids of the wrong kind now, and not at the first query
        admission.numbers_of(backend.state(), filters.ids_of(made)[:1], "ids")
    return made


def _vectors(backend: Backend, value: ArrayLike, name: str) -> tuple[Array, bool]:
    own = backend.settings
    return checks.vectors(value, name, own.dim, own.metric)
