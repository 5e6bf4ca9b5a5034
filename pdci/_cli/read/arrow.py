"""Parquet, Feather and Arrow: a numeric column a coordinate, or one column of vectors."""

import dataclasses
import os
import re
import shlex
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdci._base.batching import sliced
from pdci._base.runtime import extras
from pdci._base.types import Array
from pdci._cli.read import cells, columns
from pdci._cli.read.chunks import Rows, Table, array_rows_at_once, cells_of
from pdci._cli.read.columns import Columns
from pdci._cli.read.source import Choices, Source

_BUFFER_BYTES = 2**20


class _Part(NamedTuple):
    """One file."""

    name: str  # as messages start; empty unless it is one of several
    schema: Any
    rows: int | None
    batches: Callable[[list[str], int], Iterator[Any]]  # of these columns, and at most so many rows


def parquet(source: Source, choices: Choices) -> Table:
    with extras.needing("parquet", "reading Parquet"):
        import pyarrow.parquet

    def part(name: str, raw: Any) -> _Part:
        try:
            file = pyarrow.parquet.ParquetFile(raw, buffer_size=_BUFFER_BYTES)
        except (pyarrow.ArrowInvalid, OSError) as error:
            raise ValueError(f"{name}it is damaged or unreadable: {error}") from None
        footer_bytes = file.metadata.serialized_size + 12  # with its length and the two marks
        if file.metadata.num_rows and raw.seek(0, os.SEEK_END) <= footer_bytes:
            raise ValueError(f"{name}it only lists rows that other files hold; name their folder")

        def batches(names: list[str], size: int) -> Iterator[Any]:
            for group in range(file.num_row_groups):  # or pyarrow reads far ahead
                yield from file.iter_batches(size, [group], names, use_threads=False)

        return _Part(name, file.schema_arrow, file.metadata.num_rows, batches)

    def parts(under: str = "") -> Iterator[_Part]:
        if not source.parts:
            yield part("", source.random_access())
        for name in source.parts:
            if name.startswith(under):
                with source.open_part(name) as raw:
                    yield part(f"in {name}, ", raw)

    for name in source.summaries:
        with source.open_part(name) as raw:
            listed = pyarrow.parquet.read_metadata(raw).num_rows  # 0 if it is only a schema
        held = sum(one.rows or 0 for one in parts(name.removesuffix("_metadata")))
        if listed not in (0, held):
            raise ValueError(
                f"its {name} lists {listed:,} rows, but its files hold {held:,}; "
                f"if they are all there, delete {name}"
            )
    return _table(source, choices, parts)


def feather(source: Source, choices: Choices) -> Table:
    with extras.needing("parquet", "reading Feather or Arrow"):
        import pyarrow.feather
    file = source.random_access()

    def stored() -> tuple[Any, Iterator[Any]]:
        file.seek(0)
        if source.start.startswith(b"FEA1"):
            whole = pyarrow.feather.read_table(file, use_threads=False)
            return whole.schema, iter(whole.to_batches())
        if source.start.startswith(b"ARROW1"):
            reader = pyarrow.ipc.open_file(file)
            return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        reader = pyarrow.ipc.open_stream(file)
        return reader.schema, iter(reader)

    def batches(names: list[str], size: int) -> Iterator[Any]:
        for whole in stored()[1]:
            batch = whole.select(names)
            batch.validate(full=True)  # unlike Parquet, it is used as it lies in the file
            yield from sliced(batch, size)
        if source.start.startswith(b"\xff") and file.read(1):
            raise ValueError("more data follows the end of its Arrow stream")

    return _table(source, choices, lambda: iter([_Part("", stored()[0], None, batches)]))


