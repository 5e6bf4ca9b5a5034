"""The manual's figures; the paper's baselines; the ann-benchmarks adapter; and a short soak."""

import importlib
import json
import math
import sys
import types
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from PIL import Image
from support import brute_force, manifold

from benchmarks import lesson, measure, plots, publish, results
from benchmarks.engine import soak
from benchmarks.paper import baselines, protocol
from pdci import reference
from pdci._engine.calibration import audit

pytestmark = pytest.mark.tooling


def test_the_manuals_tables_are_those_of_the_data_file():
    pages = [page.read_text("utf-8") for page in publish.PAGES]
    assert list(map(publish.filled, pages)) == pages, "run python -m benchmarks.publish"
    assert sorted(publish.PLACE.findall("".join(pages))) == sorted(publish.TABLES)


@pytest.mark.parametrize("name", plots.PLOTS)
def test_a_plot_was_drawn_from_the_data_file(name):
    with Image.open(plots.FOLDER / name) as picture:
        assert picture.info["Source"] == plots.digest(name), "run python -m benchmarks.publish"


def test_the_lessons_charts_agree_with_the_data_file():
    charts = json.loads(lesson.MEASUREMENTS.search(lesson.PAGE.read_text("utf-8"))[0])
    assert tuple(charts) == lesson.VARIED
    for name, rows in charts.items():
        ours, standard, _ = results.table_of("paper", f"k0 for an exact answer, by {name}").values()
        assert rows == [[int(value), round(ours[value]), round(standard[value])] for value in ours]


def test_a_run_on_one_data_set_keeps_the_others_of_that_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "PATH", tmp_path / "results.json")
    for machine, name in [("old", "a"), ("new", "b"), ("new", "c")]:
        measure.table_by_set("Times", {name: {"pdci": (12.345678, 0.99)}})
        results.keep("search", machine)
    assert results.table_of("search", "Times") == {
        "pdci": {"b": [12.346, 0.99], "c": [12.346, 0.99]}
    }


def test_standard_dci_is_the_references():
    rows = manifold(203, 8).astype(np.float64)
    u = reference.PrioritizedDCI(8, m=4, L=2).directions
    T, fast = reference.construct(dict(enumerate(rows[3:])), u), baselines.StandardDCI(rows[3:], u)
    for query in rows[:3]:
        visits = reference.trace(query, T, u, k0=60, prioritized=False)
        expected = [[v.id for v in visits if v.retrieved and v.l == l] for l in range(2)]
        assert [ids.tolist() for ids in fast.candidates(query, 60)] == expected


@pytest.mark.parametrize("width", [2, 4])
def test_lsh_collides_as_often_as_its_theory_says(width):
    points = np.random.default_rng(0).standard_normal((400, 300))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    shares = []
    for seed in range(60):
        lsh = baselines.LSH(points, hashes=4, tables=3, seed=seed)
        lsh.fill(width)
        shares.append(lsh.candidates(np.zeros((1, 300))).mean())
    one = math.erf(width / 2**0.5) - math.sqrt(2 / math.pi) / width * (
        1 - math.exp(-(width**2) / 2)
    )
    assert np.mean(shares) == pytest.approx(1 - (1 - one**4) ** 3, abs=0.06)


@pytest.mark.parametrize("kind", baselines.CODEBOOKS)
def test_product_quantization_takes_the_nearest_entry_of_each_subspace(kind):
    points = np.random.default_rng(0).integers(0, 256, (1500, 12), np.uint8)
    codebook = baselines.random_codebook(kind, 3, 12)
    errors = ((baselines.quantized(points, codebook) - points) ** 2).reshape(-1, 3, 4).sum(axis=2)
    least = ((points.reshape(-1, 3, 1, 4) - codebook) ** 2).sum(axis=3).min(axis=2)
    np.testing.assert_allclose(errors, least, atol=0.1)


def test_the_protocols_measures():
    assert protocol.score(np.arange(30.0) ** 2, kth=12.0**2) == (30, 0.5)
    assert protocol.score(np.ones(24), kth=1) == (24, 0)
    curve = np.array([[10, 0.9], [1000, 1 - 0.02]])
    np.testing.assert_allclose(protocol.evaluations_for(curve, [0.94, 0.99]), [100, np.nan])


@pytest.mark.one_in(2)
@pytest.mark.parametrize(
    ("distance", "metric"), [("euclidean", "euclidean"), ("angular", "cosine")]
)
def test_the_ann_benchmarks_adapter(distance, metric, tmp_path, monkeypatch):
    rows = manifold(4200, 60)
    with h5py.File(tmp_path / "set.hdf5", "w") as file:
        distances, neighbours = brute_force(rows[200:], rows[:200], 100, metric)
        file.attrs.update({"distance": distance, "point_type": "float"})
        file.update({"train": rows[200:], "test": rows[:200]})
        file.update({"neighbors": neighbours.astype("i"), "distances": distances.astype("f")})
    base = types.SimpleNamespace(BaseANN=object)
    monkeypatch.setitem(sys.modules, "ann_benchmarks.algorithms.base.module", base)
    adapter = importlib.import_module("benchmarks.ann_benchmarks.module")
    config = yaml.safe_load(Path(adapter.__file__).with_name("config.yml").read_text())

    with h5py.File(tmp_path / "set.hdf5") as file:
        (entry,) = config[file.attrs["point_type"]][file.attrs["distance"]]
        words = {"@metric": file.attrs["distance"], "@count": 10}
        algorithm = getattr(adapter, entry["constructor"])(*map(words.get, entry["base_args"]))
        algorithm.fit(file["train"])
        queries, truth = file["test"][:], file["neighbors"][:, :10]
    monkeypatch.setattr(audit, "audited", None)  # that belongs in the time of the build
    algorithm.batch_query(zeros := np.zeros((1, 60)), 10)
    assert list(map(len, [algorithm.query(zeros[0], 10), *algorithm.get_batch_results()])) == [
        10,
        10,
    ]
    for target in entry["run_groups"]["targets"]["query_args"][0][::4]:
        algorithm.set_query_arguments(target)
        found = [algorithm.query(query, 10) for query in queries]
        assert np.mean([np.isin(*pair) for pair in zip(truth, found, strict=True)]) >= target * 0.99
    algorithm.batch_query(queries, 10)
    np.testing.assert_array_equal(algorithm.get_batch_results(), truth)
    assert (algorithm.name, len(algorithm.query(queries[0], 5000))) == ("pdci(exact)", 4000)


@pytest.mark.slow
def test_a_short_soak():
    done = soak.run(0)
    assert done.finished > 0
    assert done.counts["exact"]
    assert "links" in done.routes
    assert not done.counts["WRONG"]
