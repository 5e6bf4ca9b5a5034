"""The other libraries, on one thread. Slow builds are cached, with the time that they took."""

import json
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import faiss
import hnswlib
import numpy as np

from benchmarks import data
from benchmarks.data import DataSet

Search = Callable[[np.ndarray], np.ndarray]  # one query -> its neighbours' ids

HNSW_EFS = (10, 14, 20, 28, 40, 50, 64, 80, 100, 128, 160, 200, 280, 400, 560, 800)
SCANN_SHARES = (0.005, 0.01, 0.015, 0.02, 0.03, 0.045, 0.07, 0.1, 0.15, 0.22, 0.33)
SCANN_REORDERS = (20, 40, 80, 160, 400, 1000)

faiss.omp_set_num_threads(1)


def flat(points: np.ndarray) -> faiss.Index:
    index = faiss.IndexFlatL2(points.shape[1])
    index.add(points)
    return index


def panoramas(points: np.ndarray) -> Iterator[faiss.Index]:
    """Exact search that prunes level by level, after a rotation to the principal axes."""
    dim = points.shape[1]
    rotation = faiss.PCAMatrix(dim, dim)
    rotation.train(points[:16384])
    rotated = rotation.apply(points)
    for levels in (8, 24):
        index = faiss.IndexFlatL2Panorama(dim, levels, 512)
        index.add(rotated)
        yield faiss.IndexPreTransform(rotation, index)


def faiss_search(index: faiss.Index, k: int) -> Search:
    return lambda query: index.search(query[None], k)[1]


def hnsw(dataset: DataSet) -> tuple[hnswlib.Index, float]:
    """An index with M = 16 and ef_construction = 200, and the seconds that it took to build."""
    room = len(dataset.points) + len(dataset.queries)

    def build() -> hnswlib.Index:
        index = hnswlib.Index("l2", dataset.dim)
        index.init_index(room, M=16, ef_construction=200)
        index.add_items(dataset.points, num_threads=1)
        return index

    path, seconds = _cached("hnswlib", dataset, build, lambda index, to: index.save_index(str(to)))
    index = hnswlib.Index("l2", dataset.dim)
    index.load_index(str(path), max_elements=room)
    index.set_num_threads(1)
    return index, seconds


def hnsw_search(index: hnswlib.Index, k: int, ef: int) -> Search:
    def search(query: np.ndarray) -> np.ndarray:
        return index.knn_query(query, k)[0]

    index.set_ef(ef)
    return search


def scann_leaves(dataset: DataSet) -> int:
    return 2 * round(len(dataset.points) ** 0.5)


def scann_index(dataset: DataSet) -> tuple[Any, float]:
    """Partitions, asymmetric hashing and exact reordering, as ScaNN advises at these sizes."""
    import scann

    def build() -> Any:
        builder = scann.scann_ops_pybind.builder(dataset.points, 10, "squared_l2")
        builder.set_n_training_threads(1)
        builder = builder.tree(scann_leaves(dataset), 10, training_sample_size=100_000)
        return builder.score_ah(2).reorder(100).build()

    def save(index: Any, to: Path) -> None:
        to.mkdir(exist_ok=True)
        index.serialize(str(to))

    path, seconds = _cached("scann", dataset, build, save)
    return scann.scann_ops_pybind.load_searcher(str(path)), seconds


def scann_search(index: Any, k: int, leaves: int, reorder: int) -> Search:
    def search(query: np.ndarray) -> np.ndarray:
        ids = index.search(query, k, reorder, leaves)[0]
        return ids if len(ids) == k else np.append(ids, [-1] * (k - len(ids)))

    return search


def _cached(
    library: str, dataset: DataSet, build: Callable[[], Any], save: Callable[[Any, Path], None]
) -> tuple[Path, float]:
    path = data.folder() / "peers" / f"{dataset.name}-{library}-{metadata.version(library)}"
    record = path.with_name(f"{path.name}.json")
    if not record.exists():
        print(f"Building {library} on {dataset.name}", flush=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        start = time.process_time()
        index = build()
        seconds = time.process_time() - start
        save(index, path)
        record.write_text(json.dumps({"seconds": seconds}))
    return path, json.loads(record.read_text())["seconds"]
