"""CSV, TSV and their kin."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from pdci._cli.read import cells, columns, heading, records
from pdci._cli.read.columns import Choices, Columns
from pdci._cli.read.records import Record
from pdci._cli.read.source import Source
from pdci._cli.read.table import CHUNK_VALUES, Rows, Table

_T = TypeVar("_T")
_SAMPLE_RECORDS = 100
_FEWEST_ROW_NUMBERS = 5


def table(source: Source, choices: Choices) -> Table:
    delimiter, everything = records.read(source, choices.decimal)
    gaps: list[int] = []
    filled = _without_blanks(everything, gaps)
    sample = list(itertools.islice(filled, _SAMPLE_RECORDS))
    head = heading.find(source, sample, choices.header, delimiter)
    start = sample[head.first_row - 1].line if head.header else 0
    sample = sample[head.first_row :]
    if not sample:
        raise ValueError("it has no rows")

    def could_be_labels(at: int) -> bool:
        column = (row.cells[at].strip() for row in sample if at < len(row.cells))
        return all(cell.isdecimal() or not cells.is_number(cell) for cell in column)

    layout = columns.Layout(head.width, head.header, head.empty, head.vectors, could_be_labels)
    chosen = columns.choose(source, choices, layout)
    _note_row_numbers(source, sample, chosen)
    values = (row.cells[at] for row in sample for at in chosen.coordinates if at < len(row.cells))
    parser = _Parser(head, chosen, cells.Numbers(choices.decimal, delimiter, values), sample[0])
    rows = parser.chunks(_points(source, itertools.chain(sample, filled), gaps, start))
    names = None if parser.has_vectors else chosen.names
    return Table(source, parser.dim, rows, parser.label, source.share, names, unit="line")


def _without_blanks(everything: Iterable[Record], gaps: list[int]) -> Iterator[Record]:
    """Lists in `gaps` the lines that have cells, all of them empty."""
    for record in everything:
        if not record.is_blank:
            yield record
        elif record.cells and len(gaps) < 10 * _SAMPLE_RECORDS:
            gaps.append(record.line)


def _points(
    source: Source, rows: Iterable[Record], gaps: list[int], start: int
) -> Iterator[Record]:
    for record in rows:
        if " ".join(record.cells[:2]).startswith("# ") and not cells.is_number(record.cells[-1]):
            source.note(f"skipped as a comment: line {record.line}")
        else:
            yield record
    # Spreadsheets write blank rows so, and pandas a point that has lost all its values.
    for line in [line for line in gaps if line > start][:1]:
        source.note(f"skipped rows of empty cells; the first is line {line}")


def _note_row_numbers(source: Source, sample: list[Record], chosen: Columns) -> None:
    if chosen.coordinates[:1] == [0] and len(sample) >= _FEWEST_ROW_NUMBERS:
        for start in (0, 1):
            if all(row.cells[0] == str(number) for number, row in enumerate(sample, start)):
                advice = f"if they are row numbers, pass {chosen.hint(0)}"
                source.note(f"{chosen.label(0)} counts up, and is taken as coordinates; {advice}")


class _Parser:
    def __init__(
        self, head: heading.Heading, chosen: Columns, numbers: cells.Numbers, first: Record
    ) -> None:
        self._head, self._chosen, self._numbers, self._first = head, chosen, numbers, first
        self._least = max(set(range(head.width)) - set(head.empty)) + 1
        self.has_vectors = bool({*chosen.coordinates} & {*head.vectors})
        self.dim = len(chosen.coordinates)
        if self.has_vectors:
            self._check_width(first)
            self.dim = len(self._cell(first, chosen.coordinates[0], cells.vector))

    def label(self, place: int) -> str:
        if self.has_vectors:
            return f"{self._chosen.coordinate_label(0)}, value {place + 1}"
        return self._chosen.coordinate_label(place)

    def chunks(self, rows: Iterator[Record]) -> Iterator[Rows]:
        size, id = max(1, CHUNK_VALUES // (4 * self.dim + 16)), self._chosen.id
        while True:
            values, ids, lines = np.empty((size, self.dim)), [], []
            for row, record in enumerate(itertools.islice(rows, size)):
                self._check_width(record)
                values[row] = self._vector(record) if self.has_vectors else self._values(record)
                lines.append(record.line)
                if id is not None:
                    ids.append(self._cell(record, id, self._numbers.id))
            if not lines:
                return
            found = None if id is None else np.array(ids, np.int64)
            yield Rows(values[: len(lines)], found, np.array(lines))

    def _check_width(self, record: Record) -> None:
        count = len(record.cells)
        if count < self._least:
            place = f"line {record.line}, {self._chosen.label(count)}"
            raise ValueError(f"{place} is missing: the row has {count} of {self._least} cells")
        for at in (*self._head.empty, *range(self._head.width, count)):
            if at < count and record.cells[at].strip():
                place = f"line {record.line}, column {at + 1}"
                raise ValueError(f"{place} is extra: other rows have no cell there")

    def _values(self, record: Record) -> list[float]:
        wanted = self._chosen.coordinates
        quick = self._numbers.row([record.cells[at] for at in wanted])
        return quick or [self._cell(record, at, self._numbers.number) for at in wanted]

    def _vector(self, record: Record) -> list[float]:
        column = self._chosen.coordinates[0]
        values = self._cell(record, column, cells.vector)
        if len(values) != self.dim:
            place = f"line {record.line}, {self._chosen.label(column)}"
            raise ValueError(f"{place} has {len(values)} values, but the first row has {self.dim}")
        return values

    def _cell(self, record: Record, column: int, parse: Callable[[str], _T]) -> _T:
        try:
            return parse(record.cells[column])
        except ValueError as error:
            message = f"line {record.line}, {self._chosen.label(column)} {error}"
        if record is self._first and cells.is_name(record.cells[column]):
            if column != self._chosen.id:
                message += f"; to leave the column out, pass {self._chosen.hint(column)}"
            if self._head.header is None:
                message += "; if the line is a header, pass --header"
        raise ValueError(message)
