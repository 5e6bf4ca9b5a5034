"""The three aids to choosing a budget, on held-out MNIST queries and on Gaussians."""

import numpy as np

import pdci
from benchmarks import data, measure


def report() -> None:
    mnist, rows = data.real("mnist"), []
    kinds = {"Random": None, "Principal": pdci.principal_directions(mnist.points)}
    for name, directions in kinds.items():
        index = measure.built(mnist.points, directions=directions)
        k0, k1 = index.tune(10, 0.9)
        recall = mnist.recall(index.query(mnist.queries, k0=k0, k1=k1)[1])
        cost = np.mean([index.explain(query, k0=k0, k1=k1).candidates for query in mnist.queries])
        rows.append([name, k0, k1, f"{recall:.3f}", cost])
    header = ["Directions", "k0", "k1", "Recall", "Evaluations"]
    measure.table("tune(10, 0.9) on MNIST, judged on 1,000 held-out queries", header, rows)

    rng = np.random.default_rng(0)
    sets = {
        f"{dim}-D Gaussian in 200-D": rng.standard_normal((20_000, dim))
        @ np.linalg.qr(rng.standard_normal((200, dim)))[0].T
        for dim in (5, 10)
    }
    sets["MNIST"] = mnist.points
    estimates = ([name, pdci.theory.intrinsic_dimension(points)] for name, points in sets.items())
    measure.table("Intrinsic dimension", ["Points", "Estimate"], estimates)
