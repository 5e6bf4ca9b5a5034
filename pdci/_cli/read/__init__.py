"""Readers of users' files. Each gives a Table, and no reader drops or guesses a value in silence.

source.py    a file, a pipe or a gzip stream, as bytes
table.py     rows in chunks, each with its place in the file
columns.py   which columns are coordinates, and which one holds ids
arrays.py    .npy, .npz, IDX, .fvecs, .bvecs and HDF5
parquet.py   Parquet
text.py      CSV and its kin, with records.py (encoding, delimiter), heading.py (titles and the
             header) and cells.py (numbers)
"""

import re

from pdci._cli.read import arrays, parquet, text
from pdci._cli.read.columns import Choices
from pdci._cli.read.source import Source, opened
from pdci._cli.read.table import Table

__all__ = ["is_index", "opened", "table"]

_VECS = {"fvecs": "<f4", "bvecs": "u1", "ivecs": "<i4"}


def is_index(source: Source) -> bool:
    return source.start.startswith(b"PK") and source.start[30:39] == b"pdci.json"


def table(source: Source, choices: Choices) -> Table:
    """The format is told by the content, except for .fvecs and its kin, which have no mark."""
    with source.naming_faults():
        if is_index(source):
            raise ValueError("it is a saved index, but a file of vectors is needed here")
        if not source.start:
            raise ValueError("the file is empty")
        if source.start.startswith(b"PK\x03\x04"):
            return arrays.npz(source, choices)
        if source.start.startswith(b"\x89HDF") or source.suffix in ("h5", "hdf5"):
            return arrays.hdf5(source, choices)
        if choices.array is not None:
            raise ValueError("only .npz and HDF5 files have named arrays")
        if source.suffix in _VECS:
            return arrays.vecs(source, _VECS[source.suffix], choices)
        if source.start.startswith(b"\x93NUMPY"):
            return arrays.npy(source, choices)
        if source.start.startswith(b"PAR1\x15"):
            return parquet.table(source, choices)
        if re.match(b"\0\0[\x08\x09\x0b-\x0e][\x01-\x08]", source.start):
            return arrays.idx(source, choices)
        return text.table(source, choices)
