"""From files to an index's points, and to its queries."""

import contextlib
import dataclasses
import os
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import pdci
from pdci._base import checks
from pdci._base.backend.settings import Columns, Settings
from pdci._base.backend.values import Add, Batch
from pdci._base.runtime import progress
from pdci._base.tuning import Tuning
from pdci._base.types import Array
from pdci._cli import ids, read, terminal
from pdci._cli.read import limits
from pdci._cli.read.chunks import Rows, Table
from pdci._cli.read.source import Choices, Source
from pdci._engine import opening
from pdci._engine.local import Local
from pdci._persist.journal import IN_MEMORY, Journal

_MARKS = {"point": ".", "comma": ",", None: None}
_TABLE_FLAGS = ("id_column", "vector_column", "skip_column", "header", "decimal", "array")
# With a saved index, these apply to the queries even without the prefix.
_FILE_FLAGS = ("delimiter", "quotes", "skip_footer", "ignore_count", "orient")
_ANN_METRICS = {"euclidean": "euclidean", "angular": "cosine", "dot": "inner_product"}


def choices(options: Namespace, prefix: str = "") -> Choices:
    given = {name: getattr(options, prefix + name) for name in _TABLE_FLAGS + _FILE_FLAGS}
    given["decimal"] = _MARKS[given["decimal"]]
    return Choices(**given)


def query_choices(options: Namespace, are_points_saved: bool) -> Choices:
    """Take the queries' own flags, and else those of the points that can apply to both files."""
    own = choices(options, "query_")
    theirs = choices(options)
    if are_points_saved:  # so the others can only be meant for the queries
        unset = [name for name in _FILE_FLAGS if getattr(own, name) == getattr(Choices, name)]
        own = dataclasses.replace(own, **{name: getattr(theirs, name) for name in unset})
    return dataclasses.replace(
        own,
        header=theirs.header if own.header is None else own.header,
        is_header_inherited=own.header is None,
        decimal=own.decimal or theirs.decimal,
        maybe_skipped=(*theirs.skip_column, *filter(None, [theirs.id_column])),
        maybe_vector=theirs.vector_column,
    )


def settings(options: Namespace, table: Table | None = None) -> dict[str, Any]:
    """Collect the settings that were given, and the metric if the file names one."""
    given = {name: getattr(options, name) for name in ("metric", "dtype", "m", "L", "seed")}
    if table and table.metric and not given["metric"]:
        if table.metric not in _ANN_METRICS:
            advice = "choose one of pdci's, as in --metric euclidean"
            raise ValueError(f"{table.name} is for the {table.metric} distance; {advice}")
        given["metric"] = _ANN_METRICS[table.metric]
    return {name: value for name, value in given.items() if value is not None}


def check_size(table: Table, dtype: Any) -> None:
    value_bytes = table.value_bytes if dtype is None else np.dtype(dtype).itemsize
    size = (table.count or 0) * table.dim * value_bytes
    if size > limits.memory():
        error = limits.too_large(f"{table.name}: it says that its {table.count:,} rows take", size)
        raise ValueError(f"{error}; if that is so, use pdci build --on-disk")


def load(file: Any) -> Local:
    with terminal.progress("Loading"):
        if isinstance(file, str) and os.path.isdir(file):
            return opening.opened(file, {}, Tuning(), readonly=True)
        return opening.loaded(file, Tuning())


def index_over(backend: Local) -> pdci.PrioritizedDCI:
    """Give access to the public methods, which check what the user has typed."""
    return pdci.PrioritizedDCI(backend.settings.dim, _backend=backend)


def new_index(source: Source, options: Namespace, journal: Journal = IN_MEMORY) -> Local:
    def attempt(are_text: bool | None) -> Local:
        table = read.table(source, choices(options))
        chosen = Settings.checked(table.dim, **settings(options, table))
        backend = opening.new(chosen, Tuning(), is_prepared=options.prepare, journal=journal)
        columns = None if table.names is None else Columns(table.names, are_required=True)
        _fill(backend, table, are_text, options, columns)
        return backend

    with contextlib.suppress(ids.TextIdsFound):
        return attempt(options.text_ids or None)
    return attempt(are_text=True)


