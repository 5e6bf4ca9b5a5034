"""Threads update and query one index, and an oracle checks every answer.

    python -m benchmarks.engine.soak [SECONDS]

The index has the usual thresholds, and enough points of a kind for which `prepare` builds links.
Updates are large enough to rebuild, links and calibrations are kept current, and saves are loaded.
Writers number their updates. An answer is right if it is the oracle's for some state that the index
was in between the query's start and its end.
"""

import collections
import io
import sys
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

import pdci

DIM = 256
_SURFACE = np.random.default_rng(0).standard_normal((16, DIM))  # too curved for the ladder
_POINTS, _SWING, _IDS = 12_000, 3000, 60_000  # the count swings about the first
_RADIUS = 125  # about the tenth neighbour's distance
_FEWEST_ANSWERS = 100  # however slow the machine is
State = tuple[np.ndarray, np.ndarray]  # rising ids, and their points


class Soak:
    def __init__(self, seconds: float) -> None:
        self.begun = self.finished = 0
        self.index = pdci.PrioritizedDCI(DIM, m=4, L=2)
        points = self.points(np.random.default_rng(5), _POINTS)
        self.states: dict[int, State] = {0: (self.index.add(points), points)}
        self.index.prepare()
        self.reading_from: dict[int, int] = {}
        self.turn = threading.Lock()
        self.answers: list[str] = []
        self.routes: list[str] = []  # of queries with a recall target
        self.end = time.monotonic() + seconds
        self.is_over = False

    @property
    def is_running(self) -> bool:
        is_due = time.monotonic() > self.end and len(self.answers) >= _FEWEST_ANSWERS
        return not (is_due or self.is_over)

    @property
    def counts(self) -> collections.Counter[str]:
        return collections.Counter(self.answers)

    def points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Drifting whole numbers: many ties, and sums that are exact in any order."""
        surface = np.roll(_SURFACE, self.finished // 300, axis=1)
        curved = np.tanh(3 * rng.standard_normal((count, len(surface))) @ surface)
        return np.float32(np.round(8 * curved + self.finished / 100))

    def write(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        while self.is_running:
            with self.turn:
                ids, points = self.states[self.finished]
                size = int(rng.choice([1, 5, 40, 400, 4000], p=[0.4, 0.2, 0.2, 0.17, 0.03]))
                removing = len(ids) > _POINTS + _SWING * np.sin(self.finished / 200)
                changed = np.unique(rng.choice(ids if removing else _IDS, size))
                kept = ~np.isin(ids, changed)
                ids, points, new = ids[kept], points[kept], self.points(rng, len(changed))
                if not removing:
                    places = np.searchsorted(ids, changed)
                    ids, points = np.insert(ids, places, changed), np.insert(points, places, new, 0)
                self.states[self.finished + 1] = ids, points
                self.begun += 1
                if removing:
                    self.index.remove(changed)
                else:
                    self.index.add(new, changed, replace=True)
                self.finished += 1
                oldest = min([self.finished - 1, *self.reading_from.values()])
                self.states = {n: state for n, state in self.states.items() if n >= oldest}
            time.sleep(0.005)

    def read(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        while self.is_running:
            kind = str(rng.choice(list(_KINDS), p=[0.3, 0.15, 0.15, 0.15, 0.1, 0.12, 0.03]))
            query = self.points(rng, 1)[0]
            self.reading_from[seed] = 0  # no state is dropped while the first is chosen
            first = self.reading_from[seed] = self.finished
            distances, ids = _KINDS[kind](self.index, query)
            states = [self.states[n] for n in range(first, self.begun + 1)]
            right = any(_is_right(kind, query, distances, ids, state) for state in states)
            self.answers.append(kind if right else "WRONG")
            if kind == "recall":
                self.routes.append(self.index.explain(query, recall=0.9).route)


def _reloaded(index: pdci.PrioritizedDCI) -> pdci.PrioritizedDCI:
    file = io.BytesIO()
    index.save(file)
    return pdci.load(io.BytesIO(file.getvalue()))


_KINDS = {
    "exact": lambda index, q: index.query(q),
    "batch": lambda index, q: [part[-1] for part in index.query([q] * 70, workers=2)],
    "filter": lambda index, q: index.query(q, allow=np.arange(0, _IDS, 3)),
    "radius": lambda index, q: index.query_radius(q, _RADIUS),
    "paper": lambda index, q: index.query(q, k0=10**6),
    "recall": lambda index, q: index.query(q, recall=0.9),
    "saved": lambda index, q: _reloaded(index).query(q),
}


def _is_right(
    kind: str, query: np.ndarray, distances: np.ndarray, ids: np.ndarray, state: State
) -> bool:
    all_ids, points = state
    true = np.sqrt(((points - query) ** 2).sum(axis=1, dtype=np.float64))
    order = np.argsort(true, kind="stable")
    if kind == "filter":
        order = order[all_ids[order] % 3 == 0]
    elif kind == "recall":  # any ten will do, at their true distances
        order = order[np.isin(all_ids[order], ids)]
    order = order[true[order] <= _RADIUS] if kind == "radius" else order[:10]
    found = ids >= 0
    return np.array_equal(ids[found], all_ids[order]) and np.array_equal(
        distances[found], true[order]
    )


def run(seconds: float) -> Soak:
    soak = Soak(seconds)
    with ThreadPoolExecutor(5) as pool:
        jobs = [pool.submit(soak.write if seed < 2 else soak.read, seed) for seed in range(5)]
        wait(jobs, return_when=FIRST_EXCEPTION)
        soak.is_over = True
        for job in jobs:
            job.result()
    soak.index.verify()
    return soak


if __name__ == "__main__":
    done = run(float(sys.argv[1]) if len(sys.argv) > 1 else 300)
    counts = done.counts
    wrong = counts.pop("WRONG", 0)
    print(f"{done.finished:,} updates; right: {dict(counts)}; wrong: {wrong}")
    print(f"The routes of recall targets: {dict(collections.Counter(done.routes))}")
    sys.exit(bool(wrong) or "links" not in done.routes)
