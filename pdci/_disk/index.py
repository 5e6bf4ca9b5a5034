"""The class that `pdci.open` returns: its own calls, and a guard around each inherited one."""

import functools
from collections.abc import Callable
from typing import Any

from pdci._disk.durable import Durable
from pdci.index import PrioritizedDCI

_Method = Callable[..., Any]


class DiskIndex(Durable):
    """An index whose vectors stay in a folder. `pdci.open` makes one.

    An update that has returned survives a killed process; after `flush` or `close`, a power cut.
    """

    def flush(self) -> None:
        """Make every update so far survive a power cut."""
        with self._lock.updating:
            self._check()
            self._flush()

    def close(self) -> None:
        """Flush, let another writer in, and free the memory. Any other call is then an error."""
        with self._lock.updating:
            if self._is_closed:
                return
            try:
                self._flush()
            finally:
                writer, self._is_closed = self._writer, True
                if writer is not None:
                    writer.close()
                self._publish(self._empty())
                self._writer = self._rows = self._saved = self._names = None

    def __enter__(self) -> "DiskIndex":
        self._check()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        if self._is_closed:
            return f"<closed pdci index in {self._folder!r}>"
        return f"<pdci index in {self._folder!r}: {self._count()} points, dim={self._dim}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is an index in memory."""
        return PrioritizedDCI, (1,), self.__getstate__()


def _checked(method: _Method) -> _Method:
    """Gives no answer that has met a damaged row."""

    @functools.wraps(method)
    def checked(self: "DiskIndex", *arguments: Any, **options: Any) -> Any:
        self._check()
        answer = method(self, *arguments, **options)
        self._check_answer()
        return answer

    return checked


def _durable(method: _Method) -> _Method:
    @functools.wraps(method)
    def durable(self: "DiskIndex", *arguments: Any, **options: Any) -> Any:
        return self._durably(lambda: method(self, *arguments, **options))

    return durable


_UPDATES = ("add", "remove", "clear", "calibrate", "prepare")
_QUERIES = ("query", "neighbors", "query_radius", "candidates", "explain", "tune", "filter")
_LOOKUPS = ("__len__", "__contains__", "__iter__", "__getitem__")
for _name in (*_UPDATES, *_QUERIES, *_LOOKUPS):
    _wrapper = _durable if _name in _UPDATES else _checked
    setattr(DiskIndex, _name, _wrapper(getattr(PrioritizedDCI, _name)))
