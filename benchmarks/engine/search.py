"""One query a call, exactly and with recall targets, beside the peers; and what building costs."""

import argparse
import copy
import time

import numpy as np

import pdci
from benchmarks import data, measure, peers, tuning
from benchmarks.results import TARGETS, search_title

GOALS = ((10, 0.99), *((10, it) for it in TARGETS if it != 0.99), (100, 0.99), (100, 0.9))
_SLOW_PREPARE = 40  # seconds; a slower one is timed only once
Columns = dict[str, dict[str, object]]  # one data set's, by the table's title


def _batch_share(search: peers.Search, queries: np.ndarray) -> float:
    jobs = {"batch": lambda: search(queries), "singly": lambda: [search(q) for q in queries]}
    seconds = measure.race_jobs(jobs)
    return seconds["batch"] / seconds["singly"]


def _prepared(plain: pdci.PrioritizedDCI) -> tuple[pdci.PrioritizedDCI, float]:
    """Also give the CPU seconds, since that is how the peers' builds are timed."""
    seconds: list[float] = []
    while len(seconds) < measure.ROUNDS and max(seconds, default=0) < _SLOW_PREPARE:
        index = copy.deepcopy(plain)
        start = time.process_time()
        index.prepare()
        seconds.append(time.process_time() - start)
    return index, float(np.median(seconds))


def _one_set(dataset: data.DataSet, wanted: list[str] | None) -> Columns:
    """Each library keeps the build that is fastest at the first goal."""
    tuned = {
        name: tuning.fastest_build(dataset, builds, *GOALS[0])
        for name, builds in peers.builds(dataset).items()
        if wanted is None or name in wanted
    }
    count = len(dataset.points)
    plain, adding = measure.timed(lambda: measure.built(dataset.points))
    prepared, preparing = _prepared(plain)
    calibrated = copy.deepcopy(prepared)
    calibrating = measure.timed(lambda: calibrated.calibrate(dataset.other_queries))[1]
    columns: Columns = {
        "Building: s": {
            "Points": count,
            "Dimensions": dataset.dim,
            "add": adding,
            "prepare": preparing,
            "calibrate": calibrating,
            **{name: peer.build_seconds for name, (peer, _) in tuned.items()},
            "Bytes a point that prepare adds": (prepared.info().nbytes - plain.info().nbytes)
            / count,
        }
    }
    ours = {"calibrated": calibrated, "prepared": prepared}
    for k, target in GOALS:
        is_first = (k, target) == GOALS[0]
        calls = {name: measure.pdci_search(each, k, recall=target) for name, each in ours.items()}
        recalls = {name: dataset.recall(call(dataset.queries)) for name, call in calls.items()}
        for name, (peer, first) in tuned.items():
            setting = first if is_first else tuning.fastest(dataset, peer, k, target)
            if setting:
                calls[name] = peer.search(k, *setting.knobs)
                recalls[name] = setting.recall
        if is_first:
            calls["exact"] = measure.pdci_search(plain, k)
            calls["Faiss flat"] = peers.faiss_search(peers.flat(dataset.points), k)
        latencies = measure.race(calls, dataset.queries)
        column: dict[str, object] = dict.fromkeys(tuned, "not reached")
        for name, latency in latencies.items():
            column[name] = (latency.mean, recalls[name]) if name in recalls else latency.mean
        own = latencies["calibrated"]
        column["99th percentile ÷ median"] = own.p99 / own.median
        column["A batch ÷ its queries singly"] = _batch_share(calls["calibrated"], dataset.queries)
        columns[search_title(k, target)] = column
    return columns


def run(options: argparse.Namespace) -> None:
    found = {}
    for name in options.sets:
        found[name] = _one_set(data.real(name), options.peers)
        data.real.cache_clear()
    for heading in found[options.sets[0]]:
        measure.table_by_set(heading, {name: columns[heading] for name, columns in found.items()})
