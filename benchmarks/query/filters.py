"""Other metrics, and filters."""

import argparse

import numpy as np

import pdci
from benchmarks import data, measure
from pdci._base.tuning import Tuning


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
    for share in (0.001, 0.01, 0.03, 0.1, 0.5, 0.9, 1):
        allow = np.flatnonzero(np.random.default_rng(0).random(len(index)) < share)
        calls = {
            "none": measure.pdci_search(index),
            "made": measure.pdci_search(index, allow=index.filter(allow)),
            "ids": measure.pdci_search(index, allow=allow),
            "scan": measure.pdci_search(scanning, allow=allow),
        }
        none, made, ids, scan = (t.mean for t in measure.race(calls, dataset.queries).values())
        rows.append([f"{share:.1%}", none, made, made / none, ids, scan])
    measure.table(
        "Exact queries on MNIST with a random filter, one a call: µs",
        ["Allowed", "No filter", "`index.filter`", "÷ no filter", "An array of ids", "A scan"],
        rows,
    )


def run(options: argparse.Namespace) -> None:
    for name, section in (("wordnet", _metrics), ("mnist", _filters)):
        if name in options.sets:
            section()
