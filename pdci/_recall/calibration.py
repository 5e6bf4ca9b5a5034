"""The curves of one build of the search structures, and the plans that follow from them."""

import dataclasses
from typing import NamedTuple

from pdci._base.types import Array
from pdci._engine.engine import Engine
from pdci._links.search import deepest
from pdci._query.searcher import Plan
from pdci._recall import ladder_curves, links_curves, tiers
from pdci._recall.ladder_curves import LadderCurves
from pdci._recall.links_curves import Choice, LinkCurves
from pdci._recall.sample import Sampler
from pdci._storage.subset import Subset

STORED_POINTS = 0  # as a source of sample queries; any other source is the k of the user's set
_BLENDS_SHARE = 0.4  # of the stored points in a sample
_COST_GROWTH = 0.6  # a walk's cost grows as about this power of k, on the benchmark's sets


class Curves(NamedTuple):
    """For one range of k."""

    ladder: LadderCurves
    links: LinkCurves | None


class Tier(NamedTuple):
    parts: list[Curves]

    def plan(self, k: int, target: float, engine: Engine) -> Plan:
        curves = next(each for each in self.parts if k <= each.ladder.ks[-1])
        if curves.links is not None and engine.caches.links is not None:
            choice = links_curves.safest(curves.links.choices(k, k, target))
            if choice and (choice.beats_ladder or engine.tuning.route == "links"):
                return Plan(k, links=choice.setting)
        return Plan(k, guard=curves.ladder.guard(k, target, engine.store.metric_name))

    def filtered_choice(self, k: int, target: float) -> Choice | None:
        """A filtered walk is an unfiltered one for some larger k, so it takes the safest of all."""
        choices = [
            choice
            for _, links in self.parts
            if links is not None and k <= links.ks[-1]
            for choice in links.choices(k, links.ks[-1], target)
        ]
        return links_curves.safest(choices) if choices else None


@dataclasses.dataclass
class Calibration:
    """Tiers by (source, number), and the state of the index when they were begun."""

    build: int
    changes: int
    count: int
    served: int = 0  # queries, since
    tiers: dict[tuple[int, int], Tier] = dataclasses.field(default_factory=dict)
    # By (k, target); k is negated for stored points' own neighbours.
    plans: dict[tuple[int, float], Plan] = dataclasses.field(default_factory=dict)
    filtered: dict[tuple[int, float], Choice | None] = dataclasses.field(default_factory=dict)

    def forget_plans(self) -> None:
        self.plans, self.filtered = {}, {}


def filtered_plan(k: int, choice: Choice | None, allow: Subset, given: int, engine: Engine) -> Plan:
    """It goes by the number of ids `given`, which is the same for one query as for a batch."""
    depth = max(1, engine.store.count / max(1, given))
    if choice is not None and k * depth <= deepest(k):
        is_cheaper = choice.cost * depth**_COST_GROWTH < choice.exact_cost
        if is_cheaper or engine.tuning.route == "links":
            return Plan(k, allow=allow, links=choice.setting)
    return Plan(k, allow=allow)


def measure(sampler: Sampler, queries: Array | None, number: int) -> tuple[Tier, bool]:
    """One tier, on these queries or else on stored points; and whether links are of any use."""
    parts, is_useful = [], False
    for ks, sample in tiers.samples(sampler, queries, number):
        links = None
        if sampler.caches.links is not None:
            samples = [sample]
            if queries is None:  # a links calibration carries over only to easier queries
                count, depth = sample.slots.shape
                samples.append(sampler.of_blends(int(_BLENDS_SHARE * count) + 1, depth))
            links, wins = links_curves.measure(sampler, samples, ks)
            is_useful |= wins
        parts.append(Curves(ladder_curves.measure(sampler, sample, ks), links))
    return Tier(parts), is_useful
