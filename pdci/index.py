"""The compiled index, in memory or in a folder. Each class only picks its backend."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from typing import IO, Any, cast

from numpy.typing import ArrayLike, DTypeLike

from pdci._api import Index
from pdci._base import checks
from pdci._base.backend.settings import Settings
from pdci._base.tuning import Tuning
from pdci._base.types import Ids
from pdci._engine import opening
from pdci._engine.local import Local
from pdci._persist.file.pieces import Pieces

__all__ = ["DiskIndex", "PrioritizedDCI", "load"]


class PrioritizedDCI(Index):
    """An index of vectors in memory, for k-nearest-neighbour search with updates at any time.

    Queries with `k0` or `k1` are Prioritized DCI (Li and Malik, 2017). Exact and recall-target
    queries are pdci's extensions of that paper's lower bound. Any number of threads may share an
    index. Queries go on during an update, and see the index as it was before it, or after.

    Args:
        dim: The number of coordinates of a point, at most 65,536.
        m: The paper's number of simple indices in a composite index.
        L: The paper's number of composite indices. `m` and `L` matter only to `k0` and `k1`.
        metric: "euclidean" (not squared), "cosine" (1 - cos) or "inner_product" (negated).
        dtype: The type in which to store vectors: uint8, int8, float16, float32 or float64.
            Floats are rounded to it. With None nothing is rounded: the index takes the first
            points' type, and widens when later ones need it. int8 is never chosen that way.
        seed: For the random directions of the simple indices. None draws new ones each time.
        directions: Directions to use instead, of shape (L, m, dim).

    Raises:
        ValueError: A setting is out of range.
        TypeError: A setting is of the wrong type.

    Example:
        >>> index = pdci.PrioritizedDCI(2)
        >>> index.add([[0, 0], [3, 4], [6, 8]])
        array([0, 1, 2])
        >>> index.query([3, 0], k=2)
        (array([3., 4.]), array([0, 1]))
    """

    _backend: Local
    _tuning = Tuning()

    def __init__(
        self,
        dim: int,
        *,
        m: int = 15,
        L: int = 3,
        metric: str = "euclidean",
        dtype: DTypeLike | None = None,
        seed: int | None = 0,
        directions: ArrayLike | None = None,
        _backend: Local | None = None,
    ) -> None:
        if _backend is None:
            settings = Settings.checked(dim, m, L, metric, dtype, seed, directions)
            _backend = opening.new(settings, self._tuning)
        super().__init__(_backend)

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the index to one file, which `pdci.load` opens. Queries go on meanwhile.

        Args:
            file: A path, or a binary file object. A path gets a new file, which replaces any old
                one only once it is whole and on disk.

        Raises:
            OSError: The file could not be written. An old one is left as it was.

        Example:
            >>> pdci.PrioritizedDCI(2).save("points.pdci")
        """
        self._backend.save(file)

    def __getstate__(self) -> Pieces:
        pieces = Pieces()
        self.save(cast(IO[bytes], pieces))
        return pieces

    def __setstate__(self, state: bytes | Iterable[bytes]) -> None:
        whole = state if isinstance(state, bytes) else b"".join(state)
        super().__init__(opening.loaded(io.BytesIO(whole), self._tuning))


