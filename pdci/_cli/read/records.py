"""A text file's encoding and delimiter, and its records as lists of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pdci._cli.read.source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 200
_LONGEST_SAMPLE = 50_000
_ENCLOSED = re.compile(r'"[^"]*"|\[[^\]]*\]')
_BARE_VECTOR = re.compile(r'("[^"]*"?)|(\[[^\[\]"]*\])')
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_LONGEST_CELL = 2**22


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_blank(self) -> bool:
        return not any(map(str.strip, self.cells))


def read(source: Source, decimal: str | None) -> tuple[str, Iterator[Record]]:
    """The delimiter, and every record, blank ones too."""
    lines = _lines(source)
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    quotes = sum(line.count('"') for line in sample)
    while quotes % 2 and len(sample) < _LONGEST_SAMPLE and (line := next(lines, "")):
        sample.append(line)  # to the end of a cell of several lines
        quotes += line.count('"')
    if any(map(_CONTROL.search, sample)):
        raise ValueError(
            "it is neither text nor in a format that pdci reads; see pdci build --help"
        )
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0]) if sample else None
    if declared:  # Excel's own hint
        sample[0] = "\n"
    delimiter = declared[1] if declared else _delimiter("".join(sample), decimal)
    return delimiter, _records(itertools.chain(sample, lines), delimiter)


def _lines(source: Source) -> Iterator[str]:
    start = source.start
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    for line in source.stack.enter_context(io.TextIOWrapper(source.file, encoding, errors)):
        if not line.isascii():
            try:
                line.encode()
            except UnicodeEncodeError:  # digits are the same in every code page
                line = line.encode(errors=errors).decode("cp1252", "replace")
            line = line.lstrip("\ufeff")
        yield line.removesuffix("\x1a")


def _delimiter(sample: str, decimal: str | None) -> str:
    """Commas come late, because they may be decimal marks. A space stands for any white space."""
    lines = [line for line in _ENCLOSED.sub("0", sample).splitlines() if re.search(r"\d", line)]

    def most_have(pattern: str) -> bool:
        later = lines[len(lines) // 2 :]  # past any titles
        return 2 * sum(bool(re.search(pattern, line.strip())) for line in later) >= len(later) > 0

    for delimiter in ";|":
        number = r"\s*[-+\u2212]?[\d.,]*\d(?:[eE][-+]?\d+)?\s*"
        parts_numbers = rf"(^|[{delimiter}]){number}[{delimiter}]|[{delimiter}]{number}$"
        if most_have(parts_numbers) and not most_have(r"\d\t"):
            return delimiter
    if most_have(r"(?<![,\s]) *\t"):
        return "\t"
    decimal_commas = decimal == "," or most_have(r"^[-+]?\d+,\d+ +[-+]?\d+,\d+( |$)")
    if most_have(",") and (not decimal_commas or most_have(r"(^|\D),|,\d*,")):
        return ","
    if most_have(r"\S +\S"):
        return " "
    return ";" if decimal_commas else ","


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    in_quotes = False

    def prepared(line: str) -> str:
        nonlocal in_quotes
        lead = '"' * in_quotes
        in_quotes ^= line.count('"') % 2 == 1
        if "[" in line:
            quoted = _BARE_VECTOR.sub(lambda found: found[1] or f'"{found[2]}"', lead + line)
            line = quoted[len(lead) :]
        if delimiter == " ":
            return line.replace("\t", " ").strip(" \n") + "\n"
        return re.sub(r'" +(?=[,;|\t\n]|$)', '"', line) if '" ' in line else line

    csv.field_size_limit(_LONGEST_CELL)
    # Strict, or a stray quote would swallow the rows after it.
    reader = csv.reader(
        map(prepared, lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for cells in reader:
            yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a quote out of place ({error})") from None
