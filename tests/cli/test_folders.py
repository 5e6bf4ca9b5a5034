"""The commands, on an index that lives in a folder."""

import os
import subprocess
import sys

import numpy as np
import pytest
from files import write
from support import manifold

import pdci
from pdci._cli.read import chunks

pytestmark = pytest.mark.tooling
POINTS = manifold(1500, 4)


@pytest.fixture(autouse=True)
def files(run, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 1000)
    np.save("p.npy", POINTS)
    np.save("one.npy", POINTS[:1])
    np.save("bad.npy", np.vstack([POINTS, [np.nan] * 4]))
    run("build p.npy -o folder --on-disk")


def test_a_folder_answers_as_a_file_does(run):
    run("build p.npy -o file")
    for line in ("add {} p.npy", "remove {} 3 4", "query {} one.npy", "neighbors {} 7 -k 2"):
        assert run(line.format("folder")) == run(line.format("file"))
    assert "points: 2998" in run("info folder")[0]
    run("add folder one.npy -o copy")
    assert (len(pdci.load("copy")), len(pdci.open("folder"))) == (2999, 2998)


def test_a_late_fault_changes_nothing(run):
    before = sorted(os.listdir("folder"))
    for line in (
        "add folder bad.npy",
        "build bad.npy -o folder --on-disk",
        "build bad.npy -o new --on-disk",
    ):
        assert "row 1500" in run(line, status=1)[1]
    assert (sorted(os.listdir("folder")), os.path.exists("new")) == (before, False)
    assert len(pdci.open("folder")) == 1500


def test_a_build_takes_the_place_of_an_index_only(run):
    write("id,x\n" + "".join(f"{id},1\n" for id in [*range(200), "a"]))
    run("build p.csv --id-column id -o folder --on-disk --prepare")
    assert (list(pdci.open("folder"))[-2:], len(os.listdir("folder"))) == (["199", "a"], 5)
    assert "holds other files" in run("build p.npy -o . --on-disk", status=1)[1]


def test_info_verifies_every_row(run):
    name = next(name for name in os.listdir("folder") if name.startswith("rows"))
    with open(f"folder/{name}", "r+b") as file:
        file.write(b"damage")
    assert name in run("info folder", status=1)[1]


def test_a_command_waits_for_the_writer():
    command = [sys.executable, "-m", "pdci", "add", "folder", "one.npy"]
    with pdci.open("folder") as index, subprocess.Popen(command, stderr=subprocess.PIPE) as waiter:
        assert b"waiting" in waiter.stderr.readline()
        index.add(POINTS[0])
        index.close()
        assert waiter.wait() == 0
    assert len(pdci.open("folder")) == 1502
