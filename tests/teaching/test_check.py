"""`check` passes correct implementations in any style, and explains wrong ones."""

import bisect
import doctest
import heapq
import inspect
import math
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pdci
from pdci.testing import _cases, _mistakes, _trials, check

pytestmark = pytest.mark.tooling
EXERCISE = Path(__file__).parents[2] / "examples/exercise.py"


class Listing:
    """The paper's listing, in lists."""

    def __init__(self, points, directions):
        self.points, self.u = points.tolist(), directions.tolist()
        self.T = [[sorted(zip((points @ u).tolist(), range(len(points)), strict=True)) for u in us]
                  for us in directions]  # fmt: skip

    def walk(self, nodes, key):
        above = bisect.bisect(nodes, (key, 0))
        below = above - 1
        while below >= 0 or above < len(nodes):
            if above == len(nodes) or (
                below >= 0 and key - nodes[below][0] < nodes[above][0] - key
            ):
                yield nodes[below][0] - key, nodes[below][1]
                below -= 1
            else:
                yield nodes[above][0] - key, nodes[above][1]
                above += 1

    def query(self, query, k, k0, k1):
        L, m = len(self.u), len(self.u[0])
        C = [[0] * len(self.points) for _ in range(L)]
        S, P = [set() for _ in range(L)], [[] for _ in range(L)]
        walks = [
            [self.walk(self.T[l][j], query @ self.u[l][j]) for j in range(m)] for l in range(L)
        ]

        def push(l, j, i):
            if node := next(walks[l][j], None):
                heapq.heappush(P[l], (abs(node[0]), j, node[1]))

        for l in range(L):
            for j in range(m):
                push(l, j, 0)
        for i in range(1, k1):
            for l in range(L):
                if len(S[l]) < k0:
                    _, j, h = heapq.heappop(P[l])
                    push(l, j, i)
                    C[l][h] += 1
                    if C[l][h] == m:
                        S[l].add(h)
        found = sorted((math.dist(self.points[h], query), h) for h in set.union(*S))[:k]
        return [pair[0] for pair in found], [pair[1] for pair in found]


class Vectorised:
    """No queue: all the visits are sorted at once. It has every optional method."""

    dtype = np.float64

    def __init__(self, points, directions):
        self.points, self.u = points.astype(self.dtype), directions.astype(self.dtype)
        self.rows, self.used = np.arange(len(points)), len(points)

    def add(self, points):
        count, _ = points.shape
        self.points = np.vstack([self.points, points.astype(self.dtype)])
        self.rows = np.append(self.rows, self.used + np.arange(count))
        self.used += count

    def remove(self, rows):
        self.rows = np.setdiff1d(self.rows, list(rows))

    def visits(self, offsets):
        return np.argsort(np.abs(offsets), axis=None) % offsets.shape[1]

    def candidates(self, query, k0, k1):
        result = []
        for u in self.u:
            offsets = u @ self.points[self.rows].T - (u @ query.astype(self.dtype))[:, None]
            counts, found = np.zeros(len(self.rows), int), []
            for h in self.visits(offsets)[: k1 - 1]:
                counts[h] += 1
                if counts[h] == len(u):
                    found.append(h)
            result.append(self.rows[found[:k0]])
        return result

    def query(self, query, k, *, k0, k1):
        rows = np.unique(np.concatenate(Vectorised.candidates(self, query, k0, k1)))
        p, q = self.points[rows], query.astype(self.dtype)
        distances = np.sqrt((p * p).sum(axis=1) - 2 * p @ q + q @ q)
        order = np.argsort(distances)[:k]
        return distances[order], rows[order]


def edited(kind, *edits):
    """A copy of a class, with each (old, new) applied to its source."""
    source = inspect.getsource(kind)
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    scope = dict(globals())
    exec(source, scope)
    return scope[kind.__name__]


def variant(**members):
    return type("Variant", (Vectorised,), members)


def giving(change):
    def query(self, query, k, k0, k1):
        return change(*Vectorised.query(self, query, k, k0=k0, k1=k1), k)

    return variant(query=query)


def padded(distance, row):
    return giving(lambda d, r, k: ([*d, *[distance] * k][:k], [*r, *[row] * k][:k]))


def of_class(kind):
    def make_index(points, directions):
        index = kind(points.shape[1], directions=directions)
        index.add(points)
        return index

    return make_index


def scribbling(points, directions):
    index = Vectorised(points, directions)
    points[:] = directions[:] = 0
    return index


def unwritten(self, *arguments, **budgets):
    raise NotImplementedError


def add_with_ids(self, points, ids):
    assert list(ids) == list(range(self.used, self.used + len(points)))
    Vectorised.add(self, points)


