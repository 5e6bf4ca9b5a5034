"""Exact search beside Faiss flat on a grid of small indexes, and batches by radius."""

import argparse
import functools
import itertools

import numpy as np

from benchmarks import data, measure, peers

_COUNTS = (256, 1000, 4096, 20_000)
_DIMS = (16, 64, 256, 768, 3072)
_BATCH = 1000
_SINGLES = 300
_DUPLICATES_AMONG = 200_000
_DUPLICATE_RADIUS = 0.1  # in cosine distance


def ratios(points: np.ndarray, queries: np.ndarray, metric: str) -> list[float]:
    """Give Faiss's time over pdci's: for batches at k = 1 and 10, and for one query at 10."""
    index = measure.built(points, metric=metric)
    flat = peers.flat(points, metric)
    found = []
    for k in (1, 10):
        jobs = {
            "pdci": functools.partial(index.query, queries, k),
            "Faiss": functools.partial(flat.search, queries, k),
        }
        seconds = measure.race_jobs(jobs)
        found.append(seconds["Faiss"] / seconds["pdci"])
    singles = queries[: max(30, min(_SINGLES, 2**29 // points.size))]
    jobs = {
        "pdci": functools.partial(measure.each, measure.pdci_search(index), singles),
        "Faiss": functools.partial(measure.each, peers.faiss_search(flat, 10), singles),
    }
    seconds = measure.race_jobs(jobs)
    return [*found, seconds["Faiss"] / seconds["pdci"]]


def _cell(dataset: data.DataSet, count: int, metric: str) -> str:
    found = ratios(dataset.points[:count], dataset.queries[:_BATCH], metric)
    return " / ".join(f"{ratio:.2f}" for ratio in found)


def _near_duplicates() -> None:
    points = data.real("sentences").points[:_DUPLICATES_AMONG]
    index = measure.built(points, metric="cosine")
    queries = points[:: _DUPLICATES_AMONG // 4000]
    search = functools.partial(index.query_radius, radius=_DUPLICATE_RADIUS)
    seconds = measure.race_jobs(
        {"A batch": lambda: search(queries), "One by one": lambda: list(map(search, queries))}
    )
    rows = ([name, time / len(queries) * 1e6] for name, time in seconds.items())
    measure.table("Near-duplicates among 200,000 Sentences", ["", "µs a query"], rows)


def run(options: argparse.Namespace) -> None:
    sets = [data.noise(max(_COUNTS), dim) for dim in _DIMS]
    sets += [data.real(name) for name in ("fashion", "sentences") if name in options.sets]
    rows = (
        [f"{dataset.name}, {metric}", *(_cell(dataset, count, metric) for count in _COUNTS)]
        for dataset, metric in itertools.product(sets, options.metrics)
    )
    measure.table(
        "Faiss flat's time ÷ pdci's: a batch at k = 1 / at k = 10 / one query at k = 10",
        ["Data", *(f"{count:,} points" for count in _COUNTS)],
        rows,
    )
    if "sentences" in options.sets:
        _near_duplicates()
