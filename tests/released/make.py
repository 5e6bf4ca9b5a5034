"""Writes an archive of everything that a release can save, for test_released.py to open.

Build the release in a folder of its own, and run this with that folder on PYTHONPATH:

    PYTHONPATH=../release python tests/released/make.py tests/released/COMMIT.zip

An archive is made once, and never again: it stands for the files that users already have.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import pdci
import pdci.dask

IS_FIRST_RELEASE = not hasattr(pdci, "open")  # it had no folders, text ids, filters or links
COLUMNS = [*"abcdefgh"]
SETTINGS = {"m": 3, "L": 2, "seed": 5}
SMALL, CALIBRATED, LINKED = 60, 1100, 8192  # calibration needs 1,024 points, and links 8,192
REMOVED = [1, 4]

rng = np.random.default_rng(0)
ROWS = (rng.standard_normal((CALIBRATED + 300, 8)) * 0.8 ** np.arange(8)).astype(np.float16)
POINTS, QUERIES = ROWS[:CALIBRATED], ROWS[CALIBRATED:]


def fill(index, count=SMALL, text=False):
    """Adds a table with named columns, and then removes two of its rows."""
    ids = np.array([f"é{row}" if text else 3 * row for row in range(count)], object)
    index.add(pd.DataFrame(POINTS[:count], columns=COLUMNS), ids.tolist())
    index.remove(ids[REMOVED].tolist())
    return index


def write_pickle(name, value):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(value))


def run_command(line):
    subprocess.run([sys.executable, "-m", "pdci", *line.split()], check=True)


def write_indexes(ids, client):
    text = ids == "text"
    index = fill(pdci.PrioritizedDCI(8, **SETTINGS), text=text)
    index.save(f"{ids}.pdci")
    write_pickle(ids, index)
    plain = fill(pdci.reference.PrioritizedDCI(8, **SETTINGS), text=text)
    plain.query(QUERIES[0], k0=5)  # so that its simple indices are in the pickle
    write_pickle(f"{ids}-reference", plain)
    fill(pdci.dask.ShardedIndex(client, 8, 2, **SETTINGS), text=text).save(f"{ids}.shards")
    if IS_FIRST_RELEASE:
        return
    write_pickle(f"{ids}-filter", index.filter(list(index)[:5]))
    with pdci.open(f"{ids}.folder", 8, **SETTINGS) as folder:
        fill(folder, text=text)
    subprocess.run([sys.executable, __file__, "--killed", ids], check=False)


def write_and_die(ids):
    """The last updates are in the log alone, and were never flushed."""
    index = fill(pdci.open(f"{ids}-killed.folder", 8, **SETTINGS), CALIBRATED, ids == "text")
    index.calibrate(QUERIES)  # which writes a checkpoint
    first, second = list(index)[:2]
    index.remove(first)
    index.add(QUERIES[:2], [second, "new" if ids == "text" else 9000], replace=True)
    os.kill(os.getpid(), 9)


def write_calibrated():
    index = fill(pdci.PrioritizedDCI(8, **SETTINGS), CALIBRATED)
    index.calibrate(QUERIES)
    index.query(QUERIES, recall=0.9)
    index.save("calibrated.pdci")
    write_pickle("calibrated", index)
    write_pickle("explanation", index.explain(QUERIES[0], k0=20))


def write_by_command_line():
    pd.DataFrame(POINTS[:SMALL].astype(float), columns=COLUMNS).to_csv("points.csv", index=False)
    run_command("build points.csv -o command-line.pdci")
    write_pickle("command-line", pdci.load("command-line.pdci"))
    if not IS_FIRST_RELEASE:
        run_command("build points.csv -o command-line.folder --on-disk")
    os.remove("points.csv")


def write_linked():
    """Zeros and ones compress well."""
    values = rng.standard_normal((LINKED + 300, 12)) @ rng.standard_normal((12, 64))
    rows = (values > 0).astype(np.uint8)
    index = pdci.PrioritizedDCI(64, m=2, L=1)
    index.add(rows[:LINKED])
    index.calibrate(rows[LINKED:])
    index.prepare()
    index.save("linked.pdci")
    np.save("linked-rows.npy", rows)
    assert pdci.load("linked.pdci").explain(rows[-1], recall=0.9).route == "links"


def main(archive):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        np.save("rows.npy", ROWS)
        with Client(processes=False, n_workers=1, dashboard_address=None) as client:
            for ids in ["integer"] if IS_FIRST_RELEASE else ["integer", "text"]:
                write_indexes(ids, client)
        write_calibrated()
        write_by_command_line()
        if not IS_FIRST_RELEASE:
            write_linked()
        shutil.make_archive(str(archive.with_suffix("")), "zip")


if __name__ == "__main__":
    if sys.argv[1] == "--killed":
        write_and_die(sys.argv[2])
    main(Path(sys.argv[1]).resolve())
