"""Chooses the link codes' size and directions, from their error on pairs of near points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdci._base import principal
from pdci._base.types import Array, Floats
from pdci._ladder.projection import HEAD_SIZE as RUNG_0_SIZE
from pdci._ladder.projection import Basis, searched_rows
from pdci._links import coder
from pdci._links.coder import Codebook
from pdci._storage.buffer import allocate
from pdci._storage.store import Store

# The codes' error, as a share of the spread of a point's neighbours' squared distances. At 0.2 the
# longer codes took a third more time on WordNet; at 0.7 the finalists doubled on Fashion.
_ENOUGH = 0.4
_HEAD_REACH = 8  # typical lengths; a point beyond it is clamped
_WILD = 0.95  # pairs past this quantile of error have no say


class Layout(NamedTuple):
    lines: int
    has_head: bool
    head_step: float
    residual_share: float  # of two near points' squared residuals, that their distance holds
    residual_error: float  # the error of that, as a share of one of them


class Pairs(NamedTuple):
    """Some points, and for each its neighbours, in the ladder's frame."""

    points: Floats  # [point, 1, coordinate]
    neighbours: Floats

    @staticmethod
    def of(store: Store, basis: Basis, slots: Array) -> "Pairs":
        """`slots` is a row a point: itself, and then its neighbours."""
        rows = (searched_rows(store, slots.ravel()) - basis.centre) * basis.scale
        rows = np.clip(rows, -(2.0**20), 2.0**20).reshape(*slots.shape, -1)
        return Pairs(rows[:, :1], rows[:, 1:])

    def flatness(self, basis: Basis) -> float:
        """The usual share of a point's squared length that rung 0 leaves out."""
        taken = _squares(self.points @ basis.directions[:RUNG_0_SIZE].T)
        return float(np.median(1 - taken / (_squares(self.points) + 1e-30)))


def learn(store: Store, basis: Basis, pairs: Pairs, line_counts: Sequence[int]) -> Codebook:
    directions = basis.directions.astype(np.float64)
    layout, is_good = _smallest_good(pairs, directions, basis, line_counts)
    wanted = min(store.dim, coder.tail_size(line_counts[-1], False))
    if not is_good and len(directions) < wanted:
        directions = _extended(store, basis, directions, wanted)
        layout, _ = _smallest_good(pairs, directions, basis, line_counts)
    return _codebook(basis, layout, directions[coder.HEAD_SIZE * layout.has_head : _width(layout)])


def _width(layout: Layout) -> int:
    return coder.HEAD_SIZE * layout.has_head + coder.tail_size(layout.lines, layout.has_head)


def _squares(rows: Floats) -> Floats:
    squares: Floats = np.einsum("...i,...i->...", rows, rows)
    return squares


def _smallest_good(
    pairs: Pairs, directions: Floats, basis: Basis, line_counts: Sequence[int]
) -> tuple[Layout, bool]:
    """Or else the longest, and False. Running sums of squares price them all at once."""
    gaps = pairs.neighbours - pairs.points
    distances = _squares(gaps) + 1e-30
    sums = [_running_sums(rows, directions) for rows in (pairs.points, pairs.neighbours, gaps)]
    spread = float(np.median(np.std(np.log(distances), axis=1)))
    for lines in line_counts:
        error, layout = min(_priced(sums, distances, lines, head, basis) for head in (False, True))
        if error <= _ENOUGH * spread:
            return layout, True
    return layout, False


def _running_sums(rows: Floats, directions: Floats) -> Floats:
    """Along the last axis: zero, the squared length after each direction, and the whole of it."""
    squares = (rows.reshape(-1, rows.shape[2]) @ directions.T) ** 2
    sums = np.c_[np.zeros(len(squares)), squares.cumsum(axis=1), _squares(rows).ravel()]
    shaped: Floats = sums.reshape(*rows.shape[:2], -1)
    return shaped


def _priced(
    sums: list[Floats], distances: Floats, lines: int, has_head: bool, basis: Basis
) -> tuple[float, Layout]:
    """A layout, and its usual error as a share of the squared distance."""
    size, known = coder.tail_size(lines, has_head), sums[0].shape[2] - 2
    start = min(known, coder.HEAD_SIZE * has_head)
    end = min(known, start + size)
    _, tails, tail_gaps = (each[..., end] - each[..., start] for each in sums)
    own, others, left_out = (np.maximum(each[..., -1] - each[..., end], 0) for each in sums)
    is_cut = end < len(basis.centre)
    share = float(np.median(left_out / (own + others + 1e-30))) if is_cut else 0.0
    misses = left_out - share * (own + others)
    variances = (misses**2 + 4 * coder.CODE_NOISE * tails * tail_gaps / size) / distances**2
    error = np.sqrt(np.minimum(variances, np.quantile(variances, _WILD)).mean())
    residual_error = 1.5 * float(np.median(np.abs(misses) / (own + 1e-30))) if is_cut else 0.0
    step = _HEAD_REACH * basis.typical / coder.HEAD_STEPS * has_head
    return float(error), Layout(lines, has_head, step, min(share, 2), min(residual_error, 2))


def _extended(store: Store, basis: Basis, directions: Floats, wanted: int) -> Floats:
    """The principal axes of what the ladder's directions leave out."""
    size = min(store.count, principal.sample_rows(store.dim))
    slots = np.random.default_rng(0).choice(store.count, size, replace=False).astype(np.uint32)
    rows = np.clip((searched_rows(store, slots) - basis.centre) * basis.scale, -(2.0**40), 2.0**40)
    rows /= np.maximum(np.sqrt(_squares(rows)), 3 * basis.typical)[:, None]  # outliers set no axis
    rows -= rows @ directions.T @ directions
    more = principal.axes(rows.astype(np.float32), wanted - len(directions))
    # Data of low rank leaves axes that are arbitrary, and may repeat the first ones.
    orthogonal = np.linalg.qr(np.vstack([directions, more]).T)[0].T
    return np.vstack([directions, orthogonal[len(directions) :]])


def _codebook(basis: Basis, layout: Layout, tail: Floats) -> Codebook:
    size, dim = coder.tail_size(layout.lines, layout.has_head), len(basis.centre)
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((size, len(tail))))[0]
    shape = coder.matrix_shape(layout.lines, layout.has_head, dim)
    rows = np.zeros(shape)
    rows[:size, :dim] = turn @ tail
    scales = (np.abs(rows).max(axis=1) / 127).astype(np.float32)
    matrix = allocate(rows.size).reshape(shape)
    matrix[...] = np.rint(rows / np.where(scales, scales, 1)[:, None]) + 128
    return Codebook(basis, layout, matrix, scales)
