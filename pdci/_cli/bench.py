"""`pdci bench`: pdci beside brute force, on the user's own points."""

import functools
import os
import time
from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import pdci
from pdci._base import checks, measurement
from pdci._base.runtime import extras
from pdci._base.types import Array, Ids
from pdci._cli import ids, inputs, read, targets, terminal
from pdci._cli.read.chunks import Rows

_QUERIES = 200
_TARGETS = (0.99, 0.9)
_SECONDS = 1.0  # for each contender
_SLAB_VALUES = 2**22


class _Result(NamedTuple):
    name: str
    single: float  # seconds a query
    batch: float
    recall: float


class _BruteForce:
    """One matrix product and a partial sort, as a careful NumPy user would write it."""

    def __init__(self, points: Array, metric: str) -> None:
        self.metric = metric
        self.centre = np.zeros(1)
        if metric == "euclidean":  # or a large offset would swamp the differences
            self.centre = points.mean(axis=0, dtype=np.float64)
        self.points = self._prepared(points)
        self.bias = np.einsum("ij,ij->i", self.points, self.points) / 2 * (metric == "euclidean")

    def search(self, queries: Array, k: int) -> Ids:
        rows = self._prepared(np.atleast_2d(queries))
        step = 16 * _SLAB_VALUES // len(self.points)
        found = []
        for part in np.array_split(rows, len(rows) // max(step, 2) + 1):
            scores = self.bias - part @ self.points.T
            found.append(np.argpartition(scores, k - 1, axis=1)[:, :k].copy())
        return np.concatenate(found).reshape(*queries.shape[:-1], k)

    def _prepared(self, rows: Array) -> Array:
        prepared: Array = np.empty(rows.shape, np.float32)
        np.subtract(rows, self.centre, out=prepared, casting="unsafe")
        if self.metric == "cosine":
            prepared /= np.linalg.norm(prepared, axis=1, keepdims=True)
        return prepared


def bench(options: Namespace) -> None:
    """Measure how good pdci is for these points, beside NumPy brute force."""
    k = checks.neighbour_count(options.k, 1)
    if options.plot:
        targets.check_for_results(options.plot, options.points)
        with extras.needing("plot", "--plot"):
            import matplotlib  # noqa: F401
    with read.opened(options.points, options.member) as source:
        table = read.table(source, inputs.choices(options))
        index = pdci.PrioritizedDCI(table.dim, **inputs.settings(options, table))
        inputs.check_size(table, options.dtype)
        with terminal.progress("Reading"):
            rows = Rows.joined(ids.kept(table, table.chunks(), options))
    with table.naming_places(rows):
        checks.vectors(rows.values, "points", index.dim, index.metric)
        checks.storage_for(rows.values, index.dtype, options.dtype is not None, index.metric)
    count = len(rows.values)
    if count <= k:
        raise ValueError(f"{table.name} has {count} points; -k {k} needs at least {k + 1}")
    held_out = min(_QUERIES, max(1, count // 10), count - k)
    queries, points = np.split(rows.values[np.random.default_rng(0).permutation(count)], [held_out])
    del rows

    with terminal.progress("Indexing"):
        start = time.perf_counter()
        index.add(points)
        seconds = time.perf_counter() - start
    print(f"{len(points):,} points of dimension {index.dim}, stored as {index.dtype}")
    print(f"{held_out} held-out queries, k = {k}, {index.metric}, {pdci.kernel()} kernel")
    print(f"Build: {seconds:.2f} s", flush=True)
    with terminal.progress("Preparing"):
        start = time.perf_counter()
        index.calibrate(k=k)  # the held-out queries are like the points
        index.prepare()
        seconds = time.perf_counter() - start
    outcome = "" if index.info().has_links else "; links would not help, so every search is exact"
    print(f"Prepare: {seconds:.2f} s{outcome}")
    print(f"Memory: {index.info().nbytes / 1e6:,.1f} MB with the vectors\n", flush=True)
    with terminal.progress("Measuring"), np.errstate(all="ignore"):
        results = _compare(index, points.astype(index.dtype, copy=False), queries, k)
    _report(results)
    if options.plot:
        _plot(results, os.path.basename(os.path.normpath(table.name)), options.plot)


def _compare(index: pdci.PrioritizedDCI, points: Array, queries: Array, k: int) -> list[_Result]:
    def ours(name: str, target: float | None) -> _Result:
        report = index.measure(queries, k, recall=target)
        single = _time_singly(functools.partial(index.query, k=k, recall=target), queries)
        return _Result(name, single, report.seconds, report.recall)

    brute_force = functools.partial(_BruteForce(points, index.metric).search, k=k)
    single = _time_singly(brute_force, queries)
    start = time.perf_counter()
    found = brute_force(queries)
    batch = (time.perf_counter() - start) / len(queries)
    distances = index.query(queries, k, allow=[index.filter(row) for row in found])[0]
    recall = measurement.recalls(distances, index.query(queries, k)[0]).mean()
    return [
        _Result("NumPy brute force, float32", single, batch, float(recall)),
        ours("pdci, exact", None),
        *(ours(f"pdci, recall={target}", target) for target in _TARGETS),
    ]


def _time_singly(search: Callable[[Array], object], queries: Array) -> float:
    start = time.perf_counter()
    calls = 0
    while calls < 3 or (calls < len(queries) and time.perf_counter() < start + _SECONDS):
        search(queries[calls % len(queries)])
        calls += 1
    return (time.perf_counter() - start) / calls


def _report(results: list[_Result]) -> None:
    print(f"{'':27}{'one query a call':>22}{'one batch':>22}{'recall':>9}")
    for name, single, batch, recall in results:
        times = zip((single, batch), results[0][1:3], strict=True)
        cells = "".join(f"{ours * 1e6:>11,.1f} us{base / ours:>7.1f}x" for ours, base in times)
        print(f"{name:27}{cells}{recall:9.4f}")
    print("\nTimes are for one query; x is speed over NumPy's. Recall is of the exact answers.")
    print("pdci used one thread, and NumPy as many as its BLAS likes.")
    print("Exact and recall-target search are pdci's extensions of the paper's algorithm.")


def _plot(results: list[_Result], title: str, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for result, marker in zip(results, "sDo^", strict=True):
        axes.plot(result.recall, 1 / result.single, marker, markersize=9, label=result.name)
    axes.set(title=title, xlabel="recall", ylabel="queries a second, one a call", yscale="log")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path)