class DiskIndex(PrioritizedDCI):
    """An index whose vectors stay in a folder. `pdci.open` makes one.

    It has every method of `PrioritizedDCI`, and is a context manager that closes itself. An update
    that has returned survives a killed process. After `flush` or `close` it survives a power cut.
    A copy or a pickle of it is an index in memory.
    """

    def flush(self) -> None:
        """Make every update so far survive a power cut.

        Raises:
            OSError: The disk failed, or the folder was deleted or replaced while it was open.

        Example:
            >>> with pdci.open("flushed", dim=2) as index:
            ...     ids = index.add([[0, 0]])
            ...     index.flush()
        """
        self._backend.flush()

    def refresh(self) -> bool:
        """Take in the updates that the writer has made since this reader opened or last refreshed.

        Other threads' queries go on meanwhile, and never see part of an update. When nothing is
        new it takes microseconds, so a web server can call it for each request.

        Returns:
            Whether there were any. For the writer itself there never are.

        Raises:
            pdci.IndexFileError: The folder is damaged, was deleted, or now holds another index.

        Example:
            >>> writer = pdci.open("served", dim=2)
            >>> reader = pdci.open("served", readonly=True)
            >>> ids = writer.add([[0, 0]])
            >>> len(reader), reader.refresh(), len(reader)
            (0, True, 1)
        """
        return self._backend.refresh()

    def close(self) -> None:
        """Flush, let another writer in, and free the memory. Any other call is then a ValueError.

        Raises:
            OSError: As for `flush`. The index is closed all the same.

        Example:
            >>> pdci.open("closed", dim=2).close()
        """
        self._backend.close()

    def __enter__(self) -> DiskIndex:
        self._backend.state()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        backend = self._backend
        if backend.is_closed:
            return f"<closed pdci index in {backend.folder!r}>"
        return f"<pdci index in {backend.folder!r}: {backend.count} points, dim={self.dim}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return PrioritizedDCI, (1,), self.__getstate__()


def load(file: str | os.PathLike[str] | IO[bytes], mmap: bool = False) -> PrioritizedDCI:
    """Open an index that `PrioritizedDCI.save` wrote. Nothing in the file is unpickled or run.

    Args:
        file: A path, or a binary file object that stands at the start of the index.
        mmap: Map the file instead of reading it, so that processes share its memory. Everything is
            verified but the vectors, which wait for the first update, `save` or `verify`. The first
            update copies the index into memory; the file is never written to.

    Returns:
        An index in memory.

    Raises:
        pdci.IndexFileError: The file is not an index, is damaged, or needs a newer pdci.

    Example:
        >>> pdci.PrioritizedDCI(2).save("points.pdci")
        >>> pdci.load("points.pdci").dim
        2
    """
    backend = opening.loaded(file, Tuning(), is_mapped=checks.flag(mmap, "mmap"))
    return PrioritizedDCI(backend.settings.dim, _backend=backend)


def open(
    folder: str | os.PathLike[str],
    dim: int | None = None,
    *,
    readonly: bool = False,
    timeout: float = 0,
    **settings: Any,
) -> DiskIndex:
    """Open the index in a folder, or create one there. Its vectors stay on disk.

    One process may write, and any number may read.

    Args:
        folder: To create an index, it must be empty or not yet exist.
        dim: As for `PrioritizedDCI`. It is needed only to create an index.
        readonly: Only read. The reader sees the index as it is now, until it calls `refresh`.
        timeout: How many seconds to wait for another writer to close. It may be `math.inf`.
        **settings: As for `PrioritizedDCI`. If the index exists, they must agree with it. A writer
            that names the `dtype` which the points chose fixes it for good.

    Returns:
        The index. Close it, or use it in a `with` block.

    Raises:
        BlockingIOError: Another writer still has it open after `timeout`.
        FileNotFoundError: There is no index, and `dim` was not given.
        ValueError: A setting does not agree with the index.
        pdci.IndexFileError: A file is damaged, or needs a newer pdci.

    Example:
        >>> with pdci.open("points", dim=2) as index:
        ...     index.add([[0, 0], [3, 4]])
        array([0, 1])
    """
    checks.setting_names(settings)
    is_reader = checks.flag(readonly, "readonly")
    seconds = checks.non_negative(timeout, "timeout")
    given = {"dim": dim, **settings}
    backend = opening.opened(folder, given, DiskIndex._tuning, readonly=is_reader, timeout=seconds)
    return DiskIndex(backend.settings.dim, _backend=backend)


def _copy_folder(reader: DiskIndex, folder: str, without: Ids) -> None:
    """Write a closed index to an empty folder. The reader is then fit only to be closed."""
    opening.copy_folder(reader._backend, folder, without)
