"""The one file of a folder that is ever replaced. It names the others, which have random names."""

import contextlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from typing import NamedTuple

from pdci._base.errors import IndexFileError
from pdci._file import atomic, fields

FORMAT = 1
NAME, LOCK = "pdci-folder.json", "pdci.lock"
_NUMBERED = re.compile(r"(rows|checkpoint|log)-[0-9a-f]{16}|\.pdci-[0-9a-f]{16}\.tmp")
_LONGEST = 4096


class Manifest(NamedTuple):
    checkpoint: str  # and its log
    rows: str | None
    checkpoint_rows: int  # the places that were in use then
    synced_bytes: int  # of the log


def token() -> str:
    return secrets.token_hex(8)


def path_of(folder: str, kind: str, token: str | None) -> str:
    return os.path.join(folder, f"{kind}-{token}")


def is_in(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, NAME))


def is_own(name: str) -> bool:
    return name in (NAME, LOCK) or bool(_NUMBERED.fullmatch(name))


@contextlib.contextmanager
def faults_of(path: str) -> Iterator[None]:
    try:
        yield
    except IndexFileError:
        raise
    except FileNotFoundError:
        raise IndexFileError(f"cannot open {path}: it is missing") from None
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise IndexFileError(f"cannot open {path}: {error}") from None


def write(folder: str, manifest: Manifest) -> None:
    with atomic.replacing(os.path.join(folder, NAME)) as file:
        file.write(fields.sealed({"format": FORMAT, **manifest._asdict()}))


def read(folder: str) -> Manifest:
    path = os.path.join(folder, NAME)
    with faults_of(path), open(path, "rb") as file:
        found = fields.unsealed(json.loads(file.read(_LONGEST)), FORMAT, "an index's folder")
        names = found["checkpoint"], found["rows"]
        if not all(re.fullmatch("[0-9a-f]{16}", name) for name in (names[0], names[1] or names[0])):
            raise ValueError("it names files that are not an index's")
        sizes = (fields.integer(found, name, most=2**62) for name in Manifest._fields[2:])
        return Manifest(*names, *sizes)


def remove_unused(folder: str, manifest: Manifest) -> None:
    """A reader keeps what it has mapped. Windows then refuses, so each writer tries again."""
    for name in filter(_NUMBERED.fullmatch, os.listdir(folder)):
        if name.rpartition("-")[2] not in (manifest.checkpoint, manifest.rows):
            with contextlib.suppress(OSError):
                path = os.path.join(folder, name)  # the command line builds in a folder here
                shutil.rmtree(path) if os.path.isdir(path) else os.unlink(path)
