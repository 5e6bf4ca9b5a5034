"""The commands that make, change, describe and search an index. Docstrings are their help."""

import contextlib
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

import pdci
from pdci._base import checks
from pdci._cli import inputs, output, read, terminal
from pdci._cli.read.table import Rows, Table
from pdci.index import _column_names, _has_text_ids

_BATCH_NEIGHBOURS = 2**20
_BATCH_QUERIES = 1024  # for each worker


def build(options: Namespace) -> None:
    """Index a file of points, and save the index."""
    output.check_target(options.output, options.points)
    with read.opened(options.points) as source:
        index = inputs.new_index(source, options)
    _save(index, options.output, f"indexed {len(index):,} points of dimension {index.dim}")


def add(options: Namespace) -> None:
    """Add a file of points to a saved index."""
    if options.replace and options.id_column is None:
        raise ValueError("--replace needs --id-column, to tell which points to replace")
    target = options.output or options.index
    output.check_target(target, options.points)
    index = _load(options.index)
    with read.opened(options.points) as source:
        table = inputs.table_for(index, source, inputs.choices(options))
        ids = inputs.fill(index, table, options.replace)
    numbered = f", with ids {ids[0]} to {ids[-1]}" if options.id_column is None else ""
    _save(index, target, f"added {len(ids):,} points{numbered}; the index holds {len(index):,}")


def remove(options: Namespace) -> None:
    """Remove points from a saved index, by id."""
    target = options.output or options.index
    output.check_target(target)
    index = _load(options.index)
    before, files, typed = len(index), [], options.ids
    if not _has_text_ids(index):
        files = [word for word in options.ids if not re.fullmatch(r"[-+]?[\d.,]+", word)]
        words = [id for word in options.ids if word not in files for id in word.split(",") if id]
        typed = [int(word) if word.isdecimal() else word for word in words]
    output.check_target(target, *files)
    for id in typed:
        if id not in index:
            raise ValueError(f"{options.index} has no point with id {id}")
    index.remove(set(typed))
    for file in files:
        with read.opened(file) as source:
            inputs.remove(index, source, options.id_column)
    _save(index, target, f"removed {before - len(index):,} points; the index holds {len(index):,}")


def info(options: Namespace) -> None:
    """Verify a saved index, and describe it."""
    index = _load(options.index)
    is_text = _has_text_ids(index)
    ids = np.fromiter(() if is_text else index, np.int64)
    facts = {
        "points": len(index),
        "dim": index.dim,
        "metric": index.metric,
        "dtype": index.dtype,
        "m": index.m,
        "L": index.L,
        "ids": f"{ids[0]} to {ids[-1]}" if len(ids) else "text" if is_text else None,
        "columns": ", ".join(_column_names(index) or ()) or None,
        "bytes": os.path.getsize(options.index),
    }
    print(*(f"{name}: {value}" for name, value in facts.items() if value is not None), sep="\n")


def query(options: Namespace) -> None:
    """Find each query's nearest points, in a saved index or a file of points."""
    _check_search(options)
    if options.points == options.queries == "-":
        raise ValueError("only one of the two files can be standard input")
    write = output.writer(options.output, options.k, options.points, options.queries)
    with read.opened(options.points) as points, read.opened(options.queries) as queries:
        index = inputs.loaded_or_new_index(points, options)
        checks.stop(options.k0, options.k1, options.recall, index.metric)
        table = inputs.table_for(index, queries, inputs.choices(options, of_queries=True))
        write(_answers(index, table, options))


def _check_search(options: Namespace) -> None:
    """Before the files are read, which may take long."""
    checks.worker_count(options.workers)
    if options.radius is not None:
        if any(getattr(options, name) is not None for name in ("k", "recall", "k0", "k1")):
            raise ValueError("--radius finds every point within it: drop -k, --recall, --k0, --k1")
        return
    options.k = checks.neighbour_count(10 if options.k is None else options.k, 1)
    checks.stop(options.k0, options.k1, options.recall, options.metric or "euclidean")


def _answers(
    index: pdci.PrioritizedDCI, table: Table, options: Namespace
) -> Iterator[output.Answers]:
    k = max(1, min(options.k or 1, len(index)))
    size = min(_BATCH_QUERIES * checks.worker_count(options.workers), _BATCH_NEIGHBOURS // k + 1)
    done, share = 0, 0.0

    def answer(rows: Rows) -> output.Answers:
        with table.naming_places(rows):
            if options.radius is not None:
                found = index.query_radius(rows.values, options.radius, workers=options.workers)
                return output.Answers.of_lists(done, list(found[0]), list(found[1]))
            stop = {"recall": options.recall, "k0": options.k0, "k1": options.k1}
            distances, ids = index.query(rows.values, k, workers=options.workers, **stop)
            return output.Answers.of_arrays(done, distances, ids)

    # A bar would break into results that are going to the same terminal.
    shown = options.output is not None or not sys.stdout.isatty()
    with terminal.progress("Searching", lambda: share) if shown else contextlib.nullcontext():
        for chunk in table.chunks():
            start, end = share, table.share()
            for first in range(0, len(chunk.values), size):
                rows = chunk.part(slice(first, first + size))
                yield answer(rows)
                done += len(rows.values)
                share = start + (end - start) * min(1, (first + size) / len(chunk.values))


def _load(path: str) -> pdci.PrioritizedDCI:
    with terminal.progress("Loading"):
        return pdci.load(path)


def _save(index: pdci.PrioritizedDCI, path: str, summary: str) -> None:
    with terminal.progress("Saving"):
        index.save(path)
    terminal.say(summary)
