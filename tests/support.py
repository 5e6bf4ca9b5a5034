"""Indexes with small thresholds, and a brute-force oracle that shares no code with pdci."""

import contextlib
import io
import json
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import pdci
from pdci import reference
from pdci._base.tuning import Tuning
from pdci._engine import searcher
from pdci._persist.file import archive
from pdci._search.kernels import dispatch
from pdci._search.ladder.compiled import ladder_arrays, ladder_layout, probe

KERNELS = dispatch.supported()
METRICS = ["euclidean", "cosine", "inner_product"]
DTYPES = ["uint8", "float16", "float32", "float64"]
TWINS = {"fast": pdci.PrioritizedDCI, "reference": reference.PrioritizedDCI}
TINY = {"block_size": 4, "leaf_size": 16, "fanout": 3, "ladder_from": 24, "memory_share": 9}
AWKWARD_TEXTS = [
    *("", " ", "a", "A", " a", "a\0", "a\0b", "a\n", "007", "7", "None", "nan", "=1+1"),
    *("\xe9", "e\u0301", "日本語", "🙂", "x" * 65_535, "日" * 21_845),
]
LINKED = {"links_from": 1024, "route": "links"}  # on few points, links must be forced
NO_PAUSE = {"longest_pause": 0}  # every update works on a successor
DASK_MARKS = [
    pytest.mark.tooling,
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]
TOLERANCE = 0.005  # that the documents allow a mean recall below its target


def slow(*cases):
    """These cases of a parametrized test, to be run only with --slow."""
    rows = (case if type(case) is tuple else [case] for case in cases)
    return [pytest.param(*row, marks=pytest.mark.slow) for row in rows]


def tuned(**tuning):
    """The fast class with other thresholds."""
    return type("Tuned", (pdci.PrioritizedDCI,), {"_tuning": Tuning(**tuning)})


def load_tuned(file, mmap=False, **tuning):
    """`pdci.load`, with other thresholds. A file does not hold them."""
    with mock.patch("pdci.index.Tuning", return_value=Tuning(**tuning)):
        return pdci.load(file, mmap=mmap)


def filled(points, ids=None, kind=pdci.PrioritizedDCI, **options):
    index = kind(np.shape(points)[1], **options)
    index.add(points, ids)
    return index


def linked(points, sample=None, **options):
    """A prepared index that follows links, even where the exact search would be faster."""
    index = filled(points, kind=tuned(**LINKED), **options)
    if sample is not None:
        index.calibrate(sample)
    index.prepare()
    return index


def reloaded(index):
    """Save a `linked` index, and load it with the same thresholds."""
    return load_tuned(io.BytesIO(saved_bytes(index)), **LINKED)


@contextlib.contextmanager
def using_kernel(name):
    before = pdci.kernel()
    dispatch.use(name)
    assert pdci.kernel() == name
    try:
        yield
    finally:
        dispatch.use(before)


@contextlib.contextmanager
def held_elsewhere(side):
    """Another thread holds this side of a lock."""
    held, done = threading.Event(), threading.Event()

    def hold():
        with side:
            held.set()
            done.wait()

    thread = threading.Thread(target=hold, daemon=True)
    thread.start()
    try:
        assert held.wait(60)
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def held_up(monkeypatch, owner, step, call):
    """`call` runs on another thread, and stops just after that step until the block ends."""
    real, reached, go_on = getattr(owner, step), threading.Event(), threading.Event()

    def slow(*arguments):
        result = real(*arguments)
        reached.set()
        go_on.wait()
        return result

    monkeypatch.setattr(owner, step, slow)
    with ThreadPoolExecutor(3) as pool:
        job = pool.submit(call)
        try:
            assert reached.wait(60)
            yield pool
        finally:
            go_on.set()
        job.result(60)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def wait_for_a_queue(index):
    """Until some thread is waiting for its turn at the index."""
    wait_until(lambda: index._backend._lock.waiting)


def structures(index):
    """For tests of the structures themselves, which no public method shows."""
    return index._backend.state().structures


def saved_bytes(index):
    index.save(file := io.BytesIO())
    return file.getvalue()


def ordered_sums(terms):
    lanes = np.zeros((len(terms), 8))
    for first in range(0, terms.shape[1], 8):
        part = terms[:, first : first + 8]
        lanes[:, : part.shape[1]] += part
    total = np.zeros(len(terms))
    for lane in lanes.T:
        total += lane
    return total


def true_distances(points, query, metric="euclidean"):
    points, query = np.asarray(points, np.float64), np.asarray(query, np.float64)[None]
    if metric == "inner_product":
        return 0.0 - ordered_sums(points * query)
    if metric == "cosine":
        points, query = (v * (1 / np.sqrt(ordered_sums(v * v)))[:, None] for v in (points, query))
        return 0.5 * ordered_sums((points - query) ** 2)
    return np.sqrt(ordered_sums((points - query) ** 2))


def brute_force(points, queries, k, metric="euclidean", ids=None):
    ids = np.arange(len(points)) if ids is None else np.asarray(ids, np.int64)
    found = np.full((len(queries), k), np.inf), np.full((len(queries), k), -1)
    for row, query in enumerate(queries):
        distances = true_distances(points, query, metric)
        order = np.lexsort((ids, distances))[:k]
        found[0][row, : len(order)], found[1][row, : len(order)] = distances[order], ids[order]
    return found


def assert_equal(found, expected):
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_array_equal(found[0], expected[0])


def assert_exact(index, queries, k=10):
    """Against the points that the index says it holds."""
    ids = list(index)
    assert_equal(index.query(queries, k), brute_force(index[ids], queries, k, index.metric, ids))


