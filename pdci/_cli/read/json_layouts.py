"""The rows of a JSON file that is one object, in the layouts that people and libraries write."""

from typing import Any

from pdci._cli.read import columns
from pdci._cli.read.choices import Choices
from pdci._cli.read.source import Source

KEY = "key"  # the field that a mapping's keys become


def is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and type(value[0]) in (int, float)


def rows_of(source: Source, whole: dict[str, Any], choices: Choices) -> tuple[list[Any], bool]:
    """The rows, and whether each has a key that is its id."""
    values = list(whole.values())
    if {"columns", "data"} <= whole.keys() <= {"columns", "data", "index"}:  # pandas' "split"
        return [dict(zip(whole["columns"], row, strict=True)) for row in whole["data"]], False
    if len(whole) > 1 and all(map(is_vector, values)) and choices.vector_column is None:
        if {*map(columns.key_of, choices.named_columns)} & {*map(columns.key_of, whole)}:
            return _by_columns(whole), False
        source.note("each key is taken for an id, and its list for a vector")
        return [{KEY: key, "vector": vector} for key, vector in whole.items()], True
    if values and all(isinstance(value, dict) for value in values):
        if all(key.isdecimal() for key in values[0]) and not all(map(str.isdecimal, whole)):
            labels = dict.fromkeys(label for column in values for label in column)  # as pandas does
            return _by_columns({k: list(map(it.get, labels)) for k, it in whole.items()}), False
        if len(whole) > 1:
            return [{KEY: key} | row for key, row in whole.items()], True
    lists = {key: it for key, it in whole.items() if isinstance(it, list) and it}
    nested = [key for key, it in lists.items() if is_vector(it[0]) or isinstance(it[0], dict)]
    if not nested or (
        any(map(is_vector, values)) and not any(is_vector(it[0]) for it in lists.values())
    ):
        return [whole], False
    longest = max(nested, key=lambda key: (is_vector(lists[key][0]), len(lists[key])))
    same = {key: it for key, it in lists.items() if len(it) == len(lists[longest])}
    if others := [key for key in lists if key not in same and key in nested]:
        source.note(f"reading only its list {longest!r}, and not {others[0]!r}")
    if len(same) == 1 or isinstance(lists[longest][0], dict):
        return lists[longest], False
    return _by_columns(same), False


def _by_columns(lists: dict[str, list[Any]]) -> list[Any]:
    if len({*map(len, lists.values())}) > 1:
        raise ValueError("its lists are taken for columns, but their lengths differ")
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
