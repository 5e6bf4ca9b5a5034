"""Parquet, with a numeric column a coordinate or with one column of lists."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdci._base.types import Array
from pdci._cli.read import columns
from pdci._cli.read.columns import Choices, Columns
from pdci._cli.read.source import Source
from pdci._cli.read.table import CHUNK_VALUES, Rows, Table
from pdci._runtime import extras


def table(source: Source, choices: Choices) -> Table:
    with extras.needing("parquet", "reading Parquet"):
        import pyarrow.parquet
    file = pyarrow.parquet.ParquetFile(source.file, buffer_size=2**20)
    schema, count, done = file.schema_arrow, file.metadata.num_rows, 0
    indexes = (schema.pandas_metadata or {}).get("index_columns", ())
    unused = [column for column, name in enumerate(schema.names) if name in indexes]
    lists = [column for column, kind in enumerate(schema.types) if _is_list(kind)]
    # pandas keeps evenly spaced labels out of the columns, as a range.
    ranges = [one for one in indexes if isinstance(one, dict) and one["name"]]
    id_range = next((one for one in ranges if one["name"] == choices.id_column), None)
    if id_range:
        choices = dataclasses.replace(choices, id_column=None)
    layout = columns.Layout(
        len(schema), schema.names, unused, lists, lambda at: "int" in str(schema.types[at])
    )
    chosen = columns.choose(source, choices, layout)
    for column in unused:
        if column != chosen.id and not schema.names[column].startswith("__"):
            source.note(f"{chosen.label(column)} is a pandas index, and is not used")
    _check_types(schema.types, chosen)
    if not count:
        raise ValueError("it has no rows")
    is_list, dim = bool({*chosen.coordinates} & {*lists}), len(chosen.coordinates)
    wanted = [*chosen.coordinates, *([] if chosen.id is None else [chosen.id])]
    names = [schema.names[column] for column in wanted]
    if any(schema.names.count(name) > 1 for name in names):
        raise ValueError("two of its columns have the same name")
    if is_list:
        dim = len(next(file.iter_batches(1, columns=names[:1])).column(0)[0].as_py() or ())
        if not dim:
            raise ValueError(f"row 0, {chosen.label(wanted[0])} is empty")

    def rows() -> Iterator[Rows]:
        nonlocal done
        for batch in file.iter_batches(max(1, CHUNK_VALUES // max(dim, 1)), columns=names):
            parts = [
                _values(batch.column(name), dim, done, chosen.label(column))
                for name, column in zip(names, wanted, strict=True)
            ]
            ids = None if chosen.id is None else parts.pop()
            values = np.column_stack(parts) if parts else np.empty((len(batch), 0))
            places, done = np.arange(done, done + len(batch)), done + len(batch)
            if id_range:
                ids = id_range["start"] + id_range["step"] * places
            yield Rows(values, ids, places)

    def label(place: int) -> str:
        return (
            f"{chosen.label(wanted[0])}, value {place + 1}"
            if is_list
            else chosen.label(wanted[place])
        )

    return Table(
        source, dim, rows(), label, lambda: done / count, None if is_list else chosen.names
    )


def _is_list(kind: Any) -> bool:
    from pyarrow import types

    kind = getattr(kind, "storage_type", kind)  # a tensor is stored as a list
    return any(
        test(kind) for test in (types.is_list, types.is_large_list, types.is_fixed_size_list)
    )


def _check_types(kinds: list[Any], chosen: Columns) -> None:
    from pyarrow import types

    def is_number(kind: Any) -> bool:
        kind = kind.value_type if types.is_dictionary(kind) else kind
        tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
        return any(test(kind) for test in tests)

    for column in chosen.coordinates:
        kind = kinds[column]
        if not is_number(kind.value_type if _is_list(kind) else kind):
            cause = f"holds {kind}, not numbers; pass {chosen.hint(column)}"
            raise ValueError(f"{chosen.label(column)} {cause}")
    if chosen.id is not None and not is_number(kinds[chosen.id]):
        raise ValueError(f"{chosen.label(chosen.id)} holds {kinds[chosen.id]}; ids are integers")


def _values(column: Any, dim: int, first: int, label: str) -> Array:
    """A column of numbers, or one row for each of its lists."""
    from pyarrow import compute, types

    def refuse_nulls(cells: Any, per_row: int, fault: str) -> None:
        if cells.null_count:
            row = compute.index(cells.is_null(), True).as_py() // per_row
            raise ValueError(f"row {first + row}, {label} {fault}")

    column = getattr(column, "storage", column)
    refuse_nulls(column, 1, "is empty")
    is_list = _is_list(column.type)
    if is_list:
        lengths = compute.list_value_length(column).to_numpy()
        for row in np.flatnonzero(lengths != dim)[:1]:
            raise ValueError(f"row {first + row}, {label} has {lengths[row]} values, not {dim}")
        column = column.flatten()
        refuse_nulls(column, dim, "has an empty value")
    values: Array = column.to_numpy(zero_copy_only=False)
    if types.is_decimal(column.type):
        values = values.astype(np.float64)
    return values.reshape(-1, dim) if is_list else values
