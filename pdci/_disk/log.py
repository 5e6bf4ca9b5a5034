"""The updates since the last checkpoint, one record each.

A record is written before its update is made, so that a full disk refuses it in time. It counts
once it is *sealed* with its checksum, which takes no more space.
"""

import contextlib
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from pdci._base.types import Array, Ids
from pdci._disk.handles import Handle

_SEAL = struct.Struct("<I")
_HEAD = struct.Struct("<IIIQ")  # ids, first place, digest, bytes of text
REMOVAL = 2**32 - 1  # in place of a first place


class Record(NamedTuple):
    ids: list[Any]
    first_place: int
    digest: int  # of the checksums of its rows
    end: int  # in the log
    seal: int


class Log:
    def __init__(self, path: str, token: str, mode: str) -> None:
        self.handle = Handle(path, mode)
        self.end = 0
        # Each seal starts from the one before, so no record outlives an earlier one.
        self.last_seal = zlib.crc32(token.encode())
        self._draft: tuple[int, int] | None = None  # its seal and its end

    def records(self, are_text: bool) -> Iterator[Record]:
        """Up to the first that is not whole and sealed."""
        data, at, seal = memoryview(self.handle.read()), 0, self.last_seal
        while (start := at + _SEAL.size + _HEAD.size) <= len(data):
            count, first, digest, text_bytes = _HEAD.unpack_from(data, at + _SEAL.size)
            end = start + 8 * count + text_bytes
            seal = _sealing(data[at + _SEAL.size : end], seal)
            if end > len(data) or (seal,) != _SEAL.unpack_from(data, at):
                return
            ids: list[Any] = list(struct.unpack_from(f"<{count}q", data, start))
            if are_text:
                text = data[end - text_bytes : end]
                ids = [str(text[a:b], "utf-8") for a, b in zip([0, *ids], ids, strict=False)]
            yield Record(ids, first, digest, at := end, seal)

    def draft(self, words: Ids, text: Array | None, first_place: int, digest: int) -> None:
        """`words` is the ids, or where each ends in `text`."""
        tail = b"" if text is None else text.tobytes()
        body = _HEAD.pack(len(words), first_place, digest, len(tail)) + words.tobytes() + tail
        self.handle.write_at(self.end, bytes(_SEAL.size) + body)
        self._draft = _sealing(body, self.last_seal), self.end + _SEAL.size + len(body)

    def seal(self) -> None:
        assert self._draft is not None
        self.handle.write_at(self.end, _SEAL.pack(self._draft[0]))
        (self.last_seal, self.end), self._draft = self._draft, None

    def drop_draft(self) -> None:
        self._draft = None
        with contextlib.suppress(OSError):  # it would not count anyway
            self.handle.resize(self.end)


def _sealing(body: bytes | memoryview, last_seal: int) -> int:
    return zlib.crc32(body, last_seal) or 1  # a draft has 0
