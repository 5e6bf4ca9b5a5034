"""Checks of ids, texts and the other arguments. The index checks the vectors."""

import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import pdci
from pdci._base import checks
from pdci.documents import _fields
from pdci.documents._tables import Batch


def settings(dim: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Check them and add their defaults, in a form that JSON can hold until there is an index."""
    checks.setting_names(given)
    if dim is None and given.get("directions") is not None:
        raise ValueError("directions needs dim")
    trial = pdci.PrioritizedDCI(1 if dim is None else dim, **{"metric": "cosine", **given})
    dtype = None if given.get("dtype") is None else np.dtype(given["dtype"]).name
    seed = _fields.plain(given.get("seed", 0))
    return {"metric": trial.metric, "dtype": dtype, "m": trial.m, "L": trial.L, "seed": seed}


def check_agreement(dim: Any, given: dict[str, Any], own: dict[str, Any], folder: Path) -> None:
    """Refuse other settings than those of a collection that has no index yet."""
    for name, value in settings(dim, given).items():
        if given.get(name) is not None and value != own[name]:
            raise ValueError(f"the collection in {folder} has {name} {own[name]}, not {value}")


def id_list(ids: Any) -> list[str]:
    listed = [ids] if isinstance(ids, str) else _listed(ids, "ids")
    return [_text(id, "ids", row) for row, id in enumerate(listed)]


def distinct_ids(ids: Any) -> list[str]:
    """Check ids that other arguments have an item for."""
    if isinstance(ids, set | frozenset):
        raise TypeError("ids is a set, which has no order to match the others'; pass a list")
    listed = id_list(ids)
    if len(set(listed)) < len(listed):
        raise ValueError(f"ids: {Counter(listed).most_common(1)[0][0]!r} is repeated")
    return listed


def batch(ids: Any, vectors: Any, texts: Any, metadata: Any) -> Batch:
    listed = distinct_ids(ids)
    if isinstance(ids, str) and isinstance(texts, str):
        texts = [texts]
    checked = [
        None if text is None else _text(text, "texts", row)
        for row, text in enumerate(_one_each(texts, "texts", len(listed)))
    ]
    plain = fields(metadata, len(listed), is_single=isinstance(ids, str))
    written = [_text(_fields.to_json(each), "metadata", row) for row, each in enumerate(plain)]
    vectors, shape = with_shape(vectors, "vectors")
    count = shape[0] if is_batch(shape) else 1
    if count != len(listed):
        raise ValueError(f"vectors: {count} vectors were given for {len(listed)} ids")
    return Batch(listed, checked, written, vectors, shape[-1])


def fields(metadata: Any, count: int, *, is_single: bool = False) -> list[dict[str, Any]]:
    """Give each document's metadata, in JSON's types alone."""
    if is_single and isinstance(metadata, Mapping):
        metadata = [metadata]
    found = []
    for row, given in enumerate(_one_each(metadata, "metadata", count)):
        if given is not None and not isinstance(given, dict | Mapping):
            raise TypeError(f"metadata: row {row} must be a dict, not {reprlib.repr(given)}")
        try:
            found.append(_fields.plain(given or {}))
        except ValueError as error:
            raise ValueError(f"metadata: row {row}: {error}") from None
    return found


def with_shape(vectors: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """Give the vectors for the index. A table stays one, since its columns' names matter."""
    array = checks.real_array(vectors, name)
    if not array.ndim:
        raise TypeError(f"{name} must be an array or a list, not {reprlib.repr(vectors)}")
    return vectors if checks.column_names(vectors) else array, array.shape


def is_batch(shape: tuple[int, ...]) -> bool:
    return len(shape) > 1 or shape == (0,)


def about(name: str, error: Exception) -> Exception:
    """Make an error of the index's name the collection's argument."""
    if isinstance(error, pdci.IndexFileError):
        return error
    return type(error)(re.sub("^(points|queries|query)", name, str(error)))


def keywords(value: Any, count: int, *, is_batch: bool) -> list[str]:
    """Give each query's. One text serves for all."""
    if isinstance(value, str):
        return [value] * count
    if not is_batch:
        raise TypeError(f"keywords must be a str, not {reprlib.repr(value)}")
    listed = _one_each(value, "keywords", count, "vectors")
    return [_text(each, "keywords", row) for row, each in enumerate(listed)]


def _listed(values: Any, name: str) -> list[Any]:
    if not isinstance(values, Iterable) or isinstance(values, str | bytes):
        raise TypeError(f"{name} must be a list, not {reprlib.repr(values)}")
    return list(values)


def _one_each(values: Any, name: str, count: int, things: str = "ids") -> list[Any]:
    if isinstance(values, Mapping | set | frozenset):
        raise TypeError(
            f"{name} must be a list with an item for each id, not {reprlib.repr(values)}"
        )
    if hasattr(values, "columns"):
        raise TypeError(f'{name} is a table; pass its rows, as in frame.to_dict("records")')
    listed = [None] * count if values is None else _listed(values, name)
    if len(listed) != count:
        raise ValueError(f"{name}: {len(listed)} were given for {count} {things}")
    return listed


def _text(value: Any, name: str, row: int) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name}: row {row} must be a str, not {reprlib.repr(value)}")
    try:
        value.encode()
    except UnicodeEncodeError:
        cause = "has a lone surrogate, which UTF-8 cannot hold"
        raise ValueError(f"{name}: row {row} {cause}") from None
    return str.__str__(value)  # a subclass becomes a plain str
