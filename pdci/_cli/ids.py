"""Whether a file's ids are integers or text, and the ids that are typed or listed."""

import os
import re
import shlex
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pdci
from pdci._base import checks
from pdci._base.types import Array
from pdci._cli import output, read
from pdci._cli.read import cells, grid
from pdci._cli.read.chunks import Rows, Table, cells_of
from pdci._cli.read.source import Choices

_LOOKUP_COST = 50  # `id in index` takes about as long as listing so many ids


class TextIdsFound(Exception):
    """A text id came after some rows were given out with integer ids."""


def of_one_kind(table: Table, are_text: bool | None) -> Iterator[Rows]:
    """Give the table's chunks. With None the ids are integers if every one of them can be."""
    is_guess = are_text is None
    are_zeros_noted = False
    for number, rows in enumerate(table.chunks()):
        if rows.ids is not None and not are_text and checks.is_text(rows.ids):
            with table.source.naming_faults():
                integers = _integers(table, rows, is_guess, is_first=number == 0)
            are_text = integers is None
            if are_text and number:
                raise TextIdsFound
            if not are_text:
                are_zeros_noted = are_zeros_noted or (is_guess and _note_zeros(table, rows))
                rows = rows._replace(ids=integers)
        yield _with_text_ids(table, rows) if are_text else rows


def _with_text_ids(table: Table, rows: Rows) -> Rows:
    line = table.source.legacy_line
    if line:
        table.source.note(f"line {line} is not UTF-8, so it is read as Windows-1252")
    if rows.ids is None:
        return rows
    if checks.is_text(rows.ids):
        if any(id != id.strip(" ") for id in rows.ids):
            table.source.note("some ids have spaces around them, which are kept as part of the id")
        return rows
    with table.naming_places(rows):
        whole = rows.ids if rows.ids.dtype.kind in "iu" else checks.any_ids(rows.ids, "ids")[0]
    return rows._replace(ids=cells_of(list(map(str, whole.tolist()))))


def _integers(table: Table, rows: Rows, is_guess: bool, is_first: bool) -> Array | None:
    assert rows.ids is not None
    if is_guess and rows.are_ids_text:
        return None
    found: list[int] = []
    try:
        found.extend(map(table.integer_id, rows.ids))
    except ValueError as error:
        cell = rows.ids[len(found)]
        fault = f"{table.unit} {rows.places[len(found)]}, {table.id_label} {error}"
        if not is_guess:
            raise ValueError(f"{fault}; the index has integer ids") from None
        if found or not is_first:
            if cells.is_total(cell):
                raise ValueError(
                    f"{fault}; {grid.FOOTER_ADVICE}; if it is an id, pass --text-ids"
                ) from None
            table.source.note(f"{fault}; so all ids are taken as text")
        return None
    return np.array(found, np.int64)


def _note_zeros(table: Table, rows: Rows) -> bool:
    assert rows.ids is not None
    for place, cell in zip(rows.places, rows.ids, strict=True):
        if "0" in cell[:2] and re.match(r"\s*0\d", cell):
            table.source.note(
                f"{table.unit} {place}, {table.id_label} is {cells.shown(cell)}, which is taken as "
                f"{table.integer_id(cell)}; to keep the zeros, pass --text-ids"
            )
            return True
    return False


def kept(table: Table, chunks: Iterator[Rows], options: Namespace) -> Iterator[Rows]:
    """Leave out the rows that `--skip-zeros` and `--skip-duplicates` ask to."""
    seen: set[Any] = set()

    def are_new(rows: Rows) -> Array:
        is_new = np.ones(len(rows.places), bool)
        for row, id in enumerate(() if rows.ids is None else rows.ids.tolist()):
            is_new[row] = id not in seen
            seen.add(id)
        return is_new

    if options.skip_zeros:
        if table.id_label is None:
            raise ValueError("--skip-zeros needs --id-column, or the rows would be renumbered")
        chunks = _only(table, chunks, lambda rows: rows.values.any(axis=1), "they are all zeros")
    if options.skip_duplicates:
        chunks = _only(table, chunks, are_new, "their ids came before")
    return chunks


