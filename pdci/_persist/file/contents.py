"""An index's settings, directions, ids, vectors and calibration queries.

Format 2 adds text ids and int8. An index that has neither is written as format 1.
"""

import contextlib
import functools
import io
import os
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from pdci._base import checks
from pdci._base.backend.settings import Columns, Settings
from pdci._base.checks.ids import MAX_ID
from pdci._base.types import Array, Ids, StorageType
from pdci._persist.file import archive, atomic, ladder_cache, links_cache, text_ids
from pdci._persist.file.fields import check_format, faults_of, integer, name_list, storage_type
from pdci._persist.saved import Saved
from pdci._search.structures import Structures
from pdci._search.vectors.compiled import Store

FORMAT = 2
File = str | os.PathLike[str] | IO[bytes]
_VALUES_AT_ONCE = 2**20  # that are copied out of a folder

# Makes what the caller wants of an index that has been read, and may read its own members for that.
Restore = Callable[[archive.Reader, Saved], Any]


def write(file: File, saved: Saved) -> None:
    contents = members(saved, {"vectors": _all_rows(saved.structures.store)})
    if isinstance(file, str | bytes | os.PathLike):
        with atomic.replacing(file) as draft:
            archive.write(draft, contents)
    else:
        archive.write(_binary(file, "write"), contents)


def row_chunks(store: Store) -> Iterator[Array]:
    """Yield the rows of a store that has them in a file, by slot."""
    assert store.file is not None
    step = _VALUES_AT_ONCE // store.dim
    for first in range(0, store.count, step):
        rows = store.rows(np.arange(first, min(first + step, store.count)))
        store.file.check()
        yield rows


def _all_rows(store: Store) -> archive.Member:
    if store.file is None:
        return store.row_view()
    return archive.Streamed(store.file.dtype, (store.count, store.dim), row_chunks(store))


def header_of(
    settings: Settings, dtype: StorageType | None, columns: Columns | None, *, has_text_ids: bool
) -> dict[str, Any]:
    """Give the fields that a sharded save's manifest has too."""
    return {
        "format": FORMAT if has_text_ids or dtype == np.int8 else 1,
        "text_ids": has_text_ids,
        "dim": settings.dim,
        "metric": settings.metric,
        "dtype": None if dtype is None else dtype.name,
        "dtype_is_fixed": settings.fixed_dtype is not None,
        "seed": settings.seed,
        "columns": columns.names if columns and columns.are_required else None,
        "frame_columns": columns.names if columns and not columns.are_required else None,
    }


def settings_in(header: dict[str, Any], directions: Array) -> Settings:
    """Read them from such fields. A fault is a ValueError or a TypeError."""
    is_fixed = checks.flag(header.get("dtype_is_fixed"), "dtype_is_fixed")
    if header.get("dtype") == "int8" and not is_fixed:
        raise ValueError("dtype is int8, but is not fixed")
    return Settings.checked(
        integer(header, "dim"),
        metric=header.get("metric", ""),
        dtype=storage_type(header) if is_fixed else None,
        seed=header.get("seed"),
        directions=directions,
    )


def members(saved: Saved, rows: dict[str, archive.Member]) -> dict[str, archive.Member]:
    """List what is written. `rows` is the vectors, or whatever stands for them."""
    settings, structures, columns, names, *_ = saved
    store = structures.store
    user_queries = saved.user_queries
    L, m, _ = settings.directions.shape
    given = {k: rows for k, rows in user_queries.items() if rows is not None}
    ids = store.id_view()[: store.count]
    header = {
        **header_of(settings, store.dtype, columns, has_text_ids=names is not None),
        "m": m,
        "L": L,
        "prepared": saved.is_prepared,
        "learning": saved.is_learning,
        "count": store.count,
        "next_id": store.next_id,
        "calibration": [
            {"k": k, "count": len(rows), "dtype": rows.dtype.name} for k, rows in given.items()
        ],
        "like_points": [{"k": k} for k in user_queries if k not in given],
    }
    cache = ladder_cache.members(structures)
    if cache:
        cache |= links_cache.members(structures) | saved.more_members()
    return {
        "pdci": header,
        "directions": settings.directions,
        "ids": ids,
        **({} if names is None else text_ids.members(names, ids)),
        **rows,
        **{f"calibration/{k}": rows for k, rows in given.items()},
        **cache,
    }


