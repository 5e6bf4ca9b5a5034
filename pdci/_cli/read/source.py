"""A file, a pipe or a gzip stream, as bytes that can be read more than once."""

import contextlib
import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from typing import IO, cast

from pdci._cli import terminal


class Source:
    def __init__(self, name: str, raw: IO[bytes], stack: contextlib.ExitStack) -> None:
        self.name, self.file, self.stack = name, raw, stack
        self.suffix = name.lower().removesuffix(".gz").rpartition(".")[2]
        self._descriptor, self._size = raw.fileno(), os.fstat(raw.fileno()).st_size
        self._notes: set[str] = set()
        with self.naming_faults():
            if self._peek().startswith(b"\x1f\x8b\x08"):
                self.file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=raw)))
            self.start = self._peek()

    def share(self) -> float:
        """How far reading has got. Another thread may ask."""
        return min(1.0, os.lseek(self._descriptor, 0, os.SEEK_CUR) / max(self._size, 1))

    def note(self, message: str) -> None:
        """Tell the user of a decision that they might not expect."""
        if message not in self._notes:
            self._notes.add(message)
            terminal.say(f"note: {self.name}: {message}")

    @contextlib.contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Libraries raise all sorts of things at a damaged file, and none of them names it."""
        try:
            yield
        except (ImportError, MemoryError):
            raise
        except Exception as error:
            known = type(error) in (ValueError, TypeError)
            cause = error if known else f"it is damaged or unreadable: {error}"
            raise ValueError(f"{self.name}: {cause}") from None

    def _peek(self) -> bytes:
        self.file.seek(0)
        start = self.file.read(4096)
        self.file.seek(0)
        return start


@contextlib.contextmanager
def opened(path: str) -> Iterator[Source]:
    with contextlib.ExitStack() as stack:
        raw = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        if path == "-" or not raw.seekable():
            pipe, raw = raw, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(pipe, raw)
            raw.flush()
        yield Source("standard input" if path == "-" else path, raw, stack)
