"""A million points in a folder: adding in chunks, opening, and readers beside a writer.

Linux only. Times are the process's CPU time, so they leave out waits for the disk.
"""

import argparse
import multiprocessing
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import pdci
from benchmarks import data, measure

_CHUNKS = (1000, 10_000, 100_000)
_READERS = 4
_FOLLOWED_SHARES = {"Adding": 0.09, "Replacing": 0.025}  # of the points: two checkpoints of each
_FOLLOWED_CHUNK = 500


def cpu_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def proc_field(file: str, name: str) -> int:
    lines = Path("/proc/self", file).read_text().splitlines()
    return int(next(line for line in lines if line.startswith(f"{name}:")).split()[1])


def private_bytes() -> int:
    return 1024 * proc_field("status", "RssAnon")


def _text_ids(first: int, end: int) -> list[str]:
    return [f"document-{number:027}" for number in range(first, end)]  # as long as a UUID


def _add(index: pdci.PrioritizedDCI, points: np.ndarray, size: int, first_id: int | None) -> None:
    """With text ids from `first_id` on, if that is given."""
    for first in range(0, len(points), size):
        part = points[first : first + size]
        start = (first_id or 0) + first
        index.add(part, None if first_id is None else _text_ids(start, start + len(part)))


def _filled(points: np.ndarray, size: int, folder: Path | None, is_prepared: bool) -> list[float]:
    """The seconds, and the bytes written as a multiple of the vectors'."""

    def fill() -> None:
        index = pdci.open(folder, points.shape[1]) if folder else pdci.PrioritizedDCI(dim)
        if is_prepared:
            index.prepare()
        _add(index, points, size, None)
        getattr(index, "close", lambda: None)()

    dim, written = points.shape[1], proc_field("io", "wchar")
    seconds = cpu_seconds(fill)
    if folder:
        shutil.rmtree(folder)
    return [seconds, (proc_field("io", "wchar") - written) / points.nbytes]


