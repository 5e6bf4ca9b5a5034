"""A calibration's watch, so that it follows updates on from where it was saved."""

from typing import Any

import numpy as np

from pdci._base.types import Array
from pdci._file.archive import Reader
from pdci._file.fields import integer, real
from pdci._recall.balls import Balls
from pdci._recall.watch import Tally, Watch

_LARGEST_COUNT = 2**40
_INNER, _FIRST = 1, 2  # flags of a pair


def header(watch: Watch) -> dict[str, Any]:
    return {
        "count": watch.balls.points,
        "most_unseen": watch.balls.most_unseen,
        "strangers": float(watch.tally.strangers),
        "has_unseen": bool(watch.unseen),
    }


def arrays(watch: Watch, folder: str) -> dict[str, Array]:
    balls, tally = watch.balls, watch.tally
    flags = _INNER * tally.is_inner + _FIRST * tally.is_first
    return {
        f"{folder}/watchers": np.c_[balls.picks, tally.is_live, balls.sizes].ravel(),
        f"{folder}/radii": balls.radii.ravel(),
        f"{folder}/pairs": np.c_[tally.ids, tally.watchers, flags].ravel(),
        **({f"{folder}/unseen": np.array(watch.unseen, np.int64)} if watch.unseen else {}),
    }


def restore(reader: Reader, folder: str, entry: dict[str, Any], queries: Array | None) -> Watch:
    if (fields := entry.get("watch")) is None:
        return Watch.blind()
    rows = reader.array(f"{folder}/watchers", np.int64).reshape(-1, 4).copy()
    picks, is_live, sizes = rows[:, 0].copy(), rows[:, 1] != 0, rows[:, 2:]
    radii = reader.array(f"{folder}/radii", np.float64).reshape(sizes.shape).copy()
    ids, watchers, flags = reader.array(f"{folder}/pairs", np.int64).reshape(-1, 3).T.copy()
    has_picks = queries is None or _are_within(picks, 0, len(queries))
    if not (has_picks and _are_within(watchers, 0, len(rows)) and _are_within(sizes, 1, 2**32)):
        raise ValueError("the calibration's watch has a number that is out of range")
    count, most_unseen = (
        integer(fields, name, least, _LARGEST_COUNT)
        for name, least in (("count", 1), ("most_unseen", 0))
    )
    strangers = real(fields, "strangers", -np.inf, np.inf)
    tally = Tally(is_live, ids, watchers, flags & _INNER != 0, flags & _FIRST != 0, strangers)
    unseen = reader.array(f"{folder}/unseen", np.int64) if fields.get("has_unseen") else ids[:0]
    return Watch(queries, Balls(picks, radii, sizes, count, most_unseen), tally, unseen)


def _are_within(values: Array, least: int, end: int) -> bool:
    return bool(((values >= least) & (values < end)).all())
