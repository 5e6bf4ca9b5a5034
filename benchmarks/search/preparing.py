"""What `prepare` costs, and how a prepared index takes updates and grows."""

import argparse
import time

import numpy as np

import pdci
from benchmarks import data, measure, peers, sources


def _prepared(points: np.ndarray, queries: np.ndarray) -> pdci.PrioritizedDCI:
    index = measure.built(points)
    index.calibrate(queries)
    index.prepare()
    return index


def _costs(name: str) -> dict[str, object]:
    dataset = data.real(name)
    index, count = measure.built(dataset.points), len(dataset.points)
    nbytes, resident = index.info().nbytes, measure.resident_bytes()
    measure.reset_peak()
    start = time.process_time()
    index.prepare()
    seconds = time.process_time() - start
    added = (index.info().nbytes - nbytes) / count
    passing = (measure.resident_bytes(peak=True) - resident) / count - added
    graph = peers.hnsw(dataset)
    adds = [
        (
            measure.each(index.add, part),
            measure.each(lambda point: graph.index.add_items(point, num_threads=1), part),
        )
        for part in np.split(dataset.queries, 5)
    ]
    add, graph_add = np.mean(adds, axis=0).tolist()
    victims = np.random.default_rng(0).choice(count, len(dataset.queries), replace=False).tolist()
    return {
        "**hnswlib's build ÷ `prepare`**": graph.build_seconds / seconds,
        "Bytes a point that it adds": added,
        "More while it runs": passing,
        "One add, µs": add,
        "**hnswlib's add ÷ pdci's**": graph_add / add,
        "One remove, µs": measure.each(index.remove, victims),
    }


def _compared(title: str, indexes: dict[str, pdci.PrioritizedDCI], queries: np.ndarray) -> None:
    calls = {name: measure.pdci_search(index, recall=0.99) for name, index in indexes.items()}
    times = [time.mean for time in measure.race(calls, queries).values()]
    recalls = [
        f"{np.mean(index.query(queries, recall=0.99)[0] <= index.query(queries)[0][:, -1:]):.3f}"
        for index in indexes.values()
    ]
    ratios = [time / times[0] for time in times]
    measure.table(
        title, ["", "µs", "÷ first", "Recall"], zip(calls, times, ratios, recalls, strict=True)
    )


def _after_replacement(dataset: data.DataSet) -> None:
    count = min(len(dataset.points) // 2, 100_000)
    old, new = dataset.points[:count], dataset.points[count : 2 * count]
    replaced = _prepared(old, dataset.other_queries)
    for ids in np.array_split(np.arange(count), count // 100):
        replaced.add(new[ids], ids, replace=True)
    indexes = {"Fresh": _prepared(new, dataset.other_queries), "Every point replaced": replaced}
    _compared(f"{count:,} of {dataset.name}, recall=0.99", indexes, dataset.queries)


def run(options: argparse.Namespace) -> None:
    columns = {name: measure.in_new_process(_costs, name) for name in options.sets}
    measure.table_by_set("Preparing, with no queries given", columns)
    for name in {"fashion", "wordnet"} & set(options.sets):
        _after_replacement(data.real(name))
    if "wordnet" in options.sets:
        index = measure.built(data.real("wordnet").points)
        index.prepare()
        words = sources.folder_entry(data.folder(), "words")[: data.QUERIES]
        _compared("Single words on WordNet, with no queries given", {"recall=0.99": index}, words)
    if "sentences" in options.sets:
        dataset = data.real("sentences")
        sizes = {
            f"{len(points):,}": _prepared(points, dataset.other_queries)
            for points in (dataset.points[:100_000], dataset.points)
        }
        _compared("Sentences, recall=0.99", sizes, dataset.queries)
