"""Indexes that live in a folder: making one, and changing one in a single update."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable
from typing import Any

import pdci
from pdci import _access
from pdci._cli import targets
from pdci._disk import manifest, opening
from pdci._disk.index import DiskIndex
from pdci._disk.writer import Writer
from pdci._file import atomic

is_index = manifest.is_in
Maker = Callable[..., pdci.PrioritizedDCI]  # as the class is


class _Undo(Exception):
    pass


def check_target(path: str) -> None:
    if os.path.exists(path) and not os.path.isdir(path):
        raise ValueError(f"{path} is a file, and --on-disk makes a folder")
    for name in os.listdir(path) if os.path.exists(path) else ():
        if not manifest.is_own(name):
            raise ValueError(f"{path} holds other files, such as {name}; name a new folder")
    if not os.path.isdir(parent := os.path.dirname(os.path.realpath(path))):
        raise ValueError(f"cannot write {path}: there is no folder {parent}")


def build(path: str, filled: Callable[[Maker], pdci.PrioritizedDCI]) -> tuple[int, int]:
    """Aside, so that an index that is there stays whole until the new one is.

    Returns the count and the dimension.
    """
    is_new = not os.path.exists(path)
    os.makedirs(path, exist_ok=True)
    draft, made = os.path.join(path, f".pdci-{secrets.token_hex(8)}.tmp"), list[DiskIndex]()

    def make(dim: int, **settings: Any) -> DiskIndex:
        discard()
        made.append(pdci.open(draft, dim, **settings))
        return made[0]

    def discard() -> None:
        while made:
            made.pop().close()
        shutil.rmtree(draft, ignore_errors=True)

    try:
        with contextlib.closing(Writer(path, lambda: targets.say_waiting(path))):
            index = filled(make)
            shape = len(index), index.dim
            made[0].close()
            for name in set(os.listdir(draft)) - {manifest.NAME, manifest.LOCK}:
                os.rename(os.path.join(draft, name), os.path.join(path, name))
            atomic.sync_folder(path)
            manifest.write(path, new := manifest.read(draft))
            manifest.remove_unused(path, new)
            return shape
    finally:
        discard()
        if is_new and os.listdir(path) == [manifest.LOCK]:
            shutil.rmtree(path)


def change(path: str, update: Callable[[pdci.PrioritizedDCI], str], output: str | None) -> str:
    """With `output`, the result is saved there, and the folder is left as it was."""
    with opening.opened(path, None, False, {}, lambda: targets.say_waiting(path)) as index:
        if output is None:
            return _access.as_one_update(index, lambda: update(index))

        def update_and_undo() -> str:
            summary = update(index)
            index.save(output)
            raise _Undo(summary)

        try:
            return _access.as_one_update(index, update_and_undo)
        except _Undo as undone:
            return str(undone)
