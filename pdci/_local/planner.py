"""Which search answers a request. Every plan is made here, and says why it was chosen."""

import functools
from collections.abc import Hashable

from pdci._backend.values import Request
from pdci._base.filters import Filter, Where
from pdci._learning.learner import Learner
from pdci._local import filter_routes, reasons
from pdci._local.policy import Parts
from pdci._query import subsets
from pdci._query.searcher import Plan
from pdci._recall import tiers
from pdci._recall.calibration import CAUTIOUS, STORED_POINTS, Tier, TierKey
from pdci._snapshot import Snapshot
from pdci._storage.subset import Subset

_MOST_PLANS = 1024  # that are remembered
_NOTHING, _INDICES = Parts(), Parts(indices=True)


def needs(snapshot: Snapshot, request: Request, source: int | None = None) -> Parts:
    """What must be built before the request can be planned. `source` is as for `for_target`."""
    k, stop = request.k, request.stop
    if stop.has_budget:
        return _INDICES
    if stop.recall is None or _why_exact(snapshot, k, stop.recall):
        return _NOTHING
    is_filtered = any(side is not None for side in request.wheres[0])
    if is_filtered and not snapshot.is_prepared:
        return _NOTHING
    keys = [] if _is_uncovered(snapshot, k, source) else [_tier_key(snapshot, k, source)]
    return Parts(tiers=frozenset(keys if snapshot.learner is None else [*keys, CAUTIOUS]))


def is_instructive(snapshot: Snapshot, request: Request) -> bool:
    """Whether the index learns from this request's queries."""
    target, wheres = request.stop.recall, request.wheres
    if snapshot.learner is None or not request.may_teach or target is None or len(wheres) != 1:
        return False
    return all(side is None for side in wheres[0]) and not _why_exact(snapshot, request.k, target)


def plan(snapshot: Snapshot, request: Request, where: Where, is_shared: bool) -> Plan:
    """For the queries that have this filter. `is_shared` says that there are several."""
    k, stop = request.k, request.stop
    allow, size = snapshot.subsets.of(snapshot, where, is_shared or stop.has_budget)
    if stop.has_budget:
        return Plan(k, allow=allow, budget=stop, route=snapshot.tuning.route, reason=reasons.PAPER)
    if stop.recall is None:
        return Plan(k, allow=allow, reason=reasons.NO_TARGET)
    if allow is None:
        return for_target(snapshot, k, stop.recall)
    return _for_filter(snapshot, k, stop.recall, size, subsets.is_lasting(where)).under(allow)


def known(snapshot: Snapshot, k: int, target: float | None) -> Plan | None:
    """The plan for a query with no filter, if it takes no working out."""
    if target is None:
        return _exact(k)
    count = snapshot.store.count  # which may have fallen since the plan was made
    if count < snapshot.tuning.ladder_from or count < 2 * k + 2:
        return None
    if snapshot.learner is not None:
        lesson = snapshot.learner.lessons.get(k)
        return None if lesson is None else lesson.fit.plans.get(target)
    return snapshot.calibration.plans.get((k, target, None))


def known_under(
    snapshot: Snapshot, k: int, target: float | None, allow: object, exclude: object
) -> Plan | None:
    """The same under one unchecked filter: a `Filter`, or a plain list of ids to exclude."""
    subset, is_lasting = None, type(exclude if allow is None else allow) is Filter
    if is_lasting and (allow is None or exclude is None):
        subset = snapshot.subsets.kept(snapshot, allow, exclude)
    elif allow is None and snapshot.names is None:
        subset = Subset.without(snapshot.store, exclude)
    if subset is None:
        return None
    if target is None:
        return _exact(k).under(subset)
    if _why_exact(snapshot, k, target):
        return None
    breadth = filter_routes.breadth(snapshot.store.count, subset.size, is_lasting)
    made = snapshot.calibration.plans.get((k, target, breadth))
    return None if made is None else made.under(subset)


def for_target(snapshot: Snapshot, k: int, target: float, source: int | None = None) -> Plan:
    """`source` names the calibration's sample to go by; by default, the one that suits k."""
    if reason := _why_exact(snapshot, k, target):
        return Plan(k, reason=reason)
    if source is None and snapshot.learner is not None:
        return _learned(snapshot, snapshot.learner, k, target)
    return _calibrated(snapshot, k, target, source)


