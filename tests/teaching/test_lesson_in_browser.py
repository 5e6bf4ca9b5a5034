"""docs/lesson.html in Chromium: a lone copy, with no network, against the reference.

Without Playwright and Chromium these tests skip, or fail if PDCI_REQUIRE_BROWSER is set.
"""

import functools
import importlib.util
import itertools
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from pdci import reference

pytestmark = pytest.mark.tooling
LESSON = Path(__file__).parents[2] / "docs/lesson.html"
METHODS = {"prioritized": True, "standard": False}
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
DESKTOP = {"viewport": {"width": 1366, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True}
FIGURES = ("projection", "one-slab", "two-slabs", "queue")


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None or importlib.util.find_spec("playwright") is None:
        give_up = pytest.fail if os.environ.get("PDCI_REQUIRE_BROWSER") else pytest.skip
        give_up("the lesson's tests need `pip install playwright`, and chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, tmp_path, request):
    """The lesson, alone in a folder. An error, or a request for another file, fails a test."""
    address = shutil.copy(LESSON, tmp_path / "lesson.html").as_uri()
    page = browser.new_page(offline=True, **getattr(request, "param", DESKTOP))
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda message: errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert errors == []
    assert requests == [address]


class Expected:
    """What the reference does on the scene that the page now holds."""

    def __init__(self, page, method="prioritized", **changes):
        scene = page.evaluate("scene") | changes
        D = dict(enumerate(np.array(scene["points"], float)))
        q, u = np.array(scene["query"], float), np.array(scene["directions"], float)
        u = u[: scene["L"], : scene["m"]]
        T = reference.construct(D, u)
        options = {"k0": scene["k0"], "k1": scene["k1"], "prioritized": METHODS[method]}
        self.scene, self.lists = scene, T
        self.visits = reference.trace(q, T, u, **options)
        self.candidates = [visit.id for visit in self.visits if visit.retrieved]
        self.answer = [id for _, id in reference.query(q, D, T, u, scene["k"], **options)]
        truth = reference.query(q, D, T, u, scene["k"])
        self.missed = [id for _, id in truth if id not in self.answer]

    def name(self, l, j):
        return "ABCD"[j] + (str(l + 1) if self.scene["L"] > 1 else "")


def texts(page, selector):
    return page.eval_on_selector_all(selector, "all => all.map(one => one.textContent)")


def numbers(text):
    return [int(number) for number in re.findall(r"\d+", text, re.A)]


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).click()


def finish(page):
    """Goes to the end of the run, since the simulator opens at its start."""
    page.press("#time", "End")


def unfold(page):
    page.click("#more summary")


def assert_shows_the_reference(page, visits=None):
    """Both panels show the state after so many visits, or after all of them."""
    for method in METHODS:
        expected = Expected(page, method)
        made, points = expected.visits[:visits], range(len(expected.scene["points"]))
        logged = [line.partition(",")[0] for line in texts(page, f"#{method} .log li")]
        assert logged == [f"{expected.name(v.l, v.j)}: point {v.id}" for v in made]
        tally = [len(made), len({v.id for v in made if v.retrieved})]
        assert numbers(page.text_content(f"#{method} .tally")) == tally
        counts, composites = {(v.l, v.id): v.counted for v in made}, range(expected.scene["L"])
        shown = [int(count) for count in texts(page, f"#{method} .counts b")]
        assert shown == [counts.get((l, id), 0) for l in composites for id in points]
        shown = [int(text) for text in texts(page, f"#{method} .lists rect + text") if text != "★"]
        assert shown == [id for lists in expected.lists for nodes in lists for _, id in nodes]
        queues = texts(page, f"#{method} .queues p")
        for l, queue in {v.l: v.queue for v in made}.items():
            waiting = [(expected.name(l, j), str(id)) for _, j, id in queue]
            assert re.findall(r"([A-D]\d?): point (\d+)", queues[l]) == waiting
        if visits is None:
            verdict, answer, *_ = page.text_content(f"#{method} .narration").split(".")
            assert (numbers(verdict), numbers(answer)) == (expected.missed, expected.answer)
            assert verdict.startswith("✗" if expected.missed else "✓")


def seeded_scene(seed):
    """Odd seeds put the points on a coarse grid and the directions on the axes, to make ties."""
    rng = np.random.default_rng(seed)
    n, m, L = (int(rng.integers(1, most + 1)) for most in (16, 4, 3))
    if seed % 2:
        points = rng.integers(1, 5, (n + 1, 2)) * 50
        directions = rng.choice([(1, 0), (0, 1), (-1, 0), (0, -1)], (L, m))
    else:
        points = rng.uniform(0, 280, (n + 1, 2))
        directions = rng.standard_normal((L, m, 2))
        directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    query, *points = points.tolist()
    k, k0, k1 = (int(rng.integers(1, most + 1)) for most in (5, n, m * n + 1))
    budgets = {"k": k, "k0": k0, "k1": None if seed % 3 else k1, "m": m, "L": L}
    return {"points": points, "query": query, "directions": directions.tolist()} | budgets


@pytest.mark.one_in(2)
@pytest.mark.parametrize("seeds", [range(6), range(6, 40)], ids=str)
def test_its_visits_equal_the_references_on_seeded_scenes(page, seeds):
    for seed in seeds:
        page.evaluate("changes => load(changes)", seeded_scene(seed))
        for method, prioritized in METHODS.items():
            visits = page.evaluate(
                """prioritized => run(scene, prioritized).visits.map(v => [v.l, v.j, v.id, v.gap,
                    v.counted, v.retrieved, v.queue.map(n => [n.priority, n.j, n.id])])""",
                prioritized,
            )
            found = [reference.Visit(*visit, list(map(tuple, queue))) for *visit, queue in visits]
            assert found == Expected(page, method).visits, f"seed {seed}"
        assert_shows_the_reference(page)


def centre_of(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def scroll_to(page, selector):
    page.eval_on_selector(selector, "one => one.scrollIntoView({block: 'center'})")


def centre(page, name, method="prioritized"):
    scroll_to(page, f"#{method} .plane")
    return centre_of(page.locator(f"#{method}").get_by_label(name, exact=True))


def swipe(page, start, end):
    touch = page.context.new_cdp_session(page)
    for kind, (x, y) in ("touchStart", start), ("touchMove", (start + end) / 2), ("touchMove", end):
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("method", "name", "moved"),
    [
        ("prioritized", "Query", "query"),
        ("prioritized", "Direction A", "directions"),
        ("standard", "Point 13", "points"),
    ],
)
def test_a_drag_changes_the_visits(page, method, name, moved):
    finish(page)
    before, picture = Expected(page), page.inner_html("#prioritized .picture")
    start = centre(page, name, method)
    end = start + np.array([-70, 0])
    drag(page, start, end)
    page.mouse.move(0, 0)  # the button is up, so nothing follows
    after = Expected(page)
    assert [key for key in before.scene if before.scene[key] != after.scene[key]] == [moved]
    assert centre(page, name, method) == pytest.approx(end, abs=2)
    assert [v.id for v in after.visits] != [v.id for v in before.visits]
    assert page.inner_html("#prioritized .picture") != picture
    assert_shows_the_reference(page)
    press(page, "An example")
    assert page.evaluate("scene") == before.scene


@pytest.mark.slow
def test_a_drag_stops_at_the_edge(page):
    finish(page)
    drag(page, centre(page, "Query"), (1300, 5))
    assert page.evaluate("scene.query") == [400, 0]
    assert_shows_the_reference(page)


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_a_finger_drags_without_scrolling(page):
    finish(page)
    start = centre(page, "Query")
    scrolled = page.evaluate("scrollY")
    swipe(page, start, start - np.array([0, 60]))
    assert page.evaluate("scrollY") == scrolled
    assert centre(page, "Query") == pytest.approx(start - np.array([0, 60]), abs=2)
    assert_shows_the_reference(page)


@pytest.mark.slow
def test_a_slab_covers_the_points_that_its_list_has_visited(page):
    press(page, "What m buys", "m = 3")
    visits = Expected(page).visits
    covered = page.eval_on_selector_all(
        "#prioritized .picture :is(.slab, .crossing)",
        """shapes => shapes.map(shape => scene.points.map(([x, y]) => new DOMPoint(x, y))
            .flatMap((p, id) => shape.isPointInFill(p) || shape.isPointInStroke(p) ? [id] : []))""",
    )
    slabs = [sorted(v.id for v in visits if v.j == j) for j in range(3)]
    assert covered == [*slabs, sorted(v.id for v in visits if v.retrieved)]


def test_step_and_back(page):
    press(page, "Restart", "Back")
    assert_shows_the_reference(page, visits=0)
    press(page, "Step", "Step", "Step")
    assert_shows_the_reference(page, visits=3)
    press(page, "Back")
    assert_shows_the_reference(page, visits=2)
    page.press("#time", "End")
    press(page, "Step")
    assert_shows_the_reference(page)
    press(page, "Back")
    assert "Standard DCI" in page.text_content("#followed")  # the other has finished


def test_play_runs_to_the_end_and_can_be_paused(page):
    page.clock.install(time=0)
    page.clock.pause_at(1)
    press(page, "Play")
    page.clock.run_for(2 * page.evaluate("MILLISECONDS_PER_STEP"))
    press(page, "Pause")
    page.clock.run_for(60_000)
    assert_shows_the_reference(page, visits=2)
    press(page, "Play")
    page.clock.run_for(60_000)
    assert_shows_the_reference(page)
    assert page.text_content("#play") == "Play"


def test_the_lit_line_follows_the_walk(page):
    unfold(page)
    page.check("#by-line")
    press(page, "Restart")
    expected = ["insert_next("]
    for visit in Expected(page).visits:
        last = "S[l].append(h)" if visit.retrieved else "if C[l][h] == m"
        expected += ["if len(S[l]) < k0", "P[l].pop()", "insert_next(", "C[l][h] += 1", last]
    for code in expected:
        assert code in texts(page, "#listing [aria-current] code")[-1]
        page.press("#time", "ArrowRight")
    page.press("#time", "End")
    assert texts(page, "#listing [aria-current] code")[0].startswith("return _closest(")


def test_a_guess_is_judged_and_explained(page):
    press(page, "Uneven density")
    page.check("#guessing")
    visits = Expected(page).visits
    assert {visit.j for visit in visits} == {0, 1}
    for done, visit in enumerate(visits):
        assert "point" not in page.text_content("#prioritized .queues")
        press(page, "A")
        why, letter = page.inner_text("#why"), "AB"[visit.j]
        assert why.startswith("✗ No, it was B." if visit.j else "✓ Yes, it was A.")
        assert f"{letter} had point {visit.id} at gap {visit.gap:.1f}" in why
        for gap, j, id in visits[done - 1].queue if done else []:
            assert f"{'AB'[j]} had point {id} at gap {gap:.1f}" in why
    assert page.text_content("#question") == "No visits are left."


@pytest.mark.slow
def test_the_keyboard_alone(page):
    def tab_to(selector, *keys):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return [page.keyboard.press(key) for key in keys]
        pytest.fail(f"Tab does not reach {selector}")

    tab_to("#presets button", "ArrowRight", "Enter")
    before = page.evaluate("scene")
    assert before["k0"] == 2
    tab_to("#more summary", "Enter")
    for slider, key in ("#k", "End"), ("#k0", "ArrowRight"), ("#k1", "ArrowLeft"), ("#L", "End"):
        tab_to(slider, key)
    tab_to("#restart", "Space")
    tab_to("#step", "Enter", "Enter")
    tab_to("#guessing", "Space")
    tab_to("#guesses button", "Enter")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Space")
    tab_to("[aria-label=Query]", "ArrowRight", "ArrowRight", "Shift+ArrowUp")
    tab_to("[aria-label='Direction A1']", "ArrowRight")
    tab_to("[aria-label='Point 0']", "ArrowDown")
    after = page.evaluate("scene")
    assert [after[name] for name in ("k", "k0", "k1", "L")] == [5, 3, 32, 3]
    assert np.subtract(after["query"], before["query"]).tolist() == [10, -1]
    assert np.subtract(after["points"][0], before["points"][0]).tolist() == [0, 5]
    assert after["directions"][0][0] == pytest.approx([np.cos(np.pi / 36), np.sin(np.pi / 36)])
    assert_shows_the_reference(page, visits=3)


def choose(page, *names):
    """Opens a preset, and gives its caption and what the reference does by each method."""
    press(page, *names)
    assert_shows_the_reference(page)
    return page.inner_text("#caption"), Expected(page), Expected(page, "standard")


def test_the_first_preset(page):
    finish(page)
    caption, prioritized, standard = choose(page)
    assert numbers(caption) == [prioritized.scene["k0"]]
    assert (len(prioritized.answer), prioritized.missed, len(standard.missed)) == (2, [], 1)
    _, shuffled, _ = choose(page, "Shuffle")
    assert shuffled.scene["points"] != prioritized.scene["points"]
    assert shuffled.scene["directions"] != prioritized.scene["directions"]


@pytest.mark.slow
def test_the_preset_of_a_missed_neighbour(page):
    caption, miss, _ = choose(page, "A missed neighbour")
    assert numbers(caption) == [*sorted(miss.candidates), miss.scene["k0"], *miss.missed]
    assert texts(page, "#prioritized .picture [font-weight]") == ["missed"]
    assert numbers(page.text_content("#prioritized .narration"))[-1] == 3  # the k0 that it needs
    caption, found, _ = choose(page, "Raise k₀")
    assert found.scene == miss.scene | {"k0": 3}
    assert numbers(caption) == [3, *found.answer] == [3, found.candidates[2]]
    assert found.missed == []
    caption, found, _ = choose(page, "Raise L")
    assert found.scene == miss.scene | {"L": 2}
    first = next(visit.id for visit in found.visits if visit.l == 1 and visit.retrieved)
    assert numbers(caption) == [found.scene["k0"], first]
    assert found.answer == [first] == miss.missed


@pytest.mark.slow
def test_the_preset_of_uneven_density(page):
    caption, prioritized, standard = choose(page, "Uneven density")
    assert numbers(caption) == standard.missed == prioritized.answer == prioritized.candidates[:1]
    widths = {visit.j: visit.gap for visit in standard.visits}
    assert widths[0] > 2 * widths[1]
    assert np.mean([visit.j for visit in prioritized.visits]) > 0.5
    assert len(prioritized.visits) > len(standard.visits)
    caption, _, standard = choose(page, "Let standard DCI catch up")
    assert numbers(caption) == [len(standard.candidates), standard.candidates[-1]]
    assert standard.answer == prioritized.answer == standard.candidates[-1:]


@pytest.mark.slow
def test_the_preset_of_what_m_buys(page):
    work = []
    for m in 1, 2, 3:
        caption, found, _ = choose(page, "What m buys", f"m = {m}")
        work.append([len(found.candidates), len(found.visits)])
        assert (found.scene["m"], found.missed, numbers(caption)) == (m, [], work[-1])
        assert Expected(page, k0=found.scene["k0"] - 1).missed
    assert np.sign(np.diff(work, axis=0)).tolist() == [[-1, 1], [-1, 1]]


@pytest.mark.slow
def test_the_preset_of_too_few_visits(page):
    caption, prioritized, standard = choose(page, "Too few visits")
    assert numbers(caption)[:2] == [prioritized.scene["k1"], len(prioritized.visits)]
    assert prioritized.answer == standard.answer == []
    caption, prioritized, _ = choose(page, "k₁ = 15")
    assert numbers(caption) == [len(prioritized.visits)]
    assert (len(prioritized.candidates), prioritized.missed) == (3, [])


def test_the_charts_draw_the_measurements(page):
    for varied, rows in page.evaluate("JSON.parse($('#measurements').textContent)").items():
        figure = f"[data-varied='{varied}']"
        assert [int(cell) for cell in texts(page, f"{figure} td")] == np.ravel(rows).tolist()
        for column in 1, 2:
            line = page.get_attribute(f"{figure} .j{column - 1} > polyline", "points")
            x, y = np.array(line.split(","), float).reshape(-1, 2).T
            assert np.corrcoef(x, np.log(rows)[:, 0])[0, 1] == pytest.approx(1)
            assert np.corrcoef(y, np.log(rows)[:, column])[0, 1] == pytest.approx(-1)


@pytest.mark.slow
def test_lists_differ_in_more_than_colour(page):
    unfold(page)
    page.press("#m", "End")
    dashes = page.eval_on_selector_all(
        "#prioritized .picture .slab",
        "all => all.map(one => getComputedStyle(one).strokeDasharray)",
    )
    assert len(set(dashes)) == 4
    assert texts(page, "#prioritized .picture .inverse") == list("ABCD")


@pytest.mark.one_in(4)
@pytest.mark.parametrize("width", [390, 320, 375, 568, 1280, 768, 1100])
def test_nothing_overflows_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 740})
    overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
    for key in "Home", "End":
        for figure in FIGURES:
            page.press(f"#{figure} .knob", key)
        assert page.evaluate(overflow) == 0
    for preset in texts(page, "#presets button"):
        press(page, preset)
        assert page.evaluate(overflow) == 0
    unfold(page)
    for slider in "#m", "#L", "#k1":
        page.press(slider, "End")
    page.check("#by-line")
    page.check("#guessing")
    press(page, "D")
    page.eval_on_selector_all("details", "all => all.forEach(one => one.open = true)")
    assert page.evaluate(overflow) == 0


