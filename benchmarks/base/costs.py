"""Measures the numbers of pdci/_base/costs.pxd, each in the way that its line there says."""

import argparse

import numpy as np

import pdci
from benchmarks import data, measure
from pdci._base.tuning import Tuning


def _forced(points: np.ndarray, **tuning: object) -> pdci.PrioritizedDCI:
    index = type("Forced", (pdci.PrioritizedDCI,), {"_tuning": Tuning(**tuning)})(points.shape[1])
    index.add(points)
    return index


def _nanoseconds(index: pdci.PrioritizedDCI, queries: np.ndarray, **options: object) -> float:
    return 1e3 * measure.race({0: measure.pdci_search(index, **options)}, queries)[0].mean


def _row_costs() -> dict[str, float]:
    rng, terms, times = np.random.default_rng(0), [], []
    for dim in (16, 128, 768):
        for dtype in (np.uint8, np.float32, np.float64):
            points = (rng.random((20_000, dim)) * 255).astype(dtype)
            index, allow = _forced(points, ladder_from=2**62), rng.choice(20_000, 2000, False)
            seconds = measure.timed(lambda i=index, p=points, a=allow: i.query(p[:200], allow=a))[1]
            times.append(seconds * 1e9 / 200 / len(allow))
            terms.append([1, dim, points[0].nbytes])
    fit = np.linalg.lstsq(np.divide(terms, np.c_[times]), np.ones(len(times)), rcond=None)[0]
    return dict(zip(("A row", "A row's coordinate", "A row's byte"), fit.tolist(), strict=True))


def _ladder_costs(dataset: data.DataSet) -> dict[str, float]:
    index, matrix = measure.built(dataset.points), dataset.points[:256].copy()
    works = [index.explain(query) for query in dataset.queries]
    counts = np.array([[1, w.rungs[0], sum(w.rungs[1:]), w.rows_read] for w in works])
    times = [measure.timed(lambda q=query: index.query(q))[1] * 1e9 for query in dataset.queries]
    fit = np.linalg.lstsq(counts, times, rcond=None)[0].tolist()
    product = measure.race({0: matrix.dot}, dataset.queries)[0].mean
    return {
        **dict(zip(("A point at rung 0", "A line", "A finalist"), fit[1:], strict=True)),
        "Points at rung 0, median": float(np.median(counts[:, 1])),
        "A multiply-add": 1e3 * product / matrix.size,
    }


def _paper_costs(dataset: data.DataSet) -> dict[str, float]:
    queries, count = dataset.queries[:20], len(dataset.points) // 4
    walking = _forced(dataset.points[:count], route="walk")
    small, large = (_forced(dataset.points[:n], route="scan") for n in (count, 4 * count))
    visits = np.mean([walking.explain(query, k0=100).visits for query in queries])
    base, m, L = _nanoseconds(small, queries, k0=100), small.m, small.L
    return {
        "A visit": _nanoseconds(walking, queries, k0=100) / visits,
        "A scanned key": (_nanoseconds(large, queries, k0=100) - base) / (3 * count * L * (m + 8)),
        "A candidate": (_nanoseconds(small, queries, k0=1100) - base) / (1000 * L),
        "A list, with k1": (_nanoseconds(small, queries, k0=100, k1=m * count) - base) / (m * L),
    }


def run(options: argparse.Namespace) -> None:
    measure.table("A scan through a filter", ["", "ns"], _row_costs().items())
    sets = map(data.real, options.sets)
    measure.table_by_set("Nanoseconds", {s.name: _ladder_costs(s) | _paper_costs(s) for s in sets})
