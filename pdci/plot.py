"""Pictures of the reference's walk on 2-D points: Prioritized DCI beside standard DCI.

Each simple index has swept a slab around the query. A point is retrieved once it lies in all of
them. Prioritized DCI keeps the slabs equally wide; standard DCI keeps them equally full.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pdci import reference
from pdci._base import checks
from pdci._base.runtime import extras
from pdci._base.types import Floats

with extras.needing("plot", "pdci.plot"):
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Polygon

__all__ = ["animation", "still"]

_MOST_FRAMES = 150


def still(
    points: ArrayLike,
    query: ArrayLike,
    k0: int = 5,
    *,
    m: int = 2,
    seed: int | None = 0,
    directions: ArrayLike | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw both walks as they stand when each has retrieved k0 points.

    Args:
        points: Shape (n, 2).
        query: Shape (2,).
        k0: The number of points to retrieve.
        m: The number of random directions. There is one composite index.
        seed: For those directions.
        directions: Directions to use instead, of shape (m, 2).
        figure: Where to draw, such as `pyplot.figure()` for a window; by default a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: There are no points, or they or the query are not 2-D.

    Example:
        >>> import pdci.plot
        >>> points = numpy.random.default_rng(0).random((40, 2))
        >>> pdci.plot.still(points, [0.5, 0.5], k0=3).savefig("walk.png")
    """
    scene = _Scene(points, query, k0, m, seed, directions, figure)
    scene.show(scene.length)
    return scene.figure


def animation(
    points: ArrayLike,
    query: ArrayLike,
    k0: int = 5,
    *,
    m: int = 2,
    seed: int | None = 0,
    directions: ArrayLike | None = None,
    figure: Figure | None = None,
) -> FuncAnimation:
    """Draw both walks visit by visit, in at most 150 frames.

    It takes the arguments of `still`, and raises the same errors.

    Returns:
        A Matplotlib animation. Use its `save`, or its `to_jshtml` in a notebook.

    Example:
        >>> import pdci.plot
        >>> movie = pdci.plot.animation([[0, 0], [3, 1], [1, 4]], [1, 1], k0=1)
        >>> movie.save("walk.gif", writer="pillow")
    """
    scene = _Scene(points, query, k0, m, seed, directions, figure)
    frames = np.linspace(0, scene.length, min(scene.length + 1, _MOST_FRAMES)).round().astype(int)
    return FuncAnimation(scene.figure, scene.show, frames.tolist(), interval=200, repeat_delay=2000)


class _Scene:
    def __init__(
        self,
        points: ArrayLike,
        query: ArrayLike,
        k0: int,
        m: int,
        seed: int | None,
        directions: ArrayLike | None,
        figure: Figure | None,
    ) -> None:
        rows = checks.vectors(points, "points", 2, "euclidean")[0].astype(np.float64)
        queries = checks.vectors(query, "query", 2, "euclidean")[0].astype(np.float64)
        if len(queries) != 1 or not len(rows):
            raise ValueError("a picture needs one query and at least one point")
        if np.ndim(directions) == 2:  # type: ignore[arg-type]
            directions = np.asarray(directions)[None]
        u = reference.PrioritizedDCI(2, m=m, L=1, seed=seed, directions=directions).directions[:1]
        k0 = checks.whole_number(k0, "k0")
        T = reference.construct(dict(enumerate(rows)), u)
        self.figure = figure or Figure(figsize=(9, 3.6), layout="constrained")
        self.panels = []
        self.length = 0
        for place, name in enumerate(("Prioritized DCI", "Standard DCI"), 1):
            visits = reference.trace(queries[0], T, u, k0=k0, prioritized=place == 1)
            axes = self.figure.add_subplot(1, 2, place)
            self.panels.append(_panel(axes, name, rows, queries[0], u[0], visits))
            self.length = max(self.length, len(visits))
        handles, labels = axes.get_legend_handles_labels()
        self.figure.legend(handles, labels, loc="lower center", ncols=4, frameon=False)

    def show(self, visits: int) -> list[Axes]:
        return [show(visits) for show in self.panels]


def _panel(
    axes: Axes, name: str, points: Floats, q: Floats, u: Floats, visits: list[reference.Visit]
) -> Callable[[int], Axes]:
    """Draw what stays still, and give the function that shows the walk after so many visits."""
    low = np.minimum(points.min(axis=0), q)
    high = np.maximum(points.max(axis=0), q)
    size = float((high - low).max()) or 1.0
    margin = np.maximum(0.04 * size, (0.6 * size - (high - low)) / 2)
    xlim, ylim = zip(low - margin, high + margin, strict=True)
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", xticks=[], yticks=[])
    slabs = [Polygon([q] * 4, color=f"C{j}", alpha=0.18) for j in range(len(u))]
    for j, slab in enumerate(slabs):
        axes.add_patch(slab)
        arrow = {"arrowstyle": "<-", "color": f"C{j}", "linewidth": 1.5}
        tip = q + 0.25 * size * u[j]
        axes.annotate(f"$u_{{{j}}}$", tuple(q), tuple(tip), arrowprops=arrow, color=f"C{j}")
    axes.scatter(points[:, 0], points[:, 1], s=12, color="0.75", label="not visited")
    visited_dots = axes.scatter([], [], s=14, color="0.2", label="visited")
    retrieved_dots = axes.scatter([], [], s=40, color="crimson", label="retrieved", zorder=4)
    axes.scatter(
        q[0], q[1], s=150, marker="*", color="gold", edgecolor="k", label="query", zorder=5
    )

    def show(count: int) -> Axes:
        made = visits[:count]
        last_gaps = {visit.j: visit.gap for visit in made}
        for j, slab in enumerate(slabs):
            across = last_gaps.get(j, 0.0) * u[j]
            along = 2 * size * np.array([-u[j][1], u[j][0]])
            corners = [across + along, across - along, -across - along, along - across]
            slab.set_xy(q + np.array(corners))
        retrieved = [visit.id for visit in made if visit.retrieved]
        visited_dots.set_offsets(points[sorted({visit.id for visit in made})])
        retrieved_dots.set_offsets(points[retrieved])
        axes.set_title(f"{name}: {len(made)} visits, {len(retrieved)} retrieved")
        return axes

    return show
