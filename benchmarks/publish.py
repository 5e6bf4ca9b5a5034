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
_LANGUAGES = {
    "en": "English",
    "de": "German",
    "el": "Greek",
    "ru": "Russian",
    "tr": "Turkish",
    "vi": "Vietnamese",
    "ar": "Arabic",
    "hi": "Hindi",
    "th": "Thai",
    "zh": "Chinese",
}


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
    return re.sub(r"^\w+", lambda it: SETS[it[0]].name if it[0] in SETS else _capital(it[0]), label)


def _capital(word: str) -> str:
    return word[0].upper() + word[1:]


def _by_set(section: str, title: str, headings: Mapping[str, str]) -> str:
    """Give each data set a row, so that the table stays narrow."""
    table = table_of(section, title)
    names = table[next(iter(headings))]
    ordered = [name for name in dict.fromkeys([*SETS, *names]) if name in names]
    rows = ([_named(name), *(table[label][name] for label in headings)] for name in ordered)
    return measure.markdown(["", *headings.values()], rows)


def _machine() -> str:
    (machine,) = {section["machine"] for section in results.read().values()}
    return f"The machine and the libraries were these: {machine}.\n"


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


def _updates() -> str:
    plain = table_of("updates", "Building and updating")
    prepared = table_of("preparing", "Preparing, with no queries given")
    actions = ["One add, µs", "One remove, µs"]
    rows = [
        ["pdci", *(plain[action]["wordnet"] for action in actions)],
        ["pdci, prepared", *(prepared[action]["wordnet"] for action in actions)],
        ["hnswlib, at M = 16", plain["hnswlib's add, µs"]["wordnet"], ""],
    ]
    return measure.markdown(["", *actions], rows)


def _languages() -> str:
    shares = table_of("keywords", "Questions whose passage is in the top ten")["XQuAD"]
    return ", ".join(f"{_LANGUAGES[code]} {share}" for code, share in shares.items()) + ".\n"


def _learning() -> str:
    table = table_of(
        "learning", "Learning from a stream of distinct queries, one a call, at k = 10"
    )
    headings = {
        "**the first 20,000 ÷ cautious**": "The first 20,000 queries ÷ a prepared index",
        "**the next 10,000 ÷ calibrated**": "The next 10,000 ÷ a calibrated one",
        "the longest of all 50,000, µs": "The longest query, µs",
    }
    rows = (
        [heading, *(table[f"{target}: {label}"]["wordnet"] for target in (0.9, 0.99))]
        for label, heading in headings.items()
    )
    return measure.markdown(["", "Recall 0.9", "Recall 0.99"], rows)


def _evaluations() -> str:
    def cell(name: str, place: int, ratio: str) -> str:
        mean, deviation = (
            list(table_of("paper", f"{name}: evaluations, {figure}").values())[place][ratio]
            for figure in ("mean", "deviation")
        )
        return f"{mean:,.0f} ± {deviation:,.0f}"

    goals = [(name, ratio) for name in ("mnist", "cifar100") for ratio in ("0.95", "0.99")]
    methods = enumerate(table_of("paper", "mnist: evaluations, mean"))
    rows = ([method, *(cell(name, at, ratio) for name, ratio in goals)] for at, method in methods)
    return measure.markdown(["", *(f"{SETS[it].name}, {ratio}" for it, ratio in goals)], rows)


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
    "updates": _updates,
    "graphs": partial(_part, "graph", "Whole graphs"),
    "growth": partial(_part, "graph", "A graph's growth"),
    "imle": partial(_part, "graph", "An epoch of IMLE", "Samples"),
    "batches": partial(
        _by_set,
        "batches",
        "One exact batch of 1,000 queries: time a query",
        {
            "k = 10: pdci, µs": "pdci, µs a query",
            "**k = 10: Faiss ÷ pdci**": "Faiss flat ÷ pdci",
            "**k = 100: Faiss ÷ pdci**": "The same at k = 100",
        },
    ),
    "tree": partial(
        _part, "batches", "A million clumped points: an exact batch of 20,000", "Dimensions"
    ),
    "strangers": partial(
        _part,
        "strangers",
        "The least recall minus target, among 3 k and 3 targets (at which), euclidean",
    ),
    "learning": _learning,
    "filters": partial(
        _part,
        "filters",
        "Filters on wordnet, at recall 0.95: mean µs",
        "Allowed",
        rows=[
            *(f"{kind}, {share}%" for kind in ("Random", "Off topic") for share in (1, 10, 50)),
            "A real label",
        ],
        columns=["Route", "µs", "Recall at 0.9, 0.95, 0.99", "Exact", "Faiss"],
    ),
    "products": partial(
        _by_set,
        "inner_product",
        "Inner product, k = 10: mean µs (recall reached)",
        {
            "Faiss flat": "Faiss flat",
            "pdci, exact": "pdci, exact",
            "pdci, exact, calibrated": "The same, calibrated",
            "0.99: pdci": "`recall=0.99`",
        },
    ),
    "keywords": partial(_part, "keywords", "Keywords"),
    "after writes": partial(_part, "keywords", "A repeated filter"),
    "listing": partial(_part, "keywords", "Listing"),
    "languages": _languages,
    "routes": partial(
        _part,
        "budget",
        "The paper's query on 68,000 points of MNIST: m = 15, L = 3, k0 = 800",
        rows=["walk", "scan"],
        columns=["µs a query", "Recall (queries)"],
    ),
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
