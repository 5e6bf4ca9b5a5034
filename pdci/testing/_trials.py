"""Makes the same calls on an implementation and on the reference, and compares the results."""

import copy
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdci import reference
from pdci._base.types import Floats
from pdci.testing._cases import Case

MakeIndex: TypeAlias = Callable[[Floats, Floats], Any]
Answer: TypeAlias = list[tuple[float, int]]


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    budgets: dict[str, Any]

    def on(self, index: Any) -> Any:
        arguments = copy.deepcopy(self.arguments)  # the implementation may write to them
        return getattr(index, self.method)(*arguments, **self.budgets)


class Failure(NamedTuple):
    case: Case
    calls: list[Call]  # the last one failed; empty if building the index did
    expected: Any
    found: Any  # a result, or the exception
    right: reference.PrioritizedDCI  # after those calls

    @property
    def kind(self) -> tuple[str, type]:
        """Give what must stay the same while the case shrinks."""
        return self.calls[-1].method if self.calls else "make_index", type(self.found)


class UnreadableError(Exception):
    """A result is not in the form that `check` asks for."""


class Subject:
    """The implementation under test: the optional methods that it has, and how it takes them."""

    def __init__(self, make_index: MakeIndex, *, follows_text: bool = False) -> None:
        self._make_index = make_index
        self.follows_text = follows_text  # and so needs a k1 that is one less than the listing's
        self._one_at_a_time: set[str] = set()
        self._add_takes_ids = False
        self.methods = {"query"}

    def discover(self, case: Case) -> None:
        """Look for the optional methods, on a case with some points that is known to build."""
        calls = [
            self.calls(case)[0]._replace(method="candidates", arguments=(case.queries[0],)),
            Call("remove", ([0, 1],), {}),
            Call("add", (case.points[:2] + 1,), {}),
        ]
        for call in calls:
            index = self._build(case)
            method = getattr(index, call.method, None)
            if not callable(method):
                continue
            if call.method == "add" and _takes_ids(method):
                self._add_takes_ids = True
                ids = [len(case.points), len(case.points) + 1]
                call = call._replace(arguments=(*call.arguments, ids))
            error = _error_of([call], index)
            if not isinstance(error, NotImplementedError):
                self.methods.add(call.method)
            if error and not call.budgets and not _error_of(_split(call), self._build(case)):
                self._one_at_a_time.add(call.method)

    def calls(self, case: Case) -> list[Call]:
        """List the case's updates, with its queries before and after each."""
        n = len(case.points)
        built = case.built
        # The highest row stays until after `add`, so that any way of numbering new rows agrees.
        early = [row for row in case.removed if row < built - 1]
        late = [row for row in case.removed if row >= built - 1]
        new: tuple[Any, ...] = (case.points[built:],)
        if self._add_takes_ids:
            new += (list(range(built, n)),)
        calls = self._queries(case, built)
        for update, count in [
            (Call("remove", (early,), {}), built - len(early)),
            (Call("add", new, {}), n - len(early)),
            (Call("remove", (late,), {}), n - len(case.removed)),
        ]:
            if len(update.arguments[0]):
                calls += _split(update) if update.method in self._one_at_a_time else [update]
                calls += self._queries(case, count)
        return calls

    def _queries(self, case: Case, count: int) -> list[Call]:
        # Larger budgets would have the paper's listing pop an empty queue.
        m = case.directions.shape[1]
        k1 = min(case.k1, m * count + 1) - self.follows_text
        budgets = {"k0": min(case.k0, count), "k1": k1}
        calls = [Call("query", (q, min(case.k, count)), budgets) for q in case.queries]
        if "candidates" in self.methods:
            calls += [Call("candidates", (q,), budgets) for q in case.queries]
        return calls

    def failure(self, case: Case, calls: list[Call] | None = None) -> Failure | None:
        """Find the first call, by default of the case's, whose result is not the reference's."""
        if calls is None:
            calls = self.calls(case)
        right = reference.PrioritizedDCI(case.points.shape[1], directions=case.directions)
        right.add(case.points[: case.built])
        try:
            index = self._build(case)
        except Exception as error:
            return Failure(case, [], None, error, right)
        for made, call in enumerate(calls, 1):
            as_listed = call.budgets and {"k0": case.k0, "k1": case.k1}
            expected = _result(call._replace(budgets=as_listed), right)
            try:
                found = _result(call, index)
            except Exception as error:
                return Failure(case, calls[:made], expected, error, right)
            if not (agree(expected, found) if call.method == "query" else expected == found):
                return Failure(case, calls[:made], expected, found, right)
        return None

    def first_answer(self, case: Case) -> Answer | None:
        """Give the answer to the case's first query, or None if there is an exception instead."""
        try:
            return _answer(self.calls(case)[0].on(self._build(case)))
        except Exception:
            return None

    def _build(self, case: Case) -> Any:
        return self._make_index(case.points[: case.built].copy(), case.directions.copy())


def agree(a: Answer, b: Answer) -> bool:
    """Tell whether two answers are the same, but for the order of equal distances."""
    by_row = [sorted(answer, key=lambda pair: pair[1]) for answer in (a, b)]
    if [row for _, row in by_row[0]] != [row for _, row in by_row[1]]:
        return False
    return have_same_distances(a, b) and have_same_distances(*by_row)


def have_same_distances(a: Answer, b: Answer) -> bool:
    """Compare them in order, to float32's accuracy."""
    return len(a) == len(b) and all(
        math.isclose(x[0], y[0], rel_tol=1e-5, abs_tol=2e-4) for x, y in zip(a, b, strict=True)
    )


def _takes_ids(add: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(add).parameters.values())
    except ValueError:  # compiled functions may have no signature
        return False
    return any(
        p.kind <= p.POSITIONAL_OR_KEYWORD and (p.default is p.empty or p.name == "ids")
        for p in parameters[1:2]
    )


def _split(update: Call) -> list[Call]:
    return [update._replace(arguments=one) for one in zip(*update.arguments, strict=True)]


def _error_of(calls: list[Call], index: Any) -> Exception | None:
    try:
        for call in calls:
            call.on(index)
    except Exception as error:
        return error
    return None


def _result(call: Call, index: Any) -> Any:
    """Make the call, and put what it gives in one form."""
    result = call.on(index)
    if call.method == "query":
        return _answer(result)
    return _candidates(result) if call.method == "candidates" else None


def _answer(result: Any) -> Answer:
    try:
        distances, rows = map(_numbers, list(result) or [(), ()])  # zip(*[]) gives nothing
        answer = list(zip(distances, rows, strict=True))
        while answer and not (math.isfinite(answer[-1][0]) and answer[-1][1] >= 0):
            answer.pop()  # padding
        return [(distance, _row(row)) for distance, row in answer]
    except (TypeError, ValueError):
        form = "two sequences of one length: the distances, and then the row numbers"
        raise UnreadableError(f"query gave {result!r}. It must give {form}.") from None


def _candidates(result: Any) -> list[list[int]]:
    """Sort the candidates. In the paper they are sets, so their order does not count."""
    try:
        return [sorted(_row(row) for row in _numbers(rows) if row >= 0) for rows in result]
    except (TypeError, ValueError):
        form = "a collection of row numbers for each composite index"
        raise UnreadableError(f"candidates gave {result!r}. It must give {form}.") from None


def _numbers(values: Any) -> list[float]:
    numbers: list[float] = np.array(list(values), float).ravel().tolist()  # None becomes nan
    return numbers


def _row(number: float) -> int:
    if not number.is_integer():
        raise ValueError(number)
    return int(number)