def _table(source: Source, choices: Choices, parts: Callable[[], Iterator[_Part]]) -> Table:
    counts = [part.rows for part in parts()]
    opened = parts()
    first = next((part for part in opened if part.rows != 0), None)
    if first is None:
        raise ValueError("it has no rows")
    schema = first.schema
    is_ranged = _id_range(schema, choices.id_column) is not None
    own = dataclasses.replace(choices, id_column=None) if is_ranged else choices
    chosen = columns.choose(source, own, _layout(first, choices))
    _note_hidden_columns(source, schema, chosen.id is not None or is_ranged)
    is_vector = chosen.has_vectors
    used = [at for at in (*chosen.coordinates, chosen.id) if at is not None]
    names = [schema.names[at] for at in used]
    _check_types(first, chosen, names)
    labels = list(map(chosen.label, used))
    dim = _first_length(first, names[0], labels[0]) if is_vector else len(chosen.coordinates)

    def rows() -> Iterator[Rows]:
        done = 0
        for part in (part for part in parts() if part.rows != 0):
            _check_types(part, chosen, names)
            if not (is_vector or choices.ids_only) and len(part.schema) > len(schema):
                raise ValueError(f"{part.name}there are more columns than in the first file")
            start = done
            are_ids_text = chosen.id is not None and _is_text(
                _plain(part.schema.field(names[-1]).type)
            )
            for batch in part.batches(names, array_rows_at_once(dim)):
                found = [
                    _Column(batch.column(name), label, part.name, done - start)
                    for name, label in zip(names, labels, strict=True)
                ]
                ids = None if chosen.id is None else found.pop().ids()
                blocks = [one.vectors(dim) if is_vector else one.numbers() for one in found]
                values = np.column_stack(blocks) if blocks else np.empty((len(batch), 0))
                places = np.arange(done, done + len(batch))
                done += len(batch)
                if is_ranged:
                    id_range = _id_range(part.schema, choices.id_column)
                    if id_range is None:
                        raise ValueError(f"{part.name}the index is not kept as in the first file")
                    ids = id_range["start"] + id_range["step"] * (places - start)
                yield Rows(values, ids, places, are_ids_text)

    count = None if None in counts else sum(filter(None, counts))
    return Table(
        source,
        dim,
        rows(),
        chosen.coordinate_label,
        chosen.names,
        id_label="the index" if is_ranged else chosen.id_label,
        count=count,
        value_bytes=1,
    )


def _note_hidden_columns(source: Source, schema: Any, has_ids: bool) -> None:
    for one in _indexes(schema) if not has_ids and len(source.parts) < 2 else ():
        if isinstance(one, dict) and (one["start"], one["step"]) != (0, 1):
            advice = (
                f"; to use them as ids, pass --id-column {shlex.quote(str(one['name'] or 'index'))}"
            )
            source.note(f"its row labels, from {one['start']}, are not used{advice}")
    keys = re.findall(r"([^/=]+)=[^/]*/", next(iter(source.parts), ""))
    if keys:
        source.note(f"what its folders' names say is not used: {', '.join(keys)}")


def _indexes(schema: Any) -> list[Any]:
    return list((schema.pandas_metadata or {}).get("index_columns", ()))


def _id_range(schema: Any, name: str | None) -> dict[str, Any] | None:
    """pandas keeps evenly spaced labels out of the columns, as a range."""
    unnamed = "" if "index" in schema.names else "index"
    ranges = (one for one in _indexes(schema) if isinstance(one, dict))
    return next((one for one in ranges if name == (one["name"] or unnamed)), None)


def _layout(part: _Part, choices: Choices) -> columns.Layout:
    names = part.schema.names
    kinds = [_plain(kind) for kind in part.schema.types]
    vectors = [
        at for at, kind in enumerate(kinds) if _is_list(kind) and _is_number(kind.value_type)
    ]
    has_lists = bool(vectors)
    for at, name in enumerate(names):
        is_free = name not in (choices.id_column, *choices.skip_column) and names.count(name) == 1
        may_be = is_free and _is_text(kinds[at]) and not choices.ids_only
        cell = (_first_cell(part, name) or "") if may_be else ""
        is_named = name in (choices.vector_column, choices.maybe_vector)
        if cells.is_plain_vector(cell) and (
            is_named or (not has_lists and re.search(r"\d[,; ]", cell))
        ):
            vectors.append(at)
    return columns.Layout(
        len(names),
        names,
        labels=[at for at, name in enumerate(names) if name in _indexes(part.schema)],
        vectors=vectors,
        could_be_labels=lambda at: "int" in str(kinds[at]),
        is_text=lambda at: not _is_number(kinds[at]),
    )


def _first_cell(part: _Part, name: str) -> Any:
    batch = next((batch for batch in part.batches([name], 1) if len(batch)), None)
    if batch is None:
        raise ValueError("it has no rows")
    column = batch.column(0)
    return getattr(column, "storage", column)[0].as_py()


