"""Text ids in a file: their UTF-8 end to end, and where each ends."""

import codecs

import numpy as np

from pdci._base.batching import sliced
from pdci._base.checks.ids import MAX_ID, MAX_TEXT_BYTES
from pdci._base.types import Array, Ids
from pdci._persist.file.archive import Reader
from pdci._search.vectors.compiled import CompactNames

_CHUNK = 2**22  # bytes that are decoded at once


def members(names: CompactNames, numbers: Ids) -> dict[str, Array]:
    text, ends = names.arrays(numbers)
    return {"text": text, "text_ends": ends}


def read(reader: Reader, count: int, next_id: int) -> CompactNames:
    numbers = reader.array("ids", np.int64, (count,))  # again, as the store changes its own
    ends = reader.array("text_ends", np.int64, numbers.shape)
    sizes = np.diff(ends, prepend=0)
    if ends.min(initial=0) < 0 or not ((sizes >= 0) & (sizes <= MAX_TEXT_BYTES)).all():
        raise ValueError("the text ids' ends are out of order")
    if not 0 < next_id < MAX_ID // 2:
        raise ValueError(f"next_id is {next_id}, which no index with text ids has")
    text = reader.array("text", np.uint8, (int(sizes.sum()),))
    chunks = map(bytes, sliced(text.data, _CHUNK))
    for _ in codecs.iterdecode(chunks, "utf-8"):  # which raises if it is not that
        pass
    if (text[ends[ends < len(text)]] >> 6 == 2).any():
        raise ValueError("a text id starts in the middle of a character")
    names = CompactNames()
    names.restore(numbers, text, ends, next_id)
    return names
