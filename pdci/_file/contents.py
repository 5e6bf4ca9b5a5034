"""An index's settings, directions, ids, vectors and calibration queries.

Format 2 adds text ids and int8. An index that has neither is written as format 1.
"""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from pdci._base import checks
from pdci._base.checks.ids import MAX_ID
from pdci._base.errors import IndexFileError
from pdci._base.types import Array, Floats, Ids, StorageType
from pdci._engine.engine import Engine
from pdci._engine.tuning import Tuning
from pdci._file import archive, atomic, calibration_cache, links_cache, search_cache, text_ids
from pdci._file.fields import integer, name_list
from pdci._paper.directions import adopt_directions
from pdci._recall.targets import Targets
from pdci._storage.names import CompactNames
from pdci._storage.store import Store

FORMAT = 2
_File = str | os.PathLike[str] | IO[bytes]
_TYPE_NAMES = [dtype.name for dtype in checks.STORAGE_TYPES]


class Settings(NamedTuple):
    metric: str
    fixed_dtype: StorageType | None
    seed: int | None
    directions: Floats
    columns: list[str] | None
    frame_columns: list[str] | None
    names: CompactNames | None


class Saved(NamedTuple):
    settings: Settings
    engine: Engine
    targets: Targets
    verify_vectors: Callable[[], None]


# Gives a new store its rows, with these ids and this next id. It returns their check.
RowReader = Callable[[archive.Reader, Store, Ids, int], Callable[[], None]]


def write(file: _File, members: dict[str, archive.Member]) -> None:
    if isinstance(file, str | bytes | os.PathLike):
        with atomic.replacing(file) as draft:
            archive.write(draft, members)
    else:
        archive.write(_binary(file, "write"), members)


def members(
    settings: Settings, targets: Targets, rows: dict[str, archive.Member]
) -> dict[str, archive.Member]:
    """`rows` is the vectors, or whatever stands for them."""
    engine = targets.engine
    user_queries = targets.user_queries
    store, (L, m, dim) = engine.store, settings.directions.shape
    ids, names = store.id_view()[: store.count], settings.names
    header = {
        "format": FORMAT if names is not None or store.dtype == np.int8 else 1,
        "text_ids": names is not None,
        "dim": dim,
        "m": m,
        "L": L,
        "metric": settings.metric,
        "dtype": None if store.dtype is None else store.dtype.name,
        "dtype_is_fixed": settings.fixed_dtype is not None,
        "seed": settings.seed,
        "columns": settings.columns,
        "frame_columns": settings.frame_columns,
        "prepared": targets.is_prepared,
        "count": store.count,
        "next_id": store.next_id,
        "calibration": [
            {"k": k, "count": len(rows), "dtype": rows.dtype.name}
            for k, rows in user_queries.items()
        ],
    }
    cache = search_cache.members(engine)
    if cache:
        cache |= links_cache.members(engine) | calibration_cache.members(targets)
    return {
        "pdci": header,
        "directions": settings.directions,
        "ids": ids,
        **({} if names is None else text_ids.members(names, ids)),
        **rows,
        **{f"calibration/{k}": rows for k, rows in user_queries.items()},
        **cache,
    }


def read(file: _File, mapped: bool, tuning: Tuning, rows: RowReader | None = None) -> Saved:
    with _opened(file, mapped) as source:
        name = getattr(source, "name", None)
        name = os.fsdecode(name) if isinstance(name, str | bytes) else "the file"
        with _faults_of(name):
            saved = _read(archive.Reader(source, mapped), tuning, rows or _vectors)
    pending = [saved.verify_vectors]

    def verify_once() -> None:
        for verify in pending[:]:
            with _faults_of(name):
                verify()
            pending.clear()

    if not mapped:
        verify_once()
    return saved._replace(verify_vectors=verify_once)


def _binary(file: Any, method: str) -> IO[bytes]:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(f"file must be a path or a binary file object, not {type(file).__name__}")
    binary: IO[bytes] = file
    return binary


