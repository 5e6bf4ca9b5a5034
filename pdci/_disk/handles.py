"""An open file whose errors name it, and which closes with no warning when it is dropped."""

import contextlib
import io
import os
import weakref
from collections.abc import Iterator

from pdci._file import archive, atomic


class Handle:
    def __init__(self, path: str, mode: str) -> None:
        self._file = io.FileIO(path, mode)
        self.close = weakref.finalize(self, self._file.close)
        self.close.atexit = False  # the program's own handler may yet close the index

    @property
    def descriptor(self) -> int:
        return self._file.fileno()

    def read(self) -> bytes:
        return self._file.readall()

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        with self._named():
            self._file.seek(offset)
            archive.write_all(self._file, data)

    def resize(self, size: int) -> None:
        with self._named():
            os.ftruncate(self.descriptor, size)

    def sync(self) -> None:
        with self._named():
            atomic.sync(self.descriptor)

    @contextlib.contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = self._file.name
            raise
