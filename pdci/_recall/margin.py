"""The recall that a sample can certify, after margins for sampling error."""

import math

import numpy as np

from pdci._base.types import Array, Floats

# The true mean is above the target by one standard error, and within this of it by three.
_TOLERANCE = 0.004
_STANDARD_ERRORS = 3
# Misses too rare for the sample to show, in queries' worth. No sample rules out the first number.
# But a hard query loses only some of its many neighbours, as the sample's own do, so at a large k
# only the second is added to their loss. See `python -m benchmarks samples`.
_UNSEEN_MISSES, _UNSEEN_QUERIES = 2, 0.5
# A tail is fitted from the last setting with so many misses, and one that loses so many times as
# much. On token states, 300 queries then cost 1.4 times what 1,000 do at 0.99, and 2.1 without.
_TELLING_MISSES, _TAIL_SPAN = 60, 4
_LARGEST_TAIL = 0.03  # from a larger loss, it would reach further than has been tried
_CEILING_ERRORS = 1
_SMALLEST_GROUP = 20
# Of doubt in a group's favour; with 3, a hard tenth of the queries got 0.86 for 0.9.
_GROUP_ERRORS = 2


def certified(recalls: Array, k: Array | int = 1) -> Floats:
    """`recalls` is [view, query, ...], with NaN for a query that a view lacks.

    The result holds in every view that has any queries. `k` has the shape of the result.
    """
    counts, means, errors = _summary(recalls)
    targets = _with_margins(means, errors, np.maximum(counts, 1), k)
    worst: Floats = np.where(counts > 0, targets, np.inf).min(axis=0)
    return np.where(np.isfinite(worst), worst, 0)


def certified_by_tail(recalls: Array, knobs: Floats, k: int) -> Floats:
    """From [query, setting], whose recall rises with the knob. It is 0 before the tail.

    Far along a curve a small sample has only a few misses, and one hard query swamps its margin.
    But the loss falls about exponentially there, so settings that miss more can speak for those.
    """
    losses = 1 - recalls[~np.isnan(recalls[:, 0])]
    size, targets = len(losses), np.zeros(len(knobs))
    means = losses.sum(axis=0, dtype=np.float64) / max(size, 1)
    last = np.count_nonzero(means * size * k >= _TELLING_MISSES) - 1
    first = np.count_nonzero(means >= _TAIL_SPAN * means[last]) - 1
    if not 0 <= first < last or means[last] > _LARGEST_TAIL:
        return targets
    reach = (knobs[last + 1 :] - knobs[last]) / (knobs[last] - knobs[first])
    fitted = means[last] * (means[last] / means[first]) ** reach
    # The fitted logarithm is a weighted sum of two, so its error follows from their covariance.
    weights = np.array([-reach, 1 + reach])
    covariance = np.cov((losses[:, [first, last]] / means[[first, last]]).T) / size
    errors = fitted * np.sqrt(np.abs((weights * (covariance @ weights)).sum(axis=0)))
    lost = np.maximum(fitted, (fitted + means[last + 1 :]) / 2)  # what was seen still counts
    targets[last + 1 :] = _with_margins(1 - lost, errors, size, k)
    return targets


def _with_margins(means: Floats, errors: Floats, sizes: Array | int, k: Array | int) -> Floats:
    unseen = _UNSEEN_QUERIES + (_UNSEEN_MISSES - _UNSEEN_QUERIES) / k
    floors = means - _STANDARD_ERRORS * errors - unseen / sizes
    floors = np.minimum(floors, 1 - _UNSEEN_MISSES / sizes)
    # Near 1, the tolerance shrinks to half of the loss that the target allows.
    tolerated = np.minimum(floors + _TOLERANCE, (2 * floors + 1) / 3)
    targets: Floats = np.minimum(means - errors, tolerated)
    return targets


def ceiling(recalls: Array) -> Floats:
    """The highest mean that one view's recalls, [query, ...], leave likely."""
    _, means, errors = _summary(recalls[None])
    highest: Floats = np.minimum(means[0] + _CEILING_ERRORS * errors[0], 1)
    return highest


def _summary(recalls: Array) -> tuple[Array, Floats, Floats]:
    """Each view's count, mean and standard error."""
    counts = (~np.isnan(recalls)).sum(axis=1)
    sizes = np.maximum(counts, 1)
    means = np.nansum(recalls, axis=1, dtype=np.float64) / sizes
    return counts, means, np.sqrt(np.nansum((recalls - means[:, None]) ** 2, axis=1)) / sizes


def fewest_queries(target: float) -> int:
    """That can certify the target, even if they miss nothing."""
    allowed = 1 - target
    return math.ceil(_UNSEEN_MISSES / (allowed + min(_TOLERANCE, allowed / 2)))


def fair(recalls: Array, groups: Array) -> Floats:
    """The target that no group of queries clearly falls short of. A mean alone could put all
    of its loss on one. `groups` is a boolean [group, query]."""
    losses = np.nan_to_num(1 - np.fmin.reduce(recalls, axis=0)).reshape(groups.shape[1], -1)
    sizes = groups.sum(axis=1, keepdims=True)
    shares = (groups / sizes).astype(np.float32)
    means = shares @ losses
    errors = np.sqrt(np.maximum(shares @ losses**2 - means**2, 0) / sizes)
    clear = np.where(sizes >= _SMALLEST_GROUP, means - _GROUP_ERRORS * errors, 0).max(axis=0)
    targets: Floats = 1 - clear.reshape(recalls.shape[2:])
    return targets


def highest_level(curve: Floats, target: float) -> float | None:
    """Where a falling curve crosses the target, between its places; None if it starts below."""
    if curve[0] < target:
        return None
    passing = int(np.count_nonzero(curve >= target))
    if passing == len(curve):
        return passing - 1
    above, below = curve[passing - 1 : passing + 1].tolist()
    return float(passing - 1 + (above - target) / (above - below))