# The four figures.


class Plane:
    """The scene that the figures share, in NumPy."""

    def __init__(self, page):
        scene = page.evaluate("scene")
        self.points = np.array(scene["points"], float)
        self.query = np.array(scene["query"], float)
        self.directions = np.array(scene["directions"][0][:2])
        self.distances = np.linalg.norm(self.points - self.query, axis=1)
        self.gaps = np.abs(self.directions @ (self.points - self.query).T)


def decimals(page, selector):
    """Every number in an element's text, with its sign and its fraction."""
    text = page.text_content(selector).replace("\N{MINUS SIGN}", "-")
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text, re.A)]


def knob_value(page, figure):
    return float(page.get_attribute(f"#{figure} .knob", "aria-valuenow"))


def knob_steps(page, figure, count):
    """Counts from 0, with the knob that many arrow keys above its smallest value."""
    page.press(f"#{figure} .knob", "Home")
    for step in range(count):
        yield step
        page.keyboard.press("ArrowRight")


def covered_points(page, selector):
    """The points in a shape. Each is moved a hair towards the query, as one may lie on its edge."""
    return page.eval_on_selector(
        selector,
        """shape => scene.points.map(p => along(p, minus(scene.query, p), 0.001))
            .flatMap((p, id) => shape.isPointInFill(new DOMPoint(...p)) ? [id] : [])""",
    )


