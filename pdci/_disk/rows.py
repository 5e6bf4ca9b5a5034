"""The file of vectors. Rows are appended with write calls, and read through a read-only map.

So a full disk is an OSError and no bus error, and no row that a reader knows of ever changes.
"""

import contextlib
import mmap
import os
import zlib
from collections.abc import Iterable

import numpy as np

from pdci._base.errors import IndexFileError
from pdci._base.types import Array, StorageType
from pdci._disk import manifest
from pdci._disk.handles import Handle
from pdci._storage import row_map
from pdci._storage.row_map import RowMap

CHUNK_BYTES = 2**22  # between chances for Ctrl-C
_MOST_PLACES = 2**32 - 1
_LEAST_GROWTH = 2**16  # bytes; and else an eighth, so that mapping again stays rare


class RowFile:
    def __init__(self, folder: str, token: str, dim: int, dtype: StorageType, mode: str) -> None:
        self.token, self.path = token, manifest.path_of(folder, "rows", token)
        self.end = 0  # the first free place
        self._dim, self._salt = dim, int(token, 16)
        self.handle = Handle(self.path, mode)
        self.map = RowMap(self._mapped(), dim, dtype, self._salt)

    @property
    def chunk_rows(self) -> int:
        return CHUNK_BYTES // self.map.stride + 1

    def require(self, end: int) -> None:
        if end > self.map.capacity:
            raise IndexFileError(f"cannot open {self.path}: it is cut short")
        self.end = end

    def check(self) -> None:
        if (place := self.map.damaged) is not None:
            raise IndexFileError(
                f"{self.path} is damaged: the checksum of its row {place} is wrong"
            )

    def has_rows(self, first: int, count: int, digest: int) -> bool:
        """Whether they reached the disk, and are not older ones in the same places."""
        sums = self.map.sums_if_whole(first, first + count)
        return sums is not None and zlib.crc32(sums.data) == digest

    def append(self, parts: Iterable[Array], count: int) -> int:
        """Returns the digest of the rows' checksums. `map` may be a new one afterwards."""
        stride, dtype, first, digest = self.map.stride, self.map.dtype, self.end, 0
        if first + count > _MOST_PLACES:
            raise OSError(f"{self.path} is full, and could not be written anew")
        if first + count > self.map.capacity:
            size = (first + count) * stride
            self.handle.resize(size + max(first * stride // 8, _LEAST_GROWTH))  # a hole, for now
            self.map = RowMap(self._mapped(), self._dim, dtype, self._salt, self.map)
        place = first
        for part in parts:
            words = np.zeros((len(part), stride // 8), np.uint64)
            words.view(dtype)[:, : self._dim] = part
            row_map.seal(words, place, self._salt)
            self.handle.write_at(place * stride, words.data.cast("B"))
            digest, place = zlib.crc32(words[:, -1].tobytes(), digest), place + len(part)
            if count > self.chunk_rows:
                row_map.start_sync(self.handle.descriptor)
        self.map.trust(first, place)
        self.end = place
        return digest

    def drop_from(self, end: int) -> None:
        """Give back the space of rows that no update came to use."""
        self.end = end
        with contextlib.suppress(OSError):  # Windows cuts no mapped file
            self.handle.resize(end * self.map.stride)
            self.handle.resize(self.map.capacity * self.map.stride)

    def _mapped(self) -> Array:
        if not os.fstat(self.handle.descriptor).st_size:
            return np.empty(0, np.uint8)
        pages = mmap.mmap(self.handle.descriptor, 0, access=mmap.ACCESS_READ)
        if hasattr(mmap, "MADV_RANDOM"):  # or each fault would read dozens of pages
            pages.madvise(mmap.MADV_RANDOM)
        return np.frombuffer(pages, np.uint8)
