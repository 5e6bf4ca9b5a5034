"""A million text embeddings: English prose from Debian's packages, through WordLlama's vectors."""

import gzip
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_COUNT = 1_001_000
_MODEL = "wordllama==0.4.0.post1"
_LONGEST = 600  # characters


def _running_text(text: str) -> Iterator[str]:
    for block in re.split(r"\n\s*\n", text):
        yield from re.split(r"(?<=[.?!;]) ", " ".join(block.split()))


def _glosses(text: str) -> Iterator[str]:
    for line in text.splitlines():
        yield from line.partition(" | ")[2].split("; ")


def _translations(text: str) -> Iterator[str]:
    for line in text.splitlines():
        english = re.sub(r"[\[{<].*?[\]}>]", "", line.partition("::")[2])
        yield from english.replace("|", ";").split(";")


_PACKAGES: list[tuple[str, str, Callable[[str], Iterator[str]]]] = [
    ("dict-gcide", "*.dz", _running_text),
    ("dict-foldoc", "*.dz", _running_text),
    ("wordnet-base", "data.*", _glosses),
    ("linux-doc-6.1", "*.rst.txt", _running_text),
    ("python3.11-doc", "*.rst.txt", _running_text),
    ("perl-doc", "*.pod", _running_text),
    ("trans-de-en", "de-en", _translations),
]


def _pieces(scratch: Path) -> Iterator[str]:
    for package, pattern, split in _PACKAGES:
        subprocess.run(["apt-get", "download", "-qq", package], cwd=scratch, check=True)
        (archive,) = scratch.glob(f"{package}_*.deb")
        subprocess.run(["dpkg", "-x", archive, scratch / package], check=True)
        for path in filter(Path.is_file, sorted((scratch / package).rglob(pattern))):
            with (gzip.open if path.suffix == ".dz" else open)(path, "rb") as file:
                yield from split(file.read().decode(errors="ignore"))


def _sentences(scratch: Path) -> list[str]:
    """One for each bag of words, which is all that the model sees; none that is mostly markup."""
    by_words: dict[tuple[str, ...], str] = {}
    for piece in _pieces(scratch):
        words = sorted(re.findall("[a-z]{2,}", piece.lower()))
        is_prose = sum(map(len, words)) + len(words) - 1 > 0.7 * len(piece)
        if len(words) > 2 and len(piece) < _LONGEST and is_prose:
            by_words.setdefault(tuple(words), piece.strip(' "'))
    found = list(by_words.values())
    return [found[place] for place in np.random.default_rng(0).permutation(len(found))[:_COUNT]]


def _model(scratch: Path) -> tuple[Any, np.ndarray]:
    import safetensors.numpy
    import tokenizers

    download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", scratch, _MODEL]
    subprocess.run(download, check=True)
    root = zipfile.Path(next(scratch.glob("wordllama*.whl")), "wordllama/")
    config = (root / "tokenizers/l2_supercat_tokenizer_config.json").read_text(encoding="utf-8")
    tensors = safetensors.numpy.load((root / "weights/l2_supercat_256.safetensors").read_bytes())
    return tokenizers.Tokenizer.from_str(config), tensors.popitem()[1].astype(np.float32)


def texts(folder: Path) -> list[str]:
    """In the order of their vectors. They are kept in the folder."""
    path = folder / "sentences.json"
    if not path.exists():
        with tempfile.TemporaryDirectory() as scratch:
            path.write_text(json.dumps(_sentences(Path(scratch))))
    return json.loads(path.read_text())


def make(folder: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        tokenizer, token_vectors = _model(Path(scratch))
    sentences = texts(folder)
    vectors = np.empty((len(sentences), token_vectors.shape[1]), np.float32)
    for row, text in enumerate(sentences):
        total = token_vectors[tokenizer.encode(text, add_special_tokens=False).ids].sum(axis=0)
        vectors[row] = total / np.linalg.norm(total)
    return vectors
