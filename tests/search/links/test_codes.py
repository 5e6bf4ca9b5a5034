"""Every layout of the link codes, on every kernel."""

import dataclasses
import itertools

import numpy as np
import pytest
from support import filled, manifold, structures, tuned, using_kernel

from pdci._engine import batches
from pdci._engine.calibration.fit import Setting
from pdci._engine.searcher import Plan
from pdci._search.links import build, layout
from pdci._search.links.compiled import HEAD_STEPS, tail_size
from pdci._search.vectors.compiled import Subset

COUNT, K = 700, 5
SHAPES = [
    shape
    for shape in itertools.product((1, 2, 3, 9), layout.HEADS, layout.BITS)
    if tail_size(layout.Layout(*shape))
]
WITHIN_3_ERRORS = Setting(1.5, 3, np.inf, COUNT + 100, np.inf, np.inf)


def linked(points, shape, monkeypatch):
    def choose(store, basis, pairs, most_lines):
        return layout.Layout(*shape, 8 * basis.typical / HEAD_STEPS)

    index = filled(points, kind=tuned(ladder_from=100))
    near = index.query(points[:20], 4)[1].astype(np.uint32)
    monkeypatch.setattr(layout, "choose", choose)
    plain = structures(index)
    return dataclasses.replace(plain, links=build.build(plain.store, plain.ladder, near, 1))


def search(parts, plan, queries):
    with batches.searcher(parts) as searcher:
        works = [searcher.explain(plan, query) for query in queries]
    return batches.nearest(parts, plan, queries, 1)[1], works


@pytest.mark.one_in(47)
@pytest.mark.parametrize("dim", [37, 200])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_estimates_err_as_the_codebook_says(shape, dim, kernel, monkeypatch):
    """So a scan that reads within three errors finds the nearest, and reads few others."""
    queries, points = np.split(manifold(COUNT + 60, dim, intrinsic=40), [60])
    parts = linked(points, shape, monkeypatch)
    truth = batches.nearest(parts, Plan(K), queries, 1)[1]
    scan = Plan(K, allow=Subset.of_all(COUNT, True), codes=WITHIN_3_ERRORS)
    found, works = search(parts, scan, queries)
    assert np.mean([work.route == "code scan" for work in works]) > 0.9
    assert np.mean(found == truth) > 0.98
    is_fine = parts.links.book.variance < 0.005
    rows = np.mean([work.rows_read for work in works])
    assert rows < (12 * K if is_fine else COUNT / 2)

    with using_kernel("portable"):
        portable_rows = np.mean([work.rows_read for work in search(parts, scan, queries)[1]])
    assert rows == pytest.approx(portable_rows, rel=0.03)

    # The links were chosen by distances between codes.
    walked, works = search(parts, Plan(K, links=WITHIN_3_ERRORS._replace(ratio=1.2)), queries)
    assert {work.route for work in works} == {"links"}
    assert np.mean([np.isin(*pair).mean() for pair in zip(truth, walked, strict=True)]) > 0.9


@pytest.mark.one_in(2)
@pytest.mark.parametrize("dim", [2, 64, 300, 1536])
def test_links_keep_within_their_bytes(dim):
    index = filled(manifold(1500, dim, intrinsic=dim), kind=tuned(ladder_from=100))
    near = index.query(index[range(128)], 13)[1].astype(np.uint32)
    parts = structures(index)
    assert build.build(parts.store, parts.ladder, near, 1).nbytes / 1500 <= dim / 4 + 280
