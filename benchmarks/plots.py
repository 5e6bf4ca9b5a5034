"""Draws the manual's plots of measurements. Each file records a digest of its figures."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import results
from benchmarks.results import SETS, TARGETS, search_title, table_of

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
_TICKS = (0.8, 0.95, 0.99, 0.999)
_CONTENDERS = {  # with markers, so that the lines can be told apart without colour
    "calibrated": ("pdci, calibrated", "C3o-"),
    "prepared": ("pdci, prepared", "C3s:"),
    "SymphonyQG": ("SymphonyQG", "C0^-"),
}
_METHODS = ("C3-", "C3--", "C0-", "C2-", "C7:", "C7--", "C7-", "C4-")
_SWEEP = "k0 for an exact answer, by "


def _speed_against_recall() -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    *panels, spare = figure.subplots(3, 4, sharey=True).flat
    tables = [table_of("search", search_title(10, target)) for target in TARGETS]
    legend = {}
    for axes, (key, it) in zip(panels, SETS.items(), strict=True):
        for name, (label, style) in _CONTENDERS.items():
            reached = [table[name][key] for table in tables if table[name][key] != "not reached"]
            times, recalls = np.transpose(reached)
            (legend[label],) = axes.plot(recalls.clip(max=_TICKS[-1]), 1e6 / times, style, ms=4)
        exact = table_of("search", search_title(10, 0.99))["exact"][key]
        legend["pdci, exact"] = axes.axhline(1e6 / exact, color="C3", linestyle="--")
        axes.set(xscale="logit", yscale="log", title=it.name, ylim=(50, 100_000))
        axes.set_xticks(_TICKS, map(str, _TICKS))
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.3)
    spare.axis("off")
    spare.legend(legend.values(), legend, loc="center", frameon=False)
    figure.supxlabel(f"Recall of the 10 nearest; any above {_TICKS[-1]} is drawn there")
    figure.supylabel("Queries a second, on one core")
    return figure


def _evaluations() -> Figure:
    figure = Figure(figsize=(10.4, 5.4), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2, sharey=True), ("mnist", "cifar100"), strict=True):
        means = table_of("paper", f"{key}: evaluations, mean")
        deviations = table_of("paper", f"{key}: evaluations, deviation")
        for style, method in zip(_METHODS, means, strict=True):
            ratios = list(map(float, means[method]))
            mean, spread = (np.array(list(it[method].values())) for it in (means, deviations))
            axes.plot(ratios, mean, style, label=method)
            axes.fill_between(
                ratios, mean - spread, mean + spread, color=style[:2], alpha=0.15, lw=0
            )
        axes.set(title=SETS[key].name, yscale="log")
        axes.set_xlabel("approximation ratio: true radius / returned radius")
        axes.grid(alpha=0.3)
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, fontsize=8.5, frameon=False
        )
    figure.axes[0].set_ylabel("distance evaluations a query (lower is better)")
    return figure


def _shape() -> Figure:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    titles = [it for it in results.read()["paper"]["tables"] if it.startswith(_SWEEP)]
    for axes, title in zip(figure.subplots(1, len(titles), sharey=True), titles, strict=True):
        methods = table_of("paper", title).items()
        for (method, needed), style in zip(methods, ("C3o-", "C0s-", "k:"), strict=True):
            axes.plot(list(map(int, needed)), list(needed.values()), style, label=method, ms=4)
        axes.set(xlabel=title.removeprefix(_SWEEP), yscale="log")
        axes.set_xscale("linear" if "intrinsic" in title else "log")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("median k0 for an exact answer")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


PLOTS: dict[str, tuple[str, Callable[[], Figure]]] = {  # each with its section of the data file
    "speed-recall.png": ("search", _speed_against_recall),
    "evaluations.png": ("paper", _evaluations),
    "theory-shape.png": ("paper", _shape),
}


def digest(name: str) -> str:
    """Pixels differ between versions of Matplotlib, so this is what a test compares."""
    return hashlib.sha256(json.dumps(results.read()[PLOTS[name][0]]).encode()).hexdigest()


def draw(name: str) -> None:
    PLOTS[name][1]().savefig(FOLDER / name, dpi=90, metadata={"Source": digest(name)})
