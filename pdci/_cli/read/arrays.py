"""Files that hold one plain array: .npy, IDX, .fvecs, .fbin and their kin.

An array of more than two dimensions, such as a stack of images, gives one flattened row an item.
"""

import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from pdci._base import checks
from pdci._base.batching import sliced
from pdci._base.types import Array
from pdci._cli.read import columns, limits
from pdci._cli.read.chunks import Rows, Table, array_rows_at_once
from pdci._cli.read.source import Choices, Source

VECS_TYPES = {"fvecs": "<f4", "bvecs": "u1", "ivecs": "<i4"}
BIN_TYPES = {
    "fbin": "<f4",
    "f16bin": "<f2",
    "hbin": "<f2",
    "u8bin": "u1",
    "i8bin": "i1",
    "ibin": "<i4",
}
_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_READ_BYTES = 2**24


def npy(source: Source, file: IO[bytes], choices: Choices) -> Table:
    shape, is_fortran_order, dtype = npy_header(file)
    count, width = as_rows(shape, dtype, choices)

    def by_columns() -> Iterator[Array]:
        """No row is whole until the end, so all the values are read as one chunk."""
        size = count * width * dtype.itemsize
        if size > limits.memory():
            raise limits.too_large("it is in Fortran order, and takes", size)
        values = next(stored(file, 1, count * width, dtype))
        yield from sliced(values.reshape(shape, order="F"), array_rows_at_once(width))

    is_by_columns = is_fortran_order and len(shape) > 1
    chunks = by_columns() if is_by_columns else stored(file, count, width, dtype)
    return table(source, count, width, dtype, chunks, choices)


def idx(source: Source, choices: Choices) -> Table:
    _, _, kind, rank = read(source.file, 4)
    shape = np.frombuffer(read(source.file, 4 * rank), ">u4")
    return _after_header(source, shape, np.dtype(_IDX_TYPES[kind]), choices)


def counted(source: Source, choices: Choices) -> Table:
    """Read the numbers of rows and of columns, as 32-bit integers, and then the values."""
    shape = np.frombuffer(read(source.file, 8), "<u4")
    return _after_header(source, shape, np.dtype(BIN_TYPES[source.suffix]), choices)


def _after_header(source: Source, shape: Array, dtype: np.dtype[Any], choices: Choices) -> Table:
    count, width = as_rows(tuple(shape.tolist()), dtype, choices)
    return table(source, count, width, dtype, stored(source.file, count, width, dtype), choices)


def vecs(source: Source, choices: Choices) -> Table:
    """Each row is its length, as a 32-bit integer, and then its values."""
    dim = int.from_bytes(source.start[:4], "little", signed=True)
    if not 1 <= dim <= checks.MAX_DIM:
        raise ValueError(f"row 0 gives its length as {dim}, so this is no .{source.suffix} file")
    dtype = np.dtype(VECS_TYPES[source.suffix])
    record = np.dtype([("dim", "<i4"), ("values", dtype, (dim,))])

    def chunks() -> Iterator[Array]:
        first = 0
        size = array_rows_at_once(dim) * record.itemsize
        for data in iter(lambda: source.file.read(size), b""):
            rows = np.frombuffer(data, record, len(data) // record.itemsize)
            for row in np.flatnonzero(rows["dim"] != dim)[:1]:
                raise ValueError(f"row {first + row} has length {rows['dim'][row]}, not {dim}")
            first += len(rows)
            if len(data) % record.itemsize:
                raise ValueError(f"it is cut short in row {first}")
            yield rows["values"]

    return table(source, None, dim, dtype, chunks(), choices)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Give the shape, whether the order is Fortran's, and the type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def as_rows(shape: tuple[int, ...], dtype: np.dtype[Any], choices: Choices) -> tuple[int, int]:
    if dtype.kind not in "fiub" and not (dtype.kind == "U" and choices.ids_only):
        raise ValueError(f"it holds values of type {dtype}; save a plain array of real numbers")
    if len(shape) == 1 and (choices.ids_only or choices.dim == 1):
        return shape[0], 1
    if len(shape) == 1 and shape[0] == choices.dim:
        return 1, shape[0]
    if len(shape) < 2 or min(shape) < 0 or not 0 < math.prod(shape[1:]) <= 2 * checks.MAX_DIM:
        raise ValueError(f"it has shape {shape}, not (n, dim) with dim up to {checks.MAX_DIM:,}")
    return shape[0], math.prod(shape[1:])


def read(file: IO[bytes], size: int) -> bytearray:
    """Read a piece at a time, so that a header cannot claim more memory than the file can fill."""
    data = bytearray()
    while len(data) < size:
        piece = file.read(min(size - len(data), _READ_BYTES))
        if not piece:
            raise ValueError("it is cut short: it holds fewer rows than its header says")
        data += piece
    return data


def stored(
    file: IO[bytes], count: int, width: int, dtype: np.dtype[Any], ends_file: bool = True
) -> Iterator[Array]:
    """Read `count` rows that lie end to end, as flat chunks."""
    for rows in sliced(range(count), array_rows_at_once(width)):
        data = read(file, len(rows) * width * dtype.itemsize)
        if ends_file and rows.stop == count and file.read(1):
            raise ValueError("more data follows the rows that its header describes")
        yield np.frombuffer(data, dtype)


def table(
    source: Source,
    count: int | None,
    width: int,
    dtype: np.dtype[Any],
    chunks: Iterator[Array],
    choices: Choices,
) -> Table:
    """Each chunk has whole rows, in any shape."""
    chosen = columns.choose(source, choices, columns.Layout(width))

    def rows() -> Iterator[Rows]:
        first = 0
        for block in chunks:
            chunk = block.reshape(-1, width)
            values = chunk if len(chosen.coordinates) == width else chunk[:, chosen.coordinates]
            ids = None if chosen.id is None else chunk[:, chosen.id].copy()
            if ids is not None and ids.dtype.kind == "U":
                ids = ids.astype(object)
            yield Rows(values, ids, np.arange(first, first + len(chunk)))
            first += len(chunk)

    dim = len(chosen.coordinates)
    return Table(
        source,
        dim,
        rows(),
        chosen.coordinate_label,
        id_label=chosen.id_label,
        count=count,
        value_bytes=dtype.itemsize,
    )
