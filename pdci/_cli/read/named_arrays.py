"""Files that hold arrays by name: .npz, HDF5 and safetensors."""

import json
import math
import posixpath
import shlex
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdci._base.batching import sliced
from pdci._base.runtime import extras
from pdci._cli.read import arrays, limits
from pdci._cli.read.chunks import Table, array_rows_at_once
from pdci._cli.read.source import Choices, Source

_TENSOR_TYPES = {
    "F64": "<f8",
    "F32": "<f4",
    "F16": "<f2",
    "BF16": "<u2",
    "BOOL": "?",
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
}
_SHOWN_NAMES = 20
_MOST_LINKS = 16  # in a chain, as in HDF5 itself


def npz(source: Source, archive: zipfile.ZipFile, choices: Choices) -> Table:
    shapes = {}
    for name in archive.namelist():
        if name.endswith(".npy") and not name.startswith("__MACOSX/"):
            with archive.open(name) as member:
                shapes[name.removesuffix(".npy")] = arrays.npy_header(member)[0]
    member = source.stack.enter_context(archive.open(f"{_pick(source, shapes, choices)}.npy"))
    return arrays.npy(source, member, choices)


def hdf5(source: Source, choices: Choices) -> Table:
    with extras.needing("hdf5", "reading HDF5"):
        import h5py
    file = source.stack.enter_context(h5py.File(source.random_access(), "r"))
    if _text(file.attrs.get("type", "dense")) != "dense":
        raise ValueError("it holds sparse vectors, and pdci indexes only dense ones")
    array = _dataset(source, file, choices)
    count, width = arrays.as_rows(array.shape, array.dtype, choices)
    if array.ndim == 1:
        array = array[:].reshape(count, width)
    chunks = sliced(array, array_rows_at_once(width))
    table = arrays.table(source, count, width, array.dtype, chunks, choices)
    table.metric = _text(file.attrs.get("distance", "")) or None
    return table


def _dataset(source: Source, file: Any, choices: Choices) -> Any:
    """Pick one whose values are all in this file. HDF5 gives zeros for any that it cannot find."""
    import h5py

    objects = list[str]()
    names = list[str]()
    file.visit(objects.append)  # each under one of its names
    file.visit_links(names.append)
    links = {name: file.get(name, getlink=True) for name in names}

    def is_inside(name: str) -> bool:
        for _ in range(_MOST_LINKS):
            link = links.get(name)
            if isinstance(link, h5py.SoftLink):
                name = posixpath.normpath(posixpath.join("/", name, "..", link.path))[1:]
        return isinstance(link, h5py.HardLink)

    inside = set(filter(is_inside, names))
    # A second name is taken only if it is asked for. What any other link hides may be the matrix.
    shapes: dict[str, tuple[int, ...]] = {name: (0, 0) for name in names if name not in inside}
    shapes |= {
        name: () for name in names if name in inside and isinstance(file[name], h5py.Dataset)
    }
    shapes |= {name: file[name].shape or () for name in objects if name in shapes}
    name = _pick(source, shapes, choices)
    if name not in inside:
        link = links[name]
        place = f"{link.path} in {link.filename}" if hasattr(link, "filename") else link.path
        raise ValueError(f"its {name!r} is only a link to {place}; name the array itself")
    array = file[name]
    if array.is_virtual or array.external:
        kind = "a virtual dataset" if array.is_virtual else "stored in external files"
        raise ValueError(f"its array {name!r} is {kind}; copy its values into one plain dataset")
    if array.chunks:
        counts = (-(-size // step) for size, step in zip(array.shape, array.chunks, strict=True))
        is_written = array.id.get_num_chunks() >= math.prod(counts)
    else:
        is_written = array.id.get_storage_size() or not array.size
    if not is_written:
        raise ValueError(f"some or all of its array {name!r} was never written")
    return array


def safetensors(source: Source, choices: Choices) -> Table:
    """Read the header's length, the header as JSON, and then the tensors' values.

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
    chunks = arrays.stored(source.file, count, width, dtype, ends_file=False)
    if kind == "BF16":
        chunks = ((bits.astype(np.uint32) << 16).view(np.float32) for bits in chunks)
    return arrays.table(source, count, width, dtype, chunks, choices)


def _tensors(header: bytearray) -> dict[str, tuple[str, tuple[int, ...], int, int]]:
    """Give the type, shape, start and stop of each tensor."""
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
    """Pick the array that was named, the one with the usual name, or the only one that could be."""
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
