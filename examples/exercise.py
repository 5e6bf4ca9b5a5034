"""An exercise: write Prioritized DCI, in three functions of about ten lines each.

Fill in the functions, and check your work with this command, from the top folder of the clone:

    python -m examples.exercise

docs/lesson.html shows the algorithm at work, beside the paper's listing.
"""

import sys
from collections.abc import Iterator

import numpy as np

import pdci.testing

SimpleIndex = list[tuple[float, int]]  # (key, row) for every point, sorted by key


def simple_index(points: np.ndarray, direction: np.ndarray) -> SimpleIndex:
    """Algorithm 1, for one direction. A point's key is its projection on the direction.

    >>> simple_index(np.array([[3.0, 1.0], [1.0, 4.0]]), np.array([1.0, 0.0])) == [(1, 1), (3, 0)]
    True
    """
    raise NotImplementedError("write simple_index")


def closest_first(nodes: SimpleIndex, query_key: float) -> Iterator[tuple[float, int]]:
    """Yield (gap, row) for each node, smallest gap first. A gap is |key - query_key|.

    Find the query's place with `bisect`, and move outward from there. Sorting by gap would pass
    the check, but it reads every node, and the algorithm exists to avoid that.

    >>> list(closest_first([(1.0, 7), (4.0, 8), (6.0, 9)], 3.0))
    [(1.0, 8), (2.0, 7), (3.0, 9)]
    """
    raise NotImplementedError("write closest_first")


def retrieve(walks: list[Iterator[tuple[float, int]]], k0: int, k1: int) -> list[int]:
    """Algorithm 2's loop, for one composite index. `walks` are its m `closest_first` iterators.

    Keep each walk's next node in a priority queue (`heapq`), and visit the one with the smallest
    gap. A row is retrieved at its m-th visit. Stop at k0 rows, or after k1 - 1 visits. A walk that
    runs out leaves the queue: `next(walk, None)` tells you when.

    >>> retrieve([iter([(1.0, 7), (4.0, 8)]), iter([(2.0, 8), (3.0, 7)])], k0=1, k1=5)
    [7]
    """
    raise NotImplementedError("write retrieve")


class Index:
    """Puts your three functions together. There is nothing to change here."""

    def __init__(self, points: np.ndarray, directions: np.ndarray) -> None:
        self.points = points
        self.composites = [[(u, simple_index(points, u)) for u in us] for us in directions]

    def query(self, query: np.ndarray, k: int, k0: int, k1: int) -> tuple[list[float], list[int]]:
        candidates = set()
        for composite in self.composites:
            walks = [iter(closest_first(nodes, float(query @ u))) for u, nodes in composite]
            candidates.update(retrieve(walks, k0, k1))
        distances = {row: float(np.linalg.norm(self.points[row] - query)) for row in candidates}
        rows = sorted(candidates, key=distances.get)[:k]
        return [distances[row] for row in rows], rows


if __name__ == "__main__":
    try:
        pdci.testing.check(Index)
    except AssertionError as failure:
        sys.exit(str(failure))
    print("Your answers are the paper's, on every input that was tried.")
