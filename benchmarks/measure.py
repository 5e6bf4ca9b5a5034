"""Timing and printing. Contenders take turns, so a noisy spell falls on all of them."""

import ctypes
import multiprocessing
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import pdci
from benchmarks import results
from pdci._search.structures import Structures

T = TypeVar("T")
ROUNDS = 3
_TURN_SECONDS = 0.7
_FEWEST_CALLS = 5


class Latency(NamedTuple):
    """Microseconds a call. The mean is that of the median round."""

    mean: float
    median: float
    p99: float


def race(calls: Mapping[Any, Callable[[Any], object]], inputs: Sequence[Any]) -> dict[Any, Latency]:
    """One input a call. A slow contender gets through only the first inputs of each round."""
    times: dict[Any, list[list[float]]] = {name: [] for name in calls}
    for call in calls.values():
        call(inputs[-1])
    for _ in range(ROUNDS):
        for name, call in calls.items():
            turn, end = [], time.perf_counter() + _TURN_SECONDS
            for value in inputs:
                start = time.perf_counter()
                call(value)
                now = time.perf_counter()
                turn.append((now - start) * 1e6)
                if now > end and len(turn) >= _FEWEST_CALLS:
                    break
            times[name].append(turn)
    return {
        name: Latency(
            float(np.median([np.mean(turn) for turn in turns])),
            *np.percentile(np.concatenate(turns), [50, 99]),
        )
        for name, turns in times.items()
    }


def race_jobs(jobs: Mapping[Any, Callable[[], object]], rounds: int = ROUNDS) -> dict[Any, float]:
    """Each job's median time, in seconds."""
    times = [[timed(job)[1] for job in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, np.median(times, axis=0).tolist(), strict=True))


def timed(job: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def each(call: Callable[[Any], object], values: Iterable[Any]) -> float:
    """Mean microseconds a call."""
    calls, seconds = timed(lambda: [call(value) for value in values])
    return seconds / len(calls) * 1e6


def built(points: np.ndarray, **options: Any) -> pdci.PrioritizedDCI:
    index = pdci.PrioritizedDCI(points.shape[1], **options)
    index.add(points)
    return index


def structures(index: pdci.PrioritizedDCI) -> Structures:
    """For the size of each, since `info` gives only their sum."""
    return index._backend.state().structures


def pdci_search(index: Any, k: int = 10, **options: Any) -> Callable[[np.ndarray], np.ndarray]:
    return lambda query: index.query(query, k, **options)[1]


def in_new_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def resident_bytes(peak: bool = False) -> int:
    """Linux only. Memory that the C library holds for reuse is given back first."""
    getattr(ctypes.CDLL(None), "malloc_trim", lambda size: None)(0)
    fields = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(fields["VmHWM" if peak else "VmRSS"].split()[0])


def reset_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def number(value: object) -> str:
    """Show a cell. A pair is a time, and the recall that was reached."""
    if isinstance(value, tuple | list):
        return f"{number(value[0])} ({value[1]:.3f})"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    return (
        f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
    )


def markdown(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [header, ["---"] * len(header), *(map(number, row) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def table(title: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table, and note it for the data file. Each row starts with its name."""
    listed = list(map(list, rows))
    print(f"\n{title}\n\n{markdown(header, listed)}", end="", flush=True)
    noted = results.measured.setdefault(title, {})
    for name, *cells in listed:
        noted[number(name)] = dict(zip(header[1:], cells, strict=True))


def table_by_set(title: str, columns: Mapping[str, Mapping[str, object]]) -> None:
    """One column a data set, and one row a figure."""
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    rows = ([label, *(column.get(label, "") for column in columns.values())] for label in labels)
    table(title, ["", *columns], rows)
