"""Section 5 of the paper: splits of 100 queries, k = 25, distance evaluations against quality."""

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

import pdci
from benchmarks import data, measure, sources
from benchmarks.paper import baselines

K = 25
QUERIES = 100
SETTINGS = {"mnist": (15, 3), "cifar100": (25, 2)}
SMALL_SETTING = (10, 2)
SUBSPACES = {"mnist": (16, 49, 196), "cifar100": (16, 48, 192)}
RATIOS = (0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 0.995)
_BUDGETS = np.unique(np.geomspace(K, 30_000, 45).round().astype(int))
_WIDTHS = np.geomspace(1.8, 9, 24)  # in typical distances to the 25th neighbour
_TRAINING_ROWS = 10_000

Curve = np.ndarray  # one row a setting: (mean evaluations, mean approximation ratio)


def evaluations_for(curve: Curve, ratios: Iterable[float] = RATIOS) -> np.ndarray:
    """Interpolated; NaN where the sweep never got there."""
    reached = np.maximum.accumulate(curve[:, 1])
    costs = np.log(np.maximum(curve[:, 0], 1))
    return np.exp(np.interp(list(ratios), reached, costs, right=np.nan))


def score(squared: np.ndarray, kth: float) -> tuple[int, float]:
    """For one query's candidates, their number and the true radius over the returned one."""
    if len(squared) < K:
        return len(squared), 0.0
    returned = np.partition(squared, K - 1)[K - 1]
    return len(squared), float(np.sqrt(kth / returned)) if returned else 1.0


