"""From the audits for one k to the cheapest setting that they certify for a target."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._engine.calibration import margin
from pdci._engine.calibration.audit import RATIOS, SIGMAS, UNKNOWN
from pdci._engine.calibration.truth import MIDPOINTS, VIEWS, WITHOUT_COPIES

_RERANKING_LOSS = 0.15  # as a share of the walk's; true distances are cheap beside walking further
_MINORITY = 0.08  # of 1,000 to 2,500 stand-ins; fewer would show little at a target of 0.99
_LARGEST_TAU = 1e30  # a query that is too short to have a direction has a larger one
_OUTCOME_QUANTILES = np.array([0.99, 0.999])
# On the largest tau and error that a sample showed, as a search's own misses raise tau. Without
# it, 1% of WordNet's held-out queries were answered again, exactly.
_OUTCOME_ROOM = np.array([0.1, 0.25])


class Setting(NamedTuple):
    """_search/links/search.pxd says what each field does. The defaults set no limit."""

    ratio: float
    rerank_sigmas: float
    usual_tau: float = np.inf
    max_visited: int = 2**32
    max_tau: float = np.inf
    max_error: float = np.inf


class Choice(NamedTuple):
    setting: Setting
    cost: float
    exact_cost: float

    @property
    def beats_exact(self) -> bool:
        return self.cost < self.exact_cost


class Curve(NamedTuple):
    """For one k, and each of the ratios."""

    certified: Floats  # the recall that the sample vouches for
    ceiling: Floats  # the highest recall that the sample leaves likely
    rerank_sigmas: Floats
    limits: Array
    highest_outcomes: Floats

    def choice(self, target: float, *, is_hopeful: bool = False) -> Choice | None:
        """Find the least ratio whose certified recall, or else whose ceiling, meets the target."""
        recalls = self.ceiling if is_hopeful else self.certified
        above = int(np.searchsorted(recalls, target))
        if above == len(recalls):
            return None
        around = slice(max(above - 1, 0), above + 1)
        ratio, sigmas, cost = (
            float(np.interp(target, recalls[around], values[around]))
            for values in (RATIOS, self.rerank_sigmas, self.limits["costs"])
        )
        _, max_visited, _, usual_tau, exact_cost, _ = self.limits.item()
        setting = Setting(ratio, sigmas, usual_tau, max_visited, *self.highest_outcomes.tolist())
        return Choice(setting, cost, exact_cost)


def curve(limits: Array, needs: Array, outcomes: Array, views: Array, keys: Array) -> Curve | None:
    """Fit a curve that holds in every view. There is none if the first view has no query."""
    needs = np.ascontiguousarray(needs)
    views = views * (needs[:, 0, 0] != UNKNOWN)
    members = [(views & view) > 0 for view in VIEWS]
    if not members[0].any():
        return None
    members = list({rows.tobytes(): rows for rows in members if rows.any()}.values())
    minorities = []
    without_copies = (views & WITHOUT_COPIES) > 0
    if (views == MIDPOINTS).any() and without_copies.any():  # so it is the cautious sample
        minorities = [_top(trait, without_copies) for trait in (keys, outcomes[:, 1])]
    sigma_levels = np.max([_sigma_levels(needs[rows]) for rows in members + minorities], axis=0)
    # Both knobs rise together, so each neighbour has a first ratio at which it is found.
    ratio_for_sigmas = np.searchsorted(sigma_levels, np.arange(UNKNOWN + 1))
    levels = np.maximum(needs[:, :, 0], ratio_for_sigmas.take(needs[:, :, 1]))
    certified, ceiling = np.min([margin.by_level(levels[rows], RATIOS) for rows in members], axis=0)
    for rows in minorities:
        certified = np.minimum(certified, margin.likely_by_level(levels[rows], len(RATIOS)))
    highest = np.max([_beyond(outcomes[rows]) for rows in members], axis=0)
    return Curve(certified, ceiling, SIGMAS[sigma_levels], limits, highest)


def safest(choices: Sequence[Choice | None]) -> Choice | None:
    """Make a setting that serves for all of them, at the first one's cost."""
    known = [choice for choice in choices if choice is not None]
    if len(known) < len(choices):
        return None
    settings = [choice.setting for choice in known]
    largest = Setting(*map(max, zip(*settings, strict=True)))
    usual_tau = min(setting.usual_tau for setting in settings)
    return known[0]._replace(setting=largest._replace(usual_tau=usual_tau))


def _top(trait: Array, among: Array) -> Array:
    """Mark a minority that the mean could hide: the newest points, or those coded worst."""
    ordered = np.sort(trait[among])
    is_top: Array = among & ~(trait < ordered[int((1 - _MINORITY) * len(ordered))])
    return is_top


def _sigma_levels(needs: Array) -> Array:
    """For each ratio, find the least level that loses only a set share of what the ratio does."""
    lost_by_ratio, lost_by_sigmas = (
        levels.size - np.bincount(levels.ravel(), minlength=UNKNOWN + 1).cumsum()
        for levels in (needs[:, :, 0], needs[:, :, 1])
    )
    allowed = _RERANKING_LOSS * lost_by_ratio[: len(RATIOS)]
    levels: Array = np.searchsorted(-lost_by_sigmas, -allowed).clip(max=len(SIGMAS) - 1)
    return levels


def _beyond(outcomes: Array) -> Floats:
    """Go a little beyond nearly all of these. A search with a larger outcome is made exact."""
    ordered = np.sort(outcomes, axis=0).astype(float)
    places = np.ceil(_OUTCOME_QUANTILES * (len(ordered) - 1)).astype(int)
    high, highest = np.nan_to_num(ordered[places])
    highest += (highest - high) / 2
    beyond: Floats = np.minimum(highest + np.abs(highest) * _OUTCOME_ROOM, _LARGEST_TAU)
    return beyond
