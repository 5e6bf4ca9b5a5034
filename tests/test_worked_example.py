"""One query worked out on paper, so that the twins cannot be wrong together.

The directions are the axes, so keys are coordinates, and the query is (3, 3).

    id      0       1       2       3       4
    point   (1, 4)  (3, 1)  (6, 5)  (4, 7)  (2, 2)

    visit   1    2      3      4      5      6      7      8      9      10
    list    x    x      x      y      y      x      y      y      x      y
    side    at   below  above  below  above  below  below  above  above  above
    gap     0    1      1      1      1      2      2      2      3      4
    id      1    4      3      4      0      0      1      2      2      3
    second                     yes           yes    yes           yes    yes
"""

import math

import numpy as np
import pytest
from support import filled, tuned

from pdci import reference

POINTS = [(1, 4), (3, 1), (6, 5), (4, 7), (2, 2)]
QUERY = (3, 3)
RETRIEVED_AT_VISIT = {4: 4, 6: 0, 7: 1, 9: 2, 10: 3}
KINDS = {
    "reference": reference.PrioritizedDCI,
    "walk": tuned(route="walk"),
    "scan": tuned(route="scan"),
}


@pytest.fixture(params=KINDS)
def index(request, kernel):
    return filled(POINTS, kind=KINDS[request.param], directions=[np.eye(2)])


def test_k1_allows_one_visit_fewer_than_its_value(index):
    for k1 in range(1, 14):
        expected = [id for visit, id in RETRIEVED_AT_VISIT.items() if visit <= k1 - 1]
        assert index.candidates(QUERY, k1=k1)[0].tolist() == expected


def test_k0_counts_candidates(index):
    for k0 in range(1, 8):
        assert index.candidates(QUERY, k0)[0].tolist() == [4, 0, 1, 2, 3][:k0]


def test_a_small_budget_misses_the_second_nearest(index):
    distances, ids = index.query(QUERY, 3, k0=2)
    assert ids.tolist() == [4, 0, -1]
    assert distances.tolist() == [math.sqrt(2), math.sqrt(5), math.inf]
    distances, ids = index.query(QUERY, 3)
    assert ids.tolist() == [4, 1, 0]
    assert distances.tolist() == [math.sqrt(2), 2, math.sqrt(5)]


def test_a_filter_spends_visits_on_points_that_it_refuses(index):
    assert index.candidates(QUERY, k1=7, allow=[1, 2])[0].tolist() == []
    assert index.candidates(QUERY, k1=8, allow=[1, 2])[0].tolist() == [1]
    assert index.candidates(QUERY, k0=2, allow=[1, 2, 3])[0].tolist() == [1, 2]


@pytest.mark.parametrize("kind", ["reference", "walk"])
def test_explain_counts_the_visits(kind):
    work = filled(POINTS, kind=KINDS[kind], directions=[np.eye(2)]).explain(QUERY, 1, k0=3)
    assert (work.algorithm, work.route, work.visits, work.candidates) == ("paper", "walk", 7, 3)
