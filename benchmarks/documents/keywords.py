"""Keywords beside Tantivy and in other scripts; a filter after a write; and listing."""

import argparse
import itertools
import re
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pdci.documents
from benchmarks import data, measure, sources
from benchmarks.documents import corpus as corpora
from benchmarks.documents.corpus import Corpus
from pdci.documents import Collection

_QUESTIONS = 500
_BATCH = 10_000
_PAGE = 1000
_WRITES = 40
_FILTERS = {"12%": {"part": "verb"}, "1%": {"topic": 19}, "88%": {"part": {"$ne": "verb"}}}
_LANGUAGES = ("en", "de", "el", "ru", "tr", "vi", "ar", "hi", "th", "zh")


def _loaded(folder: Path, corpus: Corpus, count: int) -> Collection:
    notes = pdci.documents.open(folder)
    for first in range(0, count, _BATCH):
        rows = range(first, min(first + _BATCH, count))
        texts = corpus.texts[first : rows.stop]
        notes.upsert(map(str, rows), corpus.vectors[rows], texts, corpus.metadata(rows))
    return notes


def _tantivy(folder: Path, corpus: Corpus) -> Callable[[str], object]:
    """It returns the ten texts too, and is spared counting the matches."""
    import tantivy

    schema = tantivy.SchemaBuilder().add_text_field("text", stored=True).build()
    folder.mkdir()
    index = tantivy.Index(schema, str(folder))
    writer = index.writer(num_threads=1)
    for text in corpus.texts:
        writer.add_document(tantivy.Document(text=text))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()

    def search(question: str) -> object:
        query = index.parse_query(" ".join(re.findall(r"\w+", question.lower())), ["text"])
        return [searcher.doc(hit) for _, hit in searcher.search(query, 10, count=False).hits]

    return search


def _searches(notes: Collection, peer: Callable[[str], object]) -> None:
    passages = sources.xquad(data.folder(), "en")
    questions = [each["question"] for passage in passages for each in passage["qas"]][:_QUESTIONS]
    vectors = sources.embedded(questions)
    calls = {
        "Keywords": lambda where, n: notes.search(None, 10, where, questions[n]),
        "Hybrid, `recall=0.95`": lambda where, n: notes.search(
            vectors[n], 10, where, questions[n], 0.95
        ),
        "Hybrid, exact": lambda where, n: notes.search(vectors[n], 10, where, questions[n]),
    }
    rows = []
    for name, call in calls.items():
        contenders = {"peer": lambda n: peer(questions[n]), "plain": partial(call, None)}
        contenders |= {label: partial(call, where) for label, where in _FILTERS.items()}
        theirs, ours, *filtered = (
            time.mean for time in measure.race(contenders, range(_QUESTIONS)).values()
        )
        rows.append([name, ours, theirs, ours / theirs, *(time / ours for time in filtered)])
    header = ["", "µs", "Tantivy's keywords", "÷ that", *(f"{it} allowed ÷ all" for it in _FILTERS)]
    measure.table("Keywords", header, rows)


def _after_writes(notes: Collection, corpus: Corpus, queries: np.ndarray) -> None:
    columns: dict[str, dict[str, str]] = {}
    for (label, where), recall in itertools.product(_FILTERS.items(), (None, 0.95)):
        search = partial(notes.search, k=10, where=where, recall=recall)
        times = []
        for row in range(_WRITES):
            search(queries[-1])
            before = measure.timed(partial(search, queries[row]))[1]
            notes.upsert(
                [str(row)], corpus.vectors[[row]], None, corpus.metadata(range(row, row + 1))
            )
            times.append((before, measure.timed(partial(search, queries[_WRITES + row]))[1]))
        before, after = 1e6 * np.median(times, axis=0)
        cell = f"{before:,.0f}; {after / before:.2f}"
        columns.setdefault(f"{label} allowed", {})[f"`recall={recall}`"] = cell
    measure.table_by_set("A repeated filter", columns)


def _export(notes: Collection) -> None:
    ids = iter(notes)
    while notes.get(itertools.islice(ids, _PAGE)):
        pass


def _pages(notes: Collection, where: dict[str, object] | None = None) -> None:
    offsets = itertools.count(0, _PAGE)
    while notes.get(where=where, limit=_PAGE, offset=next(offsets)):
        pass


def _listing(tenth: Collection, whole: Collection) -> None:
    jobs = {
        "The ids": lambda notes: sum(1 for _ in notes),
        "Every document, by its id": _export,
        "Every document, by `offset`": _pages,
        "Those of a condition, by `offset`": partial(_pages, where=_FILTERS["88%"]),
    }
    rows = []
    for name, job in jobs.items():
        small, large = measure.race_jobs({it: partial(job, it) for it in (tenth, whole)}).values()
        tracemalloc.start()
        job(whole)
        rows.append([name, large, large / small, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    measure.table("Listing", ["", "Seconds", "÷ a tenth's", "Peak MB"], rows)


def _found_in_ten(folder: Path, language: str) -> str:
    passages = sources.xquad(data.folder(), language)
    with pdci.documents.open(folder / language) as notes:
        ids = list(map(str, range(len(passages))))
        notes.upsert(ids, np.ones((len(ids), 1)), [passage["context"] for passage in passages])
        found = [
            id in [hit.id for hit in notes.search(keywords=each["question"])]
            for id, passage in zip(ids, passages, strict=True)
            for each in passage["qas"]
        ]
    return f"{np.mean(found):.0%}"


def run(options: argparse.Namespace) -> None:
    dataset = data.real("wordnet")
    corpus = corpora.wordnet(dataset)
    count = len(corpus.texts)
    with tempfile.TemporaryDirectory(dir=data.folder()) as name:
        folder = Path(name)
        whole, seconds = measure.timed(lambda: _loaded(folder / "whole", corpus, count))
        with whole, _loaded(folder / "tenth", corpus, count // 10) as tenth:
            preparing = measure.timed(whole.prepare)[1]
            measure.table("Loading", ["", "s"], [["Upserts", seconds], ["`prepare`", preparing]])
            _listing(tenth, whole)
            _searches(whole, _tantivy(folder / "tantivy", corpus))
            _after_writes(whole, corpus, dataset.queries)
        shares = [_found_in_ten(folder, language) for language in _LANGUAGES]
        measure.table(
            "Questions whose passage is in the top ten", ["", *_LANGUAGES], [["XQuAD", *shares]]
        )
