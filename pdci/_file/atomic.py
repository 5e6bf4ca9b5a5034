"""Writes a file so that a failure at any moment leaves the old one whole."""

import contextlib
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from typing import IO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file, which is synced and renamed to `path` if the block ends without an error."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old is not None and not stat.S_ISREG(old.st_mode):  # a pipe or a device must stay what it is
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(os.fsdecode(path))  # a link keeps pointing at the index
    folder = os.path.dirname(target)
    draft = os.path.join(folder, f".pdci-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if old is not None:
                _inherit(draft, old)
            yield file
            file.flush()
            sync(file.fileno())
        _replace(draft, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.filename in (draft, None) and error.errno:
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise
    sync_folder(folder)


def sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        with contextlib.suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # not every system can; a rename is atomic regardless
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def _inherit(draft: str, old: os.stat_result) -> None:
    """Only root may give a file away, but anyone may keep a group that they are in."""
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(draft, owner, old.st_gid)
            break
    os.chmod(draft, stat.S_IMODE(old.st_mode))


def _replace(draft: str, target: str) -> None:
    try:
        os.replace(draft, target)
    except PermissionError as error:
        if sys.platform != "win32":
            raise
        cause = "Windows cannot replace a file that is open or mapped; save under another name"
        raise PermissionError(error.errno, cause, target) from None
