"""What every reader gives: chunks of ids and vectors, each row with its place in the file."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.runtime import progress
from pdci._base.types import Array, Ids, StorageType
from pdci._cli.read.cells import Numbers
from pdci._cli.read.source import Source

_CHUNK_VALUES = 2**20


class Rows(NamedTuple):
    values: Array
    ids: Array | None  # numbers; or objects, which are cells of text that may spell numbers
    places: Ids  # lines of a text file, from 1; otherwise rows, from 0
    are_ids_text: bool = False  # by the file's own word, whatever they spell

    def part(self, rows: slice | Array) -> "Rows":
        ids = None if self.ids is None else self.ids[rows]
        return Rows(self.values[rows], ids, self.places[rows], self.are_ids_text)

    @staticmethod
    def joined(parts: Iterable["Rows"]) -> "Rows":
        values, ids, places, are_text = zip(*parts, strict=True)
        all_ids = None if ids[0] is None else np.concatenate(ids)
        return Rows(np.concatenate(values), all_ids, np.concatenate(places), any(are_text))


def cells_of(texts: Sequence[str]) -> Array:
    return np.fromiter(texts, object, len(texts))


def array_rows_at_once(dim: int) -> int:
    return max(1, _CHUNK_VALUES // max(dim, 1))


def parsed_rows_at_once(dim: int) -> int:
    """Allow for Python's objects, which are several times the size of their values."""
    return max(1, _CHUNK_VALUES // (4 * dim + 16))


@dataclasses.dataclass
class Table:
    source: Source
    dim: int
    rows: Iterator[Rows]
    column: Callable[[int], str]  # how messages name a coordinate
    names: list[str] | None = None
    unit: str = "row"
    metric: str | None = None  # as ann-benchmarks names it
    id_label: str | None = None  # how messages name the column of ids, if there is one
    integer_id: Callable[[str], int] = Numbers(".", ",", ()).id
    count: int | None = None  # of rows, if the file states it
    value_bytes: int = 8
    rows_read: int = 0

    @property
    def name(self) -> str:
        return self.source.name

    def share(self) -> float:
        """Give the share of the file that has been read."""
        return min(1, self.rows_read / self.count) if self.count else self.source.share()

    def chunks(self) -> Iterator[Rows]:
        """Give at least one chunk, and no empty one. They can be read once.

        A progress bar follows the reading; but with queries, it follows the search.
        """
        with self.source.naming_faults():
            for rows in self.rows:
                self.rows_read += len(rows.values)
                if not self.source.of_queries:
                    progress.reach(self.share())
                if len(rows.values):
                    yield rows
            if not self.rows_read:
                raise ValueError("it has no rows")

    def rounded(self, dtype: StorageType) -> "Table":
        """Give the same table, with values of this type. Those that it cannot hold are refused."""

        def rows() -> Iterator[Rows]:
            for rows in self.rows:
                with self.naming_places(rows, names_file=False):  # `chunks` does that
                    checks.vectors(rows.values, "points", self.dim, "euclidean")
                    checks.storage_for(rows.values, dtype, fixed=True, metric="euclidean")
                yield rows._replace(values=rows.values.astype(dtype))

        return dataclasses.replace(self, rows=rows())

    @contextlib.contextmanager
    def naming_places(self, rows: Rows, names_file: bool = True) -> Iterator[None]:
        """Put the index's complaints about these rows in terms of the file."""
        try:
            yield
        except (ValueError, TypeError, KeyError) as error:
            text = str(error.args[0])
            found = re.match(r"(?:points|queries|ids): rows? (\d+)", text)
            if not found:
                raise
            fault = checks.renumbered(error, lambda i: f"{self.unit} {rows.places[i]}", self.column)
            argument, _, cause = str(fault.args[0]).partition(": ")
            cause = re.sub("pass replace=True to .*", "to overwrite it, pass --replace", cause)
            cause = cause.replace('dtype="float64"', "--dtype float64")
            if cause.endswith(", a duplicate id"):
                cause += "; to keep only the first, pass --skip-duplicates"
            if argument == "points" and "a zero vector," in cause and rows.ids is not None:
                cause += f"; its id is {checks.shown(rows.ids[int(found[1])])}"
                cause += "; to leave out such rows, pass --skip-zeros"
            lead = "the id at " if argument == "ids" else ""
            file = f"{self.name}: " if names_file else ""
            raise ValueError(f"{file}{lead}{cause}") from None
