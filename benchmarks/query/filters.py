"""Other metrics, and filters."""

import argparse
import functools

import numpy as np

import pdci
from benchmarks import data, measure
from pdci._engine.tuning import Tuning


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


def run(options: argparse.Namespace) -> None:
    for name, section in (("wordnet", _metrics), ("mnist", _filters)):
        if name in options.sets:
            section()
