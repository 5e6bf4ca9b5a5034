"""From files to an index's points, and to its queries."""

import contextlib
import dataclasses
import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

import pdci
from pdci import _access
from pdci._base.types import Array
from pdci._cli import ids, read, terminal
from pdci._cli.read import limits
from pdci._cli.read.choices import Choices
from pdci._cli.read.chunks import Rows, Table
from pdci._cli.read.source import Source

_NEW_BATCH_BYTES = 2**23  # small beside an index that is worth the care
_BATCH_BYTES = 2**30  # one large add rebuilds a saved index once; many small ones do so often
_DISK_BATCH_BYTES = 2**27  # where memory may be short
_MARKS = {"point": ".", "comma": ",", None: None}
_ANN_METRICS = {"euclidean": "euclidean", "angular": "cosine", "dot": "inner_product"}


def choices(options: Namespace, prefix: str = "") -> Choices:
    def flag(name: str) -> Any:
        return getattr(options, prefix + name)

    return Choices(
        id_column=flag("id_column"),
        vector_column=flag("vector_column"),
        skipped=tuple(flag("skip_column")),
        header=flag("header"),
        decimal=_MARKS[flag("decimal")],
        delimiter=flag("delimiter"),
        quotes=flag("quotes"),
        footer=flag("skip_footer"),
        ignores_count=flag("ignore_count"),
        orient=flag("orient"),
        array=flag("array"),
    )


def query_choices(options: Namespace, are_points_saved: bool) -> Choices:
    """The queries' own flags, and else those of the points that can apply to both files."""
    own, theirs = choices(options, "query_"), choices(options)
    if are_points_saved:  # so the others can only be meant for the queries
        names = ("delimiter", "quotes", "footer", "ignores_count", "orient")
        unset = [name for name in names if getattr(own, name) == getattr(Choices, name)]
        own = dataclasses.replace(own, **{name: getattr(theirs, name) for name in unset})
    return dataclasses.replace(
        own,
        header=theirs.header if own.header is None else own.header,
        is_header_inherited=own.header is None,
        decimal=own.decimal or theirs.decimal,
        maybe_skipped=(*theirs.skipped, *filter(None, [theirs.id_column])),
        maybe_vector=theirs.vector_column,
    )


def settings(options: Namespace, table: Table | None = None) -> dict[str, Any]:
    """Those that were given, and the metric if the file names one."""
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


def load(file: Any) -> pdci.PrioritizedDCI:
    is_folder = isinstance(file, str) and os.path.isdir(file)
    with terminal.progress("Loading"):
        return pdci.open(file, readonly=True) if is_folder else pdci.load(file)


def new_index(
    source: Source,
    options: Namespace,
    make: Callable[..., pdci.PrioritizedDCI] = pdci.PrioritizedDCI,
) -> pdci.PrioritizedDCI:
    def attempt(are_text: bool | None) -> pdci.PrioritizedDCI:
        table = read.table(source, choices(options))
        index = make(table.dim, **settings(options, table))

        def fill() -> None:
            _access.name_columns(index, table.names)
            with terminal.progress("Indexing", table.share), _access.filling(index):
                _fill(index, table, are_text, options, _NEW_BATCH_BYTES)

        _access.as_one_update(index, fill)
        return index

    with contextlib.suppress(ids.TextIdsFound):
        return attempt(options.text_ids or None)
    return attempt(True)


def extend(index: pdci.PrioritizedDCI, source: Source, options: Namespace) -> tuple[Table, Array]:
    """Add the file's points, and return their ids."""
    chosen, are_text = choices(options), options.text_ids
    if _access.has_had_points(index):
        if are_text and not _access.has_text_ids(index):
            raise ValueError(f"{options.index} has integer ids; drop --text-ids")
        are_text = _access.has_text_ids(index)
    elif not are_text:
        are_text = ids.are_text_in(table_for(index, source, chosen))
    table = table_for(index, source, chosen)
    if options.replace and table.id_label is None:
        raise ValueError("--replace needs --id-column, to tell which points to replace")
    size = _DISK_BATCH_BYTES if _access.is_on_disk(index) else _BATCH_BYTES
    if options.dtype:
        table = table.rounded(np.dtype(options.dtype))
    dtype = index.dtype if len(index) else None
    with terminal.progress("Indexing", table.share):
        added = _fill(index, table, are_text, options, size)
    if dtype is not None and index.dtype != dtype:
        _note_widening(source, dtype, index.dtype)
    return table, added


def _note_widening(source: Source, old: Any, new: Any) -> None:
    narrow = old if old.kind == "f" else np.dtype(np.float16 if new == np.float32 else np.float32)
    advice = f"; to round such values instead, pass --dtype {narrow}"
    source.note(
        f"its values do not fit {old}, so the whole index is now {new}, and its vectors take "
        f"{new.itemsize // old.itemsize} times the space{advice if narrow < new else ''}"
    )


def loaded_or_new_index(source: Source, options: Namespace) -> pdci.PrioritizedDCI:
    if not source.is_index:
        return new_index(source, options)
    index = load(source.name if source.is_index_folder else source.file)
    for name, value in settings(options).items():
        saved = _access.seed_of(index) if name == "seed" else getattr(index, name)
        if saved != value:
            raise ValueError(f"{source.name} has {name} {saved}; for {value}, build a new index")
    return index


def table_for(index: pdci.PrioritizedDCI, source: Source, chosen: Choices) -> Table:
    """A table with the index's columns, in the index's order."""
    names, order = _access.column_names(index), _access.frame_column_names(index)
    table = read.table(source, dataclasses.replace(chosen, dim=index.dim, names=names, order=order))
    if table.dim != index.dim:
        raise ValueError(
            f"{table.name} has {table.dim} values a row, but the points have {index.dim}"
        )
    return table


def _fill(
    index: pdci.PrioritizedDCI, table: Table, are_text: bool | None, options: Namespace, size: int
) -> Array:
    """Add all of a table, and return the ids."""
    if are_text and table.id_label is None:
        raise ValueError(f"{table.name}: text ids need a column; name it with --id-column")
    if not _access.is_on_disk(index):
        check_size(table, index.dtype)
    replace = getattr(options, "replace", False)
    chunks = ids.kept(table, ids.of_one_kind(table, are_text), options)
    added: list[Rows] = []
    memory = limits.memory()
    for rows in _batches(chunks, size):
        added.append(rows._replace(values=np.empty((len(rows.places), 0))))
        try:
            with table.naming_places(rows):
                added[-1] = added[-1]._replace(
                    ids=index.add(rows.values, rows.ids, replace=replace)
                )
        except ValueError as error:
            if "already in the index" in str(error):  # perhaps from an earlier batch
                ids.refuse_duplicates(table, Rows.joined(added))
            raise
        if _access.memory_bytes(index) > memory:
            raise limits.too_large(f"{table.name}: its points take over", memory)
    everything = Rows.joined(added)
    if replace:
        ids.refuse_duplicates(table, everything)
    assert everything.ids is not None
    return everything.ids


def _batches(chunks: Iterable[Rows], size: int) -> Iterator[Rows]:
    parts, taken = [], 0
    for chunk in chunks:
        parts.append(chunk)
        if (taken := taken + chunk.values.nbytes) >= size:
            taken = 0
            yield Rows.joined(parts)
    if parts:
        yield Rows.joined(parts)
