"""Recall targets on held-out queries."""

import argparse
import functools

from benchmarks import data, measure


def _one_set(dataset: data.DataSet) -> dict[str, object]:
    index, column = measure.built(dataset.points), {}
    for k in (1, 10, 100):
        for target in (0.9, 0.99):
            calibration = measure.timed(functools.partial(index.query, index[0], k, recall=target))
            calls = {goal: measure.pdci_search(index, k, recall=goal) for goal in (None, target)}
            times = measure.race(calls, dataset.queries[:300])
            recall = dataset.recall([calls[target](query) for query in dataset.queries])
            speed = times[None].mean / times[target].mean
            column[f"k = {k}, target {target}"] = (
                f"{recall:.4f}, {speed:.1f}×, {calibration[1]:.0f} s"
            )
    return column


def run(options: argparse.Namespace) -> None:
    measure.table_by_set(
        "Recall reached, speed as a multiple of exact, and the time to calibrate",
        {name: _one_set(data.real(name)) for name in options.sets},
    )
