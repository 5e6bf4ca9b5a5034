"""Saves and loads a sharded index. Each worker writes and reads its own shards' files.

The *manifest* is the file that makes a folder of shards one save. It is written last, so it never
lists a shard that is not whole.
"""

import io
import json
import re
from typing import Any

import numpy as np
from distributed import Client

from pdci._base import checks
from pdci._base.backend.settings import Columns
from pdci._base.checks.ids import MAX_ID
from pdci._base.types import Array
from pdci._persist.file import archive, contents, text_ids
from pdci._persist.file.fields import faults_of, integer, name_list, sealed, unsealed
from pdci.dask import _shard
from pdci.dask._cluster import Cluster, Place, token
from pdci.dask._folder import Folder
from pdci.dask._holds import Hold, held_saves
from pdci.dask._snapshot import ShardedSnapshot

MANIFEST = "manifest.json"
_OWN_FILE = re.compile(
    r"shard-\d+-TOKEN\.pdci|directions-TOKEN\.npy|ids-TOKEN\.npz".replace("TOKEN", "[0-9a-f]{32}")
)


def save(snapshot: ShardedSnapshot, folder: Folder) -> None:
    cluster = snapshot.cluster
    counts = [place.count for place in cluster.places]
    origin = _shard.Origin(folder, token(), counts, snapshot.shards)
    folder.make()
    hold = Hold(folder, origin.save)
    try:
        _write(snapshot, origin)
    except BaseException:
        hold.release()
        raise
    cluster.mark_saved(origin, hold)
    _remove_other_saves(folder, origin.save)


def load(client: Client, folder: Folder, shards: int | None) -> ShardedSnapshot:
    while True:  # until the hold is in time: a writer may be replacing the save
        save = _manifest(folder)["save"]
        hold = Hold(folder, save)
        fields = _manifest(folder)
        if fields["save"] == save:
            break
    with faults_of(folder.path_of(MANIFEST)):
        settings = contents.settings_in(fields, _array_in(folder, f"directions-{save}.npy"))
        dtype = checks.storage_type(fields["dtype"])
        next_id = integer(fields, "next_id", most=MAX_ID + 1)
        counts = fields["counts"]
        if not isinstance(counts, list) or set(map(type, counts)) != {int}:
            raise ValueError("counts is not a list of integers")
        names = None
        if fields.get("text_ids"):
            with folder.reading(f"ids-{save}.npz") as file:
                reader = archive.Reader(file)
                numbers = contents.ids_in(reader, sum(counts))
                names = text_ids.read(reader, len(numbers), next_id)
        columns = Columns.of_saved(None, name_list(fields, "frame_columns", settings.dim))
    origin = _shard.Origin(folder, save, counts, shards or len(counts))
    places = [Place(save) for _ in range(origin.shards)]
    cluster = Cluster(client, settings, places, origin, hold)
    return ShardedSnapshot(settings, cluster, dtype, next_id, names, columns)


def _write(snapshot: ShardedSnapshot, origin: _shard.Origin) -> None:
    """Write the shards, then the client's own files, and then the manifest."""
    folder = origin.folder
    settings = snapshot.settings
    names = snapshot.names
    calls = {n: (_shard.save, folder, origin.file(n)) for n in range(snapshot.shards)}
    snapshot.cluster.ask(calls, is_brief=False)
    files = folder.files()
    for number in calls:
        if origin.file(number) not in files:
            raise OSError(
                f"shard {number} was saved where the client cannot see it; {folder.name} must be "
                "shared, or be the URL of a store that all can reach"
            )
    with folder.writing(f"directions-{origin.save}.npy") as file:
        buffer = io.BytesIO()
        np.save(buffer, settings.directions)
        file.write(buffer.getvalue())
    if names is not None:
        numbers = snapshot.ids()
        with folder.writing(f"ids-{origin.save}.npz") as file:
            archive.write(file, {"ids": numbers, **text_ids.members(names, numbers)})
    fields = {
        **contents.header_of(
            settings, snapshot.dtype, snapshot.columns, has_text_ids=names is not None
        ),
        "save": origin.save,
        "next_id": snapshot.next_id,
        "counts": origin.counts,
    }
    with folder.writing(MANIFEST, replaces=True) as file:
        file.write(sealed(fields))


def _remove_other_saves(folder: Folder, save: str) -> None:
    """Remove them, unless an index that is alive may need them."""
    files = folder.files()
    kept = {save, _manifest(folder)["save"], *held_saves(folder, files)}
    for file in filter(_OWN_FILE.fullmatch, files):
        if not any(name in file for name in kept):
            folder.remove(file)


def _manifest(folder: Folder) -> dict[str, Any]:
    with faults_of(folder.path_of(MANIFEST)), folder.reading(MANIFEST) as file:
        fields = unsealed(json.loads(file.read()), contents.FORMAT, "a sharded index")
        if not re.fullmatch("[0-9a-f]{32}", fields["save"]):
            raise ValueError("it names files that are not an index's")
    return fields


def _array_in(folder: Folder, name: str) -> Array:
    """Read a .npy file. Unlike `np.load`, it does not trust the size that the header states."""
    with folder.reading(name) as file:
        data = io.BytesIO(file.read())
    np.lib.format.read_magic(data)
    shape, is_fortran, kind = np.lib.format.read_array_header_1_0(data)
    return np.frombuffer(data.read(), kind).reshape(shape, order="F" if is_fortran else "C")
