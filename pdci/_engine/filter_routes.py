"""The planner's choice among the routes that a recall target can take under a filter.

A route is part of the plan if it should cost less than those after it, the last of which is the
exact search. `Plan` describes them.
"""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

from pdci._engine.calibration import audit, made_up_filters
from pdci._engine.calibration.fit import Choice
from pdci._engine.calibration.sample import Sample
from pdci._engine.reasons import Reason
from pdci._engine.searcher import Plan
from pdci._search.links.compiled import Graph, row_cost, walk_costs

_MOST_BARRED = 0.2  # of the points, for a walk that knows no filter to be tried first
_SPARE_DEVIATIONS = 2  # of the number of barred points among the nearest, that it leaves room for
_SIGNIFICANT_BITS = 4  # of a filter's size; filters whose sizes agree in these share a plan
# Rough nanoseconds, from profiles: for each point, to find its node; for each allowed one, to
# judge it as a straggler; and for each point, to pass its bit in a scan.
_MARKING = 3
_JUDGING = 25
_PASSING = 0.03


class Breadth(NamedTuple):
    """This is what a plan knows of a filter."""

    allowed: int
    barred: int
    is_lasting: bool  # so that its nodes and entries are worked out only once


@functools.lru_cache(maxsize=1024)
def breadth(count: int, size: int, is_lasting: bool) -> Breadth:
    return Breadth(_rounded_down(size), _rounded_down(max(count - size, 0)), is_lasting)


def _rounded_down(size: int) -> int:
    dropped_bits = max(size.bit_length() - _SIGNIFICANT_BITS, 0)
    return size >> dropped_bits << dropped_bits


def cheapest(
    graph: Graph,
    unfiltered: Callable[[int, float], Choice | None],
    walks: Sample | None,
    k: int,
    target: float,
    sizes: Breadth,
    *,
    is_forced: bool,
) -> Plan:
    """Plan a search under a filter of these sizes.

    `unfiltered` gives the choice for a k and a target. `walks` is a sample under filters.
    """
    plain = unfiltered(k, target)
    if plain is None:
        return Plan(k, reason=Reason.UNPROVEN)
    count = max(sizes.allowed + sizes.barred, 1)
    entry, per_node, per_neighbour = walk_costs(graph)
    marking = 0 if sizes.is_lasting else _MARKING * min(sizes.allowed, sizes.barred)
    least = math.inf if is_forced else min(sizes.allowed * row_cost(graph), plain.exact_cost)
    routes: dict[str, Any] = {}

    scan = marking + entry + k * per_neighbour + sizes.allowed * graph.book.cost + count * _PASSING
    if scan < least:
        # A neighbour is lost only if its estimate is too large by so many standard errors.
        sigmas = max(plain.setting.rerank_sigmas, NormalDist().inv_cdf(max(target, 0.5)))
        routes["codes"] = plain.setting._replace(rerank_sigmas=sigmas)
        least = scan

    walk = _walk(walks, plain, k, target)
    if walk and sizes.allowed >= made_up_filters.LEAST_SHARE * count:
        cost = walk.cost + marking
        if not sizes.is_lasting and sizes.barred > _MOST_BARRED * count:
            cost += _JUDGING * sizes.allowed
        if cost < least:
            # Past so many visits, the next route is cheaper.
            max_visited = int(min(walk.setting.max_visited, least / per_node))
            routes["allowed_links"] = walk.setting._replace(max_visited=max_visited)
            least = cost

    depth = _depth(k, sizes.barred / count)
    if sizes.barred <= _MOST_BARRED * count:
        # All that the deeper search misses might be among the allowed.
        wide = unfiltered(depth, 1 - (1 - target) * k / depth)
        if wide and wide.cost < least:
            routes["links"] = wide.setting
    reason = Reason.FILTERED if routes else Reason.NARROW_FILTER
    return Plan(k, depth=depth, reason=reason, **routes)


def _walk(walks: Sample | None, plain: Choice, k: int, target: float) -> Choice | None:
    """Choose a walk among the allowed points.

    Past the sample's last k, its ratio holds, and its cost grows as the plain walk's does.
    """
    if walks is None:
        return None
    last = int(made_up_filters.KS[-1])
    choice = walks.choice(min(k, last), target)
    if choice is None:
        return None
    own = choice.setting
    other = plain.setting
    setting = own._replace(
        ratio=max(own.ratio, other.ratio),
        rerank_sigmas=max(own.rerank_sigmas, other.rerank_sigmas),
        max_visited=max(own.max_visited, other.max_visited),
        max_tau=own.max_tau if k <= last else math.inf,
    )
    return Choice(setting, choice.cost * audit.cost_growth(max(k / last, 1)), choice.exact_cost)


def _depth(k: int, barred_share: float) -> int:
    """Estimate how many of the nearest points should hold k allowed ones."""
    expected = k * barred_share / max(1 - barred_share, _MOST_BARRED)
    return k + int(expected + _SPARE_DEVIATIONS * math.sqrt(expected))
