"""Files that hold plain arrays: .npy, .npz, IDX, .fvecs, .bvecs and HDF5.

An array of more than two dimensions, such as a stack of images, gives one flattened row an item.
"""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.types import Array
from pdci._cli.read import columns
from pdci._cli.read.columns import Choices
from pdci._cli.read.source import Source
from pdci._cli.read.table import CHUNK_VALUES, Rows, Table
from pdci._runtime import extras

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_READ_BYTES = 2**24


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def npy(source: Source, choices: Choices) -> Table:
    return _streamed(source, source.file, _npy_layout(source.file), choices)


def npz(source: Source, choices: Choices) -> Table:
    archive = source.stack.enter_context(zipfile.ZipFile(source.file))
    shapes = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            with archive.open(name) as member:
                shapes[name.removesuffix(".npy")] = _npy_layout(member).shape
    if not shapes:
        raise ValueError("it is a zip archive without NumPy arrays; export a spreadsheet as CSV")
    member = source.stack.enter_context(archive.open(f"{_pick(source, shapes, choices)}.npy"))
    return _streamed(source, member, _npy_layout(member), choices)


def idx(source: Source, choices: Choices) -> Table:
    _, _, kind, rank = _read(source.file, 4)
    shape = tuple(np.frombuffer(_read(source.file, 4 * rank), ">u4").tolist())
    return _streamed(
        source, source.file, _Layout(shape, False, np.dtype(_IDX_TYPES[kind])), choices
    )


def vecs(source: Source, dtype: str, choices: Choices) -> Table:
    """Each row is its length, as a 32-bit integer, and then its values."""
    dim = int.from_bytes(source.start[:4], "little", signed=True)
    if not 1 <= dim <= checks.MAX_DIM:
        raise ValueError(f"row 0 gives its length as {dim}, so this is no .{source.suffix} file")
    record = np.dtype([("dim", "<i4"), ("values", dtype, (dim,))])

    def chunks() -> Iterator[Array]:
        first = 0
        while data := source.file.read(CHUNK_VALUES // dim * record.itemsize):
            rows = np.frombuffer(data, record, len(data) // record.itemsize)
            for row in np.flatnonzero(rows["dim"] != dim)[:1]:
                raise ValueError(f"row {first + row} has length {rows['dim'][row]}, not {dim}")
            first += len(rows)
            if len(data) % record.itemsize:
                raise ValueError(f"it is cut short in row {first}")
            yield rows["values"]

    return _table(source, dim, chunks(), source.share, choices)


def hdf5(source: Source, choices: Choices) -> Table:
    with extras.needing("hdf5", "reading HDF5"):
        import h5py
    file = source.stack.enter_context(h5py.File(source.file, "r"))
    if _text(file.attrs.get("type", "dense")) != "dense":
        raise ValueError("it holds sparse vectors, and pdci indexes only dense ones")
    names: list[str] = []
    file.visit(names.append)
    shapes = {
        name: file[name].shape or () for name in names if isinstance(file[name], h5py.Dataset)
    }
    array = file[_pick(source, shapes, choices)]
    count, width = _as_rows(array.shape, array.dtype, choices)
    if array.ndim == 1:
        array = array[:].reshape(count, width)
    table = _sliced(source, count, width, lambda first, end: array[first:end], choices)
    table.metric = _text(file.attrs.get("distance", "")) or None
    return table


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _pick(source: Source, shapes: Mapping[str, tuple[int, ...]], choices: Choices) -> str:
    """The array that was named, the one with the usual name, or the only one that could be."""
    usual = ("test", "queries", "x_test") if choices.of_queries else ("train", "points", "x_train")
    option = "--query-array" if choices.of_queries else "--array"
    matrices = [name for name, shape in shapes.items() if len(shape) > 1]
    fitting = [name for name in shapes if name.lower() in usual] or matrices or list(shapes)
    if choices.ids_only and "ids" in shapes:
        return "ids"
    if choices.array in shapes:
        return str(choices.array)
    if choices.array is not None or len(fitting) != 1:
        raise ValueError(f"choose one of its arrays with {option}: {', '.join(shapes) or 'none'}")
    if len(shapes) > 1 and not {"train", "test"} <= shapes.keys():
        source.note(f"reading only its array {fitting[0]!r}; {option} chooses another")
    return fitting[0]


def _npy_layout(file: IO[bytes]) -> _Layout:
    if np.lib.format.read_magic(file) == (1, 0):
        return _Layout(*np.lib.format.read_array_header_1_0(file))
    return _Layout(*np.lib.format.read_array_header_2_0(file))


def _as_rows(shape: tuple[int, ...], dtype: np.dtype[Any], choices: Choices) -> tuple[int, int]:
    if dtype.kind not in "fiub":
        raise ValueError(f"it holds values of type {dtype}; save a plain array of real numbers")
    if len(shape) == 1 and (choices.ids_only or choices.dim == 1):
        return shape[0], 1
    if len(shape) == 1 and shape[0] == choices.dim:
        return 1, shape[0]
    if len(shape) < 2 or not 0 < math.prod(shape[1:]) <= 2 * checks.MAX_DIM:
        raise ValueError(f"it has shape {shape}, not (n, dim) with dim up to {checks.MAX_DIM:,}")
    return shape[0], math.prod(shape[1:])


def _read(file: IO[bytes], size: int) -> bytearray:
    """A piece at a time, so that a header cannot claim more memory than the file can fill."""
    data = bytearray()
    while len(data) < size:
        piece = file.read(min(size - len(data), _READ_BYTES))
        if not piece:
            raise ValueError("it is cut short: it holds fewer rows than its header says")
        data += piece
    return data


def _streamed(source: Source, file: IO[bytes], layout: _Layout, choices: Choices) -> Table:
    count, width = _as_rows(layout.shape, layout.dtype, choices)

    def take(first: int, end: int) -> Array:
        data = _read(file, (end - first) * width * layout.dtype.itemsize)
        if end == count and file.read(1):
            raise ValueError(f"more data follows the {count:,} rows that its header describes")
        return np.frombuffer(data, layout.dtype)

    if not layout.fortran_order:
        return _sliced(source, count, width, take, choices)
    whole = take(0, count).reshape(layout.shape, order="F")
    return _sliced(source, count, width, lambda first, end: whole[first:end], choices)


def _sliced(
    source: Source, count: int, width: int, take: Callable[[int, int], Array], choices: Choices
) -> Table:
    done, step = 0, CHUNK_VALUES // width

    def chunks() -> Iterator[Array]:
        nonlocal done
        while done < count:
            first, done = done, min(done + step, count)
            yield take(first, done).reshape(-1, width)

    return _table(source, width, chunks(), lambda: done / max(count, 1), choices)


def _table(
    source: Source,
    width: int,
    chunks: Iterator[Array],
    share: Callable[[], float],
    choices: Choices,
) -> Table:
    chosen = columns.choose(source, choices, columns.Layout(width))

    def rows() -> Iterator[Rows]:
        first = 0
        for chunk in chunks:
            values = chunk if len(chosen.coordinates) == width else chunk[:, chosen.coordinates]
            ids = None if chosen.id is None else chunk[:, chosen.id]
            yield Rows(values, ids, np.arange(first, first + len(chunk)))
            first += len(chunk)

    return Table(source, len(chosen.coordinates), rows(), chosen.coordinate_label, share)
