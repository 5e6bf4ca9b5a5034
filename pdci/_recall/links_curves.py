"""The links' recall and cost against the walk's stopping ratio, for a range of k."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._links.search import walk_costs
from pdci._recall import caution, margin
from pdci._recall.links_replay import Replay, taus
from pdci._recall.sample import Sample, Sampler
from pdci._runtime.workers import share

# From 0.6 to 3, and finest near 1, where text embeddings have theirs.
_RATIOS = 1 + 0.05 * np.sinh(np.linspace(-2.8, 4.4, 64))
_FINALISTS_LOSS = 0.15  # as a share of the walk's; rows are cheap beside walking further
_FEWEST_ERRORS, _MOST_ERRORS = -1, 8
_LEAST_BUDGET = 4096  # nodes; giving up sooner saves a tenth of a millisecond at most
_NODES_A_NEIGHBOUR = 4  # more in that budget
_LEARNED_BUDGET = 0.5  # of the usual one, since an audit's walk comes on top of its exact search
_COST_GROWTH = 0.6  # a walk's cost grows as about this power of k, on the benchmark's sets
_COSTED_QUERIES = 24
_QUERIES_A_JOB = 250
# A recall target takes this share of the ladder's exact time: 0.3 to 0.7 on the benchmark's sets.
_LADDER_SHARE = 0.6
# On tau and on the error's share, as a search's own misses raise tau. Without it 1% of WordNet's
# held-out queries were made again.
_GUARD_ROOM = np.array([0.1, 0.25])
_USUAL_SHARE = 0.9
_USEFUL_TARGET = 0.9


class Setting(NamedTuple):
    """See _links/search.pxd."""

    ratio: float
    errors: float
    usual_tau: float
    most_met: int
    most_tau: float
    most_error: float


class Choice(NamedTuple):
    setting: Setting
    cost: float
    exact_cost: float

    @property
    def beats_ladder(self) -> bool:
        return self.cost < _LADDER_SHARE * self.exact_cost


class LinkCurves(NamedTuple):
    ks: Array
    recalls: Array  # [k, ratio]: certified, and rising
    errors: Array  # [k, ratio]
    costs: Array  # [k, ratio]
    limits: Array  # [k]: usual_tau, most_met, most_tau, most_error, and an exact search's cost

    @staticmethod
    def shapes(ks: int) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(("recalls", "errors", "costs"), (ks, len(_RATIOS))) | {
            "limits": (ks, 5)
        }

    def choices(self, least_k: int, most_k: int, target: float) -> list[Choice | None]:
        """One for each curve that covers some of these k; None if it cannot certify that."""
        first = max(0, int(np.searchsorted(self.ks, least_k, "right")) - 1)
        end = min(len(self.ks), int(np.searchsorted(self.ks, most_k)) + 1)
        return [self._choice(row, target) for row in range(first, end)]

    def choice(self, target: float) -> Choice | None:
        """Of curves for one k."""
        return self._choice(0, target)

    @property
    def exact_cost(self) -> float:
        return float(self.limits[0, -1])

    def least_cost(self, choice: Choice | None) -> float:
        """Of a search by the choice, or else by the ladder."""
        return min(choice.cost if choice else np.inf, _LADDER_SHARE * self.exact_cost)

    def _choice(self, row: int, target: float) -> Choice | None:
        level = margin.highest_level(self.recalls[row, ::-1], target)
        if level is None:
            return None
        ratio, errors, cost = (
            float(np.interp(level, np.arange(len(_RATIOS)), values[::-1]))
            for values in (_RATIOS, self.errors[row], self.costs[row])
        )
        usual_tau, most_met, most_tau, most_error, exact_cost = self.limits[row].tolist()
        setting = Setting(
            ratio, errors, usual_tau, int(min(abs(most_met), 2**32)), most_tau, most_error
        )
        return Choice(setting, cost, exact_cost)


def growth(factor: float) -> float:
    """Of a walk's cost, when k grows by this factor."""
    return float(factor**_COST_GROWTH)


def safest(choices: Sequence[Choice | None]) -> Choice | None:
    """A setting that serves for all of them, at the first one's cost."""
    known = [choice for choice in choices if choice is not None]
    if len(known) < len(choices):
        return None
    settings = [choice.setting for choice in known]
    largest = Setting(*map(max, zip(*settings, strict=True)))
    return known[0]._replace(setting=largest._replace(usual_tau=min(s.usual_tau for s in settings)))


