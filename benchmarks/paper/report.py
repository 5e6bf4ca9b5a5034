"""The experiments' figures and tables."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import measure
from benchmarks.paper import shape
from benchmarks.paper.protocol import RATIOS

Costs = dict[str, np.ndarray]  # for each method, evaluations by split and by ratio
TITLES = {"mnist": "MNIST", "cifar100": "CIFAR-100"}
_STYLES = ("C3-", "C3--", "C0-", "C2-", "C7:", "C7--", "C7-", "C4-")


def draw_evaluations(costs: dict[str, Costs], path: Path) -> None:
    figure = Figure(figsize=(5.2 * len(costs), 5.4), layout="constrained")
    panels = figure.subplots(1, len(costs), squeeze=False, sharey=True)[0]
    for axes, (name, methods) in zip(panels, costs.items(), strict=True):
        for style, (method, by_split) in zip(_STYLES, methods.items(), strict=True):
            mean, spread = by_split.mean(axis=0), by_split.std(axis=0)
            axes.plot(RATIOS, mean, style, label=method)
            axes.fill_between(
                RATIOS, mean - spread, mean + spread, color=style[:2], alpha=0.15, lw=0
            )
        axes.set(title=TITLES[name], yscale="log", xlim=(RATIOS[0], RATIOS[-1]))
        axes.set_xlabel("approximation ratio: true radius / returned radius")
        axes.grid(alpha=0.3)
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, fontsize=8.5, frameon=False
        )
    panels[0].set_ylabel("distance evaluations a query (lower is better)")
    figure.savefig(path, dpi=90)


def draw_shape(results: dict[str, list[dict[str, float]]], path: Path) -> None:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True)
    for axes, (name, rows) in zip(panels, results.items(), strict=True):
        for method, style in zip(rows[0], ("C3o-", "C0s-", "k:"), strict=True):
            axes.plot(shape.SWEEPS[name], [row[method] for row in rows], style, label=method, ms=4)
        axes.set(xlabel=name, yscale="log", xscale="linear" if "intrinsic" in name else "log")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("median k0 for an exact answer")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=90)


def print_costs(name: str, costs: Costs, bytes_a_point: dict[str, float]) -> None:
    ours, rows = costs["Prioritized DCI"].mean(axis=0), []
    for method, by_split in costs.items():
        cells = [
            f"{column.mean():,.0f} ± {column.std():,.0f}"
            for column in by_split.T[[RATIOS.index(0.95), RATIOS.index(0.99)]]
        ]
        times = by_split.mean(axis=0) / ours
        factor = f"{np.nanmean(times):.2f} ({np.nanmin(times):.2f} to {np.nanmax(times):.2f})"
        rows.append([method, *cells, factor, bytes_a_point.get(method, "")])
    header = ["Method", "Ratio 0.95", "Ratio 0.99", "÷ Prioritized, 0.9 to 0.995", "Bytes a point"]
    measure.table(f"{TITLES[name]}: distance evaluations", header, rows)


def print_shape(results: dict[str, list[dict[str, float]]]) -> None:
    for name, rows in results.items():
        lines = ([method, *(row[method] for row in rows)] for method in rows[0])
        measure.table("k0 for an exact answer", [name, *map(str, shape.SWEEPS[name])], lines)
