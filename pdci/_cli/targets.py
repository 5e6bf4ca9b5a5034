"""Files that a command writes: refuses early what would fail or destroy something."""

import contextlib
import os

from pdci._cli import terminal
from pdci._cli.read.source import starts_like_index
from pdci._file import locks


def check(path: str, *inputs: str) -> None:
    if os.path.isdir(path):
        raise ValueError(f"{path} is a folder; name a file to write")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"cannot write {path}: there is no folder {os.path.dirname(path)}")
    for name in inputs:
        if os.path.isfile(path) and os.path.isfile(name) and os.path.samefile(path, name):
            raise ValueError(f"writing {path} would overwrite an input")


def check_for_index(path: str, is_forced: bool, *inputs: str) -> None:
    check(path, *inputs)
    if os.path.isfile(path) and not is_forced:
        with open(path, "rb") as file:
            start = file.read(64)
        if start and not starts_like_index(start):
            raise ValueError(f"{path} is not an index; to overwrite it, pass --force")


def turn(path: str) -> contextlib.AbstractContextManager[None]:
    """Commands that change one index take turns, from their load to their save."""
    return locks.turn_to_replace(path, lambda: say_waiting(path))


def say_waiting(path: str) -> None:
    terminal.say(f"note: {path}: waiting for another command that is changing it")
