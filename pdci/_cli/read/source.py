"""A file, a pipe or a folder, as bytes that can be read more than once."""

import contextlib
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

from pdci._cli import terminal
from pdci._cli.read import limits

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]

_COPY_BYTES = 2**20
_READING_FLAG = re.compile(
    r"(?<= --)(no-)?(?=(id-column|skip-column|vector-column|header|decimal|delimiter|quotes"
    r"|skip-footer|ignore-count|orient|array|sheet|member)\b)"
)


def starts_like_index(start: bytes) -> bool:
    return start.startswith(b"PK") and start[30:39] == b"pdci.json"


class Source:
    def __init__(
        self, name: str, raw: IO[bytes], stack: contextlib.ExitStack, of_queries: bool
    ) -> None:
        self.name, self.stack, self.of_queries = name, stack, of_queries
        self.parts: dict[str, Opener] = {}  # of a folder, in order
        self.summaries: dict[str, Opener] = {}  # Parquet's _metadata files, which list the parts
        self.is_index_folder = False
        self.legacy_line: int | None = None  # the first that is not UTF-8
        self._raw, self._size = raw, raw.seek(0, os.SEEK_END)
        self._notes: set[str] = set()
        self.enter(raw, name, is_packed=False)

    def enter(self, file: IO[bytes], name: str, is_packed: bool = True) -> None:
        """Go on with what one layer of packing holds."""
        self.file, self.inner_name, self._is_packed = file, name, is_packed
        file.seek(0)
        self.start = file.read(4096)
        file.seek(0)

    @property
    def suffix(self) -> str:
        return self.inner_name.lower().rpartition(".")[2]

    @property
    def is_index(self) -> bool:
        return self.is_index_folder or starts_like_index(self.start)

    def random_access(self) -> IO[bytes]:
        """A packed stream starts again at each step back, so it is unpacked into a file first."""
        if self._is_packed:
            self.file.seek(0)
            self.enter(self.stack.enter_context(unpacked(self.file)), self.inner_name, False)
        return self.file

    def share(self) -> float:
        """How far reading has got."""
        with contextlib.suppress(io.UnsupportedOperation):
            return min(1.0, os.lseek(self._raw.fileno(), 0, os.SEEK_CUR) / max(self._size, 1))
        return 0.0

    def note(self, message: str) -> None:
        """Tell the user of a decision that they might not expect."""
        if message not in self._notes:
            self._notes.add(message)
            terminal.say(f"note: {self.name}: {self._with_own_flags(message)}")

    @contextlib.contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Libraries raise all sorts of things at a damaged file, and none of them names it."""
        try:
            yield
        except ImportError:
            raise
        except MemoryError:
            raise ValueError(f"{self.name}: out of memory while reading it") from None
        except Exception as error:
            known = type(error) in (ValueError, TypeError)
            cause = str(error) if known else f"it is damaged or unreadable: {error}"
            raise ValueError(f"{self.name}: {self._with_own_flags(cause)}") from None

    def _with_own_flags(self, message: str) -> str:
        """Each flag for reading has a twin that applies to the queries alone."""
        return _READING_FLAG.sub(r"\1query-", message) if self.of_queries else message


@contextlib.contextmanager
def unpacked(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    most = limits.memory()
    with tempfile.TemporaryFile() as file:
        while piece := stream.read(_COPY_BYTES):
            file.write(piece)
            if file.tell() > most:
                raise limits.too_large("it unpacks to over", most)
        file.seek(0)
        yield file