CORRECT = {
    "listing": Listing,
    "vectorised": Vectorised,
    "float32": variant(dtype=np.float32),
    "reference": of_class(pdci.reference.PrioritizedDCI),
    "fast": of_class(pdci.PrioritizedDCI),
    "padded with None": padded(math.inf, None),
    "padded with nan": padded(math.nan, -1),
    "padded with a row": padded(math.inf, 1000),
    "unzipped": giving(lambda d, r, k: zip(*zip(d, r, strict=True), strict=True)),
    "one array": giving(lambda d, r, k: np.array([d, r])),
    "a batch of one": giving(lambda d, r, k: (d[None], r[None])),
    "writes to its input": scribbling,
    "sets": variant(candidates=lambda *a, **b: [set(s) for s in Vectorised.candidates(*a, **b)]),
    "stubs": variant(add=unwritten, remove=unwritten, candidates=unwritten),
    "not methods": variant(candidates=[], add=None),
    "add with ids": variant(add=add_with_ids),
    "one at a time": variant(
        add=lambda self, point: Vectorised.add(self, point[None]),
        remove=lambda self, row: Vectorised.remove(self, [int(row)]),
    ),
}

GUARD = ("if len(S[l]) < k0:", "if len(S[l]) < k0 and P[l]:")
ONE_SIDE = ("below = above - 1", "below = -1")
SQUARED = ("math.dist(self.points[h], query)", "math.dist(self.points[h], query) ** 2")
ONE_MORE = ("range(1, k1)", "range(k1)")
ORDER = "np.argsort(np.abs(offsets), axis=None) % offsets.shape[1]"
WRONG = [
    ("taking turns", Listing, [("abs(node[0]), j", "i, j")]),
    ("taking turns", Vectorised, [(ORDER, "np.argsort(np.abs(offsets)).T.ravel()")]),
    ("largest gap", Listing, [("abs(node[0])", "-abs(node[0])")]),
    ("largest gap", Vectorised, [("np.abs(offsets)", "-np.abs(offsets)")]),
    ("signed gap", Listing, [("abs(node[0])", "node[0]")]),
    ("signed gap", Listing, [("key - nodes[below][0] <", "nodes[below][0] - key <")]),
    ("signed gap", Vectorised, [("np.abs(offsets)", "-offsets")]),
    ("one side", Listing, [ONE_SIDE, GUARD]),
    ("one side", Listing, [ONE_SIDE]),
    ("before all m", Listing, [("C[l][h] == m", "C[l][h] == m - 1")]),
    ("before all m", Listing, [("C[l][h] == m", "C[l][h]")]),
    ("before all m", Vectorised, [("== len(u)", ">= len(u) - 1")]),
    ("shared", Listing, [("[[0] * len(self.points) for _ in range(L)]", "[[0] * 200] * L")]),
    ("k1 visits", Listing, [ONE_MORE, GUARD]),
    ("k1 visits", Listing, [ONE_MORE]),
    ("k1 visits", Vectorised, [("k1 - 1", "k1")]),
    ("intersecting", Listing, [("set.union", "set.intersection")]),
    ("intersecting", Listing, [("set.union(*S)", "set.intersection(*S) or set.union(*S)")]),
    ("squared", Listing, [SQUARED]),
    ("squared", Vectorised, [("np.sqrt", ""), ("np.float64", "np.float32")]),
]
UNNAMED = {
    "a visit too few": (Listing, ("range(1, k1)", "range(2, k1)")),
    "a candidate too many": (Listing, ("< k0", "<= k0")),
    "one composite index": (Listing, ("set.union(*S)", "S[0]")),
    "no k1": (Vectorised, ("[: k1 - 1]", "")),
    "no k": (Vectorised, ("(distances)[:k]", "(distances)")),
    "unsorted": (Vectorised, ("np.argsort(distances)[:k]", "np.sort(np.argsort(distances)[:k])")),
    "duplicates": (Vectorised, ("np.unique", "np.array")),
    "whole numbers": (Vectorised, ("points.astype(self.dtype), ", "np.trunc(points), ")),
    "slightly long": (Vectorised, ("distances[order],", "distances[order] * 1.0002,")),
    "eight coordinates": (Listing, ("(self.points[h], query)", "(self.points[h][:8], query[:8])")),
    "a lost addition": (Vectorised, ("np.arange(count))", "np.arange(1))")),
    "reused rows": (Vectorised, ("self.used + np", "len(self.rows) + np")),
    "a lost removal": (Vectorised, ("list(rows)", "list(rows)[:1]")),
}


def message_of(make_index, seed=0):
    with pytest.raises(AssertionError) as failure:
        check(make_index, seed)
    return str(failure.value)


