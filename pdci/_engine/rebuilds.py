"""When a structure is built again rather than patched.

The numbers are shares of the points, so a rebuild costs a constant for each change that led to it.
`python -m benchmarks updates` shows what they leave of a fresh build's speed and size.
"""

from typing import NamedTuple

from pdci._core import Indices
from pdci._engine.tuning import Tuning
from pdci._ladder.ladder import Ladder
from pdci._links.graph import Graph

_LADDER_INSERTIONS = 0.5
_LADDER_INSERTIONS_ADRIFT = 0.125
_ADRIFT = 0.1  # typical lengths that the points' mean has moved
_LADDER_SHRINKAGE = 0.3
_INDICES_BATCH = 1 / 16  # a larger batch is sorted in faster than it is inserted
_INDICES_SHRINKAGE = 0.5
_LINKS_BATCH = 0.3  # linking a point by itself costs three or four times its share of a build
_LINKS_SHRINKAGE = 0.4


class Change(NamedTuple):
    added: int
    dropped: int
    size: int  # of the index, after it


def is_ladder_due(ladder: Ladder | None, change: Change, tuning: Tuning) -> bool:
    if ladder is None:
        return change.size >= tuning.ladder_from
    most = _LADDER_INSERTIONS_ADRIFT if ladder.drift > _ADRIFT else _LADDER_INSERTIONS
    has_shrunk = change.size < (1 - _LADDER_SHRINKAGE) * ladder.peak
    return has_shrunk or ladder.insertions + change.added > most * ladder.built


def are_indices_due(indices: Indices | None, change: Change, tuning: Tuning) -> bool:
    return indices is not None and (
        change.added + change.dropped > _INDICES_BATCH * change.size + tuning.block_size
        or change.size + tuning.block_size < (1 - _INDICES_SHRINKAGE) * indices.peak
    )


def are_links_due(links: Graph | None, change: Change) -> bool:
    return links is not None and (
        change.added + change.dropped > _LINKS_BATCH * change.size
        or change.size < (1 - _LINKS_SHRINKAGE) * links.end
    )
