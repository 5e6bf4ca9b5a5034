"""Opens a path, and whatever packing lies around the data: gzip, bz2, xz and zip."""

import contextlib
import functools
import importlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from pdci._cli.read import limits, parts
from pdci._cli.read.source import Source, unpacked
from pdci._persist.folder import opening

ZIP = b"PK\x03\x04"
PICKLE_ADVICE = "it is a pickle, which could run code; save the vectors as .npy or safetensors"
_STREAMS = {  # some builds of Python lack a module, so each is imported when it is needed
    "gzip": rb"\x1f\x8b\x08",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "lzma": rb"\xfd7zXZ\x00",
}


@contextlib.contextmanager
def opened(path: str, member: str | None = None, of_queries: bool = False) -> Iterator[Source]:
    with contextlib.ExitStack() as stack:
        is_folder = path != "-" and os.path.isdir(path)
        raw = io.BytesIO() if is_folder else stack.enter_context(_seekable(path))
        source = Source("standard input" if path == "-" else path, raw, stack, of_queries)
        with source.naming_faults():
            if is_folder and opening.is_index(path):
                source.is_index_folder = True
            elif is_folder:
                parts.take_folder(source, Path(path))
            else:
                _unwrap(source, member)
        yield source


@contextlib.contextmanager
def _seekable(path: str) -> Iterator[IO[bytes]]:
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as raw:
        if path != "-" and raw.seekable():
            yield raw
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(raw, copy)
            yield copy


def _unwrap(source: Source, member: str | None) -> None:
    for _ in range(limits.LAYERS + 1):
        module = next((it for it, mark in _STREAMS.items() if re.match(mark, source.start)), None)
        if module:
            stream = source.stack.enter_context(importlib.import_module(module).open(source.file))
            source.enter(stream, re.sub(r"(?i)\.(gz|bz2|xz)$", "", source.inner_name))
        elif source.start.startswith(ZIP) and not source.is_index and _enter_zip(source, member):
            member = None
        elif member is not None:
            raise ValueError("it is no zip archive; drop --member")
        else:
            return
    raise ValueError(f"it is packed over {limits.LAYERS} times; unpack it first")


def _enter_zip(source: Source, member: str | None) -> bool:
    """Give False if the archive as a whole is the data."""
    archive = source.stack.enter_context(zipfile.ZipFile(source.random_access()))
    everything = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in everything if not parts.HIDDEN.search(name)] or everything
    if member is None and any(name.endswith(".npy") for name in everything):
        return False
    if any(name.endswith("/data.pkl") for name in names):
        raise ValueError(PICKLE_ADVICE)
    if member is None:
        parts.refuse_logs(archive.namelist())
    data = [name for name in names if not parts.PROSE.search(name)] or names
    size = sum(archive.getinfo(name).file_size for name in data if member in (None, name))
    if size > limits.TEXT_A_BYTE * limits.memory():
        raise limits.too_large("it unpacks to", size)
    if member is None and "xl/workbook.xml" in names:
        return False
    if member is None and "content.xml" in names and "mimetype" in names:
        raise ValueError("it is an OpenDocument file; save it as .xlsx or CSV")
    is_table = len(data) > 1 or any(map(parts.is_summary, everything))
    if member is None and is_table and all(map(parts.PARQUET.fullmatch, data)):
        parts.take(source, data, everything, functools.partial(_part, archive))
        return False
    if member not in everything and (member is not None or len(data) != 1):
        if not data:
            raise ValueError("the archive is empty")
        example = f"--member {shlex.quote(data[0])}"
        raise ValueError(f"choose one of its files, as in {example}; it has {', '.join(data[:20])}")
    name = member or data[0]
    if member is None and len(names) > 1:
        source.note(f"reading only its file {name!r}; --member chooses another")
    if archive.getinfo(name).flag_bits & 1:
        raise ValueError("it needs a password; unpack it first")
    source.enter(source.stack.enter_context(archive.open(name)), name)
    return True


@contextlib.contextmanager
def _part(archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    with archive.open(name) as stream, unpacked(stream) as file:
        yield file
