"""Follows what updates do to the neighbourhoods of some of a sample's queries, the *watchers*.

Each watcher has two fixed balls: the inner one held its nearest point, and the outer one a few
dozen. The watch knows which points are in them now. Even churn puts in about as many as it takes
out, and leaves a calibration true. The policy reads the `Wear`, and says when it is not.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pdci._base.types import Array, Ids
from pdci._recall import tiers
from pdci._recall.balls import Balls, Sieve
from pdci._recall.sample import Sample
from pdci._storage.store import Store

# An arrival costs one product with each watcher. So many show a change to 2% of the queries.
_WATCHERS = 256
_OUTER_RANK = 32  # even churn halves or doubles so many points for under 1 watcher in 100
_ROUNDING = 1e-3  # of the spread of a watcher's scores, so that ties lie inside a ball
# Changed points are taken in together: when they are this share of the points in the balls, or so
# many that the product runs at full speed.
_UNSEEN_SHARE, _MOST_UNSEEN = 1 / 64, 256
_ROWS_AT_ONCE = 512
_MOST_GROWTH = 4  # of the points in the balls; past this, no more are kept


class Wear(NamedTuple):
    """How the points near a sample's queries have changed since it was measured."""

    upset: float  # the share of watchers whose outer ball has half its points, or twice as many
    nearest: float  # the points in the inner balls, as a multiple of those at first
    gone: float  # the share of the balls' first points
    strangers: float  # the share of all points that are new, and of a kind that no watcher is near
    held: float = 1  # of the outer balls' points are left, beyond what the whole index lost


class Tally(NamedTuple):
    """The points in the balls: one entry for each pair of a point and a watcher."""

    is_live: Array  # by watcher; a stored point stops watching when it is removed or replaced
    ids: Ids
    watchers: Ids
    is_inner: Array
    is_first: Array  # whether it has been there from the start
    strangers: float = 0  # arrivals, less as many as the balls' new points stand for