def named_in(message):
    return re.findall(r"classic mistake: (.*)", message)


def reproduced(message, make_index):
    """Runs the message's code. Gives its points, and what it prints."""
    printed = []
    scope = {"make_index": make_index, "print": printed.append}
    exec(message[message.index("import numpy") :], scope)
    return scope["points"], printed[0]


@pytest.mark.one_in(17)
@pytest.mark.parametrize(("seed", "name"), list(enumerate(CORRECT)))
def test_a_correct_implementation_passes(seed, name):
    assert check(CORRECT[name], seed) is None


@pytest.mark.one_in(3)
@pytest.mark.parametrize(("seed", "wrong"), list(enumerate(WRONG)))
def test_a_classic_mistake_is_named_on_a_few_points(seed, wrong):
    name, kind, edits = wrong
    make_index = edited(kind, *edits)
    message = message_of(make_index, seed)
    assert [name in named for named in named_in(message)] == [True]
    points, expected = reproduced(message, Listing)
    assert len(points) <= 5
    assert not re.search(r"\.\d{3}", message[message.index("import numpy") :].partition("#")[0])
    assert re.search(rf"expected: .* rows {re.escape(str(expected[1]))}", message)
    if "raised IndexError" in message:
        with pytest.raises(IndexError):
            reproduced(message, make_index)
    else:
        found = reproduced(message, make_index)[1]
        assert list(map(list, found)) != [pytest.approx(expected[0], abs=1e-3), expected[1]]


def test_two_mistakes_at_once_are_both_named():
    named = named_in(message_of(edited(Listing, SQUARED, ONE_MORE, GUARD)))
    assert [name.split()[1] for name in named] == ["k1", "squared"]


@pytest.mark.one_in(7)
@pytest.mark.parametrize("name", UNNAMED)
def test_another_mistake_is_found_and_not_misnamed(name):
    message = message_of(edited(*UNNAMED[name]))
    assert named_in(message) == []
    assert len(reproduced(message, Vectorised)[0]) <= 5


def test_wrong_candidates_are_found_behind_right_answers():
    wrong = variant(candidates=lambda *a, **b: [s[:2] for s in Vectorised.candidates(*a, **b)])
    assert message_of(wrong).startswith("Your candidates gave a wrong result, on 3 points")


def with_a_dict_of_keys(points, directions):
    index = Listing(points, directions)
    index.T = [[sorted(dict(nodes).items()) for nodes in lists] for lists in index.T]
    return index


def remove_each_copy(self, rows):
    is_copy = (self.points[:, None] == self.points[list(rows)]).all(axis=2).any(axis=1)
    Vectorised.remove(self, np.flatnonzero(is_copy))


ZERO_LAST = ("np.abs(offsets), axis", "np.where(abs(offsets) < 1e-9, 99, abs(offsets)), axis")
WRONG_ON_TIES = {
    "a dict of keys": with_a_dict_of_keys,
    "a dict of distances": giving(lambda d, r, k: (np.unique(d), r[np.unique(d, True)[1]])),
    "a distance of zero is dropped": giving(lambda d, r, k: (d[d > 0], r[d > 0])),
    "a gap of zero comes last": edited(Vectorised, ZERO_LAST),
    "a removal takes each copy": variant(remove=remove_each_copy),
}


@pytest.mark.one_in(2)
@pytest.mark.parametrize(("seed", "name"), list(enumerate(WRONG_ON_TIES)))
def test_a_mistake_that_needs_a_tie_is_found(seed, name):
    message = message_of(WRONG_ON_TIES[name], seed)
    assert "Inputs with no ties pass" in message
    assert len(reproduced(message, Vectorised)[0]) <= 3


def test_ties_may_come_in_any_order():
    rng = np.random.default_rng(0)

    def shuffled(values):
        return np.lexsort((rng.random(values.size), values.ravel().round(9)))

    def query(self, query, k, k0, k1):
        distances, rows = Vectorised.query(self, query, len(self.rows), k0=k0, k1=k1)
        order = shuffled(distances)[:k]
        return distances[order], rows[order]

    check(variant(query=query, visits=lambda _, offsets: shuffled(abs(offsets)) % offsets.shape[1]))


def test_a_class_may_follow_the_text():
    by_the_text = edited(Listing, ONE_MORE)
    check(by_the_text, visits="k1")
    assert 'visits="k1"' in message_of(by_the_text)
    for wrong in (Listing, edited(Listing, ("range(1, k1)", "range(k1 + 1)"), GUARD)):
        with pytest.raises(AssertionError) as failure:
            check(wrong, visits="k1")
        assert named_in(str(failure.value)) == []
    with pytest.raises(ValueError, match='visits must be "k1 - 1" or "k1", not 3'):
        check(Listing, visits=3)


