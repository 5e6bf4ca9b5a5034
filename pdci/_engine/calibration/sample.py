"""A bounded set of audits. It follows updates by auditing some of its queries again."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pdci._base.types import Array, Ids
from pdci._engine.calibration import audit, fit
from pdci._engine.calibration.fit import Choice, Curve
from pdci._engine.calibration.sources import GivenQueries, Source, StandIns
from pdci._engine.calibration.truth import VIEWS, Oracle, Truth

# An audit is due again once its neighbourhood has thinned or filled by this share. It is twice
# what chance does while half of the points are replaced evenly.
_MOST_CHANGE = 0.2
# Chance averages out over a sample, so less will do there. Once a cluster was thin, 8% fewer points
# near its queries took their recall from 0.911 to 0.895.
_MOST_THINNING = 0.03
# Audits are made again together: when this share is due, or the index has grown by this share.
# A folder writes a checkpoint at that growth anyway. `python -m benchmarks histories` tests both.
_DUE_SHARE = 1 / 8
GROWTH_STEP = 1 / 24
_LOW_BITS = 2**16 - 1


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """Only `note_changes` changes it, in an update's turn, and in fields that no search reads."""

    source: Source
    limits: Array  # for each k
    audits: Array  # oldest first
    _curves: dict[tuple[int, int], Curve | None] = dataclasses.field(
        default_factory=dict, init=False
    )

    @staticmethod
    def of_truths(oracle: Oracle, source: Source, ks: Array, truths: Sequence[Truth]) -> "Sample":
        limits = audit.measure_limits(oracle, ks, truths[0])
        return Sample(source, limits, audit.audited(oracle, limits, truths))

    @staticmethod
    def of_source(oracle: Oracle, source: Source, ks: Array) -> "Sample":
        truths = _truths(oracle, source, source.keys(oracle.structures), int(ks[-1]))
        return Sample.of_truths(oracle, source, ks, truths)

    @staticmethod
    def unaudited(source: Source, limits: Array) -> "Sample":
        return Sample(source, limits, np.zeros(0, audit.record_type(limits)))

    @property
    def queries(self) -> dict[int, Array]:
        """Give the rows by key, of a sample of the user's queries or of live ones."""
        assert isinstance(self.source, GivenQueries)
        return self.source.rows

    # For queries

    def choice(self, k: int, target: float, views: int = sum(VIEWS)) -> Choice | None:
        """A k between two of the sample's gets a setting that is safe for both."""
        ks = self.limits["k"]
        below = max(0, int(np.searchsorted(ks, k, "right")) - 1)
        above = min(len(ks) - 1, int(np.searchsorted(ks, k)))
        curves = [self.curve(place, views) for place in range(below, above + 1)]
        return fit.safest([curve and curve.choice(target) for curve in curves])

    def curve(self, place: int, views: int = sum(VIEWS)) -> Curve | None:
        """Fit the curve for one of the ks. That takes a few milliseconds, and is done once."""
        if (place, views) not in self._curves:
            ks = self.limits["k"].tolist()
            first = sum(ks[:place])
            self._curves[place, views] = fit.curve(
                self.limits[place],
                self.audits["needs"][:, first : first + ks[place]],
                self.audits["outcomes"][:, place],
                self.audits["views"] & views,
                self.audits["key"],
            )
        return self._curves[place, views]

    # For updates

    def note_changes(self, removed: Ids, growth: float, shrinkage: float) -> None:
        """`removed` is in rising order. The others are as an audit has them."""
        self.audits["shrinkage"] += shrinkage
        self.audits["growth"] += growth
        if len(removed):
            self.audits["lost"] += _is_among(self.audits["neighbours"], removed).mean(axis=1)
            if isinstance(self.source, StandIns):
                keys = self.audits["key"]
                self.audits["lost"][_is_among(np.maximum(keys, ~keys), removed)] = np.inf

    def due_share(self) -> float:
        return float(self._are_due().sum() / max(len(self.audits), 1))

    def needs_refresh(self, patience: float) -> bool:
        return max(self.due_share() / _DUE_SHARE, self._least_growth() / GROWTH_STEP) >= patience

    def refreshed(self, oracle: Oracle) -> "Sample":
        """Audit whichever of the source's queries have no audit, or have one that is due.

        New points take the place of some stand-ins. Given queries stay, so in their place as large
        a share of the oldest is audited again, to see whether the new points lie near them.
        """
        is_given = isinstance(self.source, GivenQueries)
        is_due = self._are_due()
        if is_given:
            is_due[: int(np.ceil(self._least_growth() * len(is_due)))] = True
        keys = self.audits["key"]
        wanted = self.source.keys(oracle.structures)
        kept = self.audits[np.isin(keys, wanted) & ~np.isin(keys, keys[is_due])]
        fresh = self._audited(oracle, wanted[~np.isin(wanted, kept["key"])])
        if is_given and _upset_share(self.audits, fresh) >= _DUE_SHARE:
            kept = self._audited(oracle, np.unique(kept["key"]))
        sample = Sample(self.source, self.limits, np.concatenate([kept, fresh]))
        for place, views in self._curves.copy():  # so that no query waits for them
            sample.curve(place, views)
        return sample

    def _are_due(self) -> Array:
        """New points are taken to fill each neighbourhood evenly, and so to make up for losses."""
        lost = self.audits["lost"].astype(float)
        is_due: Array = np.abs(self.audits["growth"] - lost) > _MOST_CHANGE
        excess = np.where(np.isfinite(lost), lost - self.audits["shrinkage"], 0)
        if excess.sum() > _MOST_THINNING * len(excess):
            is_due |= excess > 0
        return is_due

    def _least_growth(self) -> float:
        return float(self.audits["growth"].min()) if len(self.audits) else 0

    def _audited(self, oracle: Oracle, keys: Ids) -> Array:
        truths = _truths(oracle, self.source, keys, int(self.limits["k"][-1]))
        return audit.audited(oracle, self.limits, truths)


def _truths(oracle: Oracle, source: Source, keys: Ids, k: int) -> list[Truth]:
    drawn = source.draw(oracle.structures, keys) if len(keys) else []
    return [truth for queries in drawn for truth in oracle.in_each_view(queries, k)]


def _is_among(ids: Ids, ordered: Ids) -> Array:
    """A table of low bits rules out nearly all, which is ten times as fast as a search for each."""
    table = np.zeros(_LOW_BITS + 1, bool)
    table[ordered & _LOW_BITS] = True
    is_among: Array = table[ids & _LOW_BITS]
    likely = ids[is_among]
    is_among[is_among.copy()] = ordered.take(ordered.searchsorted(likely), mode="clip") == likely
    return is_among


def _upset_share(old: Array, fresh: Array) -> float:
    """Of the queries audited again, give the share whose neighbourhood has doubled or halved."""
    _, before, after = np.intersect1d(old["key"], fresh["key"], return_indices=True)
    old_half, old_whole = old["radii"][before].T
    new_half, new_whole = fresh["radii"][after].T
    is_upset = (new_whole < old_half) | (new_half > old_whole)
    return float(is_upset.sum() / max(len(before), 1))