def line_ends(page, selector):
    ends = page.eval_on_selector_all(selector, "all => all.map(one => one.getAttribute('points'))")
    return np.array([text.split(",") for text in ends], float).reshape(-1, 2, 2)


def test_the_first_figure_projects_the_points(page):
    plane = Plane(page)
    near = plane.distances.argmin()
    for angle in range(15, 375, 35):
        assert knob_value(page, "projection") == angle % 360
        u = np.array([np.cos(np.radians(angle)), -np.sin(np.radians(angle))])
        keys, query_key = plane.points @ u, plane.query @ u
        shown = [int(key.replace("\N{MINUS SIGN}", "-")) for key in texts(page, ".keys b")]
        assert shown == pytest.approx([query_key, *keys], abs=0.5001)
        landings = line_ends(page, "#projection .picture .projection")[:, 1]
        assert landings == pytest.approx(plane.query + np.outer(keys - query_key, u))
        readout = decimals(page, "#projection .readout")
        far = int(readout[4])
        about = [[id, plane.distances[id].round(1), shown[id + 1]] for id in (near, far)]
        assert readout == [shown[0], *about[0], *about[1]]
        assert abs(keys[far] - query_key) < plane.distances[far] / 2  # so its key does mislead
        for _ in range(7):
            page.press("#projection .knob", "ArrowUp")