def measure(sampler: Sampler, samples: Sequence[Sample], ks: Array) -> tuple[LinkCurves, bool]:
    """Curves that hold for every sample; and whether the links beat the ladder on the first."""
    graph, ladder = sampler.structures.links, sampler.structures.ladder
    assert graph is not None
    assert ladder is not None
    costed = samples[0].part(slice(_COSTED_QUERIES))
    ends = ks[[0, -1]]  # a stored point's own row, and a copy or two, cost nothing to find
    exact = np.interp(ks, ends, [sampler.cost(costed.queries[::2], k + 3) for k in ends])
    fixed, per_node, per_neighbour = walk_costs(graph)
    most_met = max(int(exact[-1] / per_node), _LEAST_BUDGET) + _NODES_A_NEIGHBOUR * int(ks[-1])

    kth = samples[0].distances[:, np.minimum(ks, samples[0].distances.shape[1]) - 1]
    usual_taus = np.quantile(taus(graph, ladder, samples[0].queries, kth), _USUAL_SHARE, axis=0)

    def replay(sample: Sample, ratios: Floats = _RATIOS) -> Replay:
        return Replay(graph, ladder, ks, ratios, usual_taus, most_met, sample.allowed)

    replayed = [_replayed(replay, sample, sampler.workers) for sample in samples]
    views = [needs for each, _ in replayed for needs in each]
    errors = np.max([_errors(needs, ks) for needs in views], axis=0)
    certified = [_certified(_recalls(needs, ks, errors), ks) for needs in views]
    has_queries = ~np.array([np.isnan(needs[:, :, 0, :1]).all(axis=0) for needs in views])
    recalls = np.where(has_queries[0], np.where(has_queries, certified, 1).min(axis=0), 0)

    # No target asks for a ratio past the one at which recall stops rising, and such walks are long.
    levels = int((recalls < recalls[:, -1:]).sum(axis=1).max()) + 1
    met = replay(costed, _RATIOS[:levels]).met(costed)
    met = np.pad(met, [(0, 0), (0, 0), (0, len(_RATIOS) - levels)], "edge")
    walks = np.where(np.isfinite(met), per_node * met, 2 * exact[-1]).mean(axis=0)
    costs = fixed + per_neighbour * ks[:, None] + walks
    highest = np.max(
        [
            [caution.ranges(outcomes, sample.views, k)[:, 1] for k in ks]
            for sample, (_, outcomes) in zip(samples, replayed, strict=True)
        ],
        axis=0,
    )
    limits = np.c_[usual_taus, np.full(len(ks), most_met), _with_room(highest), exact]
    curves = LinkCurves(ks, recalls, errors, costs, limits)
    alone = curves._replace(recalls=certified[0]).choices(1, ks[-1], _USEFUL_TARGET)
    return curves, any(choice and choice.beats_ladder for choice in alone)


def for_k(parts: Sequence[LinkCurves], k: int) -> LinkCurves:
    """The curve to learn from: for k, or for the next k up. Past the last, it certifies nothing."""
    curves = next((each for each in parts if k <= each.ks[-1]), parts[-1])
    row = min(int(np.searchsorted(curves.ks, k)), len(curves.ks) - 1)
    one = LinkCurves(*(field[row : row + 1].copy() for field in curves))
    one.limits[0, 1] = max(_LEARNED_BUDGET * one.limits[0, 1], _LEAST_BUDGET)
    if k > one.ks[0]:
        one.recalls[:] = 0
        one.costs[:] *= growth(k / one.ks[0])
        one.limits[0, 1] += _NODES_A_NEIGHBOUR * k
    return one._replace(ks=np.array([k]))


def evidence(sampler: Sampler, sample: Sample, curve: LinkCurves) -> tuple[Array, Array]:
    """For the curve's one k: each query's needs [query, k, 2], and its outcomes [query, 2]."""
    graph, ladder, k = sampler.structures.links, sampler.structures.ladder, int(curve.ks[0])
    assert graph is not None
    assert ladder is not None
    usual_taus, most_met = curve.limits[:, 0], int(min(abs(curve.limits[0, 1]), 2**32))
    (needs,), outcomes = _replayed(
        lambda _: Replay(graph, ladder, curve.ks, _RATIOS, usual_taus, most_met),
        sample,
        sampler.workers,
    )
    easiest = np.argsort(needs[:, 0, :, :1], axis=1)[:, :k]  # of those that tie, any k will do
    return np.take_along_axis(needs[:, 0], easiest, 1), outcomes[:, k - 1]


