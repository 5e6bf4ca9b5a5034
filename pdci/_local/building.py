"""Builds whatever a snapshot lacks. Each function returns a new one, and changes nothing."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from pdci import _core
from pdci._base.tuning import Tuning
from pdci._base.types import Array
from pdci._ladder import bulk, directions
from pdci._ladder.ladder import Ladder
from pdci._learning.learner import Learner
from pdci._links import build
from pdci._local import policy
from pdci._local.policy import Parts
from pdci._query import batches
from pdci._query.structures import Structures
from pdci._recall import calibration, links_curves, tiers
from pdci._recall.calibration import STORED_POINTS, Calibration, Tier, TierKey
from pdci._recall.sample import Sampler
from pdci._runtime import progress
from pdci._snapshot import Snapshot

# (dimensions, points a leaf): the fastest on a million clumped points, by `benchmarks batches`.
# In few dimensions boxes prune well, and a small leaf has finer codes.
_SMALL_LEAVES = ((2, 32), (4, 48), (12, 128), (32, 256))
_QUICK_LADDER = 12_000  # counted nanoseconds of an exact search: what entering the links takes
# For the progress bar: rough shares of the time that `prepare` takes. They are estimates.
_LINKING_SHARE, _CALIBRATING_SHARE = 0.75, 0.22


def with_ladder(structures: Structures, slots: Array, tuning: Tuning) -> Structures:
    store = structures.store
    basis, sample_ids, front_share = directions.learn(store, slots, tuning.memory_share)
    leaf_size = min([tuning.leaf_size, *(size for dim, size in _SMALL_LEAVES if store.dim <= dim)])
    ladder = Ladder(store, basis, leaf_size, tuning.fanout, front_share >= tuning.fronts_from)
    bulk.fill(ladder, slots)
    return dataclasses.replace(structures, ladder=ladder, sample_ids=sample_ids)


def searchable(snapshot: Snapshot, wants_indices: bool = False) -> Snapshot:
    """With a ladder if it is large enough for one, and the simple indices if they are wanted."""
    structures, tuning = snapshot.structures, snapshot.tuning
    if policy.lacks_ladder(snapshot):
        try:
            structures = with_ladder(structures, _slots(snapshot), tuning)
        except MemoryError:  # scans give the same answers
            structures = dataclasses.replace(structures, is_ladder_too_large=True)
    if wants_indices and structures.indices is None:
        u = snapshot.settings.directions
        indices = _core.construct(snapshot.store, _slots(snapshot), u, tuning.block_size)
        structures = dataclasses.replace(structures, indices=indices)
    if structures is snapshot.structures:
        return snapshot
    return dataclasses.replace(snapshot, structures=structures)


def calibrated(snapshot: Snapshot, keys: Iterable[TierKey], workers: int = 1) -> Snapshot:
    """With these tiers of the calibration; and first with links, if it is prepared for them."""
    if not policy.can_calibrate(snapshot):
        return snapshot
    if policy.wants_links(snapshot, snapshot.count):
        snapshot = _linked(snapshot, workers)
    old, sampler = snapshot.calibration, Sampler(snapshot.structures, workers)
    if missing := [key for key in keys if key not in old.tiers]:
        new = {key: tier for key, (tier, _) in _measured(sampler, old, missing, 1).items()}
        measured = Calibration(old.user_queries, old.tiers | new)
        snapshot = dataclasses.replace(snapshot, calibration=measured)
    if snapshot.learner is None:
        return snapshot
    learner = snapshot.learner.following(sampler, snapshot.cautious_curves)
    return dataclasses.replace(snapshot, learner=learner)


def completed(snapshot: Snapshot, wanted: Parts, workers: int = 1) -> Snapshot:
    """After an edit, which stands even if there is no memory for links or a calibration."""
    snapshot = searchable(snapshot, wanted.indices)
    try:
        return calibrated(snapshot, policy.tiers_to_keep(snapshot, wanted), workers)
    except MemoryError:
        return dataclasses.replace(snapshot, unlinked_count=snapshot.count)


def prepared(snapshot: Snapshot, workers: int, learn: bool | None) -> Snapshot:
    wanted, snapshot = policy.kept(snapshot), searchable(snapshot)
    learner = None if learn is False else snapshot.learner
    if learn and learner is None:
        learner = Learner().starting_from(snapshot.calibration.user_queries)
    snapshot = dataclasses.replace(
        snapshot.over(snapshot.structures), is_prepared=True, unlinked_count=0, learner=learner
    )
    return calibrated(snapshot, policy.tiers_to_keep(snapshot, wanted), workers)


def calibrated_on(snapshot: Snapshot, queries: Array | None, k: int) -> Snapshot:
    """With these queries as the sample for k."""
    old = snapshot.calibration
    if queries is not None:  # format 1 has no int8
        queries = queries.astype(np.float16) if queries.dtype == np.int8 else queries
        queries = np.array(batches.plain(queries))
    others = {key: tier for key, tier in old.tiers.items() if key[0] not in (k, STORED_POINTS)}
    new = Calibration(old.user_queries | {k: queries}, others)
    learner = snapshot.learner and snapshot.learner.starting_from({k: queries})
    snapshot = dataclasses.replace(
        searchable(snapshot), calibration=new, unlinked_count=0, learner=learner
    )
    numbers = {tiers.tier_of(k), *(number for _, number in old.tiers)}
    wanted = Parts(tiers=frozenset((k, number) for number in numbers))
    return calibrated(snapshot, policy.tiers_to_keep(snapshot, wanted))


def taught(snapshot: Snapshot, learner: Learner | None) -> Snapshot:
    """A writer's snapshot, with what a reader has learned for itself."""
    if snapshot.learner is None or learner is None or not learner.has_news:
        return snapshot
    if not links_curves.are_equal(learner.cautious, snapshot.cautious_curves):
        learner = learner.starting_from({})
    return dataclasses.replace(snapshot, learner=learner)


