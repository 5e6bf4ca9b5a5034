"""From `where` to a tree of lookups. Equal conditions give equal trees, which can be hashed."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from pdci.documents import _fields
from pdci.documents._rows import Row, metadata_of

MAX_DEPTH = 32
MAX_SIZE = 250_000  # operators and values; so many take about a second to look up
_OPPOSITES = {"$ne": "$eq", "$nin": "$in", "$not_contains": "$contains"}
_COMPARISONS = (*_OPPOSITES.values(), *_OPPOSITES, "$gt", "$gte", "$lt", "$lte", "$exists")


class OneOf(NamedTuple):
    name: str
    keys: frozenset[bytes]


class Between(NamedTuple):
    """The field has a key from `low` on, and a key before `high`. In a list, they may be two."""

    name: str
    low: bytes
    high: bytes


class Both(NamedTuple):
    """All of `parts` hold, and none of `barred`."""

    parts: "frozenset[Condition]" = frozenset()
    barred: "frozenset[Condition]" = frozenset()


class Either(NamedTuple):
    parts: "frozenset[Condition]"


Condition = OneOf | Between | Both | Either
EVERYTHING = Both()


def parse(where: Any, name: str = "where") -> Condition | None:
    """Give the tree, or None if there is no condition."""
    if where is None or (isinstance(where, Mapping) and not where):
        return None
    try:
        return _Parser().condition(where, 0)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def meeting(rows: list[Row], condition: Condition) -> list[Row]:
    """Judge some documents one by one, with no table."""
    pairs = zip(rows, map(_fields.values, metadata_of(rows)), strict=True)
    return [row for row, values in pairs if _holds(condition, values)]


def _holds(condition: Condition, values: dict[str, set[bytes]]) -> bool:
    if isinstance(condition, OneOf):
        return not condition.keys.isdisjoint(values.get(condition.name, ()))
    if isinstance(condition, Between):
        name, low, high = condition
        keys = [key for key in values.get(name, ()) if key.startswith(low[:1])]
        return bool(keys) and low <= max(keys) and min(keys) < high
    held = (_holds(part, values) for part in condition.parts)
    if isinstance(condition, Either):
        return any(held)
    return all(held) and not any(_holds(part, values) for part in condition.barred)


class _Parser:
    def __init__(self) -> None:
        self._size = 0

    def condition(self, where: Any, depth: int) -> Condition:
        if not isinstance(where, Mapping) or not where:
            raise ValueError(f"a condition is a dict that is not empty, not {reprlib.repr(where)}")
        if depth > MAX_DEPTH:
            raise ValueError(f"$and and $or are nested too deep: the limit on depth is {MAX_DEPTH}")
        parts: list[Condition] = []
        for name, test in where.items():
            if not isinstance(name, str):
                raise ValueError(f"a field's name must be a str, not {reprlib.repr(name)}")
            if name.startswith("$"):
                parts.append(self._combination(name, test, depth))
            elif not isinstance(test, Mapping):
                parts.append(self._comparison(name, "$eq", test))
            elif test:
                parts += [self._comparison(name, *pair) for pair in test.items()]
            else:
                raise ValueError(f"{name!r} has an empty dict in place of a value or a comparison")
        return _both(parts)

    def _combination(self, operator: str, members: Any, depth: int) -> Condition:
        if operator not in ("$and", "$or"):
            raise ValueError(f"expected a field's name, $and or $or, not {operator!r}")
        if not isinstance(members, list | tuple) or not members:
            raise ValueError(f"{operator} takes a list of one or more conditions")
        self._count(1)
        parts = [self.condition(member, depth + 1) for member in members]
        return _both(parts) if operator == "$and" else Either(frozenset(parts))

    def _comparison(self, name: str, operator: Any, operand: Any) -> Condition:
        if operator not in _COMPARISONS:
            known = ", ".join(_COMPARISONS)
            raise ValueError(f"{name!r} has the operator {operator!r}, which is none of {known}")
        try:
            condition = self._test(name, _OPPOSITES.get(operator, operator), operand)
        except ValueError as error:
            raise ValueError(f"field {name!r}: {operator}: {error}") from None
        is_opposite = operator in _OPPOSITES or (operator == "$exists" and not operand)
        return Both(barred=frozenset([condition])) if is_opposite else condition

    def _test(self, name: str, operator: str, operand: Any) -> Condition:
        values = operand if operator == "$in" else [operand]
        is_list = isinstance(values, list | tuple | set | frozenset | range)
        if not (is_list or getattr(values, "shape", None)):
            raise ValueError(f"it takes a list, not {reprlib.repr(operand)}")
        self._count(1 + len(values))
        keys = [_fields.value_key(_fields.scalar(value)) for value in values]
        if operator in ("$eq", "$in", "$contains"):
            return OneOf(name, frozenset(keys))
        (key,) = keys
        is_ordered = key.startswith((_fields.NUMBER, _fields.STRING))
        if is_ordered == (operator == "$exists"):
            wanted = "True or False" if is_ordered else "a number or a string"
            raise ValueError(f"it takes {wanted}, not {reprlib.repr(operand)}")
        if operator == "$exists":
            return Between(name, b"", _fields.after_kind(b""))
        edge = key + b"\0" if operator in ("$gt", "$lte") else key  # the very next key
        if operator in ("$gt", "$gte"):
            return Between(name, edge, _fields.after_kind(key))
        return Between(name, key[:1], edge)

    def _count(self, more: int) -> None:
        self._size += more
        if self._size > MAX_SIZE:
            raise ValueError(f"it is too large: the limit is {MAX_SIZE:,} operators and values")


def _both(given: list[Condition]) -> Condition:
    """A field's bounds become one range, which may hold far fewer documents than either."""
    if len(given) == 1:
        return given[0]
    parts: set[Condition] = set()
    barred: set[Condition] = set()
    ranges: dict[tuple[str, bytes], Between] = {}
    for condition in given:
        inner = condition if isinstance(condition, Both) else Both(frozenset([condition]))
        barred |= inner.barred
        for part in inner.parts:
            if isinstance(part, Between):
                kind = part.name, part.low[:1]
                _, low, high = ranges.get(kind, part)
                ranges[kind] = Between(part.name, max(low, part.low), min(high, part.high))
            else:
                parts.add(part)
    return Both(frozenset([*parts, *ranges.values()]), frozenset(barred))
