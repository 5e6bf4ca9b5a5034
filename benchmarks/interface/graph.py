"""The exact 10-neighbour graph of all of MNIST, beside scikit-learn's."""

import argparse

import numpy as np
from sklearn.neighbors import KNeighborsTransformer

from benchmarks import data, measure
from pdci.sklearn import PDCITransformer


def run(options: argparse.Namespace) -> None:
    if "mnist" not in options.sets:
        return
    points = np.vstack([data.real("mnist").queries, data.real("mnist").points])
    ours, theirs = (
        measure.timed(lambda kind=kind: kind(n_neighbors=10).fit_transform(points))
        for kind in (PDCITransformer, KNeighborsTransformer)
    )
    np.testing.assert_allclose(ours[0].data, theirs[0].data, rtol=1e-5, atol=1e-2)
    measure.table(
        "fit_transform of all 70,000 MNIST images, n_neighbors = 10, one thread",
        ["PDCITransformer, s", "KNeighborsTransformer, s", "Theirs ÷ ours"],
        [[ours[1], theirs[1], theirs[1] / ours[1]]],
    )
