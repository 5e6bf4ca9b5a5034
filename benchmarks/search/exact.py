"""Exact queries, one a call, beside Faiss's Panorama index, which prunes as the ladder does."""

import argparse

import numpy as np

from benchmarks import data, measure, peers


def _best_panorama(dataset: data.DataSet) -> peers.Search:
    best = (np.inf, None)
    for index in peers.panoramas(dataset.points):
        search = peers.faiss_search(index, 10)
        time = measure.timed(lambda search=search: [search(q) for q in dataset.queries[:20]])[1]
        best = min(best, (time, search), key=lambda pair: pair[0])
    return best[1]


def _one_set(dataset: data.DataSet) -> dict[str, object]:
    ours = measure.pdci_search(measure.built(dataset.points))
    times = measure.race({"pdci": ours, "peer": _best_panorama(dataset)}, dataset.queries)
    return {
        "Panorama's time ÷ pdci's": times["peer"].mean / times["pdci"].mean,
        "pdci's 99th percentile ÷ its median": times["pdci"].p99 / times["pdci"].median,
        "pdci's recall": dataset.recall(list(map(ours, dataset.queries))),
    }


def run(options: argparse.Namespace) -> None:
    measure.table_by_set(
        "Exact queries", {name: _one_set(data.real(name)) for name in options.sets}
    )
