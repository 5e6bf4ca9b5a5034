"""Building, single updates, memory, and speed after a long life."""

import argparse
import importlib.util

import numpy as np

import pdci
from benchmarks import data, measure, peers

_MEGABYTE = 1e6


def _build_memory(name: str) -> tuple[int, int, int]:
    """The ladder's size; the process's growth over a build, and at its peak."""
    points = data.real(name).points
    before = measure.resident_bytes()
    measure.reset_peak()
    index = measure.built(points)
    peak = measure.resident_bytes(peak=True) - before
    return measure.structures(index).ladder.nbytes, measure.resident_bytes() - before, peak


def _one_set(name: str) -> dict[str, object]:
    ladder, finished, peak = measure.in_new_process(_build_memory, name)
    dataset = data.real(name)
    count = len(dataset.points)
    seconds = measure.race_jobs({"pdci": lambda: measure.built(dataset.points)})["pdci"]
    index, (graph, graph_seconds, *_) = measure.built(dataset.points), peers.hnsw(dataset)
    victims = np.random.default_rng(0).choice(count, len(dataset.queries), replace=False).tolist()
    adds = [
        (
            measure.each(index.add, part),
            measure.each(lambda point: graph.add_items(point, num_threads=1), part),
        )
        for part in np.split(dataset.queries, 5)
    ]
    add, graph_add = np.mean(adds, axis=0).tolist()
    column: dict[str, object] = {"Build, s": seconds, "hnswlib's build, s": graph_seconds}
    if importlib.util.find_spec("scann"):
        column["ScaNN's build, s"] = peers.scann(dataset).build_seconds
    return column | {
        "**hnswlib's build ÷ pdci's**": graph_seconds / seconds,
        "One add, µs": add,
        "hnswlib's add, µs": graph_add,
        "**hnswlib's add ÷ pdci's**": graph_add / add,
        "One remove, µs": measure.each(index.remove, victims),
        "Ladder, bytes a point": ladder / count,
        "Ladder ÷ vectors": f"{ladder / dataset.points.nbytes:.0%}",
        "Index with its vectors, MB": finished / _MEGABYTE,
        "Peak during the build, MB": peak / _MEGABYTE,
        "hnswlib's index, MB": graph.index_file_size() / _MEGABYTE,
    }


def _after_a_long_life() -> None:
    mnist, fashion = data.real("mnist").points, data.real("fashion")
    drifted, grown = measure.built(mnist), pdci.PrioritizedDCI(fashion.dim)
    batches = np.array_split(np.arange(len(mnist)), len(mnist) // 100)
    replace = (
        measure.each(lambda ids: drifted.add(fashion.points[ids], ids, replace=True), batches) / 100
    )
    add = measure.each(grown.add, fashion.points)
    histories = {
        "Built in bulk": (measure.built(fashion.points), ""),
        "Grown one point at a time": (grown, add),
        "MNIST, replaced 100 points at a time": (drifted, replace),
    }
    calls = {name: measure.pdci_search(index) for name, (index, _) in histories.items()}
    times = measure.race(calls, fashion.queries)
    measure.table(
        "Exact queries on Fashion, by the index's history",
        ["History", "µs a query", "÷ bulk", "µs a point to get there, with rebuilds"],
        (
            [name, time.mean, time.mean / times["Built in bulk"].mean, histories[name][1]]
            for name, time in times.items()
        ),
    )


def _memory_over_time() -> list[tuple[str, float]]:
    rng = np.random.default_rng(0)
    points = rng.standard_normal((100_000, 3)) @ rng.standard_normal((3, 16))
    measure.built(points).query(points[0])  # so that libraries' own buffers are not counted
    before, stages = measure.resident_bytes(), []

    def note(stage: str) -> None:
        stages.append((stage, (measure.resident_bytes() - before) / _MEGABYTE))

    index = measure.built(points)
    note("Built")
    for query in range(1_000_000):
        index.query(points[query % 100_000])
    note("A million queries")
    for turn in range(1, 101):
        for ids in np.split(np.arange(100_000), 10):
            index.add(points[ids] + turn / 100, ids, replace=True)
        if turn in (10, 100):
            note(f"Every point replaced {turn} times")
    for ids in np.split(np.arange(90_000), 90):
        index.remove(ids)
    note("90% removed")
    return stages


def run(options: argparse.Namespace) -> None:
    measure.table_by_set("Building and updating", {name: _one_set(name) for name in options.sets})
    if {"mnist", "fashion"} <= set(options.sets):
        _after_a_long_life()
    measure.table(
        "The process's growth through the life of 100,000 float64 points in 16 dimensions",
        ["After", "MB"],
        measure.in_new_process(_memory_over_time),
    )
