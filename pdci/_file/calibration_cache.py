"""A calibration's curves, saved beside the structures that they were measured on.

Raise VERSION with any change to what a curve's numbers do. Curves of another version are ignored,
and measured again when they are first needed.
"""

from typing import Any, TypeVar

import numpy as np

from pdci._base import checks
from pdci._base.types import Array
from pdci._file import watch_cache
from pdci._file.archive import Reader
from pdci._file.fields import integer
from pdci._query.structures import Structures
from pdci._recall import made_up_filters, tiers
from pdci._recall.calibration import STORED_POINTS, Curves, Tier, TierKey
from pdci._recall.ladder_curves import LadderCurves
from pdci._recall.links_curves import LinkCurves
from pdci._snapshot import Snapshot

VERSION = 2
_OTHER_CODES = 1  # an earlier version, whose links' curves were measured on other codes
_LARGEST_COUNT = 2**62
_LAST_TIER = 24
_Kind = TypeVar("_Kind", LadderCurves, LinkCurves)


def members(snapshot: Snapshot) -> dict[str, Array | dict[str, Any]]:
    saved = {key: tier for key, tier in snapshot.calibration.tiers.items() if _is_finite(tier)}
    header = {
        "version": VERSION,
        "unlinked_count": snapshot.unlinked_count,
        "tiers": [
            {
                "source": source,
                "number": number,
                "has_links": tier.parts[0].links is not None,
                "has_filtered": tier.filtered is not None,
                "watch": watch_cache.header(tier.watch),
            }
            for (source, number), tier in saved.items()
        ],
    }
    arrays = {
        f"{folder}/{field}": np.asarray(array, np.float64)
        for key, tier in saved.items()
        for folder, curves in _by_folder(key, tier).items()
        for field, array in curves._asdict().items()
        if field != "ks"
    }
    for key, tier in saved.items():
        arrays |= watch_cache.arrays(tier.watch, _folder(key, "watch"))
    return {"cache/recall": header, **arrays} if saved or snapshot.unlinked_count else {}


def restore(
    reader: Reader, structures: Structures, user_queries: dict[int, Array | None]
) -> tuple[dict[TierKey, Tier], int]:
    """The tiers, and the count at which links last proved useless."""
    header = reader.json("cache/recall") if "cache/recall.json" in reader else {}
    if header.get("version") not in (VERSION, _OTHER_CODES) or structures.ladder is None:
        return {}, 0
    found, unlinked_count = {}, integer(header, "unlinked_count", most=_LARGEST_COUNT)
    for entry in header.get("tiers", ()):
        key = integer(entry, "source"), integer(entry, "number", most=_LAST_TIER)
        has_links = checks.flag(entry.get("has_links"), "has_links")
        if has_links and structures.links is None and not unlinked_count:
            continue  # they were of another version, and are built with the calibration
        if has_links and header["version"] == _OTHER_CODES:
            continue
        parts = [
            _curves(reader, _folder(key, part), ks, has_links)
            for part, ks in enumerate(tiers.ks_of(key[1]))
        ]
        if key[0] != STORED_POINTS and key[0] not in user_queries:
            raise ValueError(f"the calibration for k = {key[0]} has no queries")
        folder, queries = _folder(key, "watch"), user_queries.get(key[0])
        filtered = None
        if checks.flag(entry.get("has_filtered", False), "has_filtered"):
            filtered = _read(reader, _folder(key, "filtered"), LinkCurves, made_up_filters.KS)
        found[key] = Tier(parts, watch_cache.restore(reader, folder, entry, queries), filtered)
    return found, unlinked_count


def _is_finite(tier: Tier) -> bool:
    """Data of wild scales can overflow a curve, which `restore` would take for damage."""
    every = _by_folder((0, 0), tier).values()
    return all(np.isfinite(array).all() for curves in every for array in curves)


def _by_folder(key: TierKey, tier: Tier) -> dict[str, LadderCurves | LinkCurves]:
    every = {
        f"{_folder(key, part)}/{route}": curves
        for part, both in enumerate(tier.parts)
        for route, curves in both._asdict().items()
    }
    every[_folder(key, "filtered")] = tier.filtered
    return {folder: curves for folder, curves in every.items() if curves is not None}


def _folder(key: TierKey, part: int | str) -> str:
    return f"cache/recall/{key[0]}-{key[1]}-{part}"


def _curves(reader: Reader, folder: str, ks: Array, has_links: bool) -> Curves:
    ladder = _read(reader, f"{folder}/ladder", LadderCurves, ks)
    return Curves(ladder, _read(reader, f"{folder}/links", LinkCurves, ks) if has_links else None)


def _read(reader: Reader, folder: str, kind: type[_Kind], ks: Array) -> _Kind:
    found = {
        field: reader.array(f"{folder}/{field}", np.float64, shape).copy()
        for field, shape in kind.shapes(len(ks)).items()
    }
    if not all(np.isfinite(array).all() for array in found.values()):
        raise ValueError("the calibration has a number that is not finite")
    return kind(ks, **found)
