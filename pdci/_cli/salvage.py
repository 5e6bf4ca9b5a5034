"""`pdci salvage`: what is left of a damaged index."""

import json
import os
from argparse import Namespace
from pathlib import Path

from pdci._cli import commands, targets, terminal
from pdci._engine import opening
from pdci._persist.folder import salvage as damaged
from pdci.documents import _copies, _database


def salvage(options: Namespace) -> None:
    """Copy what is sound in a damaged index or collection, and list the ids that are lost."""
    source = options.source
    target = options.output
    real_source = os.path.realpath(source)
    if Path(os.path.realpath(target)).is_relative_to(real_source):
        raise ValueError(f"salvage never writes to {source}; name a new place, outside it")
    if os.path.exists(target) and not (os.path.isdir(target) and not os.listdir(target)):
        raise ValueError(f"{target} exists; name a new place")
    unit = "points"
    with terminal.progress("Salvaging"):
        if commands.is_collection(source):
            unit = "documents"
            count, lost = _collection(Path(real_source), Path(target).resolve())
        elif os.path.isdir(source):
            count, lost = _folder(source, target)
        else:
            targets.check(target, source)
            backend = opening.salvaged_file(source)
            backend.save(target)
            count = backend.count
            lost = []
    for id in lost:  # quoted only if it could not be told from others
        is_plain = not isinstance(id, str) or (id.isprintable() and id.strip(' "') == id != "")
        print(id if is_plain else json.dumps(id))
    terminal.say(f"copied {count:,} {unit} to {target}; {len(lost):,} are lost")


def _collection(source: Path, target: Path) -> tuple[int, list[object]]:
    if not (source / _database.INDEX).exists():  # sound only if it has never had a vector
        _copies.back_up(source, target)
        return 0, []
    with _copies.new_collection(target):
        _folder(str(source / _database.INDEX), str(target / _database.INDEX))
        count, lost, strays = _copies.salvage(source, target)
    if strays:
        terminal.say(f"note: {strays:,} vectors have no row, so their ids cannot be listed")
    return count, list(lost)


def _folder(source: str, target: str) -> tuple[int, list[object]]:
    targets.check_for_folder(target)
    remains = damaged.remains(source)
    for doubt in remains.doubts:
        terminal.say(f"note: {doubt}")
    with opening.replacing(target, lambda: targets.say_waiting(target)) as journal:
        return opening.salvaged_folder(remains, journal).count, remains.lost
