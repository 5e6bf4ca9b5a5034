"""The paper's query: the walk, the scan and the reference, beside Faiss flat."""

import argparse
import functools
from collections.abc import Iterable

import numpy as np

import pdci
from benchmarks import data, measure, peers
from pdci._base.tuning import Tuning

K0 = 800
_REFERENCE_POINTS = 3000


def _forced(route: str | None, points: np.ndarray) -> pdci.PrioritizedDCI:
    index = type("Forced", (pdci.PrioritizedDCI,), {"_tuning": Tuning(route=route)})(
        points.shape[1]
    )
    index.add(points)
    index.query(points[0], k0=1)
    return index


def _compare(dataset: data.DataSet, k0: int, with_reference: bool) -> None:
    indexes = {route: _forced(route, dataset.points) for route in ("walk", "scan")}
    indexes["chosen by cost"], seconds = measure.timed(lambda: _forced(None, dataset.points))
    if with_reference:
        indexes["reference"] = pdci.reference.PrioritizedDCI(dataset.dim)
        indexes["reference"].add(dataset.points)
    calls = {name: measure.pdci_search(index, k0=k0) for name, index in indexes.items()}
    calls["Faiss flat"] = peers.faiss_search(peers.flat(dataset.points), 10)
    times = measure.race(calls, dataset.queries)
    flat, rows = times["Faiss flat"].mean, []
    for name, call in calls.items():
        count = len(dataset.queries) if times[name].mean < 5000 else 20
        recall = dataset.recall([call(query) for query in dataset.queries[:count]])
        rows.append([name, times[name].mean, f"{recall:.3f} ({count})", flat / times[name].mean])
    measure.table(
        f"The paper's query on {len(dataset.points):,} points of MNIST: m = 15, L = 3, k0 = {k0}",
        ["Route", "µs a query", "Recall (queries)", "Speed ÷ Faiss flat's"],
        rows,
    )
    print(f"\nAdding the points and building the simple indices: {seconds:.2f} s, ", end="")
    print(f"or {seconds * 1e6 / flat:.0f} Faiss queries.")


def _updates() -> None:
    dataset, rows = data.real("patches"), []
    indexes = {count: _forced(None, dataset.points[:count]) for count in (60_000, 959_000)}
    sizes = {count: measure.structures(index).indices.nbytes for count, index in indexes.items()}

    def each(action: str, index: pdci.PrioritizedDCI, values: Iterable[object]) -> None:
        for value in values:
            getattr(index, action)(value)

    victims = iter(np.random.default_rng(0).permutation(60_000).reshape(-1, 1000).tolist())
    adds = measure.race_jobs(
        {n: functools.partial(each, "add", index, dataset.queries) for n, index in indexes.items()}
    )
    removes = measure.race_jobs(
        {
            n: lambda index=index: each("remove", index, next(victims))
            for n, index in indexes.items()
        }
    )
    for count in indexes:
        rows.append([count, adds[count] * 1e3, removes[count] * 1e3, sizes[count] / count / 45])
    measure.table(
        "Updates of Patches with the simple indices built",
        ["Points", "µs an add", "µs a remove", "Bytes a point ÷ (m·L)"],
        rows,
    )


def run(options: argparse.Namespace) -> None:
    mnist = data.real("mnist")
    _compare(mnist, K0, with_reference=False)
    subset = data.DataSet("mnist", mnist.points[: _REFERENCE_POINTS + 100], queries=100)
    _compare(subset, 100, with_reference=True)
    if "patches" in options.sets:
        _updates()
