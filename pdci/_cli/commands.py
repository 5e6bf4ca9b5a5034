"""The commands that make, change and describe an index. Docstrings are their help."""

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pdci
from pdci import _access
from pdci._base import checks
from pdci._cli import folders, ids, inputs, read, targets, terminal


def build(options: Namespace) -> None:
    """Index a file of points, and save the index."""
    if options.on_disk:
        folders.check_target(options.output)
    else:
        targets.check_for_index(options.output, options.force, options.points)
    workers = checks.worker_count(options.workers)

    def filled(make: folders.Maker) -> pdci.PrioritizedDCI:
        index = inputs.new_index(source, options, make)
        if options.prepare:
            with terminal.progress("Preparing"):
                index.prepare(workers)
        return index

    with read.opened(options.points, options.member) as source:
        if options.on_disk:
            count, dim = folders.build(options.output, filled)
        else:
            index = filled(pdci.PrioritizedDCI)
            count, dim = len(index), index.dim
            with targets.turn(options.output), terminal.progress("Saving"):
                index.save(options.output)
    terminal.say(f"indexed {count:,} points of dimension {dim}")


def add(options: Namespace) -> None:
    """Add a file of points to a saved index."""

    def update(index: pdci.PrioritizedDCI) -> str:
        table, new = inputs.extend(index, source, options)
        numbered = f", with ids {new[0]} to {new[-1]}" if table.id_label is None else ""
        return f"added {len(new):,} points{numbered}; the index holds {len(index):,}"

    with read.opened(options.points, options.member) as source:
        _change(options, update, options.points)


def remove(options: Namespace) -> None:
    """Remove points from a saved index, by id."""

    def update(index: pdci.PrioritizedDCI) -> str:
        if options.output:
            targets.check(options.output, *ids.files_among(index, options))
        gone = dict.fromkeys(ids.stored(index, options.index, options, options.list_column))
        index.remove(gone)
        return f"removed {len(gone):,} points; the index holds {len(index):,}"

    _change(options, update)


def info(options: Namespace) -> None:
    """Verify a saved index, and describe it."""
    index = inputs.load(options.index)
    with terminal.progress("Verifying"):
        _access.verify_rows(index)
    is_text = _access.has_text_ids(index)
    numbers = np.fromiter(() if is_text else index, np.int64)
    facts = {
        "points": len(index),
        "dim": index.dim,
        "metric": index.metric,
        "dtype": index.dtype,
        "m": index.m,
        "L": index.L,
        "ids": f"{numbers[0]} to {numbers[-1]}" if len(numbers) else "text" if is_text else None,
        "columns": terminal.printable(", ".join(_access.column_names(index) or ())) or None,
        "prepared": "yes" if _access.is_prepared(index) else None,
        "bytes": _bytes_in(options.index),
    }
    print(*(f"{name}: {value}" for name, value in facts.items() if value is not None), sep="\n")


def _bytes_in(path: str) -> int:
    files = Path(path).iterdir() if os.path.isdir(path) else [Path(path)]
    return sum(file.stat().st_size for file in files)


def _change(options: Namespace, update: Callable[[pdci.PrioritizedDCI], str], *files: str) -> None:
    target, is_folder = options.output or options.index, folders.is_index(options.index)
    is_in_place = os.path.realpath(target) == os.path.realpath(options.index)
    if not (is_folder and is_in_place):
        # Loading has a better message for an INDEX that is none.
        targets.check_for_index(target, options.force or is_in_place, *files)
    with targets.turn(target):
        if is_folder:
            summary = folders.change(options.index, update, None if is_in_place else target)
        else:
            summary = update(index := inputs.load(options.index))
            with terminal.progress("Saving"):
                index.save(target)
    terminal.say(summary)
