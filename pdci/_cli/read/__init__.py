"""Readers of users' files. Each gives a Table, and no reader drops or guesses a value in silence.

source.py        a file, a pipe or a folder, as bytes, and what the user said about it
packing.py       opens gzip, bz2, xz and zip
parts.py         the Parquet files of a folder or an archive, as one table
limits.py        what is too large to read
chunks.py        the one shape: chunks of ids and vectors, each row with its place in the file
columns.py       which columns are coordinates, and which one holds ids
arrays.py        .npy, IDX, .fvecs, .fbin and their kin
named_arrays.py  .npz, HDF5 and safetensors
arrow.py         Parquet, Feather and Arrow
words.py         GloVe, fastText and word2vec
objects.py       JSON and JSON Lines, with json_values.py (the stream) and json_layouts.py
grid.py          rows of cells, with heading.py (titles and the header), shape.py and cells.py
records.py       CSV and its kin as such rows, with lines.py (encoding) and delimiters.py
sheets.py        xlsx as such rows
id_lists.py      files of text ids alone
"""

import re
import zipfile

from pdci._base import checks
from pdci._cli.read import (
    arrays,
    arrow,
    grid,
    id_lists,
    lines,
    named_arrays,
    objects,
    packing,
    records,
    sheets,
    words,
)
from pdci._cli.read.chunks import Table
from pdci._cli.read.packing import opened
from pdci._cli.read.source import Choices, Source

__all__ = ["opened", "table"]

_REFUSED = {
    rb"\x80[\x02-\x05][\x95\]}(c]": packing.PICKLE_ADVICE,
    rb"\xba\x16\x4f\x2f": "it is a fastText model; give the .vec file of its vectors",
    rb"version https://git-lfs": "it only points to a file in Git LFS; run git lfs pull",
    rb"/annex/objects/": "it only points to a file in git-annex; run git annex get",
    rb"\x28\xb5\x2f\xfd": "it is packed with zstd; unpack it first",
    rb"(?s).{257}ustar(\x0000|  \x00)": "it is a tar archive; unpack it first",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "it is an old or locked workbook; save it as .xlsx or CSV",
}


def table(source: Source, choices: Choices) -> Table:
    """Read from the start. The content tells the format, except for those that have no mark."""
    with source.naming_faults():
        source.file.seek(0)
        if source.is_index:
            raise ValueError("it is a saved index, but a file of vectors is needed here")
        if not source.start and not source.parts:
            raise ValueError("the file is empty")
        found = _with_named_parts(source, choices)
        if found is None and choices.array is not None:
            raise ValueError("it has no named arrays or sheets; drop --array")
        found = found or _binary(source, choices) or _text(source, choices)
        if found.dim > checks.MAX_DIM:
            raise ValueError(f"it has {found.dim:,} values a row; the limit is {checks.MAX_DIM:,}")
        return found


def _with_named_parts(source: Source, choices: Choices) -> Table | None:
    if source.start.startswith(packing.ZIP) and not source.parts:
        archive = source.stack.enter_context(zipfile.ZipFile(source.random_access()))
        if "xl/workbook.xml" in archive.namelist():
            return sheets.table(source, choices)
        return named_arrays.npz(source, archive, choices)
    if source.start.startswith(b"\x89HDF") or source.suffix in ("h5", "hdf5"):
        return named_arrays.hdf5(source, choices)
    if re.match(rb'(?s).{4}\0\0\0\0\{\s*["}]', source.start):
        return named_arrays.safetensors(source, choices)
    return None


def _binary(source: Source, choices: Choices) -> Table | None:
    if source.parts or source.start.startswith(b"PAR1\x15"):
        return arrow.parquet(source, choices)
    if source.suffix in arrays.VECS_TYPES:
        return arrays.vecs(source, choices)
    if source.suffix in arrays.BIN_TYPES:
        return arrays.counted(source, choices)
    if source.start.startswith(b"\x93NUMPY"):
        return arrays.npy(source, source.file, choices)
    if source.start.startswith((b"ARROW1\0", b"FEA1\0", b"\xff\xff\xff\xff")):
        return arrow.feather(source, choices)
    if re.match(b"\0\0[\x08\x09\x0b-\x0e][\x01-\x08]", source.start):
        return arrays.idx(source, choices)
    for mark, advice in _REFUSED.items():
        if re.match(mark, source.start):
            raise ValueError(advice)
    return words.binary(source, choices)


def _text(source: Source, choices: Choices) -> Table:
    found = id_lists.table(source, choices)
    if found:
        return found
    first = lines.first(source)
    found = words.text(source, choices, first) or objects.table(source, choices, first)
    return found or grid.table(source, choices, *records.read(source, choices))
