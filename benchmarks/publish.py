"""Makes the manual's tables and plots from the data file. Run `python -m benchmarks.publish`.

A page marks a table's place with `<!-- name -->` and `<!-- end -->`, each on a line of its own.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import measure, plots, results
from benchmarks.results import SETS, search_title, table_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs/benchmarks.md", ROOT / "docs/paper.md"]
PLACE = re.compile(r"^<!-- ([\w ]+) -->\n.*?^<!-- end -->$", re.M | re.S)
_PAPERS_SETS = {"mnist": "MNIST", "cifar100": "CIFAR-100"}


def _part(
    section: str,
    title: str,
    corner: str = "",
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
) -> str:
    """Show some of a table as it was measured."""
    table = table_of(section, title)
    columns = columns or list(next(iter(table.values())))
    header = [corner, *(SETS[it].name if it in SETS else it for it in columns)]
    lines = ([_named(row), *(table[row][it] for it in columns)] for row in rows or table)
    return measure.markdown(header, lines)


def _named(label: str) -> str:
    return re.sub(r"^\w+", lambda it: SETS[it[0]].name if it[0] in SETS else it[0], label)


def _by_set(section: str, title: str, headings: Mapping[str, str]) -> str:
    """Give each data set a row, so that the table stays narrow."""
    table = table_of(section, title)
    names = table[next(iter(headings))]
    rows = ([_named(name), *(table[label][name] for label in headings)] for name in names)
    return measure.markdown(["", *headings.values()], rows)


def _machine() -> str:
    (machine,) = {section["machine"] for section in results.read().values()}
    return f"The figures are from this machine and these libraries: {machine}.\n"


def _sets() -> str:
    sizes = table_of("search", "Building: s")
    rows = (
        [it.name, f"{sizes['Points'][key]:,} × {sizes['Dimensions'][key]:,}", it.source]
        for key, it in SETS.items()
    )
    return measure.markdown(["Set", "Points × dimensions", "Source"], rows)


def _speed() -> str:
    times = table_of("search", search_title(10, 0.99))
    sizes = table_of("search", "Building: s")
    rows = []
    for key, it in SETS.items():
        own = [times[name][key] for name in ("prepared", "calibrated", "SymphonyQG")]
        cells = [f"**{measure.number(cell)}**" if cell == min(own) else cell for cell in own]
        size = f"{sizes['Points'][key]:,} × {sizes['Dimensions'][key]:,}"
        rows.append([f"{it.name}: {it.kind}", size, times["exact"][key], *cells])
    header = ["Data", "Points × width", "pdci, exact", "pdci, prepared", "pdci, calibrated"]
    return measure.markdown([*header, "SymphonyQG"], rows)


def _ratios() -> str:
    goals = [(10, 0.9), (10, 0.99), (100, 0.9), (100, 0.99)]
    tables = [table_of("search", search_title(*goal)) for goal in goals]
    ratios = [
        [it["SymphonyQG"][key][0] / it["calibrated"][key][0] for it in tables] for key in SETS
    ]
    tails = tables[1]["99th percentile ÷ median"]
    rows: list[list[Any]] = [
        [SETS[key].name, *own, tails[key]] for key, own in zip(SETS, ratios, strict=True)
    ]
    rows.append(["Geometric mean", *np.exp(np.log(ratios).mean(axis=0)).tolist(), ""])
    header = [f"k = {k}, {target}" for k, target in goals]
    return measure.markdown(["", *header, "99th percentile ÷ median"], rows)


def _evaluations() -> str:
    def cell(name: str, place: int, ratio: str) -> str:
        mean, deviation = (
            list(table_of("paper", f"{name}: evaluations, {figure}").values())[place][ratio]
            for figure in ("mean", "deviation")
        )
        return f"{mean:,.0f} ± {deviation:,.0f}"

    goals = [(name, ratio) for name in _PAPERS_SETS for ratio in ("0.95", "0.99")]
    methods = enumerate(table_of("paper", "mnist: evaluations, mean"))
    rows = ([method, *(cell(name, at, ratio) for name, ratio in goals)] for at, method in methods)
    return measure.markdown(["", *(f"{_PAPERS_SETS[it]}, {ratio}" for it, ratio in goals)], rows)


def _claims() -> str:
    ours, small = "Prioritized DCI", "Prioritized DCI, m = 10, L = 2"

    def factor(figure: str, theirs: str, own: str, name: str) -> float:
        table = table_of("paper", f"{name}: {figure}")
        return float(np.nanmean([table[theirs][it] / table[own][it] for it in table[own]]))

    evaluations = partial(factor, "evaluations, mean")
    claims = [  # with the factors that the paper reports, for MNIST and for CIFAR-100
        ("LSH's evaluations", partial(evaluations, "LSH", ours), "116", "14"),
        ("The same, at m = 10, L = 2", partial(evaluations, "LSH", small), "32", "6"),
        ("Standard DCI's", partial(evaluations, "Standard DCI", ours), "25 to 33", "8 to 14"),
        ("PQ's, at 16 bytes", partial(evaluations, "PQ, 16 bytes", ours), "8 to 10", "12 to 14"),
        ("LSH's memory", partial(factor, "memory", "LSH", ours), "21", "22"),
        ("The same, at m = 10, L = 2", partial(factor, "memory", "LSH", small), "48", "55"),
        ("LSH's time", partial(factor, "building and 100 queries", "LSH", ours), "89", ""),
    ]
    rows = (
        [claim, mnist, measured("mnist"), cifar, measured("cifar100")]
        for claim, measured, mnist, cifar in claims
    )
    return measure.markdown(["", "MNIST: paper", "Measured", "CIFAR-100: paper", "Measured"], rows)


TABLES: dict[str, Callable[[], str]] = {
    "machine": _machine,
    "sets": _sets,
    "speed": _speed,
    "ratios": _ratios,
    "building": partial(
        _by_set,
        "search",
        "Building: s",
        {"add": "`add`", "prepare": "`prepare`", "SymphonyQG": "SymphonyQG's build"},
    ),
    "graphs": partial(_part, "graph", "Whole graphs"),
    "evaluations": _evaluations,
    "claims": _claims,
    "budgets": partial(
        _part, "paper", "tune(10, 0.9) on MNIST, judged on 1,000 held-out queries", "Directions"
    ),
}


def filled(page: str) -> str:
    """Blank lines keep a table apart from the marks, or Markdown would take them for its rows."""
    return PLACE.sub(lambda it: f"<!-- {it[1]} -->\n\n{TABLES[it[1]]()}\n<!-- end -->", page)


def main() -> None:
    for page in PAGES:
        page.write_text(filled(page.read_text("utf-8")), "utf-8")
    for name in plots.PLOTS:
        plots.draw(name)


if __name__ == "__main__":
    main()
