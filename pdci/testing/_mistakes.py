"""Algorithm 2 with each classic mistake in it, to compare a wrong implementation with."""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdci.testing._cases import Case
from pdci.testing._trials import Answer, Subject, agree

# A simple index as (key less the query's key, row), with the smallest gap first.
_Nodes: TypeAlias = list[tuple[float, int]]

_FEWEST_WRONG = 3  # answers; fewer could match a mistake by chance


class Rules(NamedTuple):
    """The choices that an implementation makes. The defaults are the paper's."""

    read: Callable[[_Nodes], _Nodes] = list
    priority: Callable[[float], float] = abs
    first_turn: int = -1  # the simple index that starts, if they take turns
    whole_rounds: bool = False  # k0 is looked at only once in m visits
    visits: Callable[[int, int], int] = lambda k1, m: k1 - 1
    retrieves: Callable[[int, int], bool] = lambda count, m: count == m
    repeats: bool = False  # a point that is retrieved twice counts twice against k0
    shared_counts: bool = False
    interleaved: bool = True  # or else one composite index ends before the next begins
    combine: Callable[..., set[int]] = set.union
    power: int = 1


class Mistake(NamedTuple):
    name: str
    advice: str
    forms: list[dict[str, Any]]  # the ways in which people write it, as changes to the Rules


def _forms(**choices: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(choices, c, strict=True)) for c in itertools.product(*choices.values())]


def _above(nodes: _Nodes) -> _Nodes:
    return [node for node in nodes if node[0] > 0]


def _below(nodes: _Nodes) -> _Nodes:
    return [node for node in nodes if node[0] < 0]


def _near_side(nodes: _Nodes) -> _Nodes:
    return _above(nodes) if nodes[0][0] > 0 else _below(nodes)


def _far_side_first(nodes: _Nodes) -> _Nodes:
    return [node for node in nodes if node[0] * nodes[0][0] < 0] + _near_side(nodes)


