"""Inner product with queries of another kind than the points, beside the peers."""

import argparse
import copy

from benchmarks import data, measure, peers, tuning

_K = 10
_TARGETS = (0.9, 0.99)


def _one_set(dataset: data.DataSet, wanted: list[str] | None) -> dict[str, object]:
    plain = measure.built(dataset.points, metric=dataset.metric)
    calibrated = copy.deepcopy(plain)
    calibrated.calibrate(dataset.other_queries)
    prepared = copy.deepcopy(calibrated)
    column: dict[str, object] = {"prepare, s": measure.timed(prepared.prepare)[1]}
    exact = {
        "Faiss flat": peers.faiss_search(peers.flat(dataset.points, dataset.metric), _K),
        "pdci, exact": measure.pdci_search(plain, _K),
        "pdci, exact, calibrated": measure.pdci_search(calibrated, _K),
    }
    column |= {name: time.mean for name, time in measure.race(exact, dataset.queries).items()}
    for target in _TARGETS:
        calls = {"pdci": measure.pdci_search(prepared, _K, recall=target)}
        recalls = {"pdci": dataset.recall(calls["pdci"](dataset.queries))}
        for name, builds in peers.builds(dataset).items():
            if wanted is None or name in wanted:
                column[f"{target}: {name}"] = "not reached"
                peer, setting = tuning.fastest_build(dataset, builds, _K, target)
                if setting:
                    calls[name] = peer.search(_K, *setting.knobs)
                    recalls[name] = setting.recall
        times = {name: time.mean for name, time in measure.race(calls, dataset.queries).items()}
        for name, time in times.items():
            column[f"{target}: {name}"] = time, recalls[name]
        ours = times.pop("pdci")
        best = min(column["Faiss flat"], *times.values(), float("inf"))
        column[f"**{target}: best peer ÷ pdci**"] = best / ours
    return column


def run(options: argparse.Namespace) -> None:
    columns = {name: _one_set(data.real(name), options.peers) for name in data.PRODUCTS}
    measure.table_by_set("Inner product, k = 10: mean µs (recall reached)", columns)