class Watch:
    """Like the search structures, it is patched by an update, in the update's turn."""

    def __init__(self, queries: Array | None, balls: Balls, tally: Tally, unseen: Ids) -> None:
        """`queries` is the user's set, or None if the watchers are stored points."""
        self._queries, self.balls, self.tally = queries, balls, tally
        self.unseen: list[int] = unseen.tolist()  # ids that have come, gone or been replaced
        self._sieve: tuple[Sieve, Ids] | None = None  # made for the first arrivals

    @staticmethod
    def of(store: Store, sample: Sample, queries: Array | None) -> "Watch":
        """The sample is of the user's queries, or else of stored points."""
        sample, all_ids = sample.part(slice(_WATCHERS)), store.id_view()
        if queries is None:
            picks = all_ids[sample.left_out[:, 0]]
        else:
            picks = tiers.shuffle(len(queries))[: len(sample.queries)]
        scores = sample.distances**2 if store.metric_name == "euclidean" else sample.distances
        rank = min(_OUTER_RANK, scores.shape[1] // 2)
        radii = scores[:, [0, rank - 1]] + _ROUNDING * (scores[:, -1:] - scores[:, :1])
        is_known = radii[:, 1] < scores[:, -1]  # or else its ties go on past the last neighbour
        inside = scores[is_known, :, None] <= radii[is_known, None, :]
        watchers, ranks = np.nonzero(inside[..., 1])
        ids, is_inner = all_ids[sample.slots[is_known][watchers, ranks]], inside[watchers, ranks, 0]
        most = int(min(_UNSEEN_SHARE * len(np.unique(ids)) or _MOST_UNSEEN, _MOST_UNSEEN))
        balls = Balls(picks[is_known], radii[is_known], inside.sum(axis=1), store.count, most)
        tally = Tally(np.ones(len(inside), bool), ids, watchers, is_inner, np.ones(len(ids), bool))
        return Watch(queries, balls, tally, np.empty(0, np.int64))

    @staticmethod
    def blind() -> "Watch":
        """For a calibration that was saved without one. Its only watcher has gone."""
        none, no_flags = np.empty(0, np.int64), np.empty(0, bool)
        balls = Balls(np.zeros(1, np.int64), np.zeros((1, 2)), np.ones((1, 2), np.int64), 1, 0)
        return Watch(None, balls, Tally(np.zeros(1, bool), none, none, no_flags, no_flags), none)

    def note(self, ids: Ids) -> bool:
        """That these points are about to change, which is safe even if they do not. Returns whether
        it is time to take the changes in."""
        self.unseen += ids.tolist()
        return len(self.unseen) >= self.balls.most_unseen

    def tally_after(self, store: Store, ids: Ids, added: int, new_rows: Iterable[Array]) -> Tally:
        """Once the points with these ids have changed. The first `added` get the new rows."""
        earlier = np.array(sorted({*self.unseen}.difference(ids.tolist())), np.int64)
        tally = self._without(np.concatenate([earlier, ids]), store)
        earlier = earlier[store.has(earlier)]
        arrivals, first = np.concatenate([earlier, ids[:added]]), 0
        if not tally.is_live.any():
            return tally
        for part in itertools.chain([store.rows(store.slots(earlier))], new_rows):
            for start in range(0, len(part), _ROWS_AT_ONCE):
                rows = part[start : start + _ROWS_AT_ONCE]
                tally = self._with(tally, arrivals[first : first + len(rows)], rows, store)
                first += len(rows)
        return tally

    def adopt(self, tally: Tally) -> None:
        self.tally, self.unseen = tally, []

    def wear(self, tally: Tally, points: int) -> Wear:
        """`points` is the number that the index has with this tally."""
        if not tally.is_live.any():
            return Wear(0, 1, float(len(tally.is_live) > 0), 0)
        inner_before, before = self.balls.sizes[tally.is_live].T
        inner, now = (
            np.bincount(watchers, minlength=len(tally.is_live))[tally.is_live]
            for watchers in (tally.watchers[tally.is_inner], tally.watchers)
        )
        return Wear(
            upset=float(np.mean((2 * now < before) | (now > 2 * before))),
            nearest=float(np.mean(inner / inner_before)),
            gone=1 - int(tally.is_first.sum()) / int(before.sum()),
            strangers=tally.strangers / self.balls.points,
            held=float(np.mean(now / before)) * max(self.balls.points / max(points, 1), 1),
        )

    def _without(self, ids: Ids, store: Store) -> Tally:
        tally, is_live = self.tally, self.tally.is_live
        if self._queries is None:
            is_live = is_live & ~np.isin(self.balls.picks, ids) & store.has(self.balls.picks)
        stays = ~np.isin(tally.ids, ids) & is_live[tally.watchers]
        if stays.all():
            return tally._replace(is_live=is_live)
        ids, watchers = tally.ids[stays], tally.watchers[stays]
        is_inner, is_first = tally.is_inner[stays], tally.is_first[stays]
        return Tally(is_live, ids, watchers, is_inner, is_first, tally.strangers)

    def _with(self, tally: Tally, ids: Ids, rows: Array, store: Store) -> Tally:
        held = int(self.balls.sizes[tally.is_live, 1].sum())
        if len(tally.ids) > _MOST_GROWTH * held:
            return tally._replace(is_first=np.zeros_like(tally.is_first))  # they are swamped
        sieve, sifted = self._sieve_for(store)
        places, balls, is_inner = sieve.sift(rows)
        counts = tally.is_live[sifted[balls]]
        return Tally(
            tally.is_live,
            np.concatenate([tally.ids, ids[places[counts]]]),
            np.concatenate([tally.watchers, sifted[balls[counts]]]),
            np.concatenate([tally.is_inner, is_inner[counts]]),
            np.concatenate([tally.is_first, np.zeros(counts.sum(), bool)]),
            tally.strangers + len(ids) - counts.sum() * self.balls.points / held,
        )

    def _sieve_for(self, store: Store) -> tuple[Sieve, Ids]:
        """With the watchers that it knows, among which are all that are live."""
        if self._sieve is None:
            picks, queries = self.balls.picks, self._queries
            known = np.flatnonzero(store.has(picks)) if queries is None else np.arange(len(picks))
            rows = store.rows(store.slots(picks[known])) if queries is None else queries[picks]
            self._sieve = Sieve(store.metric_name, rows, self.balls.radii[known]), known
        return self._sieve
