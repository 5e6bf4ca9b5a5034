"""Section 4's shape: how the k0 that an exact answer needs grows, on points spread over spheres."""

import numpy as np

import pdci
from benchmarks import measure
from benchmarks.paper import baselines

K = 10
BASE = {"n": 16_000, "intrinsic dimension": 10, "m": 10, "ambient dimension": 100}
SWEEPS = {
    "n": (1000, 4000, 16_000, 64_000, 256_000),
    "intrinsic dimension": (2, 4, 6, 10, 15, 20, 30),
    "m": (1, 2, 5, 10, 20, 40),
    "ambient dimension": (11, 30, 100, 300, 1000),
}
_QUERIES = 20
DRAWS = 10  # of the points and directions


def needed(setting: dict[str, int], draws: int) -> dict[str, float]:
    """With one composite index, the median k0 that retrieves all K true neighbours."""
    n, intrinsic, m, dim = setting.values()
    found: dict[str, list[int]] = {"Prioritized DCI": [], "Standard DCI": []}
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        sphere = rng.standard_normal((n + _QUERIES, intrinsic + 1))
        sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
        rows = sphere @ np.linalg.qr(rng.standard_normal((dim, intrinsic + 1)))[0].T
        queries, points = rows[:_QUERIES], rows[_QUERIES:]
        index = pdci.PrioritizedDCI(dim, m=m, L=1, seed=seed + 100)
        index.add(points)
        methods = (index, baselines.StandardDCI(points, index.directions))
        for query, neighbours in zip(queries, index.query(queries, K)[1], strict=True):
            for counts, method in zip(found.values(), methods, strict=True):
                order = method.candidates(query, n)[0]
                counts.append(np.flatnonzero(np.isin(order, neighbours))[-1] + 1)
    medians = {name: float(np.median(counts)) for name, counts in found.items()}
    return medians | {"pdci.theory.budget": float(pdci.theory.budget(n, K, m, intrinsic)[0])}


def report() -> None:
    for name, values in SWEEPS.items():
        columns = {str(value): needed(BASE | {name: value}, DRAWS) for value in values}
        measure.table_by_set(f"k0 for an exact answer, by {name}", columns)
