"""The data file of measured figures, from which `benchmarks.publish` makes the manual's tables.

It has the form {section: {"machine": text, "tables": {title: {row: {column: cell}}}}}. A cell is a
number, a text, or a time with the recall that was reached.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

PATH = Path(__file__).with_name("results.json")
Table = dict[str, dict[str, Any]]

TARGETS = (0.8, 0.9, 0.95, 0.99, 0.997)  # of the section `search`, at k = 10


class Described(NamedTuple):
    name: str
    kind: str
    source: str


SETS = {
    "mnist": Described("MNIST", "pictures", "LeCun, Cortes and Burges"),
    "fashion": Described("Fashion", "pictures", "Fashion-MNIST, by Xiao, Rasul and Vollgraf"),
    "cifar100": Described("CIFAR-100", "pictures", "Krizhevsky"),
    "patches": Described("Patches", "pictures", "CIFAR-100, cut into tiles of 8 × 8"),
    "resnet": Described("ResNet", "image features", "Fashion, through ResNet-50"),
    "wordnet": Described(
        "WordNet", "text embeddings", "Princeton WordNet's definitions, through all-MiniLM-L6-v2"
    ),
    "mpnet": Described("MPNet", "text embeddings", "The shorter ones, through all-mpnet-base-v2"),
    "sentences": Described(
        "Sentences", "text embeddings", "Debian's dictionaries and manuals, through WordLlama"
    ),
    "tokens": Described(
        "Tokens", "a language model's states", "DistilGPT-2's state at each token of WordNet"
    ),
    "tokens3072": Described(
        "Wide tokens", "a language model's states", "The same, inside a feed-forward layer"
    ),
    "vocabulary": Described("Vocabulary", "token embeddings", "DistilGPT-2's table of tokens"),
}

measured: dict[str, Table] = {}  # by this process, since the last `keep`


def read() -> dict[str, Any]:
    return json.loads(PATH.read_text("utf-8")) if PATH.exists() else {}


def table_of(section: str, title: str) -> Table:
    return read()[section]["tables"][title]


def search_title(k: int, target: float) -> str:
    return f"k = {k}, recall {target}: mean µs (recall reached)"


def keep(section: str, machine: str) -> None:
    """Write what was measured over the same cells, so that data sets can be run one at a time."""
    everything = read()
    if everything.get(section, {}).get("machine") != machine:
        everything[section] = {"machine": machine, "tables": {}}
    for title, table in measured.items():
        kept = everything[section]["tables"].setdefault(title, {})
        for row, cells in table.items():
            kept.setdefault(row, {}).update({name: _rounded(it) for name, it in cells.items()})
    measured.clear()
    PATH.write_text(json.dumps(everything, ensure_ascii=False, indent=1) + "\n", "utf-8")


def _rounded(cell: Any) -> Any:
    if isinstance(cell, tuple):
        return list(map(_rounded, cell))
    return float(f"{cell:.5g}") if isinstance(cell, float) else cell
