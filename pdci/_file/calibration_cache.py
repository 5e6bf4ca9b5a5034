"""A calibration's curves, saved beside the structures that they were measured on.

Raise VERSION with any change to what a curve's numbers do. Curves of another version are ignored,
and measured again when they are first needed.
"""

from typing import Any

import numpy as np

from pdci._base import checks
from pdci._base.types import Array
from pdci._file.archive import Reader
from pdci._file.fields import integer
from pdci._recall import tiers
from pdci._recall.calibration import Curves, Tier, TierKey
from pdci._recall.ladder_curves import LadderCurves
from pdci._recall.links_curves import LinkCurves
from pdci._snapshot import Snapshot

VERSION = 1
_LARGEST_COUNT = 2**62
_LAST_TIER = 24


def members(snapshot: Snapshot) -> dict[str, Array | dict[str, Any]]:
    saved = {key: tier for key, tier in snapshot.calibration.tiers.items() if _is_finite(tier)}
    header = {
        "version": VERSION,
        "unlinked_count": snapshot.unlinked_count,
        "tiers": [
            {"source": source, "number": number, "has_links": tier.parts[0].links is not None}
            for (source, number), tier in saved.items()
        ],
    }
    arrays = {
        f"{_folder(key, part)}/{route}/{field}": np.asarray(array, np.float64)
        for key, tier in saved.items()
        for part, both in enumerate(tier.parts)
        for route, curves in both._asdict().items()
        for field, array in (curves._asdict() if curves else {}).items()
        if field != "ks"
    }
    return {"cache/recall": header, **arrays} if saved or snapshot.unlinked_count else {}


def restore(reader: Reader) -> tuple[dict[TierKey, Tier], int]:
    """The tiers, and the count at which links last proved useless."""
    header = reader.json("cache/recall") if "cache/recall.json" in reader else {}
    if header.get("version") != VERSION:
        return {}, 0
    found = {}
    for entry in header.get("tiers", ()):
        key = integer(entry, "source"), integer(entry, "number", most=_LAST_TIER)
        has_links = checks.flag(entry.get("has_links"), "has_links")
        found[key] = Tier(
            [
                _curves(reader, _folder(key, part), ks, has_links)
                for part, ks in enumerate(tiers.ks_of(key[1]))
            ]
        )
    return found, integer(header, "unlinked_count", most=_LARGEST_COUNT)


def _is_finite(tier: Tier) -> bool:
    """Data of wild scales can overflow a curve, which `restore` would take for damage."""
    every = [curves for both in tier.parts for curves in both if curves is not None]
    return all(np.isfinite(array).all() for curves in every for array in curves)


def _folder(key: TierKey, part: int) -> str:
    return f"cache/recall/{key[0]}-{key[1]}-{part}"


def _curves(reader: Reader, folder: str, ks: Array, has_links: bool) -> Curves:
    def arrays(route: str, shapes: dict[str, tuple[int, ...]]) -> dict[str, Array]:
        found = {
            field: reader.array(f"{folder}/{route}/{field}", np.float64, shape).copy()
            for field, shape in shapes.items()
        }
        if not all(np.isfinite(array).all() for array in found.values()):
            raise ValueError("the calibration has a number that is not finite")
        return found

    ladder = LadderCurves(ks, **arrays("ladder", LadderCurves.shapes(len(ks))))
    links = LinkCurves(ks, **arrays("links", LinkCurves.shapes(len(ks)))) if has_links else None
    return Curves(ladder, links)
