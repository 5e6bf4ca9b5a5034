"""Listing, what pandas gives, and filters that outlast updates."""

import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pdci.documents
from pdci.documents import _matches, _tables


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_iteration_gives_each_lasting_id_once_while_they_are_updated(notes, monkeypatch):
    monkeypatch.setattr(_tables, "VARIABLES", 2)
    ids = ["", "\0", "a", "a\0", "b", "\uffff", "\U0001f600"]
    notes.upsert(ids[::-1], [[1, 0]] * 7)
    seen = []
    for id in notes:
        seen.append(id)
        notes.update(id, {"seen": True})
    assert seen == ids
    assert not any(other in notes for other in (1, None, b"a", "\ud800", ["a"]))


def test_a_frames_columns_of_arrays_serve_as_vectors_and_as_lists(notes):
    frame = pd.DataFrame({"vector": list(np.eye(2)), "tags": [np.array(["tea"], object)] * 2})
    notes.upsert(["a", "b"], frame[["vector"]], None, frame[["tags"]].to_dict("records"))
    [document] = notes.get("b")
    assert (document.vector.tolist(), document.metadata) == ([0, 1], {"tags": ["tea"]})


def test_a_list_that_the_type_holds_does_not_widen_it_and_nor_does_an_update(notes):
    notes.upsert(["a"], np.float32([[0.1, 1]]))
    notes.upsert(["b"], notes.get("a")[0].vector.tolist())
    notes.update(["a"], [{"n": 1}])
    assert notes.get("b")[0].vector.dtype == np.float32


@pytest.mark.slow
def test_a_condition_needs_no_memory_for_each_of_its_parts(notes):
    notes.upsert(map(str, range(5000)), np.ones((5000, 2)), None, [{"n": n} for n in range(5000)])
    assert peak_of(lambda: notes.count({"$or": [{"n": {"$ne": n}} for n in range(3000)]})) < 2**26
    values = np.arange(1_000_000)

    def refused():
        with pytest.raises(ValueError, match="values"):
            notes.count({"n": {"$in": values}})

    assert peak_of(refused) < 2**20


def test_a_filter_is_not_looked_up_again_after_a_small_write(notes, monkeypatch):
    where = {"n": {"$gte": 1}}
    notes.upsert(["a", "b"], [[1, 1], [1, 2]], metadata=[{"n": 1}, {"n": 2}])
    notes.search([1, 0], where=where)
    monkeypatch.setattr(_matches.Matches, "numbers", None)
    notes.upsert(["a", "c", "d"], [[1, 0]] * 3, metadata=[{"n": 0}, {"n": 3}, {}])
    assert [hit.id for hit in notes.search([1, 0], where=where)] == ["c", "b"]


def test_a_filter_does_not_outlast_a_restore_that_has_been_written_to(tmp_path):
    def write(folder, *values):
        with pdci.documents.open(tmp_path / folder) as notes:
            for value in values:
                notes.upsert([str(len(notes))], [[1, len(notes)]], metadata=[{"n": value}])

    write("live", 0)
    shutil.copytree(tmp_path / "live", tmp_path / "other")
    write("live", 1)
    write("other", 0, 1)
    with pdci.documents.open(tmp_path / "live", readonly=True) as reader:
        assert [hit.id for hit in reader.search([1, 0], where={"n": 1})] == ["1"]
        for file in (tmp_path / "live" / "index").iterdir():
            file.unlink()
        shutil.copytree(tmp_path / "other", tmp_path / "live", dirs_exist_ok=True)
        assert [hit.id for hit in reader.search([1, 0], where={"n": 1})] == ["2"]
