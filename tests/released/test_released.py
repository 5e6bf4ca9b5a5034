"""What earlier releases saved opens whole, answers right and takes updates. See make.py."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_equal, brute_force, filled

import pdci

FIRST, SECOND = "32e22f2", "a431f93"
COLUMNS = [*"abcdefgh"]
SMALL, CALIBRATED, LINKED = 60, 1100, 8192
IN_BOTH = ["integer.pdci", "integer.pickle", "integer-reference.pickle", "integer.shards"]
IN_SECOND = [name.replace("integer", "text") for name in IN_BOTH]
IN_SECOND += ["integer.folder", "text.folder"]


def saves(in_both, in_second=()):
    names = [f"{release}/{name}" for release in (FIRST, SECOND) for name in in_both]
    return [
        pytest.param(name, marks=[pytest.mark.tooling] if name.endswith("shards") else [])
        for name in names + [f"{SECOND}/{name}" for name in in_second]
    ]


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for release in (FIRST, SECOND):
        shutil.unpack_archive(Path(__file__).with_name(f"{release}.zip"), release)


@pytest.fixture
def opened(request):
    def open_any(name):
        if name.endswith(".pickle"):
            return pickle.loads(Path(name).read_bytes())
        if name.endswith(".pdci"):
            return pdci.load(name)
        if name.endswith(".folder"):
            index = pdci.open(name)
        else:
            from pdci.dask import load

            index = load(request.getfixturevalue("threads"), Path(name).resolve())
        request.addfinalizer(index.close)
        return index

    return open_any


def written(name, count):
    """The points that make.py left in that save, by id; and its queries."""
    rows = np.load(Path(name).with_name("rows.npy"))
    kept = [row for row in range(count) if row not in (1, 4)]
    return {f"é{row}" if "text" in name else 3 * row: rows[row] for row in kept}, rows[CALIBRATED:]


def assert_holds(index, points, queries):
    index.verify()
    ids, rows = list(points), np.array([*points.values()])
    assert (list(index), index.dtype) == (ids, rows.dtype)
    np.testing.assert_array_equal(index[ids], rows)
    distances, places = brute_force(rows, queries[:10], 5)
    assert_equal(index.query(queries[:10], 5), (distances, np.array(ids, object)[places]))


def update(index, points, queries):
    first, second, *_, last = points
    is_text = isinstance(last, str)
    index.remove(first)
    index.add(queries[5], second, replace=True)
    new = index.add(queries[6], "newest" if is_text else None)[0]
    assert new == ("newest" if is_text else last + 1)
    del points[first]
    points |= {second: queries[5], new: queries[6]}


def reached(index, queries):
    return np.mean(index.query(queries, recall=0.9)[0] <= index.query(queries)[0][:, -1:])


@pytest.mark.parametrize("name", saves(IN_BOTH, IN_SECOND))
def test_an_index_opens_whole_and_takes_updates(name, opened):
    index, (points, queries) = opened(name), written(name, SMALL)
    assert (index.dim, index.m, index.L, index.metric) == (8, 3, 2, "euclidean")
    assert isinstance(index, pdci.reference.PrioritizedDCI) == ("reference" in name)
    new = filled([*points.values()], list(points), m=3, L=2, seed=5)
    np.testing.assert_allclose(index.directions, new.directions)
    if "shards" not in name:  # where a budget is each shard's own
        assert_equal(index.query(queries[:10], k0=7), new.query(queries[:10], k0=7))
    assert_holds(index, points, queries)
    update(index, points, queries)
    assert_holds(index, points, queries)
    if name.endswith(".pickle"):
        assert_holds(pickle.loads(pickle.dumps(index)), points, queries)
    elif name.endswith(".folder"):
        index.close()
        assert_holds(opened(name), points, queries)
    else:
        index.save(Path(name).resolve())
        assert_holds(opened(name), points, queries)


@pytest.mark.parametrize("name", saves(["integer.pdci"], ["text.pdci"]))
def test_a_file_can_be_mapped(name):
    index, (points, queries) = pdci.load(name, mmap=True), written(name, SMALL)
    assert_holds(index, points, queries)
    update(index, points, queries)
    assert_holds(index, points, queries)


@pytest.mark.parametrize("name", saves([], IN_BOTH + IN_SECOND))
def test_a_tables_column_names_are_kept(name, opened):
    index, queries = opened(name), written(name, SMALL)[1][:10]
    backwards = pd.DataFrame(queries, columns=COLUMNS).iloc[:, ::-1]
    assert_equal(index.query(backwards), index.query(queries))


@pytest.mark.tooling
@pytest.mark.parametrize(
    "name", saves(["command-line.pdci", "command-line.pickle"], ["command-line.folder"])
)
def test_the_command_lines_column_names_are_kept(name, opened, run):
    rows = np.load(Path(name).with_name("rows.npy"))[:SMALL].astype(float)
    backwards = pd.DataFrame(rows, columns=COLUMNS).iloc[:, ::-1]
    backwards.rename(columns=str.upper).to_csv("queries.csv", index=False)
    if name.endswith(".pickle"):
        opened(name).save(name := "unpickled.pdci")
    run(f"add {name} queries.csv")
    found = run(f"query {name} queries.csv -k 2")[0].splitlines()
    assert found[-2:] == [f"{SMALL - 1},{rank},{rank * SMALL - 1},0.0" for rank in (1, 2)]
    index = opened(name)
    assert_holds(index, dict(enumerate([*rows, *rows])), rows + 0.1)
    assert not index.query(backwards, 1)[0].any()


@pytest.mark.parametrize("ids", ["integer", "text"])
def test_a_killed_writers_logged_updates_are_there(ids, opened):
    name = f"{SECOND}/{ids}-killed.folder"
    assert next(Path(name).glob("log-*")).read_bytes().strip(b"\0")
    points, queries = written(name, CALIBRATED)
    first, second, *_ = points
    del points[first]
    points |= {second: queries[0], "new" if ids == "text" else 9000: queries[1]}
    with pdci.open(name, readonly=True) as reader:
        assert_holds(reader, points, queries)
    with opened(name) as writer:
        update(writer, points, queries)
    assert_holds(opened(name), points, queries)


@pytest.mark.parametrize("name", saves(["calibrated.pdci", "calibrated.pickle"]))
def test_calibration_queries_are_kept(name, opened):
    index, (points, queries) = opened(name), written(name, CALIBRATED)
    for _ in range(2):
        assert_holds(index, points, queries)
        assert index.explain(queries[0], recall=0.9).algorithm == "recall"
        assert reached(index, queries) >= 0.895
        update(index, points, queries)
    index.save("again.pdci")
    with np.load("again.pdci") as members:
        np.testing.assert_array_equal(members["calibration/10"], queries)


@pytest.mark.parametrize("mmap", [False, True])
def test_links_are_kept_and_take_updates(mmap):
    index = pdci.load(f"{SECOND}/linked.pdci", mmap=mmap)
    rows = np.load(f"{SECOND}/linked-rows.npy")
    points, queries = dict(enumerate(rows[:LINKED])), rows[LINKED:]
    for _ in range(2):
        assert (index.info().is_prepared, index.info().has_links) == (True, True)
        assert_holds(index, points, queries)
        assert index.explain(queries[0], recall=0.9).route == "links"
        assert 0.895 <= reached(index, queries) < 1
        update(index, points, queries)


@pytest.mark.parametrize("ids", ["integer", "text"])
def test_a_filter(ids, opened):
    index, chosen = opened(f"{SECOND}/{ids}.pdci"), opened(f"{SECOND}/{ids}-filter.pickle")
    assert list(chosen) == list(index)[:5]
    assert set(index.query(np.zeros(8), 5, allow=chosen)[1]) == set(chosen)
    index.remove(list(chosen)[:4])
    assert index.query(np.zeros(8), 1, allow=chosen)[1].tolist() == list(chosen)[4:]


@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_an_explanation(release, opened):
    index, old = opened(f"{release}/calibrated.pdci"), opened(f"{release}/explanation.pickle")
    new = index.explain(written(f"{release}/calibrated.pdci", CALIBRATED)[1][0], k0=20)
    assert type(old) is pdci.Explanation
    assert (old.algorithm, old.candidates) == ("paper", new.candidates)
    assert "paper" in repr(old)  # which reads every field, including any that is new since