@contextlib.contextmanager
def _opened(file: _File, mapped: bool) -> Iterator[IO[bytes]]:
    with contextlib.ExitStack() as stack:
        if isinstance(file, str | bytes | os.PathLike):
            file = stack.enter_context(open(os.fspath(file), "rb"))
        source = _binary(file, "read")
        source = _wrapped(source) or source
        seekable = isinstance(source, io.IOBase) and source.seekable()
        # A compressed stream also has a descriptor, but not one of the bytes that it gives.
        if mapped and not (seekable and isinstance(getattr(source, "raw", source), io.FileIO)):
            raise ValueError("mmap=True needs a path or a file on disk")
        yield source if seekable else io.BytesIO(source.read())


def _wrapped(file: Any) -> Any:
    """What a NamedTemporaryFile stands for."""
    return getattr(file, "file", None) if type(file).__module__ == "tempfile" else None


@contextlib.contextmanager
def _faults_of(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise IndexFileError(f"cannot load {name}: {error}") from None


def _read(reader: archive.Reader, tuning: Tuning, read_rows: RowReader) -> Saved:
    if "pdci.json" not in reader:
        raise ValueError("it is not a pdci index")
    header = reader.json("pdci")
    version = integer(header, "format", least=1)
    if version > FORMAT:
        raise ValueError(
            f"it has format {version}, and this pdci reads up to {FORMAT}; upgrade pdci"
        )

    dim = integer(header, "dim", least=1, most=checks.MAX_DIM)
    count = integer(header, "count", most=checks.MAX_POINTS)
    metric = checks.metric(header.get("metric"))
    fixed = checks.flag(header.get("dtype_is_fixed"), "dtype_is_fixed")
    undecided = header.get("dtype") is None and not count and not fixed
    dtype = None if undecided else _dtype(header)
    if dtype == np.int8 and not fixed:
        raise ValueError("dtype is int8, but is not fixed")
    seed = None if header.get("seed") is None else integer(header, "seed")
    shape = (integer(header, "L", least=1), integer(header, "m", least=1), dim)
    directions = adopt_directions(reader.array("directions", np.float64, shape), dim)

    ids = reader.array("ids", np.int64, (count,))
    checks.distinct(checks.id_array(ids, "ids")[0])
    next_id = integer(header, "next_id", least=int(ids.max(initial=-1)) + 1, most=MAX_ID + 1)
    store = Store(dim, metric, dtype)
    verify_vectors = read_rows(reader, store, ids, next_id)
    engine = Engine(store, directions, tuning)
    search_cache.restore(reader, engine)
    is_text = checks.flag(header.get("text_ids", False), "text_ids")
    settings = Settings(
        metric,
        store.dtype if fixed else None,
        seed,
        directions,
        name_list(header, "columns", dim),
        name_list(header, "frame_columns", dim),
        text_ids.read(reader, ids.copy(), next_id) if is_text else None,
    )
    targets = Targets(engine)
    targets.is_prepared = checks.flag(header.get("prepared", False), "prepared")
    targets.user_queries = _user_queries(reader, header, dim, metric)
    if engine.caches.ladder is not None:
        links_cache.restore(reader, engine)
        calibration_cache.restore(reader, engine, targets)
    return Saved(settings, engine, targets, verify_vectors)


def _vectors(reader: archive.Reader, store: Store, ids: Ids, next_id: int) -> Callable[[], None]:
    dim, metric = store.dim, store.metric_name
    vectors, check_sum = reader.unverified_array("vectors", store.dtype or "f8", (len(ids), dim))
    if store.dtype is not None:
        store.restore(vectors, ids, next_id)

    def verify() -> None:
        check_sum()
        checks.vectors(vectors, "vectors", dim, metric)

    return verify


def _dtype(fields: dict[str, Any]) -> StorageType:
    if fields.get("dtype") not in _TYPE_NAMES:
        raise ValueError(f"dtype is {fields.get('dtype')!r}, not a storage type")
    return checks.STORAGE_TYPES[_TYPE_NAMES.index(fields["dtype"])]


def _user_queries(
    reader: archive.Reader, header: dict[str, Any], dim: int, metric: str
) -> dict[int, Array]:
    user_queries = {}
    for entry in header.get("calibration", ()):
        k, count = integer(entry, "k", least=1), integer(entry, "count", least=1)
        rows = reader.array(f"calibration/{k}", _dtype(entry), (count, dim))
        user_queries[k] = checks.vectors(rows, "calibration queries", dim, metric)[0].copy()
    return user_queries
