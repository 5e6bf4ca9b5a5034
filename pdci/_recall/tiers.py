"""Which samples serve which k. A query's recall varies less, and costs more, as k grows.

Tier 0 is every k up to 100, from a large shallow sample and a small deep one. Each later tier
doubles k.
"""

from collections.abc import Iterator

import numpy as np

from pdci._base.types import Array
from pdci._recall.sample import Sample, Sampler

_SHALLOW_KS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12])
_DEEP_KS = np.array([12, 16, 20, 25, 32, 40, 50, 64, 80, 100])
# Neighbours past the largest k, which set tau once some are lost. More changed no recall by 0.002.
_SPARE_NEIGHBOURS, _SPARE_SHARE = 12, 0.16
# 1,000 queries certify 0.99 at k = 1. More narrow the margin, so they are taken where they fit
# into this counted cost: about a second of a batch.
_FEWEST_QUERIES, _MOST_QUERIES, _BUDGET = 1000, 2500, 2e9
_COSTED_QUERIES = 8
_DEEP_QUERIES = 500
_MOST_VALUES = 2**25  # in a sample's queries
_MOST_NEIGHBOURS = 2**21  # in a sample
_COPIES_QUANTILE = 0.9


def tier_of(k: int) -> int:
    return int((k - 1) // _DEEP_KS[-1]).bit_length()


def fits(tier: int, count: int) -> bool:
    """Whether any of a tier's k is small enough to be searched approximately."""
    return not tier or count > int(_DEEP_KS[-1]) << tier


def ks_of(tier: int) -> list[Array]:
    """For each of a tier's samples, the ks that get a curve."""
    return [_DEEP_KS[-4:] << tier] if tier else [_SHALLOW_KS, _DEEP_KS]


def shuffle(count: int) -> Array:
    """The order in which a user's queries are taken, in case they come sorted."""
    return np.random.default_rng(0).permutation(count)


def samples(sampler: Sampler, queries: Array | None, tier: int) -> Iterator[tuple[Array, Sample]]:
    """The tier's ks, each range with its sample: of these queries, or else of stored points."""
    store = sampler.store
    own = sampler.stand_ins(min(_MOST_QUERIES, _MOST_VALUES // store.dim))
    if queries is not None:
        queries = queries[shuffle(len(queries))[:_MOST_QUERIES]]
    costed = store.rows(own[:_COSTED_QUERIES]) if queries is None else queries
    cost = sampler.cost(costed[:_COSTED_QUERIES], depth_for(_SHALLOW_KS[-1]))
    size = int(np.clip(_BUDGET / (cost + 1), _FEWEST_QUERIES, _MOST_QUERIES))

    def draw(count: int, depth: int) -> Sample:
        count = min(count, _MOST_NEIGHBOURS // depth + 1)
        if queries is None:
            return sampler.of_points(own[:count], depth).without_repeats()
        return sampler.of_queries(queries[:count], depth)

    ks = ks_of(tier)[-1]
    deep_size = _DEEP_QUERIES if tier < 2 else _DEEP_QUERIES // 2
    deep = draw(deep_size, depth_for(ks[-1]))
    counted = deep.views[-1][deep.views[-1].any(axis=1)]
    copies = int(np.quantile((~counted).sum(axis=1), _COPIES_QUANTILE)) if len(counted) else 0
    if copies > _SPARE_NEIGHBOURS:
        deep = draw(deep_size, depth_for(ks[-1]) + copies)
    if not tier:
        yield _SHALLOW_KS, draw(size, depth_for(_SHALLOW_KS[-1]) + copies)
    yield ks, deep


def depth_for(k: int) -> int:
    """The neighbours that a sample needs for this k."""
    return int(k * (1 + _SPARE_SHARE)) + _SPARE_NEIGHBOURS
