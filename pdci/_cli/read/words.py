"""Word vectors: GloVe, fastText's .vec, and word2vec as text or binary.

A row is a word and its values, with no quoting. A first line may give the count and the dimension.
"""

import collections
import itertools
import re
from collections.abc import Iterator

import numpy as np

from pdci._base import checks
from pdci._base.batching import batched
from pdci._base.checks.ids import MAX_TEXT_BYTES
from pdci._base.types import Array, Floats
from pdci._cli.read import cells, lines
from pdci._cli.read.chunks import Rows, Table, array_rows_at_once, cells_of, parsed_rows_at_once
from pdci._cli.read.source import Choices, Source

_COUNTS = re.compile(r" *([0-9]{1,18})[ \t]+([0-9]{1,6})[ \t\r]*")
_VALUE = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|nan|inf)")
_GAP = re.compile("[ \t]+")
_ENDS_A_CELL = re.compile(r".[,;|] *([-+]?[\d.]+\S*)?$")
_QUOTED = re.compile(r'"[^"]*(""[^"]*)*"')
_WORD_END = 40  # characters
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x19\ufffd]")
_READ_BYTES = 2**20
_REST_OF_A_PHRASE = re.compile("([^\x00-\x20\ufffd]+) ")
_ABSURD_TOP = 0x58  # a float32 whose top byte is above this is over 10**15


def text(source: Source, choices: Choices, first: list[str]) -> Table | None:
    """Give None unless the first lines are word vectors, and no flag calls them something else."""
    sample = [_GAP.split(line.rstrip(" \t")) for line in first if line.strip(" \t")]
    counts = _COUNTS.fullmatch(" ".join(sample[0])) if sample else None
    if not sample or not _are_usual(choices) or choices.decimal == "," or choices.delimiter:
        return None
    if choices.header or choices.quotes:
        return None
    count, dim = map(int, counts.groups()) if counts else (None, 0)
    if not (count and dim and _follow_counts(sample[1:], dim)):
        count = None
        dim = _dimension(sample)
        tabbed = sum("\t" in line and " " not in line.rpartition("\t")[2].strip() for line in first)
        if choices.skip_column or "1" in choices.maybe_skipped or 2 * tabbed > len(sample):
            return None
        if not dim or not _start_with_words(sample, dim):
            return None
    return _table(
        source, choices, dim, _text_rows(source, dim, has_counts=count is not None), count, "line"
    )


def binary(source: Source, choices: Choices) -> Table | None:
    head, _, body = source.start.partition(b"\n")
    counts = _COUNTS.fullmatch(head.decode("latin-1"))
    if not counts or not 0 < int(counts[2]) <= checks.MAX_DIM:
        return None
    count, dim = map(int, counts.groups())
    values = body.partition(b" ")[2][: 4 * dim].decode(errors="replace")
    last = re.split(rb"[ \t]", body.split(b"\n")[0].rstrip())[-1].decode("latin-1")
    is_text = (
        b"\n" in body and _VALUE.fullmatch(last) and not _NOT_TEXT.search(values.split("\n")[0])
    )
    if is_text or not _NOT_TEXT.search(body.decode(errors="replace")[:-1] + values):
        return None
    if not _are_usual(choices):
        raise ValueError("it has words and vectors, and no columns to choose among")
    source.file.seek(len(head) + 1)
    table = _table(source, choices, dim, _binary_rows(source, dim), count, "row")
    table.value_bytes = 4
    return table


def _are_usual(choices: Choices) -> bool:
    is_word_column = choices.id_column in (None, "1") and {*choices.skip_column} <= {"1"}
    return is_word_column and choices.vector_column is None and not choices.skip_footer


def _values_at_the_end(fields: list[str]) -> int:
    return sum(1 for _ in itertools.takewhile(_VALUE.fullmatch, reversed(fields[1:])))


def _follow_counts(rows: list[list[str]], dim: int) -> bool:
    """With one value a row, the file may be a table of two columns."""
    fitting = sum(len(row) > dim and _values_at_the_end(row[-dim - 1 :]) == dim for row in rows)
    if dim == 1 and all(_VALUE.fullmatch(row[0]) for row in rows):
        return False
    return 2 * fitting >= len(rows) > 0 and _dimension(rows) == dim


def _dimension(rows: list[list[str]]) -> int:
    """A word may end in a number, so it is the usual count, and the smaller in a tie."""
    counts = collections.Counter(map(_values_at_the_end, rows))
    return max(counts, key=lambda count: (counts[count], -count))


def _start_with_words(rows: list[list[str]], dim: int) -> bool:
    """Some words are numbers; but a table of numbers may have a slip, and a CSV file has spaces."""
    words = [" ".join(row[:-dim]).strip() for row in rows]
    if _values_at_the_end(rows[0]) < dim:
        return False
    if 2 * sum(bool(_ENDS_A_CELL.search(word[-_WORD_END:])) for word in words) > len(words):
        return False
    is_header = rows[0] == ["", *map(str, range(dim))]  # as pandas writes it
    phrases = [word for word in words if " " in word] or words
    if is_header or all(map(_QUOTED.fullmatch, phrases)):
        return False
    named = sum(cells.is_name(row[0] or word) for row, word in zip(rows, words, strict=True))
    if 2 * named > len(rows):
        return True
    has_fractions = any("." in field for row in rows for field in row[-dim:])
    fractions = sum("." in word and cells.is_number(word) for word in words)
    is_title = len(rows[0]) > dim + 1 or rows[0][0].startswith("#")
    return has_fractions and 4 * (named - is_title) >= len(rows) and named > fractions


