"""`pdci build` on a file of word vectors, beside gensim's loading of it."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pdci
from benchmarks import measure

_WORDS, _DIM = 400_000, 100
_GENSIM = (
    "import sys, time; from gensim.models import KeyedVectors; start = time.perf_counter();"
    "KeyedVectors.load_word2vec_format(sys.argv[1], no_header=True);"
    "print(time.perf_counter() - start)"
)
_BUILD = (
    "import sys; from pdci._cli import main; from benchmarks import measure;"
    "assert not main(['build', sys.argv[1], '-o', sys.argv[2]]);"
    "print(measure.resident_bytes(peak=True))"
)


def _write_like_glove(path: Path, count: int) -> None:
    rng, line = np.random.default_rng(0), "word%d" + " %.5g" * _DIM + "\n"
    with open(path, "w") as file:
        for number in range(count):
            file.write(line % (number, *(0.4 * rng.standard_normal(_DIM)).tolist()))


def _printed(code: str, *arguments: os.PathLike[str]) -> float:
    return float(subprocess.check_output([sys.executable, "-c", code, *arguments]))


def run(options: argparse.Namespace) -> None:
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        words, saved = Path(folder, "words.txt"), Path(folder, "words.pdci")
        for count in (_WORDS // 10, _WORDS):
            _write_like_glove(words, count)
            peak, seconds = measure.timed(lambda: _printed(_BUILD, words, saved))
            theirs, size = _printed(_GENSIM, words), pdci.load(saved).info().nbytes
            columns[f"{count:,}"] = {
                "`pdci build`, from start to exit, s": seconds,
                "gensim's load alone, s": theirs,
                "**pdci ÷ gensim**": seconds / theirs,
                "Index, without its text, MB": size / 1e6,
                "**Peak memory of the process ÷ that**": peak / size,
            }
    measure.table_by_set(f"Words of {_DIM} values, as GloVe writes them", columns)
