"""Loading and searching a collection. Times are the process's CPU time, over all its threads."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pdci
from benchmarks import data, measure
from benchmarks.documents import corpus as corpora
from benchmarks.documents.corpus import Condition, Corpus
from benchmarks.documents.stores import PEERS, RECALL, K, Pdci, Search, Store

_CORPORA = {"wordnet": corpora.wordnet, "sentences": corpora.million}
_QUERIES = 500
_TURN_SECONDS = 1.0  # a slow search gets through only the first queries of a turn
_FEWEST_QUERIES = 30


def _seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def _load(store: Store, count: int) -> None:
    for first in range(0, count, store.batch):
        store.upsert(range(first, min(first + store.batch, count)))


def _turn(search: Search, queries: np.ndarray) -> tuple[list[list[str]], float]:
    """The answers, and the mean microseconds."""
    search(queries[-1])
    answers, start = [], time.process_time()
    for query in queries:
        answers.append(search(query))
        if len(answers) % _FEWEST_QUERIES == 0 and time.process_time() > start + _TURN_SECONDS:
            break
    return answers, (time.process_time() - start) / len(answers) * 1e6


def _first_to_reach(
    store: Store, condition: Condition, queries: np.ndarray, truth: np.ndarray
) -> tuple[object, float]:
    """The fastest setting that reaches the recall, or else the slowest; and its recall."""
    for setting in store.settings:
        answers = zip(truth, _turn(store.search(setting, condition), queries)[0], strict=False)
        recall = np.mean([np.isin(true, list(map(int, found))) for true, found in answers])
        if recall >= RECALL:
            break
    return setting, float(recall)


def _loading(stores: dict[str, Store], corpus: Corpus, scratch: Path) -> None:
    count, rows = len(corpus.texts), []
    tenth = Pdci(scratch / "tenth", corpus)
    rows.append(["pdci, a tenth of them", _seconds(partial(_load, tenth, count // 10)), "", ""])
    tenth.collection.close()
    for name, store in stores.items():
        upserts, finishing = _seconds(partial(_load, store, count)), _seconds(store.finish)
        rows.append([name, upserts, finishing, upserts + finishing])
    header = ["", "Upserts", "Then its approximate index", "Both"]
    measure.table(f"Loading {count:,} documents: s", header, rows)


def _repeated(
    stores: dict[str, Store], corpus: Corpus, queries: np.ndarray, bare: pdci.DiskIndex
) -> dict[str, object]:
    """It gives each store's setting for a search with no filter."""
    columns, plain = {}, {}
    for label, condition in {"No filter": (), **corpus.repeated}.items():
        matching = corpus.matching(condition) if condition else None
        allow = None if matching is None else bare.filter(matching)
        truth = bare.query(queries, K, allow=allow)[1]
        chosen = {
            name: _first_to_reach(it, condition, queries, truth) for name, it in stores.items()
        }
        searches = {name: stores[name].search(chosen[name][0], condition) for name in stores}
        searches["bare"] = partial(bare.query, k=K, recall=RECALL, allow=allow)
        turns = [[_turn(it, queries)[1] for it in searches.values()] for _ in range(measure.ROUNDS)]
        times = dict(zip(searches, np.median(turns, axis=0).tolist(), strict=True))
        if matching is None:
            plain = {name: setting for name, (setting, _) in chosen.items()}
        else:
            label += f", {len(matching) / len(corpus.texts):.0%}"
        columns[label] = {
            "pdci's bare index": times["bare"],
            **{name: f"{times[name]:,.0f} ({chosen[name][1]:.3f})" for name in stores},
        }
    measure.table_by_set(f"A search for recall {RECALL}: µs (recall reached)", columns)
    return plain


def _new(
    stores: dict[str, Store], corpus: Corpus, queries: np.ndarray, settings: dict[str, object]
) -> None:
    def first_search(name: str, condition: Condition, query: np.ndarray) -> float:
        return 1e3 * _seconds(partial(stores[name].search(settings[name], condition), query))

    def after_a_write(condition: Condition, query: np.ndarray) -> float:
        stores["pdci"].upsert(range(1))
        return first_search("pdci", condition, query)

    timers = {name: partial(first_search, name) for name in stores}
    timers["pdci, just after a write"] = after_a_write
    columns: dict[str, dict[str, float]] = {}
    for name, timer in timers.items():
        if name in stores:
            stores[name].search(settings[name], ())(queries[-1])
        for label, conditions in corpus.new.items():
            share = np.median([len(corpus.matching(it)) for it in conditions]) / len(corpus.texts)
            column = columns.setdefault(f"{label}, {share:.1%}", {})
            column[name] = float(np.median(list(map(timer, conditions, queries))))
    measure.table_by_set("The first search with a new condition: ms", columns)


def run(options: argparse.Namespace) -> None:
    peers = list(PEERS) if options.stores is None else options.stores
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cpus)})  # the peers size their pools of threads by this
    for name in (name for name in _CORPORA if name in options.sets):
        dataset = data.real(name)
        corpus, queries = _CORPORA[name](dataset), dataset.queries[:_QUERIES]
        with tempfile.TemporaryDirectory(dir=data.folder()) as folder:
            scratch = Path(folder)
            stores: dict[str, Store] = {"pdci": (ours := Pdci(scratch / "pdci", corpus))}
            stores |= {peer: PEERS[peer](scratch / peer, corpus) for peer in peers}
            _loading(stores, corpus, scratch)
            with ours.collection, pdci.open(scratch / "pdci" / "index", readonly=True) as bare:
                _new(stores, corpus, queries, _repeated(stores, corpus, queries, bare))
    os.sched_setaffinity(0, cpus)