def test_the_second_figure_visits_in_order_of_gap(page):
    plane = Plane(page)
    order = plane.gaps[0].argsort().tolist()
    keys = plane.points @ plane.directions[0]
    example = [order[0], round(keys[order[0]]), round(plane.query @ plane.directions[0])]
    assert decimals(page, "#one-slab header p") == example
    listed = [int(id) for id in texts(page, "#one-slab rect + text") if id != "★"]
    assert listed == keys.argsort().tolist()
    for visits in knob_steps(page, "one-slab", 16):
        visited = order[:visits]
        assert covered_points(page, "#one-slab .picture .slab") == sorted(visited)
        assert set(map(int, texts(page, "#one-slab rect + .inverse"))) == set(visited)
        bars = line_ends(page, "#one-slab .picture .gap")
        lengths = np.linalg.norm(bars[:, 0] - bars[:, 1], axis=1)
        assert lengths == pytest.approx(plane.gaps[0, visited])
        expected = []
        if visited:
            far = visited[plane.distances[visited].argmax()]
            about = [far, plane.gaps[0, far].round(1), plane.distances[far].round(1)]
            expected = [visits, *visited, *about]
        assert decimals(page, "#one-slab .readout") == expected


def test_the_third_figure_measures_only_the_points_in_both_slabs(page):
    plane = Plane(page)
    in_a = covered_points(page, "#one-slab .picture .slab")
    order = plane.gaps[1].argsort().tolist()
    far_example, first_candidate = numbers(" ".join(texts(page, "#two-slabs header p")))
    assert far_example == max(in_a, key=plane.distances.__getitem__)
    assert first_candidate == next(id for id in order if id in in_a)
    for visits in knob_steps(page, "two-slabs", 17):
        candidates = sorted(set(in_a) & set(order[:visits]), key=plane.distances.__getitem__)
        assert covered_points(page, "#two-slabs .picture .crossing") == sorted(candidates)
        measured = line_ends(page, "#two-slabs .picture .distance")[:, 1]
        assert measured.tolist() == plane.points[sorted(candidates)].tolist()
        expected = [len(in_a), visits]
        if candidates:
            expected += [len(candidates), len(plane.points)]
        for id in candidates:
            expected += [id, plane.distances[id].round(1)]
        assert decimals(page, "#two-slabs .readout") == expected


