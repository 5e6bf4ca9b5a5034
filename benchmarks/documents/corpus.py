"""The texts and fields that go with two of the data sets, and conditions on those fields."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from benchmarks import data, sentences, sources

Condition = tuple[tuple[str, str, Any], ...]  # of (field, "=" or ">=" or "<", value); all must hold
_PARTS = {"n": "noun", "v": "verb", "a": "adjective", "s": "adjective", "r": "adverb"}
_TRIES = 7  # conditions of each kind


class Corpus(NamedTuple):
    """A document's id is its row number, as text."""

    vectors: np.ndarray
    texts: list[str]
    fields: dict[str, list[Any]]
    repeated: dict[str, Condition]
    new: dict[str, list[Condition]]  # no two of a kind share a part

    def metadata(self, rows: range) -> list[dict[str, Any]]:
        columns = (values[rows.start : rows.stop] for values in self.fields.values())
        return [dict(zip(self.fields, row, strict=True)) for row in zip(*columns, strict=True)]

    def matching(self, condition: Condition) -> np.ndarray:
        tests = {"=": np.equal, ">=": np.greater_equal, "<": np.less}
        masks = [tests[sign](np.array(self.fields[name]), value) for name, sign, value in condition]
        return np.flatnonzero(np.all(masks, axis=0))


def wordnet(dataset: data.DataSet) -> Corpus:
    """Every field is WordNet's own. A topic is one of its 45 lexicographers' files."""
    entries = list(sources.synsets().items())
    texts, rows = zip(*(entries[place] for place in dataset.places), strict=True)
    fields = {
        "word": [row[4] for row in rows],
        "part": [_PARTS[row[2]] for row in rows],
        "topic": [int(row[1]) for row in rows],
        "pointers": [int(row[4 + 2 * int(row[3], 16)]) for row in rows],
    }
    sizes = Counter(fields["topic"])
    rare, *others = sorted(sizes, key=lambda topic: abs(sizes[topic] - len(rows) / 100))
    repeated = {"Verbs": (("part", "=", "verb"),), "One topic": (("topic", "=", rare),)}
    new = {
        "One field": [(("topic", "=", topic),) for topic in others[:_TRIES]],
        "Two fields": [
            (("topic", "=", topic), ("pointers", ">=", 2 + place))
            for place, (topic, _) in enumerate(sizes.most_common(_TRIES))
        ],
    }
    return Corpus(dataset.points, list(texts), fields, repeated, new)


def million(dataset: data.DataSet) -> Corpus:
    """These sentences have no fields of their own, so theirs are random."""
    every, rng = sentences.texts(data.folder()), np.random.default_rng(0)
    count = len(dataset.points)
    fields = {
        "shelf": rng.integers(100, size=count).tolist(),
        "year": rng.integers(2015, 2025, size=count).tolist(),
        "author": [f"author {number}" for number in rng.integers(10, size=count)],
        "price": rng.integers(10_000, size=count).tolist(),
    }
    repeated = {"One year": (("year", "=", 2024),), "One shelf": (("shelf", "=", 99),)}
    tries = range(_TRIES)
    new = {
        "One field": [(("shelf", "=", n),) for n in tries],
        "A range": [(("price", ">=", 1000 * n), ("price", "<", 1000 * n + 100)) for n in tries],
        "Two fields": [(("year", "=", 2015 + n), ("author", "=", f"author {n}")) for n in tries],
        "A rare field and a common one": [
            (("shelf", "=", 50 + n), ("price", ">=", 5000 + n)) for n in tries
        ],
    }
    return Corpus(dataset.points, [every[at] for at in dataset.places], fields, repeated, new)
