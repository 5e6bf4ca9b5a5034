"""Checked values from a file's JSON, and manifests with a checksum."""

import contextlib
import json
import math
import zlib
from collections.abc import Iterator
from typing import Any

from pdci._base import checks
from pdci._base.errors import IndexFileError
from pdci._base.types import StorageType


@contextlib.contextmanager
def faults_of(name: str) -> Iterator[None]:
    """Blame this file for what goes wrong as its contents are read."""
    try:
        yield
    except (ValueError, TypeError, KeyError, EOFError, RecursionError) as error:
        raise IndexFileError(f"cannot load {name}: {error}") from None


def check_format(fields: Any, newest: int) -> None:
    version = integer(fields, "format", least=1)
    if version > newest:
        raise ValueError(
            f"it has format {version}, and this pdci reads up to {newest}; upgrade pdci"
        )


def integer(fields: Any, name: str, least: int = 0, most: float = math.inf) -> int:
    return checks.whole_number(_field(fields, name), name, least, most)


def real(fields: Any, name: str, least: float, most: float) -> float:
    value = _field(fields, name)
    if not isinstance(value, int | float) or not least <= value <= most:
        raise ValueError(f"{name} is {value!r}, not a number from {least:g} to {most:g}")
    return float(value)


def storage_type(fields: Any) -> StorageType:
    for dtype in checks.STORAGE_TYPES:
        if fields.get("dtype") == dtype.name:
            return dtype
    raise ValueError(f"dtype is {fields.get('dtype')!r}, not a storage type")


def _field(fields: Any, name: str) -> Any:
    if not isinstance(fields, dict) or name not in fields:
        raise ValueError(f"{name} is missing")
    return fields[name]


def name_list(fields: dict[str, Any], name: str, count: int) -> list[str] | None:
    names = fields.get(name)
    if names is None:
        return None
    if not isinstance(names, list) or len(names) != count or set(map(type, names)) != {str}:
        raise ValueError(f"{name} is not a list of {count} names")
    return names


def sealed(fields: dict[str, Any]) -> bytes:
    return json.dumps({**fields, "crc32": _checksum(fields)}, indent=1).encode()


def unsealed(fields: Any, newest: int, of_what: str) -> dict[str, Any]:
    if not isinstance(fields, dict) or "crc32" not in fields:
        raise ValueError(f"it is not the manifest of {of_what}")
    check_format(fields, newest)
    if fields.pop("crc32") != _checksum(fields):
        raise ValueError("it has been altered: its checksum is wrong")
    return fields


def _checksum(fields: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())
