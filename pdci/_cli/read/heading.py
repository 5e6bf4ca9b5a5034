"""Tells a text table's titles and header from its rows, by looking at its first records."""

import collections
from typing import NamedTuple

from pdci._cli.read import cells
from pdci._cli.read.records import Record
from pdci._cli.read.source import Source


class Heading(NamedTuple):
    header: list[str] | None
    first_row: int  # its place in the sample
    width: int
    empty: list[int]  # columns at the edges, with no name and no values
    vectors: list[int]  # columns with a whole vector in each cell


def find(source: Source, sample: list[Record], has_header: bool | None, spaced: bool) -> Heading:
    """`sample` has no blank records. In a `spaced` file each word of a title is a cell."""
    valued = [record for record in sample if any(map(_is_value, record.cells))]
    if not valued:
        raise ValueError(f"it has no rows of numbers{_first_cell(sample)}")
    widths = collections.Counter(len(record.cells) for record in valued[len(valued) // 2 :])
    width = max(widths, key=lambda count: (widths[count], count == len(valued[0].cells), count))
    rows = [record.cells for record in valued if len(record.cells) == width]
    kinds = list(zip(*rows[len(rows) // 2 :][-16:], strict=True))
    numeric = [at for at in range(width) if 2 * sum(map(_is_value, kinds[at])) >= len(kinds[at])]
    vectors = [at for at in numeric if any(map(cells.is_vector, kinds[at]))]
    used = [at for at in range(width) if any(row[at].strip() for row in rows)]

    def values(record: Record) -> int:
        return sum(_is_value(record.cells[at]) for at in numeric if at < len(record.cells))

    first = next((i for i, row in enumerate(sample) if values(row) == len(numeric)), len(sample))
    names = [i for i in range(first) if _is_header(sample[i].cells, numeric, width)]
    if names and has_header is not False:
        place: int | None = names[-1]
        first = names[-1] + 1
    else:
        # Without a header below them, only lines that could not be damaged rows are titles.
        first = next(i for i, row in enumerate(sample) if not _is_title(row, width, has_header))
        below = sample[first + 1 :]
        if has_header is None:
            has_header = _is_numbering(source, sample[first], below, numeric)
        place, first = (first, first + 1) if has_header else (None, first)

    titles = sample[: first if place is None else place]
    header = None if place is None else _names(sample[place].cells, width)
    if titles and header is None and _names_all_but_row_numbers(titles[-1], sample[first:], width):
        header = ["", *_names(titles.pop().cells, width)]
    if titles and header is None and _is_miscounted_header(titles[-1].cells) and not spaced:
        raise ValueError(
            f"line {titles[-1].line} names {len(titles[-1].cells)} columns, but rows have {width}"
        )
    if titles:
        lines = ", ".join(str(record.line) for record in titles)
        source.note(f"skipped as a title: line{'s' * (len(titles) > 1)} {lines}")
    if header is not None:
        header = (header + [""] * width)[:width]
    edges = [at for at in range(width) if not used[0] <= at <= used[-1]]
    empty = [at for at in edges if not (header and header[at])]
    return Heading(header, first, width, empty, vectors)


def _is_value(cell: str) -> bool:
    return cells.is_number(cell) or cells.is_vector(cell)


def _names(row: list[str], width: int) -> list[str]:
    names = [cell.strip() for cell in row]
    if names[0] == "#":  # over row numbers, or numpy.savetxt's mark before a space
        return names[1:] if len(names) > width else ["", *names[1:]]
    return [names[0].lstrip("# "), *names[1:]]


def _is_header(row: list[str], numeric: list[int], width: int) -> bool:
    """Every column of numbers has a name, apart from those of an index at the start."""
    names = _names(row, width)
    if not numeric or len(row) <= numeric[-1] or any(names[width:]):
        return False
    above = [row[at] for at in numeric]
    while len(above) > 1 and not above[0].strip():
        above.pop(0)
    return all(map(cells.is_name, above))


def _is_title(record: Record, width: int, has_header: bool | None) -> bool:
    filled = [cell for cell in record.cells if cell.strip()]
    if has_header is False and len(record.cells) == width:
        return False
    is_comment = filled[0].startswith("#") and cells.is_name(filled[0])
    has_sentence = len(record.cells) != width and sum(map(cells.is_name, filled)) > len(filled) / 2
    is_text = all(map(cells.is_name, filled)) and not (has_header and len(filled) > 1)
    return is_text or (is_comment and len(record.cells) != width) or has_sentence


def _is_numbering(source: Source, record: Record, below: list[Record], numeric: list[int]) -> bool:
    """Whether it is the header that pandas writes for unnamed columns: 0,1,2..."""
    if not below or len(record.cells) <= max(numeric, default=len(record.cells)):
        return False
    above = [record.cells[at].strip() for at in numeric]
    numbers = [cell for cell in above if cells.is_number(cell)]
    if not numbers or numbers != [str(number) for number in range(len(numbers))]:
        return False
    others = [cell for cell in above if not cells.is_number(cell)]
    if others:
        return all(cell == "" or cells.is_name(cell) for cell in others) and above[-1] != ""
    if len(numbers) == 1:
        return (
            cells.is_vector(below[0].cells[numeric[0]])
            if len(below[0].cells) > numeric[0]
            else False
        )
    rest = [row.cells[at] for row in below for at in numeric if at < len(row.cells)]
    if len(numbers) > 4 or not all(cell.strip().lstrip("-").isdecimal() for cell in rest):
        source.note(f"line {record.line} is taken for a header; if it is a point, pass --no-header")
        return True
    source.note(f"line {record.line} is taken for a point; if it is a header, pass --header")
    return False


def _names_all_but_row_numbers(title: Record, rows: list[Record], width: int) -> bool:
    """As R's write.table does."""
    numbered = all(row.cells[0] == str(number) for number, row in enumerate(rows, 1))
    return numbered and len(title.cells) == width - 1 > 1


def _is_miscounted_header(row: list[str]) -> bool:
    return len(row) > 2 and all(cells.is_name(cell) and " " not in cell.strip() for cell in row)


def _first_cell(sample: list[Record]) -> str:
    return f": line {sample[-1].line} starts with {sample[-1].cells[0][:40]!r}" if sample else ""
