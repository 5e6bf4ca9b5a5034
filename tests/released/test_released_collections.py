"""Collections of format 1 open whole. A reader leaves them alone, and a writer migrates them."""

import contextlib
import itertools
import os
import pickle
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from copies import DATABASE, after_each_call, contents, may_write, write_files
from support import true_distances

import pdci.documents

# Each row's last version, as make.py wrote them. The killed writer's version 3 never committed.
VERSIONS = {row: (row >= 30) + (row >= 45) for row in range(55) if row not in (1, 4)}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).with_name("5242a3e.zip"), folder)
    return folder


@pytest.fixture(scope="module")
def points(archive):
    return np.load(archive / "rows.npy")


@pytest.fixture(params=["closed", "killed"])
def saved(request, archive, tmp_path):
    return shutil.copytree(archive / f"{request.param}.collection", tmp_path / "saved")


def assert_whole(notes, points, versions=VERSIONS):
    ids = [f"é{row}" for row in versions]
    vectors = points[[row + 100 * version for row, version in versions.items()]]
    assert (len(notes), notes.dim, notes.metric) == (len(ids), 8, "euclidean")
    documents = notes.get([f"é{row}" for row in range(57)])
    assert [document.id for document in documents] == ids
    for document, (row, version) in zip(documents, versions.items(), strict=True):
        assert document.text == (f"Café w{row} v{version}" if row % 10 else None)
        assert document.metadata == {"row": row, "tags": [f"v{version}", True]}
    np.testing.assert_array_equal([it.vector for it in documents], vectors, strict=True)
    query = points[350]  # the killed writer left this vector without a row
    expected = sorted(zip(true_distances(vectors, query), ids, strict=True))
    assert [(hit.distance, hit.id) for hit in notes.search(query, k=99)] == expected
    for version in range(4):
        rows = [row for row in versions if versions[row] == version]
        hits = notes.search(query, k=99, where={"tags": f"v{version}"})
        assert {hit.id for hit in hits} == {f"é{row}" for row in rows}
        hits = notes.search(keywords=f"v{version}", k=99)
        assert {hit.id for hit in hits} == {f"é{row}" for row in rows if row % 10}
    assert notes.count({"row": {"$gte": 50}, "tags": True}) == sum(row >= 50 for row in versions)
    assert len(notes.search(keywords="cafe", k=99)) == sum(row % 10 > 0 for row in versions)


def test_its_fields_and_words_are_found_by_todays_rules(saved):
    """The old tables had neither nested fields nor pairs of Chinese characters."""
    with contextlib.closing(sqlite3.connect(saved / DATABASE)) as connection, connection:
        change = "UPDATE documents SET text = ?, metadata = ? WHERE id = 'é2'"
        connection.execute(change, ("我们的仓库", '{"owner":{"team":"red"}}'))
    for readonly in (True, False, True):
        with pdci.documents.open(saved, readonly=readonly) as notes:
            assert [it.id for it in notes.get(where={"owner.team": "red"})] == ["é2"]
            assert [hit.id for hit in notes.search(keywords="仓库")] == ["é2"]


def layout(folder):
    """The database's format version and its tables, read from a copy."""
    copy = shutil.copytree(folder, folder.with_name("inspected"))
    with contextlib.closing(sqlite3.connect(copy / DATABASE)) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        tables = connection.execute("SELECT name, sql FROM sqlite_master ORDER BY 1").fetchall()
    shutil.rmtree(copy)
    return version, tables


def vector_count(folder):
    with pdci.open(folder / "index", readonly=True) as index:
        return len(index)


def test_the_killed_writer_left_a_log_and_vectors_without_rows(archive):
    assert (archive / "killed.collection" / f"{DATABASE}-wal").stat().st_size
    assert vector_count(archive / "killed.collection") == len(VERSIONS) + 7


def test_a_reader_finds_everything_and_changes_no_byte(saved, points):
    before = contents(saved)
    with pdci.documents.open(saved, readonly=True) as reader:
        assert_whole(reader, points)
    assert contents(saved) == before


