"""`pdci info` and `pdci salvage` on a collection of documents."""

import contextlib
import json
import os
import shutil
import sqlite3
import sys

import pytest
from copies import (
    DATABASE,
    DIM,
    PACKAGE,
    assert_sound,
    contents,
    create,
    damage_text,
    damage_vector,
    flip,
    output_of,
    read,
    script,
    text_of,
    upsert,
    write_files,
)

import pdci.documents

pytestmark = pytest.mark.tooling


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "notes"


def test_info_counts_the_documents_while_a_writer_has_them(run, folder):
    create(folder)
    with pdci.documents.open(folder) as notes:
        upsert(notes, ["d1", "new"], 1)
        before = contents(folder)
        assert {"documents: 41", "metric: cosine"} <= set(run("info notes")[0].splitlines())
        assert contents(folder) == before


@pytest.mark.parametrize("dim", [None, DIM])
def test_an_empty_collection(run, folder, dim):
    pdci.documents.open(folder, dim, metric="euclidean").close()
    assert "documents: 0" in run("info notes")[0].splitlines()
    assert run("salvage notes -o new")[0] == ""
    with pdci.documents.open("new", readonly=True) as new:
        assert (len(new), new.dim, new.metric) == (0, dim, "euclidean")


def flip_in(query, part):
    """Flips a bit of `part`, in the value that the query finds."""

    def damage(folder):
        with contextlib.closing(sqlite3.connect(folder / DATABASE)) as connection:
            (value,) = connection.execute(query).fetchone()
        last_byte = value.index(part) + len(part) - 1
        flip(folder / DATABASE, value, bit=8 * last_byte + 1)

    return damage


def wipe_page_of(name):
    """Destroys the first page of one of the database's tables."""

    def damage(folder):
        with contextlib.closing(sqlite3.connect(folder / DATABASE)) as connection:
            query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
            page, size = connection.execute(query, [name]).fetchone()
        with (folder / DATABASE).open("r+b") as file:
            file.seek((page - 1) * size)
            file.write(bytes(size))

    return damage


# Each is some damage, and the ids that it loses.
DAMAGE = {
    "text": (lambda folder: damage_text(folder, "d5"), ["d5"]),
    "metadata": (lambda folder: flip(folder / DATABASE, b'"name":"d5"}', bit=1), ["d5"]),
    "not UTF-8": (lambda folder: flip(folder / DATABASE, b"note d5 v0", bit=7), ["d5"]),
    "vector": (lambda folder: damage_vector(folder, "d5"), ["d5"]),
    "both": (lambda it: (damage_text(it, "d5"), damage_vector(it, "d39")), ["d39", "d5"]),
    "a word": (flip_in("SELECT postings FROM terms WHERE key = 'note'", b"\x01\x03"), []),
    "a field": (flip_in("SELECT key FROM fields WHERE instr(key, 'd39')", b"d39"), []),
    "page of fields": (wipe_page_of("fields"), []),
    "page of words": (wipe_page_of("terms"), []),
    "page of ids": (wipe_page_of("sqlite_autoindex_documents_1"), []),
}


@pytest.mark.one_in(3)
@pytest.mark.parametrize("name", DAMAGE)
def test_info_finds_damage_and_salvage_keeps_the_rest(run, folder, name):
    damage, lost = DAMAGE[name]
    model = create(folder)
    damage(folder)
    (folder / f"{DATABASE}-wal").touch()  # as a closed collection has
    before = contents(folder)
    assert "pdci salvage" in run("info notes", status=1)[1]
    out, err = run("salvage notes -o new")
    assert sorted(out.split()) == lost
    assert f"{40 - len(lost)} documents" in err
    assert contents(folder) == before
    assert f"documents: {40 - len(lost)}" in run("info new")[0].splitlines()
    assert_sound(folder.with_name("new"), {id: model[id] for id in model if id not in lost})


@pytest.mark.one_in(2)
@pytest.mark.parametrize("has_log", [False, True])
def test_salvage_beside_a_writer_takes_nothing_from_it(folder, tmp_path, has_log):
    model = create(folder)
    salvaging = [sys.executable, "-m", "pdci", "salvage", folder, "-o", tmp_path / "new"]
    with pdci.documents.open(folder) as notes:
        if has_log:
            model |= upsert(notes, ["d1"], 1)
        assert output_of(salvaging, os.path.dirname(PACKAGE)) == ""
        later = model | upsert(notes, ["d2"], 2)
        assert output_of(script("print(read('notes')['d2'])"), tmp_path) == "2"
    assert (read(tmp_path / "new"), read(folder)) == (model, later)


def test_a_lost_page_of_rows_loses_only_its_own_documents(run, folder):
    model = create(folder, 600)
    content = bytearray((folder / DATABASE).read_bytes())
    size = int.from_bytes(content[16:18], "big")
    start = content.index(text_of("d300", 0).encode()) // size * size
    on_page = [id for id in model if text_of(id, 0).encode() in content[start : start + size]]
    content[start : start + size] = bytes(size)
    (folder / DATABASE).write_bytes(content)
    run("info notes", status=1)
    assert sorted(run("salvage notes -o new")[0].split()) == sorted(on_page)
    assert read(folder.with_name("new")) == {id: 0 for id in model if id not in on_page}


def test_a_database_that_has_lost_its_end(run, folder):
    model = create(folder, 600)
    content = (folder / DATABASE).read_bytes()
    size = int.from_bytes(content[16:18], "big")
    end = content.index(text_of("d300", 0).encode()) // size * size
    (folder / DATABASE).write_bytes(content[:end])
    run("info notes", status=1)
    run("salvage notes -o new")
    kept = {id: 0 for id in model if text_of(id, 0).encode() in content[:end]}
    assert 100 < len(kept) < 600
    assert read(folder.with_name("new")) == kept


def test_a_lost_id_that_is_not_plain_is_quoted(run, folder):
    ids = ["plain é", "two\nlines", " padded", ""]
    with pdci.documents.open(folder) as notes:
        upsert(notes, [*ids, "kept"], 0)
    for id in ids:
        damage_vector(folder, id)
    lines = run("salvage notes -o new")[0].splitlines()
    assert sorted(lines) == sorted([ids[0], *map(json.dumps, ids[1:])])


def test_salvage_keeps_the_settings(run, folder):
    with pdci.documents.open(folder, metric="inner_product", dtype="float16", m=2) as notes:
        notes.upsert(["a", "b"], [[1, 2], [3, 4]], [None, ""], [None, {"x": {"y": [1.5]}}])
        expected = notes.search([1, 1])
    run("salvage notes -o new")
    with pdci.documents.open("new", metric="inner_product", dtype="float16", m=2) as new:
        assert new.search([1, 1]) == expected


@pytest.mark.parametrize("target", ["notes", "notes/inside", "letters"])
def test_salvage_writes_only_to_a_new_place(run, folder, tmp_path, target):
    create(folder)
    write_files(tmp_path, {"letters/letter.txt": b"Dear Ada"})
    before = contents(tmp_path)
    assert "name a new place" in run(f"salvage notes -o {target}", status=1)[1]
    assert contents(tmp_path) == before


@pytest.mark.parametrize("part", [DATABASE, "index"])
def test_a_missing_part_is_named(run, folder, part):
    create(folder)
    shutil.move(folder / part, folder.with_name("elsewhere"))
    assert part in run("info notes", status=1)[1]
