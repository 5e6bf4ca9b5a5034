"""Draws the pictures of exact search and of links. Run `python -m docs.site.pictures`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import pdci
from examples.links_in_numpy import Links

FIGURES = Path(__file__).parents[1] / "figures"
K = 5


def leaves_of(points: np.ndarray, size: int) -> list[np.ndarray]:
    if len(points) <= size:
        return [points]
    ordered = points[points[:, np.ptp(points, axis=0).argmax()].argsort()]
    return [leaf for half in np.array_split(ordered, 2) for leaf in leaves_of(half, size)]


def draw_answer(axes: Axes, points: np.ndarray, query: np.ndarray) -> float:
    """Mark the query and its neighbours, and return the distance to the last of them."""
    distances = np.linalg.norm(points - query, axis=1)
    nearest = distances.argsort()[:K]
    tau = distances[nearest[-1]]
    axes.add_patch(Circle(query, tau, fill=False, color="crimson", linestyle="--", label="τ"))
    axes.scatter(*points[nearest].T, s=36, color="crimson", zorder=4, label=f"the {K} nearest")
    axes.scatter(*query, s=170, marker="*", color="gold", edgecolor="k", zorder=5, label="query")
    axes.set(aspect="equal", xticks=[], yticks=[])
    return tau


def draw_leaves(axes: Axes) -> None:
    points, query = np.random.default_rng(1).random((192, 2)) * [1.4, 1], np.array([0.62, 0.55])
    tau = draw_answer(axes, points, query)
    for leaf in leaves_of(points, 12):
        low, high = leaf.min(axis=0), leaf.max(axis=0)
        is_opened = np.linalg.norm(query - query.clip(low, high)) <= tau
        edge, face = ("C0", "#dcebf7") if is_opened else ("0.75", "none")
        axes.add_patch(Rectangle(low, *(high - low), edgecolor=edge, facecolor=face, zorder=0))
        axes.scatter(*leaf.T, s=9, color="0.2" if is_opened else "0.75")
    axes.set_title("Only the leaves within τ are opened")


def draw_rungs(axes: Axes) -> None:
    vectors = np.random.default_rng(0).standard_normal((10_001, 200)) / np.arange(1, 201) ** 0.7
    index = pdci.PrioritizedDCI(200)
    index.add(vectors[1:])
    work = index.explain(vectors[0], k=10)
    names = [f"{32 + 56 * rung} directions" for rung in range(len(work.rungs))]
    bars = axes.barh([*names, "true distance"], [*work.rungs, work.rows_read], height=0.6)
    bars[-1].set_color("crimson")
    axes.bar_label(bars, fmt="{:,.0f}", padding=4)
    axes.set(xticks=[], xmargin=0.2, title="Points compared, of 10,000 in 200 dimensions")
    axes.invert_yaxis()
    axes.spines[["top", "right", "bottom"]].set_visible(False)


def draw_walk(axes: Axes) -> None:
    points, query = np.random.default_rng(2).random((260, 2)) * [2.6, 1], np.array([2.13, 0.43])
    links = Links(points, degree=5).links
    distances = np.linalg.norm(points - query, axis=1)
    entry = int(np.linalg.norm(points - [0.3, 0.3], axis=1).argmin())
    met_from, followed = {entry: entry}, []
    while waiting := met_from.keys() - followed:
        row = min(waiting, key=distances.__getitem__)
        if distances[row] > 1.1 * np.sort(distances[list(met_from)])[:K][-1]:
            break
        followed.append(row)
        met_from = dict.fromkeys(links[row], row) | met_from

    pairs = [points[[row, other]] for row, others in enumerate(links) for other in others]
    steps = [points[[met_from[row], row]] for row in followed]
    axes.add_collection(LineCollection(pairs, color="0.88", linewidth=0.7, zorder=0))
    axes.scatter(*points.T, s=9, color="0.75", label="never looked at")
    axes.scatter(*points[list(met_from)].T, s=14, color="0.2", zorder=3, label="met")
    axes.add_collection(LineCollection(steps, color="C0", linewidth=2.2, label="the walk"))
    axes.scatter(*points[entry], s=70, marker="s", color="C0", zorder=4, label="entry")
    draw_answer(axes, points, query)
    axes.set_title(f"The walk meets {len(met_from)} of {len(points)} points")


if __name__ == "__main__":
    exact, walk = (Figure(figsize=(9, height), layout="constrained") for height in (3.7, 4.1))
    left, right = exact.subplots(1, 2)
    draw_leaves(left)
    draw_rungs(right)
    draw_walk(walk.subplots())
    for figure, name in ((exact, "exact-search"), (walk, "links")):
        figure.legend(loc="outside lower left", ncols=7, frameon=False)
        figure.savefig(FIGURES / f"{name}.png", dpi=130)
