"""Results as CSV, TSV, JSON Lines, .npz or Parquet. A file appears only once it is whole."""

import contextlib
import itertools
import json
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.runtime import extras
from pdci._base.types import Array, Floats, Ids
from pdci._cli import targets, terminal
from pdci._cli.read import limits
from pdci._persist.file import archive

FORMATS = ("csv", "tsv", "jsonl", "npz", "parquet")
_DELIMITERS = {"csv": ",", "tsv": "\t"}
_COLUMNS = ("query", "rank", "id", "distance")
_LARGE_BYTES = 2**29
_MOST_PADDING = 16  # ids that differ in the usual way stay well within this
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r]")
_NEEDS_QUOTES = re.compile(
    r'^$|^[\s\ufeff]|\s$|[,;\t"\r\n]'
)  # a spreadsheet may split at any of them


class Answers(NamedTuple):
    """The neighbours of some queries, end to end and without padding."""

    queries: Array  # like the ids, integers or objects that are text
    counts: Ids
    ids: Array
    distances: Floats

    @staticmethod
    def of_arrays(queries: Array, distances: Floats, ids: Array) -> "Answers":
        found = distances < np.inf
        return Answers(queries, found.sum(axis=1), ids[found], distances[found])

    def columns(self) -> list[Array]:
        rows = np.repeat(np.arange(len(self.counts)), self.counts)
        ranks = np.arange(len(rows)) - (self.counts.cumsum() - self.counts)[rows] + 1
        return [self.queries[rows], ranks, self.ids, self.distances]


def writer(
    options: Namespace, inputs: list[str], are_named: bool
) -> Callable[[Iterable[Answers]], None]:
    """Check the output before the search starts. Queries that are not named are numbered."""
    path = None if options.output == "-" else options.output
    suffix = os.path.splitext(path or "")[1].lower().replace(".ndjson", ".jsonl")[1:]
    name = options.format or (suffix if path else "csv")
    if path:
        targets.check_for_results(path, *inputs)
    if name not in FORMATS:
        endings = ", ".join(f".{one}" for one in FORMATS)
        raise ValueError(
            f"cannot write {path}: the name must end in {endings}; or pass --format csv"
        )
    if name == "parquet":
        with extras.needing("parquet", "writing Parquet"):
            import pyarrow.parquet  # noqa: F401

    def write(batches: Iterable[Answers]) -> None:
        with targets.writing(path) if path else contextlib.nullcontext(sys.stdout.buffer) as file:
            if name in ("npz", "parquet") and file.isatty():
                raise ValueError(f"{name} is not for a terminal; pass -o results.{name}")
            if name == "npz":
                _npz(file, batches, options.k, are_named)
            elif name == "parquet":
                _parquet(file, batches)
            elif name == "jsonl":
                _json_lines(file, batches)
            else:
                _delimited(file, batches, _DELIMITERS[name], options.formula_guard)

    return write


def is_guarded(text: str) -> bool:
    return text.startswith("'") and bool(_FORMULA.match(text, 1))


def _rows(batch: Answers, encoded: Callable[[str], str]) -> Iterable[tuple[object, ...]]:
    columns = batch.columns()
    cells = (map(encoded, it) if checks.is_text(it) else it.tolist() for it in columns)
    return zip(*cells, strict=True)


def _delimited(file: IO[bytes], batches: Iterable[Answers], delimiter: str, guards: bool) -> None:
    is_terminal = file.isatty()
    is_noted = False

    def cell(text: str) -> str:
        nonlocal is_noted
        if guards and _FORMULA.match(text):
            if not is_noted:
                terminal.say(
                    f"note: a spreadsheet would run an id such as {checks.shown(text)} as a "
                    "formula, so ' is put before it; to turn that off, pass --no-formula-guard"
                )
            text = f"'{text}"
            is_noted = True
        text = terminal.printable(text) if is_terminal else text
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    header = delimiter.join(_COLUMNS) + "\n"  # held back, so that bad queries give no output at all
    line = delimiter.join(["%s", "%d", "%s", "%r"]) + "\n"
    for batch in batches:
        _emit(file, header + "".join(line % row for row in _rows(batch, cell)))
        header = ""


def _json_lines(file: IO[bytes], batches: Iterable[Answers]) -> None:
    def string(text: str) -> str:
        return json.dumps(text, ensure_ascii=terminal.printable(text) != text).replace(
            "\x7f", "\\u007f"
        )

    line = '{"query": %s, "rank": %d, "id": %s, "distance": %r}\n'
    for batch in batches:
        _emit(file, "".join(line % row for row in _rows(batch, string)))


def _emit(file: IO[bytes], text: str) -> None:
    archive.write_all(file, text.encode())
    archive.flush(file)


def _npz(file: IO[bytes], batches: Iterable[Answers], k: int | None, are_named: bool) -> None:
    """`k` is None for a radius search."""
    parts = zip(*_within_reason(batches, k), strict=True)
    queries, counts, ids, distances = map(np.concatenate, parts)
    arrays = {"distances": distances, "ids": _without_objects(ids)}
    if k is None:
        arrays["offsets"] = np.append(0, counts.cumsum())
    else:
        found = np.arange(k) < counts[:, None]
        for name, padding in (("distances", np.inf), ("ids", "" if checks.is_text(ids) else -1)):
            flat = arrays[name]
            arrays[name] = np.full(found.shape, padding, arrays[name].dtype)
            arrays[name][found] = flat
    if are_named:
        arrays["queries"] = _without_objects(queries)
    np.savez(file, **arrays)  # type: ignore[arg-type]


def _within_reason(batches: Iterable[Answers], k: int | None) -> Iterator[Answers]:
    """NumPy pads each text to the longest. The search stops as soon as that is too much."""
    tallies = {"ids": (0, 0, 0), "queries": (0, 0, 0)}
    for batch in batches:
        for name, (cells, characters, longest) in tallies.items():
            texts = getattr(batch, name)
            lengths = list(map(len, texts)) if checks.is_text(texts) else []
            cells += len(batch.queries) * k if k and name == "ids" else len(texts)
            characters = characters + sum(lengths)
            longest = max([longest, *lengths])
            tallies[name] = cells, characters, longest
            size = 4 * cells * longest
            is_wasteful = size > _LARGE_BYTES and cells * longest > _MOST_PADDING * characters
            if is_wasteful or 2 * size > limits.memory():
                raise ValueError(
                    f".npz pads each of the {name} to the longest, of {longest:,} characters, "
                    f"which takes over {size / 1e9:,.1f} GB; write .parquet, .jsonl or .csv instead"
                )
        yield batch


def _without_objects(ids: Array) -> Array:
    """Turn objects, which would need pickle, into NumPy's strings."""
    if not checks.is_text(ids):
        return ids
    for id in (id for id in ids if id.endswith("\0")):
        raise ValueError(
            f"NumPy would cut the end off the id {checks.shown(id)}; write Parquet or CSV"
        )
    return np.array(ids.tolist(), str)


def _parquet(file: IO[bytes], batches: Iterable[Answers]) -> None:
    import pyarrow
    import pyarrow.parquet

    batches = iter(batches)
    first = next(batches)
    kinds = ["string" if checks.is_text(it) else it.dtype.name for it in first.columns()]
    schema = pyarrow.schema(zip(_COLUMNS, kinds, strict=True))
    with pyarrow.parquet.ParquetWriter(file, schema) as table:
        for batch in itertools.chain([first], batches):
            table.write_table(pyarrow.table(batch.columns(), schema=schema))
