"""Chooses the link codes' layout, from the error that each would make on pairs of near points."""

import itertools
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Floats
from pdci._search.ladder.compiled import HEAD_SIZE as RUNG_0_SIZE
from pdci._search.ladder.compiled import Basis, searched_rows
from pdci._search.links.compiled import HEAD_STEPS, Codebook, tail_size
from pdci._search.vectors.compiled import Store

HEADS = (0, 14, 30)  # with a code's first word, a head fills half a line, or one
BITS = (1, 2, 4)
_HEAD_REACH = 8  # typical lengths; a point beyond it is clamped
_ERROR_QUANTILE = 0.95  # pairs past this quantile of error have no say
# Text embeddings leave 0.6 to 0.8 of a squared length out of rung 0, and pictures under 0.3.
_FLAT = 0.4
# A layout with more error is taken only if none has less. Links are chosen by the codes too, and on
# token states an error of 0.5 left twice as many queries stuck in the wrong cluster as 0.33 did.
_GOOD_ENOUGH = 0.4
_PRODUCTS_SPREAD = 0.07  # of the best scores, as a share of a squared length; an estimate
# These are usual on the benchmark's sets, at a recall of 0.97.
_NODES_MET_FLAT = 600
_NODES_MET_STEEP = 250


class Layout(NamedTuple):
    lines: int
    head: int
    bits: int
    head_step: float = 1.0


class Pairs(NamedTuple):
    """Some points, and for each its neighbours, in the ladder's frame."""

    points: Floats  # [point, 1, coordinate]
    neighbours: Floats

    @staticmethod
    def of(store: Store, basis: Basis, slots: Array) -> "Pairs":
        """Read the pairs. `slots` is a row a point: itself, and then its neighbours."""
        rows = (searched_rows(store, slots.ravel(), basis.stretch) - basis.centre) * basis.scale
        rows = np.clip(rows, -(2.0**20), 2.0**20).reshape(*slots.shape, -1)
        return Pairs(rows[:, :1], rows[:, 1:])

    def is_flat(self, basis: Basis) -> bool:
        """Tell whether the leading directions hold little of a usual point."""
        left = _left_out(self.points, basis.directions[:RUNG_0_SIZE])
        return bool(np.median(left / (_squares(self.points) + 1e-30)) > _FLAT)

    def exposure(self, directions: Floats) -> float:
        """With this head, give the error of a tail whose variance is 1, as a share of the spread of
        a point's neighbours' squared distances."""
        gaps = self.neighbours - self.points
        distances = _squares(gaps) + 1e-30
        shares = _left_out(self.neighbours, directions) * _left_out(gaps, directions) / distances**2
        spread = np.median(np.std(np.log(distances), axis=1)) + 1e-3
        return float(
            np.sqrt(np.minimum(shares, np.quantile(shares, _ERROR_QUANTILE)).mean()) / spread
        )

    def far_exposure(self, directions: Floats) -> float:
        """Give the same under inner product, where a query is far even from its answers."""
        shares = _left_out(self.neighbours, directions) / (_squares(self.neighbours) + 1e-30)
        return float(np.median(shares) / _PRODUCTS_SPREAD)


def choose(store: Store, basis: Basis, pairs: Pairs, most_lines: int) -> Layout:
    """Choose the layout with which a search should be quickest."""
    heads = [head for head in HEADS if head <= len(basis.directions)]
    measure = pairs.far_exposure if store.metric_name == "inner_product" else pairs.exposure
    exposures = {head: measure(basis.directions[:head]) for head in heads}
    nodes = _NODES_MET_FLAT if pairs.is_flat(basis) else _NODES_MET_STEEP

    def cost(layout: Layout) -> tuple[bool, float]:
        book = Codebook(basis, layout)
        error = exposures[layout.head] * book.variance**0.5
        return error > _GOOD_ENOUGH, book.search_cost(store, nodes, error)

    step = _HEAD_REACH * basis.typical / HEAD_STEPS
    shapes = itertools.product(range(1, most_lines + 1), heads, BITS)
    return min(filter(tail_size, (Layout(*shape, step) for shape in shapes)), key=cost)


def _squares(rows: Floats) -> Floats:
    squares: Floats = np.einsum("...i,...i->...", rows, rows)
    return squares


def _left_out(rows: Floats, directions: Floats) -> Floats:
    return np.maximum(_squares(rows) - _squares(rows @ directions.T), 0)
