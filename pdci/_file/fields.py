"""Checked numbers from a file's JSON."""

import math
from typing import Any

from pdci._base import checks


def integer(fields: Any, name: str, least: int = 0, most: float = math.inf) -> int:
    return checks.whole_number(_field(fields, name), name, least, most)


def real(fields: Any, name: str, least: float, most: float) -> float:
    value = _field(fields, name)
    if not isinstance(value, int | float) or not least <= value <= most:
        raise ValueError(f"{name} is {value!r}, not a number from {least:g} to {most:g}")
    return float(value)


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