def _first_length(part: _Part, name: str, label: str) -> int:
    cell = _first_cell(part, name)
    place = f"{part.name}row 0, {label}"
    if not cell:
        raise ValueError(f"{place} is empty")
    return len(_parsed(cell, place) if isinstance(cell, str) else cell)


def _parsed(cell: str, place: str) -> list[float]:
    try:
        return cells.vector(cell)
    except ValueError as error:
        raise ValueError(f"{place} {error}") from None


def _plain(kind: Any) -> Any:
    """A tensor is stored as a list, and a category as numbers of its values."""
    from pyarrow import types

    return kind.value_type if types.is_dictionary(kind) else getattr(kind, "storage_type", kind)


def _is_list(kind: Any) -> bool:
    return str(kind).startswith(("list<", "large_list<", "fixed_size_list<"))


def _is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    return any(test(_plain(kind)) for test in tests)


def _check_types(part: _Part, chosen: Columns, names: list[str]) -> None:
    for name in names:
        count = part.schema.names.count(name)
        if count != 1:
            raise ValueError(f"{part.name}{count} columns are called {name!r}, and one is needed")
    kinds = [_plain(part.schema.field(name).type) for name in names]
    if chosen.has_vectors:
        is_listed = _is_list(kinds[0]) and _is_number(kinds[0].value_type)
        if not (is_listed or _is_text(kinds[0])):
            raise ValueError(
                f"{part.name}{chosen.label(chosen.coordinates[0])} holds {kinds[0]}, not vectors"
            )
    else:
        pairs = zip(chosen.coordinates, kinds, strict=False)
        others = {column: kind for column, kind in pairs if not _is_number(kind)}
        if others:
            column, kind = next(iter(others.items()))
            cause = f"holds {kind}, not numbers; {chosen.advice(list(others))}"
            raise ValueError(f"{part.name}{chosen.label(column)} {cause}")
    if chosen.id is not None and not (_is_number(kinds[-1]) or _is_text(kinds[-1])):
        raise ValueError(
            f"{part.name}{chosen.id_label} holds {kinds[-1]}; ids are integers or text"
        )


class _Column(NamedTuple):
    """One column of a batch, and where it lies, for messages."""

    array: Any
    label: str
    file: str
    first_row: int

    def numbers(self) -> Array:
        """Give it as numbers or, if it is of text, as objects."""
        return self._values(self.array, 1, "is empty")

    def ids(self) -> Array:
        """Decimals are spelt out, since a float would change a long one."""
        values = self.numbers()
        if "decimal" in str(self.array.type):
            return cells_of([f"{id:f}" for id in self.array.to_pylist()])
        return values

    def vectors(self, dim: int) -> Array:
        from pyarrow import compute

        column = getattr(self.array, "storage", self.array)
        if _is_list(column.type):
            self._refuse_nulls(column, 1, "is empty")
            self._check_lengths(compute.list_value_length(column).to_numpy(), dim)
            return self._values(column.flatten(), dim, "has an empty value").reshape(-1, dim)
        rows = [_parsed(cell, self._place(row)) for row, cell in enumerate(self.numbers())]
        self._check_lengths(np.array(list(map(len, rows))), dim)
        return np.array(rows)

    def _values(self, column: Any, per_row: int, fault: str) -> Array:
        from pyarrow import types

        column = column.dictionary_decode() if types.is_dictionary(column.type) else column
        self._refuse_nulls(column, per_row, fault)
        values: Array = column.to_numpy(zero_copy_only=False)
        return values.astype(np.float64) if types.is_decimal(column.type) else values

    def _refuse_nulls(self, column: Any, per_row: int, fault: str) -> None:
        if column.null_count:
            row = column.is_null().index(True).as_py() // per_row
            raise ValueError(f"{self._place(row)} {fault}")

    def _check_lengths(self, lengths: Array, dim: int) -> None:
        for row in np.flatnonzero(lengths != dim)[:1]:
            raise ValueError(f"{self._place(row)} has {lengths[row]} values, not {dim}")

    def _place(self, row: int) -> str:
        return f"{self.file}row {self.first_row + row}, {self.label}"
