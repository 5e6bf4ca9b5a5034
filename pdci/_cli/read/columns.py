"""Which columns of a table are coordinates, in what order, and which one holds ids."""

import re
import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple

from pdci._cli.read.source import Choices, Source

# What pandas, R and Arrow call a saved index.
_INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)*|__index_level_\d+__")
_RESET_INDEX_NAMES = ("index", "level_0")
_SHOWN_NAMES = 8
_NO_COORDINATE = re.compile(
    r"(.* )?(ids?|uid|key|idx|index|labels?|targets?|class|category|cluster)( \w*(id|name|code))?"
    r"|id .*|(user|item|row|doc|product)id"
)


class Columns(NamedTuple):
    """Columns are counted from 0 here, and from 1 wherever the user sees them."""

    coordinates: list[int]
    id: int | None
    header: list[str] | None
    has_vectors: bool = False  # then `coordinates` is one column, with a whole vector in each cell

    def label(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def coordinate_label(self, place: int) -> str:
        if self.has_vectors:
            return f"{self.label(self.coordinates[0])}, value {place + 1}"
        return self.label(self.coordinates[place])

    @property
    def id_label(self) -> str | None:
        return None if self.id is None else self.label(self.id)

    def word(self, column: int) -> str:
        """Give what the user would type for the column."""
        name = self.header[column] if self.header else ""
        is_once = [key_of(other) for other in self.header or ()].count(key_of(name)) == 1
        return name if re.fullmatch(r"[^\W\d][\w.-]*", name) and is_once else str(column + 1)

    def advice(self, others: list[int]) -> str:
        """Advise on columns that cannot be coordinates, or may not be meant as such."""
        skips = [f"--skip-column {self.word(column)}" for column in others[:_SHOWN_NAMES]]
        advice = f"to leave {'it' if len(others) == 1 else 'them'} out, pass {' '.join(skips)}"
        if self.id is None:
            as_ids = " ".join([f"--id-column {self.word(others[0])}", *skips[1:]])
            advice += f"; if {'it' if len(others) == 1 else 'the first'} has the ids, pass {as_ids}"
        return advice

    @property
    def names(self) -> list[str] | None:
        if self.header is None or self.has_vectors:
            return None
        return [self.header[column] for column in self.coordinates]


class Layout(NamedTuple):
    """What a reader found."""

    width: int
    header: list[str] | None = None
    unused: Collection[int] = ()  # columns that are empty
    labels: Collection[int] = ()  # columns that the file calls an index
    vectors: Collection[int] = ()  # columns with a whole vector in each cell
    could_be_labels: Callable[[int], bool] = lambda column: False
    is_text: Callable[[int], bool] = lambda column: False


def choose(source: Source, choices: Choices, layout: Layout) -> Columns:
    keys = [key_of(name) for name in layout.header or ()]
    labels = _row_labels(keys, layout)
    left_out = {*layout.unused, *labels}

    def find(word: str, is_needed: bool = True, by_number: bool = True) -> list[int]:
        numbered = word.isdecimal() and (key_of(word) not in keys or _is_numbered(keys))
        if numbered and 1 <= int(word) <= layout.width and by_number:
            return [int(word) - 1]
        found = [] if numbered else [at for at, key in enumerate(keys) if key == key_of(word)]
        if is_needed and not found:
            known = (
                f"its columns are {_some(layout.header)}" if layout.header else "it has no header"
            )
            raise ValueError(
                f"no column is {word!r}: {known}, and numbers run from 1 to {layout.width}"
            )
        return found

    def find_one(word: str | None, is_needed: bool = True) -> int | None:
        found = [] if word is None else find(word, is_needed, by_number=is_needed)
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {word!r}; give a number")
        return found[0] if found else None

    id = find_one(choices.id_column)
    dropped = {id, *(column for word in choices.skip_column for column in find(word))}
    kept = [at for at in range(layout.width) if at not in left_out and at not in dropped]
    if choices.ids_only:
        return _ids_alone(Columns(kept, id, layout.header), keys)
    fits = len(kept) == choices.dim or {*kept} <= {*layout.vectors}
    dropped.update(
        at
        for word in choices.maybe_skipped
        for at in find(word, is_needed=False, by_number=not fits)
    )
    columns = Columns([at for at in kept if at not in dropped], id, layout.header)
    labels = [at for at in labels if at not in dropped]
    vector = find_one(choices.vector_column)
    vector = find_one(choices.maybe_vector, is_needed=False) if vector is None else vector
    if vector is not None or {*columns.coordinates} & {*layout.vectors}:
        return _one_vector(source, columns, vector, layout.vectors, labels)
    for at in labels:
        advice = f"; to use them as ids, pass --id-column {columns.word(at)}" if id is None else ""
        source.note(f"{columns.label(at)} is taken for row labels, and not used{advice}")
    wanted = choices.columns
    if wanted and wanted.are_required and layout.header:
        return _matched(source, columns, wanted.names)
    if wanted and sorted(columns.names or ()) == sorted(wanted.names):  # others go by position
        places = dict(zip(columns.names or (), columns.coordinates, strict=True))
        return columns._replace(coordinates=[places[name] for name in wanted.names])
    return _checked(source, columns, layout.is_text)


def _row_labels(keys: list[str], layout: Layout) -> list[int]:
    labels = list(layout.labels)
    for column, key in enumerate(keys[:-1]):
        if column in layout.unused or column in labels:
            continue
        is_reset = key in _RESET_INDEX_NAMES and layout.could_be_labels(column)
        if not (is_reset or _INDEX_NAME.fullmatch(key)):
            break
        labels.append(column)
    return labels


def _ids_alone(columns: Columns, keys: list[str]) -> Columns:
    named = [column for column, key in enumerate(keys) if key == "id"]
    found = (named or columns.coordinates) if columns.id is None else [columns.id]
    if len(found) != 1:
        example = columns.word(found[0] if found else 0)
        raise ValueError(f"it has several columns; name the ids', as in --list-column {example}")
    return Columns([], found[0], columns.header)


def _one_vector(
    source: Source, columns: Columns, given: int | None, vectors: Collection[int], labels: list[int]
) -> Columns:
    whole = [at for at in columns.coordinates if at in vectors] if given is None else [given]
    if len(whole) > 1:
        flags = " or ".join(f"--vector-column {columns.word(at)}" for at in whole[:_SHOWN_NAMES])
        raise ValueError(f"{len(whole)} columns hold whole vectors; pass {flags}")
    if whole[0] not in vectors:
        raise ValueError(f"{columns.label(whole[0])} does not hold whole vectors")
    others = sorted({*labels, *columns.coordinates} - {*whole})
    if others:
        header = columns.header
        names = _some([(header and header[at]) or f"column {at + 1}" for at in others])
        likely = [at for at in others if _is_no_coordinate(header[at] if header else "")]
        likely = [at for at in likely or others if at not in vectors]
        advice = likely and f"; for ids, name a column, as in --id-column {columns.word(likely[0])}"
        source.note(
            f"{columns.label(whole[0])} holds the vectors; not used: {names}"
            f"{(columns.id is None and advice) or ''}"
        )
    return columns._replace(coordinates=whole, has_vectors=True)


def _checked(source: Source, columns: Columns, is_text: Callable[[int], bool]) -> Columns:
    kept = columns.coordinates
    header = columns.header
    named_id = [at for at in kept if header and key_of(header[at]) == "id"]
    if named_id and source.of_queries:
        source.note(f"{columns.label(named_id[0])} is not used")
        kept.remove(named_id[0])
    elif named_id:
        others = [named_id[0], *(at for at in kept if at != named_id[0] and is_text(at))]
        raise ValueError(f"{columns.label(named_id[0])} looks like ids; {columns.advice(others)}")
    if not kept:
        raise ValueError("no columns are left for the coordinates")
    unlikely = _unlike_coordinates({at: header[at] for at in kept}) if header else set()
    odd = [at for at in kept if at in unlikely and not is_text(at)]
    if odd:
        labels = ", ".join(map(columns.label, odd[:_SHOWN_NAMES]))
        source.note(f"taken as coordinates: {labels}; {columns.advice(odd)}")
    return columns


def _unlike_coordinates(names: dict[int, str]) -> set[int]:
    """Find the columns whose names suggest no coordinate, as does size among x1, x2..."""
    unnumbered = {at for at, name in names.items() if not re.search(r"\d\W*$", name)}
    are_few = 2 * len(unnumbered) < len(names)
    return {at for at in names if _is_no_coordinate(names[at]) or (are_few and at in unnumbered)}


def _is_no_coordinate(name: str) -> bool:
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name)
    return bool(_NO_COORDINATE.fullmatch(key_of(words)))