def test_a_report_has_the_budgets_and_the_sorted_lists():
    message = message_of(edited(Listing, ONE_SIDE, GUARD))
    k, k0, k1 = re.search(r"(\d+), k0=(\d+), k1=(\d+)\)", message).groups()
    assert message.splitlines()[0].endswith(f"k = {k}, k0 = {k0}, k1 = {k1}.")
    scope = {"make_index": lambda *given: variant(query=lambda _, q, *a, **b: q)(*given)}
    asked = []
    exec(message[message.index("import numpy") :], scope | {"print": asked.append}, scope)
    keys = np.vstack([scope["points"], *asked]) @ scope["directions"][0, 0]
    names = [*(f"row {row}" for row in range(len(keys) - 1)), "QUERY"]
    listed = ", ".join(f"{keys[at]:.4f} ({names[at]})" for at in np.argsort(keys))
    assert f"composite 0, simple 0: {listed}\n" in message


def test_the_hint_on_row_numbers_is_given_only_for_wrong_row_numbers():
    def renumbering(self, rows):
        self.__init__(np.delete(self.points, list(rows), axis=0), self.u)

    assert "next unused row numbers" in message_of(variant(remove=renumbering, add=None))
    for name in ("a lost addition", "a lost removal"):
        assert "row numbers" not in message_of(edited(*UNNAMED[name]))


def test_state_that_outlives_a_query_is_found():
    kept = ("[set() for _ in range(L)]", "vars(self).setdefault('S', [set() for _ in range(L)])")
    message = message_of(edited(Listing, kept))
    assert "keeps something" in message
    assert message.count("index.query(") == 2


@pytest.mark.slow
def test_an_exception_comes_with_its_place_and_the_smallest_input():
    def make_index(points, directions):
        if len(points) > 40:
            raise MemoryError("no room")
        return Vectorised(points, directions)

    message = message_of(make_index)
    assert message.startswith("Your make_index raised MemoryError, on 41 points")
    assert 'raise MemoryError("no room")' in message
    with pytest.raises(MemoryError):
        reproduced(message, make_index)


@pytest.mark.parametrize(
    "change",
    [
        lambda d, r, k: None,
        lambda d, r, k: r,
        lambda d, r, k: (r, d),
        lambda d, r, k: list(zip(d, r, strict=True)),
    ],
)
def test_an_answer_in_another_form_is_told_the_form(change):
    assert "the distances, and then the row numbers" in message_of(giving(change))


def test_an_index_in_place_of_its_maker_is_refused():
    with pytest.raises(TypeError, match="make_index must be a class or function"):
        check(pdci.reference.PrioritizedDCI(2))


def test_the_seed_decides_the_message():
    wrong = edited(Listing, SQUARED)
    assert message_of(wrong, 1) == message_of(wrong, 1) != message_of(wrong, 2)


def test_the_model_of_mistakes_is_right_without_one():
    subject = _trials.Subject(CORRECT["reference"])
    for case in _cases.cases(np.random.default_rng(0)):
        assert case.is_fair()
        assert case.k0 <= len(case.points)
        assert _trials.agree(_mistakes.answer(case, _mistakes.Rules()), subject.first_answer(case))


SOLUTION = {
    "simple_index": "return sorted((float(p @ direction), i) for i, p in enumerate(points))",
    "closest_first": "yield from sorted((abs(key - query_key), row) for key, row in nodes)",
    "retrieve": """import heapq
    rows = [row for _, row in heapq.merge(*walks)][: k1 - 1]
    return [h for i, h in enumerate(rows) if rows[: i + 1].count(h) == len(walks)][:k0]""",
}


def test_the_exercise_with_nothing_compiled(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(pdci.__file__).parent, tmp_path / "pdci", ignore=compiled)
    launch = """import runpy, sys
sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in repr(f).lower()]
runpy.run_path("exercise.py", run_name="__main__")
assert "pdci._core" not in sys.modules"""

    def run(source):
        (tmp_path / "exercise.py").write_text(source, "utf-8")
        command = [sys.executable, "-c", launch]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    source = EXERCISE.read_text("utf-8")
    for name, body in SOLUTION.items():
        unfinished = run(source)
        assert unfinished.returncode == 1
        assert f"NotImplementedError: write {name}" in unfinished.stderr
        source = source.replace(f'raise NotImplementedError("write {name}")', body)
    done = run(source)
    assert (done.returncode, done.stderr) == (0, "")

    solved = runpy.run_path(str(tmp_path / "exercise.py"))
    for name in SOLUTION:
        (example,) = doctest.DocTestFinder().find(solved[name], module=False, globs=solved)
        assert doctest.DocTestRunner().run(example) == (0, 1)
