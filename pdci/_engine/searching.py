"""Runs a request on a state, which has all that the planner said it needs."""

import contextlib
import dataclasses

import numpy as np

from pdci._base.backend import neighbours as one_by_one
from pdci._base.backend.values import Request
from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.filters import EVERYWHERE
from pdci._base.runtime import progress
from pdci._base.types import Array, Floats, Ids
from pdci._engine import batches, planner, reasons, whole_graph
from pdci._engine.calibration import drift
from pdci._engine.calibration.learning import Answers
from pdci._engine.calibration.truth import Oracle
from pdci._engine.state import State


def nearest(state: State, request: Request) -> tuple[Floats, Ids]:
    if planner.learns_from(state, request):
        return _nearest_while_learning(state, request)
    queries, k, _, wheres, workers, *_ = request
    if len(wheres) == 1:
        plan = planner.plan(state, request, wheres[0], is_shared=len(queries) > 1)
        return batches.nearest(state.structures, plan, queries, k, workers)
    distances = np.empty((len(queries), k))
    ids = np.empty((len(queries), k), np.int64)

    def answer(row: int) -> None:
        one = slice(row, row + 1)
        plan = planner.plan(state, request, wheres[row], is_shared=False)
        distances[one], ids[one] = batches.nearest(state.structures, plan, queries[one], k, 1)

    batches.each_row(answer, queries, workers)
    return distances, ids


def _nearest_while_learning(state: State, request: Request) -> tuple[Floats, Ids]:
    """A block at a time, so that a long batch gains from what its first queries teach."""
    queries, k, stop, _, workers, *_ = request
    target = stop.recall
    learner = state.calibration.learner
    assert learner is not None
    assert target is not None
    distances = np.empty((len(queries), k))
    ids = np.empty((len(queries), k), np.int64)
    structures = state.structures
    for first in range(0, len(queries), drift.BLOCK):
        rows = slice(first, first + drift.BLOCK)
        plan = planner.for_target(state, k, target)
        distances[rows], ids[rows] = batches.nearest(structures, plan, queries[rows], k, workers)
        learner.note(Oracle(structures, workers), Answers(queries[rows], distances[rows]), target)
    return distances, ids


def within(state: State, request: Request) -> tuple[list[Floats], list[Ids]]:
    queries = request.queries
    radii = np.ascontiguousarray(request.radii, np.float64)
    if len(request.wheres) == 1:
        plan = planner.for_radii(state, request.wheres[0], is_shared=len(queries) > 1)
        return batches.within(state.structures, plan, queries, radii, request.workers)
    distances: list[Floats] = [np.empty(0)] * len(queries)
    ids: list[Ids] = [np.empty(0, np.int64)] * len(queries)

    def answer(row: int) -> None:
        one = slice(row, row + 1)
        plan = planner.for_radii(state, request.wheres[row], is_shared=False)
        distances[one], ids[one] = batches.within(
            state.structures, plan, queries[one], radii[one], 1
        )

    batches.each_row(answer, queries, request.workers)
    return distances, ids


def candidates(state: State, request: Request) -> list[Ids]:
    plan = planner.for_candidates(state, request)
    with batches.searcher(state.structures) as searcher:
        return searcher.candidates(plan, batches.plain(request.queries))


def explain(state: State, request: Request) -> Explanation:
    plan = planner.plan(state, request, request.wheres[0], is_shared=False)
    with batches.searcher(state.structures) as searcher:
        work = searcher.explain(plan, batches.plain(request.queries))
    return dataclasses.replace(work, reason=reasons.sentence(state, plan, work))


def neighbours(state: State, request: Request, ids: Ids) -> tuple[Floats, Ids]:
    """Make a search for each point."""
    k = request.k
    target = request.stop.recall

    def with_themselves(part: Request) -> tuple[Floats, Ids]:
        if target is None or part.wheres is not EVERYWHERE:
            return nearest(state, one_by_one.for_one_more(part))
        plan = planner.for_stored_points(state, k, target)
        return batches.nearest(state.structures, plan, part.queries, k + 1, part.workers)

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
