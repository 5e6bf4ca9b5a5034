"""Patches on two Dask workers, beside one index on one thread."""

import argparse
import tempfile
from pathlib import Path

import dask
import dask.array
import numpy as np
from distributed import Client, LocalCluster

from benchmarks import data, measure
from pdci.dask import ShardedIndex

_BATCH = 10_000
_CHUNK_ROWS = 50_000


def _rows(path: Path, first: int, end: int) -> np.ndarray:
    return np.array(np.load(path, mmap_mode="r")[first:end])


def _on_workers(path: Path, count: int, dim: int) -> dask.array.Array:
    ends = [(first, min(first + _CHUNK_ROWS, count)) for first in range(0, count, _CHUNK_ROWS)]
    chunks = [
        dask.array.from_delayed(dask.delayed(_rows)(path, a, b), (b - a, dim), np.float32)
        for a, b in ends
    ]
    return dask.array.concatenate(chunks)


def _worker_bytes(client: Client) -> int:
    return sum(client.run(measure.resident_bytes).values())


def run(options: argparse.Namespace) -> None:
    if "patches" not in options.sets:
        return
    rows = data.real("patches").points
    queries, points, builds = rows[:_BATCH], rows[_BATCH:], []
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
    ):
        path = Path(folder, "points.npy")
        np.save(path, points)
        index = ShardedIndex(client, points.shape[1])
        index.add(_on_workers(path, 5000, index.dim))  # loads what the workers import
        idle = _worker_bytes(client)
        for count in (len(points) // 10, len(points)):
            index.clear()
            before = measure.resident_bytes()
            measure.reset_peak()
            seconds = measure.timed(lambda n=count: index.add(_on_workers(path, n, index.dim)))[1]
            growth = measure.resident_bytes(peak=True) - before
            builds.append([count, seconds, growth / 1e6, (_worker_bytes(client) - idle) / count])
        single = measure.built(points)
        np.testing.assert_equal(index.query(queries), single.query(queries))
        times = measure.race_jobs(
            {"one": lambda: single.query(queries), "two": lambda: index.query(queries)}
        )
        latency = measure.race({"two": measure.pdci_search(index)}, queries[:200])["two"]
    header = ["Points", "Seconds", "The client's peak growth, MB", "Workers' bytes a point"]
    measure.table("Adding a Dask array of Patches", header, builds)
    measure.table(
        f"An exact batch of {_BATCH:,}",
        ["One index, s", "Two workers, s", "Throughput ÷ one index's", "One query a call, ms"],
        [[times["one"], times["two"], times["one"] / times["two"], latency.median / 1e3]],
    )
