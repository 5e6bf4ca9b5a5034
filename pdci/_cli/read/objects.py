"""JSON and JSON Lines. Each row's fields are columns; nested ones have dotted names."""

import contextlib
import dataclasses
import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from pdci._base.batching import batched
from pdci._cli.read import cells, columns, json_layouts, json_values, lines
from pdci._cli.read.chunks import Rows, Table, cells_of, parsed_rows_at_once
from pdci._cli.read.source import Choices, Source

_T = TypeVar("_T")
_Path = tuple[str | int, ...]
_START = re.compile(r'[\s\x1e]*(\{\s*["}]|\[\s*[\[{"\]]|\[[-+.,\deE ]*\n\s*[-\d])')
_SAMPLE_ROWS = 100
_DEEPEST_FIELD = 8
_MOST_FIELDS = 2**17


def table(source: Source, choices: Choices, first: list[str]) -> Table | None:
    """Give None unless the first lines are JSON. Lines of plain vectors are a text table."""
    with contextlib.suppress(MemoryError):  # which holds on to all that was read
        titles = None if choices.delimiter else _title_lines(first)
        return None if titles is None else _table(source, choices, first, titles)
    raise ValueError(f"its JSON is too large for the memory; {json_values.ADVICE}")


def _table(source: Source, choices: Choices, first: list[str], titles: int) -> Table:
    if any(map(str.strip, first[:titles])):
        source.note(f"skipped as a title: all above line {titles + 1}")
    values = json_values.Values(
        source, itertools.islice(lines.pieces(source), titles, None), titles + 1
    )
    rows: Iterator[tuple[int, Any]] = iter(values)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    unit = "line"
    is_alone = len(sample) == 1 and not values.are_items
    labels = list[int]()
    first_row: Any = sample[0][1] if sample else None
    key = json_layouts.batch_key(first_row)
    if is_alone and isinstance(first_row, dict):
        found = json_layouts.rows_of(source, first_row, choices)
        if found.are_labels_ids and not (choices.id_column or source.of_queries):
            is_skipped = json_layouts.KEY in choices.skip_column
            choices = dataclasses.replace(
                choices, id_column=None if is_skipped else json_layouts.KEY
            )
        rows = enumerate(found.rows)
        unit = "row"
        labels = [0] if found.has_labels else []
    elif key and not choices.vector_column:
        rows = enumerate(_unbatched(itertools.chain(sample, rows), key))
        unit = "row"
    elif is_alone and choices.ids_only:
        rows = enumerate([id] for id in first_row)
        unit = "row"
    elif len(sample) > 1 and sample[0][0] == sample[1][0]:
        rows = enumerate(row for _, row in itertools.chain(sample, rows))
        unit = "row"
    if unit == "row":
        sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    if not sample:
        raise ValueError("it has no rows")
    reader = _Reader(source, choices, sample, unit, labels)
    return Table(
        source,
        reader.dim,
        reader.chunks(itertools.chain(sample, rows)),
        reader.chosen.coordinate_label,
        reader.chosen.names,
        unit,
        id_label=reader.chosen.id_label,
    )


def _unbatched(batches: Iterator[tuple[int, Any]], key: str) -> Iterator[Any]:
    for line, batch in batches:
        if not isinstance(batch, dict) or not isinstance(batch.get(key), list):
            raise ValueError(f"line {line} has no list {key!r}, as the first has")
        yield from batch[key]


def _title_lines(first: list[str]) -> int | None:
    """A table's first cell may be JSON too, but then more cells follow it."""
    start = next(
        (at for at, line in enumerate(first) if line.lstrip("\x1e \t")[:1] in ("{", "[")), None
    )
    if start is None or not _START.match("\n".join(line[:100] for line in first[start:])):
        return None
    has_title = any(map(str.strip, first[:start]))
    try:
        line = first[start].strip()
        rest = line[json.JSONDecoder(strict=False).raw_decode(line)[1] :].lstrip(", ")
    except (ValueError, RecursionError):
        return None if has_title else start
    is_in_a_cell = sum(line.count('"') for line in first[:start]) % 2
    return start if rest[:1] in ("", "{", "[") and not is_in_a_cell else None


def _fields(value: Any, path: _Path = ()) -> Iterator[tuple[_Path, Any]]:
    is_wrapped = isinstance(value, list) and len(value) == 1 and isinstance(value[0], list | dict)
    if isinstance(value, dict) and len(path) < _DEEPEST_FIELD:
        for key, inner in value.items():
            yield from _fields(inner, (*path, key))
    elif is_wrapped and len(path) < _DEEPEST_FIELD:
        yield from _fields(value[0], (*path, 0))
    elif not path and isinstance(value, list) and not all(type(it) in (int, float) for it in value):
        yield from (((at,), inner) for at, inner in enumerate(value))
    else:
        yield path, value


def _is_vector(value: Any) -> bool:
    if isinstance(value, list) and value and isinstance(value[0], str):
        return all(isinstance(it, str) and "." in it and cells.is_number(it) for it in value[:9])
    return json_layouts.is_vector(value) or (
        isinstance(value, str) and cells.is_plain_vector(value)
    )


