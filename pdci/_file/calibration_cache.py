"""A calibration's curves, saved beside the ladder that they were measured on.

Raise VERSION with any change to what a curve's numbers do. Curves of another version are ignored,
and measured again when they are first needed.
"""

from typing import Any

import numpy as np

from pdci._base.types import Array
from pdci._engine.engine import Engine
from pdci._file.archive import Reader
from pdci._file.fields import integer
from pdci._recall import tiers
from pdci._recall.ladder_curves import LadderCurves
from pdci._recall.targets import Calibration, Targets

VERSION = 1
_LARGEST_COUNT = 2**62
_LAST_TIER = 24


def members(targets: Targets) -> dict[str, Array | dict[str, Any]]:
    calibration = targets.calibration
    curves = calibration.curves.copy() if targets.is_current else {}
    header = {
        "version": VERSION,
        "age": targets.age,
        "count": calibration.count,
        "served": calibration.served,
        "curves": [{"source": source, "tier": tier} for source, tier in curves],
    }
    arrays = {
        _name(key, part, field): np.asarray(array, np.float64)
        for key, parts in curves.items()
        for part, each in enumerate(parts)
        for field, array in each._asdict().items()
        if field != "ks"
    }
    return {"cache/recall": header, **arrays} if curves else {}


def restore(reader: Reader, engine: Engine, targets: Targets) -> None:
    header = reader.json("cache/recall") if "cache/recall.json" in reader else {}
    if header.get("version") != VERSION:
        return
    age, count, served = (
        integer(header, name, most=_LARGEST_COUNT) for name in ("age", "count", "served")
    )
    calibration = Calibration(engine.builds, engine.changes - age, count, served)
    for entry in header.get("curves", ()):
        key = integer(entry, "source"), integer(entry, "tier", most=_LAST_TIER)
        calibration.curves[key] = [
            LadderCurves(ks, **_arrays(reader, key, part, LadderCurves.shapes(len(ks))))
            for part, ks in enumerate(tiers.ks_of(key[1]))
        ]
    targets.calibration = calibration


def _name(key: tuple[int, int], part: int, field: str) -> str:
    return f"cache/recall/{key[0]}-{key[1]}-{part}/{field}"


def _arrays(
    reader: Reader, key: tuple[int, int], part: int, shapes: dict[str, tuple[int, ...]]
) -> dict[str, Array]:
    arrays = {
        field: reader.array(_name(key, part, field), np.float64, shape).copy()
        for field, shape in shapes.items()
    }
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("the calibration has a number that is not finite")
    return arrays