class Experiment:
    """A point's id is its row. A split's queries are left out of its own data, and of no other."""

    def __init__(self, name: str, rows: np.ndarray, splits: int) -> None:
        self.name, self.rows = name, rows
        order = np.random.default_rng(0).permutation(len(rows))
        self.splits = order[: splits * QUERIES].reshape(splits, QUERIES)
        self._never_queries = order[splits * QUERIES :]
        self._queries = rows[self.splits.ravel()]
        self.squared = self._by_split(baselines.squared_distances(self._queries, rows, np.float64))
        self.kth = np.partition(self.squared, K - 1, axis=2)[..., K - 1].copy()
        self.bytes_a_point: dict[str, float] = {}
        self._lsh_widths = np.sqrt(np.median(self.kth)) * _WIDTHS

    def curves(self) -> dict[str, list[Curve]]:
        """For each method, one curve a split."""
        found: dict[str, list[Curve]] = {}
        for methods in (self._dci, self._lsh, self._pq):
            for method, curve in methods():
                found.setdefault(method, []).append(curve)
            print(f"{self.name}: {method} is done", flush=True)
        return found

    def seconds_for(self, curves: dict[str, list[Curve]], ratio: float) -> dict[str, float]:
        """CPU seconds to build and answer 100 queries, at the first setting past `ratio`."""
        (m, L), points, queries = (
            SETTINGS[self.name],
            self.rows[self._data(0)],
            self._queries[:QUERIES],
        )
        k0 = int(_BUDGETS[np.argmax(curves["Prioritized DCI"][0][:, 1] >= ratio)])
        start = time.process_time()
        index = pdci.PrioritizedDCI(points.shape[1], m=m, L=L)
        index.add(points)
        index.query(queries, K, k0=k0)
        middle = time.process_time()
        lsh = baselines.LSH(points)
        lsh.fill(self._lsh_widths[np.argmax(curves["LSH"][0][:, 1] >= ratio)])
        for query, found in zip(queries, lsh.candidates(queries), strict=True):
            np.argsort(baselines.squared_distances(query[None], points[found], np.float32)[0])
        return {"Prioritized DCI": middle - start, "LSH": time.process_time() - middle}

    def _by_split(self, distances: np.ndarray) -> np.ndarray:
        by_split = distances.reshape(*self.splits.shape, -1)
        for split, own in zip(by_split, self.splits, strict=True):
            split[:, own] = np.inf
        return by_split

    def _data(self, split: int) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.rows)), self.splits[split])

    def _sweep(self, split: int, ordered: Callable[[int], list[np.ndarray]]) -> Curve:
        """`ordered(query)` gives lists of ids; a budget takes that many from the start of each."""
        scores = []
        for query, (squared, kth) in enumerate(
            zip(self.squared[split], self.kth[split], strict=True)
        ):
            entry = np.full(len(squared), len(squared) + _BUDGETS[-1])
            for ids in ordered(query):
                entry[ids] = np.minimum(entry[ids], np.arange(len(ids)))
            order = np.argsort(entry)
            counts, in_order = np.searchsorted(entry[order], _BUDGETS), squared[order]
            scores.append([score(in_order[:count], kth) for count in counts])
        return np.mean(scores, axis=0)

    def _dci(self) -> Iterator[tuple[str, Curve]]:
        for split in range(len(self.splits)):
            yield from self._dci_on(split)

    def _dci_on(self, split: int) -> Iterator[tuple[str, Curve]]:
        ids, queries, most = self._data(split), self.rows[self.splits[split]], int(_BUDGETS[-1])
        points, (m, L) = self.rows[ids], SETTINGS[self.name]

        def prioritized(method: str, index: pdci.PrioritizedDCI) -> tuple[str, Curve]:
            index.add(points, ids)
            curve = self._sweep(split, lambda query: index.candidates(queries[query], most))
            self.bytes_a_point[method] = measure.structures(index).indices.nbytes / len(ids)
            return method, curve

        dim, (small_m, small_L) = points.shape[1], SMALL_SETTING
        index = pdci.PrioritizedDCI(dim, m=m, L=L, seed=split)
        yield prioritized("Prioritized DCI", index)
        small = pdci.PrioritizedDCI(dim, m=small_m, L=small_L, seed=split)
        yield prioritized("Prioritized DCI, m = 10, L = 2", small)
        standard = baselines.StandardDCI(points, index.directions)
        yield (
            "Standard DCI",
            self._sweep(
                split,
                lambda query: [ids[found] for found in standard.candidates(queries[query], most)],
            ),
        )

    def _lsh(self) -> Iterator[tuple[str, Curve]]:
        """Its hashes do not depend on the data, so one set of tables serves every split."""
        lsh, by_width = baselines.LSH(self.rows), []
        squared, kth = self.squared.reshape(len(self._queries), -1), self.kth.ravel()
        for width in self._lsh_widths:
            lsh.fill(width)
            found = lsh.candidates(self._queries) & np.isfinite(squared)
            scores = [
                score(row[mask], one) for row, mask, one in zip(squared, found, kth, strict=True)
            ]
            by_width.append(np.reshape(scores, (-1, QUERIES, 2)).mean(axis=1))
            if by_width[-1][:, 1].min() > RATIOS[-1]:
                break
        self.bytes_a_point["LSH"] = lsh.nbytes / len(self.rows)
        for curve in np.transpose(by_width, (1, 0, 2)):
            yield "LSH", curve

    def _pq(self) -> Iterator[tuple[str, Curve]]:
        training = self.rows[self._never_queries[:_TRAINING_ROWS]]
        for subspaces in SUBSPACES[self.name]:
            kinds = [
                self._pq_curves(baselines.random_codebook(kind, subspaces, self.rows.shape[1]))
                for kind in baselines.CODEBOOKS
            ]
            best = min(kinds, key=_typical_cost)
            self.bytes_a_point[f"PQ, {subspaces} bytes"] = subspaces
            yield from ((f"PQ, {subspaces} bytes", curve) for curve in best)
        subspaces = SUBSPACES[self.name][1]
        trained = self._pq_curves(baselines.trained_codebook(training, subspaces))
        self.bytes_a_point[f"Trained PQ (Faiss), {subspaces} bytes"] = subspaces
        yield from ((f"Trained PQ (Faiss), {subspaces} bytes", curve) for curve in trained)

    def _pq_curves(self, codebook: np.ndarray) -> list[Curve]:
        coded = baselines.quantized(self.rows, codebook)
        guesses = self._by_split(baselines.squared_distances(self._queries, coded, np.float32))
        most = min(_BUDGETS[-1], len(self.rows) - QUERIES)
        return [
            self._sweep(split, lambda query, rows=rows: [np.argsort(rows[query])[:most]])
            for split, rows in enumerate(guesses)
        ]


def _typical_cost(curves: list[Curve]) -> float:
    costs = np.array([evaluations_for(curve) for curve in curves])
    return float(np.log(np.nan_to_num(costs, nan=1e9)).mean())


def report(name: str, splits: int) -> None:
    experiment = Experiment(name, sources.folder_entry(data.folder(), name), splits)
    curves = experiment.curves()
    costs = {method: list(map(evaluations_for, own)) for method, own in curves.items()}
    header = ["Ratio", *map(str, RATIOS)]
    for figure, summary in (("mean", np.mean), ("deviation", np.std)):
        rows = ([method, *summary(own, axis=0).tolist()] for method, own in costs.items())
        measure.table(f"{name}: evaluations, {figure}", header, rows)
    measure.table(f"{name}: memory", ["", "Bytes a point"], experiment.bytes_a_point.items())
    seconds = experiment.seconds_for(curves, 0.99)
    measure.table(f"{name}: building and 100 queries", ["", "CPU s"], seconds.items())
