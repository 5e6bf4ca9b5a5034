"""The links, saved beside the ladder in whose frame their codes are.

Raise VERSION with any change to the layout or the meaning of codes or links. Those of another
version are ignored, and built again when they are first needed.
"""

import dataclasses
from typing import Any

import numpy as np

from pdci._base import checks
from pdci._base.types import Array
from pdci._file.archive import Reader
from pdci._file.fields import integer, real
from pdci._links import coder
from pdci._links.graph import Graph
from pdci._links.layout import Layout
from pdci._query.structures import Structures

VERSION = 1
_DEGREES = (15, 31, 47, 63)


def members(structures: Structures) -> dict[str, Array | dict[str, Any]]:
    graph = structures.links
    if graph is None:
        return {}
    header = {"version": VERSION, "degree": graph.degree, **graph.book.layout._asdict()}
    arrays = {"matrix": graph.book.matrix, "scales": graph.book.scales, **graph.arrays()}
    return {"cache/links": header, **{f"cache/links/{name}": part for name, part in arrays.items()}}


def restore(reader: Reader, structures: Structures) -> Structures:
    header = reader.json("cache/links") if "cache/links.json" in reader else {}
    if header.get("version") != VERSION or structures.ladder is None:
        return structures
    if (degree := integer(header, "degree")) not in _DEGREES:
        raise ValueError(f"degree is {degree}, not one of {_DEGREES}")
    layout = Layout(
        integer(header, "lines", least=1, most=coder.MOST_LINES),
        checks.flag(header.get("has_head"), "has_head"),
        real(header, "head_step", 0, 2.0**60),
        real(header, "residual_share", 0, 2),
        real(header, "residual_error", 0, 2),
    )
    shape = coder.matrix_shape(layout.lines, layout.has_head, structures.store.dim)
    matrix = reader.array("cache/links/matrix", np.uint8, shape).copy()
    scales = reader.array("cache/links/scales", np.float32, shape[:1]).copy()
    if not (np.abs(scales) <= 1).all():
        raise ValueError("the links' directions are not of unit length")
    book = coder.Codebook(structures.ladder.basis, layout, matrix, scales)
    graph = Graph(structures.store, book, degree)
    graph.restore(lambda name: reader.array(f"cache/links/{name}", np.uint8))
    return dataclasses.replace(structures, links=graph)
