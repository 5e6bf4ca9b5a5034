"""The commands that make, change and describe an index. Docstrings are their help."""

import contextlib
import os
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pdci import documents
from pdci._base import checks
from pdci._base.tuning import Tuning
from pdci._cli import ids, inputs, read, targets, terminal
from pdci._engine import opening
from pdci._engine.local import Local
from pdci._persist.folder.opening import is_index
from pdci.documents import _copies, _database


def build(options: Namespace) -> None:
    """Index a file of points, and save the index."""
    if options.on_disk:
        targets.check_for_folder(options.output)
    else:
        targets.check_for_index(options.output, options.force, options.points)
    checks.worker_count(options.workers)
    with read.opened(options.points, options.member) as source:
        if options.on_disk:
            with opening.replacing(
                options.output, lambda: targets.say_waiting(options.output)
            ) as journal:
                backend = inputs.new_index(source, options, journal)
        else:
            backend = inputs.new_index(source, options)
            with targets.turn(options.output), terminal.progress("Saving"):
                backend.save(options.output)
    terminal.say(f"indexed {backend.count:,} points of dimension {backend.settings.dim}")


def add(options: Namespace) -> None:
    """Add a file of points to a saved index."""

    def update(backend: Local) -> str:
        table, new = inputs.extend(backend, source, options)
        numbered = f", with ids {new[0]} to {new[-1]}" if table.id_label is None else ""
        return f"added {len(new):,} points{numbered}; the index holds {backend.count:,}"

    with read.opened(options.points, options.member) as source:
        _change(options, update, options.points)


def remove(options: Namespace) -> None:
    """Remove points from a saved index, by id."""

    def update(backend: Local) -> str:
        index = inputs.index_over(backend)
        if options.output:
            targets.check(options.output, *ids.files_among(index, options))
        gone = dict.fromkeys(ids.stored(index, options.index, options))
        index.remove(gone)
        return f"removed {len(gone):,} points; the index holds {len(index):,}"

    _change(options, update)


def info(options: Namespace) -> None:
    """Verify a saved index or a collection, and describe it."""
    describe = _collection_facts if is_collection(options.index) else _index_facts
    facts = describe(options.index)
    facts["bytes"] = _bytes_in(options.index)
    print(*(f"{name}: {value}" for name, value in facts.items() if value is not None), sep="\n")


def is_collection(path: str) -> bool:
    has_database = os.path.isfile(os.path.join(path, _database.NAME))
    return has_database or is_index(os.path.join(path, _database.INDEX))


def _collection_facts(path: str) -> dict[str, object]:
    with terminal.progress("Verifying"):
        count = _copies.verify(Path(path).resolve())
    with documents.open(path, readonly=True) as collection:
        return {"documents": count, "dim": collection.dim, "metric": collection.metric}


def _index_facts(path: str) -> dict[str, object]:
    index = inputs.index_over(inputs.load(path))
    with terminal.progress("Verifying"):
        index.verify()
    described = index.info()
    id_range = None
    if described.has_text_ids:
        id_range = "text"
    elif len(index):
        numbers = np.fromiter(index, np.int64)
        id_range = f"{numbers[0]} to {numbers[-1]}"
    return {
        "points": len(index),
        "dim": index.dim,
        "metric": index.metric,
        "dtype": index.dtype,
        "m": index.m,
        "L": index.L,
        "ids": id_range,
        "columns": terminal.printable(", ".join(described.columns or ())) or None,
        "prepared": "yes" if described.is_prepared else None,
        "learning": f"yes, {described.audits} audits" if described.is_learning else None,
    }


def _bytes_in(path: str) -> int:
    total = 0
    for file in Path(path).rglob("*") if os.path.isdir(path) else [Path(path)]:
        with contextlib.suppress(FileNotFoundError):  # a writer has just removed it
            total += file.stat().st_size if file.is_file() else 0
    return total


def _change(options: Namespace, update: Callable[[Local], str], *files: str) -> None:
    target = options.output or options.index
    is_folder = is_index(options.index)
    is_in_place = os.path.realpath(target) == os.path.realpath(options.index)
    if is_folder and is_in_place:
        backend = opening.opened(
            options.index, {}, Tuning(), on_wait=lambda: targets.say_waiting(options.index)
        )
        with contextlib.closing(backend):
            summary = update(backend)
    else:
        # Loading has a better message for an INDEX that is none.
        targets.check_for_index(target, options.force or is_in_place, *files)
        with targets.turn(target):
            backend = _in_memory(options.index, target) if is_folder else inputs.load(options.index)
            summary = update(backend)
            with terminal.progress("Saving"):
                backend.save(target)
    terminal.say(summary)


def _in_memory(path: str, beside: str) -> Local:
    """Copy a folder's index, through a file near `beside`, so that it is not in memory twice."""
    with tempfile.TemporaryFile(dir=os.path.dirname(os.path.abspath(beside))) as file:
        with contextlib.closing(inputs.load(path)) as reader:
            reader.save(file)
        file.seek(0)
        return inputs.load(file)
