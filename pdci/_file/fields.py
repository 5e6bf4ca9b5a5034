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
