"""The message of a failed `check`."""

import traceback
from pathlib import Path
from typing import Any

import numpy as np

from pdci import reference
from pdci.testing._mistakes import Mistake
from pdci.testing._trials import Call, Failure, UnreadableError, have_same_distances

_MOST_NODES = 48  # in all the sorted lists, that anyone would follow by hand


def message(failure: Failure, mistakes: list[Mistake]) -> str:
    L, m, _ = failure.case.directions.shape
    method = failure.kind[0]
    n = failure.case.built
    points = "point" if n == 1 else "points"
    raised = isinstance(failure.found, Exception) and not isinstance(failure.found, UnreadableError)
    fault = f"raised {type(failure.found).__name__}" if raised else "gave a wrong result"
    settings = {"m": m, "L": L}
    for call in failure.calls[-1:]:
        if method == "query":
            settings["k"] = call.arguments[1]
        settings |= call.budgets
    listed = ", ".join(f"{name} = {value}" for name, value in settings.items())
    parts = [
        f"Your {method} {fault}, on {n} {points} with {listed}.",
        *(f"Your answers fit a classic mistake: {it.name}.\n{it.advice}" for it in mistakes),
        _results(failure),
        _hint(failure),
        _steps(failure),
        "This code reproduces it, where make_index is what you gave to check:",
        _code(failure),
    ]
    return "\n\n".join(filter(None, parts))


def _results(failure: Failure) -> str:
    found = failure.found
    method = failure.kind[0]
    if isinstance(found, UnreadableError):
        return str(found)
    if isinstance(found, Exception):
        frames = traceback.extract_tb(found.__traceback__)
        theirs = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
        lines = traceback.format_list(theirs[-5:]) + traceback.format_exception_only(found)
        return "".join(lines).rstrip()
    return (
        f"    expected: {_shown(method, failure.expected)}\n    yours:    {_shown(method, found)}"
    )


def _shown(method: str, result: Any) -> str:
    if method != "query":
        return str(result)
    distances = ", ".join(f"{distance:.6g}" for distance, _ in result)
    return f"distances [{distances}], rows {[row for _, row in result]}"


def _hint(failure: Failure) -> str:
    """Say what the parts of the case that shrinking could not drop show about the cause."""
    if any(call.budgets for call in failure.calls[:-1]):
        return "It passes without the earlier queries, so the index keeps something from them."
    if failure.case.has_ties:
        return (
            "Inputs with no ties pass. Here a point is repeated, or the query is one of the "
            "points, so that a gap is 0. Ties may come in any order, but each point counts."
        )
    is_updated = len(failure.calls) > 1 and failure.kind == ("query", list)
    if is_updated and have_same_distances(failure.expected, failure.found):
        return "New points take the next unused row numbers, and a removal changes no other row's."
    return ""


def _steps(failure: Failure) -> str:
    """Show the reference's sorted lists, and its visits in the query that failed."""
    if failure.expected is None or isinstance(failure.found, UnreadableError):
        return ""
    u = failure.case.directions
    L, m, _ = u.shape
    if L * m * len(failure.right) > _MOST_NODES:
        return ""
    q = failure.calls[-1].arguments[0]
    T = reference.construct({row: failure.right[row] for row in map(int, failure.right)}, u)
    lines = ["The sorted lists hold these keys:", ""]
    for l, j in np.ndindex(L, m):
        nodes = [(key, f"row {row}") for key, row in T[l][j]]
        nodes.append((q @ u[l][j], "QUERY"))
        keys = ", ".join(f"{key:.4f} ({name})" for key, name in sorted(nodes))
        lines.append(f"    composite {l}, simple {j}: {keys}")
    lines += [
        "",
        "Algorithm 2 makes these visits:",
        "",
        "    composite  simple  row      gap  count",
    ]
    for v in reference.trace(q, T, u, k0=failure.case.k0, k1=failure.case.k1):
        visit = f"{v.l:13}  {v.j:6}  {v.id:3}  {v.gap:7.4f}  {v.counted:5}"
        lines.append(visit + "  retrieved" * v.retrieved)
    return "\n".join(lines)


def _code(failure: Failure) -> str:
    case = failure.case
    lines = [
        "import numpy as np",
        f"points = {_literal(case.points[: case.built])}",
        f"directions = {_literal(case.directions)}",
        "index = make_index(points, directions)",
        *map(_call, failure.calls),
    ]
    if failure.expected is not None:
        lines[-1] = f"print({lines[-1]})  # expected: {_shown(failure.kind[0], failure.expected)}"
    return "\n".join(lines)


def _call(call: Call) -> str:
    budgets = [f"{name}={value}" for name, value in call.budgets.items()]
    return f"index.{call.method}({', '.join([*map(_literal, call.arguments), *budgets])})"


def _literal(value: Any) -> str:
    return f"np.array({value.tolist()})" if isinstance(value, np.ndarray) else repr(value)
