"""Which columns of a table are coordinates, in what order, and which one holds ids."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple

from pdci._cli.read.source import Source

# What pandas, R and Arrow call a saved index.
_INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)*|__index_level_\d+__")
_RESET_INDEX_NAMES = ("index", "level_0")
_SHOWN_NAMES = 8


@dataclasses.dataclass(frozen=True)
class Choices:
    """What the user said about a file, and what the points that it must match look like."""

    id_column: str | None = None
    skipped: tuple[str, ...] = ()
    header: bool | None = None
    decimal: str | None = None
    array: str | None = None
    of_queries: bool = False
    ids_only: bool = False
    dim: int | None = None
    names: list[str] | None = None
    order: list[str] | None = None  # names that reorder the same ones, and refuse no others


class Columns(NamedTuple):
    """Columns are counted from 0 here, and from 1 wherever the user sees them."""

    coordinates: list[int]
    id: int | None
    header: list[str] | None

    def label(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def coordinate_label(self, place: int) -> str:
        return self.label(self.coordinates[place])

    def hint(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        plain = re.fullmatch(r"[^\W\d][\w.-]*", name) and (self.header or []).count(name) == 1
        return f"--skip-column {name if plain else column + 1}"

    @property
    def names(self) -> list[str] | None:
        return self.header and [self.header[column] for column in self.coordinates]


class Layout(NamedTuple):
    """What a reader found."""

    width: int
    header: list[str] | None = None
    unused: Collection[int] = ()  # columns that are empty, or an index
    vectors: Collection[int] = ()  # columns with a whole vector in each cell
    could_be_labels: Callable[[int], bool] = lambda column: False


def choose(source: Source, choices: Choices, layout: Layout) -> Columns:
    width, header, unused, vectors, could_be_labels = layout
    keys = [_key(name) for name in header or ()]
    left_out = set(unused)
    for column, key in enumerate(keys[:-1]):
        if key in _RESET_INDEX_NAMES and could_be_labels(column):
            if key not in map(_key, [choices.id_column or "", *choices.skipped]):
                source.note(f"column {column + 1} ({key}) is taken for row labels, and not used")
        elif column not in left_out and not _INDEX_NAME.fullmatch(key):
            break
        left_out.add(column)
    kept = [column for column in range(width) if column not in left_out]
    # The options are mainly for the points; queries need not have the columns that they name.
    fits = choices.of_queries and (len(kept) == choices.dim or {*kept} <= {*vectors})

    def find(word: str) -> list[int]:
        numbered = word.isdecimal() and (_key(word) not in keys or _counts_up(keys))
        if numbered and 1 <= int(word) <= width and not fits:
            return [int(word) - 1]
        found = [] if numbered else [at for at, key in enumerate(keys) if key == _key(word)]
        if not found and not choices.of_queries:
            known = f"its columns are {_some(header)}" if header else "it has no header"
            raise ValueError(f"no column is {word!r}: {known}, and numbers run from 1 to {width}")
        return found

    ids = [] if choices.id_column is None else find(choices.id_column)
    if len(ids) > 1:
        raise ValueError(f"{len(ids)} columns are called {choices.id_column!r}; give a number")
    dropped = {*ids, *(column for word in choices.skipped for column in find(word))}
    kept = [column for column in kept if column not in dropped]
    if choices.ids_only:
        named = [column for column, key in enumerate(keys) if key == "id"]
        if len(ids or named or kept) != 1:
            raise ValueError("it has several columns; name the one with the ids in --id-column")
        return Columns([], (ids or named or kept)[0], header)
    columns = Columns(kept, ids[0] if ids and not choices.of_queries else None, header)
    if header and choices.names and not {*kept} & {*vectors}:
        return _matched(source, columns, choices)
    if choices.order and sorted(columns.names or ()) == sorted(choices.order):
        places = dict(zip(columns.names or (), kept, strict=True))
        return columns._replace(coordinates=[places[name] for name in choices.order])
    return _checked(source, columns, choices, vectors)


def _checked(
    source: Source, columns: Columns, choices: Choices, vectors: Collection[int]
) -> Columns:
    kept = columns.coordinates
    named_id = [at for at in kept if columns.header and _key(columns.header[at]) == "id"]
    if named_id and choices.of_queries:
        source.note(f"{columns.label(named_id[0])} is not used")
        kept.remove(named_id[0])
    elif named_id:
        raise ValueError(_id_advice(columns, named_id[0]))
    if not kept:
        raise ValueError("no columns are left for the coordinates")
    whole = [column for column in kept if column in vectors]
    if whole and len(kept) > 1:
        other = next(column for column in kept if column != whole[0])
        raise ValueError(
            f"{columns.label(whole[0])} holds whole vectors, so {columns.label(other)} cannot be "
            f"a coordinate; pass {columns.hint(other)}"
        )
    return columns


def _matched(source: Source, columns: Columns, choices: Choices) -> Columns:
    """The points' columns, in the points' order."""
    wanted, own = choices.names or [], columns.names or []
    wanted_keys, keys = [_key(name) for name in wanted], [_key(name) for name in own]
    if keys == wanted_keys:
        return columns
    places = dict(zip(keys, columns.coordinates, strict=True))
    missing = [name for name in wanted if _key(name) not in places]
    if missing and (_counts_up(keys) or _counts_up(wanted_keys)) and not {*keys} & {*wanted_keys}:
        return _checked(source, columns, choices, ())  # 0, 1, 2... are not really names
    if missing:
        raise ValueError(f"it lacks the points' columns {_some(missing)}; it has {_some(own)}")
    if len(places) < len(keys) or len(set(wanted_keys)) < len(wanted):
        raise ValueError("its columns cannot be matched to the points', because a name is repeated")
    order = [places.pop(key) for key in wanted_keys]
    if "id" in places and not choices.of_queries:
        raise ValueError(_id_advice(columns, places["id"]))
    if places:
        extra = [own[keys.index(key)] for key in places]
        source.note(f"not used, because the points have no such columns: {_some(extra)}")
    return columns._replace(coordinates=order)


def _id_advice(columns: Columns, column: int) -> str:
    return f"{columns.label(column)} looks like ids; pass --id-column id or --skip-column id"


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _counts_up(keys: list[str]) -> bool:
    digits = [key for key in keys if key.isdecimal()]
    return bool(digits) and digits == [str(number) for number in range(len(digits))]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_SHOWN_NAMES])) + ("..." if len(names) > _SHOWN_NAMES else "")
