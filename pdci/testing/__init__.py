"""Tests for your own implementation of Prioritized DCI. They need nothing compiled.

`check` makes its own inputs, and explains a failure. `first_difference` and `assert_same` compare
two indexes on your inputs. Either may be your own: it needs `query(query, k, **options)`, and for a
budget also `candidates(query, **options)`, with the results of `pdci.PrioritizedDCI`. Give both the
same directions and the same points.
"""

# _check.py     `check`: finds a failure, shrinks it, and looks for its cause
# _cases.py     the inputs, and simpler versions of one
# _trials.py    makes the same calls on an implementation and on the reference
# _mistakes.py  Algorithm 2 with each classic mistake in it
# _report.py    the message

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdci._base.types import IdsLike
from pdci.testing._check import check

__all__ = ["Difference", "assert_same", "check", "first_difference"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Difference:
    """The first place at which two indexes differ. All numbers count from 0.

    Attributes:
        query: The row of `queries`.
        composite: The composite index whose candidates differ; None if only the answers do.
        position: The place in that index's order of retrieval, or the rank in the answer.
        left: The first index's candidate id, or its (distance, id); None if it has no more.
        right: The same for the second index.

    Example:
        >>> print(pdci.testing.Difference(query=0, composite=1, position=2, left=7, right=9))
        query 0: candidate 2 of composite index 1 is 7 on the left, 9 on the right
    """

    query: int
    composite: int | None
    position: int
    left: int | str | tuple[float, int | str | None] | None
    right: int | str | tuple[float, int | str | None] | None

    def __str__(self) -> str:
        if self.composite is None:
            place = f"neighbour {self.position}, as (distance, id),"
        else:
            place = f"candidate {self.position} of composite index {self.composite}"
        return f"query {self.query}: {place} is {self.left} on the left, {self.right} on the right"


def first_difference(
    left: Any,
    right: Any,
    queries: ArrayLike,
    k: int = 10,
    *,
    k0: int | None = None,
    k1: int | None = None,
    allow: IdsLike | None = None,
    exclude: IdsLike | None = None,
    tolerance: float = 0.0,
) -> Difference | None:
    """Find where two indexes first differ: in candidates, if there is a budget, or in answers.

    Ids must be equal. Distances must be equal bit for bit, unless there is a `tolerance`: then they
    may differ by that share of the larger one. 1e-12 forgives another order of summation.

    Args:
        left: One index.
        right: The other.
        queries: One vector, or a batch of them.
        k: As for `PrioritizedDCI.query`.
        k0: Likewise. This and the next three are passed on only if you give them.
        k1: Likewise.
        allow: Likewise.
        exclude: Likewise.
        tolerance: The relative difference that two distances may have.

    Returns:
        The first difference, or None if there is none.

    Raises:
        ValueError: There are no queries, or the tolerance is negative or not finite.

    Example:
        >>> left, right = pdci.reference.PrioritizedDCI(1), pdci.reference.PrioritizedDCI(1)
        >>> ids = left.add([[0], [1]]), right.add([[0], [2]])
        >>> print(pdci.testing.first_difference(left, right, [[0]], k=2))
        query 0: neighbour 1, as (distance, id), is (1.0, 1) on the left, (2.0, 1) on the right
    """
    if not isinstance(tolerance, numbers.Real):
        raise TypeError(f"tolerance must be a number, not {tolerance!r}")
    if not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be finite and at least 0, not {tolerance}")
    rows = np.atleast_2d(queries)
    if not rows.size:
        raise ValueError("queries is empty, so there is nothing to compare")
    given = {"k0": k0, "k1": k1, "allow": allow, "exclude": exclude}
    options = {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in given.items()
        if value is not None
    }
    for row, query in enumerate(rows):
        ours = _results(left, query, k, options)
        theirs = _results(right, query, k, options)
        composites = sorted((ours.keys() | theirs.keys()) - {None}, key=lambda l: l or 0)
        for composite in (*composites, None):
            pairs = itertools.zip_longest(ours.get(composite, []), theirs.get(composite, []))
            for position, (a, b) in enumerate(pairs):
                if not _same(a, b, tolerance):
                    return Difference(
                        query=row, composite=composite, position=position, left=a, right=b
                    )
    return None


def assert_same(left: Any, right: Any, queries: ArrayLike, k: int = 10, **options: Any) -> None:
    """Assert that two indexes agree. It takes the arguments of `first_difference`.

    Raises:
        AssertionError: They differ. The message says where.

    Example:
        >>> left, right = pdci.reference.PrioritizedDCI(1), pdci.reference.PrioritizedDCI(1)
        >>> ids = left.add([[0], [1]]), right.add([[0], [1]])
        >>> pdci.testing.assert_same(left, right, [[0]], k=2, k0=2)
    """
    difference = first_difference(left, right, queries, k, **options)
    if difference is not None:
        raise AssertionError(
            f"{difference} (k={k}, k0={options.get('k0')}, k1={options.get('k1')})"
        )


def _same(a: Any, b: Any, tolerance: float) -> bool:
    if tolerance and isinstance(a, tuple) and isinstance(b, tuple):
        return bool(a[1] == b[1]) and math.isclose(a[0], b[0], rel_tol=tolerance)
    return repr(a) == repr(b)  # unlike ==, tells 0.0 from -0.0


def _plain(id: Any) -> int | str | None:
    if id is None:
        return None
    return str(id) if isinstance(id, str) else int(id)


def _results(
    index: Any, query: ArrayLike, k: int, options: dict[str, Any]
) -> dict[int | None, list[Any]]:
    results: dict[int | None, list[Any]] = {}
    if "k0" in options or "k1" in options:
        for composite, ids in enumerate(index.candidates(query, **options)):
            results[composite] = list(map(_plain, ids))
    distances, ids = index.query(query, k, **options)
    results[None] = list(zip(map(float, distances), map(_plain, ids), strict=True))
    return results