def test_the_fourth_figure_follows_the_references_queue(page):
    k1 = page.evaluate("EXAMPLE.k1")
    expected = Expected(page, k1=k1)
    k, k0 = expected.scene["k"], expected.scene["k0"]
    for done in knob_steps(page, "queue", len(expected.visits) + 1):
        made = expected.visits[:done]
        assert texts(page, "#queue .picture rect + .inverse") == ["AB"[v.j] for v in made]
        readout = decimals(page, "#queue .readout")
        assert readout[:4] == [done, k1 - 1, sum(v.retrieved for v in made), k0]
        if 0 < done < len(expected.visits):
            queue = made[-1].queue
            chips = [f"{'AB'[j]}: point {id}, gap {gap:.1f}" for gap, j, id in queue]
            assert texts(page, "#queue .chip") == chips
            (first_gap, j, first), (second_gap, _, second) = queue
            assert readout[4:] == [first, round(first_gap, 1), round(second_gap, 1), second]
            assert f"List {'AB'[j]} goes next" in page.text_content("#queue .readout")
    assert readout[4:] == [k0, len(expected.scene["points"]), k, *expected.answer]
    assert expected.missed == []
    assert knob_value(page, "queue") == len(expected.visits)  # the last key found it at its end


@pytest.mark.parametrize(("page", "move"), [(DESKTOP, drag), (PHONE, swipe)], indirect=["page"])
def test_each_figure_has_one_knob_that_follows_the_pointer(page, move):
    pulls = [(0, -45), (45, 0), (0, -45), (45, 0)]
    scene = page.evaluate("scene")
    for figure, pull in zip(FIGURES, pulls, strict=True):
        section = page.locator(f"#{figure}")
        knob = section.get_by_role("slider", name=re.compile(r"\w"))
        assert knob.count() == section.locator("[tabindex], input, button, a").count() == 1
        value, readout = knob_value(page, figure), section.get_by_role("status").text_content()
        scroll_to(page, f"#{figure} .plane")
        start, scrolled = centre_of(knob), page.evaluate("scrollY")
        move(page, start, start + pull)
        # The last knob moves in whole visits, and so may stop half a cell from the pointer.
        slack = 13 if figure == "queue" else 4
        assert centre_of(knob) == pytest.approx(start + pull, abs=slack)
        assert knob_value(page, figure) > value
        assert section.get_by_role("status").text_content() != readout
        assert page.evaluate("scrollY") == scrolled
    assert page.evaluate("scene") == scene


