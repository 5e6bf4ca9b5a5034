"""Which search answers a request. Every plan is made here, and says why it was chosen."""

import functools

from pdci._base.backend.neighbours import for_one_more
from pdci._base.backend.values import Request
from pdci._base.checks import Stop
from pdci._base.filters import EVERYWHERE, Filter
from pdci._base.types import Ids
from pdci._engine import filter_routes, subsets, whole_graph
from pdci._engine.calibration.calibration import CAUTIOUS, FILTERED, band_of
from pdci._engine.calibration.fit import Choice
from pdci._engine.calibration.learning import Stream
from pdci._engine.filter_routes import Breadth
from pdci._engine.policy import Parts
from pdci._engine.reasons import Reason
from pdci._engine.searcher import Plan
from pdci._engine.state import State
from pdci._search.vectors.compiled import Subset

_MOST_PLANS = 1024  # that are remembered
_POINTS_A_SAMPLED = 8  # with fewer, the sample's exact searches would be most of the time
_NOTHING = Parts()


def needs(state: State, request: Request, origin: int | None = None) -> Parts:
    """Say what must be built before the request can be planned. `origin` is as for `for_target`."""
    stop = request.stop
    if stop.has_budget:
        return Parts(indices=True)
    if stop.recall is None or _why_exact(state, request.k, stop.recall):
        return _NOTHING
    if origin == CAUTIOUS and band_of(request.k) > 1:  # only calibrate() covers so large a k
        return _NOTHING
    return Parts(origin=state.calibration.origin_for(request.k) if origin is None else origin)


def needs_for_neighbours(state: State, request: Request) -> Parts:
    if request.wheres is EVERYWHERE:
        return needs(state, request, state.calibration.origin_for_points())
    return needs(state, for_one_more(request))


def suits_whole_graph(state: State, ids: Ids, request: Request) -> bool:
    """Tell whether these points are enough to pay for a calibration of their own."""
    target = request.stop.recall
    if target is None or request.wheres is not EVERYWHERE or _why_exact(state, request.k, target):
        return False
    return len(ids) >= _POINTS_A_SAMPLED * whole_graph.sample_size(target)


def learns_from(state: State, request: Request) -> bool:
    """Tell whether the index learns from these queries, which all have the same filter."""
    target = request.stop.recall
    if state.calibration.learner is None or state.structures.links is None:
        return False
    if not request.record_queries or target is None:
        return False
    is_filtered = any(side is not None for side in request.wheres[0])
    return not is_filtered and not _why_exact(state, request.k, target)


def plan(state: State, request: Request) -> Plan:
    """Plan for queries that all have the same filter."""
    k = request.k
    stop = request.stop
    where = request.wheres[0]
    # Only one exact search can use a set whose points have not been looked up and counted.
    allow = subsets.of(state, where, is_listed=len(request.queries) > 1 or stop != Stop())
    if stop.has_budget:
        return Plan(k, allow=allow, budget=stop, route=state.tuning.route, reason=Reason.PAPER)
    if stop.recall is None:
        return Plan(k, allow=allow, reason=Reason.NO_TARGET)
    if allow is None:
        return for_target(state, k, stop.recall)
    breadth = filter_routes.breadth(state.count, allow.size, subsets.is_lasting(where))
    return for_target(state, k, stop.recall, breadth=breadth).under(allow)


def for_candidates(state: State, request: Request) -> Plan:
    allow = subsets.of(state, request.wheres[0], is_listed=True)
    return Plan(request.k, allow=allow, budget=request.stop, route=state.tuning.route)


def known(state: State, k: int, target: float | None) -> Plan | None:
    """The plan for a query with no filter, if it takes no working out."""
    if target is None:
        return _exact(k)
    count = state.store.count  # which may have fallen since the plan was made
    if count < state.tuning.ladder_from or count < 2 * k + 2:
        return None
    learner = state.calibration.learner
    if learner is not None and state.structures.links is not None:
        stream = learner.streams.get((k, target))
        return None if stream is None else _learned(state, stream, k)
    return state.calibration.plans.get((k, target, None, None))