def _is_text(value: Any) -> bool:
    return isinstance(value, list | dict) or (isinstance(value, str) and cells.is_name(value))


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "a list"
    if isinstance(value, dict):
        return "an object"
    return cells.shown(value) if isinstance(value, str) else json.dumps(value)[:40]


def _number(value: Any) -> float:
    try:
        if type(value) in (int, float, bool) or (isinstance(value, str) and "_" not in value):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"is {_shown(value)}, not a number")


def _vector(value: Any) -> Any:
    if isinstance(value, str):
        return cells.vector(value)
    if not isinstance(value, list) or not value:
        raise ValueError("is empty" if value == [] else f"is {_shown(value)}, not a vector")
    if {*map(type, value)} == {float}:
        return value
    try:
        return list(map(_number, value))
    except ValueError as error:
        raise ValueError(f"has a value that {error}") from None


def _id(value: Any) -> Any:
    if type(value) not in (int, float, str) or value != value:
        raise ValueError(f"is {_shown(value)}; ids are integers or text")
    return value


class _Reader:
    def __init__(
        self,
        source: Source,
        choices: Choices,
        sample: list[tuple[int, Any]],
        unit: str,
        labels: list[int],
    ) -> None:
        self._unit = unit
        seen: dict[_Path, list[Any]] = {}
        for _, row in sample:
            for path, value in _fields(row):
                seen.setdefault(path, []).append(value)
        if not 0 < len(seen) <= _MOST_FIELDS:
            raise ValueError(f"its first rows have {len(seen):,} fields")
        self._paths = list(seen)
        firsts = [values[0] for values in seen.values()]
        header = [".".join(key for key in path if isinstance(key, str)) for path in seen]
        vectors = [at for at, values in enumerate(seen.values()) if any(map(_is_vector, values))]
        layout = columns.Layout(
            len(header),
            header if any(header) else None,
            labels=labels,
            vectors=vectors,
            could_be_labels=lambda at: type(firsts[at]) is int,
            is_text=lambda at: type(firsts[at]) not in (int, float, bool),
        )
        chosen = columns.choose(source, choices, layout)
        self.chosen = chosen
        self.dim = len(chosen.coordinates)
        if chosen.has_vectors:
            self.dim = len(self._field(*sample[0], chosen.coordinates[0], _vector))
        else:
            texts = [at for at in chosen.coordinates if _is_text(firsts[at])]
            if texts:
                if len(texts) == self.dim:
                    raise ValueError("none of its fields holds numbers or a vector")
                cause = f"is {_shown(firsts[texts[0]])}, not a number; {chosen.advice(texts)}"
                raise ValueError(f"{chosen.label(texts[0])} {cause}")
        self._keys = {path[0] for path in seen if path}

    def chunks(self, rows: Iterator[tuple[int, Any]]) -> Iterator[Rows]:
        id = self.chosen.id
        for chunk in batched(rows, parsed_rows_at_once(self.dim)):
            values = np.array([self._values(*row) for row in chunk], np.float64)
            places = np.array([place for place, _ in chunk])
            if id is None:
                yield Rows(values, None, places)
            else:
                ids = [self._field(*row, id, _id) for row in chunk]
                are_text = any(isinstance(it, str) for it in ids)
                yield Rows(values, cells_of(list(map(str, ids))), places, are_text)

    def _values(self, place: int, row: Any) -> Any:
        if not self.chosen.has_vectors:
            keys: Any = row if isinstance(row, dict) else ()
            if isinstance(row, list):
                keys = range(len(row))
            extra = [key for key in keys if key not in self._keys]
            if self.dim and extra:
                raise ValueError(
                    f"{self._unit} {place} has a field that the first rows lack: {extra[0]!r}"
                )
            return [self._field(place, row, at, _number) for at in self.chosen.coordinates]
        values = self._field(place, row, self.chosen.coordinates[0], _vector)
        if len(values) != self.dim:
            where = f"{self._unit} {place}, {self.chosen.label(self.chosen.coordinates[0])}"
            raise ValueError(f"{where} has {len(values)} values, but the first row has {self.dim}")
        return values

    def _field(self, place: int, row: Any, column: int, parse: Callable[[Any], _T]) -> _T:
        try:
            for depth, key in enumerate(self._paths[column]):
                row = _inside(row, key, is_wrapped=depth > 0)
            return parse(row)
        except ValueError as error:
            raise ValueError(f"{self._unit} {place}, {self.chosen.label(column)} {error}") from None


def _inside(value: Any, key: str | int, is_wrapped: bool) -> Any:
    if isinstance(value, dict) and key in value:
        return value[key]
    if isinstance(value, list) and isinstance(key, int) and key < len(value):
        if is_wrapped and len(value) > 1:
            raise ValueError(f"is there {len(value)} times, but the first row has one")
        return value[key]
    raise ValueError("is missing")
