"""The file that makes a folder of shards one save. It is written last, so it never lists a
shard that is not whole.
"""

import contextlib
import json
import os
import re
from typing import Any, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.checks.ids import MAX_ID
from pdci._base.errors import IndexFileError
from pdci._base.types import Ids, StorageType
from pdci._file import archive, atomic, text_ids
from pdci._file.fields import integer, name_list, sealed, unsealed
from pdci._paper.directions import adopt_directions
from pdci._storage.names import CompactNames

NAME = "manifest.json"
FORMAT = 2  # for text ids or int8; other saves are still format 1
_OWN_FILE = re.compile(
    r"shard-\d+-TOKEN\.pdci|directions-TOKEN\.npy|ids-TOKEN\.npz".replace("TOKEN", "[0-9a-f]{32}")
)


class Manifest(NamedTuple):
    save: str  # part of every file's name
    settings: dict[str, Any]  # the constructor's arguments
    dtype: StorageType | None
    next_id: int
    counts: list[int]
    frame_columns: list[str] | None
    names: CompactNames | None

    def shard_file(self, folder: str, number: int) -> str:
        return os.path.join(folder, f"shard-{number}-{self.save}.pdci")


def write(folder: str, manifest: Manifest, numbers: Ids | None) -> None:
    """`numbers` is the shards' ids, if they stand for text."""
    for number in range(len(manifest.counts)):
        if not os.path.exists(manifest.shard_file(folder, number)):
            raise OSError(
                f"shard {number} was saved where the client cannot see it; {folder} must be shared"
            )
    settings = manifest.settings
    with atomic.replacing(_directions_file(folder, manifest.save)) as file:
        np.save(file, settings["directions"])
    if manifest.names is not None and numbers is not None:
        with atomic.replacing(_ids_file(folder, manifest.save)) as file:
            archive.write(file, {"ids": numbers, **text_ids.members(manifest.names, numbers)})
    fields = {
        "format": FORMAT if numbers is not None or manifest.dtype == np.int8 else 1,
        "text_ids": numbers is not None,
        "frame_columns": manifest.frame_columns,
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
        file.write(sealed(fields))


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
    fields = unsealed(fields, FORMAT, "a sharded index")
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
    names = None
    if fields.get("text_ids"):
        with open(_ids_file(folder, fields["save"]), "rb") as file:
            reader = archive.Reader(file, mapped=False)
            numbers = reader.array("ids", np.int64, (sum(fields["counts"]),))
            checks.distinct(checks.id_array(numbers, "ids")[0])
            names = text_ids.read(reader, numbers, next_id)
    columns = name_list(fields, "frame_columns", dim)
    return Manifest(fields["save"], settings, dtype, next_id, fields["counts"], columns, names)


def _ids_file(folder: str, save: str) -> str:
    return os.path.join(folder, f"ids-{save}.npz")


def _directions_file(folder: str, save: str) -> str:
    return os.path.join(folder, f"directions-{save}.npy")