def test_a_knob_stops_at_its_ends(page):
    for figure, outward in ("one-slab", (1, 0)), ("two-slabs", (0, -1)), ("queue", (1, 0)):
        knob = page.locator(f"#{figure} .knob")
        scroll_to(page, f"#{figure} .plane")
        for pull, end in (-400, "aria-valuemin"), (500, "aria-valuemax"):
            drag(page, centre_of(knob), centre_of(knob) + pull * np.array(outward))
            assert knob.get_attribute("aria-valuenow") == knob.get_attribute(end)


# The way into the simulator, and its hints.


def test_the_simulator_opens_at_the_start_with_its_rarer_controls_folded(page):
    assert_shows_the_reference(page, visits=0)
    inputs = page.locator("#simulator input:visible")
    assert inputs.evaluate_all("all => all.map(one => one.id)") == ["time", "guessing"]
    unfold(page)
    assert inputs.count() == 8


def focused(page):
    return page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent")


def test_the_query_and_the_player_are_a_few_keys_away(page):
    def stops(*keys):
        return [page.keyboard.press(key) or focused(page) for key in keys]

    assert stops("Tab", "Tab", "Enter") == ["← The pdci manual", "Skip to the simulator", "Query"]
    assert stops(*["Shift+Tab"] * 3) == ["An example", "The walk", "Visits made"]
    assert stops("Tab", "ArrowLeft", "ArrowRight") == ["The walk", "Too few visits", "The walk"]
    assert stops(*["Tab"] * 5)[1:] == ["Query", "Direction A", "Direction B", "Point 0"]
    assert stops("Enter", "Shift+Enter", "Shift+Enter") == ["Point 1", "Point 0", "Point 15"]
    assert stops("Tab") == ["Play"]