def test_a_writer_migrates_it_and_an_open_reader_follows(saved, points):
    assert layout(saved)[0] == 1
    versions = VERSIONS | {2: 3}
    del versions[3]
    with pdci.documents.open(saved, readonly=True) as reader:
        assert_whole(reader, points)
        with pdci.documents.open(saved) as notes:
            assert_whole(notes, points)
            assert_whole(reader, points)
            notes.upsert(["é2"], points[[302]], ["Café w2 v3"], [{"row": 2, "tags": ["v3", True]}])
            notes.delete(["é3"])
        assert_whole(reader, points, versions)
    assert (layout(saved)[0], vector_count(saved)) == (2, len(versions))
    with pdci.documents.open(saved) as notes:
        assert_whole(notes, points, versions)


@pytest.mark.parametrize("way", ["backup", "salvage"])
def test_it_can_be_copied_without_a_change(saved, points, way, run, tmp_path):
    before = contents(saved)
    if way == "backup":
        with pdci.documents.open(saved, readonly=True) as reader:
            reader.backup(tmp_path / "copy")
    else:
        assert f"documents: {len(VERSIONS)}\n" in run("info saved")[0]
        assert run("salvage saved -o copy")[0] == ""
    assert contents(saved) == before
    for readonly in (True, False):
        with pdci.documents.open(tmp_path / "copy", readonly=readonly) as copy:
            assert_whole(copy, points)


def open_and_close(folder, watch):
    with after_each_call(watch):
        notes = pdci.documents.open(folder)
    notes.close()


def assert_each_opens(remains, points, folder):
    """Returns the format versions that they had. Each has one set of tables."""
    layouts = {}
    for files in remains:
        write_files(folder, files)
        version, tables = layout(folder)
        assert layouts.setdefault(version, tables) == tables
        for readonly in (True, False, True):
            with pdci.documents.open(folder, readonly=readonly) as notes:
                assert_whole(notes, points)
        assert (layout(folder)[0], vector_count(folder)) == (2, len(VERSIONS))
        shutil.rmtree(folder)
    return set(layouts)


@pytest.mark.one_in(2)
def test_a_kill_leaves_a_migration_whole_or_undone(saved, points, tmp_path):
    remains = [contents(saved)]

    def look(function):
        if may_write(function) and contents(saved) != remains[-1]:
            remains.append(contents(saved))

    open_and_close(saved, look)
    log = f"{DATABASE}-wal"
    torn = [
        before | {log: after[log][:-2000]}
        for before, after in itertools.pairwise(remains)
        if len(after[log]) > len(before[log])
    ]
    assert torn
    assert assert_each_opens(remains + torn, points, tmp_path / "after") == {1, 2}


@pytest.mark.one_in(2)
def test_ctrl_c_leaves_a_migration_whole_or_undone(saved, points, tmp_path, monkeypatch):
    def interrupt(function):
        if function.__name__ in ("execute", "executemany") and next(statements) == chance:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    remains = []
    for chance in itertools.count():
        statements = itertools.count()
        trial = shutil.copytree(saved, tmp_path / str(chance))
        with contextlib.suppress(KeyboardInterrupt):
            open_and_close(trial, interrupt)
            break
        if contents(trial) not in remains:
            remains.append(contents(trial))
    assert assert_each_opens(remains, points, tmp_path / "after") == {1, 2}


def test_a_pickled_document_and_hit(archive, points):
    (document,), (hit,) = pickle.loads((archive / "documents.pickle").read_bytes())
    assert (type(document), type(hit)) == (pdci.documents.Document, pdci.documents.Hit)
    assert document[:3] == hit[:3] == ("é2", "Café w2 v0", {"row": 2, "tags": ["v0", True]})
    np.testing.assert_array_equal(document.vector, points[2])
    assert (hit.distance, hit.score) == (0, 0)
