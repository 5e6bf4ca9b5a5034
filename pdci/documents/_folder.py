"""A collection's folder. SQLite finds files by path, so each path must still lead where it did."""

import contextlib
import errno
import os
import weakref
from pathlib import Path

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._descriptor = path, -1
        self._identities: dict[Path, tuple[int, int] | None] = {}
        self.release = lambda: None
        # While it is open, no new folder can have its inode. Windows opens no folder, but there
        # one whose files are open cannot be moved or deleted.
        with contextlib.suppress(PermissionError):
            self._descriptor = os.open(path, os.O_RDONLY)
            self.release = weakref.finalize(self, os.close, self._descriptor)
            self.release.atexit = False  # the program's own handler may yet use the collection
        self.remember(path)

    def remember(self, path: Path) -> None:
        self._identities.setdefault(path, _identity(path))

    def forget(self, path: Path) -> None:
        self._identities.pop(path, None)

    def check_paths(self) -> None:
        """Before anything is opened or written."""
        for path, identity in list(self._identities.items()):
            if _identity(path) != identity:
                raise _lost(path)

    def check_exists(self) -> None:
        """Before a read. Open connections can read on in a folder that has only moved."""
        if self._descriptor >= 0 and not os.fstat(self._descriptor).st_nlink:
            raise _lost(self.path)


def make(path: Path) -> None:
    path.mkdir(parents=True, exist_ok=True)
    try:
        parent = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(parent)
        finally:
            os.close(parent)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


def _lost(path: Path) -> OSError:
    cause = "it was moved, deleted or replaced while the collection was open; open it again"
    return OSError(errno.ESTALE, cause, str(path))