def letter_places(page, method="prioritized"):
    """Where the letters are drawn in the plane, which must be where their handles are."""
    where = "all => all.map(one => one.getAttribute('transform').match(/-?[\\d.]+/g).map(Number))"
    drawn = page.eval_on_selector_all(f"#{method} .picture g:has(> .inverse)", where)
    assert page.eval_on_selector_all(f"#{method} [aria-label^=Direction]", where) == drawn
    return np.array(drawn)


def test_a_letter_marks_its_own_slab_and_is_clear_of_the_others(page):
    radius = 11.5
    cases = page.evaluate(
        """Object.values(PRESETS).flatMap(({scene, stages}) => Object.keys(stages)
            .filter(name => name !== "Shuffle").map(name => ({...scene, ...stages[name][0]})))"""
    )
    for case in cases:
        page.evaluate("changes => load(changes)", case)
        for method in METHODS:
            expected = Expected(page, method)
            scene = expected.scene
            directions = np.array(scene["directions"])[: scene["L"], : scene["m"]].reshape(-1, 2)
            reaches = np.zeros(len(directions))
            for visit in expected.visits:
                reaches[visit.l * scene["m"] + visit.j] = visit.gap
            gaps = np.abs((letter_places(page, method) - scene["query"]) @ directions.T)
            own = np.eye(len(directions), dtype=bool)
            assert gaps[own] == pytest.approx(0, abs=1e-6)
            assert (gaps > reaches + radius)[~own].all()


def test_no_letter_covers_another_or_the_plane(page):
    radius = 11.5
    page.evaluate("seed => { Math.random = () => (seed = (seed * 48271) % 65537) / 65537; }", 1)
    scenes = page.evaluate(
        "[...Object.values(PRESETS).map(({scene}) => scene), ...range(5).map(randomScene)]"
    )
    for scene in scenes:
        page.evaluate("changes => load(changes)", scene | {"m": 4, "L": 3})
        places = letter_places(page)
        assert min(np.linalg.norm(p - q) for p, q in itertools.combinations(places, 2)) > 2 * radius
        outside_frame = np.maximum(-places, places - [400, 280]).max(axis=1)
        assert (outside_frame > radius).all()


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_on_a_phone_the_quiz_is_under_the_picture_and_both_are_in_view(page):
    def top_and_bottom(selector):
        box = page.locator(selector).bounding_box()
        return box["y"], box["y"] + box["height"]

    page.evaluate("load({m: 4})")  # for the longest explanation
    page.check("#guessing")
    press(page, "A", "B")
    parts = "#prioritized .plane", "#player", "#quiz"
    edges = [edge for part in parts for edge in top_and_bottom(part)]
    assert edges == sorted(edges)
    assert edges[0] >= 0
    assert edges[-1] <= PHONE["viewport"]["height"]
    for scroll in -500, 250, 500:
        page.evaluate("scroll => scrollBy(0, scroll)", scroll)
        picture_bottom = top_and_bottom("#prioritized .plane")[1]
        assert all(top_and_bottom(part)[0] >= picture_bottom for part in parts[1:])