def _matched(source: Source, columns: Columns, wanted: list[str]) -> Columns:
    """Choose the points' columns, in the points' order."""
    own = columns.names or []
    wanted_keys = [key_of(name) for name in wanted]
    keys = [key_of(name) for name in own]
    if keys == wanted_keys:
        return columns
    places = dict(zip(keys, columns.coordinates, strict=True))
    missing = [name for name in wanted if key_of(name) not in places]
    if (
        missing
        and (_is_numbered(keys) or _is_numbered(wanted_keys))
        and not {*keys} & {*wanted_keys}
    ):
        return _checked(source, columns, lambda column: False)  # 0, 1, 2... are not really names
    if missing:
        raise ValueError(f"it lacks the points' columns {_some(missing)}; it has {_some(own)}")
    if len(places) < len(keys) or len(set(wanted_keys)) < len(wanted):
        raise ValueError("its columns cannot be matched to the points', because a name is repeated")
    order = [places.pop(key) for key in wanted_keys]
    if "id" in places and not source.of_queries:
        advice = columns.advice([places["id"]])
        raise ValueError(f"{columns.label(places['id'])} looks like ids; {advice}")
    if places:
        extra = [own[keys.index(key)] for key in places]
        source.note(f"not used, because the points have no such columns: {_some(extra)}")
    return columns._replace(coordinates=order)


def key_of(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _is_numbered(keys: list[str]) -> bool:
    return counts_up(list(filter(str.isdecimal, keys)))


def counts_up(texts: list[str], start: int = 0) -> bool:
    return bool(texts) and all(text == str(number) for number, text in enumerate(texts, start))


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_SHOWN_NAMES])) + ("..." if len(names) > _SHOWN_NAMES else "")
