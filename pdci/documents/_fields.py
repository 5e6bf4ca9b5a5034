"""From metadata to JSON, and to the keys that conditions look up.

A key is a field's name, whether the field has other values too, and the value. Keys are bytes that
sort as their numbers or strings do, so SQLite's own ideas of type, case and NUL never come into a
comparison. A nested field's name is its path, with dots.
"""

import functools
import hashlib
import json
import math
import reprlib
import struct
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

MAX_DEPTH = 100  # well within what json can read back under Python's limit on recursion
_NAMED_DEPTH = 5  # of fields, that an error names
ALONE = b"="
LISTED = b"["
NUMBER = b"n"
STRING = b"s"
_CONTAINER = b"c"  # stands for an object or an empty list, which only exists
LONGEST_KEY = 65  # bytes; a longer one ends in a hash, which keeps the table's rows short
_DOUBLE = struct.Struct(">d")
_UNSIGNED = struct.Struct(">Q")
_SIGN = 2**63
_ALL_BITS = 2**64 - 1
_SCALARS = {str, int, float, bool}

Scalar = str | bool | int | float
to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode


def plain(value: Any, depth: int = 0) -> Any:
    """Copy it into JSON's types alone. `json` itself would turn the key 1 into "1"."""
    if value is None or type(value) is str:
        return value
    if type(value) in _SCALARS:
        return scalar(value)
    is_list = isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0
    if not is_list and not isinstance(value, dict | Mapping):
        return scalar(value)
    if depth == MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep, or contains itself")
    if is_list:
        return [plain(member, depth + 1) for member in value]
    fields = {}
    for name, member in value.items():
        if not isinstance(name, str):
            raise ValueError(f"a field's name must be a str, not {reprlib.repr(name)}")
        try:
            fields[name] = plain(member, depth + 1)
        except ValueError as error:
            where = f"field {name!r}: " if depth < _NAMED_DEPTH else ""
            raise ValueError(f"{where}{error}") from None
    return fields


def scalar(value: Any) -> Scalar:
    if type(value) not in _SCALARS:
        value = _built_in(value)
    if type(value) is not str and not abs(value) <= sys.float_info.max:
        shown = value if type(value) is float else "an integer beyond the range of a float"
        raise ValueError(f"a number must be finite and not NaN, but this is {shown}")
    return value  # type: ignore[no-any-return]


def _built_in(value: Any) -> Scalar:
    """Convert NumPy's scalars, and subclasses such as enums."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, float | np.floating):
        return float(value)
    kind = type(value).__name__
    raise ValueError(f"{reprlib.repr(value)} ({kind}) is not a JSON string, number or boolean")


def values(metadata: dict[str, Any]) -> dict[str, set[bytes]]:
    """Give the keys of each field's values, without its name. None is no value."""
    found: dict[str, set[bytes]] = {}
    pending = list(metadata.items())
    while pending:
        name, value = pending.pop()
        if type(value) is dict:
            key = _CONTAINER
            pending += [(f"{name}.{inner}", member) for inner, member in value.items()]
        elif type(value) is list:
            members = [(name, member) for member in value if member is not None]
            pending += members or [(name, {})]
            continue
        elif value is None:
            continue
        else:
            key = value_key(value)
        found.setdefault(name, set()).add(key)
    return found


def keys(metadata: dict[str, Any]) -> tuple[bytes, ...]:
    """List the keys that the table has for a document."""
    if _SCALARS.issuperset(map(type, metadata.values())):
        return tuple(map(_key_alone, metadata, metadata.values()))
    return tuple(
        prefix(name, LISTED if len(own) > 1 else ALONE) + shortened(key)
        for name, own in values(metadata).items()
        for key in own
    )


@functools.lru_cache(1024, typed=True)  # most fields have the same few values again and again
def _key_alone(name: str, value: Scalar) -> bytes:
    return prefix(name, ALONE) + shortened(value_key(value))


def shortened(key: bytes) -> bytes:
    """The result sorts as the key does, beside any key that needs no shortening."""
    return key if len(key) <= LONGEST_KEY else key[:LONGEST_KEY] + hashlib.sha256(key).digest()


def after_kind(key: bytes) -> bytes:
    """Give a key that comes after all that start with the same byte."""
    return key[:1] + b"\xff\xff"


@functools.lru_cache(1024)
def prefix(name: str, marker: bytes) -> bytes:
    return name.encode(errors="surrogatepass") + b"\xff" + marker  # UTF-8 never has that byte


def value_key(value: Scalar) -> bytes:
    if isinstance(value, str):
        return STRING + value.encode(errors="surrogatepass")
    if isinstance(value, bool):
        return b"t" if value else b"f"
    # The largest float that is no larger, and then what a long integer has beyond it.
    floor = value + 0.0  # which also makes -0.0 into 0.0
    rest = b""
    if floor != value:
        if floor > value:
            floor = math.nextafter(floor, -math.inf)
        size = (int(math.ulp(floor)).bit_length() + 7) // 8
        rest = (int(value) - int(floor)).to_bytes(size, "big")
    (bits,) = _UNSIGNED.unpack(_DOUBLE.pack(floor))
    return NUMBER + _UNSIGNED.pack(bits ^ (_ALL_BITS if floor < 0 else _SIGN)) + rest
