"""Exact search by lower bounds, in plain NumPy. It is pdci's extension, and not in the paper."""

import numpy as np


class Ladder:
    def __init__(self, points: np.ndarray, rungs: tuple[int, ...] = (4, 16, 64)) -> None:
        """Each rung is a number of principal directions on which to compare points."""
        self.points, self.rungs = points, rungs
        self.mean = points.mean(axis=0)
        self.axes = np.linalg.svd(points - self.mean, full_matrices=False)[2]
        self.sketches = [self.sketch(points, width) for width in rungs]

    def sketch(self, vectors: np.ndarray, width: int) -> np.ndarray:
        """The first principal coordinates, and then the length of what they leave out.

        Two sketches are never farther apart than the vectors that they came from.
        """
        centred, axes = vectors - self.mean, self.axes[:width]
        coordinates = centred @ axes.T
        residual = np.linalg.norm(centred - coordinates @ axes, axis=-1, keepdims=True)
        return np.concatenate([coordinates, residual], axis=-1)

    def query(self, query: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The k nearest points' distances and rows, and how many points each rung left."""
        rows, tau, survivors = np.arange(len(self.points)), np.inf, []
        rounding = 1e-9 * np.linalg.norm(query - self.mean)
        for width, sketches in zip(self.rungs, self.sketches, strict=True):
            bounds = np.linalg.norm(sketches[rows] - self.sketch(query, width), axis=1)

            # Any k points give a distance, tau, that the k-th nearest cannot exceed.
            likeliest = rows[np.argsort(bounds)[:k]]
            tau = min(tau, np.linalg.norm(self.points[likeliest] - query, axis=1).max())

            rows = rows[bounds <= tau * (1 + 1e-9) + rounding]
            survivors.append(len(rows))

        distances = np.linalg.norm(self.points[rows] - query, axis=1)
        nearest = np.argsort(distances, kind="stable")[:k]
        return distances[nearest], rows[nearest], survivors