def _slots(snapshot: Snapshot) -> Array:
    return np.arange(snapshot.count, dtype=np.uint32)


def _measured(
    sampler: Sampler, old: Calibration, keys: list[TierKey], share: float
) -> dict[TierKey, tuple[Tier, bool]]:
    """Each tier, and whether links are of any use to it. `share` is of the progress bar."""
    measured = {}
    for key in keys:
        with progress.part(share / len(keys)):
            measured[key] = calibration.measure(sampler, old.user_queries, key)
    return measured


def _linked(snapshot: Snapshot, workers: int) -> Snapshot:
    """Build links and calibrate them, and keep them if they beat the ladder."""
    structures, user_queries = snapshot.structures, snapshot.calibration.user_queries
    assert structures.ladder is not None
    is_forced, sampler = snapshot.tuning.route == "links", Sampler(structures, workers)
    unlinked = dataclasses.replace(snapshot, unlinked_count=snapshot.count)
    own = sampler.stand_ins(build.PAIRED_POINTS)
    sample = sampler.of_points(own, build.PAIRED_NEIGHBOURS)
    if sampler.cost(sample.queries[::8], build.PAIRED_NEIGHBOURS) < _QUICK_LADDER and not is_forced:
        return unlinked
    with progress.part(_LINKING_SHARE):
        links = build.build(snapshot.store, structures.ladder, np.c_[own, sample.slots], workers)
    linked = dataclasses.replace(structures, links=links)
    keys = [(source, 0) for source in snapshot.calibration.sources]
    measured = _measured(Sampler(linked, workers), snapshot.calibration, keys, _CALIBRATING_SHARE)
    new = Calibration(user_queries, {key: tier for key, (tier, _) in measured.items()})
    if is_forced or any(is_useful for _, is_useful in measured.values()):
        return dataclasses.replace(snapshot, structures=linked, calibration=new)
    return dataclasses.replace(unlinked, calibration=new)