def _table(
    source: Source, choices: Choices, dim: int, rows: Iterator[Rows], count: int | None, unit: str
) -> Table:
    is_named = "1" not in choices.skip_column and (choices.id_column or not source.of_queries)
    count = None if choices.ignore_count else count

    def counted() -> Iterator[Rows]:
        done = 0
        for chunk in rows:
            done += len(chunk.values)
            yield chunk if is_named else chunk._replace(ids=None)
        if count is not None and done != count:
            raise ValueError(
                f"its first line says {count:,} words, but it has {done:,}; "
                "if it was cut or joined on purpose, pass --ignore-count"
            )

    id_label = "the word" if is_named else None
    return Table(
        source,
        dim,
        counted(),
        lambda place: f"value {place + 1}",
        unit=unit,
        id_label=id_label,
        count=count,
    )


def _text_rows(source: Source, dim: int, has_counts: bool) -> Iterator[Rows]:
    filled = lines.filled(source, " \t\r\n")
    if has_counts:
        next(filled)
    for chunk in batched(filled, parsed_rows_at_once(dim)):
        words = []
        values = []
        for number, line in chunk:
            word, _, rest = line.partition(" ")
            if not rest or rest.count(" ") != dim - 1 or "\t" in line:
                word, rest = _split_from_the_end(line, number, dim)
                if " " in word and _VALUE.fullmatch(word.rpartition(" ")[2]):
                    source.note(
                        f"line {number} has over {dim} numbers, so its word is {word!r}",
                        kind="extra numbers",
                    )
            words.append(word)
            values.append(rest)
        places = np.array([number for number, _ in chunk])
        yield Rows(_parsed(values, places.tolist()), cells_of(words), places, are_ids_text=True)


def _split_from_the_end(line: str, number: int, dim: int) -> tuple[str, str]:
    gaps = list(_GAP.finditer(line))
    if len(gaps) < dim:
        raise ValueError(f"line {number} has {len(gaps)} values after its word, not {dim}")
    word = line[: gaps[-dim].start()]
    return word.lstrip(" \t") or line[: gaps[-dim].end() - 1], _GAP.sub(
        " ", line[gaps[-dim].end() :]
    )


def _parsed(values: list[str], numbers: list[int]) -> Floats:
    try:
        return np.loadtxt(values, delimiter=" ", comments=None, ndmin=2)
    except ValueError:
        for number, line in zip(numbers, values, strict=True):
            for place, field in enumerate(line.split(" "), 1):
                if not _VALUE.fullmatch(field):
                    cause = f"is {cells.shown(field)}, not a number" if field else "is missing"
                    raise ValueError(f"line {number}, value {place} {cause}") from None
        raise


def _binary_rows(source: Source, dim: int) -> Iterator[Rows]:
    done = 0
    for chunk in batched(_binary_pairs(source, 4 * dim), array_rows_at_once(dim + 32)):
        words, values = zip(*chunk, strict=True)
        vectors = np.frombuffer(b"".join(values), "<f4").reshape(-1, dim)
        _refuse_phrases(words, vectors, done)
        yield Rows(vectors, cells_of(words), np.arange(done, done + len(chunk)), are_ids_text=True)
        done += len(chunk)


def _refuse_phrases(words: tuple[str, ...], vectors: Array, first_row: int) -> None:
    """A space ends a word, so the rest of a phrase is taken for values, and shifts the real ones.

    Then a float has that space as its top byte, or else some floats are absurdly large.
    """
    tops = vectors.view(np.uint8)[:, 3::4]
    for row in np.flatnonzero(((tops == ord(" ")) | (tops & 0x7F > _ABSURD_TOP)).any(axis=1)):
        rest = _REST_OF_A_PHRASE.match(vectors[row].tobytes().decode(errors="replace"))
        if rest:
            raise ValueError(
                f"the word of row {first_row + row}, {f'{words[row]} {rest[1]}'!r}, has a space, "
                "which this format cannot hold; save the vectors as text"
            )


def _binary_pairs(source: Source, size: int) -> Iterator[tuple[str, bytes]]:
    """Each word ends at a space. Some writers put a newline after the values."""
    data = b""
    at = 0
    for row in itertools.count():
        end = data.find(b" ", at)
        while end < 0 or end + size >= len(data):
            if end < 0 and len(data) - at > MAX_TEXT_BYTES + 1:
                raise ValueError(f"the word of row {row} is over {MAX_TEXT_BYTES:,} bytes long")
            more = source.file.read(_READ_BYTES)
            if not more and data[at:].strip(b"\r\n"):
                raise ValueError(f"it is cut short in row {row}")
            if not more:
                return
            data = data[at:] + more
            at = 0
            end = data.find(b" ")
        raw = data[at:end].removeprefix(b"\n")
        if b"\n" in raw.strip(b"\n"):
            raise ValueError(f"row {row - 1} is too long; its word may have a space in it")
        word = raw.decode(errors="backslashreplace")
        if not raw.isascii() and word.encode() != raw:  # word2vec cuts long words
            source.note(
                f"the word of row {row} is not UTF-8, so it is taken as {word}", kind="not UTF-8"
            )
        at = end + 1 + size
        yield word, data[end + 1 : at]
