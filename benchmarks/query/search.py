"""Exact and recall-target queries, one a call, beside the peers."""

import argparse
import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import data, measure, peers

TARGET = 0.99
_PDCI_TARGETS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
_ENOUGH_RECALL = 0.997


class Setting(NamedTuple):
    recall: float
    microseconds: float
    make: Callable[[], peers.Search]


def _try(dataset: data.DataSet, make: Callable[[], peers.Search]) -> Setting:
    search = make()
    search(dataset.queries[0])
    ids, seconds = measure.timed(lambda: [search(query) for query in dataset.queries])
    return Setting(dataset.recall(ids), seconds / len(ids) * 1e6, make)


def _hnsw_sweep(dataset: data.DataSet) -> list[Setting]:
    index, _ = peers.hnsw(dataset)
    settings: list[Setting] = []
    for ef in peers.HNSW_EFS:
        settings.append(_try(dataset, lambda ef=ef: peers.hnsw_search(index, 10, ef)))
        if settings[-1].recall > _ENOUGH_RECALL or settings[-1].microseconds > 4000:
            break
    return settings


def _scann_sweep(dataset: data.DataSet) -> list[Setting]:
    """From the cheapest setting, raise whichever knob buys more recall for its time."""
    index, _ = peers.scann_index(dataset)
    leaves = [round(share * peers.scann_leaves(dataset)) for share in peers.SCANN_SHARES]

    def at(place: tuple[int, int]) -> Setting:
        knobs = leaves[place[0]], peers.SCANN_REORDERS[place[1]]
        return _try(dataset, lambda: peers.scann_search(index, 10, *knobs))

    place, tried = (0, 0), {(0, 0): at((0, 0))}
    while tried[place].recall <= _ENOUGH_RECALL and tried[place].microseconds < 4000:
        steps = [(place[0] + 1, place[1]), (place[0], place[1] + 1)]
        steps = [(a, b) for a, b in steps if a < len(leaves) and b < len(peers.SCANN_REORDERS)]
        if not steps:
            break
        now = tried[place]
        tried.update({step: at(step) for step in steps})
        place = max(
            steps,
            key=lambda step, now=now: (
                (tried[step].recall - now.recall + 1e-5)
                / max(tried[step].microseconds - now.microseconds, 0.05 * now.microseconds)
            ),
        )
    return list(tried.values())


def _best_panorama(dataset: data.DataSet) -> peers.Search:
    best = (np.inf, None)
    for index in peers.panoramas(dataset.points):
        search = peers.faiss_search(index, 10)
        time = measure.timed(lambda search=search: [search(q) for q in dataset.queries[:20]])[1]
        best = min(best, (time, search), key=lambda pair: pair[0])
    return best[1]


def _one_set(dataset: data.DataSet, panorama: bool) -> tuple[dict[str, object], dict[str, list]]:
    index = measure.built(dataset.points)
    curves = {
        "pdci, recall target": [
            _try(dataset, lambda target=target: measure.pdci_search(index, recall=target))
            for target in _PDCI_TARGETS
        ],
        "pdci, exact": [_try(dataset, lambda: measure.pdci_search(index))],
        "hnswlib": _hnsw_sweep(dataset),
    }
    if importlib.util.find_spec("scann"):
        curves["ScaNN"] = _scann_sweep(dataset)
    chosen = {
        "pdci, exact": curves["pdci, exact"][0],
        f"pdci, recall={TARGET}": curves["pdci, recall target"][_PDCI_TARGETS.index(TARGET)],
    }
    graphs = [name for name in ("hnswlib", "ScaNN") if name in curves]
    for name in graphs:
        if good := [setting for setting in curves[name] if setting.recall >= TARGET]:
            chosen[name] = min(good, key=lambda setting: setting.microseconds)
    calls = {name: setting.make() for name, setting in chosen.items()}
    calls["Faiss flat"] = peers.faiss_search(peers.flat(dataset.points), 10)
    if panorama:
        calls["Faiss Panorama"] = _best_panorama(dataset)
    times = measure.race(calls, dataset.queries)

    column: dict[str, object] = dict.fromkeys((*calls, *graphs), "0.99 not reached")
    for name, time in times.items():
        recall = f" ({chosen[name].recall:.3f})" if name in chosen else ""
        column[name] = measure.number(time.mean) + recall
    for name in chosen:
        tails = (measure.number(float(value)) for value in times[name][1:])
        column[f"{name}: median, 99th percentile"] = ", ".join(tails)
    exact, target = times["pdci, exact"].mean, times[f"pdci, recall={TARGET}"].mean
    column["**Faiss flat ÷ exact**"] = times["Faiss flat"].mean / exact
    if "hnswlib" in times:
        column["**hnswlib ÷ exact**"] = times["hnswlib"].mean / exact
    if rivals := [times[name].mean for name in graphs if name in times]:
        column[f"**Better of hnswlib and ScaNN ÷ recall={TARGET}**"] = min(rivals) / target
    return column, {name: [setting[:2] for setting in curve] for name, curve in curves.items()}


def _draw(curves: dict[str, dict[str, list]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.7 * len(curves) + 1, 3.4), layout="constrained")
    panels = figure.subplots(1, len(curves), squeeze=False, sharey=True)[0]
    for axes, (name, lines) in zip(panels, curves.items(), strict=True):
        for label, settings in lines.items():
            frontier: list[tuple[float, float]] = []
            for recall, time in sorted(settings, reverse=True):
                if not frontier or 1e6 / time > frontier[-1][1]:
                    frontier.append((recall, 1e6 / time))
            style = {"marker": "*", "ms": 13, "ls": ""} if "exact" in label else {"marker": "."}
            axes.plot(*zip(*frontier, strict=True), label=label, **style)
        axes.set(title=name, xlabel="recall, k = 10", yscale="log", xlim=(0.89, 1.008))
        axes.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("queries a second, one thread")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=100)


def run(options: argparse.Namespace) -> None:
    results = {name: _one_set(data.real(name), not options.no_panorama) for name in options.sets}
    measure.table_by_set(
        "One query a call: mean µs (recall). hnswlib and ScaNN at their fastest setting with "
        f"recall ≥ {TARGET}",
        {name: column for name, (column, _) in results.items()},
    )
    _draw({name: curves for name, (_, curves) in results.items()}, options.out / "recall-speed.png")
