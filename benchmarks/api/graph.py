"""Work on a whole data set: every point's neighbours beside PyNNDescent, and an epoch of IMLE."""

import argparse
import bisect
import functools
import json
import time

import numpy as np

from benchmarks import data, measure, sources
from pdci.sklearn import PDCITransformer

_SETS = {"wordnet": None, "fashion": None, "sentences": 200_000}  # the points that are taken
_GOALS = ((10, 0.95), (10, 0.99), (30, 0.95), (30, 0.99))
# PyNNDescent's docs advise a larger graph for accuracy.
_DESCENT_SIZES = (11, 13, 14, 15, 16, 18, 20, 23, 26, 31, 35, 45, 60, 80)
_LONGEST_RACE = 20  # seconds; a slower run of PyNNDescent is made once, and its time is kept
_CHECKED = 4000  # points, whose recall is measured


class Task:
    """Some points, and the exact answers for a few of them."""

    def __init__(self, name: str, count: int | None) -> None:
        self.points = sources.folder_entry(data.folder(), name)[:count].astype(np.float32)
        self.name = f"{name}, {len(self.points):,}"
        self.checked = np.random.default_rng(1).choice(len(self.points), _CHECKED, replace=False)
        exact, seconds = measure.timed(lambda: measure.built(self.points))
        self.truth, searching = measure.timed(lambda: exact.neighbors(self.checked, 30)[0])
        self.exact_seconds = seconds + searching * len(self.points) / _CHECKED

    def recall(self, distances: np.ndarray, k: int) -> float:
        kth = self.truth[:, k - 1 : k] * (1 + 1e-5) + 1e-6  # PyNNDescent's are float32
        return float((distances[self.checked, :k] <= kth).sum() / (_CHECKED * k))

    def ours(self, k: int, target: float) -> np.ndarray:
        return measure.built(self.points).neighbors(k=k, recall=target)[0]

    def descent(self, size: int, count: int | None = None) -> np.ndarray:
        from pynndescent import NNDescent

        graph = NNDescent(self.points[:count], n_neighbors=size, n_jobs=1, random_state=0)
        ids, distances = graph.neighbor_graph
        return np.sort(np.where(ids == np.arange(len(ids))[:, None], np.inf, distances))

    def tried_descent(self, size: int) -> dict[str, float]:
        record = data.folder() / "peers" / f"{self.name}-pynndescent-{size}.json"
        if not record.exists():
            start = time.process_time()
            distances = self.descent(size)
            seconds = time.process_time() - start
            recalls = {str(k): self.recall(distances, k) for k, _ in _GOALS if k < size}
            record.parent.mkdir(parents=True, exist_ok=True)
            record.write_text(json.dumps({"seconds": seconds, **recalls}))
        return json.loads(record.read_text())

    def least_descent(self, k: int, target: float) -> int:
        """The smallest graph that reaches the target, or else the largest that is tried."""
        self.descent(k + 1, 5000)  # compiles it
        sizes = [size for size in _DESCENT_SIZES if size > k]
        place = bisect.bisect_left(sizes[:-1], target, key=lambda n: self.tried_descent(n)[str(k)])
        return sizes[place]


def _beside_descent(task: Task, k: int, target: float) -> list[object]:
    size = task.least_descent(k, target)
    theirs = task.tried_descent(size)
    recalls = []
    jobs = {"pdci": lambda: recalls.append(task.recall(task.ours(k, target), k))}
    if theirs["seconds"] < _LONGEST_RACE:
        jobs["peer"] = functools.partial(task.descent, size)
    seconds = {"peer": theirs["seconds"]} | measure.race_jobs(jobs)
    return [
        f"{task.name}: k = {k}, {target}",
        (seconds["pdci"], recalls[0]),
        (seconds["peer"], theirs[str(k)]),
        seconds["peer"] / seconds["pdci"],
    ]


def _other_ways(task: Task) -> dict[str, object]:
    index = measure.built(task.points)
    transformer = PDCITransformer(n_neighbors=10, recall=0.95)
    seconds = measure.race_jobs(
        {
            "one": lambda: index.neighbors(recall=0.95),
            "two": lambda: index.neighbors(recall=0.95, workers=2),
            "whole": lambda: task.ours(10, 0.95),
            "transformer": lambda: transformer.fit_transform(task.points),
        }
    )
    return {
        "The exact graph at k = 30, from a sample, s": task.exact_seconds,
        "One worker's time ÷ two's": seconds["one"] / seconds["two"],
        "`PDCITransformer` ÷ `neighbors`": seconds["transformer"] / seconds["whole"],
    }


def _growth() -> None:
    tasks = [Task("sentences", count) for count in (100_000, 1_000_000)]
    recalls = {}

    def job(task: Task) -> None:
        recalls[task] = task.recall(task.ours(10, 0.95), 10)

    seconds = measure.race_jobs({task: functools.partial(job, task) for task in tasks})
    least = seconds[tasks[0]]
    rows = [[task.name, (taken, recalls[task]), taken / least] for task, taken in seconds.items()]
    measure.table("A graph's growth", ["", "Seconds (recall)", "÷ the first"], rows)


def _imle() -> None:
    """Pictures stand in for both the real points and the generated samples."""
    pictures = data.real("fashion").points
    real = pictures[:18_000]
    rows = []
    for samples in (pictures[-1000:], pictures[-10_000:], pictures[-50_000:]):

        def by_product(samples: np.ndarray = samples) -> None:
            halves = np.einsum("ij,ij->i", samples, samples) / 2
            for some in np.array_split(real, 18):
                (halves - some @ samples.T).argmin(axis=1)

        jobs = {"pdci": lambda s=samples: measure.built(s).query(real, 1), "NumPy": by_product}
        seconds = measure.race_jobs(jobs)
        rows.append([len(samples), *seconds.values(), seconds["NumPy"] / seconds["pdci"]])
    measure.table("An epoch of IMLE", ["Samples", "pdci, s", "NumPy, s", "NumPy ÷ pdci"], rows)


def run(options: argparse.Namespace) -> None:
    rows = []
    columns = {}
    for name in (name for name in _SETS if name in options.sets):
        task = Task(name, _SETS[name])
        rows += [_beside_descent(task, k, target) for k, target in _GOALS]
        columns[task.name] = _other_ways(task)
    header = ["", "pdci, s", "PyNNDescent, s", "PyNNDescent ÷ pdci"]
    measure.table("Whole graphs", header, rows)
    measure.table_by_set("Other ways to a whole graph", columns)
    if "sentences" in options.sets:
        _growth()
    if "fashion" in options.sets:
        _imle()
