"""Results as CSV, .npz or Parquet. A file appears only once it is whole."""

import functools
import itertools
import os
import sys
from collections.abc import Callable, Iterable
from typing import IO, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.types import Array, Floats, Ids
from pdci._file import archive, atomic
from pdci._runtime import extras

_COLUMNS = ("query", "rank", "id", "distance")


class Answers(NamedTuple):
    """The neighbours of some queries, end to end and without padding."""

    first_query: int
    counts: Ids
    ids: Array  # integers, or objects that are text
    distances: Floats

    @staticmethod
    def of_arrays(first_query: int, distances: Floats, ids: Array) -> "Answers":
        found = distances < np.inf
        return Answers(first_query, found.sum(axis=1), ids[found], distances[found])

    @staticmethod
    def of_lists(first_query: int, distances: list[Floats], ids: list[Ids]) -> "Answers":
        counts = np.array([len(found) for found in ids])
        return Answers(first_query, counts, np.concatenate(ids), np.concatenate(distances))

    def columns(self) -> list[Array]:
        queries = np.repeat(np.arange(len(self.counts)), self.counts)
        ranks = np.arange(len(queries)) - (self.counts.cumsum() - self.counts)[queries] + 1
        return [queries + self.first_query, ranks, self.ids, self.distances]


def check_target(path: str, *inputs: str) -> None:
    """Refuse now what would fail, or destroy an input, after all the work."""
    if os.path.isdir(path):
        raise ValueError(f"{path} is a folder; name a file to write")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"cannot write {path}: there is no folder {os.path.dirname(path)}")
    for name in inputs:
        if os.path.isfile(path) and os.path.isfile(name) and os.path.samefile(path, name):
            raise ValueError(f"writing {path} would overwrite an input")


def writer(path: str | None, k: int | None, *inputs: str) -> Callable[[Iterable[Answers]], None]:
    """`k` is None for a radius search."""
    if path is None or path == "-":
        return functools.partial(_csv, sys.stdout.buffer)
    check_target(path, *inputs)
    kinds: dict[str, Callable[[IO[bytes], Iterable[Answers]], None]] = {
        ".csv": _csv,
        ".npz": functools.partial(_npz, k=k),
        ".parquet": _parquet,
    }
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in kinds:
        raise ValueError(f"cannot write {path}: the name must end in .csv, .npz or .parquet")
    if suffix == ".parquet":
        with extras.needing("parquet", "writing Parquet"):
            import pyarrow.parquet  # noqa: F401

    def write(batches: Iterable[Answers]) -> None:
        with atomic.replacing(path) as file:
            kinds[suffix](file, batches)

    return write


def _csv(file: IO[bytes], batches: Iterable[Answers]) -> None:
    header = ",".join(_COLUMNS) + "\n"  # held back, so that bad queries give no output at all
    for batch in batches:
        columns = [column.tolist() for column in batch.columns()]
        if checks.is_text(batch.ids):  # always quoted, so that 007 stays text
            columns[2] = ['"' + id.replace('"', '""') + '"' for id in columns[2]]
        rows = zip(*columns, strict=True)
        text = header + "".join(f"{query},{rank},{id},{far!r}\n" for query, rank, id, far in rows)
        archive.write_all(file, text.encode())
        file.flush()
        header = ""


def _npz(file: IO[bytes], batches: Iterable[Answers], k: int | None) -> None:
    parts = list(zip(*batches, strict=True))[1:]
    counts, ids, distances = (np.concatenate(part) for part in parts)
    ids = ids.astype(str) if checks.is_text(ids) else ids  # objects would need pickle
    if k is None:
        np.savez(file, distances=distances, ids=ids, offsets=np.append(0, counts.cumsum()))
        return
    found = np.arange(k) < counts[:, None]
    all_distances, all_ids = (
        np.full(found.shape, np.inf),
        np.full(found.shape, "" if ids.dtype.kind == "U" else -1, ids.dtype),
    )
    all_distances[found], all_ids[found] = distances, ids
    np.savez(file, distances=all_distances, ids=all_ids)


def _parquet(file: IO[bytes], batches: Iterable[Answers]) -> None:
    import pyarrow
    import pyarrow.parquet

    batches = iter(batches)
    first = list(itertools.islice(batches, 1))
    kind = "string" if first and checks.is_text(first[0].ids) else "int64"
    schema = pyarrow.schema(zip(_COLUMNS, ("int64", "int64", kind, "float64"), strict=True))
    with pyarrow.parquet.ParquetWriter(file, schema) as table:
        for batch in itertools.chain(first, batches):
            table.write_table(pyarrow.table(batch.columns(), schema=schema))
