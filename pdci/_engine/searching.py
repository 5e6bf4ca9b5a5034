"""Runs a request on a state, which has all that the planner said it needs."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pdci._base.backend import neighbours as one_by_one
from pdci._base.backend.values import Request
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import EVERYWHERE
from pdci._base.runtime import progress
from pdci._base.runtime.workers import share
from pdci._base.types import Array, Floats, Ids
from pdci._engine import batches, planner, reasons, whole_graph
from pdci._engine.calibration import drift
from pdci._engine.calibration.learning import Answers
from pdci._engine.calibration.truth import Oracle
from pdci._engine.state import State

_Found = TypeVar("_Found", bound=tuple[Any, Any])  # distances and ids, each by query


def nearest(state: State, request: Request) -> tuple[Floats, Ids]:
    queries = request.queries
    if len(request.wheres) != 1:
        unrecorded = request._replace(record_queries=False)
        return _each_alone(nearest, state, unrecorded, batches.blank(len(queries), request.k))
    if planner.learns_from(state, request):
        return _nearest_while_learning(state, request)
    return batches.nearest(state.structures, planner.plan(state, request), queries, request.workers)


def _each_alone(
    search: Callable[[State, Request], _Found], state: State, request: Request, found: _Found
) -> _Found:
    """Fill in the answers to queries that have a filter each, and so a plan each."""
    distances, ids = found

    def job(row: slice, stop: Array) -> None:
        distances[row], ids[row] = search(state, request.part(row))

    share(job, len(ids), request.workers, most=1)
    return found


def _nearest_while_learning(state: State, request: Request) -> tuple[Floats, Ids]:
    """A block at a time, so that a long batch gains from what its first queries teach."""
    queries, k, stop, _, workers, *_ = request
    target = stop.recall
    learner = state.calibration.learner
    assert learner is not None
    assert target is not None
    distances, ids = batches.blank(len(queries), k)
    structures = state.structures
    for first in range(0, len(queries), drift.BLOCK):
        rows = slice(first, first + drift.BLOCK)
        plan = planner.for_target(state, k, target)
        distances[rows], ids[rows] = batches.nearest(structures, plan, queries[rows], workers)
        learner.note(Oracle(structures, workers), Answers(queries[rows], distances[rows]), target)
    return distances, ids


def within(state: State, request: Request) -> tuple[list[Floats], list[Ids]]:
    queries = request.queries
    if len(request.wheres) != 1:
        return _each_alone(within, state, request, batches.blank_lists(len(queries)))
    radii = np.ascontiguousarray(request.radii, np.float64)
    plan = planner.plan(state, request)
    return batches.within(state.structures, plan, queries, radii, request.workers)


def candidates(state: State, request: Request) -> list[Ids]:
    plan = planner.for_candidates(state, request)
    with batches.searcher(state.structures) as searcher:
        return searcher.candidates(plan, batches.plain(request.queries))


def explain(state: State, request: Request) -> Explanation:
    plan = planner.plan(state, request)
    with batches.searcher(state.structures) as searcher:
        work = searcher.explain(plan, batches.plain(request.queries))
    return dataclasses.replace(work, reason=reasons.sentence(state, plan, work))


def neighbours(state: State, request: Request, ids: Ids) -> tuple[Floats, Ids]:
    """Make a search for each point."""
    target = request.stop.recall

    def with_themselves(part: Request) -> tuple[Floats, Ids]:
        if target is None or part.wheres is not EVERYWHERE:
            return nearest(state, one_by_one.for_one_more(part))
        plan = planner.for_stored_points(state, request.k, target)
        return batches.nearest(state.structures, plan, part.queries, part.workers)

    return one_by_one.searched(state, ids, request, with_themselves, _near_order(state, ids))


def many_neighbours(state: State, request: Request, ids: Ids) -> tuple[Floats, Ids]:
    """Calibrate on some of these very points, and build links for the call if that pays."""
    target = request.stop.recall
    assert target is not None
    order = _near_order(state, ids)
    slots = state.store.slots(ids[order])
    with contextlib.suppress(MemoryError):  # the exact search needs far less
        found = whole_graph.attempt(state.structures, slots, request.k, target, request.workers)
        if found is not None:
            places = order.argsort()
            return found[0][places], found[1][places]
    progress.reach(0)
    return neighbours(state, request._replace(stop=Stop()), ids)


def _near_order(state: State, ids: Ids) -> Array:
    """An order that keeps near points together, so that their searches read the same memory."""
    ladder = state.structures.ladder
    if ladder is None:
        return np.arange(len(ids))
    return ladder.leaves_of(state.store.slots(ids)).argsort(kind="stable")