_ONE_VISIT_MORE = Mistake(
    "making k1 visits for the listing's k1 - 1",
    "The listing's loop runs from 1 to k1 - 1, which is range(1, k1).\n"
    "The paper's text says k1. "
    'If you mean to follow that, give check visits="k1".',
    _forms(visits=[lambda k1, m: k1]),
)
_MISTAKES = [
    Mistake(
        "taking turns in place of the priority queue",
        "That is standard DCI. Always advance the simple index whose next gap is smallest.",
        _forms(first_turn=[0, 1])
        + _forms(
            first_turn=[0],
            whole_rounds=[False, True],
            visits=[lambda k1, m: m * (k1 - 1), lambda k1, m: m * -(-(k1 - 1) // m)],
        ),
    ),
    Mistake(
        "popping the largest gap",
        "The paper pops the highest priority, which is -gap. heapq pops the smallest entry, so "
        "push +gap.",
        _forms(
            priority=[lambda offset: -abs(offset)],
            read=[list, lambda nodes: nodes[::-1], _far_side_first],
        ),
    ),
    Mistake(
        "using a signed gap",
        "A gap is the absolute value of a key less the query's key.",
        _forms(
            priority=[lambda offset: offset, lambda offset: -offset],
            read=[
                list,
                sorted,
                lambda nodes: sorted(nodes, reverse=True),
                lambda nodes: _below(nodes) + _above(nodes),
                lambda nodes: _above(nodes) + _below(nodes),
            ],
        )
        + _forms(read=[sorted, lambda nodes: _below(nodes) + _above(nodes)]),
    ),
    Mistake(
        "walking one side only",
        "The next closest key may be below the query's or above it. Keep a position on each side.",
        _forms(
            read=[
                _above,
                _below,
                _near_side,
                lambda nodes: nodes[:1] + _above(nodes[1:]),
                lambda nodes: nodes[:1] + _below(nodes[1:]),
                lambda nodes: _above(nodes) or nodes[:1],
                lambda nodes: _above(nodes) + _below(nodes),
                lambda nodes: _above(nodes) + sorted(_below(nodes)),
            ]
        ),
    ),
    Mistake(
        "retrieving a point before all m visits",
        "A point becomes a candidate only when every one of the m simple indices has reached it.",
        _forms(
            retrieves=[
                lambda count, m: count == m - 1,
                lambda count, m: count >= m - 1,
                lambda count, m: count >= m // 2,
                lambda count, m: count >= m / 2,
                lambda count, m: count > m / 2,
                lambda count, m: count >= min(m, 2),
                lambda count, m: True,
            ],
            repeats=[False, True],
        ),
    ),
    Mistake(
        "counts shared among composite indices",
        "Each composite index needs counts of its own. Beware of [[0] * n] * L, which is one list.",
        _forms(
            shared_counts=[True],
            interleaved=[True, False],
            retrieves=[
                lambda count, m: count == m,
                lambda count, m: count >= m,
                lambda count, m: count % m == 0,
            ],
            repeats=[False, True],
        ),
    ),
    Mistake(
        "intersecting the candidate sets",
        "Take their union: a point that any composite index retrieves is a candidate.",
        _forms(combine=[set.intersection]),
    ),
    Mistake(
        "giving squared distances",
        "Take the square root.",
        _forms(power=[2]),
    ),
]


def answer(case: Case, rules: Rules) -> Answer:
    """Give the answer to the case's first query, by these rules."""
    L, m, _ = case.directions.shape
    offsets = case.points - case.queries[0]
    orders = [_visiting_order(keys.tolist(), rules) for keys in case.directions @ offsets.T]
    counts: list[Counter[int]] = [Counter() for _ in range(L)]
    retrieved: list[list[int]] = [[] for _ in range(L)]
    steps = [(i, l) for l in range(L) for i in range(len(orders[l][: rules.visits(case.k1, m)]))]
    stopped = [False] * L
    for i, l in sorted(steps) if rules.interleaved else steps:
        if not rules.whole_rounds or i % m == 0:
            stopped[l] = len(retrieved[l]) >= case.k0
        if not stopped[l]:
            row = orders[l][i]
            count = counts[0 if rules.shared_counts else l]
            count[row] += 1
            if rules.retrieves(count[row], m) and (rules.repeats or row not in retrieved[l]):
                retrieved[l].append(row)
    distances = (np.linalg.norm(offsets, axis=1) ** rules.power).tolist()
    return sorted((distances[row], row) for row in rules.combine(*map(set, retrieved)))[: case.k]


def _visiting_order(offsets: list[list[float]], rules: Rules) -> list[int]:
    """List the rows that one composite index visits, if no budget stops it."""
    lists = [
        rules.read(sorted(zip(keys, itertools.count()), key=lambda node: abs(node[0])))
        for keys in offsets
    ]
    if rules.first_turn >= 0:
        rounds = itertools.zip_longest(*lists[rules.first_turn :], *lists[: rules.first_turn])
        return [node[1] for nodes in rounds for node in nodes if node]
    return [row for _, row in heapq.merge(*lists, key=lambda node: rules.priority(node[0]))]


def matching(subject: Subject, cases: list[Case]) -> list[Mistake]:
    """Find the mistake that explains its answers, or else the two that do, or else none."""
    suspects = _MISTAKES if subject.follows_text else [_ONE_VISIT_MORE, *_MISTAKES]
    tried = zip(cases, map(subject.first_answer, cases), strict=True)
    answers = [(case, found) for case, found in tried if found is not None]
    wrong = [pair for pair in answers if not agree(answer(pair[0], Rules()), pair[1])]
    if len(wrong) < _FEWEST_WRONG:
        return []
    # The wrong answers go first, since they rule out most forms at once. The last search allows a
    # few misses, for a form that differs from one of ours only at the ends of a list, say.
    searches = [(1, wrong + answers, 0), (2, wrong + answers, 0), (1, wrong, len(wrong) // 8)]
    for count, evidence, allowed in searches:
        for mistakes in itertools.combinations(suspects, count):
            for forms in itertools.product(*(mistake.forms for mistake in mistakes)):
                rules = Rules(**{name: rule for form in forms for name, rule in form.items()})
                misses = (True for case, found in evidence if not agree(answer(case, rules), found))
                if not any(itertools.islice(misses, allowed, None)):
                    return list(mistakes)
    return []
