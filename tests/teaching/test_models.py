"""The NumPy models do what the fast path does, and the teaching pages show them as they are."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import filled, run_python

from examples.exact_search_in_numpy import Ladder
from examples.links_in_numpy import Links

pytestmark = pytest.mark.tooling
ROOT = Path(__file__).parents[2]
LADDERS_PAGE = "background/exact-search.md"
SHAPES = {
    "falling spread": lambda rng: rng.standard_normal((2020, 100)) / np.arange(1, 101),
    "noise": lambda rng: rng.standard_normal((2020, 100)),
    "fewer dimensions than a rung": lambda rng: rng.standard_normal((2020, 3)),
    "far from the origin": lambda rng: rng.standard_normal((2020, 10)) + 1e6,
    "ties": lambda rng: rng.integers(0, 3, (2020, 5)).astype(float),
    "fewer points than k": lambda rng: rng.standard_normal((27, 30)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_ladder_finds_the_fast_paths_neighbours(shape):
    vectors = SHAPES[shape](np.random.default_rng(0))
    points = vectors[20:]
    model, index = Ladder(points), filled(points)
    for query in vectors[:25]:  # the last five are stored
        distances, rows, _ = model.query(query, 10)
        expected = index.query(query, min(10, len(points)))
        assert rows.tolist() == expected[1].tolist()
        assert distances == pytest.approx(expected[0], rel=1e-12)


@pytest.mark.slow
def test_the_links_reach_the_fast_paths_recall():
    rng = np.random.default_rng(0)
    vectors = np.sin(rng.standard_normal((13_000, 12)) @ rng.standard_normal((12, 64)) / 3)
    sample, queries, points = vectors[:500], vectors[500:1000], vectors[1000:]
    index = filled(points)
    index.calibrate(sample)
    index.prepare()
    routes = [index.explain(query, recall=0.95).route for query in queries]
    assert routes.count("links") > 0.9 * len(queries)

    model = Links(points)
    ratio = model.calibrate(sample[:250], 10, 0.95)
    walks = [model.query(query, 10, ratio) for query in queries]
    exact = index.query(queries)[1]
    ours, theirs = (
        np.mean([np.isin(*pair) for pair in zip(exact, found, strict=True)])
        for found in ([rows for rows, _ in walks], index.query(queries, recall=0.95)[1])
    )
    assert ours >= 0.95
    assert ours == pytest.approx(theirs, abs=0.025)
    assert np.mean([met for _, met in walks]) < len(points) / 10


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.M | re.S
    )


def test_the_page_on_exact_search_quotes_its_whole_model():
    source = (ROOT / "examples/exact_search_in_numpy.py").read_text("utf-8")
    assert blocks(LADDERS_PAGE, "python")[0] == source.partition('"""\n\n')[2]
    assert source.count("\n") < 80


def test_the_model_of_links_shows_that_a_larger_ratio_misses_less():
    printed = run_python(
        "import runpy; runpy.run_path('links_in_numpy.py', run_name='__main__')", ROOT / "examples"
    )
    *recalls, calibrated = map(float, re.findall(r"recall ([\d.]+)", printed))
    assert recalls[0] < 0.9 < recalls[1] < recalls[2]
    assert calibrated >= 0.95


@pytest.mark.one_in(2)
@pytest.mark.parametrize("page", [LADDERS_PAGE, "guide/check-your-implementation.md"])
def test_a_page_prints_what_it_shows(page, tmp_path):
    printed = run_python("\n".join(blocks(page, "python")), tmp_path)
    assert printed == "".join(blocks(page, "text")).strip()


def test_the_guides_example_passes_once_it_is_mended(tmp_path):
    example = blocks("guide/check-your-implementation.md", "python")[0]
    assert run_python(example.replace("[:k1]", "[: k1 - 1]"), tmp_path) == ""