def _learned(snapshot: Snapshot, learner: Learner, k: int, target: float) -> Plan:
    """Until the audits show better, it is the cautious plan. Only links learn."""
    made = _calibrated(snapshot, k, target, STORED_POINTS if learner.cautious else None)
    if (lesson := learner.lessons.get(k)) is None:
        return made
    fit = lesson.fit
    if (remembered := fit.plans.get(target)) is not None:
        return remembered
    choice = lesson.choice(fit, target)
    is_linked = made.reason == reasons.BY_LINKS or snapshot.tuning.route == "links"
    if choice and (choice.beats_ladder or is_linked):
        made = Plan(k, links=choice.setting, reason=reasons.LEARNED)
    elif lesson.marks.falls_short(target):
        links = choice.setting if choice and choice.cost < choice.exact_cost else None
        made = Plan(k, links=links, reason=reasons.LEARNED if links else reasons.FELL_SHORT)
    lesson.remember(fit, target, made)
    return made


def _calibrated(snapshot: Snapshot, k: int, target: float, source: int | None) -> Plan:
    if _is_uncovered(snapshot, k, source):
        return Plan(k, reason=reasons.UNCOVERED_K)
    if (made := snapshot.calibration.plans.get((k, target, source))) is None:
        tier = snapshot.calibration.tiers[_tier_key(snapshot, k, source)]
        made = _remembered(snapshot, (k, target, source), _cheapest(snapshot, tier, k, target))
    return made


def _remembered(snapshot: Snapshot, key: Hashable, made: Plan) -> Plan:
    plans = snapshot.calibration.plans
    if len(plans) >= _MOST_PLANS:
        plans.clear()
    plans[key] = made
    return made


def for_stored_points(snapshot: Snapshot, k: int, target: float) -> Plan:
    """For their k + 1 nearest. Left out of their own answers, they are just like the sample."""
    return for_target(snapshot, k, target, snapshot.calibration.source_for_points).for_one_more()


@functools.lru_cache(maxsize=64)
def _exact(k: int) -> Plan:
    return Plan(k)


def _why_exact(snapshot: Snapshot, k: int, target: float) -> str | None:
    """Whatever a calibration would say."""
    count = snapshot.store.count
    if target == 1:
        return reasons.FULL_RECALL
    if count < snapshot.tuning.ladder_from:
        return reasons.FEW_POINTS
    if snapshot.structures.is_ladder_too_large:
        return reasons.NO_MEMORY
    return reasons.LARGE_K if count < 2 * k + 2 else None


def _is_uncovered(snapshot: Snapshot, k: int, source: int | None) -> bool:
    """Whether k needs a further calibration, for which no query of a prepared index may wait."""
    if not snapshot.is_prepared or not tiers.tier_of(k):
        return False
    own_k, number = key = _tier_key(snapshot, k, source)
    return number != tiers.tier_of(own_k or 1) and key not in snapshot.calibration.tiers


def _tier_key(snapshot: Snapshot, k: int, source: int | None) -> TierKey:
    if source is None:
        source = min(snapshot.calibration.sources, key=lambda own: (abs(own - k), own))
    return source, tiers.tier_of(k)


def _cheapest(snapshot: Snapshot, tier: Tier, k: int, target: float) -> Plan:
    choice = None if snapshot.structures.links is None else tier.link_choice(k, target)
    if choice and (choice.beats_ladder or snapshot.tuning.route == "links"):
        return Plan(k, links=choice.setting, reason=reasons.BY_LINKS)
    guard = tier.covering(k).ladder.guard(k, target, snapshot.settings.metric)
    return Plan(k, guard=guard, reason=reasons.BY_BOUNDS if guard else reasons.UNPROVEN)


def _for_filter(snapshot: Snapshot, k: int, target: float, size: int, is_lasting: bool) -> Plan:
    """For any filter of this size: the ids given, which are the same for a query as for a batch."""
    if reason := _why_exact(snapshot, k, target):
        return Plan(k, reason=reason)
    graph, calibration = snapshot.structures.links, snapshot.calibration
    if graph is None:
        return Plan(k, reason=reasons.FILTER_WITHOUT_LINKS)
    if _is_uncovered(snapshot, k, None):
        return Plan(k, reason=reasons.UNCOVERED_K)
    breadth = filter_routes.breadth(snapshot.count, size, is_lasting)
    if (made := calibration.plans.get((k, target, breadth))) is None:
        source, number = _tier_key(snapshot, k, None)
        tier, first = calibration.tiers[source, number], calibration.tiers.get((source, 0))
        is_forced, walks = snapshot.tuning.route == "links", first.filtered if first else None
        made = filter_routes.cheapest(graph, tier, walks, k, target, breadth, is_forced)
        _remembered(snapshot, (k, target, breadth), made)
    return made
