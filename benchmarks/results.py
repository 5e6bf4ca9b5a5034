"""The data file of measured figures, from which `benchmarks.publish` makes the manual's tables.

It has the form {section: {"machine": text, "tables": {title: {row: {column: cell}}}}}. A cell is a
number, a text, or a time with the recall that was reached.
"""

import json
from pathlib import Path
from typing import Any

PATH = Path(__file__).with_name("results.json")
Table = dict[str, dict[str, Any]]

measured: dict[str, Table] = {}  # by this process, since the last `keep`


def read() -> dict[str, Any]:
    return json.loads(PATH.read_text("utf-8")) if PATH.exists() else {}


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