def fitting(
    curve: LinkCurves, needs: Array, outcomes: Array
) -> Generator[None, None, tuple[LinkCurves, LinkCurves]]:
    """The curve with the recalls that this evidence certifies, and with the highest that it allows.

    Costs stay as they are. It pauses between its steps, so that queries can share them out.
    """
    errors, limits = _errors(needs[:, None], curve.ks), curve.limits.copy()
    limits[0, 2:4] = _with_room(caution.extremes(outcomes)[:, 1])
    yield
    recalls = _recalls(needs[:, None], curve.ks, errors)
    yield
    curve = curve._replace(recalls=_certified(recalls, curve.ks), errors=errors, limits=limits)
    yield
    return curve, curve._replace(recalls=_rising(margin.ceiling(recalls)))


def are_equal(some: Sequence[LinkCurves], others: Sequence[LinkCurves]) -> bool:
    return len(some) == len(others) and all(
        all(map(np.array_equal, one, other)) for one, other in zip(some, others, strict=True)
    )


def _with_room(highest: Floats) -> Floats:
    roomy: Floats = highest + np.abs(highest) * _GUARD_ROOM
    return roomy


def _replayed(
    replay: Callable[[Sample], Replay], sample: Sample, workers: int
) -> tuple[list[Array], Array]:
    """Each view's needs, and the outcomes. A later view walks again only where it differs."""

    def needs_of(some: Sample, view: int) -> list[Array]:
        parts = {}

        def job(rows: slice, stop: Array) -> None:
            parts[rows.start] = replay(some).needs_of(some.part(rows), view)

        share(job, len(some.queries), workers, _QUERIES_A_JOB)
        return [np.concatenate(each) for each in zip(*map(parts.get, sorted(parts)), strict=True)]

    needs, outcomes = needs_of(sample, 0)
    views = [needs]
    for view in range(1, len(sample.views)):
        differs = ~sample.views[view].all(axis=1)
        if differs.any():
            views.append(needs.copy())
            views[-1][differs] = needs_of(sample.part(differs), view)[0]
    return views, outcomes


def _errors(needs: Array, ks: Array) -> Floats:
    """[k, ratio]: how many errors lose a set share of what the ratio loses."""
    errors = np.full((len(ks), len(_RATIOS)), float(_FEWEST_ERRORS))
    for row in range(len(ks)):
        ratios, margins = np.sort(needs[:, row][~np.isnan(needs[:, row, :, 0])], axis=0).T
        if len(ratios):
            lost = len(ratios) - np.searchsorted(ratios, _RATIOS, "right")
            errors[row] = margins[-1 - (_FINALISTS_LOSS * lost).astype(int)]
    clipped: Floats = np.nan_to_num(errors, nan=_MOST_ERRORS).clip(_FEWEST_ERRORS, _MOST_ERRORS)
    return clipped


def _recalls(needs: Array, ks: Array, errors: Floats) -> Array:
    """[query, k, ratio]. Both knobs rise with the ratio, so a neighbour has a first level."""
    count, levels = len(needs), len(_RATIOS)
    recalls = np.empty((count, len(ks), levels), np.float32)
    for row, k in enumerate(ks):
        ratios, margins = needs[:, row].transpose(2, 0, 1)
        first = np.maximum(np.searchsorted(_RATIOS, ratios), np.searchsorted(errors[row], margins))
        places = first + (levels + 1) * np.arange(count)[:, None]
        found = np.bincount(places.ravel(), minlength=count * (levels + 1)).reshape(count, -1)
        recalls[:, row] = np.minimum(found[:, :levels].cumsum(axis=1) / k, 1)
        recalls[np.isnan(ratios[:, 0]), row] = np.nan
    return recalls


def _certified(recalls: Array, ks: Array) -> Floats:
    """[k, ratio], by the sample alone or by the fit to its tail."""
    tails = [margin.certified_by_tail(recalls[:, row], _RATIOS, k) for row, k in enumerate(ks)]
    alone = margin.certified(recalls[None], ks[:, None])
    certified: Floats = np.maximum(_rising(alone), _rising(np.array(tails)))
    return certified


def _rising(recalls: Floats) -> Floats:
    rising: Floats = np.minimum.accumulate(recalls[:, ::-1], axis=1)[:, ::-1]
    return rising
