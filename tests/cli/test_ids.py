"""Text ids on the command line: in files, in arguments and in results."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files import built, write
from support import filled
from systems import needs_pty

import pdci
from pdci._cli.read import chunks

pytestmark = pytest.mark.tooling
ODD = ["=1+1", "-x", "a,b", 'q"', "two\nlines", "\x1b[2J\x9b", " 7", "007", "é"]


@pytest.fixture(autouse=True)
def files(run, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 6)
    write("king 0 0\nqueen 0 1\napple 5 5\n7 5 6\n", "words.txt")
    filled(np.arange(len(ODD))[:, None], ODD).save("odd.pdci")
    write("0\n", "zero.csv")


def column(out, name, **how):
    return [row[name] for row in csv.DictReader(io.StringIO(out, newline=""), **how)]


@pytest.mark.parametrize(
    ("cells", "flags", "ids", "note"),
    [
        ("5 6.0 7", "", [5, 6, 7], ""),
        (
            "5 007 0",
            "",
            [5, 7, 0],
            "'007', which is taken as 7; to keep the zeros, pass --text-ids",
        ),
        ("5 007 7", "--text-ids", ["5", "007", "7"], ""),
        ("05 6.0 x", "", ["05", "6.0", "x"], "line 4, column 1 (id) is 'x', not a number; so all"),
        ("1 -1 2", "", ["1", "-1", "2"], "so all ids are taken as text"),
        ("1 2 1.23457E+15", "", ["1", "2", "1.23457E+15"], "may have been rounded"),
        ("NA b 1.5", "", ["NA", "b", "1.5"], ""),
        ("a b a", "--skip-duplicates", ["a", "b"], "came before: 1; the first is line 4"),
    ],
)
def test_a_column_of_ids_is_all_of_one_kind(cells, flags, ids, note, run):
    write("id,x\n" + "".join(f"{id},{x}.5\n" for x, id in enumerate(cells.split())))
    notes = run(f"build p.csv --id-column id {flags} -o i.pdci")[1].splitlines()[:-1]
    assert note in notes[-1] if note else not notes
    assert pdci.load("i.pdci")[ids].ravel().tolist() == [0.5, 1.5, 2.5][: len(ids)]


@pytest.mark.parametrize("ids", [[5, 6], ["5", "06"], [5, "6"]])
def test_a_json_or_arrow_string_is_text(ids, run):
    frame = pd.DataFrame({"id": ids, "v": [[1], [2]]})
    expected = ids if ids == [5, 6] else list(map(str, ids))
    frame.to_json("a.jsonl", orient="records", lines=True)
    frame.assign(id=expected).to_parquet("a.parquet")
    for name in ("a.jsonl", "a.parquet"):
        assert list(built(run, f"{name} --id-column id")) == expected


def test_spaces_around_an_id_are_kept_unless_the_numbers_have_them_too(run):
    write("id\tx\n the\t1\nthe\t2\n")
    assert list(built(run, "p.csv --id-column id")) == [" the", "the"]
    write('x , id\n1 , the \n2 , " a" \n')
    assert list(built(run, "p.csv --id-column id")) == ["the", " a"]


def test_a_saved_index_decides_the_kind(run):
    run("build words.txt -o text.pdci")
    filled([[0, 0]]).save("whole.pdci")
    write("id,x,y\n08,1,1\n")
    write('{"id": "9", "v": [2, 2]}', "a.json")
    np.save("a.npy", [[10, 3, 3]])
    for index in ("text.pdci", "whole.pdci"):
        for file in ("p.csv --id-column id", "a.json --id-column id", "a.npy --id-column 1"):
            run(f"add {index} {file}")
    assert list(pdci.load("text.pdci"))[4:] == ["08", "9", "10"]
    assert list(pdci.load("whole.pdci")) == [0, 8, 9, 10]
    assert (
        "'king', not a number; the index has integer ids" in run("add whole.pdci words.txt", 1)[1]
    )
    assert "name it with --id-column" in run("add text.pdci p.csv --skip-column id", 1)[1]
    run("add text.pdci words.txt --replace")


def test_on_a_text_index_each_argument_is_an_id(run):
    run("remove odd.pdci 007 a,b -o less.pdci ' 7' -- -x")
    assert set(ODD) - set(pdci.load("less.pdci")) == {"007", "a,b", " 7", "-x"}
    assert "pass --ids-from zero.csv" in run("remove odd.pdci zero.csv", 1)[1]
    assert "after --" in run("remove odd.pdci -x", 2)[1]


@pytest.mark.parametrize(
    ("name", "save", "flags"),
    [
        ("a.txt", lambda ids, name: write("\r\n".join(ids) + "\n\n", name), ""),
        ("a.csv", lambda ids, name: pd.DataFrame({"n": "x", "id": ids}).to_csv(name), ""),
        ("b.csv", lambda ids, name: pd.Series(ids).to_csv(name, index=False, header=False), ""),
        (
            "a.tsv",
            lambda ids, name: pd.DataFrame({"w": ids}).to_csv(name, sep="\t"),
            "--id-column w",
        ),
        ("a.json", lambda ids, name: write(json.dumps(ids), name), ""),
        ("a.parquet", lambda ids, name: pd.DataFrame({"w": ids}).to_parquet(name), ""),
        ("a.npy", lambda ids, name: np.save(name, ids), ""),
    ],
)
def test_files_of_text_ids(name, save, flags, run):
    save(gone := ["a,b", 'q"', " 7", "007"], name)
    run(f"remove odd.pdci --ids-from {name} {flags}")
    assert list(pdci.load("odd.pdci")) == [id for id in ODD if id not in gone]


def test_neighbors(run):
    assert run("neighbors words.txt king -k 1")[0] == "query,rank,id,distance\nking,1,queen,1.0\n"
    assert column(run("neighbors words.txt -k 1")[0], "id") == ["queen", "king", "7", "apple"]
    write("apple\nking\nunknown\n", "some.txt")
    out, err = run("neighbors words.txt -k 9 7 --allow some.txt king")
    assert (column(out, "query"), column(out, "id")) == (
        ["7", "7", "king"],
        ["apple", "king", "apple"],
    )
    assert "not in the index: 1; the first is 'unknown'" in err
    assert "no point with id 'King'" in run("neighbors words.txt King", 1)[1]
    run("neighbors words.txt --skip-column 1 3,0 -k 1 -o o.npz")
    with np.load("o.npz") as saved:
        assert (saved["queries"].tolist(), saved["ids"].tolist()) == ([3, 0], [[2], [1]])


def test_queries_have_names_and_a_filter(run):
    write("y,name,x\n6,007,5\n0,8,0\n", "q.csv")
    write("id\n2\n1\n", "some.csv")
    out = run("query words.txt q.csv --query-id-column name -k 1")[0]
    assert (column(out, "query"), column(out, "id")) == (["007", "8"], ["apple", "king"])
    flags = "--skip-column 1 --query-skip-column name --allow some.csv --radius 1.5"
    assert column(run(f"query words.txt q.csv {flags}")[0], "id") == ["2", "1"]


def test_the_queries_have_a_header_of_their_own(run):
    write("400,410\n1,2\n")
    write("1,2\n1,3\n", "q.csv")
    out, err = run("query p.csv q.csv --header --no-query-header")
    assert (column(out, "distance"), err) == (["0.0", "1.0"], "")
    write("400,410\n1,3\n", "q.csv")
    out, err = run("query p.csv q.csv --header")
    assert column(out, "distance") == ["1.0"]
    assert "pass --no-query-header" in err


@pytest.mark.parametrize(("name", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_formulas_are_guarded_in_tables(name, delimiter, run):
    out, err = run(f"query odd.pdci zero.csv --format {name}")
    assert column(out, "id", delimiter=delimiter) == ["'=1+1", "'-x", *ODD[2:]]
    assert err.count("--no-formula-guard") == 1
    assert run(f"neighbors odd.pdci =1+1 --no-formula-guard -o o.{name}")[1] == ""
    text = Path(f"o.{name}").read_text("utf-8")
    assert column(text, "id", delimiter=delimiter) == ODD[1:]
    assert column(text, "query", delimiter=delimiter)[0] == "=1+1"


def test_guarded_results_serve_as_a_list_of_ids(run):
    run("query odd.pdci zero.csv -k 3 -o o.csv")
    run("remove odd.pdci --ids-from o.csv")
    assert list(pdci.load("odd.pdci")) == ODD[3:]


def test_other_formats_keep_ids_as_they_are(run):
    for name in ("o.jsonl", "o.npz", "o.parquet"):
        assert run(f"query odd.pdci zero.csv -o {name}") == ("", "")
    rows = list(map(json.loads, Path("o.jsonl").read_text("utf-8").splitlines()))
    assert rows[1] == {"query": 0, "rank": 2, "id": "-x", "distance": 1}
    assert [row["id"] for row in rows] == pd.read_parquet("o.parquet")["id"].tolist() == ODD
    with np.load("o.npz") as saved:
        assert (saved["ids"].dtype.kind, saved["ids"].tolist()) == ("U", [[*ODD, ""]])


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    "words", ["query odd.pdci zero.csv", "neighbors odd.pdci --format jsonl", "build p.csv -o i"]
)
@needs_pty
def test_control_characters_never_reach_a_terminal(words):
    write("x,\x1b[2J\x9b\n1,text\n")
    screen, terminal = os.openpty()
    subprocess.run([sys.executable, "-m", "pdci", *words.split()], stdout=terminal, stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as file:
        shown = file.read(2**16).decode().replace("\r\x1b[K", "")
    assert "1b[2J" in shown
    assert not {"\x1b", "\x9b"} & set(shown)


@pytest.mark.parametrize("where", ["", "--on-disk"])
def test_a_late_text_id_makes_all_text_in_an_index_that_has_had_none(run, where):
    if where:
        pdci.open("index", 2).close()
    else:
        pdci.PrioritizedDCI(2).save("index")
    ids = [*map(str, range(20)), "last"]
    Path("p.csv").write_text("id,x,y\n" + "".join(f"{id},1.5,2.5\n" for id in ids))
    assert "so all ids are taken as text" in run("add index p.csv --id-column id")[1]
    assert list(pdci.open("index", readonly=True) if where else pdci.load("index")) == ids
