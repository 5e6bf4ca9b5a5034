"""Draws speed against recall, beside the peers, in docs/figures/speed-recall.png."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import data, measure, peers, tuning

_FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "speed-recall.png"
_TARGETS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.997)
_TICKS = (0.8, 0.9, 0.95, 0.99, 0.997, 0.999)
_K = 10
_STYLES = {  # markers, so that the lines can be told apart without colour
    "pdci, given 1,000 sample queries": ("crimson", "o", "-"),
    "pdci, given none": ("crimson", "s", ":"),
    "SymphonyQG": ("tab:blue", "^", "-"),
    "IVF-RaBitQ": ("tab:green", "v", "-"),
    "ScaNN": ("tab:orange", "D", "-"),
    "hnswlib": ("tab:gray", "x", "-"),
}


def _searches(
    dataset: data.DataSet, wanted: list[str] | None
) -> Iterator[tuple[str, list[peers.Search]]]:
    """Each contender, with a search for each target that it can reach."""
    index, (calibrated, cautious) = measure.built(dataset.points), list(_STYLES)[:2]
    index.prepare()
    yield "exact", [measure.pdci_search(index, _K)]
    yield cautious, [measure.pdci_search(index, _K, recall=target) for target in _TARGETS[:-1]]
    index.calibrate(dataset.other_queries)
    yield calibrated, [measure.pdci_search(index, _K, recall=target) for target in _TARGETS]
    for name, builds in peers.builds(dataset).items():
        if wanted is None or name in wanted:
            peer = tuning.fastest_build(dataset, builds, _K, 0.99)[0]
            for target in _TARGETS:  # one at a time, since a peer may keep its setting
                if setting := tuning.fastest(dataset, peer, _K, target):
                    yield name, [peer.search(_K, *setting.knobs)]


def _draw(axes: Axes, dataset: data.DataSet, wanted: list[str] | None) -> None:
    points: dict[str, list[tuple[float, float]]] = {}
    for name, searches in _searches(dataset, wanted):
        for search in searches:
            time = measure.race({name: search}, dataset.queries)[name].mean
            recall = dataset.recall([search(query) for query in dataset.queries])
            points.setdefault(name, []).append((min(recall, _TICKS[-1]), 1e6 / time))
    for name, (colour, marker, line) in _STYLES.items():
        if name in points:
            recalls, speeds = np.transpose(sorted(points[name]))
            axes.plot(recalls, speeds, color=colour, marker=marker, linestyle=line, label=name)
    axes.axhline(points["exact"][0][1], color="crimson", linestyle="--", label="pdci, exact")
    axes.set(xscale="logit", yscale="log", xlabel="Recall of the 10 nearest")
    axes.set_xticks(_TICKS, map(str, _TICKS))
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_title(f"{dataset.name}: {len(dataset.points):,} × {dataset.dim:,}")
    axes.grid(alpha=0.3, which="both")


def run(options: argparse.Namespace) -> None:
    """For the first two sets."""
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    names = options.sets[:2]
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        _draw(axes, data.real(name), options.peers)
        data.real.cache_clear()
    figure.axes[0].set_ylabel("Queries a second, on one core")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(_FIGURE, dpi=110)
