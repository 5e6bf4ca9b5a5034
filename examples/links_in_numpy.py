"""Search by links, in plain NumPy. It is pdci's extension, and not in the paper.

1. Link each point to some near ones, in different directions.
2. Walk from a few entry points, always by the links of the nearest point that is waiting.
3. Stop when that point is farther than some ratio times tau, the k-th best distance so far.
4. Calibrate: find the smallest ratio with which sample queries reach the recall that you want.

Run this file to see the ratio at work. docs/background/links.md says what the compiled index adds.
"""

import heapq

import numpy as np


class Links:
    def __init__(self, points: np.ndarray, degree: int = 16, cover: float = 1.1) -> None:
        self.points, self.degree, self.cover = points, degree, cover
        self.squared_lengths = (points**2).sum(axis=1)
        chosen = [self.choose(row) for row in range(len(points))]
        self.links = [set(others) for others in chosen]
        for row, others in enumerate(chosen):  # links go both ways, so every point has a way in
            for other in others:
                self.links[other].add(row)
        self.entries = list(range(0, len(points), int(len(points) ** 0.5)))

    def distances(self, rows: list[int] | np.ndarray, vector: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.points[rows] - vector, axis=1)

    def nearest(self, vector: np.ndarray, count: int) -> np.ndarray:
        """The rows of the nearest points, in order, by looking at every one."""
        scores = self.squared_lengths - 2 * (self.points @ vector)
        rows = np.argpartition(scores, min(count, len(scores)) - 1)[:count]
        return rows[np.argsort(scores[rows])]

    def choose(self, row: int) -> list[int]:
        """Link to near points, but not to one that is much closer to an earlier link."""
        near = self.nearest(self.points[row], 3 * self.degree)
        near, chosen = near[near != row], []
        while len(near) and len(chosen) < self.degree:
            link, near = int(near[0]), near[1:]
            chosen.append(link)
            from_link = self.distances(near, self.points[link])
            near = near[self.cover * from_link > self.distances(near, self.points[row])]
        return chosen

    def query(self, query: np.ndarray, k: int, ratio: float) -> tuple[list[int], int]:
        """The rows of the k nearest points that the walk meets, and how many it meets."""
        met: set[int] = set()
        waiting: list[tuple[float, int]] = []  # met, but their links are not yet followed
        best: list[tuple[float, int]] = []
        new = self.entries
        while True:
            met.update(new)
            pairs = list(zip(self.distances(new, query).tolist(), new, strict=True))
            for pair in pairs:
                heapq.heappush(waiting, pair)
            best = sorted(best + pairs)[:k]
            tau = best[-1][0] if len(best) == k else np.inf
            if not waiting or waiting[0][0] > ratio * tau:
                return [row for _, row in best], len(met)
            _, row = heapq.heappop(waiting)
            new = list(self.links[row] - met)

    def recall(self, queries: np.ndarray, k: int, ratio: float) -> np.ndarray:
        """For each query, the share of its true neighbours that the walk finds."""
        truths = [self.nearest(query, k) for query in queries]
        found = [self.query(query, k, ratio)[0] for query in queries]
        return np.array([np.isin(*pair).mean() for pair in zip(truths, found, strict=True)])

    def calibrate(self, queries: np.ndarray, k: int, target: float) -> float:
        """The smallest ratio that meets the target on a sample, with room for sampling error."""
        for ratio in (percent / 100 for percent in range(90, 150)):
            recalls = self.recall(queries, k, ratio)
            if recalls.mean() - 2 * recalls.std() / len(queries) ** 0.5 >= target:
                return ratio
        raise ValueError(f"no ratio reaches a recall of {target}; use an exact search")


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    vectors = np.sin(rng.standard_normal((3400, 12)) @ rng.standard_normal((12, 64)) / 3)
    sample, queries, points = np.split(vectors, [200, 400])
    links = Links(points)
    for ratio in (0.9, 1.0, 1.1):
        met = np.mean([links.query(query, 10, ratio)[1] for query in queries])
        recall = links.recall(queries, 10, ratio).mean()
        print(f"ratio {ratio}: {met:.0f} points met, recall {recall:.2f}")
    ratio = links.calibrate(sample, k=10, target=0.95)
    print(
        f"calibrated for 0.95: ratio {ratio}, recall {links.recall(queries, 10, ratio).mean():.2f}"
    )
