"""The links, saved beside the ladder in whose frame their codes are.

Raise VERSION with any change to the layout or the meaning of codes or links. Those of another
version are ignored, and built again when they are first needed.
"""

import dataclasses
from typing import Any

import numpy as np

from pdci._persist.file.archive import Reader
from pdci._persist.file.fields import integer, real
from pdci._persist.saved import Members
from pdci._search.ladder.compiled import Ladder
from pdci._search.links import build, layout
from pdci._search.links.compiled import MOST_LINES, Codebook, Graph, tail_size
from pdci._search.links.layout import Layout
from pdci._search.structures import Structures

VERSION = 2
_OTHER_CODES = 1  # an earlier version, whose links are kept and whose codes are made again
_DEGREES = (15, 31, 47, 63)


def members(structures: Structures) -> Members:
    graph = structures.links
    if graph is None:
        return {}
    header = {"version": VERSION, "degree": graph.degree, **graph.book.layout._asdict()}
    arrays = {f"cache/links/{name}": part for name, part in graph.arrays().items()}
    return {"cache/links": header, **arrays}


def restore(reader: Reader, structures: Structures) -> Structures:
    header = reader.json("cache/links") if "cache/links.json" in reader else {}
    store = structures.store
    ladder = structures.ladder
    version = header.get("version")
    if version not in (VERSION, _OTHER_CODES) or ladder is None:
        return structures
    lines = integer(header, "lines", least=1, most=MOST_LINES)
    shape = Layout(lines, 0, 4) if version == _OTHER_CODES else _layout(header, lines, ladder)
    graph = Graph(store, Codebook(ladder.basis, shape), _one_of(header, "degree", _DEGREES))
    graph.restore(lambda name: reader.array(f"cache/links/{name}", np.uint8))
    if version == _OTHER_CODES:
        build.recode(graph, ladder)
    return dataclasses.replace(structures, links=graph)


def _layout(header: dict[str, Any], lines: int, ladder: Ladder) -> Layout:
    head = _one_of(header, "head", layout.HEADS)
    bits = _one_of(header, "bits", layout.BITS)
    shape = Layout(lines, head, bits, real(header, "head_step", 2.0**-40, 2.0**60))
    if head > len(ladder.basis.directions) or not tail_size(shape):
        raise ValueError(f"the links' codes have no room for a head of {head}")
    return shape


def _one_of(header: dict[str, Any], name: str, allowed: tuple[int, ...]) -> int:
    value = integer(header, name)
    if value not in allowed:
        raise ValueError(f"{name} is {value}, not one of {allowed}")
    return value
