"""What an update makes stale, and whether queries can wait for it.

These are pure functions of counts and sizes. They read no clock and know nothing of threads, so
what an index does follows from the calls that were made.

A structure is built again once a share of the points has changed, which costs a constant for each
change. `python -m benchmarks updates` shows what the shares leave of a fresh build's speed.
"""

import math
from typing import NamedTuple

from pdci._core import Indices
from pdci._journal import Edit
from pdci._ladder.ladder import Ladder
from pdci._links.graph import Graph
from pdci._recall import tiers
from pdci._recall.calibration import CAUTIOUS, STORED_POINTS, Calibration, TierKey
from pdci._recall.watch import Tally, Watch, Wear
from pdci._snapshot import Snapshot

_LADDER_INSERTIONS = 0.5
_LADDER_INSERTIONS_ADRIFT = 0.125
_ADRIFT = 0.1  # typical lengths that the points' mean has moved
_LADDER_SHRINKAGE = 0.3
_INDICES_BATCH = 1 / 16  # a larger batch is sorted in faster than it is inserted
_INDICES_SHRINKAGE = 0.5
_LINKS_BATCH = 0.3  # linking a point by itself costs three or four times its share of a build
_LINKS_SHRINKAGE = 0.4
_LINKS_RETRY_GROWTH = 2  # of the points, after links were of no use
# Limits on a calibration's `Wear`. Even churn stays within them until the ladder is built again.
# `python -m benchmarks histories` shows the recall that they leave.
_UPSET, _NEAREST, _GONE = 0.02, 2, 2 / 3
# Once a cluster is thin, 3% fewer points near its queries took recall from 0.92 to 0.89. Even churn
# also leaves a few less, by chance, but never half as many as it has taken away.
_THINNING, _THINNING_BY_CHANCE = 0.02, 0.06
_CROWDING = 1.2  # on noise, 1.4 times the points took 0.02 from a recall of 0.9
# New kinds of point bring new kinds of query, unless the user has said what the queries are.
_STRANGERS, _STRANGERS_WITH_CAUTION = 0.04, 0.125
# Copying so many bytes of structures takes a tenth of the longest pause. Where there are more, an
# update may keep queries waiting up to twice as long.
_BYTES_A_PAUSE, _MOST_PAUSES = 5e6, 2
# Linking comes in slices, and queries get a turn after each. It may take so many of those pauses,
# which covers several hundred points, or else as long as a copy would: so much for each byte.
_LINKING_PAUSES, _COPYING_COST = 5, 0.3


class Parts(NamedTuple):
    """What is built only once it is wanted. The ladder is always wanted."""

    indices: bool = False
    tiers: frozenset[TierKey] = frozenset()  # of the calibration

    def union(self, other: "Parts") -> "Parts":
        return Parts(self.indices or other.indices, self.tiers | other.tiers)


class Stale(NamedTuple):
    """What an edit builds again, rather than patches."""

    ladder: bool
    indices: bool
    links: bool
    is_outdated: bool = False  # the calibration, by what has changed near its sample's queries

    @property
    def calibration(self) -> bool:
        return self.ladder or self.links or self.is_outdated


def decide(snapshot: Snapshot, edit: Edit) -> tuple[Stale, bool]:
    """What the edit makes stale, and whether it is brief enough to be made while queries wait."""
    structures, tuning, store = snapshot.structures, snapshot.tuning, snapshot.store
    ladder, indices, links = structures.ladder, structures.indices, structures.links
    added, dropped = edit.added, store.count_of(edit.ids)
    count = store.count + added - dropped
    stale = Stale(
        count >= tuning.ladder_from if ladder is None else _wears_out(ladder, added, count),
        indices is not None and _outweighs(indices, added + dropped, count, tuning.block_size),
        links is not None and _unravels(links, added + dropped, count),
    )
    is_mapped = snapshot.verify_mapped is not None
    if any(stale) or is_mapped or (snapshot.is_prepared and _is_behind(snapshot, count)):
        return stale, False
    cost, pause = store.update_cost(added, dropped, edit.dtype), tuning.longest_pause
    for part in structures.parts:
        cost += part.update_cost(added, dropped)
    linking = 0 if links is None or edit.links else links.linking_cost(added, dropped)
    if cost + linking < pause:
        return stale, True
    size = structures.nbytes - store.nbytes
    pause *= min(size / _BYTES_A_PAUSE, _MOST_PAUSES)
    return stale, cost < pause and linking < max(_LINKING_PAUSES * pause, _COPYING_COST * size)


