"""Answers queries exactly, to see what recall they got and what their walks would have needed."""

from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._query import batches
from pdci._recall import links_curves, measuring, tiers
from pdci._recall.links_curves import LinkCurves
from pdci._recall.sample import Sampler


class Audit(NamedTuple):
    query: Array
    ends: Floats  # the nearest and the k-th distance of its answer
    needs: Array  # [neighbour, 2] and
    outcomes: Array  # [2], as `links_curves.evidence` gives them


def audited(
    sampler: Sampler, cautious: LinkCurves | None, queries: Array, k: int, found: Floats | None
) -> tuple[list[Audit], Floats]:
    """With the recall of each answer that was `found`. Without links there is only that."""
    sample = sampler.of_queries(queries, k if cautious is None else tiers.depth_for(k))
    truth = sample.distances[:, :k]
    found = truth if found is None else found
    recalls = measuring.recalls(found, truth)
    if cautious is None:
        return [], recalls
    needs, outcomes = links_curves.evidence(sampler, sample, cautious)
    return listed(queries, found[:, [0, -1]], needs, outcomes), recalls


def listed(queries: Array, ends: Floats, needs: Array, outcomes: Array) -> list[Audit]:
    """Each with copies, so that it neither follows a caller's array nor keeps a large one alive."""
    rows = zip(queries, ends, needs.astype(np.float32), outcomes.astype(np.float32), strict=True)
    return [Audit(*map(np.array, row)) for row in rows]


def queries_of(audits: list[Audit]) -> Array:
    return batches.plain(np.array([one.query for one in audits]))
