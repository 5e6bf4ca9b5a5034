"""Files that hold arrays by name: .npz, HDF5 and safetensors."""

import json
import shlex
import zipfile
from collections.abc import Mapping

import numpy as np

from pdci._base.types import Array
from pdci._cli.read import arrays, limits
from pdci._cli.read.choices import Choices
from pdci._cli.read.chunks import Table
from pdci._cli.read.source import Source
from pdci._runtime import extras

_TENSOR_TYPES = {
    **{"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2", "BOOL": "?"},
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
}
_SHOWN_NAMES = 20


def npz(source: Source, choices: Choices) -> Table:
    archive = source.stack.enter_context(zipfile.ZipFile(source.random_access()))
    shapes = {}
    for name in archive.namelist():
        if name.endswith(".npy") and not name.startswith("__MACOSX/"):
            with archive.open(name) as member:
                shapes[name.removesuffix(".npy")] = arrays.npy_layout(member).shape
    member = source.stack.enter_context(archive.open(f"{_pick(source, shapes, choices)}.npy"))
    return arrays.streamed(source, member, arrays.npy_layout(member), choices)


def hdf5(source: Source, choices: Choices) -> Table:
    with extras.needing("hdf5", "reading HDF5"):
        import h5py
    file = source.stack.enter_context(h5py.File(source.random_access(), "r"))
    if _text(file.attrs.get("type", "dense")) != "dense":
        raise ValueError("it holds sparse vectors, and pdci indexes only dense ones")
    names: list[str] = []
    file.visit(names.append)
    shapes = {
        name: file[name].shape or () for name in names if isinstance(file[name], h5py.Dataset)
    }
    array = file[_pick(source, shapes, choices)]
    shape = arrays.as_rows(array.shape, array.dtype, choices)
    if array.ndim == 1:
        array = array[:].reshape(shape)
    table = arrays.sliced(
        source, shape, array.dtype.itemsize, lambda first, end: array[first:end], choices
    )
    table.metric = _text(file.attrs.get("distance", "")) or None
    return table


def safetensors(source: Source, choices: Choices) -> Table:
    """The header's length, the header as JSON, and then the tensors' values.

    The format's own library reads neither a stream nor, into NumPy, bfloat16.
    """
    size = int.from_bytes(arrays.read(source.file, 8), "little")
    if size > limits.LINE_CHARACTERS:
        raise ValueError(f"its header has {size:,} bytes; the limit is {limits.LINE_CHARACTERS:,}")
    tensors = _tensors(arrays.read(source.file, size))
    name = _pick(source, {name: tensor[1] for name, tensor in tensors.items()}, choices)
    kind, shape, start, stop = tensors[name]
    if kind not in _TENSOR_TYPES:
        raise ValueError(f"its tensor {name!r} has the type {kind}; save it as F16 or F32")
    dtype = np.dtype(_TENSOR_TYPES[kind])
    count, width = arrays.as_rows(shape, dtype, choices)
    if start < 0 or stop - start != count * width * dtype.itemsize:
        raise ValueError(f"its header is damaged: the shape of {name!r} does not fit its size")
    source.file.seek(8 + size + start)

    def take(first: int, end: int) -> Array:
        data = arrays.read(source.file, (end - first) * width * dtype.itemsize)
        values = np.frombuffer(data, dtype)
        return (values.astype(np.uint32) << 16).view(np.float32) if kind == "BF16" else values

    return arrays.sliced(source, (count, width), dtype.itemsize, take, choices)


def _tensors(header: bytearray) -> dict[str, tuple[str, tuple[int, ...], int, int]]:
    """The type, shape, start and stop of each."""
    try:
        return {
            name: (str(it["dtype"]), tuple(map(int, it["shape"])), int(start), int(stop))
            for name, it in json.loads(header).items()
            if name != "__metadata__"
            for start, stop in [it["data_offsets"]]
        }
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise ValueError("its header, which lists its tensors, is damaged") from None


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _pick(source: Source, shapes: Mapping[str, tuple[int, ...]], choices: Choices) -> str:
    """The array that was named, the one with the usual name, or the only one that could be."""
    usual = ("test", "queries", "x_test") if source.of_queries else ("train", "points", "x_train")
    matrices = [name for name, shape in shapes.items() if len(shape) > 1]
    fitting = [name for name in shapes if name.lower() in usual] or matrices or list(shapes)
    if choices.ids_only and "ids" in shapes:
        return "ids"
    if choices.array in shapes:
        return str(choices.array)
    if not shapes:
        raise ValueError("it has no arrays")
    if choices.array is not None or len(fitting) != 1:
        names = ", ".join([*fitting, *(it for it in shapes if it not in fitting)][:_SHOWN_NAMES])
        example = shlex.quote(fitting[0])
        raise ValueError(f"choose one of its arrays, as in --array {example}; it has {names}")
    if len(shapes) > 1 and not {"train", "test"} <= shapes.keys():
        source.note(f"reading only its array {fitting[0]!r}; --array chooses another")
    return fitting[0]
