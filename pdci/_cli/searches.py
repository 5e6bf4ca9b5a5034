"""The commands that search. Docstrings are their help."""

import contextlib
import functools
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pdci
from pdci._base import batching, checks
from pdci._base.runtime import progress
from pdci._base.types import Array
from pdci._cli import ids, inputs, output, read, targets, terminal
from pdci._cli.output import Answers
from pdci._cli.read.chunks import Rows, Table

_BATCH_NEIGHBOURS = 2**20
_BATCH_QUERIES = 1024  # for each worker
_BATCH_POINTS = 2**16  # so many that near ones can be searched together


def query(options: Namespace) -> None:
    """Find each query's nearest points, in a saved index or a file of points."""
    files = _check_search(options, options.queries)
    are_named = options.query_id_column is not None
    write = output.writer(options, files, are_named)
    with _index_and_queries(options) as (index, read_queries, _):
        names = None
        if are_named:  # their kind must be known before any is written
            names = ids.of_queries(read_queries())
        write(_answers(index, read_queries(), names, _how(index, options), options))


def neighbors(options: Namespace) -> None:
    """Find the nearest other points to stored ones: to those that are named, or to all."""
    files = _check_search(options, *options.ids_from)
    write = output.writer(options, files, are_named=True)
    with read.opened(options.points, options.member) as points:
        index = inputs.index_over(inputs.loaded_or_new_index(points, options))
    targets.check(options.output or "-", *ids.files_among(index, options))
    is_chosen = options.ids or options.ids_from
    own = ids.stored(index, points.name, options) if is_chosen else index
    names = checks.any_ids(own, "ids")[0]
    if not len(names):
        raise ValueError(f"there are no points of {points.name} to find neighbours for")
    how = _how(index, options)

    def answers() -> Iterator[Answers]:
        size = min(_BATCH_POINTS, _BATCH_NEIGHBOURS // how["k"] + 1)
        with _progress(options):
            for some in batching.sliced(names, size):
                with progress.part(len(some) / len(names)):
                    found = index.neighbors(some, **how)
                yield Answers.of_arrays(some, *found)

    write(answers())


def measure(options: Namespace) -> None:
    """Measure a search's recall on some queries, and its speed beside the exact search's."""
    _check_search(options, options.queries)
    with _index_and_queries(options) as (index, read_queries, is_saved):
        table = read_queries()
        rows = Rows.joined(table.chunks())
    if options.recall is not None and not is_saved:  # a saved index is measured as it is
        with terminal.progress("Preparing"):
            index.prepare(options.workers)
    how = _how(index, options)
    with table.naming_places(rows), terminal.progress("Measuring"):
        report = index.measure(rows.values, k0=options.k0, k1=options.k1, **how)
    print(f"queries: {len(rows.values)}")
    print(f"recall: {report.recall:.4f}")
    print(f"standard error: {report.standard_error:.4f}")
    print(f"time a query: {report.seconds * 1e6:.1f} us")
    print(f"exact time a query: {report.exact_seconds * 1e6:.1f} us")
    print(f"answered exactly: {report.exact_share:.1%}")


@contextlib.contextmanager
def _index_and_queries(
    options: Namespace,
) -> Iterator[tuple[pdci.PrioritizedDCI, Callable[[], Table], bool]]:
    """Give the index, a way to read the queries, and whether the index is a saved one."""
    with (
        read.opened(options.points, options.member) as points,
        read.opened(options.queries, options.query_member, of_queries=True) as queries,
    ):
        backend = inputs.loaded_or_new_index(points, options)
        checks.stop(options.k0, options.k1, options.recall, backend.settings.metric)
        chosen = inputs.query_choices(options, points.is_index)
        read_queries = functools.partial(inputs.table_for, backend, queries, chosen)
        yield inputs.index_over(backend), read_queries, points.is_index


def _check_search(options: Namespace, *others: str) -> list[str]:
    """Check the flags before the files are read, which may take long. Give all those files."""
    checks.worker_count(options.workers)
    if options.radius is None:
        options.k = checks.neighbour_count(10 if options.k is None else options.k, 1)
        checks.stop(options.k0, options.k1, options.recall, options.metric or "euclidean")
    elif any(getattr(options, name) is not None for name in ("k", "recall", "k0", "k1")):
        raise ValueError("--radius finds every point within it: drop -k, --recall, --k0, --k1")
    paths = [options.points, *others, options.allow]
    if paths.count("-") > 1:
        raise ValueError("only one of the files can be standard input")
    return [path for path in paths if path is not None]


def _how(index: pdci.PrioritizedDCI, options: Namespace) -> dict[str, Any]:
    """Give the arguments that `query`, `neighbors` and `measure` have in common."""
    return {
        "k": max(1, min(options.k or 1, len(index))),
        "recall": options.recall,
        "allow": ids.allowed(index, options),
        "workers": options.workers,
    }


def _progress(options: Namespace) -> contextlib.AbstractContextManager[None]:
    """A bar would break into results that are going to the same terminal."""
    is_printed = options.output in (None, "-")
    return terminal.progress("Searching", is_shown=not (is_printed and sys.stdout.isatty()))


def _answers(
    index: pdci.PrioritizedDCI,
    table: Table,
    names: Array | None,
    how: dict[str, Any],
    options: Namespace,
) -> Iterator[Answers]:
    size = min(
        _BATCH_QUERIES * checks.worker_count(options.workers), _BATCH_NEIGHBOURS // how["k"] + 1
    )
    done = 0
    share = 0.0

    def answer(queries: Array, values: Array) -> Answers:
        if options.radius is None:
            return Answers.of_arrays(
                queries, *index.query(values, k0=options.k0, k1=options.k1, **how)
            )
        distances, found = index.query_radius(
            values, options.radius, allow=how["allow"], workers=options.workers
        )
        counts = np.array(list(map(len, found)))
        return Answers(queries, counts, np.concatenate(found), np.concatenate(distances))

    with _progress(options):
        for chunk in table.chunks():
            share_a_query = (table.share() - share) / len(chunk.values)
            for first in range(0, len(chunk.values), size):
                rows = chunk.part(slice(first, first + size))
                numbers = np.arange(done, done + len(rows.values))
                with table.naming_places(rows):
                    answers = answer(numbers if names is None else names[numbers], rows.values)
                yield answers
                done += len(numbers)
                share += share_a_query * len(numbers)
                progress.reach(share)
