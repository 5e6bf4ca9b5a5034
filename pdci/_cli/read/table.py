"""Rows in chunks, each with its place in the file."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.types import Array, Ids
from pdci._cli.read.source import Source

CHUNK_VALUES = 2**20


class Rows(NamedTuple):
    values: Array
    ids: Array | None
    places: Ids  # lines of a text file, from 1; otherwise rows, from 0

    def part(self, rows: slice) -> "Rows":
        ids = None if self.ids is None else self.ids[rows]
        return Rows(self.values[rows], ids, self.places[rows])

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        """Empties `parts`, so that their memory is freed."""
        values, ids, places = zip(*parts, strict=True)
        parts.clear()
        if len(values) == 1:
            return Rows(values[0], ids[0], places[0])
        all_ids = None if ids[0] is None else np.concatenate(ids)
        return Rows(np.concatenate(values), all_ids, np.concatenate(places))


@dataclasses.dataclass
class Table:
    source: Source
    dim: int
    rows: Iterator[Rows]
    column: Callable[[int], str]  # how messages name a coordinate
    share: Callable[[], float]  # of the file, read so far
    names: list[str] | None = None
    unit: str = "row"
    metric: str | None = None  # as ann-benchmarks names it

    @property
    def name(self) -> str:
        return self.source.name

    def chunks(self) -> Iterator[Rows]:
        """At least one, and none is empty. They can be read once."""
        count = 0
        with self.source.naming_faults():
            for rows in self.rows:
                count += len(rows.values)
                if len(rows.values):
                    yield rows
            if not count:
                raise ValueError("it has no rows")

    @contextlib.contextmanager
    def naming_places(self, rows: Rows) -> Iterator[None]:
        """Put the index's complaints about these rows in terms of the file."""
        try:
            yield
        except (ValueError, TypeError, KeyError) as error:
            text = str(error.args[0])
            if not re.match(r"(points|queries|ids): rows? \d", text):
                raise
            fault = checks.renumbered(error, lambda i: f"{self.unit} {rows.places[i]}", self.column)
            argument, _, cause = str(fault.args[0]).partition(": ")
            cause = cause.replace("replace=True", "--replace (of pdci add)")
            cause = cause.replace('dtype="float64"', "--dtype float64")
            lead = "the id at " if argument == "ids" else ""
            raise ValueError(f"{self.name}: {lead}{cause}") from None