def test_the_quiz_asks_about_the_visit_that_comes_next(page):
    unfold(page)
    page.check("#by-line")
    page.check("#guessing")
    press(page, "Step", "A")  # the line that ran only tested the budgets
    assert page.inner_text("#why").startswith("✓ Yes, it was A.")
    assert numbers(page.text_content("#prioritized .tally")) == [1, 0]
    page.press("#k1", "Home")
    assert page.inner_text("#why") == "Raise k₁ to allow a visit."


def hints_for(page, scene, budgets):
    """The last sentence of each verdict, by method and budgets."""
    hints = page.evaluate(
        """([base, budgets]) => METHODS.flatMap(method => budgets.map(([k0, k1]) => {
            const scene = {...base, k0, k1};
            return [method, k0, k1, verdict(scene, run(scene, method === "prioritized"))];
        }))""",
        [scene, budgets],
    )
    return {tuple(case): text.replace("&nbsp;", " ").split(". ")[-1] for *case, text in hints}


def finder(scene, method):
    """Gives a function that says whether the reference finds every neighbour on two budgets."""
    D = dict(enumerate(np.array(scene["points"], float)))
    q = np.array(scene["query"], float)
    u = np.array(scene["directions"], float)[: scene["L"], : scene["m"]]
    T = reference.construct(D, u)
    truth = reference.query(q, D, T, u, scene["k"])

    @functools.cache
    def finds(k0, k1):
        options = {"k0": k0, "k1": k1, "prioritized": METHODS[method]}
        return reference.query(q, D, T, u, scene["k"], **options) == truth

    return finds


def assert_the_hints_are_true(page, scene):
    """Checks the hint for every pair of budgets, and gives the forms that the hints took."""
    n = len(scene["points"])
    budgets = list(itertools.product(range(1, n + 1), [*range(1, scene["m"] * n + 1), None]))
    finders = {method: finder(scene, method) for method in METHODS}
    forms = set()
    for (method, k0, k1), hint in hints_for(page, scene, budgets).items():
        finds = finders[method]
        named = {name: int(value) for name, value in re.findall(r"(k.) = (\d+)", hint)}
        new_k0, new_k1 = named.get("k₀", k0), named.get("k₁", k1)
        is_either = " or " in hint
        assert hint.endswith("is enough.") == finds(k0, k1)
        if "k₀" in named:
            with_k1 = k1 if is_either else new_k1
            assert finds(new_k0, with_k1), hint
            assert not finds(new_k0 - 1, with_k1), hint
        if "k₁" in named:
            with_k0 = k0 if is_either else new_k0
            assert finds(with_k0, new_k1), hint
            assert not finds(with_k0, new_k1 - 1), hint
        forms.add(re.sub(r" = \d+", "", hint))
    return forms


def test_the_hints_are_true_for_every_pair_of_budgets(page):
    forms = assert_the_hints_are_true(page, page.evaluate("scene"))
    assert forms == {"k₀ is enough.", "It needs k₀.", "It needs k₁.", "It needs both k₀ and k₁."}


@pytest.mark.one_in(2)
@pytest.mark.parametrize("seeds", [[19], range(12)], ids=str)
def test_the_hints_are_true_on_seeded_scenes(page, seeds):
    forms = [assert_the_hints_are_true(page, seeded_scene(seed)) for seed in seeds]
    assert "It needs k₀ or k₁." in set().union(*forms)  # which takes two composite indices


def luminance(colour):
    channels = np.array(numbers(colour)[:3]) / 255
    linear = np.where(channels < 0.04045, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_its_colours_are_legible(page, scheme):
    def shade(selector, part):
        script = "(one, part) => getComputedStyle(one)[part]"
        return luminance(page.eval_on_selector(selector, script, part)) + 0.05

    page.emulate_media(color_scheme=scheme)
    page.evaluate("load({m: 4})")
    paper = shade("body", "backgroundColor")
    assert (paper > 0.5) == (scheme == "light")
    assert shade(".inverse", "fill") == shade(".hollow", "fill") == paper
    for selector in "body", "a", "h4", ".j0", ".j1", ".j2", ".j3":
        darker, lighter = sorted([paper, shade(selector, "color")])
        assert lighter / darker > 4.5, selector
