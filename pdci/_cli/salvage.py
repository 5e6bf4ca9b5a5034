"""`pdci salvage`: what is left of a damaged index."""

import dataclasses
import json
import os
from argparse import Namespace

from pdci import _file
from pdci._backend.values import Add, Clear
from pdci._base.errors import IndexFileError
from pdci._base.tuning import Tuning
from pdci._cli import folders, targets, terminal
from pdci._disk import salvage as damaged
from pdci._local.local import Local
from pdci._snapshot import Snapshot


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
    like, batches, lost, doubts = damaged.remains(source)
    for doubt in doubts:
        terminal.say(f"note: {doubt}")
    empty = Snapshot.empty(like.settings, Tuning())
    if like.names is None:  # so that the ids of lost points are not given out again
        empty.store.note_next_id(like.next_id)
    with folders.building(target) as make:
        backend = make(dataclasses.replace(like.over(empty.structures), names=None, columns=None))
        backend.apply(Add(batches, columns=like.columns))
        if not backend.count:
            backend.apply(Clear())
        return backend.count, lost


def _saved_file(source: str, target: str) -> tuple[int, list[object]]:
    targets.check(target, source)
    try:
        backend = Local(_file.read(source, False, Tuning(), has_caches=False))
    except IndexFileError as error:
        cause = "a saved file has one checksum for all its vectors, so only damage to its search "
        raise ValueError(f"{error}; {cause}structures can be mended") from None
    backend.save(target)
    return backend.count, []
