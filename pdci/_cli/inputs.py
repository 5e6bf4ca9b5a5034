"""From files to an index's points, and to its queries."""

import dataclasses
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import pdci
from pdci._base import checks
from pdci._base.types import Ids
from pdci._cli import read, terminal
from pdci._cli.read.columns import Choices
from pdci._cli.read.source import Source
from pdci._cli.read.table import Rows, Table
from pdci.index import _column_names, _frame_column_names, _name_columns, _seed_of

_BATCH_BYTES = 2**30  # one large add builds the index once; many small ones rebuild it


def choices(options: Namespace, of_queries: bool = False) -> Choices:
    return Choices(
        id_column=options.id_column,
        skipped=tuple(options.skip_column),
        header=options.header,
        decimal={"point": ".", "comma": ",", None: None}[options.decimal],
        array=options.query_array if of_queries else options.array,
        of_queries=of_queries,
    )


def settings(options: Namespace, table: Table | None = None) -> dict[str, Any]:
    """Those that were given, and the metric if the file names one."""
    given = {name: getattr(options, name) for name in ("metric", "dtype", "m", "L", "seed")}
    if table and table.metric and not given["metric"]:
        known = {"euclidean": "euclidean", "angular": "cosine", "dot": "inner_product"}
        if table.metric not in known:
            raise ValueError(f"{table.name} is for the {table.metric} distance; choose a --metric")
        given["metric"] = known[table.metric]
    return {name: value for name, value in given.items() if value is not None}


def new_index(source: Source, options: Namespace) -> pdci.PrioritizedDCI:
    table = read.table(source, choices(options))
    index = pdci.PrioritizedDCI(table.dim, **settings(options, table))
    _name_columns(index, table.names)
    fill(index, table, replace=False)
    return index


def loaded_or_new_index(source: Source, options: Namespace) -> pdci.PrioritizedDCI:
    if not read.is_index(source):
        return new_index(source, options)
    with terminal.progress("Loading"):
        index = pdci.load(source.file)
    for name, value in settings(options).items():
        saved = _seed_of(index) if name == "seed" else getattr(index, name)
        if saved != value:
            raise ValueError(f"{source.name} has {name} {saved}; for {value}, build a new index")
    return index


def table_for(index: pdci.PrioritizedDCI, source: Source, chosen: Choices) -> Table:
    """A table with the index's columns, in the index's order."""
    names, order = _column_names(index), _frame_column_names(index)
    table = read.table(source, dataclasses.replace(chosen, dim=index.dim, names=names, order=order))
    if table.dim != index.dim:
        raise ValueError(
            f"{table.name} has {table.dim} values a row, but the points have {index.dim}"
        )
    return table


def fill(index: pdci.PrioritizedDCI, table: Table, replace: bool) -> Ids:
    """Add all of a table, and return the ids."""
    added: list[Rows] = []
    for rows in batches(table):
        with terminal.progress("Indexing"), table.naming_places(rows):
            ids = index.add(rows.values, rows.ids, replace=replace)
        added.append(Rows(np.empty((len(ids), 0)), ids, rows.places))
    everything = Rows.joined(added)
    assert everything.ids is not None
    with table.naming_places(everything):  # with `replace`, a later batch could repeat an id
        checks.distinct(everything.ids)
    return everything.ids


def batches(table: Table) -> Iterator[Rows]:
    chunks = table.chunks()
    while True:
        parts, size = [], 0
        with terminal.progress("Reading", table.share):
            for chunk in chunks:
                parts.append(chunk)
                size += chunk.values.nbytes
                if size >= _BATCH_BYTES:
                    break
        if not parts:
            return
        yield Rows.joined(parts)


def remove(index: pdci.PrioritizedDCI, source: Source, id_column: str | None) -> None:
    table = read.table(source, Choices(id_column=id_column, ids_only=True))
    rows = Rows.joined(list(table.chunks()))
    assert rows.ids is not None
    with table.naming_places(rows):
        index.remove(rows.ids)
