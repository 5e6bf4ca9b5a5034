"""The updates since the last checkpoint, one record each.

A record is written before its update is made, so that a full disk refuses it in time. It counts
once it is *sealed* with its checksum, which takes no more space. Each seal starts from the one
before, so no record outlives an earlier one.
"""

import itertools
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from pdci._base.types import Array, Ids

SEAL = struct.Struct("<I")
_HEAD = struct.Struct("<IIIQ")  # ids, first place, digest, bytes of text
REMOVAL = 2**32 - 1  # in place of a first place


class Mark(NamedTuple):
    """The end of a record."""

    end: int
    seal: int

    @staticmethod
    def start(token: str) -> "Mark":
        return Mark(0, zlib.crc32(token.encode()))


class Record(NamedTuple):
    ids: list[Any]
    first_place: int
    digest: int  # of the checksums of its rows
    mark: Mark


def records(tail: bytes | memoryview, last: Mark, are_text: bool) -> Iterator[Record]:
    """Those in the bytes that follow `last`, up to the first that is not whole and sealed."""
    data, at, seal = memoryview(tail), 0, last.seal
    while (start := at + SEAL.size + _HEAD.size) <= len(data):
        count, first, digest, text_bytes = _HEAD.unpack_from(data, at + SEAL.size)
        end = start + 8 * count + text_bytes
        if end > len(data):
            return
        if (seal := _sealing(data[at + SEAL.size : end], seal)) != SEAL.unpack_from(data, at)[0]:
            return
        ids: list[Any] = list(struct.unpack_from(f"<{count}q", data, start))
        if are_text:
            text = data[end - text_bytes : end]
            ids = [str(text[a:b], "utf-8") for a, b in zip([0, *ids], ids, strict=False)]
        yield Record(ids, first, digest, Mark(last.end + (at := end), seal))


def past_damage(log: bytes, last: Mark) -> Mark | None:
    """The end of the damaged record that follows `last`, if a sealed one follows that."""
    data, body = memoryview(log), last.end + SEAL.size
    if body + _HEAD.size > len(data):
        return None
    count, _, _, text_bytes = _HEAD.unpack_from(data, body)
    stated_end, stated_seal = (
        body + _HEAD.size + 8 * count + text_bytes,
        SEAL.unpack_from(data, last.end)[0],
    )
    # Either its seal is damaged, or else its end may be anywhere.
    by_body = Mark(stated_end, _sealing(data[body:stated_end], last.seal))
    by_seal = (Mark(end, stated_seal) for end in range(body + _HEAD.size, len(data)))
    for mark in itertools.chain([by_body, Mark(stated_end, stated_seal)], by_seal):
        if next(records(data[mark.end :], mark, False), None):
            return mark
    return None


def drafted(
    last: Mark, words: Ids, text: Array | None, first_place: int, digest: int
) -> tuple[bytes, Mark]:
    """A record without its seal. `words` is the ids, or where each ends in `text`."""
    tail = b"" if text is None else text.tobytes()
    body = _HEAD.pack(len(words), first_place, digest, len(tail)) + words.tobytes() + tail
    return bytes(SEAL.size) + body, Mark(
        last.end + SEAL.size + len(body), _sealing(body, last.seal)
    )


def _sealing(body: bytes | memoryview, last_seal: int) -> int:
    return zlib.crc32(body, last_seal) or 1  # a draft has 0
