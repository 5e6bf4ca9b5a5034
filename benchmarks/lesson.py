"""Measures the charts that end docs/lesson.html, and writes the numbers into that page.

Run `python -m benchmarks.lesson`. It takes about a minute. The numbers are counts from seeded runs,
so they do not depend on the speed of the machine.
"""

import json
import re
from pathlib import Path

from benchmarks.paper import shape

PAGE = Path(__file__).parents[1] / "docs" / "lesson.html"
MEASUREMENTS = re.compile(
    r'(?<=<script type="application/json" id="measurements">\n).*?(?=</script>)', re.S
)
VARIED = ("intrinsic dimension", "ambient dimension", "m")


def measure(name: str, value: int) -> list[int]:
    """One row of a chart: the value, then the k0 that Prioritized and standard DCI need."""
    needed = shape.needed(shape.BASE | {name: value}, shape.DRAWS)
    return [value, round(needed["Prioritized DCI"]), round(needed["Standard DCI"])]


def main() -> None:
    charts = {name: [measure(name, value) for value in shape.SWEEPS[name]] for name in VARIED}
    numbers = json.dumps(charts).replace("]], ", "]],\n ") + "\n"
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(MEASUREMENTS.sub(numbers, page), encoding="utf-8")
    print(numbers, end="")


if __name__ == "__main__":
    main()
