"""`pdci salvage`: what is left of a damaged index."""

import json
import os
from argparse import Namespace

from pdci._cli import folders, targets, terminal
from pdci._disk import salvage as damaged
from pdci._local import opening, salvaging


def salvage(options: Namespace) -> None:
    """Copy the sound points of a damaged index to a new one, and list the ids that are lost."""
    source, target = options.source, options.output
    real_source = os.path.realpath(source)
    if os.path.commonpath([real_source, os.path.realpath(target)]) == real_source:
        raise ValueError(f"salvage never writes to {source}; name a new place, outside it")
    if os.path.exists(target) and not (os.path.isdir(target) and not os.listdir(target)):
        raise ValueError(f"{target} exists; name a new place")
    with terminal.progress("Salvaging"):
        count, lost = (_folder if os.path.isdir(source) else _saved_file)(source, target)
    for id in lost:  # quoted only if it could not be told from others
        is_plain = not isinstance(id, str) or (id.isprintable() and id.strip(' "') == id != "")
        print(id if is_plain else json.dumps(id))
    terminal.say(f"copied {count:,} points to {target}; {len(lost):,} are lost")


def _folder(source: str, target: str) -> tuple[int, list[object]]:
    folders.check_target(target)
    remains = damaged.remains(source)
    for doubt in remains.doubts:
        terminal.say(f"note: {doubt}")
    with opening.replacing(target, lambda: targets.say_waiting(target)) as journal:
        return salvaging.from_remains(remains, journal).count, remains.lost


def _saved_file(source: str, target: str) -> tuple[int, list[object]]:
    targets.check(target, source)
    backend = salvaging.from_file(source)
    backend.save(target)
    return backend.count, []
