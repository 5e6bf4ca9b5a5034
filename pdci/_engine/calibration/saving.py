"""A calibration's samples, saved beside the links that they were audited on.

Raise VERSION with any change to what an audit's numbers mean. Samples of another version are
ignored, and made again when they are first needed.
"""

import dataclasses
from typing import Any

import numpy as np

from pdci._base import checks
from pdci._engine.calibration import audit
from pdci._engine.calibration.calibration import (
    CAUTIOUS,
    FILTERED,
    Calibration,
    Changes,
    Samples,
    ks_of,
)
from pdci._engine.calibration.learning import Learner
from pdci._engine.calibration.sample import Sample
from pdci._engine.calibration.sources import GivenQueries, Source, StandIns
from pdci._persist.file.archive import Reader
from pdci._persist.file.fields import integer, real, storage_type
from pdci._persist.saved import Members, Saved

VERSION = 4
_LARGEST_COUNT = 2**62
_LAST_BAND = 25


def members(calibration: Calibration, unlinked_count: int) -> Members:
    found: Members = {}
    entries = []
    for (origin, band), sample in calibration.samples.items():
        source = sample.source
        count = source.points if isinstance(source, StandIns) else len(source.rows)
        entries.append({"origin": origin, "band": band, "count": count})
        found |= _sample_members(f"cache/recall/{origin}-{band}", sample)
    if calibration.changes.removed:
        found["cache/recall/removed"] = np.array(calibration.changes.removed, np.int64)
    found["cache/recall"] = {
        "version": VERSION,
        "unlinked_count": unlinked_count,
        "growth": calibration.changes.growth,
        "samples": entries,
    }
    if calibration.learner is not None:
        found |= _learner_members(calibration.learner)
    return found


def restore(reader: Reader, saved: Saved, calibration: Calibration) -> tuple[Calibration, int]:
    """Add to one that has the user's queries. Also give the count at which links proved useless."""
    if "cache/recall.json" not in reader:
        return calibration, 0
    header = reader.json("cache/recall")
    is_current = header.get("version") == VERSION and saved.structures.links is not None
    if is_current:
        calibration = _with_samples(reader, header, calibration)
    if calibration.learner is not None and "cache/learning.json" in reader:
        learner = _learner(reader, saved, calibration.learner, calibration.samples)
        calibration = dataclasses.replace(calibration, learner=learner)
    return calibration, integer(header, "unlinked_count", most=_LARGEST_COUNT)


def _sample_members(folder: str, sample: Sample) -> Members:
    return {
        f"{folder}/limits": sample.limits.view(np.uint8),
        f"{folder}/audits": sample.audits.view(np.uint8),
    }


def _learner_members(learner: Learner) -> Members:
    found: Members = {}
    entries: list[dict[str, Any]] = []
    for (k, target), (sample, age) in learner.everything().items():
        if len(sample.audits):
            folder = f"cache/learning/{len(entries)}"
            queries = np.array(list(sample.queries.values()))
            found |= _sample_members(folder, sample)
            found[f"{folder}/queries"] = queries
            found[f"{folder}/keys"] = np.fromiter(sample.queries, np.int64)
            entries.append({"k": k, "target": target, "age": age, "dtype": queries.dtype.name})
    if learner.recalls:
        found["cache/learning/recalls"] = np.array(list(learner.recalls), np.float64)
    found["cache/learning"] = {"audits": learner.audits, "streams": entries}
    return found


def _with_samples(reader: Reader, header: dict[str, Any], bare: Calibration) -> Calibration:
    samples = {}
    for entry in header.get("samples", ()):
        origin = integer(entry, "origin")
        band = integer(entry, "band", least=FILTERED, most=_LAST_BAND)
        if origin != CAUTIOUS and origin not in bare.user_queries:
            raise ValueError(f"the calibration for k = {origin} has no queries")
        source = bare.source(origin, integer(entry, "count", least=1, most=checks.MAX_POINTS))
        folder = f"cache/recall/{origin}-{band}"
        samples[origin, band] = _sample(reader, folder, source, ks_of(band).tolist())
    changes = Changes(growth=real(header, "growth", 0, _LARGEST_COUNT))
    if "cache/recall/removed.npy" in reader:
        changes.removed = reader.array("cache/recall/removed", np.int64).tolist()
    return dataclasses.replace(bare, samples=samples, changes=changes).fitted()


def _learner(reader: Reader, saved: Saved, learner: Learner, samples: Samples) -> Learner:
    """Its counts are the same in every version, but its streams need the calibration's samples."""
    header = reader.json("cache/learning")
    learner.audits = integer(header, "audits", most=_LARGEST_COUNT)
    if "cache/learning/recalls.npy" in reader:
        learner.recalls.extend(reader.array("cache/learning/recalls", np.float64).tolist())
    if not samples:
        return learner
    if not {(CAUTIOUS, 0), (CAUTIOUS, 1)} <= samples.keys():
        raise ValueError("the index learns, but its calibration has no sample of stored points")
    dormant = {}
    dim = saved.settings.dim
    for number, entry in enumerate(header.get("streams", ())):
        folder = f"cache/learning/{number}"
        keys = reader.array(f"{folder}/keys", np.int64).tolist()
        queries = reader.array(f"{folder}/queries", storage_type(entry), (len(keys), dim))
        checks.vectors(queries, "audited queries", dim, saved.settings.metric)
        source = GivenQueries(dict(zip(keys, queries.copy(), strict=True)))
        k = integer(entry, "k", least=1, most=checks.MAX_POINTS)
        sample = _sample(reader, folder, source, [k])
        dormant[k, real(entry, "target", 0, 1)] = (sample, integer(entry, "age"))
    cautious = (samples[CAUTIOUS, 0], samples[CAUTIOUS, 1])
    return dataclasses.replace(learner, dormant=dormant, cautious=cautious)


def _sample(reader: Reader, folder: str, source: Source, ks: list[int]) -> Sample:
    limits = reader.array(f"{folder}/limits", np.uint8).copy().view(audit.LIMITS)
    if limits["k"].tolist() != ks:
        raise ValueError(f"{folder} is not a sample for k = {ks}")
    audits = reader.array(f"{folder}/audits", np.uint8).copy().view(audit.record_type(limits))
    if not np.isfinite([audits["growth"], audits["shrinkage"]]).all():
        raise ValueError(f"{folder} has an audit whose wear is not finite")
    return Sample(source, limits, audits)
