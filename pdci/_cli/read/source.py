"""A file, a pipe or a folder, as bytes that can be read more than once; and how to read it."""

import contextlib
import dataclasses
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO

from pdci._base.backend import settings
from pdci._cli import terminal
from pdci._cli.read import limits

Opener = Callable[[str], contextlib.AbstractContextManager[IO[bytes]]]

_COPY_BYTES = 2**20
_READING_FLAG = re.compile(
    r"(?<= --)(no-)?(?=(id-column|skip-column|vector-column|header|decimal|delimiter|quotes"
    r"|skip-footer|ignore-count|orient|array|sheet|member)\b)"
)


def starts_like_index(start: bytes) -> bool:
    return start.startswith(b"PK") and start[30:39] == b"pdci.json"


@dataclasses.dataclass(frozen=True)
class Choices:
    """What the user said about a file, and what the points that it must match look like."""

    # These have the names of their flags.
    id_column: str | None = None
    vector_column: str | None = None
    skip_column: Sequence[str] = ()
    header: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    quotes: bool | None = None
    skip_footer: int = 0
    ignore_count: bool = False
    orient: str | None = None
    array: str | None = None
    # For queries: the points' options, whose columns they need not have.
    maybe_skipped: tuple[str, ...] = ()
    maybe_vector: str | None = None
    is_header_inherited: bool = False
    # For a file of ids alone.
    ids_only: bool = False
    text_ids: bool = False
    # Of the index.
    dim: int | None = None
    columns: settings.Columns | None = None

    @property
    def named_columns(self) -> list[str]:
        """Those that the file must have, apart from the ones given by number."""
        words = (self.id_column, self.vector_column, *self.skip_column)
        return [word for word in words if word and not word.isdecimal()]


class Source:
    open_part: Opener  # by its name; it is set with `parts`

    def __init__(
        self, name: str, raw: IO[bytes], stack: contextlib.ExitStack, of_queries: bool
    ) -> None:
        self.name = name
        self.stack = stack
        self.of_queries = of_queries
        self.parts: list[str] = []  # of a folder, in order
        self.summaries: list[str] = []  # Parquet's _metadata files, which list the parts
        self.is_index_folder = False
        self.legacy_line: int | None = None  # the first that is not UTF-8
        self._raw = raw
        self._size = raw.seek(0, os.SEEK_END)
        self._notes: set[str] = set()
        self.enter(raw, name, is_packed=False)

    def enter(self, file: IO[bytes], name: str, is_packed: bool = True) -> None:
        """Go on with what one layer of packing holds."""
        self.file = file
        self.inner_name = name
        self._is_packed = is_packed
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
            self.enter(
                self.stack.enter_context(unpacked(self.file)), self.inner_name, is_packed=False
            )
        return self.file

    def share(self) -> float:
        """Give the share of the bytes that has been read."""
        with contextlib.suppress(io.UnsupportedOperation):
            return min(1.0, os.lseek(self._raw.fileno(), 0, os.SEEK_CUR) / max(self._size, 1))
        return 0.0

    def note(self, message: str, kind: str | None = None) -> None:
        """Tell the user of a decision that they might not expect, once for each kind."""
        kind = kind or message
        if kind not in self._notes:
            self._notes.add(kind)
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
        for piece in iter(lambda: stream.read(_COPY_BYTES), b""):
            file.write(piece)
            if file.tell() > most:
                raise limits.too_large("it unpacks to over", most)
        file.seek(0)
        yield file