def _only(
    table: Table, chunks: Iterator[Rows], are_kept: Callable[[Rows], Any], reason: str
) -> Iterator[Rows]:
    skipped = list[int]()
    is_any_kept = False
    for rows in chunks:
        is_kept = are_kept(rows)
        skipped.extend(rows.places[~is_kept].tolist())
        if is_kept.any():
            is_any_kept = True
            yield rows.part(is_kept)
    if not is_any_kept:
        raise ValueError(f"{table.name}: every row is skipped, because {reason}")
    if skipped:
        count = f"{len(skipped):,}"
        place = f"{table.unit} {skipped[0]}"
        table.source.note(f"rows skipped because {reason}: {count}; the first is {place}")


def of_queries(table: Table) -> Array:
    """Give the queries' ids, as integers only if that changes none of them."""
    ids = np.concatenate([rows.ids for rows in of_one_kind(table, are_text=True)])
    is_whole = all(re.fullmatch("0|[1-9][0-9]{0,17}", id) for id in ids)
    return ids.astype(np.int64) if is_whole else ids


def _are_in(index: pdci.PrioritizedDCI, ids: Array) -> Array:
    is_long = len(ids) * _LOOKUP_COST > len(index)
    known = set(index) if is_long else index
    return np.fromiter((id in known for id in ids.tolist()), bool, len(ids))


def listed(index: pdci.PrioritizedDCI, path: str, column: str | None) -> tuple[Table, Rows]:
    are_text = index.info().has_text_ids
    with read.opened(path) as source:
        table = read.table(source, Choices(id_column=column, ids_only=True, text_ids=are_text))
        rows = Rows.joined(of_one_kind(table, are_text))
    with table.naming_places(rows):
        ids = checks.any_ids(rows.ids, "ids")[0]
    may_be_results = column is not None or source.suffix in ("csv", "tsv")
    for row, id in enumerate(ids if are_text else ()):
        if output.is_guarded(id) and id[1:] in index:  # as in pdci's own results
            if id not in index:
                ids[row] = id[1:]
                source.note("the ' that guards a formula is taken off the ids that have it")
            elif may_be_results and not source.suffix.startswith(("json", "parq", "np")):
                raise ValueError(
                    f"{table.name}: {checks.shown(id)} may be that id, or {checks.shown(id[1:])} "
                    "with the ' that guards a formula; list the ids one a line, or in JSON Lines"
                )
    return table, rows._replace(ids=ids)


def files_among(index: pdci.PrioritizedDCI, options: Namespace) -> list[str]:
    """On a text index each argument is an id, whatever it looks like."""
    words = () if index.info().has_text_ids else options.ids
    return [*(word for word in words if not re.fullmatch(r"[-+]?[\d.,]+", word)), *options.ids_from]


def stored(index: pdci.PrioritizedDCI, name: str, options: Namespace) -> list[Any]:
    """Give the ids of the arguments and of `--ids-from`. Each must be in the index."""
    files = files_among(index, options)
    ids = list[Any](options.ids)
    if not index.info().has_text_ids:
        words = [id for word in options.ids if word not in files for id in word.split(",") if id]
        ids = [int(word) if word.isdecimal() else word for word in words]
    for id in ids:
        if id not in index:
            is_file = index.info().has_text_ids and os.path.isfile(id)
            advice = f"; for a file of ids, pass --ids-from {shlex.quote(id)}" if is_file else ""
            raise ValueError(f"{name} has no point with id {checks.shown(id)}{advice}")
    for file in files:
        if not (file == "-" or file in options.ids_from or os.path.exists(file)):
            raise ValueError(f"{file!r} is no file, and {name} has integer ids")
        table, rows = listed(index, file, options.list_column)
        assert rows.ids is not None
        with table.naming_places(rows):
            checks.refuse_ids(rows.ids, _are_in(index, rows.ids), must_be_present=True)
        ids.extend(rows.ids.tolist())
    return ids


def allowed(index: pdci.PrioritizedDCI, options: Namespace) -> Any:
    if options.allow is None:
        return None
    table, rows = listed(index, options.allow, options.list_column)
    assert rows.ids is not None
    unknown = rows.ids[~_are_in(index, rows.ids)]
    if len(unknown):
        first = checks.shown(unknown[0])
        table.source.note(f"ids that are not in the index: {len(unknown):,}; the first is {first}")
    return index.filter(rows.ids)
