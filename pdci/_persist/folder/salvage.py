"""The sound points of a damaged folder. Nothing here writes."""

import io
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdci._base.backend.values import Batch
from pdci._base.errors import IndexFileError
from pdci._base.types import Array
from pdci._persist.file import contents
from pdci._persist.file.archive import Reader
from pdci._persist.folder import log, manifest
from pdci._persist.folder.handles import Folder
from pdci._persist.folder.log import REMOVAL, Mark
from pdci._persist.folder.manifest import Manifest
from pdci._persist.folder.rows import RowFile
from pdci._persist.saved import Saved

_VALUES_AT_ONCE = 2**21


class Remains(NamedTuple):
    template: Saved  # it has the settings and the next id, and no points
    batches: Iterator[Batch]
    lost: list[Any]  # the ids whose vectors are damaged
    doubts: list[str]  # what else may be missing


def remains(path: str) -> Remains:
    folder = Folder(path)
    doubts: list[str] = []
    current = _manifest_or_guess(folder, doubts)
    template, row_numbers = _checkpoint(folder, current)
    for record in _records(folder, current, template.names is not None, doubts):
        first = record.first_row
        if template.names is None:
            template.structures.store.note_next_id(max(record.ids, default=-1) + 1)
        if first == REMOVAL:
            for id in record.ids:
                row_numbers.pop(id, None)
        else:
            row_numbers.update(zip(record.ids, itertools.count(first)))
    ids = np.fromiter(row_numbers, np.int64 if template.names is None else object, len(row_numbers))
    dtype = template.structures.store.dtype
    if not len(ids) or dtype is None or folder.status(current.files[-1]) is None:
        return Remains(template, iter(()), ids.tolist(), doubts)
    rows = RowFile(folder.open(current.files[-1], "r"), template.settings.dim, dtype)
    at = np.fromiter(row_numbers.values(), np.uint32, len(row_numbers))
    is_sound = rows.map.are_whole(at)
    return Remains(
        template, _batches(rows, ids[is_sound], at[is_sound]), ids[~is_sound].tolist(), doubts
    )


def _manifest_or_guess(folder: Folder, doubts: list[str]) -> Manifest:
    try:
        return manifest.read(folder)
    except IndexFileError as error:
        names = [name for name in folder.names() if manifest.NUMBERED.fullmatch(name)]
        kinds = [name.partition("-")[0] for name in names]
        if (
            "upgrade pdci" in str(error)
            or kinds.count("checkpoint") != 1
            or kinds.count("rows") > 1
        ):
            raise
        doubts.append(f"{error}; the folder's one checkpoint is used")
        tokens = dict(name.split("-") for name in names)
        return Manifest(tokens["checkpoint"], tokens.get("rows"), 0, 0)


def _checkpoint(folder: Folder, current: Manifest) -> tuple[Saved, dict[Any, int]]:
    """Read it without its search structures. Give each id's row, in the order of `list(index)`."""
    with manifest.faults_of(folder.path_of(current.files[0])):
        handle = folder.open(current.files[0], "r")
        with io.BufferedReader(handle.file) as file:
            reader = Reader(file)
            template, numbers = contents.without_rows(reader)
            row_numbers = reader.array("places", np.uint32, numbers.shape)
            template = contents.with_samples(reader, template)
    order = numbers.argsort()
    numbers = numbers[order]
    row_numbers = row_numbers[order]
    ids = numbers if template.names is None else template.names.texts_of(numbers)
    return template, dict(zip(ids.tolist(), row_numbers.tolist(), strict=True))


def _records(
    folder: Folder, current: Manifest, are_text: bool, doubts: list[str]
) -> Iterator[log.Record]:
    """Yield every record that is sealed, also after one that is damaged."""
    name = current.files[1]
    mark = Mark.start(current.checkpoint)
    is_damaged = folder.status(name) is None
    data = b"" if is_damaged else folder.open(name, "r").read_from(0)
    while True:
        for record in log.records(data[mark.end :], mark, are_text=are_text):
            mark = record.mark
            yield record
        beyond = log.past_damage(data, mark)
        if beyond is None:
            break
        mark = beyond
        is_damaged = True
    if is_damaged or mark.end < current.synced_bytes:
        doubts.append(
            f"{folder.path_of(name)} is damaged or missing, so an update or more is lost, with "
            "its ids: what it added is missing, and what it removed or replaced is back"
        )


def _batches(rows: RowFile, ids: Array, row_numbers: Array) -> Iterator[Batch]:
    every = rows.read(0, rows.map.capacity)
    step = _VALUES_AT_ONCE // every.shape[1]
    for first in range(0, len(ids), step):
        yield Batch(every[row_numbers[first : first + step]], ids[first : first + step])