def known_under(
    state: State, k: int, target: float | None, allow: object, exclude: object
) -> Plan | None:
    """The same under one unchecked filter: a `Filter`, or a plain list of ids to exclude."""
    subset = None
    is_lasting = type(exclude if allow is None else allow) is Filter
    if is_lasting and (allow is None or exclude is None):
        subset = subsets.kept(state, allow, exclude)
    elif allow is None and state.names is None:
        subset = Subset.without(state.store, exclude)
    if subset is None:
        return None
    if target is None:
        return _exact(k).under(subset)
    if _why_exact(state, k, target):
        return None
    breadth = filter_routes.breadth(state.store.count, subset.size, is_lasting)
    made = state.calibration.plans.get((k, target, None, breadth))
    return None if made is None else made.under(subset)


def for_target(
    state: State, k: int, target: float, origin: int | None = None, breadth: Breadth | None = None
) -> Plan:
    """Plan for a recall target, under a filter of this `breadth` if there is one.

    `origin` names the calibration's sample to go by. By default, it is the one that suits k.
    """
    reason = _why_exact(state, k, target)
    if reason:
        return Plan(k, reason=reason)
    learner = state.calibration.learner
    if learner and origin is None and breadth is None and state.structures.links is not None:
        return _learned(state, learner.peek(k, target), k)
    plans = state.calibration.plans
    key = (k, target, origin, breadth)
    made = plans.get(key)
    if made is None:
        if len(plans) >= _MOST_PLANS:
            plans.clear()
        made = plans[key] = _calibrated(state, *key)
    return made


def _learned(state: State, stream: Stream, k: int) -> Plan:
    choice = stream.choice
    reason = Reason.BY_LINKS if choice is stream.cautious else Reason.LEARNED
    return _by_choice(k, choice, reason, state.tuning.route)


def _calibrated(
    state: State, k: int, target: float, origin: int | None, breadth: Breadth | None
) -> Plan:
    graph = state.structures.links
    if graph is None:
        return Plan(k, reason=Reason.NO_LINKS if state.is_prepared else Reason.UNPREPARED)
    samples = state.calibration.samples
    origin = state.calibration.origin_for(k) if origin is None else origin
    sample = samples.get((origin, band_of(k)))
    if sample is None:
        return Plan(k, reason=Reason.UNCOVERED_K)
    if breadth is None:
        return _by_choice(k, sample.choice(k, target), Reason.BY_LINKS, state.tuning.route)

    def unfiltered(depth: int, recall: float) -> Choice | None:
        """A little past the last k that is calibrated, its ratio is enough."""
        return samples.get((origin, band_of(depth)), sample).choice(depth, recall)

    walks = samples.get((origin, FILTERED))
    is_forced = state.tuning.route == "links"
    return filter_routes.cheapest(graph, unfiltered, walks, k, target, breadth, is_forced=is_forced)


@functools.lru_cache(maxsize=64)
def _by_choice(k: int, choice: Choice | None, reason: Reason, forced_route: str | None) -> Plan:
    if choice is None:
        return Plan(k, reason=Reason.UNPROVEN)
    if choice.beats_exact or forced_route == "links":
        return Plan(k, links=choice.setting, reason=reason)
    return Plan(k, reason=Reason.EXACT_IS_FASTER)


def for_stored_points(state: State, k: int, target: float) -> Plan:
    """For their k + 1 nearest. Left out of their own answers, they are just like the sample."""
    return for_target(state, k, target, state.calibration.origin_for_points()).for_one_more()


@functools.lru_cache(maxsize=64)
def _exact(k: int) -> Plan:
    return Plan(k)


def _why_exact(state: State, k: int, target: float) -> Reason | None:
    """Whatever a calibration would say."""
    count = state.store.count
    if target == 1:
        return Reason.FULL_RECALL
    if count < state.tuning.ladder_from:
        return Reason.FEW_POINTS
    if state.structures.is_ladder_too_large:
        return Reason.NO_MEMORY
    return Reason.LARGE_K if count < 2 * k + 2 else None
