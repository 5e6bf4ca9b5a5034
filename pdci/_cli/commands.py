"""The commands that make, change and describe an index. Docstrings are their help."""

import os
from argparse import Namespace

import numpy as np

import pdci
from pdci import _access
from pdci._base import checks
from pdci._cli import ids, inputs, read, targets, terminal


def build(options: Namespace) -> None:
    """Index a file of points, and save the index."""
    targets.check_for_index(options.output, options.force, options.points)
    workers = checks.worker_count(options.workers)
    with read.opened(options.points, options.member) as source:
        index = inputs.new_index(source, options)
    if options.prepare:
        with terminal.progress("Preparing"):
            index.prepare(workers)
    with targets.turn(options.output):
        _save(index, options.output, f"indexed {len(index):,} points of dimension {index.dim}")


def add(options: Namespace) -> None:
    """Add a file of points to a saved index."""
    target = _target(options, options.points)
    with read.opened(options.points, options.member) as source, targets.turn(target):
        index, table, new = inputs.extended_index(source, options)
        numbered = f", with ids {new[0]} to {new[-1]}" if table.id_label is None else ""
        _save(index, target, f"added {len(new):,} points{numbered}; the index holds {len(index):,}")


def remove(options: Namespace) -> None:
    """Remove points from a saved index, by id."""
    target = _target(options)
    with targets.turn(target):
        index = inputs.load(options.index)
        targets.check(target, *ids.files_among(index, options))
        gone = dict.fromkeys(ids.stored(index, options.index, options, options.list_column))
        index.remove(gone)
        _save(index, target, f"removed {len(gone):,} points; the index holds {len(index):,}")


def info(options: Namespace) -> None:
    """Verify a saved index, and describe it."""
    index = inputs.load(options.index)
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
        "bytes": os.path.getsize(options.index),
    }
    print(*(f"{name}: {value}" for name, value in facts.items() if value is not None), sep="\n")


def _target(options: Namespace, *files: str) -> str:
    target: str = options.output or options.index
    # Loading has a better message for an INDEX that is none.
    targets.check_for_index(target, options.force or options.output is None, *files)
    return target


def _save(index: pdci.PrioritizedDCI, path: str, summary: str) -> None:
    with terminal.progress("Saving"):
        index.save(path)
    terminal.say(summary)
