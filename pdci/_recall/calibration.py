"""What has been measured of the search structures: the recall that each setting gives."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import NamedTuple

from pdci._base.types import Array
from pdci._query.searcher import Plan
from pdci._recall import ladder_curves, links_curves, made_up_filters, tiers
from pdci._recall.ladder_curves import LadderCurves
from pdci._recall.links_curves import Choice, LinkCurves
from pdci._recall.sample import Sampler
from pdci._recall.watch import Watch
from pdci._runtime import progress

STORED_POINTS = 0  # as a source of sample queries; any other source is the k of the user's set
TierKey = tuple[int, int]  # a source, and a tier's number
CAUTIOUS = STORED_POINTS, 0  # the tier that needs to know nothing of the queries
_BLENDS_SHARE = 0.4  # of the stored points in a sample


class Curves(NamedTuple):
    """For one range of k."""

    ladder: LadderCurves
    links: LinkCurves | None


class Tier(NamedTuple):
    parts: list[Curves]
    watch: Watch
    filtered: LinkCurves | None = None  # of a walk among a filter's points; in tier 0

    def link_choice(self, k: int, target: float) -> Choice | None:
        links = self.covering(k).links
        return None if links is None else links_curves.safest(links.choices(k, k, target))

    def covering(self, k: int) -> Curves:
        return next(each for each in self.parts if k <= each.ladder.ks[-1])


@dataclasses.dataclass(frozen=True)
class Calibration:
    # By k. None stands for queries that are like the points.
    user_queries: dict[int, Array | None] = dataclasses.field(default_factory=dict)
    tiers: dict[TierKey, Tier] = dataclasses.field(default_factory=dict)
    # The planner's notes of what follows from the tiers.
    plans: dict[Hashable, Plan] = dataclasses.field(default_factory=dict, init=False)

    @property
    def sources(self) -> list[int]:
        """Of the samples that queries go by."""
        return list(self.user_queries) or [STORED_POINTS]

    @property
    def source_for_points(self) -> int:
        """Of the sample that suits a search for stored points' neighbours."""
        return next((k for k, rows in self.user_queries.items() if rows is None), STORED_POINTS)

    @functools.cached_property
    def watches(self) -> list[Watch]:
        return [tier.watch for tier in self.tiers.values()]


def measure(
    sampler: Sampler, user_queries: dict[int, Array | None], key: TierKey
) -> tuple[Tier, bool]:
    """One tier, and whether links are of any use."""
    source, number = key
    queries, is_useful = user_queries.get(source), False
    parts: list[Curves] = []
    filtered = None
    done = progress.counter(2 * len(tiers.ks_of(number)))
    for ks, sample in tiers.samples(sampler, queries, number):
        done(1)
        links = None
        if sampler.structures.links is not None:
            samples = [sample]
            if source == STORED_POINTS:  # a links calibration carries over only to easier queries
                count, depth = sample.slots.shape
                samples.append(sampler.of_blends(int(_BLENDS_SHARE * count) + 1, depth))
            links, wins = links_curves.measure(sampler, samples, ks)
            is_useful |= wins
            if not (number or parts):
                filtered = made_up_filters.measure(sampler, samples)
        parts.append(Curves(ladder_curves.measure(sampler, sample, ks), links))
        done(1)
    return Tier(parts, Watch.of(sampler.store, sample, queries), filtered), is_useful
