"""Progress bars. Work says how far it is with `part` and `counter`, which do nothing with no bar.

    with progress.bar("Preparing", is_shown=True):
        with progress.part(0.8):
            count = progress.counter(len(jobs))    # any thread may call count(1) after a job
        with progress.part(0.2):
            ...

tqdm draws them. It is imported only then, since the reference implementation runs without it.
"""

import contextlib
import dataclasses
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_WITH_SHARE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_NO_SHARE = "{desc}..."
_STEPS = 1000  # of a whole bar


@dataclasses.dataclass
class _Part:
    """It is some of a bar's length: `share` of the part around it, if there is one."""

    drawn: Any
    outer: "_Part | None" = None
    share: float = 1
    done: float = 0

    def advance(self, gain: float) -> None:
        with self.drawn.get_lock():
            gain = min(gain, 1 - self.done)
            self.done += gain
            if self.outer is not None:
                self.outer.advance(gain * self.share)
            elif gain:
                self.drawn.bar_format = _WITH_SHARE
                self.drawn.update(round(self.done * _STEPS) - self.drawn.n)


class _Current(threading.local):
    part: _Part | None = None


_current = _Current()


@contextlib.contextmanager
def bar(label: str, is_shown: bool, *, is_kept: bool = True) -> Iterator[None]:
    """Draw a bar on standard error. It shows only its label until it hears of some progress."""
    if not is_shown:
        yield
        return
    options = {"bar_format": _NO_SHARE, "miniters": 0, "smoothing": 0, **_screen()}
    drawn = _bar_class()(desc=label, total=_STEPS, leave=is_kept, **options)
    with drawn, _within(_Part(drawn)):
        yield


def part(share: float) -> contextlib.AbstractContextManager[None]:
    """The block is this share of the work around it."""
    outer = _current.part
    if outer is None:
        return contextlib.nullcontext()
    return _within(_Part(outer.drawn, outer, share))


def counter(total: float) -> Callable[[float], None]:
    """What is left of the current part is so many steps. Call the result with those just done."""
    current = _current.part
    if current is None or not total:
        return lambda steps: None
    left = 1 - current.done
    return lambda steps: current.advance(left * steps / total)


def reach(share: float) -> None:
    """Say that so much of the current part is done. It may be less than before."""
    current = _current.part
    if current is not None:
        current.advance(share - current.done)


def start_again(label: str) -> None:
    """Reuse the bar for other work."""
    current = _current.part
    if current is not None:
        reach(0)
        current.drawn.desc = label
        current.drawn.bar_format = _NO_SHARE
        current.drawn.reset()


def is_shown() -> bool:
    return _current.part is not None


@contextlib.contextmanager
def _within(inner: _Part) -> Iterator[None]:
    outer = _current.part
    _current.part = inner
    try:
        yield
        inner.advance(1)
    finally:
        _current.part = outer


def _screen() -> dict[str, int]:
    """tqdm draws nothing on a terminal that gives its size as 0, as a container's may."""
    try:
        columns, lines = os.get_terminal_size(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return {}
    return {"ncols": (columns or 80) - 1, "nrows": lines or 24}


@functools.cache
def _bar_class() -> Any:
    """Make a subclass, so that the program's own bars keep their settings."""
    import tqdm

    quiet: Any = type("Bar", (tqdm.tqdm,), {"monitor_interval": 0})  # which would start a thread
    quiet.set_lock(threading.RLock())  # tqdm's own would fix multiprocessing's start method
    return quiet
