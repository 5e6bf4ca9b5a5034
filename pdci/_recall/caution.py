"""Which queries get less slack: those whose traits or place go with larger losses, or are rare.

That evens recall out, so that it holds for another mix of queries than the sample's. Caution is
the logarithm of the factor by which a query's loss should be cut.
"""

from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._ladder.guard import PLACE_COUNT

# Shares of the sample, in the order of one trait. Chosen on queries from another data set, and on
# scaled, shifted, blended and noisy ones: see `python -m benchmarks strangers`.
_BINS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1])
_RARE = 0.04  # further out than this, the loss that is allowed falls with the share
_TAIL = np.array([0.001, 0.003, 0.01, 0.025, _RARE, 0.1, 0.225, 0.4])
_KNOTS = np.concatenate([_TAIL, 1 - _TAIL[::-1]])
_EDGE_CAUTION = 1  # more, just before a trait is out of range and the search is exact
_PRIOR_QUERIES = 20  # of average difficulty in each bin, to steady a small one
_TELLING_LOSSES = (0.005, 0.15)  # smaller ones are noisy, and larger ones saturate
KNOT_COUNT = len(_KNOTS) + 2
_EMPHASIS = 1.5  # a hard group's loss falls more slowly with slack than the mean loss does
_PLACE_ROUNDS = 8  # of k-means
_TINY = 1e-30


class Caution(NamedTuple):
    knots: Array  # [trait, knot]
    at_knots: Array
    places: Array  # [place, direction]
    at_places: Array


def learn(recalls: Array, traits: Array, heads: Floats) -> tuple[Caution, Floats, Array]:
    """The rule; what it gives each query of the sample; and [group, query], who is alike."""
    difficulty = _difficulty(recalls)
    knots, at_knots = map(np.array, zip(*(_along(t, difficulty) for t in traits.T), strict=True))
    places, nearest = _places(heads)
    at_places = np.log(np.maximum(_by_group(difficulty, nearest, PLACE_COUNT), 1))
    by_trait = [np.interp(*each) for each in zip(traits.T, knots, at_knots, strict=True)]
    own = np.max([*by_trait, at_places[nearest]], axis=0)
    bins = [
        np.digitize(trait, np.quantile(trait, _BINS[1:-1]), right=True)
        for trait in np.nan_to_num(traits.T)
    ]
    groups = np.vstack([labels == np.unique(labels)[:, None] for labels in (*bins, nearest)])
    return Caution(knots, at_knots, places, at_places), np.nan_to_num(own), groups


def _by_group(difficulty: Floats, groups: Array, count: int) -> Floats:
    totals = np.bincount(groups, difficulty, count) + _PRIOR_QUERIES
    means: Floats = (totals / (np.bincount(groups, minlength=count) + _PRIOR_QUERIES)) ** _EMPHASIS
    return means


def _places(heads: Floats) -> tuple[Floats, Array]:
    places = np.resize(heads, (PLACE_COUNT, heads.shape[1]))
    for turn in range(_PLACE_ROUNDS + 1):
        nearest = np.argmin((places**2).sum(axis=1) - 2 * heads @ places.T, axis=1)
        for place in np.unique(nearest) if turn < _PLACE_ROUNDS else ():
            places[place] = heads[nearest == place].mean(axis=0)
    return places, nearest


def _difficulty(recalls: Array) -> Floats:
    """Each query's loss, as a multiple of the mean."""
    losses = np.nan_to_num(1 - np.fmin.reduce(recalls, axis=0))
    means = losses.mean(axis=0)
    telling = (means > _TELLING_LOSSES[0]) & (means < _TELLING_LOSSES[1])
    if not telling.any():
        return np.ones(len(losses))
    difficulty: Floats = (losses[:, telling] / means[telling]).mean(axis=1)
    return difficulty


def _along(trait: Array, difficulty: Floats) -> tuple[Floats, Floats]:
    """Knots along one trait, and the caution at each."""
    ordered = np.sort(np.nan_to_num(trait.astype(np.float64)))

    def share_below(values: Array) -> Floats:
        ends = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right")
        shares: Floats = (ends[0] + ends[1]) / (2 * len(ordered))
        return shares

    by_bin = _by_group(difficulty, np.searchsorted(_BINS[1:-1], share_below(trait)), len(_BINS) - 1)
    knots = ordered[(_KNOTS * len(ordered)).astype(int)]
    shares = share_below(knots)
    rarity = np.maximum(1, _RARE / np.minimum(shares, 1 - shares))
    weights = np.interp(shares, (_BINS[1:] + _BINS[:-1]) / 2, by_bin) * rarity
    caution = np.log(np.maximum(weights, 1))
    low, high = _widened(knots[[0, 2, -3, -1]])
    return np.r_[low, knots, high], np.r_[
        caution[0] + _EDGE_CAUTION, caution, caution[-1] + _EDGE_CAUTION
    ]


def _widened(quantiles: Floats) -> tuple[float, float]:
    """From the lowest, a low, a high and the highest value: a little beyond the outer two."""
    lowest, low, high, highest = quantiles.tolist()
    rounding = 1e-5  # equal values may come out of float32 unequal
    return (
        lowest - (low - lowest) / 2 - rounding * abs(lowest) - _TINY,
        highest + (highest - high) / 2 + rounding * abs(highest) + _TINY,
    )


def ranges(outcomes: Array, views: Array, k: int) -> Floats:
    """[outcome, 2]: what the sample showed at this k."""
    is_kth = views & (views.cumsum(axis=2) == k)
    return extremes(outcomes[is_kth.any(axis=0)])


def extremes(outcomes: Array) -> Floats:
    """[outcome, 2]: a little beyond the lowest and the highest of these, a row a query."""
    if not len(outcomes):
        return np.zeros((outcomes.shape[1], 2))
    seen = np.nan_to_num(outcomes.astype(np.float64))
    quantiles = np.quantile(seen, _KNOTS[[0, 2, -3, -1]], axis=0)
    return np.array([_widened(column) for column in quantiles.T])
