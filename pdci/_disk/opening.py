"""`pdci.open`."""

import errno
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from pdci._base import checks
from pdci._base.errors import IndexFileError
from pdci._disk import manifest
from pdci._disk.index import DiskIndex
from pdci._disk.writer import Writer
from pdci._file import atomic
from pdci._paper.directions import adopt_directions
from pdci.index import PrioritizedDCI

_SETTINGS = ("m", "L", "metric", "dtype", "seed", "directions")


def open(
    folder: str | os.PathLike[str],
    dim: int | None = None,
    *,
    readonly: bool = False,
    **settings: Any,
) -> DiskIndex:
    """Open the index in a folder, or create one there. Its vectors stay on disk.

    It has the interface of `PrioritizedDCI`, with `flush`, `close` and `with` besides. An update
    that has returned survives a killed process; after `flush` or `close`, a power cut.

    Args:
        folder: To create an index, it must be empty or not yet exist.
        dim, settings: As for `PrioritizedDCI`. If the index exists, they must agree with it.
        readonly: See the index as it is now, whatever a writer does later.

    Raises:
        BlockingIOError: Another writer has it open.
        pdci.IndexFileError: A file is damaged, or needs a newer pdci.
    """
    return opened(folder, dim, checks.flag(readonly, "readonly"), settings, None)


def opened(
    folder: str | os.PathLike[str],
    dim: int | None,
    readonly: bool,
    settings: dict[str, Any],
    on_wait: Callable[[], None] | None,
) -> DiskIndex:
    path = os.path.abspath(os.fsdecode(folder))
    if unknown := settings.keys() - {*_SETTINGS}:
        raise TypeError(f"open() got an unexpected keyword argument {unknown.pop()!r}")
    blank = None
    if not _has_index(path):
        if dim is None or readonly:
            advice = "" if readonly else "; to create one, give its dim"
            raise FileNotFoundError(errno.ENOENT, f"there is no index in this folder{advice}", path)
        blank = PrioritizedDCI(dim, **settings)
        os.makedirs(path, exist_ok=True)
    writer = None if readonly else Writer(path, on_wait)
    try:
        if writer is not None and blank is not None and not _has_index(path):
            writer.checkpoint(blank._members({"places": np.empty(0, np.uint32)}), None)
            atomic.sync_folder(os.path.dirname(path))
        index = DiskIndex(path, writer)
        _refuse_others(index, {"dim": dim} | settings if dim is not None else settings)
    except BaseException:
        if writer is not None:
            writer.close()
        raise
    return index


def _has_index(path: str) -> bool:
    """False if one may be created there."""
    if os.path.isfile(path):
        cause = "it is a file, not a folder; pdci.load opens a saved index"
        raise NotADirectoryError(errno.ENOTDIR, cause, path)
    names = os.listdir(path) if os.path.exists(path) else []
    if manifest.is_in(path):
        return True
    own = list(filter(manifest.is_own, names))
    is_unfinished_build = any(os.path.isdir(os.path.join(path, name)) for name in own)
    if any(name.startswith("rows-") for name in own) and not is_unfinished_build:
        raise IndexFileError(f"cannot open {os.path.join(path, manifest.NAME)}: it is missing")
    for name in names:
        if not (manifest.is_own(name) or name.startswith(".") or name == "lost+found"):
            raise IndexFileError(f"cannot open {path}: it holds no index, and is not empty: {name}")
    return False


def _refuse_others(index: DiskIndex, given: dict[str, Any]) -> None:
    for name, value in given.items():
        own: Any = index._seed if name == "seed" else getattr(index, name)
        if name == "directions":
            if value is not None and not np.array_equal(own, adopt_directions(value, index.dim)):
                raise ValueError(f"the index in {index._folder} has other directions")
        elif name in ("m", "L") and given.get("directions") is not None:
            continue  # as the constructor ignores them
        elif value is not None:
            value = checks.storage_type(value) if name == "dtype" else value
            if own is None or own != value:
                raise ValueError(f"the index in {index._folder} has {name} {own}, not {value}")
