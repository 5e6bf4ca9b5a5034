"""Sizes that affect speed and never an exact result. The tests shrink them."""

from typing import NamedTuple


class Tuning(NamedTuple):
    block_size: int = 256  # entries in a full block of a simple index; even, at least 4
    leaf_size: int = 512  # the most points at which a leaf splits; a multiple of 16, at most 512
    fanout: int = 16  # children of a node; 3 to 16
    ladder_from: int = 1024  # a smaller index is scanned
    links_from: int = 8192  # on fewer points the ladder takes about as long as entering links
    fronts_from: float = 0.9  # of the variance in 16 directions; with less they rule out too few
    memory_share: float = 0.33  # of the vectors' size in float32, for the ladder's rungs
    longest_pause: float = 15e6  # counted nanoseconds that an update may keep queries waiting
    route: str | None = None  # "walk", "scan" or "links", in place of the cheaper one
