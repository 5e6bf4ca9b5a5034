"""Advice works when it is followed, and so does each command's example."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from files import SAMPLES, write, written, zipped

pytestmark = pytest.mark.tooling
FLAGS = re.compile(r"(?:pass|as in|or) (--[^;\n]*?)(?= or --|;|$)", re.M)
FRAME = pd.DataFrame({"my name": ["a", "b"], "kind": "c", "x": [1.5, 2], "y": [3, 5]})


def sheets(file):
    with pd.ExcelWriter(file) as book:
        for name in ("Sheet one", "two"):
            FRAME[["x", "y"]].to_excel(book, sheet_name=name, index=False)


REFUSED = {
    "text.csv": FRAME.to_csv(index=False),
    "bare.csv": FRAME.to_csv(index=False, header=False),
    "text.jsonl": FRAME.to_json(orient="records", lines=True),
    "text.parquet": written(FRAME.to_parquet),
    "id.csv": "x,ID,kind,y\n1,7,a,2\n",
    "totals.csv": "x,y\n1,2\n3,4\nTotal,6\n",
    "short totals.csv": "x,y\n1,2\n3,4\n5,6\nSum\n",
    "thousands.tsv": "1,234\t2\n",
    "quote.csv": '"A" title\nx,y\n1,2\n',
    "two.jsonl": '{"a b": [1, 2], "c": [3, 4], "n": 1}\n' * 2,
    "head.vec": "9 2\na 1 2\n",
    "two.zip": zipped({"a b.csv": b"1,2\n", "c.csv": b"3,4\n"}),
    "two.npz": written(lambda file: np.savez(file, **{"a b": [[1, 2]], "c": [[3, 4]]})),
    "two.xlsx": written(sheets),
}


def follow(run, line):
    advice = FLAGS.findall(run(line, status=1)[1].splitlines()[-1])
    assert advice
    for flags in advice:
        run(f"{line} {flags}")


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.parametrize("line", ["build {} -o i.pdci", "query p.npy {}"])
def test_advice_on_a_file(name, line, run):
    np.save("p.npy", [[1, 2]])
    write(REFUSED[name], name)
    follow(run, line.format(shlex.quote(name)))


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("a 1 2\na 3 4\n", "build p.csv -o i.pdci"),
        ("id,x\n1,2\n2,3\nTotal,5\n", "build p.csv --id-column id -o i.pdci"),
        ("id,x,y\n1,2,3\n", "add p.pdci p.csv --id-column id"),
        ("a,b\n0,1\n", "remove p.pdci p.csv"),
        ("a,b\n0,1\n", "neighbors p.pdci --allow p.csv"),
        ("1,2\n", "query p.pdci p.csv -o results"),
    ],
)
def test_advice_on_a_command(content, line, run):
    write("1,2\n3,4\n")
    run("build p.csv -o p.pdci")
    write(content)
    follow(run, line)


@pytest.mark.parametrize(
    "command", ["build", "add", "remove", "info", "query", "neighbors", "bench"]
)
def test_the_example_in_each_help_runs(command, run):
    write("id,x,y\n10,0,0\n20,3,4\n30,6,8\n", "points.csv")
    write('{"id": 40, "x": 1, "y": 2}', "more.jsonl")
    write("10\n", "gone.txt")
    write(SAMPLES["glove.txt"][0] + b"king 1 1\n", "glove.txt")
    np.save("queries.npy", [[1, 1]])
    run("build points.csv --id-column id -o points.pdci")
    example, formats = run(f"{command} --help")[0].partition("example:\n  pdci ")[2].split("\n", 1)
    assert example.startswith(command)
    assert formats.strip()
    run(example)
