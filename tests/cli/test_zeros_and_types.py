"""Rows of zeros under the cosine metric, and values that an index's type cannot hold."""

from pathlib import Path

import numpy as np
import pytest

import pdci

WORDS = "king 1 0\n<pad> 0 -0.0\nqueen 1 0.5\napple -3 2\n"


@pytest.mark.parametrize("line", ["build w.txt -o w.pdci", "neighbors w.txt", "bench w.txt -k 1"])
def test_a_zero_word_is_named_and_can_be_skipped(run, monkeypatch, line):
    monkeypatch.setattr("pdci._cli.bench._SECONDS", 0)
    Path("w.txt").write_text(WORDS)
    error = run(f"{line} --metric cosine", 1)[1]
    assert "line 2" in error
    assert "'<pad>'; to leave out such rows, pass --skip-zeros" in error
    out, note = run(f"{line} --metric cosine --skip-zeros")
    assert "all zeros: 1; the first is line 2" in note
    assert "<pad>" not in out


def test_skipping_zeros_keeps_each_vector_with_its_id(run):
    Path("w.txt").write_text(WORDS + "<pad> 7 7\nking 8 8\n")
    run("build w.txt -o w.pdci --metric cosine --skip-zeros --skip-duplicates")
    found = pdci.load("w.pdci")
    assert len(found) == 4
    assert found[["king", "queen", "<pad>"]].tolist() == [[1, 0], [1, 0.5], [7, 7]]


def test_skipping_zeros_neither_renumbers_rows_nor_leaves_none(run):
    Path("p.csv").write_text("0,0\n1,2\n")
    assert "--skip-zeros" not in run("build p.csv -o p.pdci --metric cosine", 1)[1]
    assert "renumbered" in run("build p.csv -o p.pdci --skip-zeros", 1)[1]
    Path("w.txt").write_text("a 0 0\nb 0 0\n")
    assert "every row is skipped" in run("build w.txt -o p.pdci --skip-zeros", 1)[1]


@pytest.mark.parametrize("where", ["", "--on-disk"])
@pytest.mark.parametrize(
    ("dtype", "advised"), [("float32", "float32"), ("float16", "float16"), ("uint8", "float32")]
)
def test_an_add_that_widens_the_index_says_so(run, where, dtype, advised):
    np.save("p.npy", np.eye(2, dtype=dtype))
    Path("row.csv").write_text("0.1,0.2\n")
    run(f"build p.npy -o index {where}")
    note = run("add index row.csv -o wide.pdci")[1]
    assert f"do not fit {dtype}, so the whole index is now float64" in note
    assert f"pass --dtype {advised}" in note
    run(f"add index row.csv --dtype {advised} -o narrow.pdci")
    narrow = pdci.load("narrow.pdci")
    assert narrow.dtype == advised
    assert narrow[2].tolist() == np.array([0.1, 0.2], advised).tolist()


def test_values_that_fit_get_no_note_and_those_that_cannot_be_rounded_are_refused(run):
    np.save("p.npy", np.eye(2, dtype=np.float16))
    run("build p.npy -o index")
    Path("row.csv").write_text("0.5,2\n")
    assert "note" not in run("add index row.csv")[1]
    Path("row.csv").write_text("0.5,2\n1,1e6\n")
    error = run("add index row.csv --dtype float16", 1)[1]
    assert error.startswith("pdci: error: row.csv: line 2, column 2 is 1000000.0; float16 holds")
