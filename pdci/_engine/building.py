"""Builds whatever a state lacks. Each function returns a new one, and changes nothing."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from pdci import _core
from pdci._base.runtime import progress
from pdci._base.tuning import Tuning
from pdci._base.types import Array
from pdci._engine import batches, policy
from pdci._engine.calibration import sources
from pdci._engine.calibration.learning import Learner
from pdci._engine.calibration.truth import Oracle
from pdci._engine.state import State
from pdci._search.ladder import directions
from pdci._search.ladder.compiled import Ladder, Stretch, fill_ladder
from pdci._search.links import build
from pdci._search.vectors.compiled import Store

# (dimensions, points a leaf): the fastest on a million clumped points, by `benchmarks batches`.
# In few dimensions boxes prune well, and a small leaf has finer codes.
_SMALL_LEAVES = ((2, 32), (4, 48), (12, 128), (32, 256))
_QUICK_LADDER = 12_000  # counted nanoseconds of an exact search: what entering the links takes
_TRIAL_QUERIES = 32
_TRIAL_K = 10
# What exact searches may cost in a new frame, as a share of their cost in the old one. The
# benchmark's attention keys are within it, and queries that are like the points gain nothing.
_STRETCHED_COST = 0.85
# For the progress bar: rough shares of the time that `prepare` takes. They are estimates.
_LINKING_SHARE = 0.75
_CALIBRATING_SHARE = 0.22


def new_ladder(store: Store, slots: Array, tuning: Tuning, stretch: Stretch | None) -> Ladder:
    basis, front_share = directions.learn(store, slots, tuning.memory_share, stretch)
    leaf_size = min([tuning.leaf_size, *(size for dim, size in _SMALL_LEAVES if store.dim <= dim)])
    ladder = Ladder(store, basis, leaf_size, tuning.fanout, front_share >= tuning.fronts_from)
    fill_ladder(ladder, slots)
    return ladder


def stretch_of(state: State) -> Stretch | None:
    """Give the stretch for a new ladder: the old one's, since the links are in that frame."""
    if state.structures.ladder is not None:
        return state.structures.ladder.basis.stretch
    queries = _sample_for_stretch(state)
    return None if queries is None else directions.stretch_for(queries)


def searchable(state: State, *, wants_indices: bool = False) -> State:
    """Add a ladder if the index is large enough, and the simple indices if they are wanted."""
    structures = state.structures
    tuning = state.tuning
    if policy.lacks_ladder(state):
        try:
            ladder = new_ladder(state.store, _slots(state), tuning, stretch_of(state))
            structures = dataclasses.replace(structures, ladder=ladder)
        except MemoryError:  # scans give the same answers
            structures = dataclasses.replace(structures, is_ladder_too_large=True)
    if wants_indices and structures.indices is None:
        u = state.settings.directions
        indices = _core.construct(state.store, _slots(state), u, tuning.block_size)
        structures = dataclasses.replace(structures, indices=indices)
    return dataclasses.replace(state, structures=structures)


def calibrated(state: State, workers: int = 1, origins: Iterable[int] = ()) -> State:
    """Add links if the index is prepared for them, and bring their calibration up to date."""
    if not policy.can_calibrate(state):
        return state
    if policy.wants_links(state, state.count):
        state = _linked(state, workers)
    if state.structures.links is None:
        return state
    calibration = state.calibration.completed(Oracle(state.structures, workers), origins)
    return dataclasses.replace(state, calibration=calibration)


def completed(state: State, *, wants_indices: bool, workers: int = 1) -> State:
    """Build what an edit left lacking. It stands even if links or their calibration do not fit."""
    state = searchable(state, wants_indices=wants_indices)
    try:
        return calibrated(state, workers)
    except MemoryError:
        return _unlinked(state)


def prepared(state: State, workers: int, learn: bool | None) -> State:
    calibration = state.calibration.without_samples()
    if learn is False:
        calibration = dataclasses.replace(calibration, learner=None)
    elif learn and calibration.learner is None:
        learner = Learner().starting_from(calibration.user_queries)
        calibration = dataclasses.replace(calibration, learner=learner)
    state = searchable(state) if state.calibration.learner is None else _restretched(state)
    state = dataclasses.replace(state, calibration=calibration, is_prepared=True, unlinked_count=0)
    return calibrated(state, workers)


def calibrated_on(state: State, queries: Array | None, k: int) -> State:
    """Take these queries as the sample for k. Until it is prepared, they are only kept."""
    if queries is not None:
        if queries.dtype == np.int8:  # which format 1 lacks
            queries = queries.astype(np.float16)
        queries = np.array(batches.plain(queries))
    calibration = state.calibration.with_user_queries(k, queries)
    state = dataclasses.replace(state, calibration=calibration, unlinked_count=0)
    return calibrated(_restretched(state))


def with_own_learner(state: State, own: Learner | None) -> State:
    """Add to a writer's state what a reader has learned for itself."""
    if state.calibration.learner is None or own is None or not own.has_news:
        return state
    calibration = dataclasses.replace(state.calibration, learner=own)
    return dataclasses.replace(state, calibration=calibration)


def _sample_for_stretch(state: State) -> Array | None:
    return state.calibration.real_queries() if state.settings.metric == "inner_product" else None


def _restretched(state: State) -> State:
    """Try a ladder that is stretched for the sample queries. If it is kept, the links must go."""
    old = state.structures
    queries = _sample_for_stretch(state)
    if old.ladder is None or queries is None or not policy.can_calibrate(state):
        return searchable(state)
    stretch = directions.stretch_for(queries)
    if stretch is None and old.ladder.basis.stretch is None:
        return state
    ladder = new_ladder(state.store, _slots(state), state.tuning, stretch)
    new = dataclasses.replace(old, ladder=ladder, links=None)
    tried = queries[:: len(queries) // _TRIAL_QUERIES or 1]
    new_cost, old_cost = (Oracle(each).cost(tried, _TRIAL_K) for each in (new, old))
    return state.over(new) if new_cost < _STRETCHED_COST * old_cost else state


def _slots(state: State) -> Array:
    return np.arange(state.count, dtype=np.uint32)


def _unlinked(state: State) -> State:
    structures = dataclasses.replace(state.structures, links=None)
    return dataclasses.replace(state.over(structures), unlinked_count=state.count)


def _linked(state: State, workers: int) -> State:
    """Build links and calibrate them, and keep them if they beat the exact search."""
    structures = state.structures
    assert structures.ladder is not None
    is_forced = state.tuning.route == "links"
    oracle = Oracle(structures, workers)
    stand_ins = sources.StandIns(build.PAIRED_POINTS, midpoints=0)
    (points,) = stand_ins.draw(structures, stand_ins.keys(structures))
    if oracle.cost(points.rows[::8], build.PAIRED_NEIGHBOURS) < _QUICK_LADDER and not is_forced:
        return _unlinked(state)
    near = np.c_[points.left_out, oracle.nearest(points, build.PAIRED_NEIGHBOURS).slots]
    with progress.part(_LINKING_SHARE):
        links = build.build(state.store, structures.ladder, near, workers)
    with progress.part(_CALIBRATING_SHARE):
        linked = calibrated(state.over(dataclasses.replace(structures, links=links)), workers)
    return linked if is_forced or linked.calibration.are_links_useful() else _unlinked(state)
