"""The files of a folder's one writer.

A crash at any moment leaves a folder that opens, because of this order: rows, then their record,
then its seal; or rows, then a checkpoint, then syncs of both, then the manifest that names them.
"""

import contextlib
import errno
import os
import time
import weakref
from collections.abc import Callable, Iterator, Mapping

from pdci._disk import manifest
from pdci._disk.handles import Handle
from pdci._disk.log import Log
from pdci._disk.manifest import Manifest
from pdci._disk.rows import RowFile
from pdci._file import archive, atomic, locks

NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
_held: "weakref.WeakSet[Handle]" = weakref.WeakSet()


class Writer:
    manifest: Manifest
    log: Log
    _failed_sync: str | None = None

    def __init__(self, folder: str, on_wait: Callable[[], None] | None) -> None:
        """Without `on_wait`, another writer is an error."""
        self.folder, self._process = folder, os.getpid()
        self._lock = Handle(os.path.join(folder, manifest.LOCK), "a")
        _held.add(self._lock)
        if locks.try_lock(self._lock.descriptor):
            return
        if on_wait is None:
            self._lock.close()
            cause = "another writer has this index open; wait for it, or pass readonly=True"
            raise BlockingIOError(errno.EAGAIN, cause, folder)
        on_wait()
        while not locks.try_lock(self._lock.descriptor):
            time.sleep(locks.RETRY_SECONDS)

    @property
    def is_inherited(self) -> bool:
        return os.getpid() != self._process

    def resume(self, current: Manifest, log: Log) -> None:
        """Clear away whatever the last writer left unfinished."""
        self.manifest, self.log = current, log
        log.drop_draft()
        atomic.sync_folder(self.folder)  # or a power cut could bring back an older manifest
        manifest.remove_unused(self.folder, current)

    def checkpoint(self, members: Mapping[str, archive.Member], rows: RowFile | None) -> None:
        token = manifest.token()
        path = manifest.path_of(self.folder, "checkpoint", token)
        with atomic.replacing(path) as file:
            log = Log(manifest.path_of(self.folder, "log", token), token, "x")
            archive.write(file, members)
        if rows is not None:
            self._sync(rows.handle)
        new = Manifest(token, rows.token if rows else None, rows.end if rows else 0, 0)
        manifest.write(self.folder, new)
        self.manifest, self.log = new, log
        manifest.remove_unused(self.folder, new)

    def flush(self, rows: RowFile | None) -> None:
        if self.log.end == self.manifest.synced_bytes or rows is None:
            return
        self._sync(rows.handle)
        self._sync(self.log.handle)
        with unless_full():  # the updates are safe; the mark only tells damage from a power cut
            new = self.manifest._replace(synced_bytes=self.log.end)
            manifest.write(self.folder, new)
            self.manifest = new

    def sync_every_file(self) -> None:
        for name in os.listdir(self.folder):
            if name.startswith(("rows-", "log-")):
                self._sync(Handle(os.path.join(self.folder, name), "r+"))

    def close(self) -> None:
        self._lock.close()

    def _sync(self, handle: Handle) -> None:
        """Linux reports a failed sync once, and then takes the pages for written."""
        if self._failed_sync is None:
            try:
                return handle.sync()
            except OSError as error:
                self._failed_sync = error.strerror
        cause = f"a sync failed ({self._failed_sync}), so updates since the last may not be on disk"
        raise OSError(errno.EIO, cause, self.folder)


@contextlib.contextmanager
def unless_full() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise


def _let_go_in_child() -> None:
    """Or a child would keep the lock of a writer that has gone."""
    for lock in list(_held):
        lock.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
