"""The file that makes a folder of shards one save. It is written last, so it never lists a
shard that is not whole.
"""

import contextlib
import json
import os
import re
import zlib
from typing import Any, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.checks.ids import MAX_ID
from pdci._base.errors import IndexFileError
from pdci._base.types import StorageType
from pdci._file import atomic
from pdci._file.fields import integer
from pdci._paper.directions import adopt_directions

NAME = "manifest.json"
FORMAT = 1
_OWN_FILE = re.compile(r"shard-\d+-[0-9a-f]{32}\.pdci|directions-[0-9a-f]{32}\.npy")


class Manifest(NamedTuple):
    save: str  # part of every file's name
    settings: dict[str, Any]  # the constructor's arguments
    dtype: StorageType | None
    next_id: int
    counts: list[int]

    def shard_file(self, folder: str, number: int) -> str:
        return os.path.join(folder, f"shard-{number}-{self.save}.pdci")


def write(folder: str, manifest: Manifest) -> None:
    for number in range(len(manifest.counts)):
        if not os.path.exists(manifest.shard_file(folder, number)):
            raise OSError(
                f"shard {number} was saved where the client cannot see it; {folder} must be shared"
            )
    settings = manifest.settings
    with atomic.replacing(_directions_file(folder, manifest.save)) as file:
        np.save(file, settings["directions"])
    fields = {
        "format": FORMAT,
        "save": manifest.save,
        "dim": settings["dim"],
        "metric": settings["metric"],
        "seed": settings["seed"],
        "dtype": None if manifest.dtype is None else manifest.dtype.name,
        "dtype_is_fixed": settings["dtype"] is not None,
        "next_id": manifest.next_id,
        "counts": manifest.counts,
    }
    with atomic.replacing(os.path.join(folder, NAME)) as file:
        file.write(json.dumps({**fields, "crc32": _checksum(fields)}, indent=1).encode())


def remove_other_saves(folder: str, save: str) -> None:
    for name in os.listdir(folder):
        if _OWN_FILE.fullmatch(name) and save not in name:
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(folder, name))


def read(folder: str) -> Manifest:
    path = os.path.join(folder, NAME)
    with open(path, "rb") as file:
        text = file.read()
    try:
        return _parsed(folder, json.loads(text))
    except (ValueError, TypeError, KeyError, EOFError, RecursionError) as error:
        raise IndexFileError(f"cannot load {path}: {error}") from None


def _parsed(folder: str, fields: Any) -> Manifest:
    if not isinstance(fields, dict) or "crc32" not in fields:
        raise ValueError("it is not the manifest of a sharded index")
    version = integer(fields, "format", least=1)
    if version > FORMAT:
        raise ValueError(f"it has format {version}; this pdci reads up to {FORMAT}; upgrade pdci")
    if fields.pop("crc32") != _checksum(fields):
        raise ValueError("it has been altered: its checksum is wrong")
    dim, dtype = integer(fields, "dim", least=1), checks.storage_type(fields["dtype"])
    directions = np.load(_directions_file(folder, fields["save"]), mmap_mode="r")
    settings = {
        "dim": dim,
        "metric": checks.metric(fields["metric"]),
        "dtype": dtype if fields["dtype_is_fixed"] else None,
        "seed": fields["seed"],
        "directions": adopt_directions(directions, dim),
    }
    next_id = integer(fields, "next_id", most=MAX_ID + 1)
    return Manifest(fields["save"], settings, dtype, next_id, fields["counts"])


def _directions_file(folder: str, save: str) -> str:
    return os.path.join(folder, f"directions-{save}.npy")


def _checksum(fields: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())
