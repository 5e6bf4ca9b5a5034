"""One sheet of an xlsx workbook. Its rows are called lines, as those of a text table are."""

import itertools
import shlex
import warnings
from collections.abc import Iterator
from typing import Any

from pdci._cli.read import grid, limits
from pdci._cli.read.choices import Choices
from pdci._cli.read.chunks import Table
from pdci._cli.read.shape import Record
from pdci._cli.read.source import Source
from pdci._runtime import extras

_FIRST_ROWS = 100


def table(source: Source, choices: Choices) -> Table:
    with extras.needing("xlsx", "reading xlsx"):
        import openpyxl
    source.stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # of styles and such, that it leaves out
    book = openpyxl.load_workbook(source.random_access(), read_only=True, data_only=True)
    source.stack.callback(book.close)
    return grid.table(source, choices, _records(_pick(book, choices.array)), "\t")


def _pick(book: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name in sheets:
        return sheets[name]
    filled = [title for title, sheet in sheets.items() if any(map(any, _rows(sheet)))]
    if not filled:
        raise ValueError("it has no rows")
    if name is not None or len(filled) > 1:
        example, names = shlex.quote(filled[0]), ", ".join(filled)
        raise ValueError(f"choose one of its sheets, as in --sheet {example}; it has {names}")
    return sheets[filled[0]]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # many writers state them wrongly
    blanks = 0
    for values in sheet.iter_rows(values_only=True):
        row = ["" if value is None else str(value) for value in values]
        while row and not row[-1]:
            row.pop()
        blanks = 0 if row else blanks + 1
        if blanks > limits.BLANK_LINES:
            raise ValueError(f"it has over {limits.BLANK_LINES:,} blank lines in a row")
        yield row


def _records(sheet: Any) -> Iterator[Record]:
    width = max(map(len, itertools.islice(filter(None, _rows(sheet)), _FIRST_ROWS)), default=0)
    for number, row in enumerate(_rows(sheet), 1):
        yield Record(number, row and row + [""] * (width - len(row)))
