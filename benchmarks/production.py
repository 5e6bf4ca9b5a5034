"""Other metrics, filters, mapped files and threads."""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np

import pdci
from benchmarks import data, measure, peers
from pdci._tuning import Tuning


class _Scanning(pdci.PrioritizedDCI):
    _tuning = Tuning(ladder_from=2**62)


def _metrics() -> None:
    dataset = data.real("wordnet")
    calls = {
        metric: measure.pdci_search(measure.built(dataset.points, metric=metric))
        for metric in ("euclidean", "cosine", "inner_product")
    }
    times = measure.race(calls, dataset.queries[:400])
    measure.table(
        "Exact queries on WordNet",
        ["Metric", "µs", "÷ Euclidean"],
        ([name, time.mean, time.mean / times["euclidean"].mean] for name, time in times.items()),
    )


def _filters() -> None:
    dataset, rows = data.real("mnist"), []
    index, scanning = measure.built(dataset.points), _Scanning(dataset.dim)
    scanning.add(dataset.points)
    for share in (0.001, 0.01, 0.1, 0.5, 1):
        allow = np.flatnonzero(np.random.default_rng(0).random(len(index)) < share)
        calls = {
            "filter": measure.pdci_search(index, allow=allow),
            "none": measure.pdci_search(index),
            "scan": measure.pdci_search(scanning, allow=allow),
        }
        ours, none, scan = (t.mean for t in measure.race(calls, dataset.queries[:200]).values())
        batch = measure.timed(functools.partial(calls["filter"], dataset.queries[:200]))[1]
        rows.append([f"{share:.1%}", ours, batch / 200 * 1e6, none, scan])
    measure.table(
        "Exact queries on MNIST with a random filter, µs",
        ["Allowed", "One a call", "In a batch", "No filter", "Scan of the allowed rows"],
        rows,
    )


def _files() -> None:
    dataset = data.real("patches")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "patches.pdci")
        index = measure.built(dataset.points)
        seconds = measure.race_jobs(
            {
                "Build": lambda: measure.built(dataset.points),
                "Save": lambda: index.save(path),
                "Load and one query": lambda: pdci.load(path).query(dataset.queries[0]),
                "Map and one query": lambda: pdci.load(path, mmap=True).query(dataset.queries[0]),
            }
        )
    measure.table(
        "Patches, with the file in the page cache",
        ["", "s", "÷ build"],
        ([name, time, time / seconds["Build"]] for name, time in seconds.items()),
    )


def _workers(dataset: data.DataSet) -> dict[str, object]:
    """hnswlib shows what this machine's second CPU is worth at the time."""
    index, queries = measure.built(dataset.points), np.tile(dataset.queries, (3, 1))
    graph = peers.hnsw(dataset)[0]
    graph.set_ef(30)
    jobs = {}
    for n in (1, 2):
        jobs["pdci", n] = functools.partial(index.query, queries, workers=n)
        jobs["hnswlib", n] = functools.partial(graph.knn_query, queries, 10, num_threads=n)
    times = measure.race_jobs(jobs)
    return {f"{name}: two threads ÷ one": times[name, 1] / times[name, 2] for name, _ in jobs}


def run(options: argparse.Namespace) -> None:
    for name, section in (("wordnet", _metrics), ("mnist", _filters), ("patches", _files)):
        if name in options.sets:
            section()
    columns = {name: _workers(data.real(name)) for name in options.sets}
    measure.table_by_set("Throughput of an exact batch", columns)
