"""`check`: finds a failure, shrinks it, and looks for its cause."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pdci.testing import _cases, _mistakes, _report
from pdci.testing._cases import Case
from pdci.testing._trials import Failure, MakeIndex, Subject

_SHRINKING_TRIES = 1500  # bounds the wait, to a few seconds, when only a large case fails


def check(make_index: MakeIndex, seed: int = 0, *, visits: str = "k1 - 1") -> None:
    """Test an implementation of the paper's Algorithms 1 and 2 against `pdci.reference`.

    Some inputs have a repeated point, or a query that is one of the points. Any order of ties is
    accepted, and float32 rounding is forgiven.

    Args:
        make_index: Is called as `make_index(points, directions)`, with float64 arrays of shapes
            (n, d) and (L, m, d). It returns an object whose `query(query, k, k0=, k1=)` gives
            (distances, row numbers), nearest first. A short answer may be padded or not.
            These methods are checked too, if the object has them:
            `candidates(query, k0=, k1=)`, the rows that each composite index retrieves;
            `add(points)`, whose points take the next unused row numbers; and `remove(rows)`.
        seed: Chooses the inputs.
        visits: How many a composite index may make: "k1 - 1", as in the paper's listing, or "k1",
            as in its text.

    Raises:
        AssertionError: For a wrong result or an exception. The message has a small input as code,
            both results, and the name of the mistake if it is a classic one.

    Example:
        >>> def make_index(points, directions):
        ...     index = pdci.reference.PrioritizedDCI(points.shape[1], directions=directions)
        ...     index.add(points)
        ...     return index
        >>> pdci.testing.check(make_index)
    """
    __tracebackhide__ = True  # pytest then shows the message, and not this function
    if not callable(make_index):
        raise TypeError(
            "make_index must be a class or function that builds an index from (points, "
            f"directions), not an object of type {type(make_index).__name__}"
        )
    if visits not in ("k1 - 1", "k1-1", "k1"):
        raise ValueError(f'visits must be "k1 - 1" or "k1", not {visits!r}')
    rng = np.random.default_rng(seed)
    cases = list(_cases.cases(rng))
    subject = Subject(make_index, follows_text=visits == "k1")
    failure = _first_failure(subject, cases)
    if failure:
        mistakes = _mistakes.matching(subject, cases)
        raise AssertionError(_report.message(_shrunk(subject, failure), mistakes))

    subject.discover(next(case for case in cases if len(case.points) > 3))
    untied = cases[::2] if subject.methods != {"query"} else []  # their queries have passed
    tied = [each for case in cases[::3] for each in _cases.with_ties(case, rng)]
    updated = [_cases.with_updates(case, rng, subject.methods) for case in untied + tied]
    failure = _first_failure(subject, filter(Case.is_fair, updated))
    if failure:
        raise AssertionError(_report.message(_shrunk(subject, failure), []))


def _first_failure(subject: Subject, cases: Iterable[Case]) -> Failure | None:
    return next(filter(None, map(subject.failure, cases)), None)


def _shrunk(subject: Subject, failure: Failure) -> Failure:
    """Take steps to simpler cases, for as long as one fails in the same way."""
    steps = _cases.simpler(failure.case)
    for _ in range(_SHRINKING_TRIES):
        case = next(filter(Case.is_fair, steps), None)
        if case is None:
            break
        smaller = subject.failure(case)
        if smaller and smaller.kind == failure.kind:
            failure = smaller
            steps = _cases.simpler(case)

    # Earlier queries matter only to an index that keeps something from them.
    updates = [call for call in failure.calls[:-1] if not call.budgets]
    return subject.failure(failure.case, updates + failure.calls[-1:]) or failure
