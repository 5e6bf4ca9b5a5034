"""What can be checked of docs/lesson.html without a browser: its words, links and numbers."""

import html
import json
import re
import shutil

import pytest

from benchmarks import lesson
from benchmarks.paper import shape

pytestmark = pytest.mark.tooling
PAGE = lesson.PAGE.read_text(encoding="utf-8")
ROOT = lesson.PAGE.parents[1]
CHARTS = json.loads(lesson.MEASUREMENTS.search(PAGE)[0])


def test_the_listing_quotes_whole_lines_of_the_reference():
    listing = re.search(r'<section id="listing">(.*?)</section>', PAGE, re.S)[1]
    quoted = [html.unescape(line) for line in re.findall(r"<code>(.*?)</code>", listing, re.S)]
    source = (ROOT / "pdci/reference.py").read_text(encoding="utf-8")
    lines = [line.partition("#")[0].strip() for line in source.splitlines()]
    *retrieval, last_line, priority = quoted
    assert len(retrieval) == 10
    assert last_line in lines
    assert priority in lines
    # Each search of an iterator starts where the last one stopped, so the order counts too.
    rest = iter(lines[lines.index("def _query(") : lines.index(last_line)])
    assert [line for line in retrieval if line not in rest] == []


def test_the_files_that_it_names_exist():
    names = re.findall(r"<code>(\w+/[\w/.-]+)</code>", PAGE)
    assert len(names) == 4
    assert [name for name in names if not (ROOT / name).exists()] == []


def test_its_links_lead_to_pages_of_the_manual():
    links = set(re.findall(r'<a href="(?!https:|#)(.*?)"', PAGE))
    assert {"index.md", "tutorial.md"} <= links
    assert [link for link in links if not (lesson.PAGE.parent / link).is_file()] == []


def test_each_figure_defines_its_words_before_any_other_uses_them():
    words_by_figure = [
        ["query", "direction", "key"],
        ["gap", "visit", "slab"],
        ["candidate"],
        ["queue", "k₀", "k₁"],
    ]
    headers = re.findall(r'class="idea">\s*<header>(.*?)</header>', PAGE, re.S)
    earlier_text = ""
    for header, words in zip(headers, words_by_figure, strict=True):
        assert re.findall(r"<dfn>(.*?)</dfn>", header) == words
        assert [word for word in words if word in earlier_text] == []
        prose = header.partition("</h2>")[2]
        assert prose.count(".") in (2, 3)
        earlier_text += header


@pytest.mark.slow
def test_a_row_of_the_charts_is_what_pdci_gives_today():
    assert lesson.measure("m", 2) in CHARTS["m"], "run python -m benchmarks.lesson"


def test_the_script_rewrites_the_measurements_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(lesson, "PAGE", shutil.copy(lesson.PAGE, tmp_path / "lesson.html"))
    monkeypatch.setattr(lesson, "measure", lambda name, value: [value, 1, 2])
    lesson.main()
    page = lesson.PAGE.read_text(encoding="utf-8")
    assert lesson.MEASUREMENTS.split(page) == lesson.MEASUREMENTS.split(PAGE)
    assert json.loads(lesson.MEASUREMENTS.search(page)[0]) == {
        name: [[value, 1, 2] for value, _, _ in rows] for name, rows in CHARTS.items()
    }


def test_the_text_states_the_setting_of_the_runs():
    text = " ".join(PAGE.split())
    n, intrinsic, m, ambient = shape.BASE.values()
    assert f"all {shape.K} true neighbours of a query, among {n:,} points" in text
    assert f"is {intrinsic}, the ambient dimension is {ambient}, and m is {m}." in text


def test_the_charts_show_what_their_captions_say():
    intrinsic, ambient, by_m = (
        {value: (prioritized, standard) for value, prioritized, standard in CHARTS[name]}
        for name in lesson.VARIED
    )
    assert all(intrinsic[d][1] < intrinsic[d][0] for d in (2, 4))
    assert intrinsic[10][0] / intrinsic[10][1] == pytest.approx(0.5, abs=0.05)
    assert max(ambient) // min(ambient) == 90
    for method in (0, 1):
        assert 200 < intrinsic[30][method] / intrinsic[2][method] < 1000
        work = [row[method] for row in ambient.values()]
        assert max(work) < 2 * min(work)
        work = [row[method] for row in by_m.values()]
        assert work == sorted(work, reverse=True)