def share_taking(way, index, queries, **options):
    """Of the first hundred queries, the share whose algorithm or route has this name."""
    works = (index.explain(query, **options) for query in queries[:100])
    return np.mean([way in (work.algorithm, work.route) for work in works])


def assert_target(index, queries, k, target, way="recall", share=0.8, **options):
    """The target is met, with over `share` of the queries going that `way`. Returns the recall.

    An exact search meets every target, and a few queries can meet one by luck. Neither passes.
    """
    exact = index.query(queries, k, **options)[0]
    recalls = (index.query(queries, k, recall=target, **options)[0] <= exact[:, -1:]).mean(axis=1)
    assert recalls.mean() >= target - TOLERANCE, f"{recalls.mean():.4f} for {target} at k = {k}"
    error, margin = recalls.std() / len(recalls) ** 0.5, recalls.mean() - target
    assert error <= max(TOLERANCE, margin / 2), f"too few queries for {target} at k = {k}"
    if way is not None:
        taken = share_taking(way, index, queries, k=k, recall=target, **options)
        assert taken > share, f"{taken} went by {way} for {target} at k = {k}"
    return recalls.mean()


def assert_true_and_steady(index, queries):
    """Approximate answers have true distances, and do not depend on the batch or the threads."""
    distances, ids = index.query(queries, recall=0.9)
    assert_equal(index.query(queries, recall=0.9, workers=3), (distances, ids))
    for query, found, found_ids in zip(queries, distances, ids, strict=True):
        assert_equal(index.query(query, recall=0.9), (found, found_ids))
        assert found.tolist() == true_distances(index[found_ids], query, index.metric).tolist()
        assert found.tolist() == sorted(found)
        assert len(set(found_ids)) == 10


def manifold(count, dim, seed=0, intrinsic=12):
    """Points with a falling spectrum, like real data. Each seed has a subspace of its own."""
    rng = np.random.default_rng(seed)
    spread = 1 / (1 + np.arange(dim) / intrinsic * 3)
    rotation = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
    return ((rng.standard_normal((count, dim)) * spread) @ rotation).astype(np.float32)


def curved(count, dim=128, seed=0):
    """Points on a curved surface of 16 dimensions, where links beat the ladder."""
    rng = np.random.default_rng(seed)
    surface = rng.standard_normal((16, dim))
    return np.tanh(3 * rng.standard_normal((count, 16)) @ surface).astype(np.float32)


def run_python(code, cwd, *arguments, env=None):
    """Run a script in a process of its own, and return what it printed."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def members_of(saved):
    with np.load(io.BytesIO(saved)) as arrays:
        return {
            name.removesuffix(".json"): json.loads(arrays[name])
            if ".json" in name
            else arrays[name]
            for name in arrays.files
        }


def calibration_queries(index):
    """By k, as its file holds them."""
    members = members_of(saved_bytes(index))
    return {int(name[12:]): members[name] for name in members if name.startswith("calibration/")}


def packed(members):
    """A file whose checksums are right, whatever it holds."""
    file = io.BytesIO()
    archive.write(file, members)
    return file.getvalue()


@contextlib.contextmanager
def exact_route(name):
    """Exact searches take "ladder" or "scan" wherever they can; with None, the cheaper."""
    before = searcher.force_exact_route(name)
    try:
        yield
    finally:
        searcher.force_exact_route(before)


def exact_search_of(index):
    (idle,) = structures(index).idle_searchers
    return idle.exact


def ladder_nodes(ladder):
    """A row of words for each node, as kernels.h lays them out."""
    return ladder_arrays(ladder)["nodes"].view(np.uint32).reshape(-1, 48 + 33 * 2 * 16)


def ladder_bounds(ladder, query, distances, swept):
    """Every bound that could discard each point, and the limit that its true distance sets.

    `distances` goes by slot. Row 0 of the bounds is the largest among a point's boxes, and row
    1 + r is rung r. What a kernel lost has an infinite bound. With `swept`, the rungs' bounds are
    those of a sweep, which only a ladder with later rungs has.
    """
    branches, points, limits = probe(ladder, query, distances, swept and ladder.basis.rungs > 0)
    boxes = {(it["is_leaf"], it["number"]): it["bound"] - it["norm_term"] for it in branches}
    nodes = ladder_nodes(ladder)
    of_leaf = {}

    def descend(is_leaf, number, above):
        largest = max(above, boxes.get((is_leaf, number), np.inf))
        if is_leaf:
            of_leaf[number] = largest
            return
        count, level = nodes[number, :2].tolist()
        for child in nodes[number, 16 : 16 + count].tolist():
            descend(level == 0, child, largest)

    for root in ladder_layout(ladder)["roots"]:
        if root < len(nodes):
            descend(False, root, -np.inf)
    table = np.full((ladder.basis.rungs + 2, len(distances)), np.inf)
    table[0] = [of_leaf[leaf] for leaf in ladder.leaves_of(np.arange(len(distances))).tolist()]
    for rung, slot, bound in points:
        table[1 + rung, slot] = bound
    return table, np.array(limits, np.float32)


def ladder_shape(ladder):
    """Count the leaves, and the levels of nodes in the first tree."""
    nodes = ladder_nodes(ladder)
    roots = ladder_layout(ladder)["roots"]

    def leaves_under(node):
        count, level = nodes[node, :2].tolist()
        return sum(map(leaves_under, nodes[node, 16 : 16 + count])) if level else count

    leaves = sum(leaves_under(root) for root in roots if root < len(nodes))
    return leaves, int(nodes[roots[0], 1]) + 1