def adding(points: np.ndarray, folder: Path, rounds: int = measure.ROUNDS) -> None:
    rows = []
    for size in _CHUNKS:
        tenth, whole = (
            np.median([_filled(part, size, folder, False) for _ in range(rounds)], axis=0)
            for part in (points[: len(points) // 10], points)
        )
        rows.append([size, tenth[0], whole[0], whole[0] / tenth[0], whole[1]])
    header = ["Chunk", "A tenth, s", "All, s", "Ratio", "Bytes written ÷ the vectors'"]
    measure.table("Adding to a folder", header, rows)


def adding_prepared(points: np.ndarray, folder: Path) -> None:
    rows = []
    for name, place in (("In memory", None), ("In a folder", folder)):
        parts = points[: len(points) // 10], points
        tenth, whole = (_filled(part, _CHUNKS[1], place, True) for part in parts)
        rows.append([name, tenth[0], whole[0], whole[0] / tenth[0], whole[1]])
    header = ["", "A tenth, s", "All, s", "Ratio", "Bytes written ÷ the vectors'"]
    measure.table("Adding to a prepared index, 10,000 at a time", header, rows)


def prepared(points: np.ndarray, folder: Path, has_text_ids: bool) -> None:
    with pdci.open(folder, points.shape[1]) as index:
        _add(index, points, len(points), 0 if has_text_ids else None)
        before, kept = measure.resident_bytes(), index.info().nbytes
        measure.reset_peak()
        seconds = cpu_seconds(index.prepare)
        kept = index.info().nbytes - kept
        extra = measure.resident_bytes(peak=True) - before - kept
    header = ["", "s", "Bytes a point kept", "Bytes a point more, at the peak"]
    row = ["Text ids" if has_text_ids else "Integer ids", seconds, kept / len(points)]
    measure.table("`prepare`", header, [[*row, extra / len(points)]])


def _read(folder: Path, queries: np.ndarray, together: Any) -> list[float]:
    before, start = private_bytes(), time.process_time()
    reader = pdci.open(folder, readonly=True)
    opening, search = time.process_time() - start, measure.pdci_search(reader, recall=0.99)
    list(map(search, queries))
    together.wait()
    microseconds = cpu_seconds(lambda: list(map(search, queries))) / len(queries) * 1e6
    idle = cpu_seconds(lambda: [reader.refresh() for _ in range(1000)]) * 1e3
    private, shared = private_bytes() - before, 1024 * proc_field("smaps_rollup", "Pss_File")
    together.wait()
    return [opening, private / len(reader), shared / len(reader), microseconds, idle]


def readers(folder: Path, queries: np.ndarray) -> None:
    rows, context = [], multiprocessing.get_context("spawn")
    for count in (1, _READERS):
        with context.Manager() as manager, context.Pool(count) as pool:
            found = pool.starmap(_read, [(folder, queries, manager.Barrier(count))] * count, 1)
        rows.append([count, *np.mean(found, axis=0).tolist()])
    header = ["Readers", "Opening, s", "Private bytes a point", "Its share of the files' pages"]
    measure.table("Each reader", [*header, "`recall=0.99`, µs", "Idle `refresh`, µs"], rows)


def beside_memory(folder: Path, queries: np.ndarray) -> None:
    with pdci.open(folder, readonly=True) as reader, tempfile.TemporaryFile(dir=folder.parent) as f:
        reader.save(f)
        f.seek(0)
        indexes, rows = (pdci.load(f), reader), []
        for name, options in (("Exact", {}), ("`recall=0.99`", {"recall": 0.99})):
            searches = [measure.pdci_search(index, **options) for index in indexes]
            some = queries if options else queries[:100]
            turns = [
                [cpu_seconds(lambda s=s, some=some: list(map(s, some))) for s in searches]
                for _ in range(1 + measure.ROUNDS)
            ]
            memory, mapped = np.median(turns[1:], axis=0) / len(some) * 1e6
            rows.append([name, memory, mapped, mapped / memory])
    measure.table("A query, µs", ["", "In memory", "A reader", "Ratio"], rows)


def _follow(folder: Path, pipe: Any) -> None:
    """Sends the seconds and the private bytes of a refresh, each time that it is asked."""
    before, reader = private_bytes(), pdci.open(folder, readonly=True)
    pipe.send(None)
    while pipe.recv():
        pipe.send((cpu_seconds(reader.refresh), (private_bytes() - before) / len(reader)))


def _cost(writer: pdci.DiskIndex, points: np.ndarray, ids: Any) -> tuple[float, int]:
    """An update's seconds, and how far its memory rose above what it left."""
    measure.reset_peak()
    seconds = cpu_seconds(lambda: writer.add(points, ids, replace=True))
    return seconds, 1024 * (proc_field("status", "VmHWM") - proc_field("status", "VmRSS"))


def _opening_seconds(folder: Path) -> float:
    return cpu_seconds(lambda: pdci.open(folder, readonly=True).close())


def following(folder: Path, points: np.ndarray) -> None:
    """The writer adds points, and then replaces as many. A live folder opens as a killed one."""
    context, rng, rows = multiprocessing.get_context("spawn"), np.random.default_rng(0), []
    pipe, other_end = context.Pipe()
    with pdci.open(folder) as writer:
        (reader := context.Process(target=_follow, args=(folder, other_end))).start()
        pipe.recv()
        count, is_text = len(writer), writer.info().has_text_ids
        for name, share in _FOLLOWED_SHARES.items():
            steps = int(share * count) // _FOLLOWED_CHUNK
            seen, longest, written = [], 0, proc_field("io", "wchar")
            for step in range(steps):
                ids = np.arange(_FOLLOWED_CHUNK) + count + step * _FOLLOWED_CHUNK
                ids = ids if name == "Adding" else rng.choice(count, len(ids), replace=False)
                blends = points[rng.integers(0, len(points), (2, len(ids)))]
                named = [_text_ids(id, id + 1)[0] for id in ids] if is_text else ids
                update = _cost(writer, 0.95 * blends[0] + 0.3 * blends[1], named)
                pipe.send(True)
                seen.append([*update, *pipe.recv()])
                if (size := next(folder.glob("log-*")).stat().st_size) > longest:
                    longest = size
                    _link_files(folder, folder.with_name("fullest"))
            written = (proc_field("io", "wchar") - written) / (steps * _FOLLOWED_CHUNK)
            adding, extra, seconds, private = np.array(seen).T
            opening = measure.in_new_process(_opening_seconds, folder.with_name("fullest"))
            times = [
                np.median(adding) * 1e3,
                np.median(extra) / 1e6,
                np.median(seconds) * 1e3,
                seconds.max() * 1e3,
            ]
            rows.append([name, *times, private.mean(), private.max(), opening, written])
        pipe.send(False)
        reader.join()
    header = ["", "The update, median ms", "Its peak of memory, MB"]
    header += ["`refresh`, median ms", "Longest", "Private bytes a point, mean", "Most"]
    header += ["Opening with the longest log, s", "Bytes written for each point"]
    measure.table(f"A reader follows updates of {_FOLLOWED_CHUNK} points", header, rows)


def _link_files(folder: Path, target: Path) -> None:
    """The folder as a kill would leave it, but for some later records in the same log."""
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(folder, target, copy_function=os.link)


def run(options: argparse.Namespace) -> None:
    if "sentences" not in options.sets:
        return
    dataset = data.real("sentences")
    with tempfile.TemporaryDirectory(dir=data.folder()) as scratch:
        adding(dataset.points, folder := Path(scratch, "index"))
        adding_prepared(dataset.points, folder)
        for has_text_ids in (False, True):
            print("\nWith text ids" if has_text_ids else "\nWith integer ids")
            prepared(dataset.points, folder, has_text_ids)
            readers(folder, dataset.queries)
            beside_memory(folder, dataset.queries)
            following(folder, dataset.points)
            shutil.rmtree(folder)
