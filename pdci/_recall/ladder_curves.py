"""The ladder's recall against its slack, for a range of k, from one sample.

1. A pilot finds what each kind of slack loses. A *level* is a pair of slacks that share a loss
   evenly; level 0 is exact, and each later one loses a fixed ratio more.
2. The sample is replayed at every level.
3. caution.py says how many levels less each query gets.
4. With that caution, each k has a curve of certified recall against level.
"""

from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._ladder.guard import OUTCOME_COUNT, PLACE_COUNT, TRAIT_COUNT, Guard
from pdci._ladder.projection import HEAD_SIZE
from pdci._recall import caution, margin
from pdci._recall.ladder_replay import Replay
from pdci._recall.sample import Sample, Sampler

_LOSSES = np.geomspace(2e-4, 0.8, 19)  # of both kinds of slack together, at levels 1, 2...
_LEVEL_STEP = np.log(_LOSSES[1] / _LOSSES[0])
_LEVELS = len(_LOSSES) + 1
_SPARE_LEVELS = 6  # past the last, which only cautious queries have not reached yet
_PILOT_SHARE = 1 / 3
# The slacks that the pilot tries. On points, 2 supposes that residuals are at right angles. On
# leaves, they stop where the near limit lets a box through anyway.
_TRIED = np.stack([np.linspace(0, 2.5, 16), 1 - np.geomspace(1, 1 / 16, 16)])
# (targets, the most slack on points). Under inner product a sample's answers can all lie among the
# seeds, and certify any slack: at 2, MNIST queries on Fashion got 0.9 to 0.95; at 1.6, 1.
_PRODUCT_SLACK = ((0.9, 0.99), (2.0, 1.6))
_SOME_SLACK = 1e-6  # on points; none means an exact search


class LadderCurves(NamedTuple):
    ks: Array
    recalls: Array  # [k, level]: certified, and falling
    slacks: Array  # [k, level, 2]
    ranges: Array  # [k, outcome, 2]
    spread: Array
    knots: Array
    at_knots: Array
    places: Array
    at_places: Array

    @staticmethod
    def shapes(ks: int) -> dict[str, tuple[int, ...]]:
        return {
            "recalls": (ks, _LEVELS + _SPARE_LEVELS),
            "slacks": (ks, _LEVELS, 2),
            "ranges": (ks, OUTCOME_COUNT, 2),
            "spread": (2, HEAD_SIZE),
            "knots": (TRAIT_COUNT, caution.KNOT_COUNT),
            "places": (PLACE_COUNT, HEAD_SIZE),
            "at_places": (PLACE_COUNT,),
            "at_knots": (TRAIT_COUNT, caution.KNOT_COUNT),
        }

    def guard(self, k: int, target: float, metric: str) -> Guard | None:
        """None if only an exact search will do. A k between two curves gets the safer of each."""
        above = int(np.searchsorted(self.ks, k))
        rows = slice(above - (self.ks[above] > k), above + 1)
        steps = []
        for recalls, slacks in zip(self.recalls[rows], self.slacks[rows], strict=True):
            level = margin.highest_level(recalls, target)
            if not level:
                return None
            levels = level - np.arange(len(recalls))
            steps.append([np.interp(levels, np.arange(_LEVELS), kind) for kind in slacks.T])
        ranges = np.c_[self.ranges[rows, :, 0].min(axis=0), self.ranges[rows, :, 1].max(axis=0)]
        safer = np.min(steps, axis=0).T
        if metric == "inner_product":
            safer[:, 0] = np.minimum(safer[:, 0], np.interp(target, *_PRODUCT_SLACK))
        at_knots, at_places = self.at_knots / _LEVEL_STEP, self.at_places / _LEVEL_STEP
        return Guard(self.spread, self.knots, at_knots, self.places, at_places, safer, ranges)


def measure(sampler: Sampler, sample: Sample, ks: Array) -> LadderCurves:
    assert sampler.structures.ladder is not None
    replay = Replay(sampler.structures.ladder)
    heads = replay.heads(sample.queries).astype(np.float64)
    variances = heads.var(axis=0)
    spread = np.stack([heads.mean(axis=0), 1 / (variances + 1e-9 * variances.mean() + 1e-30)])
    slacks = _levels(replay, sample.part(slice(int(_PILOT_SHARE * len(heads)) + 1)), ks, spread)
    recalls, traits, outcomes = replay.run(sample, ks, slacks, spread)
    rule, own, groups = caution.learn(recalls, traits, heads)
    cautious = _at_lower_levels(recalls, own / _LEVEL_STEP)
    certified = np.minimum(margin.certified(cautious), margin.fair(cautious, groups))
    curves = np.minimum.accumulate(certified, axis=1)
    ranges = np.array([caution.ranges(outcomes, sample.views, k) for k in ks])
    return LadderCurves(ks, curves, slacks, ranges, spread, *rule)


def _levels(replay: Replay, pilot: Sample, ks: Array, spread: Array) -> Array:
    alone = np.zeros((len(ks), 2, _TRIED.shape[1], 2), np.float32)
    alone[:, 0, :, 0], alone[:, 1, :, 1] = _TRIED
    recalls = replay.run(pilot, ks, alone.reshape(len(ks), -1, 2), spread)[0]
    losses = np.maximum.accumulate(_mean_losses(recalls).reshape(len(ks), *_TRIED.shape), axis=2)
    # Where the pilot saw no loss, suppose one just too small for it to see.
    losses += (_TRIED / _TRIED[:, -1:]) ** 2 / 1000

    slacks = np.zeros((len(ks), _LEVELS, 2), np.float32)
    for row in range(len(ks)):
        for kind, tried in enumerate(_TRIED):
            slacks[row, 1:, kind] = np.interp(_LOSSES / 2, losses[row, kind], tried)
    slacks[:, 1:, 0] += _SOME_SLACK
    return slacks


def _mean_losses(recalls: Array) -> Floats:
    """[k, level], in the worse view."""
    counts = np.maximum((~np.isnan(recalls)).sum(axis=1), 1)
    losses: Floats = (np.nansum(1 - recalls, axis=1) / counts).max(axis=0)
    return losses


def _at_lower_levels(recalls: Array, steps: Floats) -> Array:
    """Each query's recalls, so many levels down."""
    levels = np.clip(np.arange(_LEVELS + _SPARE_LEVELS) - steps[:, None], 0, _LEVELS - 1)[
        None, :, None, :
    ]
    below = np.minimum(levels.astype(int), _LEVELS - 2)
    low, high = (np.take_along_axis(recalls, below + step, 3) for step in (0, 1))
    between: Array = low + (high - low) * (levels - below).astype(np.float32)
    return between