def extend(backend: Local, source: Source, options: Namespace) -> tuple[Table, Array]:
    """Add the file's points, and return their ids."""
    before = backend.state()
    old: Any = before.dtype if before.count else None
    are_text = options.text_ids or None
    if before.next_id:  # so the kind of its ids is decided
        if are_text and before.names is None:
            raise ValueError(f"{options.index} has integer ids; drop --text-ids")
        are_text = before.names is not None

    def attempt(are_text: bool | None) -> tuple[Table, Array]:
        table = table_for(backend, source, choices(options))
        if options.replace and table.id_label is None:
            raise ValueError("--replace needs --id-column, to tell which points to replace")
        if options.dtype:
            table = table.rounded(np.dtype(options.dtype))
        added = _fill(backend, table, are_text, options, None)
        new: Any = backend.state().dtype
        if old is not None and new != old:
            narrow = old
            if old.kind != "f":
                narrow = np.dtype(np.float16 if new == np.float32 else np.float32)
            advice = f"; to round such values instead, pass --dtype {narrow}"
            source.note(
                f"its values do not fit {old}, so the whole index is now {new}, and its vectors "
                f"take {new.itemsize // old.itemsize} times the space"
                f"{advice if narrow < new else ''}"
            )
        return table, added

    with contextlib.suppress(ids.TextIdsFound):
        return attempt(are_text)
    return attempt(are_text=True)


def loaded_or_new_index(source: Source, options: Namespace) -> Local:
    if not source.is_index:
        return new_index(source, options)
    backend = load(source.name if source.is_index_folder else source.file)
    for name, value in settings(options).items():
        saved = backend.settings.seed if name == "seed" else getattr(index_over(backend), name)
        if saved != value:
            raise ValueError(f"{source.name} has {name} {saved}; for {value}, build a new index")
    return backend


def table_for(backend: Local, source: Source, chosen: Choices) -> Table:
    """Read a table with the index's columns, in the index's order."""
    dim = backend.settings.dim
    columns = backend.state().columns
    table = read.table(source, dataclasses.replace(chosen, dim=dim, columns=columns))
    if table.dim != dim:
        raise ValueError(f"{table.name} has {table.dim} values a row, but the points have {dim}")
    return table


def _fill(
    backend: Local, table: Table, are_text: bool | None, options: Namespace, columns: Columns | None
) -> Array:
    """Add all of a table as one update, and return the ids."""
    if are_text and table.id_label is None:
        raise ValueError(f"{table.name}: text ids need a column; name it with --id-column")
    dim, metric, fixed_dtype, *_ = backend.settings
    is_in_memory = backend.folder is None
    memory = limits.memory()
    if is_in_memory:
        check_size(table, backend.state().dtype)
    seen: list[Rows] = []  # without their values, to name the place of a fault

    def batches() -> Iterator[Batch]:
        size = backend.info().nbytes
        for rows in ids.kept(table, ids.of_one_kind(table, are_text), options):
            seen.append(rows._replace(values=np.empty((len(rows.places), 0))))
            with table.naming_places(rows):
                points = checks.vectors(rows.values, "points", dim, metric)[0]
                given = None if rows.ids is None else checks.row_ids(rows.ids, len(points))
            size += points.size * (fixed_dtype or points.dtype).itemsize
            if is_in_memory and size > memory:
                raise limits.too_large(f"{table.name}: its points take over", memory)
            yield Batch(points, given)
        progress.start_again("Indexing")

    workers = checks.worker_count(options.workers)
    add = Add(batches(), options.replace, columns, workers)
    try:
        with terminal.progress("Reading"):
            added = backend.apply(add)
    except (ValueError, TypeError):
        with table.naming_places(Rows.joined(seen)) if seen else contextlib.nullcontext():
            raise
    assert added is not None
    return added
