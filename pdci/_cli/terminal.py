"""Notes and progress bars, on standard error."""

import contextlib
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator

_CLEAR_LINE = "\r\x1b[K"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_BAR = 24
_QUIET_SECONDS = 0.5
_TICK_SECONDS = 0.1


def say(message: str) -> None:
    """Print one line."""
    start = _CLEAR_LINE if sys.stderr.isatty() else ""
    line = message.strip().replace("\n", " ")
    print(f"{start}pdci: {printable(line)}", file=sys.stderr)


def printable(text: str) -> str:
    """With each character that a terminal would obey spelt out."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


@contextlib.contextmanager
def progress(label: str, share: Callable[[], float | None] = lambda: None) -> Iterator[None]:
    """Show a bar while the block runs, if it is slow and there is a terminal to show it on.

    `share` tells how much is done, from 0 to 1, or None if there is no telling.
    """
    if not sys.stderr.isatty():
        yield
        return
    finished, start = threading.Event(), time.monotonic()

    def draw() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        while not finished.wait(_TICK_SECONDS):
            line = _line(label, share(), time.monotonic() - start)
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            print(_CLEAR_LINE + line[: width - 1], end="", file=sys.stderr, flush=True)
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)

    drawer = threading.Thread(target=draw, daemon=True)
    drawer.start()
    try:
        yield
    finally:
        finished.set()
        drawer.join()


def _line(label: str, share: float | None, seconds: float) -> str:
    if share is None:
        runner = " " * (int(seconds / _TICK_SECONDS) % (_BAR - 2)) + "###"
        return f"{label} [{runner:{_BAR}}] {seconds:.0f} s"
    return f"{label} [{'#' * int(share * _BAR):{_BAR}}] {share:.0%}, {seconds:.0f} s"
