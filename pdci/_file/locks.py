"""Locks between processes. The system releases them when a process dies, however it does."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator

RETRY_SECONDS = 0.05

if sys.platform == "win32":
    import msvcrt

    def try_lock(descriptor: int) -> bool:
        """It lasts until the descriptor is closed."""
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

    def unlock(descriptor: int) -> None:
        with contextlib.suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

    def _open_for_lock(path: str) -> int:
        """An open file cannot be replaced here, so one beside it stands for it."""
        return os.open(f"{os.path.realpath(path)}.lock", os.O_RDWR | os.O_CREAT)

else:
    import fcntl

    def try_lock(descriptor: int) -> bool:
        """It lasts until the descriptor is closed."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(descriptor: int) -> None:
        """Also for the copies of the descriptor that a fork has made."""
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)

    def _open_for_lock(path: str) -> int:
        with contextlib.suppress(OSError):  # NFS locks only what is open for writing
            return os.open(path, os.O_RDWR)
        return os.open(path, os.O_RDONLY)


@contextlib.contextmanager
def turn_to_replace(path: str, on_wait: Callable[[], None]) -> Iterator[None]:
    """Keep others who ask from replacing this file meanwhile. Readers never wait."""
    has_waited = False
    while os.path.isfile(path):
        descriptor = _open_for_lock(path)
        try:
            while not try_lock(descriptor):
                if not has_waited:
                    on_wait()
                has_waited = True
                time.sleep(RETRY_SECONDS)
            # The last holder has usually put a new file in this one's place.
            if sys.platform == "win32" or os.path.samestat(os.fstat(descriptor), os.stat(path)):
                yield
                return
        finally:
            os.close(descriptor)
    yield