def with_wear(stale: Stale, snapshot: Snapshot, edit: Edit, tallies: dict[Watch, Tally]) -> Stale:
    """Adds the calibration if it will no longer describe the points, given the edit's tallies."""
    calibration = snapshot.calibration
    count = snapshot.count + edit.added - snapshot.store.count_of(edit.ids)
    for (source, _), tier in calibration.tiers.items():
        if tier.watch in tallies:
            wear = tier.watch.wear(tallies[tier.watch], count)
            if _is_worn(wear, _most_strangers(calibration, source)):
                # The ladder's directions know nothing of new kinds of point either.
                is_adrift = wear.strangers > _LADDER_INSERTIONS_ADRIFT
                return stale._replace(ladder=is_adrift, is_outdated=True)
    return stale


def kept(snapshot: Snapshot) -> Parts:
    """What the snapshot has, and so what its successor must have, if queries are not to wait."""
    return Parts(snapshot.structures.indices is not None, frozenset(snapshot.calibration.tiers))


def tiers_to_keep(snapshot: Snapshot, wanted: Parts) -> list[TierKey]:
    """Those of the wanted tiers that queries can still use, and those of a prepared index."""
    sources = snapshot.calibration.sources
    basic = {(source, tiers.tier_of(k)) for source in sources for k in (1, source or 1)}
    keys = basic | wanted.tiers if snapshot.is_prepared else wanted.tiers
    usable = {key for key in keys if key[0] in sources and tiers.fits(key[1], snapshot.count)}
    return sorted(usable if snapshot.learner is None else usable | {CAUTIOUS})


def lacks(snapshot: Snapshot, wanted: Parts) -> bool:
    """Whether something must be built for a query that wants these parts."""
    lacks_indices = wanted.indices and snapshot.structures.indices is None
    lacks_tiers = not wanted.tiers <= snapshot.calibration.tiers.keys()
    return lacks_indices or lacks_tiers or lacks_ladder(snapshot)


def lacks_ladder(snapshot: Snapshot) -> bool:
    structures = snapshot.structures
    is_large = structures.ladder is None and snapshot.count >= snapshot.tuning.ladder_from
    return is_large and not structures.is_ladder_too_large


def can_calibrate(snapshot: Snapshot) -> bool:
    has_ladder = snapshot.structures.ladder is not None
    return has_ladder and snapshot.store.count >= snapshot.tuning.ladder_from


def wants_links(snapshot: Snapshot, count: int) -> bool:
    fewest = max(snapshot.tuning.links_from, _LINKS_RETRY_GROWTH * snapshot.unlinked_count)
    return snapshot.is_prepared and snapshot.structures.links is None and count >= fewest


def _is_behind(snapshot: Snapshot, count: int) -> bool:
    """Whether a prepared index lacks something that an update should build."""
    is_uncalibrated = not snapshot.calibration.tiers and count >= snapshot.tuning.ladder_from
    return is_uncalibrated or wants_links(snapshot, count)


def _is_worn(wear: Wear, most_strangers: float) -> bool:
    has_moved = wear.upset > _UPSET or not 1 / _NEAREST < wear.nearest < _NEAREST
    least = 1 - min(max(wear.gone / 2, _THINNING), _THINNING_BY_CHANCE)
    is_as_dense = least <= wear.held <= _CROWDING
    return has_moved or not is_as_dense or wear.gone > _GONE or wear.strangers > most_strangers


def _most_strangers(calibration: Calibration, source: int) -> float:
    if source == STORED_POINTS:
        return _STRANGERS_WITH_CAUTION
    return _STRANGERS if calibration.user_queries[source] is None else math.inf


def _wears_out(ladder: Ladder, added: int, count: int) -> bool:
    most = _LADDER_INSERTIONS_ADRIFT if ladder.drift > _ADRIFT else _LADDER_INSERTIONS
    has_shrunk = count < (1 - _LADDER_SHRINKAGE) * ladder.peak
    return has_shrunk or ladder.insertions + added > most * ladder.built


def _outweighs(indices: Indices, changed: int, count: int, block_size: int) -> bool:
    has_shrunk = count + block_size < (1 - _INDICES_SHRINKAGE) * indices.peak
    return has_shrunk or changed > _INDICES_BATCH * count + block_size


def _unravels(links: Graph, changed: int, count: int) -> bool:
    return changed > _LINKS_BATCH * count or count < (1 - _LINKS_SHRINKAGE) * links.end