def read(
    file: File, restore: Restore, *, is_mapped: bool = False, has_caches: bool = True
) -> tuple[Any, Callable[[], None] | None]:
    """Return what `restore` makes; and for a mapped file, the check of its vectors, which waits."""
    with _opened(file, is_mapped=is_mapped) as source:
        path = getattr(source, "name", None)
        name = os.fsdecode(path) if isinstance(path, str | bytes) else "the file"
        with faults_of(name):
            reader = archive.Reader(source, mapped=is_mapped)
            saved, ids = without_rows(reader)
            settings = saved.settings
            store = saved.structures.store
            vectors, check_sum = reader.unverified_array(
                "vectors", store.dtype or "f8", (len(ids), store.dim)
            )
            if store.dtype is not None:
                store.restore(vectors, ids)
            complete = with_caches if has_caches else with_samples
            restored = restore(reader, complete(reader, saved))

    @functools.cache
    def verify() -> None:
        with faults_of(name):
            check_sum()
            checks.vectors(vectors, "vectors", settings.dim, settings.metric)

    if is_mapped:
        return restored, verify
    verify()
    return restored, None


def _binary(file: Any, method: str) -> IO[bytes]:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(f"file must be a path or a binary file object, not {type(file).__name__}")
    binary: IO[bytes] = file
    return binary


@contextlib.contextmanager
def _opened(file: File, *, is_mapped: bool) -> Iterator[IO[bytes]]:
    with contextlib.ExitStack() as stack:
        if isinstance(file, str | bytes | os.PathLike):
            file = stack.enter_context(atomic.open_file(os.fsdecode(file), "rb"))
        source = _binary(file, "read")
        if type(source).__module__ == "tempfile":  # a NamedTemporaryFile only wraps a file
            source = getattr(source, "file", source)
        seekable = isinstance(source, io.IOBase) and source.seekable()
        # A compressed stream also has a descriptor, but not one of the bytes that it gives.
        if is_mapped and not (seekable and isinstance(getattr(source, "raw", source), io.FileIO)):
            raise ValueError("mmap=True needs a path or a file on disk")
        yield source if seekable else io.BytesIO(source.read())


def without_rows(reader: archive.Reader) -> tuple[Saved, Ids]:
    """Read the settings and the ids. A fault is a ValueError or a TypeError.

    The store is still empty, but has its next id. The caller knows where its rows are.
    """
    if "pdci.json" not in reader:
        raise ValueError("it is not a pdci index")
    header = reader.json("pdci")
    check_format(header, FORMAT)

    dim = integer(header, "dim", least=1, most=checks.MAX_DIM)
    count = integer(header, "count", most=checks.MAX_POINTS)
    shape = (integer(header, "L", least=1), integer(header, "m", least=1), dim)
    settings = settings_in(header, reader.array("directions", np.float64, shape))
    dtype = None if header.get("dtype") is None and not count else storage_type(header)

    ids = ids_in(reader, count)
    next_id = integer(header, "next_id", least=int(ids.max(initial=-1)) + 1, most=MAX_ID + 1)
    store = Store(dim, settings.metric, dtype)
    store.note_next_id(next_id)
    is_text = checks.flag(header.get("text_ids", False), "text_ids")
    required, of_frame = (name_list(header, name, dim) for name in ("columns", "frame_columns"))
    saved = Saved(
        settings,
        Structures(store),
        Columns.of_saved(required, of_frame),
        text_ids.read(reader, count, next_id) if is_text else None,
        is_prepared=checks.flag(header.get("prepared", False), "prepared"),
        is_learning=checks.flag(header.get("learning", False), "learning"),
        user_queries={},
    )
    return saved, ids


def ids_in(reader: archive.Reader, count: int) -> Ids:
    ids = reader.array("ids", np.int64, (count,))
    checks.distinct(checks.any_ids(ids, "ids")[0])
    return ids


def with_caches(reader: archive.Reader, saved: Saved) -> Saved:
    """Add the search structures, and the queries that `calibrate` was given."""
    structures = links_cache.restore(reader, ladder_cache.restore(reader, saved.structures.store))
    return saved._replace(structures=structures, user_queries=_user_queries(reader, saved.settings))


def with_samples(reader: archive.Reader, saved: Saved) -> Saved:
    """Add only the queries that `calibrate` was given, if a damaged file has them whole."""
    try:
        return saved._replace(user_queries=_user_queries(reader, saved.settings))
    except (ValueError, TypeError):
        return saved


def _user_queries(reader: archive.Reader, settings: Settings) -> dict[int, Array | None]:
    header = reader.json("pdci")
    dim = settings.dim
    user_queries: dict[int, Array | None] = {
        integer(entry, "k", least=1): None for entry in header.get("like_points", ())
    }
    for entry in header.get("calibration", ()):
        k = integer(entry, "k", least=1)
        count = integer(entry, "count", least=1)
        rows = reader.array(f"calibration/{k}", storage_type(entry), (count, dim))
        checks.vectors(rows, "calibration queries", dim, settings.metric)
        user_queries[k] = rows.copy()
    return user_queries
