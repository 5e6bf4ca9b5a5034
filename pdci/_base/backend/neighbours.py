"""Finds stored points' neighbours, by a search for each."""

from collections.abc import Callable

import numpy as np

from pdci._base.backend.protocol import Backend, Contents
from pdci._base.backend.values import Request
from pdci._base.batching import sliced
from pdci._base.checks import Stop
from pdci._base.runtime import progress
from pdci._base.types import Array, Floats, Ids

_VALUES_AT_ONCE = 2**21  # of stored points that are queries, and of their neighbours


def for_one_more(request: Request) -> Request:
    """Adapt a request to a point that will find itself too, so that all loss falls on the rest."""
    k = request.k
    recall = request.stop.recall
    stop = request.stop if recall is None else Stop(recall=1 - (1 - recall) * k / (k + 1))
    return request._replace(k=k + 1, stop=stop)


def by_nearest(backend: Backend, ids: Ids, request: Request) -> tuple[Floats, Ids]:
    """This is the method `neighbours` of a backend that has no better way."""
    return searched(backend.state(), ids, request, lambda part: backend.nearest(for_one_more(part)))


def searched(
    contents: Contents,
    ids: Ids,
    request: Request,
    with_themselves: Callable[[Request], tuple[Floats, Ids]],
    order: Array | None = None,
) -> tuple[Floats, Ids]:
    """Search for the points in this `order`. `with_themselves` finds k + 1 neighbours."""
    k = request.k
    wheres = request.wheres
    distances = np.empty((len(ids), k))
    found = np.empty((len(ids), k), np.int64)
    order = np.arange(len(ids)) if order is None else order
    step = _VALUES_AT_ONCE * request.workers // (contents.settings.dim + k) + 1
    count = progress.counter(len(ids))
    for rows in sliced(order, step):
        theirs = wheres if len(wheres) == 1 else [wheres[row] for row in rows]
        part = request._replace(queries=contents.vectors(ids[rows]), wheres=theirs)
        distances[rows], found[rows] = without_themselves(ids[rows], *with_themselves(part))
        count(len(rows))
    return distances, found


def without_themselves(own: Ids, distances: Floats, ids: Ids) -> tuple[Floats, Ids]:
    """Drop each row's own point; or its last, if copies or a filter kept that out."""
    is_dropped = ids == own[:, None]
    is_dropped[~is_dropped.any(axis=1), -1] = True
    shape = len(own), -1
    return distances[~is_dropped].reshape(shape), ids[~is_dropped].reshape(shape)
