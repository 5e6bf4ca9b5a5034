"""The inputs that `check` tries, and simpler versions of one that failed."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdci._base.types import Array, Floats

# Coordinates are within 10 of 0, where float32 moves a gap or a distance by under 1e-4.
_TIE = 3e-4
_NEAREST = 0.5  # closer than this, |p|² - 2 p·q + |q|² loses too many of float32's digits

# (cases, most points, dimension). Small ones come first, so that a failure starts out small.
_SIZES = [(60, 5, 2), (60, 12, 2), (40, 12, 3), (30, 30, 5), (8, 150, 19)]


@dataclasses.dataclass(frozen=True)
class Case:
    """An index's life: it is built, queried, and perhaps updated and queried again."""

    points: Floats
    directions: Floats
    queries: Floats
    k: int
    k0: int
    k1: int
    added: int = 0  # so many of the last points come by `add`
    removed: tuple[int, ...] = ()
    has_ties: bool = False  # a point may be repeated, or be the query

    @property
    def built(self) -> int:
        return len(self.points) - self.added

    def keeping(self, rows: Array) -> "Case":
        """Give the same case with only the points that a mask selects, numbered afresh."""
        numbers = np.cumsum(rows) - 1
        removed = tuple(int(numbers[row]) for row in self.removed if rows[row])
        added = int(rows[self.built :].sum())
        return replace(self, points=self.points[rows], added=added, removed=removed)

    def tied(self) -> Array:
        """Give a mask of the points that rounding could put in another order."""
        tied = np.zeros(len(self.points), bool)
        rows = np.arange(len(self.points))
        if self.has_ties:
            rows = np.unique(self.points, axis=0, return_index=True)[1]
            rows = rows[(self.points[rows] != self.queries).any(axis=1)]
        for query in self.queries:
            offsets = self.points[rows] - query
            distances = np.linalg.norm(offsets, axis=1)
            tied[rows] |= distances < _NEAREST
            for values in (distances[None], *np.abs(self.directions @ offsets.T)):
                order = np.argsort(values, axis=None)
                close = np.diff(values.ravel()[order], prepend=0) < _TIE
                tied[rows[order[close] % len(rows)]] = True
        return tied

    def is_fair(self) -> bool:
        """Tell whether the paper determines every answer, and the index is never empty."""
        n = len(self.points)
        is_limited = min(self.k, self.k0) < n or self.k1 <= self.directions.shape[1] * n
        if is_limited and len(np.unique(self.points, axis=0)) < n:
            return False  # a budget could end between two copies
        has_points = self.built > 0 and len(self.removed) < n
        return has_points and min(self.k, self.k0, self.k1 - 1) > 0 and not self.tied().any()


def cases(rng: np.random.Generator) -> Iterator[Case]:
    """Yield random cases with no updates."""
    for count, most_points, dim in _SIZES:
        pool = _short_unit_vectors(rng, dim)
        for _ in range(count):
            L = rng.integers(1, 4)
            m = rng.integers(1, 5)
            directions = np.array([rng.choice(pool, m, replace=False) for _ in range(L)])
            spread = rng.uniform(2, 10, dim)  # uneven, or taking turns would rarely show
            rows = (rng.uniform(-1, 1, (most_points + 2, dim)) * spread).round(2)
            case = Case(rows[2:], directions, rows[:2], 0, 0, 0)
            case = case.keeping(~case.tied())
            n = min(int(rng.integers(most_points // 3, most_points)) + 1, len(case.points))
            if not n:
                continue
            k, k0 = rng.integers(1, n + 1, 2).tolist()
            k1 = int(rng.integers(1, m * n + 1)) + 1
            # A budget that binds hides the other, and a small k hides the candidates.
            if rng.random() < 0.5:
                k = n
            k0, k1 = [(k0, k1), (n, k1), (k0, int(m * n + 1))][rng.integers(3)]
            yield replace(case, points=case.points[:n], k=k, k0=k0, k1=k1)


def with_updates(case: Case, rng: np.random.Generator, methods: set[str]) -> Case:
    n = len(case.points)
    added = int(rng.integers(n)) if "add" in methods else 0
    removed = rng.permutation(n)[: rng.integers(n)].tolist() if "remove" in methods else []
    return replace(case, added=added, removed=tuple(removed))


def with_ties(case: Case, rng: np.random.Generator) -> Iterator[Case]:
    """Yield a case whose query is one of its points, and one with repeated points too.

    The query is made of whole numbers, so that any formula gives it a distance of 0 from itself.
    """
    query = case.queries[:1].round() + 0.0
    points = np.vstack([query, case.points[1:]])
    n = len(points)
    case = replace(case, points=rng.permutation(points), queries=query, has_ties=True)
    yield case
    every_visit = case.directions.shape[1] * n + 1
    yield replace(case, points=rng.choice(points, n), k=n, k0=n, k1=every_visit)


def _short_unit_vectors(rng: np.random.Generator, dim: int) -> Floats:
    """Draw vectors like (0.6, -0.8), with two decimals and length 1. None are parallel."""
    vectors = rng.standard_normal((2000, dim))
    whole = np.rint(25 * vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(int)
    exact = whole[(whole**2).sum(axis=1) == 25**2].tolist()
    lines = sorted({max(tuple(v), tuple(-x for x in v)) for v in exact})
    units: Floats = np.array(lines) * rng.choice([-1, 1], (len(lines), 1)) / 25
    return units


def simpler(case: Case) -> Iterator[Case]:
    """Yield cases that are one step simpler, the longest steps first. Some are not fair."""
    L, m, _ = case.directions.shape
    if len(case.queries) > 1:
        yield from (replace(case, queries=query[None]) for query in case.queries)
    if case.added:
        yield replace(case, added=case.added - 1)
    for row in case.removed:
        yield replace(case, removed=tuple(other for other in case.removed if other != row))
    if L > 1:
        for l in range(L):
            yield replace(case, directions=np.delete(case.directions, l, axis=0))
    yield from _with_fewer_points(case)
    if m > 1:
        for j, k1 in itertools.product(range(m), {case.k1, case.k1 * (m - 1) // m}):
            yield replace(case, directions=np.delete(case.directions, j, axis=1), k1=k1)
    for name in ("k", "k0", "k1"):
        value = getattr(case, name)
        yield from (replace(case, **{name: less}) for less in (value // 2, value - 1))
    yield from (replace(case, queries=queries) for queries in _shorter(case.queries))
    yield from (replace(case, points=points) for points in _shorter(case.points))


def _with_fewer_points(case: Case) -> Iterator[Case]:
    n = len(case.points)
    m = case.directions.shape[1]
    for size in (n >> shift for shift in range(1, n.bit_length())):
        for start in range(0, n, size):
            fewer = case.keeping(np.arange(n) // size != start // size)
            yield fewer
            if size == 1 and n <= 12:  # the point may have used some of the budgets
                for candidates, visits in itertools.product((0, 1), range(1, m + 1)):
                    yield replace(fewer, k0=case.k0 - candidates, k1=case.k1 - visits)


def _shorter(values: Floats) -> Iterator[Floats]:
    """Yield copies with fewer decimals: in every number, and then in one."""
    for digits in (0, 1):
        rounded = values.round(digits) + 0.0  # no -0.0
        if (rounded != values).any():
            yield rounded
        for place in zip(*np.nonzero(rounded != values), strict=True):
            for step in (0, 10.0**-digits, -(10.0**-digits)):  # rounding alone often makes a tie
                copy = values.copy()
                copy[place] = round(rounded[place] + step, digits) + 0.0
                yield copy
